//! What the cutouts leave of one leaf, and the material of each of its cells.

use std::array::from_fn;

use super::cube::{Cube, Spot};
use super::shards::shards;
use crate::blocks::cut::{CutBlock, CutCells};
use crate::blocks::mesh::{Cell, Place, Shape};
use crate::case::{Nearby, Part, Shapes};
use crate::discretisation::{Opening, Remnant, Shard};
use crate::geometry::simplex::{Point, along, padded};

/// Points within this share of a cell are one. Neighbours find theirs a hundred times closer than that.
const SAME: f64 = 1e-4;

fn open_parts<'a, const D: usize>(
    cuts: &'a CutCells<D>,
    block: &'a CutBlock,
    cell: Cell,
) -> impl Iterator<Item = &'a Part> {
    block.sections[cell.0].parts.iter().filter(|part| !cuts.shapes().is_cut_out(part.label))
}

/// Of a leaf with these `open` cells. Also gives the normal at each of its further points.
pub fn opening<const D: usize>(
    cuts: &CutCells<D>,
    cutouts: &Shapes,
    (place, open): (Place<D>, u64),
    block: Option<&CutBlock>,
) -> (Opening, Vec<Point>) {
    let open = open & (u64::MAX >> (64 - Shape::<D>::CELLS));
    let (mut opening, mut normals) = (Opening { open, whole: open, ..Opening::default() }, Vec::new());
    let Some(block) = block else { return (opening, normals) };
    let around = cutouts.near(&cuts.span(place, Cell(0), [0, 4]), 0.0);
    for cell in Cell::all::<D>().filter(|cell| open >> cell.0 & 1 == 1) {
        let parts = || open_parts(cuts, block, cell);
        if parts().count() == block.sections[cell.0].parts.len() {
            continue;
        }
        let share: f64 = parts().map(|part| part.share).sum();
        let centre = parts().fold([0.0; 3], |sum, part| along(sum, part.share / share, part.centre));
        opening.remnants.push(Remnant { cell: cell.0, share, centre });
        let Some(found) = shards(&Cube::new(&around, cuts.interior(place, cell)), D, share) else { continue };
        opening.whole &= !(1 << cell.0);
        let mut numbers = vec![None; found.spots.len()];
        for corners in &found.corners {
            let mut own: Vec<u16> = Vec::new();
            for &corner in corners {
                let Spot { at, normal } = found.spots[corner];
                let at = from_fn(|axis| if axis < D { at[axis] + cell.along(axis) as f64 } else { 0.0 });
                let number = *numbers[corner].get_or_insert_with(|| number_of::<D>(at, &mut opening.points));
                normals.resize(opening.points.len(), normal);
                own.push(number);
            }
            // Points that have become one leave a simpler shard, or none.
            let apex = if D == 3 { own.pop() } else { None };
            own.dedup();
            own.truncate(own.len() - usize::from(own.first() == own.last()));
            own.extend(apex);
            let is_proper = own.len() > D && (1..own.len()).all(|k| !own[..k].contains(&own[k]));
            opening.shards.extend(is_proper.then(|| Shard::new(cell.0, &own)));
        }
    }
    (opening, normals)
}

/// That of a vertex of the leaf, or of one of its further `points`, to which it may be added.
fn number_of<const D: usize>(at: Point, points: &mut Vec<Point>) -> u16 {
    let is_same = |other: &Point| (0..D).all(|axis| (other[axis] - at[axis]).abs() < SAME);
    if is_same(&at.map(f64::round)) {
        return (0..D).map(|axis| at[axis].round() as u16 * 5u16.pow(axis as u32)).sum();
    }
    let known = points.iter().rposition(is_same).unwrap_or_else(|| {
        points.push(at);
        points.len() - 1
    });
    5u16.pow(D as u32) + known as u16
}

/// By cell, the label among the `regions` at its centre, or within the open part of one that is cut.
pub fn materials<const D: usize>(
    cuts: &CutCells<D>,
    regions: &Nearby<'_>,
    place: Place<D>,
    (block, opening): (Option<&CutBlock>, &Opening),
) -> Vec<u32> {
    let of_cell = |cell: Cell| {
        let parts = block.filter(|_| opening.remnant(cell.0).is_some()).map(|block| open_parts(cuts, block, cell));
        let largest = parts.and_then(|parts| parts.max_by(|a, b| a.share.total_cmp(&b.share)));
        let point = largest.map_or(padded(&cuts.grid.centre(place, cell)), |part| part.centre);
        match regions.members().nth(1) {
            None => regions.label_at(point),
            Some(_) => regions.within(&cuts.span(place, cell, [0, 1])).label_at(point),
        }
    };
    Cell::all::<D>().map(of_cell).collect()
}
