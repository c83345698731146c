//! Diffusion with cross terms on blocks, and the factorisations that solve it.

use crate::harness::{Json, assert_near, launch, launch_in, summary, summary_of};

const CIRCLES: &str = "tests/cases/circles.toml";
const ROTATED: &str = "tests/cases/rotated.toml";
const NO_ESTIMATE: &str = "output.uncertainty=false";

/// A fixed mesh from `level`, with a disc on the next.
fn with_a_disc(level: u32) -> String {
    format!(
        "mesh = {{ min_level = {level}, max_level = {} }}\nadapt = {{ criterion = 'none', keep = 'hypot(x - 0.3, y - 0.45) < 0.35' }}",
        level + 1
    )
}

/// The same with a quarter of the domain, which each level covers alike.
fn with_a_corner(level: u32) -> String {
    with_a_disc(level).replace("hypot(x - 0.3, y - 0.45) < 0.35", "x < 0.5 && y < 0.5")
}

fn on_two_levels(case: &str, level: u32, sets: &[&str]) -> Json {
    summary(case, &[&with_a_disc(level).lines().collect::<Vec<_>>()[..], &[NO_ESTIMATE], sets].concat())
}

#[test]
fn nothing_leaks_across_closed_field_lines_or_a_change_of_level() {
    for ratio in ["constants.ratio=1e2", "constants.ratio=1e6"] {
        let [coarse, fine] = [6, 7].map(|level| on_two_levels(CIRCLES, level, &[ratio]));
        assert!(
            fine.at("error.l2") < coarse.at("error.l2") / 3.0 && fine.at("error.max") < 5e-4,
            "{ratio}: {}",
            fine.0["error"]
        );
        assert_eq!(fine.steps("solves"), [1.0]);
    }
}

#[test]
fn default_settings_meet_the_accuracy_on_closed_field_lines() {
    let run = summary(CIRCLES, &["constants.ratio=100"]);
    assert!((run.at("probes.centre") - 1.0).abs() < run.at("uncertainty.probes.centre").min(1e-3));
    assert!(run.most("solves") == 1.0 && run.0["warnings"] == serde_json::json!([]));
}

#[test]
fn a_strong_flux_crosses_a_change_of_level_at_any_ratio() {
    // For u = sin(x + 2y), with the strong axis at 30°.
    let source = "equation.source=(5 + (ratio - 1) * (cos(angle) + 2 * sin(angle))^2) * sin(x + 2*y)";
    for ratio in ["constants.ratio=10", "constants.ratio=1e3", "constants.ratio=1e6"] {
        let sets = [ratio, source, "equation.exact=sin(x + 2*y)", "boundary.default.value=sin(x + 2*y)"];
        let [coarse, fine] = [5, 6].map(|level| on_two_levels(ROTATED, level, &sets).at("error.l2"));
        assert!(fine < 1e-3 && fine < coarse / 1.8, "{ratio}: {coarse}, {fine}");
    }
}

#[test]
fn walls_and_their_probes_are_second_order() {
    // For u = cos(t) sin(x + 2y), in a plate and in a cube. The flux along y is −3 cos(t) cos(x + 2y).
    let tensors =
        [("[1, 1]", "[[2, 1], [1, 1]]", "", 4), ("[1, 1, 1]", "[[2, 1, 1], [1, 1, 0.5], [1, 0.5, 3]]", ", 0.5", 2)];
    for (upper, tensor, z, level) in tensors {
        let errors = [level, level + 1].map(|level| {
            let run = summary_of(&format!(
                "domain.upper = {upper}\n{}\ntime = {{ end = 0.02, step = 0.01 }}
                equation = {{ diffusion = {tensor}, initial = 'sin(x + 2*y)', exact = 'cos(t) * sin(x + 2*y)', source = '(10 * cos(t) - sin(t)) * sin(x + 2*y)' }}
                boundary.default.value = 'cos(t) * sin(x + 2*y)'
                boundary.ymin.flux = '-3 * cos(t) * cos(x) + (cos(t) * sin(x))^3 - u^3'
                boundary.ymax = {{ transfer = 3, ambient = 'cos(t) * (sin(x + 2) + cos(x + 2))' }}
                output = {{ uncertainty = false, probes.wall = [0.75, 0{z}] }}",
                with_a_corner(level)
            ));
            [run.at("error.l2"), (run.at("probes.wall") - 0.02f64.cos() * 0.75f64.sin()).abs()]
        });
        assert!(errors[1][0] < errors[0][0] / 3.2 && errors[1][1] < errors[0][1] / 3.2, "{upper}: {errors:?}");
    }
}

#[test]
fn a_tensor_may_depend_on_u() {
    // The flux of u = 1 + x + y is −u (3, 2).
    let [coarse, fine] = [4, 5].map(|level| {
        summary_of(&format!(
            "equation = {{ diffusion = [['2*u', 'u'], ['u', 'u']], source = -5, initial = 1, exact = '1 + x + y' }}
            boundary.default.value = '1 + x + y'\n{}",
            with_a_corner(level)
        ))
    });
    assert!(fine.at("error.max") < coarse.at("error.max") / 3.5, "{}", fine.0["error"]);
    assert_near(fine.at("inflow.xmax"), 7.5, 2e-3);
}

