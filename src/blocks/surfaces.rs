//! How the mesh treats the surfaces that cut its cells.
//!
//! Where a change of level crosses a surface, the scheme is only first order. That is harmless at a few places, but
//! refining for its error would only make more of them. So a surface is kept on one level as far as that is cheap, and
//! the error at the *junctions* that remain is not held against the mesh.

use std::collections::HashSet;

use super::cut::CutLeaves;
use super::mesh::{Cell, Mark, Shape, offsets};
use super::operator::Medium;
use crate::case::DEEPEST_LEVEL;

/// A level that this share of the surfaces asks for is given to all of them, if they then have at most the second share of
/// the cells that the mesh may have.
const MUCH: (f64, f64) = (0.2, 0.25);

/// Excesses are counted in so many octaves, and one stands out if it is this many times that of the common ones.
const OCTAVES: usize = 32;
const OUTSTANDING: f64 = 2.0;

/// The error of a junction shows this many cells away, as a second difference of up to this share of a first one.
const JUNCTION: (i32, f64) = (3, 0.04);

/// Changes the `marks` of this rank's leaves, which have these `excesses`, and returns the blocks that have to be
/// refined or stay so. Leaves that are `exempt` keep their marks.
pub fn even_out<const D: usize>(
    medium: &Medium<'_, D>,
    cut: &CutLeaves,
    (excesses, exempt): (&[f64], &[(u32, f64)]),
    marks: &mut [Mark],
) -> impl Iterator<Item = u32> {
    let (forest, level) = (medium.forest, common_level(medium, cut, marks));
    let on_it = || {
        cut.blocks
            .iter()
            .map(|&(leaf, _)| leaf)
            .filter(|&leaf| forest.owns(leaf) && !cut.is_absent(leaf) && forest.level(leaf) == level)
    };
    let mut counts = [0.0; OCTAVES];
    on_it().for_each(|leaf| counts[(excesses[leaf as usize].log2().ceil().max(0.0) as usize).min(OCTAVES - 1)] += 1.0);
    // A piece of the surface gets more than the rest only if it stands out, which makes up for its junctions.
    let counts = forest.ranks.sums(counts);
    let is_much = |octave: &usize| counts[*octave..].iter().sum::<f64>() >= MUCH.0 * counts.iter().sum::<f64>();
    let least = OUTSTANDING * ((1..OCTAVES).take_while(is_much).last().unwrap_or(1) as f64).exp2();
    let exempt: HashSet<u32> = exempt.iter().map(|&(leaf, _)| leaf).collect();
    for leaf in on_it().filter(|leaf| excesses[*leaf as usize] < least && !exempt.contains(leaf)) {
        marks[leaf as usize] = marks[leaf as usize].min(Mark::STAY);
    }
    too_coarse(*medium, level)
}

/// The deepest level that all surfaces should have, given the `marks` of this rank's leaves.
fn common_level<const D: usize>(medium: &Medium<'_, D>, cut: &CutLeaves, marks: &[Mark]) -> u32 {
    let forest = medium.forest;
    // By the level that they have, and by their mark. Whole numbers have the same sum in any order.
    let mut counts = [[0.0; DEEPEST_LEVEL as usize + 1]; 3];
    for &(leaf, _) in cut.blocks.iter().filter(|&&(leaf, _)| forest.owns(leaf) && !cut.is_absent(leaf)) {
        counts[marks[leaf as usize].number()][forest.level(leaf) as usize] += 1.0;
    }
    let counts = counts.map(|counts| forest.ranks.sums(counts));
    // The leaves that they would be on a level, if they want at least that one.
    let leaves = |level: u32, least: u32| {
        let all = (0..3)
            .flat_map(|mark| (1..=DEEPEST_LEVEL).map(move |own| (mark, own)))
            .filter(|(mark, own)| own + mark > least);
        all.map(|(mark, own)| {
            counts[mark as usize][own as usize] * ((D - 1) as f64 * (f64::from(level) - f64::from(own))).exp2()
        })
        .sum::<f64>()
    };
    let is_afforded = |level: u32| {
        leaves(level, 0) * Shape::<D>::CELLS as f64 <= MUCH.1 * medium.case.mesh.most_cells()
            || medium.case.mesh.budget.is_none()
    };
    let is_wanted = |&level: &u32| leaves(level, level) >= MUCH.0 * leaves(level, 0) && is_afforded(level);
    (1..=medium.case.mesh.deepest_level())
        .take_while(|level| leaves(*level, 0) > 0.0 && is_wanted(level))
        .last()
        .unwrap_or(0)
}

