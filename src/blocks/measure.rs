//! Frames and errors on blocks.

use super::Blocks;
use crate::blocks::mesh::{Cell, Shape, vertex_values};
use crate::blocks::operator::cell_centres;
use crate::case::CaseError;
use crate::parallel::sweep;
use crate::simulation::discretisation::Values;
use crate::simulation::frame::{Cells, Frame, Leaf, Leaves};
use crate::simulation::{Result, measure};

impl<const D: usize> Blocks<D> {
    pub(super) fn take_frame(&self, u: &Values, step: u32, time: Option<f64>) -> Result<Frame> {
        let (forest, grid) = (&self.mesh.forest, &self.mesh.forest.grid);
        let leaf = |&leaf: &u32| {
            let place = forest.place(leaf);
            Leaf { level: place.level, at: std::array::from_fn(|axis| place.at.get(axis).copied().unwrap_or(0)) }
        };
        Ok(Frame {
            step,
            time,
            is_piece: !forest.ranks.is_alone(),
            cells: Cells::Blocks(Leaves {
                lower: grid.lower.to_vec(),
                upper: grid.upper.to_vec(),
                roots: grid.roots.to_vec(),
                leaves: forest.leaves().iter().map(leaf).collect(),
            }),
            u: forest.flatten(u),
            vertices: vertex_values(forest, u.as_flattened(), &self.operator.wall_values()),
            flux: self.operator.flux_vectors(forest, u),
            error: self.errors(u, time.unwrap_or(0.0))?,
        })
    }

    pub(super) fn errors(&self, u: &Values, time: f64) -> Result<Option<Vec<f64>>> {
        let Some(exact) = &self.operator.case.equation.exact else { return Ok(None) };
        let (forest, u) = (&self.mesh.forest, u.as_flattened());
        let errors: std::result::Result<_, CaseError> = sweep(forest.leaves(), (), |leaves, ()| {
            let places: Vec<_> = leaves.iter().map(|&leaf| (leaf, forest.place(leaf))).collect();
            let exact = exact.evaluate(&cell_centres(&forest.grid, &places), time)?;
            let blocks = leaves.iter().zip(exact.chunks(Shape::<D>::STRIDE));
            Ok(blocks
                .flat_map(|(&leaf, exact)| Cell::all::<D>().map(move |cell| u[cell.of::<D>(leaf)] - exact[cell.0]))
                .collect())
        });
        Ok(Some(forest.ranks.agree(errors)?))
    }

    pub(super) fn norms(&self, errors: &[f64]) -> [f64; 3] {
        let (forest, domain) = (&self.mesh.forest, &self.operator.case.domain);
        let volumes = forest.leaves().iter().map(|&leaf| forest.place(leaf)).flat_map(|place| {
            Cell::all::<D>()
                .map(move |cell| forest.grid.volume(place.level) * domain.metric(forest.grid.centre(place, cell)[0]))
        });
        measure::norms(&forest.ranks, errors, volumes)
    }
}
