//! Finds the pieces of a domain that its cutouts leave with no wall to fix their level.

use std::collections::BTreeMap;

use super::Operator;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side};
use crate::case::{Result, short};

/// A piece of no more cells, with no source or flux, is a crumb at a cusp. It changes no result.
const CRUMB: f64 = 8.0;

/// Sets of numbers, each known by its least.
#[derive(Default)]
struct Sets(BTreeMap<usize, usize>);

impl Sets {
    fn find(&mut self, member: usize) -> usize {
        let root = std::iter::successors(Some(member), |own| self.0.get(own).copied()).last().unwrap_or(member);
        let mut own = member;
        while own != root {
            own = self.0.insert(own, root).unwrap_or(root);
        }
        root
    }

    fn join(&mut self, [a, b]: [usize; 2]) {
        let [a, b] = [self.find(a), self.find(b)];
        if a != b {
            self.0.insert(a.max(b), a.min(b));
        }
    }
}

impl<const D: usize> Operator<D> {
    /// Refuses a steady case in which one has no single state.
    pub fn check_islands(&self, forest: &Forest<D>) -> Result<()> {
        if !self.case.domain.has_cutouts() || self.case.may_react() {
            return Ok(());
        }
        // A leaf that nothing cuts is one piece. Those that reach a wall's value are joined to the null block.
        let piece = |index: usize| {
            let (leaf, _) = Forest::<D>::locate(index);
            if self.cut.find(leaf).is_some() { index } else { Cell(0).of::<D>(leaf) }
        };
        let mut sets = Sets::default();
        self.each_joint(forest, |ends| sets.join(ends.map(piece)));
        let grounded = self.walls.all().filter(|face| face.holds_u(&self.case));
        grounded.for_each(|face| sets.join([0, piece(face.cell.of::<D>(face.block))]));
        let joints: Vec<[usize; 2]> = sets.0.iter().map(|(&member, &above)| [member, above]).collect();
        forest.ranks.joined(joints).into_iter().for_each(|ends| sets.join(ends));

        let (mut loads, mut islands) = (forest.field(), BTreeMap::<usize, [f64; 2]>::new());
        self.rate(forest, &forest.field(), &mut loads)?;
        for (leaf, cell) in forest.leaves().iter().flat_map(|&leaf| Cell::all::<D>().map(move |cell| (leaf, cell))) {
            if self.cut.open[leaf as usize] >> cell.0 & 1 == 1 && (cell.0 == 0 || self.cut.find(leaf).is_some()) {
                let cells = if self.cut.find(leaf).is_some() { 1 } else { Shape::<D>::CELLS };
                let [count, load] = islands.entry(sets.find(piece(cell.of::<D>(leaf)))).or_default();
                (*count, *load) = (*count + cells as f64, *load + loads.as_flattened()[cell.of::<D>(leaf)].abs());
            }
        }
        let own = std::mem::take(&mut islands).into_iter().map(|(root, [count, load])| [root as f64, count, load]);
        for [root, count, load] in forest.ranks.joined(own.collect()).into_iter().filter(|[root, ..]| *root != 0.0) {
            let sums = islands.entry(root as usize).or_default();
            *sums = [sums[0] + count, sums[1] + load];
        }
        let mut loose: Vec<_> =
            islands.into_iter().filter(|(_, [count, load])| *count > CRUMB || *load > 0.0).collect();
        loose.sort_by(|a, b| b.1[0].total_cmp(&a.1[0]));
        // If nothing has a value, the largest keeps the mean of `initial`.
        let Some((leaf, cell)) = loose.get(usize::from(self.floats())).map(|(root, _)| Forest::<D>::locate(*root))
        else {
            return Ok(());
        };
        let place = forest.grid.centre(forest.place(leaf), cell).map(short).join(", ");
        Err(self.case.domain.cutout_origin().error(
            format!(
                "the cutouts leave a piece near [{place}] that no wall value reaches, so it has no single steady state"
            ),
            "cut that piece out too, give one of its walls a value or a transfer, or add a [time] table",
        ))
    }

    /// Shows `each` the pairs of cells that a link joins, but only a few of those in leaves that nothing cuts.
    fn each_joint(&self, forest: &Forest<D>, mut each: impl FnMut([usize; 2])) {
        let has_flow = self.flows.is_some();
        for &leaf in forest.leaves().iter().filter(|&&leaf| !self.cut.is_absent(leaf)) {
            let links = self.cut.find(leaf).map(|block| self.cuts.links(block, forest.place(leaf), self.time));
            let cells = Cell::all::<D>().filter(|cell| self.cut.open[leaf as usize] >> cell.0 & 1 == 1);
            for (cell, side) in cells.flat_map(|cell| Side::all::<D>().map(move |side| (cell, side))) {
                let next = if cell.touches(side) { forest.links(leaf).beyond(side) } else { leaf };
                let is_joined = match links {
                    Some(links) => links
                        .find(cell, side)
                        .is_none_or(|link| !link.strands.is_empty() || has_flow && link.aperture > 0.0),
                    None => next != leaf && cell.face(side.axis) == 0,
                };
                if is_joined && next != NULL_BLOCK && forest.is_leaf(next) {
                    each([cell.of::<D>(leaf), cell.beyond(side).of::<D>(next)]);
                }
            }
        }
        for (_, ends, face) in self.interfaces.crossings::<D>() {
            let is_open = || {
                self.case.varies_with_state()
                    && !face.is_near_a_cut
                    && !self.cut.is_absent(Forest::<D>::locate(ends[0]).0)
            };
            if face.conductance > 0.0 || face.flow != 0.0 || is_open() {
                each(ends);
            }
        }
    }
}
