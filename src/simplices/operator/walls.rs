//! The faces on the walls, with their conditions.

use crate::case::{Case, Condition, Result, Shape};
use crate::discretisation::{Inputs, Tangent};
use crate::expr::Points;
use crate::geometry::simplex::length;
use crate::geometry::split_slot;
use crate::simplices::mesh::Mesh;

#[derive(Clone, Copy)]
pub enum Law {
    /// λ is given. So is u at each corner of the element that the face has.
    Value { trace: f64, corners: [f64; 4] },
    /// The flow in is `load` + `hold` · (`level` − λ).
    Flow { load: f64, hold: f64, level: f64 },
}

pub struct Wall {
    pub face: usize,
    pub element: usize,
    pub corner: usize,
    pub side: usize,
    pub law: Law,
}

impl Wall {
    /// Whether it ties u to a level.
    pub fn holds(&self) -> bool {
        !matches!(self.law, Law::Flow { hold: 0.0, .. })
    }
}

/// All insulated, and sorted by side.
pub fn find(case: &Case, mesh: &Mesh) -> Vec<Wall> {
    let wall = |(face, slot): (u32, u32)| {
        let (element, corner) = split_slot(slot);
        let side = case.boundary.side_of(mesh.node(element).origin(corner)?)?;
        Some(Wall { face: face as usize, element, corner, side, law: Law::Flow { load: 0.0, hold: 0.0, level: 0.0 } })
    };
    let mut walls: Vec<_> = mesh.faces.walls().filter_map(wall).collect();
    walls.sort_by_key(|wall| wall.side);
    walls
}

/// A flow that depends on u is replaced by its tangent at `traces`.
pub fn evaluate(
    walls: &mut [Wall],
    case: &Case,
    mesh: &Mesh,
    time: f64,
    (traces, inputs): (&[f64], &Inputs),
) -> Result<()> {
    for walls in walls.chunk_by_mut(|a, b| a.side == b.side) {
        let mut all = Points::default();
        for wall in &*walls {
            mesh.sample(&mut all, mesh.node(wall.element), mesh.simplex(wall.element).face_centroid(wall.corner));
            all.u.push(traces[wall.face]);
        }
        let sampled = inputs.sampled(case.boundary.inputs(), |input, field| {
            let index = |wall: &Wall| input.axis().map_or(mesh.elements() + wall.face, |_| wall.element);
            walls.iter().map(|wall| field[index(wall)]).collect()
        });
        (all.awaits_inputs, all.inputs) = (sampled.is_none(), sampled.unwrap_or_default());
        let shape = |k: usize| Shape::Simplex(mesh.simplex(walls[k].element).facet(walls[k].corner));
        for (condition, own) in case.boundary.conditions(walls[0].side, &all, shape, time)? {
            let points = all.select(&own);
            let laws = match &*condition {
                Condition::Value(formula) => {
                    let mut corners = Points::default();
                    for wall in own.iter().map(|&k| &walls[k]) {
                        let simplex = mesh.simplex(wall.element);
                        for corner in 0..4 {
                            mesh.sample(&mut corners, mesh.node(wall.element), simplex.points[corner]);
                        }
                    }
                    // A datum may be singular at a corner, and the corner off the face may be out of its range.
                    let (traces, corners) = (formula.evaluate(&points, time)?, formula.expr.evaluate(&corners, time));
                    let law = |(trace, corners): (f64, &[f64; 4])| Law::Value {
                        trace,
                        corners: corners.map(|value| if value.is_finite() { value } else { trace }),
                    };
                    traces.into_iter().zip(corners.as_chunks().0).map(law).collect()
                }
                _ => flows(&condition, &points, time)?,
            };
            for (&k, law) in own.iter().zip(laws) {
                let (wall, x) = (&mut walls[k], all.coordinates[0][k]);
                let area = length(mesh.simplex(wall.element).normals()[wall.corner]) * case.domain.metric(x);
                wall.law = match law {
                    Law::Flow { load, hold, level } => Law::Flow { load: area * load, hold: area * hold, level },
                    value => value,
                };
            }
        }
    }
    Ok(())
}

/// For each unit of area.
fn flows(condition: &Condition, points: &Points, time: f64) -> Result<Vec<Law>> {
    if !condition.varies_with_u() {
        let terms = condition.exchange(points, time)?.into_iter();
        return Ok(terms.map(|[load, hold, level]| Law::Flow { load, hold, level }).collect());
    }
    let Tangent { values, slopes } =
        Tangent::new(&points.u, false, |nudge| condition.inflows(&points.clone().nudged(nudge), time))?;
    let tangents = slopes.into_iter().zip(&values).zip(&points.u);
    Ok(tangents.map(|((slope, &load), &level)| Law::Flow { load, hold: -slope, level }).collect())
}
