//! What a run and its companions give for each result.

use super::companions::{Companions, Sequence};
use super::richardson::Change;
use crate::case::{Figure, Gauge};
use crate::discretisation::{Layout, Result};
use crate::simulation::{Measures, Simulation, Unknown};

/// The neighbours of a point lie so many times as far from it as the corners of its cell do from their centre.
const REACH: f64 = 2.0;

/// What a result is measured against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Probe,
    Flow,
    /// The root mean square error of u.
    Field,
    Extreme,
    /// Of u, or of its change.
    Integral,
    /// Any other sum over the domain or the run.
    Total,
    /// The time of an event.
    Event,
}

/// One result.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// Its keys in the summary.
    pub path: Vec<String>,
    pub kind: Kind,
    pub value: f64,
    /// Of the whole capacity, if it is an integral.
    pub share: f64,
    /// Whether a point source makes the true result infinite.
    pub is_infinite: bool,
    /// From each mesh to the next finer.
    pub meshes: Vec<Change>,
    /// When the steps are halved.
    pub steps: Change,
}

/// One unknown of a run, among those of its companions.
pub struct Comparison<'a> {
    pub sequence: Sequence,
    /// As [`Companions::with`] orders them.
    all: Vec<&'a mut Unknown>,
    /// That of the data which the state has seen.
    pub time: f64,
}

impl<'a> Comparison<'a> {
    pub fn new(companions: &'a mut Companions, run: &'a mut Simulation, number: usize) -> Self {
        Self { sequence: companions.sequence, time: run.sampled(), all: companions.with(run, number) }
    }

    pub fn run(&self) -> &Unknown {
        self.all[self.sequence.own()]
    }

    /// Of each mesh.
    pub fn cells(&self) -> Vec<f64> {
        self.all[..self.sequence.levels().len()].iter().map(|one| one.engine.cells() as f64).collect()
    }

    /// `samples` has, for each simulation, the result and then its neighbours.
    fn evidence(&self, path: &[&str], kind: Kind, samples: &[&[f64]]) -> Evidence {
        let change = |from: &[f64], to: &[f64]| {
            let own = to[0] - from[0];
            let norm = from.iter().zip(to).fold(0.0, |norm: f64, (from, to)| norm.hypot(to - from));
            Change { own, size: own.abs().max(norm / (from.len() as f64).sqrt()) }
        };
        let (meshes, halved) = samples.split_at(self.sequence.levels().len());
        Evidence {
            path: path.iter().map(|&key| key.to_owned()).collect(),
            kind,
            value: meshes[self.sequence.own()][0],
            share: 1.0,
            is_infinite: false,
            meshes: meshes.windows(2).map(|pair| change(pair[0], pair[1])).collect(),
            steps: halved.first().map_or(Change::default(), |halved| change(meshes[0], halved)),
        }
    }

    /// The point, and those around it that lie in the domain.
    fn neighbourhood(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let corners = &self.run().engine.corners_at(point);
        let centre = |axis: usize| corners.iter().map(|corner| corner[axis]).sum::<f64>() / corners.len() as f64;
        let neighbour = |corner: &Vec<f64>| {
            let moved = (0..point.len()).map(|axis| point[axis] + REACH * (corner[axis] - centre(axis)));
            self.run().case.domain.admit(&moved.collect::<Vec<_>>()).unwrap_or(point.to_vec())
        };
        [point.to_vec()].into_iter().chain(corners.iter().map(neighbour)).collect()
    }

