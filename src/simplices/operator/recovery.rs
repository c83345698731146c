//! What is recovered from a state: fluxes, a continuous u, and the state on another mesh.
//!
//! On each element the values λ at the faces' centroids define a linear function, which is of second order. It jumps
//! from element to element by about its own error, and its mean at each vertex is a continuous u.

use super::assembly::{Bulk, Operator};
use super::walls::Law;
use crate::geometry::SLACK;
use crate::geometry::simplex::{Point, along, dot, minus};
use crate::parallel::Extent;
use crate::simplices::mesh::Mesh;

/// The linear function at an element's corners.
#[inline]
pub fn corner_values(mesh: &Mesh, element: usize, state: &[f64]) -> [f64; 4] {
    let (faces, traces) = (mesh.faces_of(element), &state[mesh.elements()..]);
    let at = |own: f64| own + faces.iter().map(|&face| traces[face as usize] - own).sum::<f64>();
    std::array::from_fn(|corner| faces.get(corner).map_or(0.0, |&face| at(traces[face as usize])))
}

/// A linear function.
#[derive(Clone, Copy)]
pub struct Ramp {
    centre: Point,
    value: f64,
    pub gradient: Point,
}

impl Ramp {
    pub fn through(mesh: &Mesh, element: usize, corners: [f64; 4]) -> Self {
        let (simplex, count) = (mesh.simplex(element), mesh.dimension() + 1);
        let (normals, scale) = (simplex.normals(), mesh.dimension() as f64 * simplex.volume());
        let rises = corners.map(|value| value - corners[0]);
        Self {
            centre: simplex.centroid(),
            value: corners[0] + rises[..count].iter().sum::<f64>() / count as f64,
            gradient: (1..count).fold([0.0; 3], |sum, k| along(sum, -rises[k], normals[k].map(|n| n / scale))),
        }
    }

    fn at(&self, point: Point) -> f64 {
        self.value + dot(self.gradient, minus(point, self.centre))
    }
}

/// The continuous u at each vertex, with no regard to the walls.
pub fn vertex_means(mesh: &Mesh, state: &[f64]) -> Vec<f64> {
    let mut means = vec![(0.0, 0.0); mesh.tree.points.len()];
    for element in 0..mesh.elements() {
        for (&vertex, value) in mesh.vertices(element).iter().zip(corner_values(mesh, element, state)) {
            include(&mut means[vertex as usize], value);
        }
    }
    means.into_iter().map(|(mean, _)| mean).collect()
}

fn include((mean, count): &mut (f64, f64), value: f64) {
    *count += 1.0;
    *mean += (value - *mean) / *count;
}

impl Operator {
    /// The continuous u at each vertex. On a wall with a value it is that.
    pub fn vertex_values(&self, state: &[f64]) -> Vec<f64> {
        let mut means: Vec<_> = vertex_means(&self.mesh, state).into_iter().map(|mean| (mean, 0.0)).collect();
        for wall in &self.walls {
            let Law::Value { corners, .. } = wall.law else { continue };
            for (corner, &vertex) in
                self.mesh.vertices(wall.element).iter().enumerate().filter(|(k, _)| *k != wall.corner)
            {
                let mean = &mut means[vertex as usize];
                include(mean, corners[corner]);
                if mean.1 == 1.0 {
                    mean.0 = corners[corner];
                }
            }
        }
        means.into_iter().map(|(mean, _)| mean).collect()
    }

    /// The mean of the linear functions that meet at a point of the macro mesh, or the wall's value there.
    pub fn value_at(&self, state: &[f64], point: Point) -> f64 {
        let (mesh, elements) = (&self.mesh, self.mesh.holding(point));
        let (mut inside, mut given) = ((0.0, 0.0), (0.0, 0.0));
        for &element in &elements {
            include(&mut inside, Ramp::through(mesh, element, corner_values(mesh, element, state)).at(point));
        }
        for wall in self.walls.iter().filter(|wall| elements.contains(&wall.element)) {
            let Law::Value { mut corners, trace } = wall.law else { continue };
            if mesh.simplex(wall.element).barycentric(point)[wall.corner] < SLACK {
                corners[wall.corner] = trace;
                include(&mut given, Ramp::through(mesh, wall.element, corners).at(point));
            }
        }
        if given.1 > 0.0 { given.0 } else { inside.0 }
    }

    /// The Raviart-Thomas field at an element's centroid, which is its mean.
    pub fn flux(&self, state: &[f64], element: usize) -> Point {
        let simplex = self.mesh.simplex(element);
        let centroid = simplex.centroid();
        let scale = simplex.dimension as f64 * simplex.volume() * self.case.domain.metric(centroid[0]);
        simplex.corners().iter().enumerate().fold([0.0; 3], |flux, (corner, &point)| {
            along(flux, self.outflow(element, corner, |index| state[index]) / scale, minus(centroid, point))
        })
    }

