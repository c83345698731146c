//! A preconditioner that is built from the assembled matrix, and kept while it serves.
//!
//! The iteration still multiplies by the operator's own rows, so a kept one can cost iterations but never accuracy.

use std::io;
use std::ops::Range;

use crate::blocks::mesh::{Cell, Forest, Shape, coarser_cells, curve};
use crate::blocks::operator::System;
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::krylov::{Monitor, Pace};
use crate::parallel::{Real, Tile, reciprocal_power_of_two};
use crate::settings::{Preconditioner, Settings, Smoother};
use crate::sparse::{Bisection, Coarsening, DistributedMatrix, Inverse, Matrix, spanning};

/// On a matrix that has changed, it must keep this share of the rate that it had on its own.
const WEAR: f64 = 0.6;

/// The first iterations of a solve are too uneven to be judged by their rate.
const GRACE: u32 = 2;

/// The digits for each iteration that are believed. A solve that gained none, or was exact, says little of the next.
const RATES: Range<f64> = 0.01..10.0;

/// It is not even tried once the shift has changed by this factor, or the scaled matrix has left these magnitudes.
const SHIFT_DRIFT: f64 = 2.0;
const MAGNITUDES: Range<f64> = 1e-3..1e3;

/// A system's matrix, scaled to entries of about 1.
pub struct ScaledMatrix {
    pub distributed: DistributedMatrix,
    pub scale: f64,
    /// The operator's revision, and the shift.
    of: (u64, f64),
}

impl ScaledMatrix {
    pub fn new<const D: usize>(system: &System<'_, D>) -> Self {
        let scale = reciprocal_power_of_two(system.magnitude());
        let mut matrix = system.to_sparse(scale);
        if system.shift == 0.0 && system.operator.floats() && system.forest.owns(system.forest.nth_leaf(0)) {
            matrix = matrix.tied_down();
        }
        Self { distributed: system.to_distributed(matrix), scale, of: (system.operator.revision, system.shift) }
    }

    pub fn is_of<const D: usize>(&self, system: &System<'_, D>) -> bool {
        self.of == (system.operator.revision, system.shift)
    }
}

pub struct Assembled {
    pub scaled: ScaledMatrix,
    pub inverse: Box<dyn Inverse<f64>>,
    /// The digits that an iteration gained on its own matrix.
    rate: f64,
    flat: [Vec<f64>; 2],
}

impl Assembled {
    pub fn new<const D: usize>(system: &System<'_, D>, scaled: ScaledMatrix, settings: &Settings) -> Self {
        let (is_geometric, mut settings) = (settings.preconditioner == Preconditioner::Multigrid, settings.clone());
        if is_geometric && settings.smoother == Smoother::Auto {
            settings.smoother = Smoother::Spai1;
        }
        let geometry = || match settings.preconditioner {
            Preconditioner::Multigrid => Coarsening::Cells(coarser_cells(system.forest)),
            Preconditioner::Dissection => {
                let (curve, heights) = curve(system.forest);
                Coarsening::Boxes(Bisection { curve, heights, is_symmetric: system.operator.is_symmetric() })
            }
            _ => Coarsening::Algebraic,
        };
        let inverse = spanning(&scaled.distributed, geometry, &settings);
        Self { flat: [(); 2].map(|()| vec![0.0; scaled.distributed.inner.rows()]), scaled, inverse, rate: 0.0 }
    }

    /// On the same mesh.
    pub fn may_serve<const D: usize>(&self, system: &System<'_, D>) -> bool {
        let (shift, scale) = (self.scaled.of.1, self.scaled.scale);
        (shift / SHIFT_DRIFT..=SHIFT_DRIFT * shift).contains(&system.shift)
            && MAGNITUDES.contains(&(scale * system.magnitude()))
    }

    /// What it must keep to on `system`, if that is not its own.
    pub fn pace<const D: usize>(&self, system: &System<'_, D>) -> Option<Pace> {
        (!self.scaled.is_of(system)).then_some(Pace { digits: WEAR * self.rate, grace: GRACE })
    }

    pub fn note_rate(&mut self, monitor: &Monitor) {
        self.rate = monitor.digits_per_iteration().clamp(RATES.start, RATES.end);
    }

    pub fn apply<T: Real, const D: usize>(&mut self, forest: &Forest<D>, r: &[Tile<T>], z: &mut [Tile<T>]) {
        let ([flat_r, flat_z], count) = (&mut self.flat, Shape::<D>::CELLS);
        for (&leaf, flat) in forest.leaves().iter().zip(flat_r.chunks_exact_mut(count)) {
            flat.iter_mut().zip(&r.as_flattened()[Cell(0).of::<D>(leaf)..]).for_each(|(flat, &r)| *flat = r.into());
        }
        self.inverse.apply(flat_r, flat_z);
        for (&leaf, flat) in forest.leaves().iter().zip(flat_z.chunks_exact(count)) {
            let (cells, padding) =
                z.as_flattened_mut()[Cell(0).of::<D>(leaf)..][..Shape::<D>::STRIDE].split_at_mut(count);
            cells.iter_mut().zip(flat).for_each(|(z, &flat)| *z = T::of(flat));
            padding.fill(T::default());
        }
    }

    /// With its matrix, if `system` cannot give that again. Several ranks then save nothing, and build a new one.
    pub fn save<const D: usize>(&self, system: &System<'_, D>, writer: &mut Writer<'_>) -> io::Result<()> {
        let ScaledMatrix { distributed: DistributedMatrix { inner: matrix, .. }, scale, of: (_, shift) } = &self.scaled;
        if !self.scaled.is_of(system) && !system.forest.ranks.is_alone() {
            return Ok(());
        }
        writer.numbers("assembled", &[self.rate, *scale, *shift])?;
        if !self.scaled.is_of(system) {
            let numbers = matrix.triplets().flat_map(|(row, column, value)| [row as f64, column as f64, value]);
            writer.numbers("kept matrix", &numbers.collect::<Vec<_>>())?;
        }
        Ok(())
    }

    pub fn restore<const D: usize>(
        system: &System<'_, D>,
        settings: &Settings,
        reader: &Reader,
    ) -> Result<Self, Unreadable> {
        let ([rate, scale, shift], size) = (reader.array("assembled")?, system.forest.cells());
        let mut scaled = ScaledMatrix::new(system);
        if reader.has("kept matrix") && system.forest.ranks.is_alone() {
            let numbers = reader.numbers("kept matrix")?;
            let triplets =
                numbers.as_chunks().0.iter().map(|&[row, column, value]| (row as usize, column as usize, value));
            if !triplets.clone().all(|(row, column, value)| row.max(column) < size && value.is_finite()) {
                return Err(Unreadable::section("kept matrix"));
            }
            let distributed = system.to_distributed(Matrix::from_triplets((size, size), triplets));
            scaled = ScaledMatrix { distributed, scale, of: (u64::MAX, shift) };
        }
        Ok(Self { rate, ..Self::new(system, scaled, settings) })
    }
}
