//! The uncertainty against the true error: on defaults, and on meshes and steps that are held too coarse.
//!
//! `cargo test coverage -- --nocapture` prints the figures that the manual gives, and each number that is not covered.

mod known;

use rayon::prelude::*;
use saimc::{Case, Simulation};

use known::Known;

/// Some references are known only to this share of their size, so a smaller error is not counted.
const KNOWN_TO: f64 = 1e-6;

/// Where probes are added, as shares of a case's `span`.
const PROBES: [[f64; 3]; 4] = [[0.13, 0.71, 0.42], [0.37, 0.23, 0.81], [0.58, 0.55, 0.17], [0.89, 0.91, 0.64]];

/// The ways in which a case is run.
fn variants(known: &Known) -> Vec<Vec<String>> {
    let uniform = |level: u32| format!("mesh = {{ min_level = {level}, max_level = {level} }}");
    let (dimension, level) = (known.span.len(), known.coarse_level);
    let mut all = vec![vec![], vec!["adapt = { threshold = 5e-3 }".to_owned()]];
    if known.text.contains(".msh") {
        all.extend([1, 2, 3].map(|level| vec![format!("mesh.max_level = {level}")]));
        return all;
    }
    all.extend([level, level + 1].map(|level| vec![uniform(level)]));
    all.push(vec![format!("mesh = {{ max_level = {} }}", level + 2)]);
    if dimension > 1 && !["velocity", "periodic"].iter().any(|word| known.text.contains(word)) {
        let simplices = "mesh.elements = 'simplex'".to_owned();
        all.push(vec![uniform(level), simplices.clone()]);
        all.push(vec![format!("mesh = {{ max_level = {} }}", level + 1), simplices]);
    }
    if known.end > 0.0 {
        let steps = |count: f64, scheme: &str| {
            format!("time = {{ end = {:e}, step = {:e}, scheme = '{scheme}' }}", known.end, known.end / count)
        };
        let mesh = format!("mesh = {{ max_level = {} }}", level + if dimension == 3 { 1 } else { 3 });
        let timings = [steps(5.0, "sdirk2"), steps(10.0, "backward-euler"), steps(40.0, "backward-euler")];
        all.extend(timings.map(|steps| vec![steps, mesh.clone()]));
        all.push(vec![steps(20.0, "sdirk2"), uniform(level + 1)]);
    }
    all
}

/// For each number of one run, its name and its uncertainty over its error.
fn ratios(known: &Known, sets: &[String]) -> Vec<(String, f64)> {
    let place = |shares: &[f64; 3]| -> Vec<f64> {
        known.span.iter().zip(shares).map(|([low, high], share)| low + share * (high - low)).collect()
    };
    let points: Vec<_> = PROBES.iter().filter(|_| known.exact.is_some()).map(place).collect();
    let probes = points.iter().enumerate().map(|(k, point)| format!("output.probes.added{k} = {point:?}"));
    let all: Vec<String> = sets.iter().cloned().chain(probes).collect();
    let case =
        Case::parse(&known.text.replace("file = \"", concat!("file = \"", env!("CARGO_MANIFEST_DIR"), "/cases/")));
    let case = case.and_then(|case| case.with(&all.iter().map(String::as_str).collect::<Vec<_>>()));
    let finished = case.and_then(|case| Simulation::new(&case)).and_then(|mut run| run.run().map(|()| run));
    let mut run = finished.unwrap_or_else(|error| panic!("{} {sets:?}: {error}", known.name));
    let (state, bounds) = (run.state().unwrap(), run.uncertainty().expect(known.name));

    let (mut numbers, range) = (Vec::new(), state.u_max - state.u_min);
    for &(name, exact) in &known.figures {
        let (value, bound) = match name.split_once('.') {
            Some(("probes", probe)) => (state.probes[probe], bounds.probes[probe]),
            Some((_, side)) => (state.inflow[side], bounds.inflow[side]),
            None if name == "u_min" => (state.u_min, bounds.u_min),
            None if name == "u_max" => (state.u_max, bounds.u_max),
            None => (state.integral, bounds.integral),
        };
        numbers.push((name.to_owned(), value - exact, bound, exact.abs()));
    }
    if let Some(exact) = known.exact {
        for (name, point) in points.iter().enumerate().map(|(k, point)| (format!("added{k}"), point)) {
            numbers.push((
                format!("u at {point:.3?}"),
                state.probes[&name] - exact(point),
                bounds.probes[&name],
                range,
            ));
        }
        let cells = run.cells().unwrap();
        let squares: f64 = cells.iter().map(|cell| cell.volume * (cell.u - exact(&cell.centre)).powi(2)).sum();
        let volume: f64 = cells.iter().map(|cell| cell.volume).sum();
        numbers.push(("l2".to_owned(), (squares / volume).sqrt(), bounds.l2, range));
    }
    let counted = numbers.into_iter().filter(|(_, error, _, size)| error.abs() > KNOWN_TO * size.max(1e-3 * range));
    counted.map(|(name, error, bound, _)| (format!("{} {sets:?}: {name}", known.name), bound / error.abs())).collect()
}

#[test]
fn the_uncertainty_covers_the_true_error_and_is_not_far_above_it() {
    let cases = known::cases();
    let runs: Vec<_> =
        cases.iter().flat_map(|known| variants(known).into_iter().map(move |sets| (known, sets))).collect();
    let mut all: Vec<_> = runs.par_iter().flat_map(|(known, sets)| ratios(known, sets)).collect();
    all.sort_by(|a, b| a.1.total_cmp(&b.1));
    let missed = all.partition_point(|(_, ratio)| *ratio < 1.0);
    all[..missed].iter().for_each(|(name, ratio)| println!("{ratio:.2} {name}"));
    let (covered, least, median) = (1.0 - missed as f64 / all.len() as f64, all[0].1, all[all.len() / 2].1);
    println!("{} cases, {} runs, {} numbers", cases.len(), runs.len(), all.len());
    println!("covered {:.1}%, least {least:.2}, median {median:.2}", 100.0 * covered);
    assert!(covered >= 0.95 && least >= 1.0 / 3.0 && median <= 10.0);
}
