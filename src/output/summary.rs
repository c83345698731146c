//! `summary.json`.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::case::Case;
use crate::parallel::Simd;
use crate::parallel::memory::peak_bytes;
use crate::simulation::{Balance, Failure, Measures, Step, Warning};
use crate::uncertainty::{Uncertainty, plus_minus};

/// The version of the layout of all JSON that the commands write.
pub const FORMAT: u32 = 1;

#[derive(Debug, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub overview: Overview,
    pub steps: Vec<Step>,
}

#[derive(Debug, Serialize)]
pub struct Overview {
    format: u32,
    pub status: &'static str,
    /// Why a run failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    title: String,
    version: &'static str,
    ranks: usize,
    /// The threads of each rank.
    threads: usize,
    lanes: &'static str,
    pub(super) end_time: f64,
    pub wall_s: f64,
    /// The peak of the rank that took most.
    peak_bytes: Option<u64>,
    /// Of the first unknown. Absent only if a failure left nothing that can be measured.
    #[serde(flatten)]
    state: Option<State>,
    #[serde(serialize_with = "as_map")]
    pub unknowns: Vec<(String, State)>,
    #[serde(serialize_with = "as_map")]
    pub events: Vec<(String, Option<f64>)>,
    #[serde(flatten)]
    pub trust: Trust,
}

/// How far the results can be trusted.
#[derive(Debug, Serialize)]
pub struct Trust {
    /// `None` if it is unknown, or not wanted.
    #[serde(serialize_with = "nested")]
    pub uncertainty: Option<Uncertainty>,
    pub warnings: Vec<Warning>,
    pub estimate_s: f64,
}

/// Each number under its keys.
fn nest<'a, K: AsRef<str> + 'a>(numbers: impl Iterator<Item = (&'a Vec<K>, f64)>) -> Value {
    let mut all = json!({ "probes": {}, "inflow": {}, "regions": {}, "lines": {} });
    numbers
        .for_each(|(path, number)| *path.iter().fold(&mut all, |table, key| &mut table[key.as_ref()]) = number.into());
    all
}

/// Each bound under the keys of its result.
fn nested<S: Serializer>(uncertainty: &Option<Uncertainty>, serializer: S) -> Result<S::Ok, S::Error> {
    let Some(uncertainty) = uncertainty else { return serializer.serialize_none() };
    let of_unknown = |number: usize| {
        let mut all = nest(uncertainty.of(number).map(|estimate| (&estimate.path, estimate.bound())));
        // The gauges of the lines come in the order of the case.
        let lines = all["lines"].as_object_mut().into_iter().flat_map(|lines| lines.values_mut());
        lines.zip(&uncertainty.lines[number]).for_each(|(line, bounds)| line["values"] = json!(bounds));
        all
    };
    let mut all = of_unknown(0);
    all["events"] = uncertainty.events().map(|estimate| (&estimate.path[1], estimate.bound())).collect();
    uncertainty.names.iter().enumerate().for_each(|(number, name)| all["unknowns"][name] = of_unknown(number));
    all.serialize(serializer)
}

#[derive(Clone, Debug, Serialize)]
pub struct State {
    pub u_min: f64,
    pub u_max: f64,
    pub integral: f64,
    initial_integral: f64,
    pub volume: f64,
    /// The gauges, and the values along the lines.
    #[serde(flatten)]
    nested: Value,
    /// One for each gauge.
    #[serde(skip)]
    pub readings: Vec<f64>,
    pub balance: Balance,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Norms>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Norms {
    pub l1: f64,
    pub l2: f64,
    pub max: f64,
}

fn as_map<S: Serializer>(pairs: &[(String, impl Serialize)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

impl State {
    fn new(case: &Case, measures: Measures) -> Self {
        let Measures { u_min, u_max, readings, lines, integral, initial_integral, volume, balance, error } = measures;
        let paths: Vec<_> = case.gauges().into_iter().map(|gauge| case.path(gauge)).collect();
        let mut nested = nest(paths.iter().zip(readings.iter().copied()));
        for (line, values) in case.output.lines.iter().zip(lines) {
            let own = &mut nested["lines"][&line.name];
            (own["distances"], own["values"]) = (line.distances().into(), values.into());
        }
        let error = error.map(|[l1, l2, max]| Norms { l1, l2, max });
        Self { u_min, u_max, integral, initial_integral, volume, nested, readings, balance, error }
    }
}

impl Overview {
    /// The result at `path` of an unknown, which has this `value`, with its uncertainty if that is known.
    pub fn figure(&self, unknown: usize, path: &[&str], value: f64) -> String {
        let estimate = self.trust.uncertainty.as_ref().and_then(|uncertainty| uncertainty.find(unknown, path));
        plus_minus(value, estimate.map_or(0.0, |estimate| estimate.bound()))
    }
}

impl Summary {
    pub fn new(
        case: &Case,
        steps: Vec<Step>,
        (measures, events): (Vec<Measures>, &[Option<f64>]),
        trust: Trust,
        failure: Option<&Failure>,
        wall_s: f64,
    ) -> Self {
        let states = case.of_unknowns().zip(measures).map(|(case, measures)| State::new(&case, measures));
        let unknowns: Vec<_> = case.unknowns.all.iter().map(|unknown| unknown.name.clone()).zip(states).collect();
        let overview = Overview {
            format: FORMAT,
            status: match failure {
                None => "ok",
                Some(Failure::Interrupted) => "interrupted",
                Some(_) => "failed",
            },
            message: failure.map(Failure::to_string),
            title: case.title.clone(),
            version: env!("CARGO_PKG_VERSION"),
            ranks: case.ranks.size(),
            threads: rayon::current_num_threads(),
            lanes: Simd::current().name(),
            end_time: steps.last().map_or(case.time_after(0.0), |step| step.time),
            wall_s,
            peak_bytes: Some(case.ranks.fold(peak_bytes().unwrap_or(0), u64::max)).filter(|&bytes| bytes > 0),
            state: unknowns.first().map(|(_, state)| state.clone()),
            unknowns,
            events: case.events.iter().map(|event| event.name.clone()).zip(events.iter().copied()).collect(),
            trust,
        };
        Self { overview, steps }
    }
}
