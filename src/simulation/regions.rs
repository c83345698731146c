//! The figures of the named regions. A region need not follow the mesh: a cell that it cuts gives it a part, in which u is
//! taken at the part's centroid. That is of second order, and regions that share out a cell share out its content exactly.

use std::array::from_fn;

use super::portions::{Portion, Regions, last_within, portions};
use super::storage::Storage;
use super::unknown::Unknown;
use crate::case::{self, Case, Figure, NamedRegion, corners};
use crate::discretisation::Result;
use crate::geometry::simplex::{Point, along, bounds, dot, minus, padded};
use crate::parallel::{Extent, Merge};

/// The capacity is uniform in a cell if its shares of volume and of capacity agree to this.
const UNIFORM: f64 = 1e-4;

/// An extreme is looked for up to so many cells from the centre of the extreme cell, which takes in its neighbours.
const REACH: f64 = 1.5;

/// A point on a region's surface is taken this share of the way back to that centre, so that it lies on the region's side.
const WITHIN: f64 = 1e-6;

const EXTREMES: usize = 4;

/// Those of one region. The mean and the extremes of an empty one are not numbers.
#[derive(Clone, Copy)]
pub struct Figures {
    volume: f64,
    mean: f64,
    range: Extent,
    integral: f64,
    /// Σ capacity · volume.
    pub capacity: f64,
}

impl Figures {
    pub fn get(&self, figure: Figure) -> f64 {
        match figure {
            Figure::Volume => self.volume,
            Figure::Integral => self.integral,
            Figure::Mean => self.mean,
            Figure::Min | Figure::Max if self.range.min > self.range.max => f64::NAN,
            Figure::Min => self.range.min,
            Figure::Max => self.range.max,
        }
    }
}

/// What one rank has of a region.
#[derive(Default)]
struct Sums {
    /// The volume, ∫ u, the integral and the capacity.
    totals: [f64; 4],
    /// The least of u and the least of −u, each with the number of its portion: among the cells that are mostly in the
    /// region, and among the others. Those may hold the value from beyond a contact. A part that is astray ranks behind all others.
    extremes: [Option<(bool, f64, usize)>; EXTREMES],
}

impl Unknown {
    /// Of each named region.
    pub fn region_figures(&mut self, time: f64) -> Result<Vec<Figures>> {
        let case = self.case.clone();
        let (named, ranks) = (&case.equation.named, self.engine.layout().ranks.clone());
        let known =
            self.regions.take().filter(|known| known.time == time || !named.iter().any(NamedRegion::varies_in_time));
        let find =
            || named.iter().map(|region| portions(&self.engine.layout(), region, time)).collect::<case::Result<_>>();
        let regions = known.map_or_else(|| find().map(|portions| Regions { time, portions }), Ok)?;

        let cut: Vec<_> =
            regions.portions.iter().flatten().filter(|own| own.part.is_some()).map(|own| own.index).collect();
        let gradients = if ranks.any(!cut.is_empty()) { self.engine.gradients(&mut self.u, &cut)? } else { Vec::new() };
        let mut gradients = gradients.into_iter();
        let sums = self.with_storage(|storage| {
            let own = regions.portions.iter().map(|portions| self.add_up(portions, storage, &mut gradients));
            Ok(ranks.agree(own.collect::<case::Result<Vec<_>>>())?)
        })?;
        let totals = ranks.joined(sums.iter().map(|sums| sums.totals).collect());
        let places = sums
            .iter()
            .zip(&regions.portions)
            .flat_map(|(sums, portions)| sums.extremes.map(|own| self.place_of(own, portions)));
        let places = ranks.joined(places.collect());
        self.regions = Some(regions);

        let around = |k: usize| {
            let best = places[k..]
                .iter()
                .step_by(EXTREMES * named.len())
                .min_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
            let found = best.filter(|best| best[0].is_finite());
            found.map_or(Vec::new(), |best| self.around(&named[k / EXTREMES], padded(&best[2..]), time))
        };
        let points: Vec<Vec<_>> =
            (0..named.len()).map(|k| (EXTREMES * k..EXTREMES * (k + 1)).flat_map(around).collect()).collect();
        let mut values = self.values_at(&points.iter().flatten().map(Vec::as_slice).collect::<Vec<_>>()).into_iter();
        let of_region = |(k, points): (usize, &Vec<_>)| {
            let [volume, sum, integral, capacity] =
                from_fn(|term| totals[k..].iter().step_by(named.len()).map(|own| own[term]).sum::<f64>());
            let range = Extent::of(values.by_ref().take(points.len()))
                .merge(Extent::of(Some(sum / volume).filter(|mean| mean.is_finite())));
            Figures { volume, mean: sum / volume, range, integral, capacity }
        };
        Ok(points.iter().enumerate().map(of_region).collect())
    }

