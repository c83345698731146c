//! What looks unwise in a valid case. Positions are sampled on lattices, and at a few times.

use std::array::from_fn;
use std::collections::VecDeque;

use super::boundary::Patch;
use super::error::{CaseError, Origin};
use super::reader::short;
use super::shapes::{self, Member, Region, Section, Wall};
use super::{Adapt, Advection, Case, Coefficient, Condition};
use crate::expr::{Interval, Points};
use crate::parallel::Extent;

/// Along each axis of a lattice of one, two and three dimensions, at most.
const SAMPLES: [f64; 3] = [1024.0, 64.0, 16.0];

/// Boxes that the search for a point of a region may look into.
const SEARCH_BUDGET: usize = 2000;

/// A flow through a wall counts from this share of the greatest speed. The normals of a cutout are only roughly known here.
const LEAK: [f64; 2] = [1e-6, 0.1];

/// By dimension, the boxes along each axis in which a cutout's wall is sampled, for so many cutouts of each name.
const WALL_BOXES: [usize; 3] = [1, 15, 7];
const SAMPLED_CUTOUTS: usize = 8;

impl Case {
    pub fn warnings(&self) -> Vec<String> {
        let regions = self.equation.regions.iter().map(|(region, origin)| ("region", region, origin));
        let cutouts = self.domain.cutouts.members.iter().zip(&self.domain.cutout_origins);
        let shapes = regions.chain(cutouts.map(|(cutout, origin)| ("cutout", cutout, origin)));
        let empty = shapes.filter(|(_, shape, _)| self.misses(shape)).map(|(kind, _, origin)| {
            let message = format!("this {kind} holds no point of the domain");
            origin.error(message, "check its position against [domain], and its units")
        });
        let of_unknown = |case: &Self| {
            let singly = [case.oscillation(), case.wall_without_area(), case.unfed_product()].into_iter().flatten();
            case.idle_patches().into_iter().chain(case.leaks()).chain(singly)
        };
        let found: Vec<_> = empty.chain(self.of_unknowns().flat_map(|case| of_unknown(&case))).collect();
        let unchecked = (self.adapt.accuracy != Adapt::ACCURACY && !self.output.uncertainty).then(|| {
            "adapt.accuracy: with output.uncertainty = false nothing checks that the results meet it\n  \
            help: leave one of the two out"
                .to_owned()
        });
        self.warnings.iter().cloned().chain(found.iter().map(CaseError::to_string)).chain(unchecked).collect()
    }

    /// The greatest |velocity| · width / diffusion along any axis, for cells of a level. `None` if nothing flows.
    pub fn cell_peclet(&self, level: u32) -> Option<f64> {
        let (points, equation) = (self.lattice(None), Some(&self.equation).filter(|equation| equation.has_velocity())?);
        let mut greatest: f64 = 0.0;
        for axis in 0..self.domain.dimension() {
            let width = self.domain.length(axis) / self.mesh.cells_along(axis, level);
            for time in self.times(equation.operator_varies_in_time()) {
                let [speeds, diffusion] =
                    [&equation.velocity, &equation.diffusion].map(|of| sample(&of[axis], &points, time));
                let numbers =
                    speeds.iter().zip(diffusion).map(|(speed, diffusion)| speed.abs() * width / diffusion.abs());
                greatest = numbers.fold(greatest, f64::max);
            }
        }
        Some(greatest)
    }

    /// The least time in which the flow can cross the domain, up to the time `end`. `None` if nothing flows.
    pub fn crossing_time(&self, end: f64) -> Option<f64> {
        let (extent, times) = (self.domain.extent(), Interval { low: 0.0, high: end });
        let along = |(axis, velocity): (usize, &Coefficient)| {
            let speeds = velocity
                .parts()
                .map(|(_, formula)| formula.expr.bounds_over(&extent, times, Interval::ANYTHING).size());
            self.domain.length(axis) / speeds.fold(0.0, f64::max)
        };
        let velocities = self.unknowns.all.iter().flat_map(|unknown| unknown.equation.velocity.iter().enumerate());
        velocities.map(along).reduce(f64::min).filter(|time| time.is_finite())
    }

    fn times(&self, varying: bool) -> Vec<f64> {
        let end = self.time.as_ref().filter(|_| varying).map(|time| time.end);
        end.map_or(vec![0.0], |end| (0..=13).map(|k| end * f64::from(k) / 13.0).collect())
    }

    /// The box around the domain, or around one side of it.
    pub fn extent(&self, side: Option<usize>) -> Vec<Interval> {
        side.map_or_else(|| self.domain.extent(), |side| self.boundary.extent(side, &self.domain))
    }

