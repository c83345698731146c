//! The matrices of the method written out cell by cell, for tests. It shares no code with the kernels.

use std::collections::{HashMap, HashSet};

use faer::linalg::solvers::SolveLstsq;
use faer::{Col, Mat};
use sprs::{CsMat, TriMat};

use crate::blocks::mesh::{Forest, Side};
use crate::blocks::operator::tests::{Builder, Spot, spots};
use crate::parallel::Stencil;

pub type Row<const D: usize> = Stencil<f64, D>;

pub fn row<const D: usize>(centre: f64, side: impl Fn(Side) -> f64) -> Row<D> {
    Stencil { centre, sides: std::array::from_fn(|axis| [0, 1].map(|end| side(Side { axis, end }))) }
}

pub struct Tree<const D: usize> {
    leaves: HashSet<Spot<D>>,
    all: HashSet<Spot<D>>,
    shift: f64,
}

impl<const D: usize> Tree<D> {
    pub fn new(forest: &Forest<D>, shift: f64) -> Self {
        let set = |blocks| spots(forest, blocks).into_iter().collect();
        Self { leaves: set(forest.leaves()), all: set(forest.blocks()), shift }
    }

    pub fn is_parent(&self, cell: Spot<D>) -> bool {
        self.all.contains(&cell) && !self.leaves.contains(&cell)
    }

    fn mass(&self, cell: Spot<D>) -> f64 {
        match self.is_parent(cell) {
            true => cell.children().map(|child| self.mass(child)).sum(),
            false => (self.shift + cell.centre()[0]) * cell.volume(),
        }
    }

    fn conductance(&self, cell: Spot<D>, side: Side) -> f64 {
        let next = cell.next(side);
        let interface = |parent: Spot<D>, side: Side, leaf| {
            0.75 * parent.children_on(side).iter().map(|fine| fine.conductance(Some(leaf), side.axis)).sum::<f64>()
        };
        match next {
            Some(next) if self.is_parent(cell) && self.leaves.contains(&next) => interface(cell, side, next),
            Some(next) if self.is_parent(next) && self.leaves.contains(&cell) => interface(next, side.opposite(), cell),
            _ if self.is_parent(cell) => {
                cell.children_on(side).iter().map(|&child| self.conductance(child, side)).sum::<f64>() / 2.0
            }
            None if side.end == 1 => 0.0,
            _ => cell.conductance(next, side.axis),
        }
    }

    /// In flux form, on the cell's own level, whether or not the tree holds it.
    pub fn operator_row(&self, cell: Spot<D>) -> Row<D> {
        row(self.mass(cell), |side| self.conductance(cell, side))
    }

    pub fn prolongation_row(&self, parent: Spot<D>) -> Row<D> {
        let sum = |on: Side, side: Side| {
            parent.children_on(on).iter().map(|&child| self.conductance(child, side)).sum::<f64>()
        };
        row(0.0, |side| (sum(side, side) / sum(side.opposite(), side) / 4.0).min(0.5))
    }
}

/// The combination of the rows of A at a cell and its neighbours that is nearest to the unit vector.
pub fn least_squares<const D: usize>(cell: Spot<D>, operator_row: impl Fn(Spot<D>) -> Row<D>) -> Row<D> {
    let pattern: Vec<_> = [cell].into_iter().chain(Side::all::<D>().filter_map(|side| cell.next(side))).collect();
    let (mut columns, mut transposed) = (HashMap::from([(cell, 0)]), Mat::<f64>::zeros(25, pattern.len()));
    for (k, &member) in pattern.iter().enumerate() {
        let row = operator_row(member);
        let diagonal = (member, row.centre + row.sides.as_flattened().iter().sum::<f64>());
        let others = Side::all::<D>().filter_map(|side| Some((member.next(side)?, -row.sides[side.axis][side.end])));
        for (column, entry) in others.chain([diagonal]) {
            let count = columns.len();
            transposed[(*columns.entry(column).or_insert(count), k)] = entry;
        }
    }
    let solution = transposed.qr().solve_lstsq(Col::<f64>::from_fn(25, |i| f64::from(i == 0)));
    let entry = |side| pattern.iter().position(|&member| Some(member) == cell.next(side)).map_or(0.0, |k| solution[k]);
    row(solution[0], entry)
}

/// The matrices of formulas 3.2 and 3.4, from rows given cell by cell.
pub struct Formulas<'a, const D: usize> {
    pub forest: &'a Forest<D>,
    pub operator: &'a dyn Fn(Spot<D>) -> Row<D>,
    pub inverse: &'a dyn Fn(Spot<D>) -> Row<D>,
    pub weights: &'a dyn Fn(Spot<D>) -> Row<D>,
}

impl<const D: usize> Formulas<'_, D> {
    fn composite(&self, level: u32) -> Vec<Spot<D>> {
        spots(self.forest, &[self.forest.leaves_above(level), self.forest.blocks_of(level)].concat())
    }

    pub fn a(&self, level: u32) -> CsMat<f64> {
        let cells = self.composite(level);
        let mut matrix = Builder::new(&cells);
        for &cell in &cells {
            let row = (self.operator)(cell);
            matrix.add(cell, row.centre, &[(cell, 1.0)]);
            for side in Side::all::<D>() {
                let conductance = row.sides[side.axis][side.end];
                match (cell.next(side), matrix.interface(cell, side)) {
                    (None, _) => matrix.add(cell, conductance, &[(cell, 1.0)]),
                    (Some(next), _) if matrix.numbers.contains_key(&next) => {
                        matrix.add(cell, conductance, &[(cell, 1.0), (next, -1.0)])
                    }
                    (_, Some((coarse, difference))) => {
                        matrix.add(cell, cell.conductance(Some(coarse), side.axis), &difference);
                        matrix.add(coarse, -cell.conductance(Some(coarse), side.axis), &difference);
                    }
                    _ => {}
                }
            }
        }
        matrix.entries.to_csr()
    }

    pub fn m(&self, level: u32) -> CsMat<f64> {
        let cells = self.composite(level);
        let mut matrix = Builder::new(&cells);
        for &cell in &cells {
            let row = (self.inverse)(cell);
            let sides = Side::all::<D>().filter_map(|side| Some((cell.next(side)?, row.sides[side.axis][side.end])));
            let entries: Vec<_> =
                sides.filter(|(next, _)| matrix.numbers.contains_key(next)).chain([(cell, row.centre)]).collect();
            matrix.add(cell, 1.0, &entries);
        }
        matrix.entries.to_csr()
    }

    /// To the composite mesh of `level` from the one above. Without `sloped` it is the restriction's transpose.
    pub fn prolongation(&self, level: u32, sloped: bool) -> CsMat<f64> {
        let (fine, coarse) = (self.composite(level), Builder::new(&self.composite(level - 1)).numbers);
        let mut matrix = TriMat::new((fine.len(), coarse.len()));
        for (i, &cell) in fine.iter().enumerate() {
            let parent = if cell.0 == level { cell.parent() } else { cell };
            matrix.add_triplet(i, coarse[&parent], 1.0);
            for axis in (0..D).filter(|_| sloped && cell.0 == level) {
                let side = Side { axis, end: cell.1[axis] as usize % 2 };
                let weight = (self.weights)(parent).sides[axis][side.end];
                matrix.add_triplet(i, coarse[&parent], -weight);
                parent.next(side).inspect(|next| matrix.add_triplet(i, coarse[next], weight));
            }
        }
        matrix.to_csr()
    }
}
