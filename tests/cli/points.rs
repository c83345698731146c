//! Sources at points, and spherical geometry.

use std::f64::consts::{PI, TAU};

use crate::harness::{assert_near, refusal_of, summary_of};

/// A source off the cells' corners and centres, with the walls that make u its fundamental solution.
fn fundamental(dimension: usize, mesh: &str) -> String {
    let [corner, at, probe] =
        [["1"; 3], ["0.413", "0.52", "0.469"], ["0.713", "0.92", "0.469"]].map(|point| point[..dimension].join(", "));
    let exact = ["-log(hypot(x - 0.413, y - 0.52)) / (2 * pi)", "1 / (4 * pi * hypot(x - 0.413, y - 0.52, z - 0.469))"]
        [dimension - 2];
    format!(
        "domain.upper = [{corner}]\npoint = [{{ at = [{at}], rate = 1 }}]\nboundary.default.value = '{exact}'
        equation.exact = '{exact}'\noutput.probes.p = [{probe}]\n{mesh}"
    )
}

#[test]
fn a_source_gives_its_fundamental_solution_on_either_mesh() {
    let plane = 2f64.ln() / TAU;
    for (dimension, mesh, exact, tolerance) in [
        (2, "", plane, 2e-4),
        (2, "mesh.elements = 'simplex'\nadapt.accuracy = 4e-3", plane, 1e-3),
        (3, "adapt.accuracy = 0.01", 1.0 / TAU, 1e-2),
        (3, "mesh = { elements = 'simplex', max_level = 3 }", 1.0 / TAU, 3e-2),
    ] {
        let run = summary_of(&fundamental(dimension, mesh));
        run.assert_right("probes.p", exact, tolerance);
        assert_near(run.at("balance.inflow"), -1.0, 1e-7);
        assert!(
            run.at("error.l2") < run.at("uncertainty.l2") && run.at("uncertainty.u_max") > 0.5 * run.at("u_max"),
            "{mesh}"
        );
    }
}

#[test]
fn away_from_it_u_is_of_second_order_wherever_it_lies_in_a_cell() {
    for elements in ["block", "simplex"] {
        let error = |level: u32| {
            let mesh = format!(
                "mesh = {{ elements = '{elements}', min_level = {level}, max_level = {level} }}\noutput.uncertainty = false"
            );
            summary_of(&fundamental(2, &mesh)).at("error.l2")
        };
        assert!(error(4) > 11.0 * error(6), "{elements}: {} and {}", error(4), error(6));
    }
}

#[test]
fn in_one_dimension_it_is_a_sheet_a_line_or_a_point() {
    let run = |geometry: &str, at: f64| {
        summary_of(&format!(
            "domain = {{ upper = [1], geometry = '{geometry}' }}\npoint = [{{ at = [{at}], rate = 2 }}]
            boundary.xmax.value = 0\noutput.probes.p = [0.5]"
        ))
    };
    run("cartesian", 0.7).assert_right("probes.p", 0.6, 1e-3);
    run("axisymmetric", 0.0).assert_right("probes.p", 2f64.ln() / PI, 1e-3);
    run("spherical", 0.0).assert_right("probes.p", 1.0 / TAU, 3e-3);
    run("spherical", 0.8).assert_right("probes.p", 0.25 / TAU, 1e-4);
}

#[test]
fn a_source_that_moves_leaves_the_sum_of_its_puffs() {
    let run = summary_of(
        "domain = { lower = [-1, -1], upper = [1.5, 1] }\nequation.diffusion = 0.05\nadapt.accuracy = 0.01
        point = [{ at = ['t', 0], rate = '2 * t' }]\ntime.end = 0.5\noutput.probes.p = [0.3, 0.15]",
    );
    let puff =
        |at: f64| 2.0 * at * (-((0.3 - at).powi(2) + 0.0225) / (0.2 * (0.5 - at))).exp() / (0.2 * PI * (0.5 - at));
    run.assert_right("probes.p", (0..5000).map(|k| 1e-4 * puff(1e-4 * (f64::from(k) + 0.5))).sum(), 0.02);
    assert_near(run.at("integral"), 0.25, 1e-6);
    assert!(run.steps("step").len() < 200);
}

