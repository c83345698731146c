//! The equation on a mesh of simplices, with the flows Fᵢ of `element`:
//!
//! ```text
//! V du/dt = load + gain · u − Σᵢ Fᵢ      for each element,
//!       0 = F + F′                       for each face, with F′ from the other element or from the wall.
//! ```
//!
//! A drive lowers each λ by drive · (x − centroid), as the element sees it.
//!
//! A state holds u for each element and then λ for each face. A face whose value is given has a row of zero.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::contact::add_contacts;
use super::points;
use super::quadrature::Quadrature;
use super::raviart_thomas::{Element, Tensor};
use super::walls::{self, Law, Wall};
use crate::case::{Case, Coefficient, Formula, Result};
use crate::discretisation::{Inputs, Shared, Tangent};
use crate::expr::{InputValues, Nudge, Points};
use crate::geometry::Polytope;
use crate::geometry::simplex::{dot, minus};
use crate::parallel::{Extent, Merge};
use crate::simplices::mesh::{Mesh, SUBDOMAINS};

/// Elements whose coefficients are evaluated together.
const BATCH: usize = 256;

/// A diffusion that depends on u is kept above this share of its greatest value, which is too little to conduct.
const VANISHED: f64 = 1e-12;

/// What an element's volume holds and makes.
#[derive(Clone, Copy, Default)]
pub struct Bulk {
    /// V.
    pub mass: f64,
    pub gain: f64,
    pub load: f64,
    /// What the solves add to shift · V.
    pub sink: f64,
}

pub struct Operator {
    pub case: Arc<Case>,
    pub mesh: Mesh,
    pub time: f64,
    /// Counts the times that K changed.
    pub revision: u64,
    pub elements: Vec<Element>,
    pub bulk: Vec<Bulk>,
    pub walls: Vec<Wall>,
    /// Whether each face's value is given.
    pub is_fixed: Vec<bool>,
    /// By element and corner, ∫ drive · dx from the centroid to the opposite face. Empty without a drive.
    pub rises: Vec<[f64; 4]>,
    /// What point sources add to entries of the rate.
    points: Vec<(usize, f64)>,
    pub inputs: Inputs,
    /// Whether inputs that K reads have changed since it was assembled.
    is_stale: bool,
}

impl Operator {
    /// Writes the walls' values into `state`, as `refresh` does.
    pub fn new(case: Arc<Case>, mesh: Mesh, time: f64, state: &mut [f64]) -> Result<Self> {
        let mut operator = Self {
            time,
            revision: 0,
            elements: vec![Element::default(); mesh.elements()],
            bulk: vec![Bulk::default(); mesh.elements()],
            walls: walls::find(&case, &mesh),
            is_fixed: vec![false; mesh.faces.len()],
            rises: vec![[0.0; 4]; if case.equation.has_drive() { mesh.elements() } else { 0 }],
            points: points::loads(&case, &mesh, time)?,
            inputs: Inputs::default(),
            is_stale: false,
            case,
            mesh,
        };
        operator.assemble_walls(state)?;
        operator.assemble_elements(state)?;
        operator.assemble_rises(state)?;
        operator.assemble_bulk(state, true)?;
        Ok(operator)
    }

    pub fn receive(&mut self, shared: &Shared) {
        self.is_stale |= self.inputs.receive(&self.case.equation, shared);
    }

    /// Refreshes what depends on time, on the inputs or on the state, and writes the walls' values into that.
    pub fn refresh(&mut self, time: f64, state: &mut [f64]) -> Result<()> {
        let (case, later) = (self.case.clone(), std::mem::replace(&mut self.time, time) != time);
        let (equation, changes) =
            (&case.equation, |of: &Coefficient| of.varies_with_state() || later && of.varies_in_time());
        let is_stale = std::mem::take(&mut self.is_stale);
        let conducts = equation.diffusion_entries().any(|of| changes(of) && (is_stale || later || of.varies_with_u()));
        let varies = later && (equation.operator_varies_in_time() || case.boundary.operator_varies_in_time());
        self.revision += u64::from(varies || is_stale || equation.coupling.operator_varies_with_u);
        self.assemble_walls(state)?;
        if later && equation.points.iter().flat_map(|point| point.formulas()).any(Formula::varies_in_time) {
            self.points = points::loads(&case, &self.mesh, time)?;
        }
        if conducts {
            self.assemble_elements(state)?;
        }
        if equation.drive.iter().any(changes) {
            self.assemble_rises(state)?;
        }
        if [&equation.capacity, &equation.reaction, &equation.source].into_iter().any(changes)
            || equation.coupling.is_joint && !equation.reaction.is_zero()
        {
            self.assemble_bulk(state, changes(&equation.capacity))?;
        }
        Ok(())
    }

