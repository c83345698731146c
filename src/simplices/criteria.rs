//! Decides how often each element should be bisected, or merged.

use rayon::prelude::*;

use super::memory::footprint;
use super::mesh::{Mesh, Node};
use super::operator::{Ramp, corner_values, extent, has_contact, rule};
use crate::case::{Case, Criterion, Formula};
use crate::discretisation::features::{self, Datum, HIDDEN, KEPT_SHARE};
use crate::discretisation::{Cores, Limit, OUTRUN, Rationing, Result, Runs};
use crate::expr::Points;
use crate::geometry::simplex::{Simplex, length};
use crate::geometry::{NONE, Polytope, split_slot};
use crate::parallel::{Extent, LANES, Merge, Ranks};

/// Once one element is over the limit, all above this share of it are refined, so that the mesh settles in few steps.
const ALONGSIDE: f64 = 0.7;

/// Units in the last place of u that rounding can leave in an indicator.
const ROUNDING: f64 = 1024.0;

/// Sites whose formulas are evaluated together.
const BATCH: usize = 512;

/// Elements that are worth a task of their own.
const GRAIN: usize = 8192;

/// What the criteria look at.
pub struct Evidence<'a> {
    pub case: &'a Case,
    pub mesh: &'a Mesh,
    pub state: &'a [f64],
    pub time: f64,
    /// Differences in u below this are the solver's doing, and no reason to refine.
    pub noise: f64,
    pub is_initial: bool,
}

pub struct Verdict {
    /// A generation for each element.
    pub wishes: Vec<u8>,
    /// Whether the mesh was so coarse for the last step that it should be taken again.
    pub outran: bool,
}

/// A node or one of its faces, where a formula is sampled on behalf of an element.
#[derive(Clone, Copy)]
struct Site<'a> {
    element: usize,
    node: &'a Node,
    face: Option<usize>,
}

