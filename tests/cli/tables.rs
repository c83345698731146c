//! Tables, and the time at which a run starts.

use std::f64::consts::{PI, TAU};
use std::fs;

use tempfile::TempDir;

use crate::harness::{assert_near, frame_times, launch_text, refusal_of, summary, summary_of};

const STEEL: &str = "domain.upper = [1]\ntable.steel.points = [[300, 50], [600, 30], [800, 32.5], [1000, 30]]\n";

fn heated(table: &str, end: f64) -> String {
    format!(
        "domain.upper = [1]\nmesh.max_level = 4\nboundary.xmin.flux = 'q(t)'\ntime.end = {end}\ntable.q = {{ {table} }}\n"
    )
}

#[test]
fn a_conductivity_from_a_data_sheet_conducts_its_integral() {
    let wall = "equation.diffusion = 'steel(u)'\nboundary = { xmin.value = 1000, xmax.value = 300 }\n";
    for (between, integral) in [("linear", 24_500.0), ("step", 27_500.0)] {
        let run = summary_of(&format!("{STEEL}table.steel.between = '{between}'\n{wall}"));
        run.assert_right("inflow.xmin", integral, 25.0);
        assert_eq!(run.0["warnings"], serde_json::json!([]));
    }
}

#[test]
fn only_an_accepted_state_reads_a_table_beyond_its_points() {
    let case = |hot: f64, more: &str| {
        format!(
            "{STEEL}{more}\nboundary = {{ xmin.value = {hot}, xmax.value = 300 }}\nequation.diffusion = 'steel(u)'\n"
        )
    };
    // The first guess is 0, and no cell is as hot as the wall.
    summary_of(&case(1000.0, "table.steel.beyond = 'error'"));
    refusal_of(&case(1000.5, "table.steel.beyond = 'error'"))
        .assert_fails(2, "`steel` runs from 300 to 1000, but is read at 1000.5");
    assert_eq!(summary_of(&case(1100.0, "")).warnings("table").len(), 1);

    let elsewhere = "region = [{ box = [[0.5], [1]], diffusion = 'steel(u)' }]\nequation.diffusion = 35\n";
    assert!(
        summary_of(&format!("{STEEL}{elsewhere}boundary = {{ xmin.value = 1500, xmax.value = 300 }}"))
            .warnings("table")
            .is_empty()
    );
    let late = summary_of(&heated("points = [[0, 1], [1, 3]]", 2.0));
    assert!(late.warnings("table")[0].contains("`q` runs from 0 to 1"));
    assert_near(late.at("total_inflow.xmin"), 5.0, 1e-7);
}

#[test]
fn no_step_passes_over_a_row() {
    let spike = "points = [[0, 0], [500, 0], [500.001, 2000], [500.002, 0], [1000, 0]]";
    for (table, end, total) in [
        (spike.to_owned(), 1000.0, 2.0),
        (format!("{spike}, between = 'step'"), 1000.0, 2.0),
        (format!("{spike}, between = 'smooth'"), 1000.0, 2.0),
        (format!("{spike}, beyond = 'repeat'"), 3000.0, 6.0),
    ] {
        for steps in ["", "time.step = 300"] {
            assert_near(summary_of(&(heated(&table, end) + steps)).at("total_inflow.xmin"), total, 3e-3 * total);
        }
    }
}

#[test]
fn a_year_of_minutes_takes_few_steps_and_loses_no_spike() {
    let folder = TempDir::new().unwrap();
    let flux =
        |minute: u32| 2.0 + (TAU * f64::from(minute) / 525_600.0).sin() + if minute == 300_007 { 5e4 } else { 0.0 };
    let rows: String = (0..=525_600).map(|minute| format!("{},{:.6}\n", 60 * minute, flux(minute))).collect();
    fs::write(folder.path().join("year.csv"), rows).unwrap();
    fs::write(folder.path().join("case.toml"), heated("file = 'year.csv'", 31_536_000.0) + "equation.capacity = 1e7")
        .unwrap();
    let run = summary(folder.path().join("case.toml").to_str().unwrap(), &[]);
    run.assert_right("total_inflow.xmin", 2.0 * 31_536_000.0 + 3e6, 7e4);
    assert!(run.steps("step").len() < 1000, "{}", run.steps("step").len());
}

#[test]
fn a_fault_in_a_table_names_its_key() {
    for (table, word) in [
        ("points = [[0, 1]]", "two"),
        ("points = [[0, 1], [0, 2], [1, 2]]", "repeats"),
        ("points = [[0, 1, 2], [1, 2, 3]]", "two numbers"),
        ("points = [[0, 1], [1, 2]], file = 'a.csv'", "table.q.file"),
        ("file = 'none.csv'", "table.q.file"),
        ("points = [[0, 1], [1, 2]], between = 'cubic'", "smooth"),
    ] {
        refusal_of(&heated(table, 1.0)).assert_fails(2, word);
    }
    refusal_of("table.sin.points = [[0, 1], [1, 2]]").assert_fails(2, "table.sin");
}

#[test]
fn a_run_starts_at_its_own_time() {
    let text =
        "domain.upper = [1]\nboundary.default.value = 0\ntime = { start = -2, end = -1.9 }\noutput.interval = 0.05
        equation = { initial = 'sin(pi * x) * t', source = '(1 + pi^2 * t) * sin(pi * x)', exact = 'sin(pi * x) * t' }";
    let run = launch_text("run", text, &[]);
    assert_eq!(frame_times(&run), [-2.0, -1.95, -1.9]);
    let summary = run.json("summary.json");
    assert!(summary.at("error.max") < 1e-3 && summary.at("end_time") == -1.9 && summary.steps("time")[0] < -1.99);
    summary.assert_right("integral", -1.9 * 2.0 / PI, 1e-3);
    refusal_of("time = { start = 2, end = 1 }").assert_fails(2, "time.end");
}

#[test]
fn a_case_that_states_no_problem_gets_a_warning() {
    assert!(summary_of("").warnings("case")[0].contains("states no problem"));
}