    /// Over some `elements`, of a coefficient that is free of u.
    pub fn integrals(&self, coefficient: &Coefficient, elements: &[usize], time: f64) -> Result<Vec<f64>> {
        let (case, mesh) = (&*self.case, &self.mesh);
        let batches = elements.par_chunks(BATCH).map(|batch| {
            let means =
                Quadrature::new(case, &[coefficient], mesh, batch.iter().copied(), time, &[]).mean(coefficient)?;
            Ok(batch.iter().zip(means).map(|(&element, mean)| mean * volume(case, mesh, element)).collect::<Vec<_>>())
        });
        batches.reduce(|| Ok(Vec::new()), Merge::merge)
    }

    fn assemble_elements(&mut self, state: &[f64]) -> Result<()> {
        let (case, mesh) = (&*self.case, &self.mesh);
        let given =
            self.walls.iter().filter(|wall| self.is_fixed[wall.face]).map(|wall| state[mesh.elements() + wall.face]);
        let reach = Extent::of(state[..mesh.elements()].iter().copied().chain(given));
        let least = case.equation.diffusion.iter().any(Coefficient::varies_with_u).then(|| self.least_diffusion(reach));
        let (equation, distinct) = (&case.equation, if case.equation.is_isotropic() { 1 } else { mesh.dimension() });
        let cross = equation.cross.iter().map(|(_, entry)| entry);
        let entries: Vec<_> = equation.diffusion[..distinct].iter().chain(cross).collect();
        let has_contacts = equation.diffusion[0].shapes.has_contacts;
        in_batches(
            case,
            &entries,
            mesh,
            self.time,
            (state, &self.inputs),
            &mut self.elements,
            |range, quadrature, elements| {
                if least.is_some() {
                    quadrature.spread_u(range.clone().map(|element| spread(mesh, element, state, reach)));
                }
                for ((number, element), mut tensors) in range.zip(elements).zip(diffusion(case, quadrature, least)?) {
                    if has_contacts {
                        add_contacts(case, mesh, number, self.time, &mut tensors)?;
                    }
                    let simplex = mesh.simplex(number);
                    *element = Element::new(&simplex, case.domain.metric(simplex.centroid()[0]), &tensors);
                }
                Ok(())
            },
        )
    }

    /// An element needs some diffusion, even where that vanishes with u.
    fn least_diffusion(&self, range: Extent) -> f64 {
        let centre = self.mesh.simplex(0).centroid();
        let formulas = self
            .case
            .equation
            .diffusion
            .iter()
            .flat_map(Coefficient::parts)
            .filter(|(_, formula)| formula.varies_with_u());
        let values = formulas.flat_map(|(_, formula)| {
            [range.min, range.max]
                .map(|u| formula.expr.with_slope(&centre, self.time, u, |input| self.inputs.value(input, 0))[0])
        });
        (VANISHED * values.filter(|value| value.is_finite()).fold(0.0, f64::max)).max(1e-100)
    }

    fn assemble_bulk(&mut self, state: &[f64], with_masses: bool) -> Result<()> {
        let (case, mesh, time, equation) = (&*self.case, &self.mesh, self.time, &self.case.equation);
        let coefficients = [&equation.capacity, &equation.reaction, &equation.source];
        in_batches(case, &coefficients, mesh, time, (state, &self.inputs), &mut self.bulk, |range, quadrature, bulk| {
            let (capacities, points) = (quadrature.mean(&equation.capacity)?, &quadrature.points);
            let (loads, gains) = if equation.coupling.is_joint {
                (quadrature.means(&kinetics(case, points, time, Nudge::NONE)?), vec![0.0; bulk.len()])
            } else if equation.has_tangent() {
                let Tangent { values, slopes } =
                    Tangent::new(&points.u, equation.source.has_ramps(), |nudge| kinetics(case, points, time, nudge))?;
                let (made, gains) = (quadrature.means(&values), quadrature.means(&slopes));
                (range.clone().zip(made).zip(&gains).map(|((k, made), gain)| made - gain * state[k]).collect(), gains)
            } else {
                (quadrature.mean(&equation.source)?, quadrature.mean(&equation.reaction)?)
            };
            for (k, (number, bulk)) in range.zip(bulk).enumerate() {
                let volume = volume(case, mesh, number);
                (bulk.gain, bulk.load) = (volume * gains[k], volume * loads[k]);
                if with_masses {
                    bulk.mass = volume * capacities[k];
                }
            }
            Ok(())
        })
    }