    /// For each simulation, u at the points.
    fn sample<'p>(&mut self, points: impl Iterator<Item = &'p Vec<f64>>) -> Vec<Vec<f64>> {
        let points: Vec<&[f64]> = points.map(Vec::as_slice).collect();
        self.all.iter_mut().map(|one| one.values_at(&points)).collect()
    }

    /// u at some `points` of the domain, without a path.
    fn values<'p>(&mut self, points: impl Iterator<Item = &'p Vec<f64>>) -> Vec<Evidence> {
        let around: Vec<_> = points.map(|point| self.neighbourhood(point)).collect();
        let (values, mut first) = (self.sample(around.iter().flatten()), 0);
        let of_point = |points: &Vec<_>| {
            first += points.len();
            self.evidence(
                &[],
                Kind::Probe,
                &values.iter().map(|values| &values[first - points.len()..first]).collect::<Vec<_>>(),
            )
        };
        around.iter().map(of_point).collect()
    }

    /// At the points of a line that lie in the domain.
    pub fn along_line(&mut self, number: usize) -> Vec<Evidence> {
        self.values(self.run().case.clone().output.lines[number].admitted.iter().flatten())
    }

    pub fn readings(&mut self, gauges: &[Gauge]) -> Result<Vec<Evidence>> {
        let (case, time) = (self.run().case.clone(), self.time);
        let probe = |gauge: &Gauge| if let Gauge::Probe(k) = *gauge { Some(&case.output.probes[k].1) } else { None };
        let mut probes = self.values(gauges.iter().filter_map(probe)).into_iter();
        let others: Vec<_> = gauges.iter().copied().filter(|gauge| probe(gauge).is_none()).collect();
        let readings = self.all.iter_mut().map(|one| one.read(&others, time)).collect::<Result<Vec<_>>>()?;
        let (own, mut next) = (&mut *self.all[self.sequence.own()], 0..);
        let has_integrals = others.iter().any(|gauge| matches!(gauge, Gauge::Region(_, Figure::Integral)));
        let (regions, capacity) =
            if has_integrals { (own.region_figures(time)?, own.capacity()) } else { (Vec::new(), 1.0) };
        let of_gauge = |&gauge: &Gauge| {
            let (kind, share) = match gauge {
                Gauge::Probe(_) => return probes.next(),
                Gauge::Inflow(_) => (Kind::Flow, 1.0),
                Gauge::TotalInflow(_) | Gauge::Region(_, Figure::Volume) => (Kind::Total, 1.0),
                Gauge::Region(_, Figure::Mean) => (Kind::Probe, 1.0),
                Gauge::Region(k, Figure::Integral) => (Kind::Integral, regions[k].capacity / capacity),
                Gauge::Whole(Figure::Integral) => (Kind::Integral, 1.0),
                Gauge::Region(..) | Gauge::Line(..) | Gauge::Whole(_) => (Kind::Extreme, 1.0),
            };
            let k = next.next()?;
            Some(Evidence {
                share,
                ..self.evidence(&[], kind, &readings.iter().map(|own| &own[k..=k]).collect::<Vec<_>>())
            })
        };
        let named = |((gauge, is_infinite), found): ((&Gauge, bool), Evidence)| Evidence {
            is_infinite,
            path: case.path(*gauge).into_iter().map(String::from).collect(),
            ..found
        };
        Ok(gauges
            .iter()
            .zip(case.are_infinite(gauges, time))
            .zip(gauges.iter().filter_map(of_gauge))
            .map(named)
            .collect())
    }

    /// The results that only the summary has, but for the field.
    pub fn totals(&mut self) -> Result<Vec<Evidence>> {
        type Read = fn(&Measures) -> &f64;
        const TOTALS: [(&[&str], Kind, Read); 6] = [
            (&["integral"], Kind::Integral, |measures| &measures.integral),
            (&["initial_integral"], Kind::Total, |measures| &measures.initial_integral),
            (&["volume"], Kind::Total, |measures| &measures.volume),
            (&["balance", "stored"], Kind::Integral, |measures| &measures.balance.stored),
            (&["balance", "inflow"], Kind::Total, |measures| &measures.balance.inflow),
            (&["balance", "sources"], Kind::Total, |measures| &measures.balance.sources),
        ];
        let mut measures = self.all.iter_mut().map(|one| one.totals()).collect::<Result<Vec<_>>>()?;
        if self.run().case.time.is_none() {
            // Steady companions start from the run's solution, and not from its first guess.
            let initial = measures[self.sequence.own()].initial_integral;
            measures.iter_mut().for_each(|measures| measures.initial_integral = initial);
        }
        let of = |read: Read| measures.iter().map(|measures| std::slice::from_ref(read(measures))).collect::<Vec<_>>();
        let mut found = vec![
            self.extreme("u_min", &of(|measures| &measures.u_min)),
            self.extreme("u_max", &of(|measures| &measures.u_max)),
        ];
        found.extend(TOTALS.map(|(path, kind, read)| self.evidence(path, kind, &of(read))));
        Ok(found)
    }

    fn extreme(&mut self, name: &str, extremes: &[&[f64]]) -> Evidence {
        let place = self.run().locate(extremes[self.sequence.own()][0]);
        let around = place.map_or(Vec::new(), |place| self.neighbourhood(&place));
        let mut samples = self.sample(around.iter());
        samples.iter_mut().zip(extremes).for_each(|(samples, extreme)| samples.insert(0, extreme[0]));
        self.evidence(&[name], Kind::Extreme, &samples.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    /// Measures the gap between two of the solutions, on the mesh of the coarser. `None` if there is no second.
    fn gap<T>(&mut self, pair: [usize; 2], measure: impl Fn(&Layout<'_>, &[f64]) -> T) -> Option<T> {
        let [coarser, finer] = self.all.get_disjoint_mut(pair).ok()?;
        Some(measure(&coarser.engine.layout(), &finer.gap(coarser, self.time)))
    }

    pub fn field(&mut self) -> Evidence {
        let count = self.sequence.levels().len();
        let mut change = |pair| Change::of(self.gap(pair, |layout, gap| layout.root_mean_square(gap)).unwrap_or(0.0));
        let meshes = (1..count).map(|finer| change([finer - 1, finer])).collect();
        Evidence {
            path: vec!["l2".to_owned()],
            kind: Kind::Field,
            value: 0.0,
            share: 1.0,
            is_infinite: false,
            meshes,
            steps: change([0, count]),
        }
    }

    /// Where the error of the mesh is largest, and where that of the steps is.
    pub fn places(&mut self) -> [Option<Vec<f64>>; 2] {
        let (count, finer) = (self.sequence.levels().len(), self.sequence.own().max(1));
        let peak = |layout: &Layout<'_>, gap: &[f64]| {
            let largest = layout.cells().extent(gap).max;
            layout.locate(gap, |value| value == largest)
        };
        [[finer - 1, finer], [0, count]].map(|pair| self.gap(pair, peak).flatten())
    }

    /// A measure of what flows within the domain. The coarsest mesh shows it well enough.
    pub fn flow_within(&self) -> f64 {
        self.all[0].flow_within()
    }
}