    /// Cell centres in the domain, or face centres on one side of it, with the initial u.
    fn lattice(&self, side: Option<usize>) -> Points {
        if let Some(faces) = side.and_then(|side| self.boundary.faces(side, &self.domain)) {
            return faces.map(|face| face.centroid()[..self.domain.dimension()].to_vec()).collect();
        }
        if let Some(wall) = side.and_then(|side| self.domain.cutout_of(side)) {
            return self.with_initial(
                self.wall_pieces(wall).iter().map(|piece| &piece.point[..self.domain.dimension()]).collect(),
            );
        }
        let most = SAMPLES[(self.domain.dimension() - usize::from(side.is_some())).max(1) - 1];
        let mut points = vec![Vec::new()];
        for (axis, Interval { low, high }) in self.extent(side).into_iter().enumerate() {
            let count = if low == high { 1.0 } else { self.mesh.cells_along(axis, self.mesh.max_level).min(most) };
            let along = (0..count as u32).map(|k| low + (high - low) * (f64::from(k) + 0.5) / count);
            points = along.flat_map(|at| points.iter().map(move |point| [&point[..], &[at]].concat())).collect();
        }
        self.with_initial(points.iter().collect())
    }

    fn with_initial(&self, points: Points) -> Points {
        Points { u: sample(&self.equation.initial, &points, 0.0), ..points }
    }

    /// Pieces of the wall that cutouts have under this number.
    fn wall_pieces(&self, wall: usize) -> Vec<Wall> {
        let shapes = &self.domain.cutouts;
        let own = shapes.members.iter().filter(|member| member.wall == Some(wall)).filter_map(|member| member.bounds);
        let count = WALL_BOXES[self.domain.dimension() - 1];
        let boxes = own.take(SAMPLED_CUTOUTS).flat_map(|bounds| {
            // The surface of a box lies on its bounds.
            let around: shapes::Extent = from_fn(|axis| Interval {
                low: (bounds[axis].low - 0.01 * bounds[axis].width()).max(shapes.domain[axis].low),
                high: (bounds[axis].high + 0.01 * bounds[axis].width()).min(shapes.domain[axis].high),
            });
            (0..count.pow(self.domain.dimension() as u32)).map(move |k| {
                from_fn(|axis| {
                    let plane = |at: usize| around[axis].low + around[axis].width() * at as f64 / count as f64;
                    let first = k / count.pow(axis as u32) % count;
                    Interval { low: plane(first), high: plane(first + 1) }
                })
            })
        });
        let pieces = boxes.flat_map(|extent| Section::new(&shapes.near(&extent, 0.0), &extent).walls);
        pieces.filter(|piece| shapes.wall(piece.labels[1]) == wall).collect()
    }

    fn misses(&self, shape: &Member) -> bool {
        match &shape.region {
            Region::Group(_) => false,
            region => !region.varies_in_time() && shape.bounds.is_none_or(|_| is_empty(region, self.extent(None))),
        }
    }

    fn idle_patches(&self) -> Vec<CaseError> {
        let mut acting: Vec<&Origin> = Vec::new();
        for side in 0..self.boundary.names.len() {
            let patches = self.boundary.patches(side);
            let points =
                if patches.len() > 1 { self.lattice(Some(side)) } else { [&self.domain.lower].iter().collect() };
            let shares = self.boundary.shares(side, &points, 0.0).unwrap_or_default();
            // A patch can also come later, or lie between the samples.
            let mut may_act = false;
            for (number, patch) in patches.iter().enumerate() {
                let test = patch.holds_where.as_ref();
                may_act |= test.is_some_and(|test| test.varies_in_time());
                let sampled = shares.get(number).is_none_or(|(_, own)| !own.is_empty());
                let hidden = test.is_some_and(|test| {
                    falls_between(patch, &points) && !is_empty(&Region::Where(test.clone()), self.extent(Some(side)))
                });
                acting.extend((may_act || sampled || hidden).then_some(&patch.origin));
            }
        }
        let idle = self.boundary.listed.iter().filter(|origin| acting.iter().all(|acting| acting.key != origin.key));
        idle.map(|origin| {
            origin.error(
                "this patch holds nowhere on its wall",
                "check its condition, and that no earlier patch covers it",
            )
        })
        .collect()
    }