    /// Puts the continuous u of `state` on another mesh of the same macro mesh, into `carried`.
    pub fn interpolate(&self, state: &[f64], new: &Mesh, carried: &mut [f64]) {
        let (old, vertices) = (&self.mesh, self.vertex_values(state));
        let (u, traces) = carried.split_at_mut(new.elements());
        let mut means = vec![(0.0, 0.0); new.faces.len()];
        families(old, new, |before, after| {
            let is_kept = before.len() == after.len();
            let corners =
                |element: usize| old.node(element).vertices.map(|k| vertices.get(k as usize).copied().unwrap_or(0.0));
            let ramp = Ramp::through(old, before[0], corners(before[0]));
            for &element in after {
                let simplex = new.simplex(element);
                u[element] = if is_kept { state[before[0]] } else { ramp.at(simplex.centroid()) };
                for (corner, &face) in new.faces_of(element).iter().enumerate() {
                    let kept = || state[old.elements() + old.faces_of(before[0])[corner] as usize];
                    include(
                        &mut means[face as usize],
                        if is_kept { kept() } else { ramp.at(simplex.face_centroid(corner)) },
                    );
                }
            }
        });
        traces.iter_mut().zip(means).for_each(|(trace, (mean, _))| *trace = mean);
    }

    /// Gives the elements that take each other's place one capacity and one content. So ∫ capacity · u is kept, and
    /// so are a constant u and the range of u.
    pub fn inherit(&mut self, old: &Self, state: &[f64], carried: &mut [f64]) {
        let totals = |bulk: &[Bulk], u: &[f64], elements: &[usize]| {
            let (mass, first) = (elements.iter().map(|&k| bulk[k].mass).sum::<f64>(), u[elements[0]]);
            (mass, first + elements.iter().map(|&k| bulk[k].mass / mass * (u[k] - first)).sum::<f64>())
        };
        let (carries_masses, range) = (self.carries_masses(), Extent::of(state[..old.mesh.unknowns()].iter().copied()));
        let traces = &mut carried[self.mesh.elements()..self.mesh.unknowns()];
        for (trace, _) in traces.iter_mut().zip(&self.is_fixed).filter(|(_, is_fixed)| !**is_fixed) {
            *trace = trace.max(range.min).min(range.max);
        }
        families(&old.mesh, &self.mesh, |before, after| {
            let ((mass, mean), (sampled, found)) =
                (totals(&old.bulk, state, before), totals(&self.bulk, carried, after));
            // The slope is lessened until no element leaves the range.
            let room = |rise: f64| (if rise > 0.0 { range.max - mean } else { range.min - mean } / rise).abs();
            let share = after.iter().map(|&element| room(carried[element] - found)).fold(1.0, f64::min);
            for &element in after {
                carried[element] = mean + share * (carried[element] - found);
                if carries_masses {
                    self.bulk[element].mass = mass * (self.bulk[element].mass / sampled);
                }
            }
        });
    }

    /// Whether V comes down from the meshes before, and so belongs in a checkpoint.
    pub fn carries_masses(&self) -> bool {
        let capacity = &self.case.equation.capacity;
        capacity.constant().is_none() && !capacity.changes()
    }
}

/// Puts the means of `state` over the elements of another mesh into `means`, with a guess for its faces.
pub fn project(old: &Mesh, state: &[f64], new: &Mesh, means: &mut [f64]) {
    let (u, traces) = means.split_at_mut(new.elements());
    families(old, new, |before, after| {
        let share = |element: usize| 0.5f64.powi(old.node(element).generation.into());
        let volume: f64 = before.iter().copied().map(share).sum();
        let mean = before.iter().map(|&element| share(element) / volume * state[element]).sum();
        after.iter().for_each(|&element| u[element] = mean);
    });
    for element in 0..new.elements() {
        new.faces_of(element).iter().for_each(|&face| traces[face as usize] = u[element]);
    }
}

/// Calls `each` with the elements of both meshes that fill the same space. One of the two lists has one element.
pub fn families(old: &Mesh, new: &Mesh, mut each: impl FnMut(&[usize], &[usize])) {
    let (meshes, mut next, mut lists) = ([old, new], [0; 2], [Vec::new(), Vec::new()]);
    while next[0] < old.elements() {
        let generation =
            |side: usize, k: usize| meshes[side].tree.nodes[meshes[side].tree.leaves[k] as usize].generation;
        let coarsest = generation(0, next[0]).min(generation(1, next[1]));
        for side in 0..2 {
            let mut left = 1.0;
            lists[side].clear();
            while left > 0.0 {
                left -= 0.5f64.powi((generation(side, next[side]) - coarsest).into());
                lists[side].push(meshes[side].element_of[meshes[side].tree.leaves[next[side]] as usize] as usize);
                next[side] += 1;
            }
        }
        each(&lists[0], &lists[1]);
    }
}
