//! The faces where a fine leaf meets a coarse one.
//!
//! `conservative`: each fine face i has the conductance tᵢ of half a fine cell and half a coarse one in
//! series. All faces of one coarse cell see one difference, δ = Σ tᵢ (uᵢ − u_c) / Σ tᵢ, which is free of the
//! gradient along the seam. Fine cell i loses tᵢ δ and the coarse cell gains the sum: symmetric,
//! conservative and second order. A central flow carries uᵢ − δ/3.
//!
//! `interpolated`: both sides keep the rows of their uniform meshes. A fine cell's ghost is bilinear in
//! the four nearest coarse cells, and a coarse cell's ghost is the mean of the fine cells that fill it.
//!
//! Either way the result is a short list of couplings, which kernels add to the rows at a seam.

use super::Result;
use super::advection::central_share;
use super::visit::BlockRows;
use crate::case::{Case, Form, Interface};
use crate::expr::Points;
use crate::mesh::{Cell, Forest, Shape, Side, VOID};

/// Adds `weight · (u[row] − u[other])` to a row. Both index a flattened field.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coupling {
    pub row: u32,
    pub other: u32,
    pub weight: f64,
}

/// Couplings sorted by the block of their row.
#[derive(Debug, Default)]
pub struct Couplings {
    starts: Vec<u32>,
    sorted: Vec<Coupling>,
    unsorted: Vec<Coupling>,
}

impl Couplings {
    #[inline(always)]
    pub fn of(&self, blocks: std::ops::Range<u32>) -> &[Coupling] {
        &self.sorted[self.starts[blocks.start as usize] as usize..self.starts[blocks.end as usize] as usize]
    }

    #[inline]
    fn push(&mut self, row: usize, other: usize, weight: f64) {
        self.unsorted.push(Coupling { row: row as u32, other: other as u32, weight });
    }

    fn sort<const D: usize>(&mut self, blocks: usize) {
        let block = |coupling: &Coupling| coupling.row as usize / Shape::<D>::STRIDE;
        self.starts.clear();
        self.starts.resize(blocks + 2, 0);
        let runs = self.unsorted.chunk_by(|a, b| block(a) == block(b));
        for run in runs.clone() {
            self.starts[block(&run[0]) + 2] += run.len() as u32;
        }
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self.sorted.resize(self.unsorted.len(), Coupling::default());
        for run in runs {
            let next = &mut self.starts[block(&run[0]) + 1];
            self.sorted[*next as usize..][..run.len()].copy_from_slice(run);
            *next += run.len() as u32;
        }
        self.unsorted.clear();
    }
}

/// One side of a fine leaf.
#[derive(Clone, Copy, Debug)]
struct Seam {
    fine: u32,
    side: Side,
    coarse: u32,
    /// Which child of its parent the fine leaf is.
    child: usize,
}

impl Seam {
    /// The coarse cell that a fine cell on the seam meets.
    #[inline]
    fn across<const D: usize>(&self, cell: Cell) -> Cell {
        cell.in_parent::<D>(self.child).beyond(self.side)
    }
}

/// One fine face of a seam.
#[derive(Clone, Copy, Debug, Default)]
pub struct Face {
    pub conductance: f64,
    /// Out of the fine cell.
    pub flow: f64,
    /// The same for the whole face of the coarse cell, as that cell's own rows have it.
    coarse_flow: f64,
}

#[derive(Debug, Default)]
pub struct Seams {
    /// Sorted by fine block and side.
    seams: Vec<Seam>,
    /// By block: the number of a leaf's first seam.
    first: Vec<u32>,
    faces: Vec<Face>,
    pub of_fine: Couplings,
    pub of_coarse: Couplings,
}

