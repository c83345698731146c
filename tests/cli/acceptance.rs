//! Cases with known answers.

use crate::harness::{assert_near, launch, summary};

fn paper_case(case: &str, most_iterations: f64, probes: [(&str, f64, f64); 2]) {
    let run = summary(case, &[]);
    let (cells, added, dropped) = (run.steps("cells"), run.steps("rows_added"), run.steps("rows_dropped"));
    assert!(cells[0] == 4096.0 && run.steps("max_level") == [5.0, 6.0, 7.0, 8.0, 8.0]);
    assert!(run.most("iterations") <= most_iterations && run.most("residual") <= 1e-11);
    assert!((1..5).all(|k| 3.0 * (added[k] - dropped[k]) == 4.0 * (cells[k] - cells[k - 1])));
    assert!(run.last("rows_recomputed") <= 0.25 * cells[4]);
    for (name, value, tolerance) in probes {
        assert_near(run.at(&format!("probes.{name}")), value, tolerance);
    }
    let [sai2, sai] =
        ["solver.preconditioner=sai2", "solver.preconditioner=sai"].map(|set| summary(case, &[set]).last("iterations"));
    assert!(sai > sai2 && sai2 > 2.0 * run.last("iterations"));
    assert!(summary(case, &["mesh.interface=interpolated"]).most("iterations") <= most_iterations);
    assert!(summary(case, &["solver.preconditioner=auto"]).most("iterations") <= run.most("iterations"));
    assert!(summary(case, &["solver.coarsest_level=5"]).last("iterations") > run.last("iterations"));
}

#[test]
fn diff() {
    paper_case("cases/diff.toml", 19.0, [("centre", 0.6803, 3e-3), ("top", 0.1398, 2e-3)]);
}

#[test]
fn convect() {
    paper_case("cases/convect.toml", 22.0, [("centre", 0.9061, 3e-3), ("top", 0.1433, 2e-3)]);
}

#[test]
fn aniso() {
    paper_case("cases/aniso.toml", 60.0, [("source", 0.1609, 2e-3), ("arm", 0.0576, 1e-3)]);
}

#[test]
fn conservation() {
    let run = summary("tests/cases/conservation.toml", &[]);
    assert!(["rows_added", "rows_dropped"].iter().all(|key| run.steps(key)[1..].iter().sum::<f64>() > 0.0));
    assert_near(run.at("integral") / run.at("initial_integral"), 1.0, 1e-10);
}

#[test]
fn linear_patch() {
    let run = summary("tests/cases/linear-patch.toml", &[]);
    assert!(run.last("max_level") == 6.0 && run.last("cells") < 128.0 * 128.0 && run.at("error.max") < 1e-9);
    assert_near(run.at("inflow.xmax"), 1.0, 1e-8);
    assert_near(run.at("inflow.ymin"), -2.0, 1e-8);
    assert_near(run.at("probes.wall"), 1.6, 1e-9);
}

#[test]
fn refusals() {
    let case = "tests/cases/refusals.toml";
    assert_near(summary(case, &[]).at("probes.centre"), 0.0736714, 1e-4);
    let table = [
        ("difusion", "equation.difusion=2"),
        ("diffusion", "equation.diffusion=-1"),
        ("diffusion", "equation.diffusion=x-0.5"),
        ("source", "equation.source=sqrt(x-2)"),
        ("sine", "equation.source=sine(x)"),
        ("max_level", "mesh.max_level=3"),
        ("probes", "output.probes.centre=[2,0.5]"),
        ("steady", "boundary.default=insulated"),
        ("`t`", "equation.source=t"),
        ("min_level", "mesh={min_level=20}"),
    ];
    for (word, set) in table {
        let run = launch("run", case, &[set]);
        run.assert_fails(2, word);
        assert_eq!(run.folder.path().read_dir().unwrap().count(), 0, "{set} left files");
    }
    launch("run", case, &["equation.velocity=[1,0]", "solver.method=cg"]).assert_fails(2, "solver.method");
    launch("run", case, &["solver.preconditioner=none", "solver.max_iterations=3"]).assert_fails(3, "residual");
    launch("run", "no-such-case.toml", &[]).assert_fails(1, "no-such-case.toml");
}

#[test]
fn scale_and_offset() {
    let case = "tests/cases/scale-and-offset.toml";
    let plain = summary(case, &[]);
    assert_near(plain.at("probes.centre"), 0.372708, 5e-4);
    for (amplitude, base) in [(1e-30, 0.0), (1e45, 0.0), (1e-200, 0.0), (1e-3, 300.0)] {
        let run = summary(case, &[&format!("constants.amplitude={amplitude:e}"), &format!("constants.base={base}")]);
        assert_near((run.at("probes.centre") - base) / amplitude, 0.372708, 5e-4);
        assert_eq!(run.steps("cells"), plain.steps("cells"));
    }
    let nothing = summary(case, &["constants.amplitude=0"]);
    assert_eq!([nothing.at("u_min"), nothing.at("u_max")], [0.0, 0.0]);
}

#[test]
fn space_order() {
    let case = "tests/cases/space-order.toml";
    let [coarse, fine] =
        [&[][..], &["mesh.min_level=6", "mesh.max_level=7"]].map(|set| summary(case, set).at("error.max"));
    assert!(coarse / fine > 3.5 && fine < 4e-4);
}

#[test]
fn thin_barrier() {
    for set in [&[][..], &["mesh.min_level=8", "mesh.max_level=8"]] {
        assert!(summary("tests/cases/thin-barrier.toml", set).most("iterations") <= 16.0);
    }
}

#[test]
fn time_order() {
    for (scheme, ratios) in
        [("time.scheme=backward-euler", 1.8..2.3), ("time.scheme=crank-nicolson", 3.4..f64::INFINITY)]
    {
        let [long, short] =
            ["time.step=0.1", "time.step=0.05"].map(|step| summary("tests/cases/time-order.toml", &[scheme, step]));
        assert!(ratios.contains(&(long.at("error.l2") / short.at("error.l2"))));
        assert!(short.steps("step").len() == 20 && short.at("end_time") == 1.0);
    }
}
