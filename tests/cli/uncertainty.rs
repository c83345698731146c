//! The uncertainty of results, and `adapt.accuracy`. `coverage` measures the bounds on many more cases.

use crate::harness::{Json, assert_near, launch, launch_in, report, summary, summary_of};

const PLATE: &str = "cases/nafems-t4.toml";
const PLATE_PROBE: f64 = 18.253757;

/// Two materials that touch at a point conduct as their geometric mean (Keller, 1964).
const BOARD: &str = "tests/cases/four-squares.toml";

const WALL: &str = "tests/cases/swinging-wall.toml";
const WALL_PROBE: f64 = 0.484176;

/// The bound covers the error, and is within `slack` times it.
#[track_caller]
fn assert_covers(run: &Json, key: &str, exact: f64, slack: f64) {
    let (error, bound) = ((run.at(key) - exact).abs(), run.at(&format!("uncertainty.{key}")));
    assert!(error <= bound && bound <= slack * error, "{key} is off by {error:e}, and claims {bound:e}");
}

/// The one warning, which is about the accuracy, has all the words.
#[track_caller]
fn assert_warns(run: &Json, words: &[&str]) {
    let warnings = run.warnings("accuracy");
    assert!(warnings.len() == 1 && words.iter().all(|word| warnings[0].contains(word)), "{warnings:#?}");
}

#[test]
fn a_singular_corner_is_refined_until_its_flow_meets_the_accuracy() {
    let run = summary(BOARD, &[]);
    assert_covers(&run, "inflow.xmin", 10f64.sqrt(), 20.0);
    assert!(run.at("uncertainty.inflow.xmin") < 1e-3 * 10f64.sqrt() && run.warnings("accuracy").is_empty());
}

#[test]
fn a_level_that_holds_the_mesh_back_is_named_with_the_place() {
    let run = summary(BOARD, &["constants.contrast=100", "mesh.max_level=8"]);
    assert_covers(&run, "inflow.xmin", 10.0, 5.0);
    assert_warns(&run, &["inflow.x", "near [0.", "mesh.max_level holds it to level 8", "raise mesh.max_level"]);
}

#[test]
fn both_kinds_of_mesh_own_up_to_being_coarse() {
    for sets in [&["mesh={max_level=2}"][..], &["mesh={elements='simplex', max_level=2}"]] {
        let run = summary(PLATE, sets);
        assert_covers(&run, "probes.e", PLATE_PROBE, 30.0);
        assert_warns(&run, &["cause: the mesh", "max_level"]);
    }
}

#[test]
fn the_mesh_follows_the_accuracy_both_ways() {
    let case = ["boundary.ymin.value=100 * cos(pi * x / 1.2)^2", "mesh={}", "adapt={}"];
    let runs = [1e-1, 1e-3, 2e-5].map(|accuracy| {
        let run = summary(PLATE, &[&case[..], &[&format!("adapt.accuracy={accuracy}")]].concat());
        assert!(
            run.at("uncertainty.probes.e") <= accuracy * 100.0 && run.warnings("accuracy").is_empty(),
            "{accuracy}"
        );
        run
    });
    assert!(runs.is_sorted_by(|loose, tight| 2.0 * loose.last("cells") < tight.last("cells")));
    assert!((runs[0].at("probes.e") - runs[2].at("probes.e")).abs() <= runs[0].at("uncertainty.probes.e"));
}

#[test]
fn a_step_that_is_too_long_is_named_and_the_advice_helps() {
    let run = summary(WALL, &["time.step=0.01"]);
    assert_covers(&run, "probes.a", WALL_PROBE, 10.0);
    assert_warns(&run, &["cause: the time step", "time.step is 0.01", "set time.step = "]);
    let advice = run.warnings("accuracy")[0].split("set time.step = ").nth(1).unwrap().split(',').next().unwrap();
    let advised = summary(WALL, &[&format!("time.step={advice}")]);
    assert_near(advised.at("probes.a"), WALL_PROBE, 1e-3);
    assert!(advised.warnings("accuracy").iter().all(|warning| !warning.contains("the time step")));
}

#[test]
fn a_loose_solver_is_named() {
    let sets = ["mesh={min_level=5, max_level=5}", "solver={tolerance=0.01, preconditioner='none'}"];
    let [loose, tight] = [&sets[..], &sets[..1]].map(|sets| summary(PLATE, sets));
    assert!((loose.at("probes.e") - tight.at("probes.e")).abs() <= loose.at("uncertainty.probes.e"));
    assert!(!loose.warnings("accuracy").is_empty());
}

#[test]
fn a_transient_run_starts_again_and_keeps_only_the_last_start() {
    let run = launch("run", WALL, &["adapt.accuracy=5e-4", "output.every=1000", "output.plots=false"]);
    assert!(String::from_utf8_lossy(&run.output.stdout).contains("starts again"));
    let summary = run.json("summary.json");
    assert_near(summary.at("probes.a"), WALL_PROBE, 5e-5);
    assert!(summary.warnings("accuracy").is_empty() && summary.steps("time").is_sorted_by(|a, b| a < b));
    assert_eq!(run.text("readings.csv").lines().count() - 1, summary.steps("time").len());
    assert!(crate::harness::frame_times(&run).is_sorted_by(|a, b| a < b));
}