    fn add_up(
        &self,
        portions: &[Portion],
        storage: Option<&Storage>,
        gradients: &mut impl Iterator<Item = Point>,
    ) -> case::Result<Sums> {
        let (layout, mut sums) = (self.engine.layout(), Sums::default());
        let (mut run, mut masses) = (usize::MAX, vec![0.0; layout.width]);
        for (k, &Portion { index, volume, shares, part }) in portions.iter().enumerate() {
            if std::mem::replace(&mut run, index / layout.stride) != index / layout.stride {
                layout.geometry.masses(run as u32, &mut masses[..layout.entries(run as u32).len()]);
            }
            let (u, mass) = (self.u[index], shares[1] * masses[index % layout.stride]);
            let gradient = part.and_then(|_| gradients.next()).unwrap_or_default();
            let [value, on_surface] = part.map_or([u; 2], |part| part.offsets.map(|offset| u + dot(offset, gradient)));
            let integral = match storage {
                Some(storage) => storage.integral_in(
                    (index, u),
                    volume,
                    (part.map(|part| part.centroid), layout.geometry.root(index)),
                )?,
                None => mass * if (shares[0] - shares[1]).abs() <= UNIFORM { value } else { u },
            };
            sums.totals.iter_mut().zip([volume, volume * value, integral, mass]).for_each(|(sum, term)| *sum += term);
            for (best, sign) in sums.extremes[2 * usize::from(shares[0] < 0.5)..].iter_mut().zip([1.0, -1.0]) {
                let own = (part.is_some_and(|part| part.is_astray), (sign * value).min(sign * on_surface), k);
                *best = Some(best.filter(|&best| best <= own).unwrap_or(own));
            }
        }
        Ok(sums)
    }

    /// An extreme as numbers that the ranks can compare: its rank, its value, and its point.
    fn place_of(&self, extreme: Option<(bool, f64, usize)>, portions: &[Portion]) -> [f64; 5] {
        let Some((is_astray, value, k)) = extreme else { return [f64::INFINITY; 5] };
        let (layout, Portion { index, part, .. }) = (self.engine.layout(), &portions[k]);
        let centre = || layout.geometry.centres(&[(index / layout.stride) as u32]).point(index % layout.stride);
        let [x, y, z] = part.map_or_else(centre, |part| part.centroid);
        [is_astray.into(), value, x, y, z]
    }

    /// A point of a region, and those that lie farthest from it in each direction, within `REACH` and within the region.
    fn around(&self, region: &NamedRegion, start: Point, time: f64) -> Vec<Vec<f64>> {
        let Case { domain, .. } = &*self.case;
        let admit = |point: Point| domain.admit(&point[..domain.dimension()]).filter(|_| region.holds(point, time));
        let (Some(first), Some([lower, upper])) =
            (domain.admit(&start[..domain.dimension()]), region.bounds().map(|own| corners(own)))
        else {
            return Vec::new();
        };
        let cell: Vec<_> = self.engine.corners_at(&first).iter().map(|corner| padded(corner)).collect();
        let [low, high] = bounds(cell.iter().copied());
        let lattice = (1..3usize.pow(domain.dimension() as u32)).map(|k| {
            let step = |axis: usize| [0.0, -REACH, REACH][k / 3usize.pow(axis as u32) % 3] * (high[axis] - low[axis]);
            from_fn(|axis| (start[axis] + step(axis)).clamp(lower[axis], upper[axis]))
        });
        // A group ends on the faces of its elements.
        let targets = if region.group().is_some() { cell } else { lattice.collect() };
        let farthest = |target: Point| {
            let outer = along(target, WITHIN, minus(start, target));
            admit(outer).or_else(|| admit(last_within(start, outer, |point| admit(point).is_some())))
        };
        let others = targets.into_iter().filter_map(farthest);
        if region.holds(start, time) { [first].into_iter().chain(others).collect() } else { others.collect() }
    }
}