#[test]
fn all_of_it_enters_beside_a_cutout_and_across_a_periodic_wall() {
    for place in [
        "boundary = { xmin = 'periodic', xmax = 'periodic' }\npoint = [{ at = [0.001, 1], rate = 3 }]",
        "cutout = [{ name = 'a', where = 'hypot(x - 0.5, y - 0.5) < 0.2' }]\npoint = [{ at = [0.7, 0.5], rate = 3 }]",
    ] {
        assert_near(
            summary_of(&format!("{place}\nmesh.max_level = 4\ntime = {{ end = 1, step = 0.5 }}")).at("integral"),
            3.0,
            1e-7,
        );
    }
    let two = "domain.upper = [1]\ntime = { end = 1, step = 0.5 }\nunknown = { a = {}, b = {} }\n";
    let run = summary_of(&format!("{two}point = [{{ at = [0.3], rate = 2, unknown = 'b' }}]"));
    assert!(run.at("unknowns.a.integral") == 0.0 && (run.at("unknowns.b.integral") - 2.0).abs() < 1e-7);
    refusal_of(&format!("{two}point = [{{ at = [0.3], rate = 2 }}]")).assert_fails(2, "a or b");
}

#[test]
fn what_has_no_answer_is_refused() {
    refusal_of("point = [{ at = [2, 0], rate = 1 }]").assert_fails(2, "point[0].at");
    refusal_of("point = [{ at = [0.5, 0.5], rate = 1 }]").assert_fails(2, "balance");
    refusal_of("point = [{ at = [0.5, 0.5], rate = 1 }]\noutput.probes.a = [0.5, 0.5]").assert_fails(2, "infinite");
    refusal_of("domain.geometry = 'spherical'").assert_fails(2, "one dimension");
}

#[test]
fn a_sphere_is_of_second_order_and_has_its_own_volume() {
    let run = |level: u32| {
        summary_of(&format!("domain = {{ upper = [1], geometry = 'spherical' }}\nmesh = {{ min_level = {level}, max_level = {level} }}
            equation = {{ source = 'pi * sin(pi * x) / x', exact = 'sin(pi * x) / (pi * x)' }}\nboundary.xmax.value = 0"))
    };
    let (coarse, fine) = (run(4), run(6));
    assert_near(coarse.at("error.max") / fine.at("error.max"), 16.0, 1.0);
    assert_near(coarse.at("volume"), 4.0 * PI / 3.0, 1e-12);
    assert_near(coarse.at("inflow.xmax"), -4.0 * PI, 1e-4);
    let shells =
        "domain = { lower = [1], upper = [3], geometry = 'spherical' }\nboundary = { xmin.value = 1, xmax.value = 0 }
        region = [{ box = [[1], [1.7]], diffusion = 10 }]";
    summary_of(shells).assert_right("inflow.xmin", 4.0 * PI / ((1.0 - 1.0 / 1.7) / 10.0 + 1.0 / 1.7 - 1.0 / 3.0), 0.04);
}

#[test]
fn a_wall_at_the_centre_gets_a_warning_and_a_date_is_no_time() {
    let ball = "domain = { upper = [1], geometry = 'spherical' }\nboundary = { xmin.value = 1, xmax.value = 0 }";
    assert!(crate::harness::launch_text("run", ball, &[]).errors().contains("has no area"));
    refusal_of("time = { start = '2024-10-27', end = 3000 }").assert_fails(2, "looks like a date");
}

#[test]
fn an_extreme_that_holds_a_source_claims_no_digit() {
    let text = "boundary.default.value = 0\npoint = [{ at = [0.4, 0.5], rate = -1 }]
        region = [{ name = 'around', where = 'x > 0.3' }, { name = 'beside', where = 'x > 0.6' }]
        output.lines = { through = { from = [0, 0.1], to = [0.8, 0.9] }, past = { from = [0, 0.3], to = [1, 0.3] } }";
    let run = summary_of(text);
    let share = |path: &str| run.at(&format!("uncertainty.{path}.min")) / run.at(&format!("{path}.min")).abs();
    assert!(share("regions.around") > 1.0 && share("lines.through") > 1.0);
    assert!(share("regions.beside") < 0.01 && share("lines.past") < 0.01);
    assert!(run.at("uncertainty.regions.around.max") < 0.01);
    let printed = String::from_utf8(refusal_of(text).output.stdout).unwrap();
    assert_eq!(printed.matches("at a point source itself it is infinite").count(), 3, "{printed}");
}