impl Seams {
    pub(super) fn rebuild<const D: usize>(
        &mut self,
        case: &Case,
        forest: &Forest<D>,
        time: f64,
        rows: BlockRows<'_, f64, D>,
    ) -> Result<()> {
        self.seams.clear();
        self.first.resize(forest.len(), 0);
        for &fine in forest.leaves() {
            self.first[fine as usize] = self.seams.len() as u32;
            self.seams.extend(forest.links(fine).coarser.iter().map(|side| Seam {
                fine,
                side,
                coarse: forest.coarse_neighbour(fine, side),
                child: forest.place(fine).child_number(),
            }));
        }
        self.faces.clear();
        self.faces.resize(self.seams.len() * Shape::<D>::FACES, Face::default());
        for axis in 0..D {
            self.sample(case, forest, time, axis)?;
        }
        for number in 0..self.seams.len() {
            let seam = self.seams[number];
            // One fine cell for each coarse cell on the seam.
            let leads = |cell: &Cell| (0..D).all(|axis| axis == seam.side.axis || cell.along(axis).is_multiple_of(2));
            for cell in seam.side.cells::<D>().filter(leads) {
                match case.mesh.interface {
                    Interface::Conservative => self.share_flux::<D>(case, number, cell),
                    Interface::Interpolated => self.interpolate_ghosts(forest, seam, cell, rows),
                }
            }
        }
        self.of_fine.sort::<D>(forest.len());
        self.of_coarse.sort::<D>(forest.len());
        Ok(())
    }

    /// Evaluates the coefficients on the faces normal to `axis`.
    fn sample<const D: usize>(&mut self, case: &Case, forest: &Forest<D>, time: f64, axis: usize) -> Result<()> {
        let (grid, has_flow) = (&forest.grid, case.equation.has_flow());
        let normal = self.seams.iter().enumerate().filter(|(_, seam)| seam.side.axis == axis);
        let (mut centres, mut on_faces) = (Points::default(), Points::default());
        for (_, seam) in normal.clone() {
            let (fine, coarse) = (forest.place(seam.fine), forest.place(seam.coarse));
            for cell in seam.side.cells::<D>() {
                centres.push(&grid.centre(fine, cell));
                centres.push(&grid.centre(coarse, seam.across::<D>(cell)));
                if has_flow {
                    on_faces.push(&grid.face(fine, cell, seam.side));
                    on_faces.push(&grid.face(coarse, seam.across::<D>(cell), seam.side.opposite()));
                }
            }
        }
        let diffusion = case.equation.diffusion[axis].at(&centres, time)?;
        let velocity = case.equation.velocity[axis].at(&on_faces, time)?;
        let (mut diffusion, mut velocity) = (diffusion.as_chunks().0.iter(), velocity.as_chunks().0.iter());
        for (number, seam) in normal {
            let level = forest.place(seam.fine).level;
            let (area, coarse_area) = (grid.area(level, axis), grid.area(level - 1, axis));
            let shape = area / grid.widths(level)[axis];
            let faces = &mut self.faces[number * Shape::<D>::FACES..][..Shape::<D>::FACES];
            for (face, &[fine, coarse]) in faces.iter_mut().zip(&mut diffusion) {
                let [flow, coarse_flow] =
                    velocity.next().map_or([0.0; 2], |speeds| speeds.map(|speed| seam.side.sign() * speed));
                let conductance = shape / (0.5 / fine.abs() + 1.0 / coarse.abs());
                *face = Face { conductance, flow: flow * area, coarse_flow: coarse_flow * coarse_area };
            }
        }
        Ok(())
    }

    /// The conservative couplings between a coarse cell and the fine cells beside `lead`.
    fn share_flux<const D: usize>(&mut self, case: &Case, number: usize, lead: Cell) {
        let seam = self.seams[number];
        let coarse = seam.across::<D>(lead).of::<D>(seam.coarse);
        let mut group = [(0, Face::default()); 4];
        for (member, cell) in group.iter_mut().zip(lead.siblings::<D>().filter(|cell| cell.touches(seam.side))) {
            *member = (cell.of::<D>(seam.fine), self.faces[number * Shape::<D>::FACES + cell.face(seam.side.axis)]);
        }
        let group = &group[..Shape::<D>::CHILDREN / 2];
        let total: f64 = group.iter().map(|(_, face)| face.conductance).sum();
        let weight = |face: &Face| if total > 0.0 { face.conductance / total } else { 1.0 / group.len() as f64 };
        // A face's flux is on_mean · δ + flow · uᵢ − upwind · (uᵢ − u_c).
        let parts = |face: &Face| {
            let central = central_share(case.equation.advection, face.conductance, face.flow, 1.0 / 3.0);
            (face.conductance - central * face.flow / 3.0, (1.0 - central) * face.flow.min(0.0))
        };
        let all_on_mean: f64 = group.iter().map(|(_, face)| parts(face).0).sum();
        for (fine, face) in group {
            let (on_mean, upwind) = parts(face);
            self.of_fine.push(*fine, coarse, on_mean - upwind);
            for (sibling, face) in group.iter().filter(|(sibling, _)| sibling != fine) {
                self.of_fine.push(*fine, *sibling, -on_mean * weight(face));
            }
            self.of_coarse.push(coarse, *fine, weight(face) * all_on_mean + face.flow - upwind);
        }
        if case.equation.form == Form::Conservative && case.equation.has_flow() {
            let flow: f64 = group.iter().map(|(_, face)| face.flow).sum();
            self.of_coarse.push(coarse, Cell(0).of::<D>(VOID), group[0].1.coarse_flow - flow);
        }
    }

