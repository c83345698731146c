//! As much of a state as a picture needs: the line, the plane, or three slices through the centre.

use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::mesh::{Cell, Forest, extent, restrict_to_parents};

/// By dimension, the axes of each.
const PLANES: [&[&[usize]]; 3] = [&[&[0]], &[&[0, 1]], &[&[0, 1], &[0, 2], &[1, 2]]];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sketch {
    pub step: u32,
    pub time: f64,
    pub cells: usize,
    pub finest: u32,
    pub min: f64,
    pub max: f64,
    pub planes: Vec<Plane>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plane {
    /// One in 1D.
    pub axes: Vec<usize>,
    /// Whether parents stand in for the finest blocks.
    pub coarsened: bool,
    /// The level of each, and its position along the axes.
    #[serde(with = "packed")]
    pub blocks: Vec<[u32; 3]>,
    /// Block by block, with the first axis fastest; from 0 for the least u to all ones for the greatest.
    #[serde(with = "packed")]
    pub values: Vec<u16>,
}

impl Sketch {
    pub fn value(&self, stored: u16) -> f64 {
        self.min + (self.max - self.min) * f64::from(stored) / f64::from(u16::MAX)
    }
}

impl<const D: usize> Simulation<D> {
    pub(super) fn take_sketch(&mut self, most_blocks: usize) -> Sketch {
        restrict_to_parents(&self.mesh.forest, &mut self.mesh.u);
        let (forest, u) = (&self.mesh.forest, self.mesh.u.as_flattened());
        let range = extent(forest, &self.mesh.u);
        let plane = |axes: &[usize]| {
            let (blocks, coarsened) = cover(forest, (D == 3).then(|| 3 - axes[0] - axes[1]), most_blocks);
            let mut plane = Plane { axes: axes.to_vec(), coarsened, blocks: Vec::new(), values: Vec::new() };
            for (block, first) in blocks {
                let place = forest.place(block);
                plane.blocks.push([place.level, place.at[axes[0]], axes.get(1).map_or(0, |&axis| place.at[axis])]);
                plane.values.extend((0..1 << (2 * axes.len())).map(|k| {
                    let cell = (0..).zip(axes).fold(first, |cell, (turn, &axis)| cell.with(axis, Cell(k).along(turn)));
                    ((u[cell.of::<D>(block)] - range.min) / range.span() * f64::from(u16::MAX) + 0.5) as u16
                }));
            }
            plane
        };
        Sketch {
            step: self.steps_taken(),
            time: self.time(),
            cells: forest.cells(),
            finest: forest.finest_level(),
            min: range.min,
            max: range.max,
            planes: PLANES[D - 1].iter().copied().map(plane).collect(),
        }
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
        (Vec::new(), forest.blocks_of(1).iter().copied().filter_map(sliced).collect());
    loop {
        leaves.extend(level.extract_if(.., |&mut (block, _)| forest.is_leaf(block)));
        let finer: Vec<_> = level.iter().flat_map(|&(parent, _)| forest.children(parent)).filter_map(sliced).collect();
        if finer.is_empty() || leaves.len() + finer.len() > most {
            return ([leaves, level].concat(), !finer.is_empty());
        }
        level = finer;
    }
}

/// Plain numbers as Base64 of their bytes.
mod packed {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use bytemuck::Pod;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(items: &[impl Pod], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytemuck::cast_slice(items)))
    }

    pub fn deserialize<'de, R: Deserializer<'de>, T: Pod>(deserializer: R) -> Result<Vec<T>, R::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(R::Error::custom)?;
        Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
    }
}