    fn leaks(&self) -> Vec<CaseError> {
        let velocity = &self.equation.velocity;
        let inside = self.equation.has_velocity().then(|| self.lattice(None));
        let leak = |side: usize| {
            let (inside, wall) = (inside.as_ref()?, self.lattice(Some(side)));
            let on_axis = side == 0 && self.domain.metric(self.domain.lower[0]) == 0.0;
            let pieces = self.domain.cutout_of(side).map(|wall| self.wall_pieces(wall));
            let normal = |k: usize, axis: usize| {
                pieces.as_ref().map_or(f64::from(axis == side / 2), |pieces| pieces[k].normal[axis])
            };
            let least = LEAK[usize::from(pieces.is_some())];
            self.times(velocity.iter().any(Coefficient::varies_in_time)).into_iter().filter(|_| !on_axis).find_map(
                |time| {
                    let fastest = Extent::of(velocity.iter().flat_map(|along| sample(along, inside, time))).magnitude();
                    let shares = self.boundary.shares(side, &wall, time).ok()?;
                    shares.into_iter().filter(|(patch, _)| matches!(patch.condition, Condition::Insulated)).find_map(
                        |(patch, own)| {
                            let mut across = vec![0.0; own.len()];
                            for (axis, along) in velocity.iter().enumerate() {
                                let speeds = across.iter_mut().zip(sample(along, &wall.select(&own), time)).zip(&own);
                                speeds
                                    .filter(|(_, k)| normal(**k, axis) != 0.0)
                                    .for_each(|((sum, speed), &k)| *sum += speed * normal(k, axis));
                            }
                            let speed = Extent::of(across).magnitude();
                            let message = format!(
                                "the flow crosses the insulated wall {} at a speed of {}, and carries u through it",
                                self.boundary.names[side],
                                short(speed)
                            );
                            let remedy = "give an inlet a value, call an outlet \"outflow\", or correct the velocity";
                            (speed > least * fastest.max(0.0)).then(|| patch.origin.error(message, remedy))
                        },
                    )
                },
            )
        };
        (0..self.boundary.names.len()).filter_map(leak).collect()
    }

    fn wall_without_area(&self) -> Option<CaseError> {
        let is_given = |patch: &&Patch| {
            let acts = patch.condition.formulas().any(|formula| formula.constant() != Some(0.0));
            acts && patch.origin.key.contains("boundary.xmin")
        };
        let has_no_area = self.domain.is_radial() && self.domain.lower[0] == 0.0;
        let patch = self.boundary.patches(0).iter().filter(|_| has_no_area).find(is_given)?;
        let remedy = "start the domain at the radius of the real surface, or give a [[point]] source";
        Some(patch.origin.error("at a radius of 0 this wall has no area, so it does nothing", remedy))
    }

    fn unfed_product(&self) -> Option<CaseError> {
        let Self { equation, boundary, .. } = self;
        let floats = !self.may_react() && !equation.has_flow() && boundary.levels().next().is_none();
        let is_fed = equation.source.inputs().iter().any(|input| input.axis().is_none());
        (self.time.is_none() && !equation.is_stationary && floats && is_fed).then(|| {
            let name = self.name();
            let message = format!("nothing ties {name} to a level, so it keeps the mean of its `initial`, whatever this would add on the way");
            equation.source.base().origin.error(message, "to see what a reaction leaves, give a long time.end")
        })
    }

    fn oscillation(&self) -> Option<CaseError> {
        let level = Some(self.mesh.min_level).filter(|_| self.equation.advection == Advection::Central)?;
        let peclet = self.cell_peclet(level).filter(|&peclet| peclet > 2.0)?;
        let message = format!(
            "the cell Péclet number reaches {} at min_level, and above 2 central advection oscillates",
            short(peclet)
        );
        Some(self.equation.advection_origin.error(message, "use \"auto\", or raise mesh.min_level"))
    }
}

/// Whether a patch's own condition fails at all of `points`, whatever the patches before it take.
fn falls_between(patch: &Patch, points: &Points) -> bool {
    patch.holds_where.iter().flat_map(|test| test.expr.evaluate(points, 0.0)).all(|holds| holds == 0.0)
}

/// A value out of range is the run's to report.
fn sample(coefficient: &Coefficient, points: &Points, time: f64) -> Vec<f64> {
    coefficient.at(points, time).unwrap_or_else(|_| vec![f64::NAN; points.len()])
}

/// Whether interval bounds prove that no point of `extent` is in the region.
fn is_empty(region: &Region, extent: Vec<Interval>) -> bool {
    let axes: Vec<_> = (0..extent.len()).filter(|&axis| extent[axis].low < extent[axis].high).collect();
    let mut boxes = VecDeque::from([(extent, 0)]);
    for _ in 0..SEARCH_BUDGET {
        let Some((mut below, halvings)) = boxes.pop_front() else { return true };
        match region.covers(&below, 0.0) {
            Some(false) => {}
            None if matches!(region, Region::Where(_)) && !axes.is_empty() => {
                let (axis, mut above) = (axes[halvings % axes.len()], below.clone());
                let middle = (below[axis].low + below[axis].high) / 2.0;
                (below[axis].high, above[axis].low) = (middle, middle);
                boxes.extend([(below, halvings + 1), (above, halvings + 1)]);
            }
            _ => return false,
        }
    }
    false
}
