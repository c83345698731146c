//! `drive`, against states of rest and of drift that are known exactly.

use crate::harness::{assert_near, refusal_of, summary_of};

const RAGGED: &str =
    "mesh = { min_level = 2, max_level = 4 }\nadapt = { criterion = 'none', keep = 'hypot(x - 0.3, y - 0.6) < 0.2' }";

#[test]
fn a_u_whose_gradient_is_the_drive_has_no_flux_in_any_material() {
    let walls = "ymax.value = 'x - 3*y', xmax = { transfer = 4, ambient = 'x - 3*y' }";
    for shapes in [
        "",
        "region = [{ box = [[0.2, 0.1], [0.53, 0.57]], diffusion = 1e-3 }]",
        "region = [{ where = 'hypot(x - 0.4, y - 0.5) < 0.22', diffusion = 50 }]",
        "cutout = [{ name = 'hole', where = 'hypot(x - 0.4, y - 0.5) < 0.22' }]",
        "domain.geometry = 'axisymmetric'",
    ] {
        let equation = "equation = { drive = [1, -3], exact = 'x - 3*y' }\nsolver.tolerance = 1e-12";
        let run = summary_of(&format!("{equation}\nboundary = {{ {walls} }}\n{shapes}\n{RAGGED}"));
        assert!(run.at("error.max") < 1e-9 && run.at("inflow.ymax").abs() < 1e-9, "{shapes}: {}", run.0["error"]);
    }
    let on_simplices =
        "mesh = { elements = 'simplex', max_level = 3 }\nequation = { drive = [1, -3], exact = 'x - 3*y' }";
    assert!(summary_of(&format!("{on_simplices}\nboundary = {{ {walls} }}")).at("error.max") < 1e-6);
}

#[test]
fn a_drift_in_a_closed_box_settles_to_boltzmann_s_distribution_at_second_order() {
    let [coarse, fine] = [0, 1].map(|finer| {
        let run = summary_of(&format!(
            "equation = {{ drive = ['2*u', '-3*u'], initial = 1, exact = '6 * exp(2*x - 3*y) / (exp(2) - 1) / (1 - exp(-3))' }}
            mesh = {{ min_level = {}, max_level = {} }}\nadapt = {{ criterion = 'none', keep = 'x > 0.5 && y < 0.5' }}",
            3 + finer,
            4 + finer
        ));
        assert_near(run.at("integral"), 1.0, 1e-9);
        run.at("error.l2")
    });
    assert!(coarse / fine > 3.5 && fine < 2e-3, "{coarse} then {fine}");
}

#[test]
fn a_drift_that_outweighs_diffusion_keeps_u_positive_and_loses_none() {
    let run = summary_of(&format!(
        "equation = {{ diffusion = 1e-4, drive = ['3e3 * u', '-1e4 * u'], initial = 'hypot(x - 0.3, y - 0.7) < 0.15' }}
        time = {{ end = 1, step = 0.05 }}\n{RAGGED}"
    ));
    assert!(run.at("u_min") > -1e-9 && run.at("u_max") > 1.0, "{} to {}", run.at("u_min"), run.at("u_max"));
    assert_near(run.at("integral") / run.at("initial_integral"), 1.0, 1e-7);
}

#[test]
fn a_drive_passes_an_outflow_and_not_an_insulated_wall() {
    let column = |bottom: &str| {
        summary_of(&format!(
            "domain.upper = [1]\nequation = {{ diffusion = 2, drive = [-3] }}\nboundary = {{ xmin = '{bottom}', xmax.value = 1 }}"
        ))
    };
    assert_near(column("outflow").at("inflow.xmin"), -6.0, 1e-6);
    assert_near(column("insulated").at("inflow.xmax"), 0.0, 1e-6);
}

/// The first column of Celia, Bouloutas and Zarba (1990), against a solution by the method of lines.
#[test]
fn water_soaks_into_dry_sand() {
    let run = summary_of(
        "domain.upper = [40]\nboundary = { xmin.value = -61.5, xmax.value = -20.7 }\ntime.end = 360\noutput.probes.a = [30]
        [equation]\nstorage = '0.075 + 1.611e6 * 0.212 / (1.611e6 + max(-u, 0)^3.96)'
        diffusion = '0.00944 * 1.175e6 / (1.175e6 + max(-u, 0)^4.74)'\ndrive = [-1]\ninitial = -61.5",
    );
    assert_near(run.at("probes.a"), -25.075, 0.05);
    assert_near(run.at("balance.stored"), 2.36797, 5e-3);
    assert_near(run.at("balance.defect"), 0.0, 1e-6);
}

#[test]
fn what_a_drive_cannot_go_with_is_refused_by_name() {
    for (text, words) in [
        ("equation = { drive = [0, 1], diffusion = [[2, 1], [1, 2]] }", "cannot go with a full tensor"),
        ("equation.drive = [0, 'u']\nmesh.elements = 'simplex'", "on simplices"),
        ("equation.drive = [0, 1]\nmesh.interface = 'interpolated'", "mesh.interface"),
        ("equation.drive = [1]", "equation.drive"),
    ] {
        refusal_of(text).assert_fails(2, words);
    }
}

#[test]
fn what_piles_up_in_a_closed_body_has_a_steady_state() {
    for (upper, at) in [("[1]", "[0]"), ("[1, 1]", "[0, 0.5]")] {
        let zero = if upper == "[1]" { "" } else { ", 0" };
        let start =
            format!("domain.upper = {upper}\noutput.probes.p = {at}\n[equation]\ninitial = 1\ndiffusion = 0.01\n");
        for flow in
            [format!("drive = ['-20 * u'{zero}]"), format!("form = 'conservative'\nvelocity = ['-x * (1 - x)'{zero}]")]
        {
            let weight =
                |x: f64| if flow.starts_with("drive") { -20.0 * x } else { 100.0 * x * x * (x / 3.0 - 0.5) }.exp();
            let content: f64 = (0..100_000).map(|k| weight((f64::from(k) + 0.5) / 1e5) / 1e5).sum();
            summary_of(&format!("{start}{flow}")).assert_right("probes.p", 1.0 / content, 0.05);
        }
    }
}