impl Evidence<'_> {
    /// `None` if the mesh is fixed. `vertices` gives the continuous u.
    pub fn judge(&self, vertices: impl FnOnce() -> Vec<f64>) -> Result<Option<Verdict>> {
        let (mesh, Case { adapt, mesh: levels, .. }) = (self.mesh, self.case);
        if levels.is_fixed() {
            return Ok(None);
        }
        let mut verdict = match adapt.criterion {
            Criterion::Gradient => Verdict { outran: false, ..self.by_indicator(|k| self.steepness(k), 1.0, &[]) },
            Criterion::Error => {
                let mut vertices = vertices();
                // u has no one value on a contact, and no mesh would close the jump there.
                self.on_contacts().into_iter().for_each(|vertex| vertices[vertex as usize] = f64::NAN);
                self.by_indicator(|element| self.error(element, &vertices), 2.0, &self.data())
            }
            // What `keep` refined goes again when `keep` moves on.
            Criterion::None => {
                let initial = self.generation_of(levels.initial_level);
                Verdict { wishes: (0..mesh.elements()).map(|k| self.coarser(k).max(initial)).collect(), outran: false }
            }
        };
        if let Some(keep) = &adapt.keep {
            for element in self.kept(keep)? {
                let kept = self.finer(element).min(self.generation_of(levels.max_level));
                verdict.wishes[element] = verdict.wishes[element].max(kept);
            }
        }
        let [least, most] = [levels.min_level, levels.deepest_level()].map(|level| self.generation_of(level));
        verdict.wishes.iter_mut().for_each(|wish| *wish = (*wish).clamp(least, most));
        Ok(Some(verdict))
    }

    fn generation_of(&self, level: u32) -> u8 {
        self.mesh.macro_mesh.generation(level) as u8
    }

    fn generation(&self, element: usize) -> u8 {
        self.mesh.node(element).generation
    }

    /// By one level.
    fn finer(&self, element: usize) -> u8 {
        self.generation(element) + self.mesh.dimension() as u8
    }

    fn coarser(&self, element: usize) -> u8 {
        self.generation(element).saturating_sub(self.mesh.dimension() as u8)
    }

    fn can_refine(&self, element: usize) -> bool {
        self.generation(element) < self.generation_of(self.case.mesh.deepest_level())
    }

    fn on_contacts(&self) -> Vec<u32> {
        let elements = 0..if self.case.equation.diffusion[0].shapes.has_contacts { self.mesh.elements() } else { 0 };
        let crossed = elements.into_par_iter().filter(|&element| has_contact(self.case, self.mesh, element));
        crossed.flat_map_iter(|element| self.mesh.vertices(element).iter().copied()).collect()
    }

    /// The change of u over the side of a square or cube that would hold 4 such triangles, or 6 such tetrahedra.
    fn steepness(&self, element: usize) -> f64 {
        let ramp = Ramp::through(self.mesh, element, corner_values(self.mesh, element, self.state));
        let (dimension, volume) = (self.mesh.dimension() as f64, self.mesh.simplex(element).volume());
        length(ramp.gradient.map(|slope| slope * (2.0 * dimension * volume).powf(1.0 / dimension)))
    }

    /// How far the element's linear function is from the continuous u at its corners, and from its own u in the mean.
    /// A vertex that is not a number is passed over.
    fn error(&self, element: usize, vertices: &[f64]) -> f64 {
        let (own, corners) = (self.mesh.vertices(element), corner_values(self.mesh, element, self.state));
        let jump = own.iter().zip(corners).map(|(&vertex, value)| (value - vertices[vertex as usize]).abs());
        let bulge =
            corners[..own.len()].iter().map(|value| value - self.state[element]).sum::<f64>() / own.len() as f64;
        jump.fold(0.0, f64::max) + bulge.abs()
    }

    fn range(&self, cores: Option<&Cores>) -> Extent {
        let Some(cores) = cores else { return Extent::of(self.state[..self.mesh.unknowns()].iter().copied()) };
        let (end, ranks) = (self.mesh.elements(), &Ranks::default());
        let numbers = &(0..end.div_ceil(LANES) as u32).collect::<Vec<_>>();
        let cells = Runs { numbers, stride: LANES, width: LANES, end, ranks, epoch: 0, counted: &[] };
        cores.range(&cells, &|runs| self.mesh.centroids(runs.iter().flat_map(|&run| cells.entries(run))), self.state)
    }

    /// The indicator falls with this `order` of the edges' length.
    fn by_indicator(&self, indicator: impl Fn(usize) -> f64 + Sync + Send, order: f64, data: &[Datum<'_>]) -> Verdict {
        let (case, elements, dimension) = (self.case, 0..self.mesh.elements(), self.mesh.dimension() as f64);
        let cores = Cores::new(case, self.time);
        let limit = Limit::new(&case.adapt, self.range(cores.as_ref()), self.noise, ROUNDING);
        let excess = |element: usize| {
            let (excess, shape) = (limit.excess(indicator(element)), || Polytope::Simplex(self.mesh.simplex(element)));
            cores.as_ref().map_or(excess, |cores| cores.allowed(excess, || (shape().bounds(), shape().width())))
        };
        let mut excesses: Vec<f64> = elements.clone().into_par_iter().with_min_len(GRAIN).map(excess).collect();

        // An element is ranked by the greater of what u and the formulas ask of it.
        let mut outruns: Vec<_> = elements.clone().filter(|&k| self.can_refine(k) && excesses[k] > OUTRUN).collect();
        for datum in data {
            for (element, bend) in self.unresolved(datum, &self.sites(datum, |k| self.can_refine(k)), 1.0) {
                excesses[element] = excesses[element].max(bend.min(HIDDEN));
                outruns.extend((bend > OUTRUN).then_some(element));
            }
        }
        let level = |element: usize| 1.0 + f64::from(self.generation(element) - self.generation_of(1)) / dimension;
        let ranked = elements.clone().map(|element| (level(element), excesses[element]));
        let rationing = Rationing::new(case, self.time, &Ranks::default(), &footprint(case), 1.0, ranked);
        let afforded = |element: usize| rationing.afforded(level(element), excesses[element]);

        // An element that may not refine for a point source must not coarsen either.
        let unheld = |element: usize, excess: f64| {
            if cores.is_some() { excess.max(limit.excess(indicator(element))) } else { excess }
        };
        let aim = if elements.clone().any(|k| self.can_refine(k) && afforded(k) > 1.0) { ALONGSIDE } else { 1.0 };
        let wish = |element: usize| match (afforded(element), excesses[element]) {
            (excess, _) if excess > aim => {
                self.generation(element)
                    + ((excess / aim).log2() * dimension / order).ceil().clamp(1.0, dimension) as u8
            }
            (_, excess) if rationing.takes_back(level(element), unheld(element, excess), limit.coarsen_up_to) => {
                self.coarser(element)
            }
            _ => self.generation(element),
        };
        let mut wishes: Vec<u8> = elements.map(wish).collect();

        // An element stays if its ancestor would be refined again at once.
        let least = self.generation_of(case.mesh.min_level);
        for datum in data {
            let leaving = self.sites(datum, |element| wishes[element].max(least) < self.generation(element));
            let ancestors: Vec<_> = leaving.into_iter().filter_map(|site| self.ancestor(site, least)).collect();
            for (element, bend) in self.unresolved(datum, &ancestors, KEPT_SHARE) {
                if !rationing.takes_back(level(element), bend.min(HIDDEN), 0.0) {
                    wishes[element] = self.generation(element);
                }
            }
        }
        Verdict { wishes, outran: outruns.into_iter().any(|element| afforded(element) > OUTRUN) }
    }

    fn data(&self) -> Vec<Datum<'_>> {
        let mut data = features::data(self.case, self.time, self.is_initial);
        for datum in data.iter_mut().filter(|datum| datum.has_size()) {
            let sites = self.sites(datum, |_| true);
            let extents = sites.par_chunks(BATCH).map(|sites| Extent::of(self.sample(datum, sites)));
            datum.measure(extents.reduce(|| Extent::EMPTY, Extent::merge));
        }
        data
    }

    /// Where a datum may apply, among the `chosen` elements.
    fn sites(&self, datum: &Datum<'_>, chosen: impl Fn(usize) -> bool) -> Vec<Site<'_>> {
        let mesh = self.mesh;
        let site = |element: usize, face| Site { element, node: mesh.node(element), face };
        if datum.wall.is_some() {
            let side = |&(element, face): &(usize, usize)| self.case.boundary.side_of(mesh.node(element).origin(face)?);
            let own = mesh.faces.walls().map(|(_, slot)| split_slot(slot)).filter(|slot| side(slot) == datum.wall);
            return own.filter(|slot| chosen(slot.0)).map(|(element, face)| site(element, Some(face))).collect();
        }
        let applies = |&element: &usize| {
            let extent = || extent(&mesh.simplex(element));
            datum
                .region
                .is_none_or(|region| region.may_hold(mesh.node(element).root, &extent()[..mesh.dimension()], self.time))
        };
        (0..mesh.elements())
            .filter(|&element| chosen(element))
            .filter(applies)
            .map(|element| site(element, None))
            .collect()
    }

    /// What would take its place if it were coarsened by a level, but not below the generation `least`.
    fn ancestor<'a>(&'a self, site: Site<'a>, least: u8) -> Option<Site<'a>> {
        let mut node = site.node;
        while node.generation > self.coarser(site.element).max(least) && node.parent != NONE {
            node = &self.mesh.tree.nodes[node.parent as usize];
        }
        let face = match site.face {
            Some(face) => Some((0..=self.mesh.dimension()).find(|&own| node.origin(own) == site.node.origin(face))?),
            None => None,
        };
        Some(Site { node, face, ..site })
    }

    fn shape(&self, site: &Site<'_>) -> Simplex {
        let simplex = self.mesh.tree.simplex(site.node);
        site.face.map_or(simplex, |face| simplex.facet(face))
    }

    /// For each site, at its centroid and then at the points of the rule; zero where the formula has no value.
    fn sample(&self, datum: &Datum<'_>, sites: &[Site<'_>]) -> Vec<f64> {
        let mut points = Points::default();
        for site in sites {
            let shape = self.shape(site);
            [shape.centroid()]
                .into_iter()
                .chain(rule(&shape))
                .for_each(|at| self.mesh.sample(&mut points, site.node, at));
        }
        let values = datum.formula.expr.evaluate(&points, self.time).into_iter();
        values.map(|value| if value.is_finite() { value } else { 0.0 }).collect()
    }

    /// The elements of the sites where a formula bends by more than `share` of a feature, and by how many features.
    fn unresolved(&self, datum: &Datum<'_>, sites: &[Site<'_>], share: f64) -> Vec<(usize, f64)> {
        let (dimension, most) = (self.mesh.dimension(), self.generation_of(self.case.mesh.deepest_level()));
        let count = dimension + 2 - usize::from(datum.wall.is_some());
        let judge = |(site, values): (&Site<'_>, &[f64])| {
            let range = Extent::of(values.iter().copied());
            let feature = datum.feature(range) + 1e-11 * range.magnitude();
            // This factor makes it about the second difference over an edge.
            let bend =
                24.0 * (values[1..].iter().map(|value| value - values[0]).sum::<f64>() / (count - 1) as f64).abs();
            // The box around a site reaches well beyond its samples.
            let margin = feature + 5.0 * range.span();
            let seen = Extent { min: range.min - margin, max: range.max + margin };
            let halvings = u32::from(most.saturating_sub(site.node.generation)) / dimension as u32 + 1;
            let whole = extent(&self.shape(site));
            let hides = || match whole {
                [x, y, _] if dimension == 2 => datum.hides([x, y], halvings, seen),
                _ => datum.hides(whole, halvings, seen),
            };
            match () {
                () if !datum.is_plain(&whole, 1) && !datum.is_cut(&whole) && hides() => Some((site.element, HIDDEN)),
                () => (bend > share * feature && !datum.is_cut(&whole)).then(|| (site.element, bend / feature)),
            }
        };
        let found = sites.par_chunks(BATCH).map(|sites| {
            sites.iter().zip(self.sample(datum, sites).chunks(count)).filter_map(judge).collect::<Vec<_>>()
        });
        found.flatten_iter().collect()
    }

    /// The elements with a corner or a centroid where `keep` holds.
    fn kept(&self, keep: &Formula) -> Result<Vec<usize>> {
        let (mesh, holds) = (self.mesh, |value: f64| value != 0.0 && !value.is_nan());
        let inside = keep.evaluate(&mesh.centroids(0..mesh.elements()), self.time)?;
        let corners =
            keep.expr.evaluate(&mesh.tree.points.iter().map(|at| &at[..mesh.dimension()]).collect(), self.time);
        let is_kept =
            |&k: &usize| holds(inside[k]) || mesh.vertices(k).iter().any(|&vertex| holds(corners[vertex as usize]));
        Ok((0..mesh.elements()).filter(is_kept).collect())
    }
}