#[test]
fn an_infinite_flow_is_said_to_be_so_and_not_refined_for_ever() {
    let jump = "boundary={xmin.value=1, ymin.value=0}";
    let run = summary(BOARD, &["constants.contrast=1", jump]);
    assert_warns(&run, &["does not converge", "near [0, 0]"]);
    assert!(run.last("cells") < 2e5 && run.at("uncertainty.inflow.xmin").is_finite());
}

#[test]
fn the_estimate_changes_no_result_of_a_case_that_fixes_its_mesh_and_steps() {
    for elements in ["block", "simplex"] {
        let mesh = format!("mesh={{min_level=2, max_level=4, elements='{elements}'}}");
        let [mut on, mut off] = ["true", "false"].map(|switch| {
            summary(
                "cases/diff.toml",
                &[&mesh, "solver={}", "adapt.threshold=0.01", &format!("output.uncertainty={switch}")],
            )
        });
        assert!(on.at("estimate_s") > 0.0 && off.at("estimate_s") == 0.0 && off.0["uncertainty"].is_null());
        for key in ["cells", "iterations", "solves", "rows_added", "residual"] {
            assert_eq!(on.steps(key), off.steps(key));
        }
        for key in ["probes", "inflow", "balance", "integral", "u_min", "u_max"] {
            assert_eq!(on.0[key].take(), off.0[key].take());
        }
    }
}

#[test]
fn threads_and_resuming_give_the_same_bounds() {
    let sets = ["mesh={min_level=3, max_level=6}", "output.plots=false", "time.step=0.0078125"];
    let to = |end: &'static str, more: &[&'static str]| [&sets[..], &[end], more].concat();
    let whole = launch("run", "cases/diff.toml", &to("time.end=0.03125", &["--threads", "1"]));
    let first = launch("run", "cases/diff.toml", &to("time.end=0.015625", &["--threads", "3"]));
    let resumed = launch_in(first.folder, "run", "cases/diff.toml", &to("time.end=0.03125", &["--resume"]));
    assert!(whole.json("summary.json").at("uncertainty.l2") > 0.0);
    assert_eq!(whole.json("summary.json").0["uncertainty"], resumed.json("summary.json").0["uncertainty"]);
    assert_eq!(whole.text("readings.csv"), resumed.text("readings.csv"));
}

#[test]
fn the_terminal_the_summary_and_the_library_agree() {
    let run = launch("run", PLATE, &["mesh={max_level=3}", "output.plots=false"]);
    let (printed, summary) = (String::from_utf8_lossy(&run.output.stdout), run.json("summary.json"));
    let line = printed.lines().find_map(|line| line.trim().strip_prefix("probe e: ")).expect("the probe");
    let shown: Vec<f64> = line.split(" ± ").map(|number| number.parse().unwrap()).collect();
    assert!((1.0..1.6).contains(&(shown[1] / summary.at("uncertainty.probes.e"))), "{line}");
    assert_near(shown[0], summary.at("probes.e"), shown[1] / 2.0);
    assert!(run.errors().contains(summary.warnings("accuracy")[0]));

    let case = saimc::Case::load(format!("{}/{PLATE}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut simulation = saimc::Simulation::new(&case.with(&["mesh={max_level=3}"]).unwrap()).unwrap();
    simulation.run().unwrap();
    assert_eq!(simulation.uncertainty().unwrap().probes["e"], summary.at("uncertainty.probes.e"));
    assert_eq!(simulation.warnings()[0].message, summary.warnings("accuracy")[0]);
}

#[test]
fn converge_bounds_the_error_of_its_last_run() {
    let study = report("converge", PLATE, &["mesh={min_level=2, max_level=2}"]);
    let quantities = study.0["quantities"].as_array().unwrap();
    let probe = Json(quantities.iter().find(|quantity| quantity["name"] == "probes.e").unwrap().clone());
    let (error, bound) = ((probe.at("values.2") - PLATE_PROBE).abs(), probe.at("uncertainty"));
    assert!(error <= bound && bound < 5.0 * error, "{error} {bound}");
}

#[test]
fn a_thin_layer_that_is_solved_exactly_gets_no_warning() {
    let run = summary_of(
        "equation.exact = '1 - (x + 999 * min(max(x - 0.3, 0), 0.001)) / 1.999'
        region = [{ box = [[0.3, 0], [0.301, 1]], diffusion = 1e-3 }]\nboundary = { xmin.value = 1, xmax.value = 0 }",
    );
    assert!(run.at("error.l2") < 1e-7 && run.warnings("accuracy").is_empty(), "{}", run.0["warnings"]);
}

#[test]
fn layers_from_a_field_are_within_their_bounds_at_the_deepest_level() {
    let run = summary_of(
        "domain.upper = [0.3]\nfield.k.values = [0.8, 0.04, 0.8]\nequation.diffusion = 'k'
        boundary = { xmin.value = 20, xmax.value = 0 }\noutput.probes.p = [0.1]",
    );
    for (path, exact) in [("inflow.xmin", 20.0 / 2.75), ("probes.p", 20.0 - 2.5 / 2.75)] {
        let bound = run.at(&format!("uncertainty.{path}"));
        assert!((run.at(path) - exact).abs() <= bound && bound < 1e-5 * exact, "{path}: {bound}");
    }
}
