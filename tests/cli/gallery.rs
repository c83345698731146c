//! The cases of the gallery, against their reference values.

use crate::harness::{Json, assert_near, launch, summary};

/// Also checks the balance, to the solver's tolerance, and that a case as it stands meets the default accuracy.
fn run(name: &str, sets: &[&str]) -> Json {
    let run = summary(&format!("cases/{name}.toml"), sets);
    let through: f64 = run.0["inflow"].as_object().unwrap().values().map(|flow| flow.as_f64().unwrap().abs()).sum();
    let size = through + run.at("integral").abs() + run.at("u_max").abs() * 1e-3;
    assert!(run.at("balance.defect").abs() < 1e-6 * size, "{name}: {}", run.0["balance"]);
    assert!(!sets.is_empty() || run.warnings("accuracy").is_empty(), "{name}: {}", run.0["warnings"]);
    run
}

#[test]
fn nafems_t2() {
    assert_near(run("nafems-t2", &[]).at("probes.end"), 927.008, 0.01);
}

#[test]
fn nafems_t3() {
    assert_near(run("nafems-t3", &[]).at("probes.p"), 36.6031, 0.02);
    let controlled = run("nafems-t3", &["time.step=1e-3", "time.tolerance=1e-5"]);
    assert_near(controlled.at("probes.p"), 36.6031, 0.02);
    assert!(controlled.steps("dt").len() < 1000 && controlled.at("end_time") == 32.0);
}

#[test]
fn nafems_t4() {
    assert_near(run("nafems-t4", &[]).at("probes.e"), 18.2538, 0.01);
}

#[test]
fn annulus() {
    let run = run("annulus", &[]);
    assert_near(run.at("probes.middle"), 0.584963, 1e-4);
    assert_near(run.at("inflow.xmax"), std::f64::consts::TAU / std::f64::consts::LN_2, 2e-3);
}

#[test]
fn buried_pipe() {
    assert_near(run("buried-pipe", &[]).at("inflow.pipe"), std::f64::consts::TAU * 105.0 / 8f64.acosh(), 0.2);
}

#[test]
fn fibre_composite() {
    assert_near(run("fibre-composite", &[]).at("inflow.xmin"), 2.4155, 1e-3);
}

#[test]
fn heat_sink() {
    let run = run("heat-sink", &[]);
    assert_near(run.at("probes.base"), 57.3, 0.1);
    assert_near(run.at("volume"), 19_250e-9, 1e-9);
}

#[test]
fn fuse() {
    let run = run("fuse", &[]);
    let hottest = (300f64.powi(2) + 0.15f64.powi(2) / (4.0 * 2.44e-8)).sqrt();
    assert_near(run.at("probes.neck"), hottest, run.at("uncertainty.probes.neck"));
    assert_near(run.at("balance.sources") / run.at("unknowns.phi.inflow.xmin"), 0.15, 1e-4);
    assert!(include_str!("../../docs/tutorial-fuse.md").contains(&format!("**{hottest:.2} K**")));
}

#[test]
fn porous_convection() {
    assert_near(run("porous-convection", &[]).at("inflow.xmin"), 3.11135, 3e-3);
}

#[test]
fn gray_scott() {
    let run = run("gray-scott", &[]);
    assert_near(run.at("integral"), 0.01085, run.at("uncertainty.integral").min(3e-4));
}

#[test]
fn cube_decay() {
    let run = run("cube-decay", &[]);
    assert!(run.at("error.max") < 2e-4 && run.last("max_level") == 6.0 && run.last("cells") < 128f64.powi(3));
}

#[test]
fn fisher_wave() {
    assert!(run("fisher-wave", &[]).at("error.max") < 5e-4);
}

#[test]
fn ogata_banks() {
    assert_near(run("ogata-banks", &[]).at("probes.p"), 0.838422, 3e-4);
}

#[test]
fn porous_medium() {
    let run = run("porous-medium", &[]);
    assert!(run.at("error.l1") < 1e-4);
    assert_near(run.at("integral") / run.at("initial_integral"), 1.0, 1e-6);
}

#[test]
fn smith_hutton() {
    let run = run("smith-hutton", &[]);
    for (probe, value) in [("a", 1.836), ("b", 1.288), ("c", 0.480), ("d", 0.070)] {
        assert_near(run.at(&format!("probes.{probe}")), value, 4e-3);
    }
}

#[test]
fn rotated_tensor() {
    assert_near(run("rotated-tensor", &[]).at("probes.crest"), 0.4787, 2e-3);
    assert_near(run("rotated-tensor", &["constants.angle=-pi/6"]).at("probes.crest"), 0.9478, 2e-3);
    launch("run", "cases/rotated-tensor.toml", &["equation.diffusion=[[1,2],[2,1]]"]).assert_fails(2, "diffusion");
}

#[test]
fn a_line_and_a_cube_leave_frames_readings_and_pictures() {
    for (case, set) in [("cases/nafems-t3.toml", "output.every=64"), ("cases/cube-decay.toml", "mesh={max_level=3}")] {
        let run = launch("run", case, &[set]);
        assert!(
            ["solution.png", "readings.png", "frames/frame_00002.vtu"].iter().all(|name| run.file(name).is_file()),
            "{}",
            run.errors()
        );
        let (readings, summary) = (run.text("readings.csv"), run.json("summary.json"));
        let column = readings.lines().next().unwrap().split(',').position(|name| name == "inflow.xmax").unwrap();
        assert_eq!(
            readings.lines().last().unwrap().split(',').nth(column).unwrap().parse(),
            Ok(summary.at("inflow.xmax"))
        );
    }
}
