//! Which entries of a flattened case only repeat what would hold without them.
//!
//! This works on keys and text alone, so it serves as well for the entries that a checkpoint holds.

use std::collections::{BTreeMap, HashSet};

use super::budget::CellBudget;
use super::choices::Criterion;
use super::mesh::Adapt;
use super::settings::{Time, default_damping};
use crate::formats::text::Keyword;
use crate::settings::Settings;

/// Keys such as `equation.velocity[0]`, and their values in one spelling.
pub type Entries = BTreeMap<String, String>;

const INSULATED: &str = "insulated";

/// What some defaults need to know of the mesh.
#[derive(Clone, Copy, Default)]
pub struct Meshing<'a> {
    pub on_simplices: bool,
    pub transient: bool,
    pub min_level: &'a str,
}

pub fn without_defaults(entries: &Entries, meshing: Meshing<'_>) -> Entries {
    let mut kept = entries.clone();
    kept.retain(|key, text| !default(key, entries, meshing).is_some_and(|default| same(text, &default)));
    drop_inherited(&mut kept);
    let of_unknown =
        |key: &String| Some(format!("unknown.{}.boundary", key.strip_prefix("unknown.")?.split('.').next()?));
    let mut tables: Vec<_> = kept.keys().filter_map(of_unknown).chain(["boundary".to_owned()]).collect();
    tables.dedup();
    tables.iter().for_each(|table| drop_default_walls(&mut kept, table));
    kept
}

/// `unknown.NAME.key` as `equation.key`, and any other as it is.
pub fn as_of_equation(key: &str) -> String {
    let rest = key.strip_prefix("unknown.").and_then(|rest| rest.split_once('.'));
    rest.map_or(key.to_owned(), |(_, rest)| format!("equation.{rest}"))
}

/// Numbers count by their value, and words with or without their hyphens.
fn same(text: &str, default: &str) -> bool {
    match default.parse::<f64>() {
        Ok(number) => text.parse() == Ok(number),
        // The 2 of `sdirk-2` is spelt as any number is.
        Err(_) => text.replace('-', "").trim_end_matches(".0") == default.replace('-', ""),
    }
}

/// Splits `diffusion[0][1]` into its name and its indices.
fn split_indices(key: &str) -> (&str, &str) {
    key.split_at(key.find('[').unwrap_or(key.len()))
}

/// Of a key outside walls and the coefficients of regions. The fingerprint holds the keys of `[mesh]` with their defaults filled in.
fn default(key: &str, entries: &Entries, meshing: Meshing<'_>) -> Option<String> {
    let key = as_of_equation(key);
    let (linear, (name, indices)) = (Settings::default(), split_indices(&key));
    let word = |key: &str| entries.get(key).map_or("", String::as_str);
    let value: &dyn ToString = match name {
        "equation.diffusion" if matches!(indices.as_bytes(), [_, row, _, _, column, _] if row != column) => &0,
        "domain.upper" | "equation.capacity" | "equation.diffusion" => &1,
        "equation.drive" | "equation.velocity" => &0,
        "domain.lower" | "equation.reaction" | "equation.source" | "equation.initial" => &0,
        "region" | "cutout" if indices.ends_with("].invert") => &false,
        "region" | "cutout" if indices.ends_with("].scale") => &1,
        "domain.geometry" => &"cartesian",
        "equation.form" => &"advective",
        "equation.advection" => &"auto",
        "mesh.max_cells" => &CellBudget::default_cells(meshing.on_simplices, meshing.transient),
        "adapt.criterion" => &"error",
        "adapt.threshold" => {
            &Criterion::from_word(word("adapt.criterion")).unwrap_or(Criterion::Error).default_threshold()
        }
        "adapt.accuracy" => &Adapt::ACCURACY,
        "adapt.keep" | "time.start" => &0,
        _ if name.starts_with("event.") && name.ends_with(".stop") => &false,
        "time.scheme" => &"sdirk2",
        "time.tolerance" if !entries.contains_key("time.step") => &Time::TOLERANCE,
        "solver.method" => &linear.method.word(),
        "solver.preconditioner" => &linear.preconditioner.word(),
        "solver.tolerance" => &linear.tolerance,
        "solver.relative_to" => &"initial",
        "solver.max_iterations" => &linear.max_iterations,
        "solver.restart" => &linear.restart,
        "solver.smoother" => &linear.smoother.word(),
        "solver.cycle" => &linear.cycle.word(),
        "solver.pre_smoothing" => &linear.pre_smoothing,
        "solver.post_smoothing" => &linear.post_smoothing,
        "solver.aggressive" => &linear.aggressive,
        "solver.epsilon" => &linear.epsilon,
        "solver.damping" => &default_damping(meshing.on_simplices),
        "solver.coarsest_level" if same(word("solver.preconditioner"), "sai2") => &meshing.min_level,
        "solver.coarsest_level" => &1,
        "solver.threshold" => &0,
        "solver.drop_tolerance" => &Settings::DROP_TOLERANCES[usize::from(word("solver.smoother") == "ilut")],
        "solver.rank" => &linear.rank,
        "solver.shift" => &linear.shift,
        "solver.inner_iterations" => &linear.inner_iterations,
        _ => return None,
    };
    Some(value.to_string())
}