/// This rank's blocks above that `level` that a surface comes near, and that have to be refined or stay so.
fn too_coarse<const D: usize>(medium: Medium<'_, D>, level: u32) -> impl Iterator<Item = u32> {
    let Medium { forest, cuts, time, .. } = medium;
    let blocks = (medium.case.mesh.min_level..level.min(forest.finest_level() + 1)).flat_map(|level| {
        let leaves = forest.blocks_of(level).iter().filter(|&&block| forest.is_leaf(block));
        leaves.chain(if level < forest.finest_level() { forest.parents_of(level) } else { &[] })
    });
    blocks
        .copied()
        .filter(move |&block| cuts.block(forest.place(block), time).is_some() && !cuts.is_void(forest.place(block)))
}

/// Takes the error of junctions out of the `curvatures` of the leaves around them.
pub fn forgive_junctions<const D: usize>(medium: &Medium<'_, D>, cut: &CutLeaves, u: &[f64], curvatures: &mut [f64]) {
    let (forest, mut near) = (medium.forest, Vec::new());
    for (leaf, block) in cut.blocks.iter().filter(|(leaf, _)| forest.owns(*leaf)) {
        let (place, links) = (forest.place(*leaf), forest.links(*leaf));
        let smooth =
            medium.cuts.links(block, place, medium.time).smooth.into_iter().fold(u64::MAX, |all, own| all & own);
        let mut junctions: Vec<Cell> = Vec::new();
        for side in links.coarser.union(links.finer).iter() {
            let beyond =
                if links.coarser.has(side) { forest.coarse_neighbour(*leaf, side) } else { links.beyond(side) };
            let is_rough =
                |cell: &Cell| block.sections[cell.0].is_cut || (cut.open[*leaf as usize] & !smooth) >> cell.0 & 1 == 1;
            if side.cells::<D>().any(|cell| is_rough(&cell)) && !medium.cuts.is_void(forest.place(beyond)) {
                junctions.extend(side.cells::<D>().filter(is_rough));
            }
        }
        let is_reached = |offset: &[i32; D]| {
            let reaches = |cell: &Cell, axis: usize| {
                offset[axis] == 0 || !(0..4).contains(&(cell.along(axis) as i32 + JUNCTION.0 * offset[axis]))
            };
            junctions.iter().any(|cell| (0..D).all(|axis| reaches(cell, axis)))
        };
        for block in offsets::<D>().filter(is_reached).map(|offset| forest.adjacent(*leaf, offset)) {
            near.extend(if forest.is_leaf(block) { block..block + 1 } else { forest.children(block) });
        }
    }
    for leaf in forest.hand_to_owners(near).into_iter().filter(|&leaf| forest.is_leaf(leaf)) {
        let values = &u[Cell(0).of::<D>(leaf)..];
        let pairs = Cell::all::<D>().flat_map(|cell| (0..D).map(move |axis| (cell, axis)));
        let steps =
            pairs.filter(|&(cell, axis)| cut.smooth[leaf as usize][axis] >> cell.0 & 1 == 1).map(|(cell, axis)| {
                let next = cell.with(axis, cell.along(axis) ^ 1);
                (values[next.0] - values[cell.0]).abs()
            });
        let own = &mut curvatures[leaf as usize];
        *own = (*own - JUNCTION.1 * steps.fold(0.0, f64::max)).max(0.0);
    }
}
