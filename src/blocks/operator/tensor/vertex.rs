//! The parts of cells, and the faces, that belong to a vertex.
//!
//! Each cell gives an octant to each of its corners. An octant that meets a coarser cell goes to the corner which its
//! cell shares with its parent, so that a hanging vertex puts no condition of its own on u.

use std::array;

use crate::blocks::mesh::{Cell, Forest, Shape, Side};

/// The cell in one orthant of a vertex.
#[derive(Clone, Copy)]
pub struct Member {
    pub leaf: u32,
    pub cell: Cell,
    pub orthant: usize,
    /// Of the octants that it gives.
    pub volume: f64,
}

/// A face, as seen from the coarser of its cells or else from the lower.
#[derive(Clone, Copy)]
pub struct Link {
    pub leaf: u32,
    pub cell: Cell,
    pub side: Side,
    /// Of the octants on it, in the metric of the face.
    pub volume: f64,
}

/// What lies beyond a face.
pub enum Beyond {
    Wall,
    Cell(u32, Cell),
    /// A finer leaf, and one of the siblings in it that fill the face.
    Finer(u32, Cell),
}

impl Link {
    fn through<const D: usize>(forest: &Forest<D>, leaf: u32, cell: Cell, side: Side, volume: f64) -> Self {
        let links = forest.links(leaf);
        let (leaf, cell, side) = match cell.touches(side) {
            true if links.coarser.has(side) => {
                let in_parent = cell.in_parent::<D>(forest.place(leaf).child_number());
                (forest.coarse_neighbour(leaf, side), in_parent.beyond(side), side.opposite())
            }
            true if links.walls.has(side) || links.finer.has(side) => (leaf, cell, side),
            _ if side.end == 1 => (leaf, cell, side),
            touches => (if touches { links.beyond(side) } else { leaf }, cell.beyond(side), side.opposite()),
        };
        Self { leaf, cell, side, volume }
    }

    pub fn beyond<const D: usize>(&self, forest: &Forest<D>) -> Beyond {
        let (Self { leaf, cell, side, .. }, links) = (*self, forest.links(self.leaf));
        match cell.touches(side) {
            false => Beyond::Cell(leaf, cell.beyond(side)),
            true if links.walls.has(side) => Beyond::Wall,
            true if links.finer.has(side) => {
                let (child, lead) = cell.beyond(side).in_child::<D>((1 - side.end) << side.axis);
                Beyond::Finer(forest.first_child(links.beyond(side)) + child as u32, lead)
            }
            true => Beyond::Cell(links.beyond(side), cell.beyond(side)),
        }
    }

    /// The cells beyond, and the half width of each over that of the link's own.
    pub fn far_cells<const D: usize>(&self, forest: &Forest<D>) -> (impl Iterator<Item = (u32, Cell)> + Clone, f64) {
        let (leaf, lead, count, width) = match self.beyond(forest) {
            Beyond::Wall => (self.leaf, self.cell, 0, 0.0),
            Beyond::Cell(leaf, cell) => (leaf, cell, 1, 1.0),
            Beyond::Finer(leaf, lead) => (leaf, lead, Shape::<D>::CHILDREN / 2, 0.5),
        };
        // Siblings differ from the first by a step along each of the other axes.
        let below = (1 << self.side.axis) - 1;
        let sibling = move |number: usize| {
            let steps = number & below | (number & !below) << 1;
            (leaf, Cell(lead.0 + (0..D).map(|axis| (steps >> axis & 1) << (2 * axis)).sum::<usize>()))
        };
        ((0..count).map(sibling), width)
    }
}

/// Appends those of a `vertex` of `leaf`; see [`Forest::cell_at`]. `metric` weighs a face of a cell.
pub fn gather<const D: usize>(
    forest: &Forest<D>,
    (leaf, around, vertex): (u32, &[u32], [u32; D]),
    metric: impl Fn(u32, Cell, Side) -> f64,
    members: &mut Vec<Member>,
    links: &mut Vec<Link>,
) {
    let (first, corners) = (links.len(), Shape::<D>::CHILDREN);
    for orthant in 0..corners {
        let Some((leaf, cell)) = forest.cell_at(leaf, around, vertex, orthant) else { continue };
        let (own, around) = (!orthant % corners, forest.links(leaf));
        let sides = |corner: usize| -> [Side; D] { array::from_fn(|axis| Side { axis, end: corner >> axis & 1 }) };
        let home =
            |corner: usize| match sides(corner).iter().any(|&side| cell.touches(side) && around.coarser.has(side)) {
                true => (0..D).map(|axis| (cell.along(axis) & 1) << axis).sum(),
                false => corner,
            };
        let (octant, mut volume) = (forest.grid.volume(around.level.into()) / corners as f64, 0.0);
        let candidates = if around.coarser.any() { 0..corners } else { own..own + 1 };
        for corner in candidates.filter(|&corner| home(corner) == own) {
            volume += octant;
            for side in sides(corner) {
                let link = Link::through(forest, leaf, cell, side, octant * metric(leaf, cell, side));
                let is_same =
                    |known: &&mut Link| (known.leaf, known.cell, known.side) == (link.leaf, link.cell, link.side);
                match links[first..].iter_mut().find(is_same) {
                    Some(known) => known.volume += link.volume,
                    None => links.push(link),
                }
            }
        }
        if volume > 0.0 {
            members.push(Member { leaf, cell, orthant, volume });
        }
    }
}