/// The entries at and below `key`, each by the rest of its key.
fn below<'a>(entries: &'a Entries, key: &str) -> Vec<(&'a str, &'a str)> {
    let following = entries.range(key.to_owned()..).map_while(|(own, text)| Some((own.strip_prefix(key)?, &**text)));
    following.filter(|(rest, _)| rest.is_empty() || rest.starts_with(['.', '['])).collect()
}

fn remove(entries: &mut Entries, key: &str) {
    let keys: Vec<_> = below(entries, key).iter().map(|(rest, _)| format!("{key}{rest}")).collect();
    keys.iter().for_each(|key| drop(entries.remove(key)));
}

/// A region's coefficient is by default that of `[equation]`, unless an earlier region has another.
fn drop_inherited(entries: &mut Entries) {
    let of_region = |key: &String| {
        let (number, rest) = key.strip_prefix("region[")?.split_once("].")?;
        Some((number.parse::<usize>().ok()?, split_indices(rest).0.to_owned()))
    };
    let mut coefficients: Vec<_> = entries.keys().filter_map(of_region).collect();
    coefficients.sort();
    coefficients.dedup();
    let mut overridden = HashSet::new();
    for (number, name) in coefficients {
        let (key, base) = (
            format!("region[{number}].{name}"),
            if name.starts_with("unknown.") { name.clone() } else { format!("equation.{name}") },
        );
        let mut own = below(entries, &key);
        own.retain(|(rest, text)| {
            !default(&format!("{base}{rest}"), entries, Meshing::default()).is_some_and(|default| same(text, &default))
        });
        if !overridden.contains(&name) && own == below(entries, &base) {
            remove(entries, &key);
        } else {
            overridden.insert(name);
        }
    }
}

/// A side is by default as `boundary.default`, and that is insulated.
fn drop_default_walls(entries: &mut Entries, table: &str) {
    let fallback = format!("{table}.default");
    drop_last_insulated(entries, &fallback);
    let side = |(rest, _): (&str, &str)| Some(format!("{table}.{}", rest.strip_prefix('.')?.split(['.', '[']).next()?));
    let mut sides: Vec<_> =
        below(entries, table).into_iter().filter_map(side).filter(|side| *side != fallback).collect();
    sides.dedup();
    for side in sides {
        let default = below(entries, &fallback);
        if default.is_empty() {
            drop_last_insulated(entries, &side);
        } else if below(entries, &side) == default {
            remove(entries, &side);
        }
    }
}

/// Drops a wall that is insulated, or the last of its patches if that is.
fn drop_last_insulated(entries: &mut Entries, wall: &str) {
    let patch = |rest: &str| rest.strip_prefix('[')?.split(']').next()?.parse::<usize>().ok();
    let last = below(entries, wall).into_iter().max_by_key(|(rest, _)| patch(rest));
    if let Some((rest, INSULATED)) = last.filter(|(rest, _)| !rest.contains('.')) {
        entries.remove(&format!("{wall}{rest}"));
    }
}

