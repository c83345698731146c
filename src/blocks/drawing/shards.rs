//! The open part of one cell as a few simple cells: lines, convex polygons, or tetrahedra and pyramids.
//!
//! In 3D they are cones over the open parts of the faces, from a point on the wall. None can be inside out, and their
//! free sides make the wall.

use super::cube::{Cube, Spot, cross, mean, normalised};
use super::faces::{BENT, Polygon, Skeleton};
use crate::discretisation::Shard;
use crate::geometry::simplex::{along, dot, minus};

/// A cone with a smaller share of its cell is flat.
const FLAT: f64 = 1e-12;

/// Shards that miss the open share of their cell by more than this have mistaken its shape.
const MISTAKEN: f64 = 0.25;

pub struct Shards {
    pub spots: Vec<Spot>,
    /// The spots of each, in VTK's order.
    pub corners: Vec<Vec<usize>>,
}

/// Of a cell with this open `share`. `None` if its edges tell too little, so that the whole cell shows it better.
pub fn shards(cube: &Cube<'_>, dimension: usize, share: f64) -> Option<Shards> {
    let mut skeleton = Skeleton::new(cube, dimension);
    // The tip of a body may be left out, but not a wire or an island.
    if !skeleton.is_crossed() && (skeleton.is_open[0] || cube.open_faces(dimension) != 1) {
        return None;
    }
    let sized: Vec<(Vec<usize>, f64)> = match dimension {
        1 => lines(&skeleton),
        2 => polygons(&mut skeleton, cube),
        _ => cones(&mut skeleton, cube),
    };
    let missed = (sized.iter().map(|(_, size)| size).sum::<f64>() - share).abs();
    let corners = sized.into_iter().map(|(corners, _)| corners).collect();
    (missed <= MISTAKEN.max(1.0 - share)).then_some(Shards { spots: skeleton.spots, corners })
}

fn lines(skeleton: &Skeleton) -> Vec<(Vec<usize>, f64)> {
    let spots: Vec<_> = [0].into_iter().chain(skeleton.edges[0][0].clone()).chain([1]).collect();
    let open = spots.windows(2).skip(usize::from(!skeleton.is_open[0])).step_by(2);
    open.map(|ends| (ends.to_vec(), skeleton.spots[ends[1]].at[0] - skeleton.spots[ends[0]].at[0])).collect()
}

fn polygons(skeleton: &mut Skeleton, cube: &Cube<'_>) -> Vec<(Vec<usize>, f64)> {
    let polygons = skeleton.polygons(cube, 0, [0, 1]).into_iter();
    let pieces = polygons.flat_map(|polygon| skeleton.convex_pieces(polygon.corners, [0, 1], Shard::MOST_CORNERS));
    let area =
        |of: &[usize]| (2..of.len()).map(|k| skeleton.turn([of[0], of[k - 1], of[k]], [0, 1]) / 2.0).sum::<f64>();
    pieces.map(|piece| (area(&piece), piece)).map(|(area, piece)| (piece, area)).collect()
}

/// Sorts items into the groups that are connected through their `spots`.
fn connected<T>(mut items: Vec<T>, spots: impl Fn(&T) -> &[usize]) -> Vec<Vec<T>> {
    let mut groups = Vec::new();
    while let Some(first) = items.pop() {
        let (mut group, mut done) = (vec![first], 0);
        while done < group.len() {
            let touches = |item: &mut T| spots(item).iter().any(|spot| spots(&group[done]).contains(spot));
            let found: Vec<_> = items.extract_if(.., touches).collect();
            group.extend(found);
            done += 1;
        }
        groups.push(group);
    }
    groups
}

fn cones(skeleton: &mut Skeleton, cube: &Cube<'_>) -> Vec<(Vec<usize>, f64)> {
    // Each polygon with its convex pieces. Those and its walls go round anticlockwise as seen from within the cell.
    let mut faces: Vec<(Polygon, Vec<Vec<usize>>)> = Vec::new();
    for (across, end) in (0..6).map(|face| (face / 2, face % 2)) {
        let axes = [(across + 1) % 3, (across + 2) % 3];
        for mut polygon in skeleton.polygons(cube, end << across, axes) {
            let mut pieces = skeleton.convex_pieces(polygon.corners.clone(), axes, Shard::MOST_CORNERS - 1);
            if end == 1 {
                pieces.iter_mut().for_each(|piece| piece.reverse());
                polygon.walls.iter_mut().for_each(|wall| wall.reverse());
            }
            faces.push((polygon, pieces));
        }
    }
    let mut cones = Vec::new();
    for body in connected(faces, |(polygon, _)| &polygon.corners) {
        let rims = connected(body.iter().flat_map(|(polygon, _)| polygon.walls.clone()).collect(), |wall| wall);
        let crests: Vec<_> = rims.iter().map(|rim| skeleton.add(crest(skeleton, cube, rim))).collect();
        let mut bases: Vec<_> = body.into_iter().flat_map(|(_, pieces)| pieces).collect();
        let apex = match crests[..] {
            [] => skeleton.add(Spot::plain([0.5; 3])),
            [only] => only,
            // Between several walls, each of them is a base too.
            _ => {
                for (rim, &crest) in rims.iter().zip(&crests) {
                    bases.extend(rim.iter().map(|&[from, to]| vec![to, from, crest]));
                }
                skeleton.add(Spot::plain(mean(crests.iter().map(|&crest| skeleton.spots[crest].at))))
            }
        };
        for mut base in bases {
            let side = |spot: usize| minus(skeleton.spots[spot].at, skeleton.spots[base[0]].at);
            let volume: f64 =
                (2..base.len()).map(|k| dot(cross(side(base[k - 1]), side(base[k])), side(apex)) / 6.0).sum();
            base.push(apex);
            cones.extend((volume > FLAT).then_some((base, volume)));
        }
    }
    cones
}

/// The point of the wall that spans its `rim` best: its corner, a point of its ridge, or its middle.
fn crest(skeleton: &Skeleton, cube: &Cube<'_>, rim: &[[usize; 2]]) -> Spot {
    let chosen = |are_bends: bool| -> Vec<Spot> {
        let starts = rim.iter().map(|&[from, _]| from).filter(|from| skeleton.bends.contains(from) == are_bends);
        starts.map(|from| skeleton.spots[from]).collect()
    };
    let (bends, crossings) = (chosen(true), chosen(false));
    let normal = normalised(mean(crossings.iter().map(|spot| spot.normal)));
    let middle = mean(if bends.len() > 1 { &bends } else { &crossings }.iter().map(|spot| spot.at));
    let is_bent = crossings.iter().any(|spot| dot(spot.normal, normal) < BENT[3]);
    (is_bent || bends.len() > 1).then(|| cube.corner(middle, &crossings)).flatten().unwrap_or_else(|| {
        // A parabola lies halfway between its chord and its tangents.
        let lifts = crossings.iter().map(|spot| along([0.0; 3], dot(spot.normal, minus(spot.at, middle)), spot.normal));
        let at = along(middle, if is_bent { 0.0 } else { 0.5 }, mean(lifts));
        Spot { at: at.map(|share| share.clamp(0.0, 1.0)), normal }
    })
}
