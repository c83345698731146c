//! The blocks that a picture shows.

use crate::blocks::mesh::{Cell, Forest, extent, restrict_to_parents};
use crate::parallel::Mail;
use crate::simulation::discretisation::Values;
use crate::simulation::snapshot::{PLANES, Plane, Snapshot, code};

/// Only the first rank gets the planes' contents.
pub fn snapshot<const D: usize>(
    forest: &Forest<D>,
    u: &mut Values,
    step: u32,
    time: f64,
    most_blocks: usize,
) -> Snapshot {
    restrict_to_parents(forest, u);
    let (range, u) = (extent(forest, u), u.as_flattened());
    let plane = |axes: &[usize]| {
        let (blocks, coarsened) = cover(forest, (D == 3).then(|| 3 - axes[0] - axes[1]), most_blocks);
        let (mut mail, count) = (Mail::new(&forest.ranks), 1 << (2 * axes.len()));
        for &(block, first) in blocks.iter().filter(|(block, _)| forest.owns(*block)) {
            for k in 0..count {
                let cell = (0..).zip(axes).fold(first, |cell, (turn, &axis)| cell.with(axis, Cell(k).along(turn)));
                mail.to(0).put(code(u[cell.of::<D>(block)], range));
            }
        }
        let mut arrived = mail.deliver_apart();
        let mut plane =
            Plane { axes: axes.to_vec(), coarsened, blocks: Vec::new(), triangles: Vec::new(), values: Vec::new() };
        for (block, _) in blocks.into_iter().filter(|_| forest.ranks.is_first()) {
            let (place, parcel) = (forest.place(block), &mut arrived[forest.owner(block)]);
            plane.blocks.push([place.level, place.at[axes[0]], axes.get(1).map_or(0, |&axis| place.at[axis])]);
            plane.values.extend((0..count).map(|_| parcel.take::<u16>()));
        }
        plane
    };
    Snapshot {
        step,
        time,
        cells: forest.cells(),
        finest: forest.finest_level(),
        min: range.min,
        max: range.max,
        planes: PLANES[D - 1].iter().copied().map(plane).collect(),
    }
}

/// Blocks that tile the layer of cells just above the centre along `normal`, each with its first cell in that layer.
/// Also says whether `most` left any parents among them.
fn cover<const D: usize>(forest: &Forest<D>, normal: Option<usize>, most: usize) -> (Vec<(u32, Cell)>, bool) {
    let sliced = |block: u32| {
        let (Some(axis), place) = (normal, forest.place(block)) else { return Some((block, Cell(0))) };
        let layer = (forest.grid.roots[axis] << place.level).wrapping_sub(4 * place.at[axis]) as usize;
        (layer < 4).then(|| (block, Cell(0).with(axis, layer)))
    };
    let (mut leaves, mut level): (Vec<_>, Vec<_>) =
        (Vec::new(), forest.all().blocks_of(1).iter().copied().filter_map(sliced).collect());
    loop {
        leaves.extend(level.extract_if(.., |&mut (block, _)| forest.is_leaf(block)));
        let finer: Vec<_> = level.iter().flat_map(|&(parent, _)| forest.children(parent)).filter_map(sliced).collect();
        if finer.is_empty() || leaves.len() + finer.len() > most {
            return ([leaves, level].concat(), !finer.is_empty());
        }
        level = finer;
    }
}