#[cfg(test)]
mod tests {
    use crate::case::tests::case;

    fn changed(before: &str, now: &str) -> Vec<String> {
        let [before, now] = [before, now].map(|text| case(text).fingerprint);
        let [forwards, backwards] = [now.changes_since(&before), before.changes_since(&now)]
            .map(|changes| changes.into_iter().flatten().map(|change| change.key).collect::<Vec<_>>());
        assert_eq!(forwards, backwards);
        forwards
    }

    #[test]
    fn a_default_that_is_written_out_is_no_change() {
        let bare = "time = { end = 1, step = 0.1 }";
        let written = r#"
            domain = { lower = [0, -0.0], upper = [1, "1"], geometry = "Cartesian" }
            boundary = { default = "insulated", xmin = "insulated", ymax = ["Insulated"] }
            mesh = { elements = "block", min_level = 4, initial_level = 4, blocks = [1, 1], interface = "conservative" }
            adapt = { criterion = "error", threshold = 5e-5, accuracy = 1e-3 }
            time = { end = 1, step = 0.1, scheme = "SDIRK-2" }
            [equation]
            capacity = 1
            diffusion = [[1, 0], [0, 1]]
            velocity = [0, 0]
            reaction = 0
            source = "0"
            initial = 0
            form = "advective"
            advection = "auto"
            [solver]
            method = "auto"
            preconditioner = "auto"
            tolerance = 1e-8
            relative_to = "initial"
            max_iterations = 1000
            restart = 40
            smoother = "auto"
            cycle = "V"
            pre_smoothing = 1
            post_smoothing = 1
            aggressive = true
            epsilon = 0.3
            damping = 0.8
            threshold = 0
            drop_tolerance = 1e-4
            rank = 50
            shift = 0
            inner_iterations = 100"#;
        let [before, now] = [bare, written].map(case);
        assert_eq!(before.solver.linear, crate::settings::Settings { drop_tolerance: None, ..now.solver.linear });
        let region = "equation.source = 'x'\n[[region]]\nwhere = 'y < 0.5'\nreaction = 1";
        for (before, now) in [
            (bare, written),
            ("time.end = 1", "time = { end = 1, tolerance = 3e-4 }"),
            ("adapt.criterion = 'gradient'", "adapt = { criterion = 'gradient', threshold = 0.02 }"),
            ("mesh.elements = 'simplex'", "mesh.elements = 'simplex'\nsolver.damping = 0.5"),
            ("boundary.default.value = 2", "boundary = { default.value = 2, xmin.value = 2 }"),
            (
                "boundary.xmin = [{ where = 'y < 0.5', value = 1 }]",
                "boundary.xmin = [{ where = 'y < 0.5', value = 1 }, 'insulated']",
            ),
            (region, &format!("{region}\nsource = 'x'\ndiffusion = [1, 1]")),
        ] {
            assert_eq!(changed(before, now), [""; 0]);
        }
    }

    #[test]
    fn what_only_looks_like_a_default_is_a_change() {
        let (fixed, region) = ("boundary.default.value = 0", "[[region]]\nwhere = 'y < 0.5'");
        let overlapping = format!("{region}\nsource = 1\n{region}");
        for (before, added, key) in [
            ("", "equation.capacity = 2", "equation.capacity"),
            ("", "equation.diffusion = [[1, 1], [1, 1]]", "equation.diffusion[0][1]"),
            ("", "adapt.threshold = 0.02", "adapt.threshold"),
            ("time.end = 1\ntime.step = 0.1", "time.tolerance = 1e-4", "time.tolerance"),
            (fixed, "boundary.xmin = 'insulated'", "boundary.xmin"),
            (&format!("equation.diffusion = 2\n{region}"), "diffusion = [1, 1]", "region[0].diffusion[0]"),
            (&overlapping, "source = 0", "region[1].source"),
        ] {
            assert_eq!(changed(before, &format!("{before}\n{added}"))[0], key);
        }
    }
}