#[test]
fn a_barrier_thinner_than_a_cell_holds_in_an_anisotropic_host() {
    // With no slope along y, the host resists 0.999 / 3 and the barrier 10.
    let run = summary_of(
        "equation.diffusion = [[3, 2], [2, 2]]\nregion = [{ box = [[0.41, 0], [0.411, 1]], diffusion = 1e-4 }]
        boundary = { xmin.value = 1, xmax.value = 0, ymin = 'periodic', ymax = 'periodic' }\nmesh.max_level = 5",
    );
    assert_near(run.at("inflow.xmin"), 1.0 / 10.333, 1e-5);
}

/// A hot patch that spreads along circles, and has a mean of 1/12 on its own.
const PATCH: [&str; 8] = [
    "equation.source=0",
    "equation.initial=abs(hypot(x, y) - 0.6) < 0.15 && abs(atan2(y, x)) < pi / 12",
    "boundary.default='insulated'",
    "constants.ratio=1e6",
    "mesh={min_level=3, max_level=5}",
    "time={end=4e-6, step=2.5e-7}",
    "output.probes.centre=[-0.6, 0]",
    "output.plots=false",
];

#[test]
fn a_patch_spreads_along_its_circle_and_an_undershoot_is_told() {
    let bounded = summary(CIRCLES, &PATCH);
    assert_near(bounded.at("probes.centre"), 1.0 / 12.0, 0.01);
    assert_near(bounded.at("integral") / bounded.at("initial_integral"), 1.0, 1e-7);
    assert!(bounded.at("u_min") > -1e-7 && bounded.warnings("undershoot").is_empty());
    let plain = summary(CIRCLES, &[&PATCH[..], &["time.scheme=backward-euler"]].concat());
    assert!(plain.at("u_min") < 0.0 && plain.warnings("undershoot")[0].contains("keep it above 0"));
}

#[test]
fn threads_and_resuming_change_no_bit() {
    let to = |end: &'static str, more: &[&'static str]| {
        [&PATCH[..], &["mesh.max_level=6", "time.step=2^-22", end], more].concat()
    };
    let whole = launch("run", CIRCLES, &to("time.end=2^-20", &["--threads", "1"]));
    let first = launch("run", CIRCLES, &to("time.end=2^-21", &["--threads", "3"]));
    let resumed = launch_in(first.folder, "run", CIRCLES, &to("time.end=2^-20", &["--resume"]));
    assert_eq!(whole.text("readings.csv"), resumed.text("readings.csv"));
    assert_eq!(whole.json("summary.json").at("u_max"), resumed.json("summary.json").at("u_max"));
}

#[test]
fn auto_tells_from_the_tensor_what_to_use() {
    for (ratio, chosen, most) in [(10.0, "multigrid", 24.0), (1e3, "dissection", 2.0), (1e6, "dissection", 2.0)] {
        for axes in ["angle=0", "angle='pi/4'", "turning=3"] {
            let run =
                summary(ROTATED, &[NO_ESTIMATE, &format!("constants.ratio={ratio}"), &format!("constants.{axes}")]);
            assert!(
                run.0["steps"][0]["preconditioner"] == chosen && run.most("iterations") <= most,
                "{}",
                run.0["steps"]
            );
        }
    }
}

/// A hot spot that moves through a ratio of 1,000, whose strong axis is at `angle` and turns by `turning`.
const SPOT: [&str; 6] = [
    "equation.source=1e5 * exp(-((x - 0.3 - 2e3*t)^2 + (y - 0.5)^2) / 0.03^2)",
    "adapt={criterion='gradient', threshold=0.01}",
    "mesh={min_level=4, initial_level=5, max_level=7}",
    "time={step='2^-20', end='2^-17', scheme='backward-euler'}",
    "output.plots=false",
    NO_ESTIMATE,
];

#[test]
fn a_time_step_is_factored_along_the_field_and_a_remesh_updates_only_some_rows() {
    for (axes, most) in [("angle='pi/6'", 12.0), ("angle='-pi/3'", 12.0), ("turning=4", 16.0)] {
        let axes = format!("constants.{axes}");
        let [run, whole] = ["auto", "dissection"]
            .map(|name| summary(ROTATED, &[&SPOT[..], &[&axes, &format!("solver.preconditioner={name}")]].concat()));
        assert!(run.0["steps"][7]["preconditioner"] == "ilu-0" && run.last("iterations") <= most, "{}", run.0["steps"]);
        assert_near(run.at("u_max") / whole.at("u_max"), 1.0, 1e-7);
        let computed = run.last("rows_added") + run.last("rows_recomputed");
        assert!(computed > 0.0 && computed < run.last("cells"), "{}", run.0["steps"][7]);
    }
    let heated = |sets: &[&str]| summary(ROTATED, &[&SPOT[..], &["equation.source=1"], sets].concat());
    assert!(
        heated(&["time={step=1e-3, end=2e-3}", "mesh.max_level=5"]).0["steps"][0]["preconditioner"] == "dissection"
    );
    let at_rest = heated(&[
        "adapt={criterion='none', keep='x < 0.1'}",
        "mesh.initial_level=6",
        "time={step='2^-18', end='2^-15'}",
        "constants.turning=4",
    ]);
    let steps = at_rest.0["steps"].as_array().unwrap();
    assert!(
        steps[1]["preconditioner"] == "ilu-0" && steps.iter().any(|step| step["abandoned"] == "ilu-0:0"),
        "{steps:?}"
    );
    let on_simplices = ["mesh={elements='simplex', max_level=2}", "solver.preconditioner=ilu-0"];
    launch("run", CIRCLES, &on_simplices).assert_fails(2, "ilu-0");
}

