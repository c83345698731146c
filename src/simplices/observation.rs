//! Probes, frames and pictures on simplices. A picture shows the elements in 2D, and their sections in 3D.

use std::sync::Arc;

use super::engine::Simplices;
use super::mesh::SUBDOMAINS;
use super::operator::{Ramp, Wall, corner_values};
use crate::discretisation::{Cells, Elements, Frame, Observation, OnWall, Plane, Result, Triangle, Vector, quantised};
use crate::expr::Points;
use crate::geometry::simplex::{Point, Simplex, along, minus, padded};
use crate::parallel::Extent;

/// As many triangles as this take the room of one block.
const PER_BLOCK: usize = 3;

impl Observation for Simplices {
    fn values_at(&self, u: &mut Vector, points: &[&[f64]]) -> Vec<f64> {
        points.iter().map(|point| self.operator.value_at(u, padded(point))).collect()
    }

    fn corners_at(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let mesh = &self.operator.mesh;
        let simplex = mesh.holding(padded(point)).first().map(|&element| mesh.simplex(element));
        simplex.iter().flat_map(Simplex::corners).map(|corner| corner[..mesh.dimension()].to_vec()).collect()
    }

    fn wall_range(&self, u: &Vector) -> Extent {
        Extent::of(self.operator.walls.iter().map(|wall| u[self.operator.mesh.elements() + wall.face]))
    }

    fn on_walls(&self, u: &Vector) -> Arc<[OnWall]> {
        let (operator, mesh) = (&self.operator, &self.operator.mesh);
        let face = |&Wall { face, element, corner, side, .. }: &Wall| OnWall {
            cell: element,
            wall: side,
            point: mesh.simplex(element).face_centroid(corner),
            value: u[mesh.elements() + face],
            outflow: operator.outflow(element, corner, |index| u[index]),
        };
        operator.walls.iter().map(face).collect()
    }

    fn gradients(&self, u: &mut Vector, cells: &[usize]) -> Result<Vec<Point>> {
        let mesh = &self.operator.mesh;
        Ok(cells
            .iter()
            .map(|&element| Ramp::through(mesh, element, corner_values(mesh, element, u)).gradient)
            .collect())
    }

    fn frame(&self, u: &Vector) -> Frame {
        let (mesh, state) = (&self.operator.mesh, &**u);
        let oriented = |element: usize| {
            let mut vertices = mesh.node(element).vertices;
            if mesh.simplex(element).signed_volume() < 0.0 {
                vertices.swap(0, 1);
            }
            vertices
        };
        let mut flux = vec![[0.0; 3]; mesh.elements()];
        mesh.element_subdomains.fill(&mut flux, |element, flux| *flux = self.operator.flux(state, element));
        let cells = Cells::Simplices(Elements {
            dimension: mesh.dimension(),
            points: mesh.tree.points.clone(),
            vertices: (0..mesh.elements()).map(oriented).collect(),
            levels: (0..mesh.elements()).map(|element| mesh.level(element) as u8).collect(),
            subdomains: (0..SUBDOMAINS).flat_map(|k| mesh.element_subdomains.rows(k).map(move |_| k as u8)).collect(),
        });
        Frame::new(cells, self.operator.vertex_values(state), flux)
    }

    fn add_shapes(&self, _: &Vector, _: Extent, frame: &mut Frame) {
        let (mesh, mut centres) = (&self.operator.mesh, Points::default());
        for element in 0..mesh.elements() {
            centres.push(&mesh.simplex(element).centroid()[..mesh.dimension()]);
            centres.roots.push(mesh.node(element).root);
        }
        // A condition that has no value there fails the run only if a coefficient depends on it.
        let labels = self.operator.case.regions().labels(&centres, frame.time.unwrap_or(0.0));
        frame.materials = Some(labels.unwrap_or_else(|_| vec![0; mesh.elements()]));
    }

    fn plane(&self, u: &mut Vector, range: Extent, axes: &[usize], most_blocks: usize) -> Plane {
        let (mesh, [lower, upper]) = (&self.operator.mesh, self.operator.mesh.macro_mesh.bounds());
        let place = |point: Point| {
            [axes[0], axes[1]].map(|axis| quantised(point[axis], Extent { min: lower[axis], max: upper[axis] }))
        };
        let (normal, mut shown, mut outline) = (3 - axes[0] - axes[1], Vec::new(), Vec::new());
        for (element, &value) in u[..mesh.elements()].iter().enumerate() {
            let simplex = mesh.simplex(element);
            outline.clear();
            match mesh.dimension() {
                2 => outline.extend(simplex.corners()),
                _ => section(&simplex.points, normal, (lower[normal] + upper[normal]) / 2.0, &mut outline),
            }
            for k in 2..outline.len() {
                let corners = [outline[0], outline[k - 1], outline[k]].map(place);
                shown.push((Triangle { corners, level: mesh.level(element) as u16 }, quantised(value, range)));
            }
        }
        let coarsened = thin_out(&mut shown, most_blocks.saturating_mul(PER_BLOCK));
        let (triangles, values) = shown.into_iter().unzip();
        Plane { axes: axes.to_vec(), coarsened, blocks: Vec::new(), triangles, values }
    }
}

/// Goes round the section of a tetrahedron just above the plane `at` along `normal`.
fn section(corners: &[Point; 4], normal: usize, at: f64, outline: &mut Vec<Point>) {
    let side = |is_above: bool| corners.iter().filter(move |corner| (corner[normal] > at) == is_above);
    for &low in side(false) {
        let crossing = |&high: &Point| along(low, (at - low[normal]) / (high[normal] - low[normal]), minus(high, low));
        outline.extend(side(true).map(crossing));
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