    /// Writes ∫ (source + reaction · u) over each element to `made`.
    pub fn kinetics(&self, state: &[f64], nudge: Nudge, made: &mut [f64]) -> Result<()> {
        let (case, mesh, time, equation) = (&*self.case, &self.mesh, self.time, &self.case.equation);
        let (coefficients, made) =
            ([&equation.capacity, &equation.reaction, &equation.source], &mut made[..mesh.elements()]);
        in_batches(case, &coefficients, mesh, time, (state, &self.inputs), made, |range, quadrature, made| {
            let means = range.zip(quadrature.means(&kinetics(case, &quadrature.points, time, nudge)?));
            made.iter_mut().zip(means).for_each(|(made, (k, mean))| *made = mean * volume(case, mesh, k));
            Ok(())
        })
    }

    fn assemble_rises(&mut self, state: &[f64]) -> Result<()> {
        let (case, mesh, drive) = (&*self.case, &self.mesh, self.case.equation.drive.iter().collect::<Vec<_>>());
        if drive.is_empty() {
            return Ok(());
        }
        in_batches(case, &drive, mesh, self.time, (state, &self.inputs), &mut self.rises, |range, quadrature, rises| {
            let means = drive.iter().map(|along| quadrature.mean(along)).collect::<Result<Vec<_>>>()?;
            for (k, (element, rises)) in range.zip(rises).enumerate() {
                let (simplex, drive) =
                    (mesh.simplex(element), std::array::from_fn(|axis| means.get(axis).map_or(0.0, |all| all[k])));
                for corner in 0..=mesh.dimension() {
                    rises[corner] = dot(drive, minus(simplex.face_centroid(corner), simplex.centroid()));
                }
            }
            Ok(())
        })
    }

    /// Also writes their values into `state`.
    pub fn assemble_walls(&mut self, state: &mut [f64]) -> Result<()> {
        let traces = &mut state[self.mesh.elements()..];
        walls::evaluate(&mut self.walls, &self.case, &self.mesh, self.time, (traces, &self.inputs))?;
        for wall in &self.walls {
            self.is_fixed[wall.face] = matches!(wall.law, Law::Value { .. });
            if let Law::Value { trace, .. } = wall.law {
                traces[wall.face] = trace;
            }
        }
        Ok(())
    }

    /// The flow out of an element through the face opposite a corner. `state` gives an unknown by its index.
    #[inline]
    pub fn outflow(&self, element: usize, corner: usize, state: impl Fn(usize) -> f64) -> f64 {
        let traces = self.traces(element, &state);
        self.elements[element].outflow(corner, state(element), &traces[..=self.mesh.dimension()])
    }

    #[inline]
    fn traces(&self, element: usize, state: impl Fn(usize) -> f64) -> [f64; 4] {
        let faces = self.mesh.faces_of(element);
        let rises = self.rises.get(element).unwrap_or(&[0.0; 4]);
        std::array::from_fn(|k| {
            faces.get(k).map_or(0.0, |&face| state(self.mesh.elements() + face as usize) - rises[k])
        })
    }

    /// Writes the right-hand sides, for the state of the last `refresh`. Returns the sum of the loads.
    pub fn rate(&self, state: &[f64], rate: &mut [f64]) -> f64 {
        let (mesh, value) = (&self.mesh, |index: usize| state[index]);
        let (of_elements, of_faces) = rate.split_at_mut(mesh.elements());
        mesh.element_subdomains.fill(of_elements, |element, rate| {
            let (Bulk { gain, load, .. }, u, traces) =
                (self.bulk[element], state[element], self.traces(element, value));
            *rate = load + gain * u - self.elements[element].total_outflow(u, &traces[..=mesh.dimension()]);
        });
        mesh.face_subdomains.fill(of_faces, |face, rate| {
            *rate = mesh.faces.sides(face).map(|(element, corner)| self.outflow(element, corner, value)).sum();
        });
        self.walls.iter().for_each(|wall| of_faces[wall.face] += self.wall_inflow(wall, value));
        self.points.iter().for_each(|&(index, load)| rate[index] += load);
        self.sources().sum()
    }