#[test]
fn incomplete_factors_have_the_same_bits_on_any_threads_and_after_resuming() {
    let with = |more: &[&'static str]| [&SPOT[..], &["constants.turning=4"], more].concat();
    let whole = launch("run", ROTATED, &with(&["--threads", "1"]));
    let first = launch("run", ROTATED, &with(&["time.end=2^-18", "--threads", "3"]));
    let resumed = launch_in(first.folder, "run", ROTATED, &with(&["--resume"]));
    assert_eq!(whole.text("readings.csv"), resumed.text("readings.csv"));
}

#[test]
fn a_time_step_in_a_cube_takes_a_third_of_the_iterations_of_multigrid() {
    let [own, cycles] = ["auto", "multigrid"].map(|name| {
        summary_of(&format!(
            "domain.upper = [1, 1, 1]\nmesh = {{ min_level = 3, max_level = 3 }}\nsolver.preconditioner = '{name}'
            equation = {{ diffusion = [[1.001, -2, 1], [-2, 4.001, -2], [1, -2, 1.001]], initial = 'exp(-20 * (x^2 + y*z))' }}
            time = {{ end = 0.01, step = 0.01, scheme = 'backward-euler' }}\noutput.uncertainty = false"
        ))
    });
    assert!(3.0 * own.most("iterations") <= cycles.most("iterations"), "{}, {}", own.0["steps"], cycles.0["steps"]);
    assert_near(own.at("u_max"), cycles.at("u_max"), 1e-7);
}

#[test]
fn dissection_is_exact_in_each_dimension_with_and_without_symmetry() {
    for (upper, level, velocity) in [("[1]", 7, "[30]"), ("[3, 1]", 4, "[30, 'x']"), ("[1, 2, 1]", 2, "[30, 'x', 0]")] {
        for velocity in [String::new(), format!("equation.velocity = {velocity}")] {
            let run = summary_of(&format!(
                "domain.upper = {upper}\nequation.reaction = -1\nequation.source = 'x'\n{velocity}\nequation.advection = 'upwind'
                boundary = {{ xmin = 'periodic', xmax = 'periodic' }}\nsolver.preconditioner = 'dissection'
                mesh = {{ min_level = {level}, max_level = {} }}\nadapt = {{ criterion = 'none', keep = 'x < 0.3' }}",
                level + 1
            ));
            assert!(run.most("iterations") == 1.0 && run.most("residual") < 1e-9, "{upper}: {}", run.0["steps"]);
        }
    }
    let on_simplices = ["mesh={elements='simplex', max_level=2}", "solver.preconditioner=dissection"];
    launch("run", CIRCLES, &on_simplices).assert_fails(2, "dissection");
}

#[test]
fn a_cross_term_may_be_all_that_changes_in_time() {
    for elements in ["block", "simplex"] {
        // The source balances the cross term for u = xy.
        let run = summary_of(&format!(
            "equation = {{ diffusion = [[1, 't/2'], ['t/2', 1]], source = '-t', initial = 'x*y', exact = 'x*y' }}
            boundary.default.value = 'x*y'\ntime = {{ end = 1, step = 0.25 }}
            mesh = {{ elements = '{elements}', min_level = 4, max_level = 4 }}"
        ));
        assert!(run.at("error.l2") < 1e-3, "{elements}: {}", run.0["error"]);
    }
    let indefinite = ["equation.diffusion=[[1, 't'], ['t', 1]]", "time={end=2, step=0.5}", "mesh.max_level=4"];
    launch("run", ROTATED, &indefinite).assert_fails(2, "negative eigenvalue");
}

#[test]
fn the_bounds_hold_where_two_tensors_meet_within_cells() {
    // On levels 9 to 11 the edge at 0.71 is equally far from the nearest face.
    for edge in [0.37, 0.61, 0.71] {
        let u = format!("'y + min(x, 0.7*x + 0.3*{edge})'");
        let run = summary_of(&format!(
            "equation = {{ diffusion = [[2, 1], [1, 3]], exact = {u} }}\nboundary.default.value = {u}
            region = [{{ where = 'x > {edge}', diffusion = [[10, -4], [-4, 5]] }}]"
        ));
        assert_near(run.at("inflow.ymax"), 4.0 * edge + 2.2 * (1.0 - edge), run.at("uncertainty.inflow.ymax"));
        assert!(run.at("error.l2") < run.at("uncertainty.l2"), "{edge}: {}", run.0["error"]);
    }
}
