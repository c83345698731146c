//! The triangles that a picture shows: the elements in 2D, and their sections in 3D.

use crate::geometry::simplex::{Point, along, minus};
use crate::parallel::Extent;
use crate::simplices::mesh::Mesh;
use crate::simulation::snapshot::{PLANES, Plane, Snapshot, Triangle, code};

/// As many triangles as this take the room of one block.
const PER_BLOCK: usize = 3;

pub fn snapshot(mesh: &Mesh, u: &[f64], step: u32, time: f64, most_blocks: usize) -> Snapshot {
    let (range, [lower, upper]) = (Extent::of(u.iter().copied()), mesh.macro_mesh.bounds());
    let plane = |axes: &[usize]| {
        let place =
            |point: Point| [0, 1].map(|k| code(point[axes[k]], Extent { min: lower[axes[k]], max: upper[axes[k]] }));
        let (normal, mut shown, mut outline) = (3 - axes[0] - axes[1], Vec::new(), Vec::new());
        for (element, &value) in u.iter().enumerate() {
            let simplex = mesh.simplex(element);
            outline.clear();
            match mesh.dimension() {
                2 => outline.extend(simplex.corners()),
                _ => section(&simplex.points, normal, (lower[normal] + upper[normal]) / 2.0, &mut outline),
            }
            for k in 2..outline.len() {
                let corners = [outline[0], outline[k - 1], outline[k]].map(place);
                shown.push((Triangle { corners, level: mesh.level(element) as u16 }, code(value, range)));
            }
        }
        let coarsened = thin_out(&mut shown, most_blocks.saturating_mul(PER_BLOCK));
        let (triangles, values) = shown.into_iter().unzip();
        Plane { axes: axes.to_vec(), coarsened, blocks: Vec::new(), triangles, values }
    };
    Snapshot {
        step,
        time,
        cells: mesh.elements(),
        finest: mesh.finest_level,
        min: range.min,
        max: range.max,
        planes: PLANES[mesh.dimension() - 1].iter().copied().map(plane).collect(),
    }
}

/// Goes round the section of a tetrahedron just above the plane `at` along `normal`.
fn section(corners: &[Point; 4], normal: usize, at: f64, outline: &mut Vec<Point>) {
    let side = |is_above: bool| corners.iter().filter(move |corner| (corner[normal] > at) == is_above);
    for &low in side(false) {
        outline.extend(
            side(true).map(|&high| along(low, (at - low[normal]) / (high[normal] - low[normal]), minus(high, low))),
        );
    }
    if outline.len() == 4 {
        outline.swap(2, 3);
    }
}

/// Moves the corners to an ever coarser lattice, and drops the triangles that collapse, until at most `most` are left.
/// The rest still cover the plane. Says whether that was needed.
fn thin_out(shown: &mut Vec<(Triangle, u16)>, most: usize) -> bool {
    let snapped = |&(triangle, value): &(Triangle, u16), spacing: u32| {
        let snap = |at: u16| ((u32::from(at) + spacing / 2) / spacing * spacing).min(u16::MAX.into()) as u16;
        let corners @ [a, b, c] = triangle.corners.map(|corner| corner.map(snap));
        (a != b && b != c && c != a).then_some((Triangle { corners, ..triangle }, value))
    };
    let spacings: Vec<u32> = (0..14).map(|doublings| 1 << doublings).collect();
    let is_too_fine = |&spacing: &u32| shown.iter().filter_map(|one| snapped(one, spacing)).nth(most).is_some();
    let spacing = if shown.len() > most { 1 << spacings.partition_point(is_too_fine) } else { 1 };
    *shown = shown.iter().filter_map(|one| snapped(one, spacing)).collect();
    spacing > 1
}