    fn sources(&self) -> impl Iterator<Item = f64> + Clone {
        let points = self.points.iter().filter(|(index, _)| *index < self.mesh.elements());
        self.bulk.iter().map(|bulk| bulk.load).chain(points.map(|&(_, load)| load))
    }

    fn wall_inflow(&self, wall: &Wall, state: impl Fn(usize) -> f64) -> f64 {
        match wall.law {
            Law::Value { .. } => -self.outflow(wall.element, wall.corner, state),
            Law::Flow { load, hold, level } => load + hold * (level - state(self.mesh.elements() + wall.face)),
        }
    }

    /// By side.
    pub fn inflow(&self, state: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut inflow = vec![0.0; self.case.boundary.names.len()];
        self.walls.iter().for_each(|wall| inflow[wall.side] += self.wall_inflow(wall, &state));
        inflow
    }

    /// Whether K is singular because nothing ties u to a level.
    pub fn floats(&self) -> bool {
        !self.case.may_react() && !self.walls.iter().any(Wall::holds)
    }

    /// See [`Coupling::check_steady`](crate::discretisation::Coupling::check_steady).
    pub fn check_steady(&self, earlier: f64) -> Result<f64> {
        let (mesh, boundary, bodies) = (&self.mesh, &self.case.boundary, self.mesh.macro_mesh.bodies_apart());
        let body = |element: usize| bodies[mesh.node(element).root as usize] as usize;
        let mut is_tied = vec![self.case.is_nonlinear() && self.case.may_react(); bodies.len()];
        self.walls.iter().for_each(|wall| is_tied[body(wall.element)] |= wall.holds());
        self.bulk.iter().enumerate().for_each(|(element, bulk)| is_tied[body(element)] |= bulk.gain != 0.0);
        let loose = (0..mesh.elements()).find(|&element| !is_tied[body(element)]);
        if let Some(loose) = loose.filter(|_| bodies.iter().any(|&other| other != bodies[0])) {
            let place = mesh.macro_mesh.place(mesh.simplex(loose).centroid());
            return Err(boundary.origin.error(
                format!(
                    "the mesh is in pieces, and the one at {place} has no wall value, so it has no single steady state"
                ),
                "give it a wall with a value or a transfer, join it to the rest, or add a [time] table",
            ));
        }
        if !self.floats() {
            return Ok(earlier);
        }
        let loads = self.sources().chain(self.walls.iter().map(|wall| self.wall_inflow(wall, |_| 0.0)));
        let gross = loads.clone().map(f64::abs).sum::<f64>().max(earlier);
        boundary.check_balance([loads.sum(), gross], self.case.time.is_some()).map(|()| gross)
    }
}

/// In axisymmetric geometry, that of the whole ring.
pub fn volume(case: &Case, mesh: &Mesh, element: usize) -> f64 {
    mesh.tree.volume(mesh.node(element)) * case.domain.metric(mesh.simplex(element).centroid()[0])
}