    /// The interpolated couplings between a coarse cell and the fine cells beside `lead`.
    fn interpolate_ghosts<const D: usize>(
        &mut self,
        forest: &Forest<D>,
        seam: Seam,
        lead: Cell,
        rows: BlockRows<'_, f64, D>,
    ) {
        let coefficient = |block: u32, cell: Cell, side: Side| {
            rows.rows.cell(rows.index(block, cell.tile()), cell.lane()).sides[side.axis][side.end]
        };
        let share = 1.0 / Shape::<D>::CHILDREN as f64;
        let coarse = seam.across::<D>(lead);
        for fine in lead.siblings::<D>() {
            let weight = share * coefficient(seam.coarse, coarse, seam.side.opposite());
            self.of_coarse.push(coarse.of::<D>(seam.coarse), fine.of::<D>(seam.fine), weight);
        }
        for cell in lead.siblings::<D>().filter(|cell| cell.touches(seam.side)) {
            // Along the seam: a quarter of the way to the next coarse cell, or away from the one before.
            let mut columns = vec![(seam, cell, 1.0)];
            for axis in (0..D).filter(|&axis| axis != seam.side.axis) {
                let toward = Side { axis, end: cell.along(axis) % 2 };
                let (next, weight) = match next_along(forest, seam, cell, toward) {
                    Some(next) => (next, 0.25),
                    None => ((seam, cell.with(axis, cell.along(axis) ^ 2)), -0.25),
                };
                columns[0].2 -= weight;
                columns.push((next.0, next.1, weight));
            }
            // Across it: three quarters of the coarse cell, and a quarter of the mean of the fine ones.
            let (row, coefficient) = (cell.of::<D>(seam.fine), coefficient(seam.fine, cell, seam.side));
            for (seam, cell, weight) in columns {
                self.of_fine.push(row, seam.across::<D>(cell).of::<D>(seam.coarse), 0.75 * weight * coefficient);
                for fine in cell.siblings::<D>() {
                    self.of_fine.push(row, fine.of::<D>(seam.fine), 0.25 * share * weight * coefficient);
                }
            }
        }
    }

    pub(super) fn are_symmetric(&self, case: &Case) -> bool {
        self.seams.is_empty() || case.mesh.interface == Interface::Conservative
    }

    /// The faces on a side of a fine leaf, in the order of [`Side::cells`].
    pub fn faces<const D: usize>(&self, fine: u32, side: Side) -> &[Face] {
        let first = self.first[fine as usize] as usize;
        let number = first + self.seams[first..].iter().take_while(|seam| seam.side != side).count();
        &self.faces[number * Shape::<D>::FACES..][..Shape::<D>::FACES]
    }
}

/// The next fine cell along a seam, unless the seam ends or turns there.
fn next_along<const D: usize>(forest: &Forest<D>, seam: Seam, cell: Cell, toward: Side) -> Option<(Seam, Cell)> {
    let fine = if cell.touches(toward) { forest.links(seam.fine).beyond(toward) } else { seam.fine };
    forest.links(fine).coarser.has(seam.side).then(|| {
        let (coarse, child) = (forest.coarse_neighbour(fine, seam.side), forest.place(fine).child_number());
        (Seam { fine, side: seam.side, coarse, child }, cell.beyond(toward))
    })
}
