//! A steady nonlinear case ends where time would take it, from any first guess and with no guard in its formulas.

use crate::harness::{assert_near, launch, summary, summary_of};

/// A case of one dimension, and the same on a strip of triangles.
fn on_both_meshes(case: &str, length: f64, probe: f64, sets: &[&str]) -> [f64; 2] {
    let strip = [
        format!("domain.upper=[{length}, {}]", length / 32.0),
        "mesh={elements='simplex', min_level=1, max_level=2}".to_owned(),
        format!("output.probes={{a=[{probe}, 0]}}"),
    ];
    let line = [format!("output.probes={{a=[{probe}]}}")];
    [&line[..], &strip].map(|own| {
        let own = own.iter().map(String::as_str).chain(sets.iter().copied());
        summary(&format!("tests/cases/{case}.toml"), &own.collect::<Vec<_>>()).at("probes.a")
    })
}

#[test]
fn radiation_needs_no_first_guess() {
    let sides = ["boundary.xmin.flux=0.9 * 5.67e-8 * (3^4 - u^4)", "boundary.xmax.flux=0.9 * 5.67e-8 * (3^4 - u^4)"];
    for found in on_both_meshes("radiator", 0.1, 0.05, &[sides[0], sides[1], "boundary.default=insulated"]) {
        assert_near(found, 621.982, 0.05);
    }
}

#[test]
fn uptake_does_not_pass_its_pole() {
    for initial in ["equation.initial=0", "equation.initial=1"] {
        on_both_meshes("saturating-uptake", 1.0, 0.05, &[initial])
            .iter()
            .for_each(|&found| assert_near(found, 0.432786, 5e-4));
    }
}

#[test]
fn a_diffusion_may_vanish_at_the_first_guess() {
    on_both_meshes("vanishing-diffusion", 1.0, 0.5, &[])
        .iter()
        .for_each(|&found| assert_near(found, 2.5f64.sqrt(), 2e-4));
}

/// Kinetics of half order use up u at x = √0.12, and u = (1 − x / √0.12)⁴ before that.
#[test]
fn a_root_needs_no_guard() {
    for initial in ["equation.initial=0", "equation.initial=1"] {
        let run = summary("tests/cases/saturating-uptake.toml", &["equation.source=-100 * sqrt(u)", initial]);
        assert_near(run.at("probes.a"), (1.0 - 0.05 / 0.12f64.sqrt()).powi(4), 2e-4);
        assert!(run.at("u_min") >= 0.0);
    }
}

/// An uptake of zero order ends at x = 0.2, and u = (1 − 5x)² before that. A heater with a thermostat holds u at its
/// level but for a layer at each wall, through which √10 leaves.
#[test]
fn u_may_rest_on_a_switch_of_its_source() {
    let uptake = summary("tests/cases/saturating-uptake.toml", &["equation.source=if(u > 0, -50, 0)"]);
    assert_near(uptake.at("probes.a"), 0.5625, 1e-4);
    for step in ["", "time.step = 0.05"] {
        let heater = "equation.source = 'if(u < 0.5, 10, 0)'\nboundary.default.value = 0";
        let run = summary_of(&format!("domain.upper = [1]\n{heater}\ntime.end = 1\n{step}"));
        assert_near(run.at("inflow.xmin"), -10f64.sqrt(), 1e-3);
        assert!(run.at("u_max") < 0.5 + 1e-6 && run.steps("dt").len() < 400);
    }
}

#[test]
fn of_several_states_the_one_that_time_reaches_is_found() {
    for (initial, reached) in [(0.29, 0.0), (0.31, 1.0), (5.0, 1.0), (-2.0, 0.0)] {
        let text =
            format!("domain.upper = [1]\nequation = {{ source = 'u * (1 - u) * (u - 0.3)', initial = {initial} }}");
        assert_near(summary_of(&text).at("u_max"), reached, 1e-6);
    }
}

/// Bratu's problem has a stable and an unstable state up to a factor of 3.514, and none beyond.
#[test]
fn a_runaway_is_located_and_the_advice_fits() {
    let bratu = |source| [source, "equation.initial=0", "boundary={default={value=0}}", "output.probes.a=[0.5]"];
    let case = "tests/cases/saturating-uptake.toml";
    assert_near(summary(case, &bratu("equation.source=3.5 * exp(u)")).at("probes.a"), 1.085159, 2e-4);
    let runaway = launch("run", case, &bratu("equation.source=4 * exp(u)"));
    runaway.assert_fails(3, "without bound at x = 0.");
    assert!(!runaway.errors().contains("time.step") && !runaway.errors().contains("advection"));
}

#[test]
fn flows_balance_around_an_inclusion_and_at_a_good_conductor() {
    let walls = "boundary = { xmin.value = 1, xmax.value = 0 }\nmesh.max_level = 5";
    for elements in ["block", "simplex"] {
        for rest in [
            "region = [{ where = 'hypot(x - 0.5, y - 0.5) < 0.2', diffusion = 100 }]",
            "region = [{ box = [[0, 0], [0.3, 1]], diffusion = 1e5 }]\ntime = { end = 0.1, step = 0.05 }",
            "region = [{ box = [[0, 0], [0.3, 1]], diffusion = '1e5 * (1 + u)' }]",
        ] {
            let run = summary_of(&format!("{walls}\nmesh.elements = '{elements}'\n{rest}"));
            assert!(
                run.at("balance.defect").abs() < 3e-8 * run.at("inflow.xmin"),
                "{elements} {rest}: {}",
                run.at("balance.defect")
            );
        }
    }
}

#[test]
fn newton_s_method_takes_few_solves_in_a_time_step() {
    let quiet = ["output.uncertainty=false", "output.plots=false"];
    for (case, end, most) in [("porous-medium", "time.end=0.5", 9.0), ("fisher-wave", "time.end=0.1", 4.0)] {
        let run = summary(&format!("cases/{case}.toml"), &[quiet[0], quiet[1], end]);
        assert!(run.last("solves") <= most && run.most("residual") <= 1e-8, "{case}: {:?}", run.steps("solves"));
    }
}

/// By Kirchhoff's transform, u + 10 u³ / 3 is the parabola 10 x (1 − x).
#[test]
fn newton_s_method_takes_few_solves_to_a_steady_state() {
    let run = summary_of(
        "domain.upper = [1, 0.25]\nequation = { diffusion = '1 + 10*u^2', source = 20 }
        boundary = { xmin.value = 0, xmax.value = 0 }\nmesh = { min_level = 3, max_level = 6 }
        output = { uncertainty = false, plots = false }",
    );
    let top = run.at("u_max");
    assert_near(top + 10.0 * top.powi(3) / 3.0, 2.5, 1e-2);
    assert!(run.last("solves") <= 6.0, "{:?}", run.steps("solves"));
}

#[test]
fn a_melting_front_meets_a_tight_tolerance_without_cutting_a_step() {
    for wall in ["1.0007", "1.0028", "1.003"] {
        let run = summary_of(&format!(
            "domain = {{ upper = [1], geometry = 'spherical' }}\nboundary.xmax.value = {wall}\nmesh.max_level = 5
            equation = {{ storage = 'u + 2 * (u > 0.3)', diffusion = '1 + min(u, 0.8) / 0.8' }}
            time = {{ end = 0.3, step = 0.03 }}\nsolver.tolerance = 1e-12\noutput = {{ uncertainty = false, plots = false }}"
        ));
        assert!(run.most("cuts") == 0.0, "{wall}: {:?}", run.steps("cuts"));
    }
}