/// Hands `each` some elements, their quadrature for `coefficients`, and their part of `output`.
/// The error is that of the first to fail.
fn in_batches<T: Send>(
    case: &Case,
    coefficients: &[&Coefficient],
    mesh: &Mesh,
    time: f64,
    (state, inputs): (&[f64], &Inputs),
    output: &mut [T],
    each: impl Fn(Range<usize>, &mut Quadrature, &mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    let u = if case.varies_with_state() { state } else { &[] };
    let subdomains = mesh.element_subdomains.map(0..SUBDOMAINS, output, |rows, output| {
        rows.step_by(BATCH).zip(output.chunks_mut(BATCH)).try_for_each(|(first, output)| {
            let range = first..first + output.len();
            let mut quadrature = Quadrature::new(case, coefficients, mesh, range.clone(), time, u);
            quadrature.take_inputs(inputs, coefficients.iter().map(|of| of.inputs()).collect(), first);
            each(range, &mut quadrature, output)
        })
    });
    subdomains.into_iter().collect()
}

/// source + reaction · u.
fn kinetics(case: &Case, points: &Points, time: f64, nudge: Nudge) -> Result<Vec<f64>> {
    let points = points.clone().nudged(nudge);
    let terms = case.equation.source.at(&points, time)?.into_iter().zip(case.equation.reaction.at(&points, time)?);
    Ok(terms.zip(points.u).map(|((source, reaction), u)| source + reaction * u).collect())
}

/// The u at which an element conducts, and the range that it conducts across. The mean on its faces lets a front
/// enter an element whose own u gives no diffusion. Faces can overshoot, so they are held within `reach`.
fn spread(mesh: &Mesh, element: usize, state: &[f64], reach: Extent) -> (f64, [f64; 2]) {
    let traces =
        mesh.faces_of(element).iter().map(|&face| state[mesh.elements() + face as usize].max(reach.min).min(reach.max));
    let Extent { min, max } = Extent::of(traces.clone());
    (traces.sum::<f64>() / (mesh.dimension() + 1) as f64, [min, max])
}

/// For each element, the harmonic mean of the tensor, and its inverse.
fn diffusion(case: &Case, quadrature: &Quadrature, least: Option<f64>) -> Result<Vec<[Tensor; 2]>> {
    let (equation, points, time) = (&case.equation, &quadrature.points, quadrature.time);
    let diagonal = equation.diffusion.iter().enumerate().map(|(axis, entry)| ([axis; 2], entry));
    let mut tensors = vec![Tensor::IDENTITY; points.len()];
    for ([a, b], entry) in diagonal.chain(equation.cross.iter().map(|(axes, entry)| (*axes, entry))) {
        for (tensor, value) in tensors.iter_mut().zip(entry.at(points, time)?) {
            let value = least.filter(|_| a == b).map_or(value, |least| value.max(least));
            (tensor.0[a][b], tensor.0[b][a]) = (value, value);
        }
    }
    let invert =
        |tensor: &Tensor, point: usize| tensor.inverse().ok_or_else(|| equation.refuse_singular(points, point, time));
    let mean = |own: &mut dyn Iterator<Item = (usize, f64)>| {
        let (first, _) = own.next().unwrap_or_default();
        let (inverse, mut mean) = (invert(&tensors[first], first)?, None);
        for (point, weight) in own.filter(|&(point, _)| tensors[point].0 != tensors[first].0) {
            let departure = invert(&tensors[point], point)?.plus(-1.0, &inverse);
            mean = Some(mean.unwrap_or(inverse).plus(weight, &departure));
        }
        mean.map_or(Ok([tensors[first], inverse]), |mean| Ok([invert(&mean, first)?, mean]))
    };
    quadrature.elements().map(|mut own| mean(&mut own)).collect()
}

/// The initial state: on each element its mean, weighted by the capacity, and on each face its value at the centroid.
pub fn fill_initial(case: &Case, mesh: &Mesh, state: &mut [f64]) -> Result<()> {
    let (initial, capacity) = (&case.equation.initial, &case.equation.capacity);
    let (u, traces) = state.split_at_mut(mesh.elements());
    in_batches(case, &[initial, capacity], mesh, 0.0, (&[], Inputs::NONE), u, |range, quadrature, u| {
        if let Some(state) = case.equation.earlier_state() {
            range.zip(u).for_each(|(element, u)| *u = state.mean(&Polytope::Simplex(mesh.simplex(element))));
            return Ok(());
        }
        u.copy_from_slice(&quadrature.mean(initial)?);
        if initial.constant().is_none() && capacity.constant().is_none() && !capacity.varies_with_state() {
            let (values, weights) = (initial.at(&quadrature.points, 0.0)?, capacity.at(&quadrature.points, 0.0)?);
            let contents: Vec<_> = values.iter().zip(&weights).map(|(value, weight)| value * weight).collect();
            let means = quadrature.means(&contents).into_iter().zip(quadrature.means(&weights));
            u.iter_mut().zip(means).for_each(|(u, (content, weight))| *u = content / weight);
        }
        Ok(())
    })?;
    let subdomains = mesh.face_subdomains.map(0..SUBDOMAINS, &mut traces[..mesh.faces.len()], |faces, traces| {
        let mut points = Points::default();
        let sides: Vec<_> = faces.filter_map(|face| mesh.faces.sides(face).next()).collect();
        for &(element, corner) in &sides {
            mesh.sample(&mut points, mesh.node(element), mesh.simplex(element).face_centroid(corner));
        }
        // The state may be singular on a face.
        let values =
            initial.at(&points, 0.0).unwrap_or_else(|_| sides.iter().map(|&(element, _)| u[element]).collect());
        traces.copy_from_slice(&values);
        Ok(())
    });
    subdomains.into_iter().collect()
}
