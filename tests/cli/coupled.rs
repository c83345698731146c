//! Several unknowns, against exact solutions, laws of conservation, and separate runs.

use crate::harness::{Json, assert_near, launch_text, refusal_of, summary_of};

/// a = 2 + e⁻ᵗ cos p and b = 2 + e⁻ᵗ sin q, which read each other in a source, a drive, a diffusion, a gradient and a wall.
fn manufactured(dimension: usize, settings: &str) -> Json {
    let (z, more, zero, upper) = if dimension == 3 { (" + z", 1, ", 0", "1, 1, 1") } else { ("", 0, "", "1, 1") };
    let (p, q) = (format!("(x + 2*y{z})"), format!("(2*x - y{z})"));
    let (a, b) = (format!("(2 + exp(-t) * cos{p})"), format!("(2 + exp(-t) * sin{q})"));
    summary_of(&format!(
        "domain.upper = [{upper}]\noutput.uncertainty = false\n{settings}
        [unknown.a]\ndrive = ['b', 0{zero}]\nsource = 'dx(b) - a * b + {a} * {b} + (4 + {more}) * ({a} - 2)'
        initial = '{a}'\nexact = '{a}'\nboundary.default.value = '{a}'
        [unknown.b]\ndiffusion = 'a'\ninitial = '{b}'\nexact = '{b}'
        source = 'a - {a} + ((5 + {more}) * {a} - 1) * ({b} - 2) + {more} * exp(-2*t) * sin{p} * cos{q}'
        boundary = {{ default.value = '{b}', xmin.flux = '-2 * a * exp(-t) * cos{q}' }}"
    ))
}

fn assert_second_order([coarse, fine]: [Json; 2]) {
    for name in ["a", "b"] {
        let [coarse, fine] = [&coarse, &fine].map(|run| run.at(&format!("unknowns.{name}.error.l2")));
        assert!((coarse / fine).log2() > 1.8, "{name}: {coarse} then {fine}");
    }
}

#[test]
fn a_manufactured_pair_is_of_second_order_in_space_on_adapted_meshes() {
    for (dimension, level) in [(2, 3), (3, 2)] {
        assert_second_order([level, level + 1].map(|level| {
            let mesh = format!("mesh = {{ min_level = {level}, max_level = {} }}", level + 1);
            let rest =
                "adapt = { criterion = 'none', keep = 'x < 0.5 && y > 0.5' }\ntime = { end = 0.1, step = 0.025 }";
            manufactured(dimension, &format!("{mesh}\n{rest}"))
        }));
    }
}

#[test]
fn a_manufactured_pair_is_of_second_order_on_simplices() {
    assert_second_order([3, 4].map(|level| {
        let mesh = format!("mesh = {{ elements = 'simplex', min_level = {level}, max_level = {level} }}");
        manufactured(2, &format!("{mesh}\ntime = {{ end = 0.1, step = 0.025 }}"))
    }));
}

/// The mesh is exact for these, so the error is the scheme's alone. p follows a at every instant.
#[test]
fn every_kind_of_coupling_is_of_second_order_in_time() {
    for scheme in ["sdirk2", "crank-nicolson"] {
        assert_second_order([0.1, 0.05].map(|step| {
            summary_of(&format!(
                "mesh = {{ min_level = 1, max_level = 2 }}\nadapt = {{ criterion = 'none', keep = 'x < 0.5' }}
                time = {{ end = 1, step = {step}, scheme = '{scheme}' }}\noutput.uncertainty = false
                unknown.a = {{ capacity = '2 + p', source = '-b * (2 + a)', initial = 1, exact = 'cos(t)' }}
                unknown.b = {{ storage = 'b + a', source = 'p - b', diffusion = 0, exact = 'sin(t)' }}
                unknown.p = {{ capacity = 0, source = 'a - p' }}"
            ))
        }));
    }
}

#[test]
fn two_uncoupled_unknowns_give_what_separate_runs_give() {
    let shared = "mesh = { min_level = 3, max_level = 5 }\nadapt = { criterion = 'none', keep = 'x < t' }\ntime = { end = 0.3, step = 0.1 }";
    let equations = [("source = 'x * y'", "xmin.value = 0"), ("diffusion = '1 + x', reaction = -2", "ymax.flux = 1")];
    let [a, b] = equations.map(|(terms, wall)| format!("{{ {terms}, boundary.{wall} }}"));
    let together = summary_of(&format!("{shared}\nunknown.a = {a}\nunknown.b = {b}"));
    for (name, (terms, wall)) in ["a", "b"].into_iter().zip(equations) {
        let alone = summary_of(&format!("{shared}\nequation = {{ {terms} }}\nboundary.{wall}"));
        assert_eq!(together.0["unknowns"][name], alone.0["unknowns"]["u"]);
        assert_eq!(together.0["uncertainty"]["unknowns"][name], alone.0["uncertainty"]["unknowns"]["u"]);
    }
    assert_eq!(together.0["integral"], together.0["unknowns"]["a"]["integral"]);
}

/// Permeation through a membrane with traps, against a solution by the method of lines.
#[test]
fn stiff_reactions_need_no_small_steps() {
    let run = summary_of(
        "domain.upper = [1]\ntime.end = 4
        unknown.free = { source = '1e3 * held - 1e4 * free * (10 - held)', boundary = { xmin.value = 1, xmax.value = 0 } }
        unknown.held = { diffusion = 0, source = '1e4 * free * (10 - held) - 1e3 * held' }",
    );
    assert_near(run.at("unknowns.free.inflow.xmax"), -0.768697, 3e-3);
    assert_near(run.at("unknowns.held.integral"), 7.42920, 0.01);
    assert_near(run.at("unknowns.free.balance.sources"), -run.at("unknowns.held.balance.stored"), 1e-6);
    assert!(run.steps("dt").len() < 600);
}

#[test]
fn a_fast_chain_of_mobile_species_keeps_its_total_and_its_equilibrium() {
    let run = summary_of(
        "mesh.max_level = 5\ntime = { end = 0.1, step = 0.02 }\noutput.probes.p = [0.3, 0.3]
        unknown.a = { source = '1e6 * (b - 2*a)', initial = 'exp(-20 * (x^2 + y^2))', diffusion = 0.1 }
        unknown.b = { source = '1e6 * (2*a - b) + 1e5 * (c - 3*b)' }
        unknown.c = { source = '1e5 * (3*b - c)', diffusion = 0.01 }",
    );
    let of = |key: &str| ["a", "b", "c"].map(|name| run.at(&format!("unknowns.{name}.{key}")));
    assert_near(of("integral").iter().sum::<f64>() / run.at("initial_integral"), 1.0, 1e-6);
    let [a, b, c] = of("probes.p");
    assert!((b / a - 2.0).abs() < 1e-3 && (c / b - 3.0).abs() < 1e-3 && run.most("cuts") == 0.0, "{a} {b} {c}");
}

#[test]
fn what_reacts_away_on_a_wall_appears_in_the_other_unknown() {
    for wall in ["xmax", "grain"] {
        let run = summary_of(&format!(
            "mesh.max_level = 4\ncutout = [{{ name = 'grain', where = 'hypot(x - 0.5, y - 0.5) < 0.2' }}]
            unknown.a.boundary = {{ xmin.value = 1, {wall}.flux = 'b - 3*a' }}\nunknown.b.boundary = {{ xmin.value = 0, {wall}.flux = '3*a - b' }}"
        ));
        let [lost, gained] = ["a", "b"].map(|name| run.at(&format!("unknowns.{name}.inflow.{wall}")));
        assert!(gained > 0.1 && (lost + gained).abs() < 1e-6, "{wall}: {lost} and {gained}");
    }
}

#[test]
fn a_trace_beside_a_temperature_is_as_accurate_as_that() {
    let run = summary_of(
        "domain.upper = [1]\ntime.end = 0.02
        unknown.T = { initial = '300 + sin(pi*x)', source = '1e12 * c * 0', boundary.default.value = 300 }
        [unknown.c]\ninitial = '1e-12 * sin(5*pi*x)'\nreaction = '0 * T'\ndiffusion = 0.1\nboundary.default.value = 0
        exact = '1e-12 * sin(5*pi*x) * exp(-2.5 * pi^2 * t)'",
    );
    let (error, bound) = (run.at("unknowns.c.error.l2"), run.at("uncertainty.unknowns.c.l2"));
    assert!(error < bound && bound < 1e-3 * 2.0 * run.at("unknowns.c.u_max"), "{error:e} within {bound:e}");
}

/// The heat is the voltage times the current. A plain difference would give the good conductor far more.
#[test]
fn a_gradient_is_right_on_both_sides_of_an_edge() {
    for mesh in ["max_level = 4", "elements = 'simplex', max_level = 4"] {
        let run = summary_of(&format!(
            "mesh = {{ {mesh} }}\nunknown.phi.boundary = {{ xmin.value = 2, xmax.value = 0 }}
            unknown.T = {{ source = 'dx(phi)^2', boundary.default.value = 0 }}
            region = [{{ box = [[0, 0], [0.5, 1]], unknown = {{ phi.diffusion = 1e6, T.source = '1e6 * dx(phi)^2' }} }}]"
        ));
        assert_near(run.at("unknowns.T.balance.sources") / run.at("unknowns.phi.inflow.xmin"), 2.0, 1e-5);
    }
}

/// In conservative form, only a flux without divergence leaves a constant alone.
#[test]
fn a_flux_carries_a_constant_unchanged_through_any_mesh_and_shape() {
    for (pressure, shapes) in [
        ("diffusion = [100, 1], drive = [0, 'x']", ""),
        ("diffusion = '1 + p^2', drive = [0, -1]", ""),
        ("diffusion = 1", "region = [{ where = 'hypot(x - 0.5, y - 0.4) < 0.2', unknown.p.diffusion = 0.01 }]"),
        ("boundary.hole.value = 0", "cutout = [{ name = 'hole', where = 'hypot(x - 0.5, y - 0.4) < 0.2' }]"),
        ("diffusion = 1", "domain = { geometry = 'axisymmetric', lower = [0.1, 0] }"),
    ] {
        let run = summary_of(&format!(
            "mesh = {{ min_level = 2, max_level = 5 }}\nadapt = {{ criterion = 'none', keep = 'hypot(x - 3*t, y - 0.5) < 0.2' }}\n{shapes}
            time = {{ end = 0.3, step = 0.05 }}\nsolver.tolerance = 1e-11\noutput.uncertainty = false
            unknown.p = {{ capacity = 0, {pressure}, boundary.xmin.value = 'y + 1', boundary.xmax.value = 0 }}
            unknown.c = {{ diffusion = 1e-4, velocity.flux_of = 'p', form = 'conservative', initial = 1, boundary.default = 'outflow' }}"
        ));
        let [least, greatest] = ["u_min", "u_max"].map(|key| run.at(&format!("unknowns.c.{key}")));
        assert!(greatest - least < 1e-6, "{pressure} {shapes}: {least} to {greatest}");
        assert_near(run.at("unknowns.c.inflow.xmax"), run.at("unknowns.p.inflow.xmax"), 1e-5);
    }
}

#[test]
fn an_unknown_whose_data_do_not_change_is_solved_once() {
    let run = summary_of(
        "mesh = { min_level = 3, max_level = 3 }\ntime = { end = 0.3, step = 0.1, scheme = 'backward-euler' }
        unknown.T.source = 'dx(phi)^2'\nunknown.phi = { capacity = 0, boundary = { xmin.value = 2, xmax.value = 0 } }",
    );
    assert_eq!(run.steps("solves"), [1.0; 3]);
    assert_near(run.at("u_max"), 4.0 * 0.3, 1e-6);
}

#[test]
fn an_unknown_that_nothing_ties_keeps_its_mean() {
    let run = summary_of(
        "domain.upper = [1]\ntime.end = 0.1\nunknown.n = { initial = '1 + cos(pi*x)' }
        unknown.phi = { capacity = 0, source = 'n - 1', initial = 7, exact = '7 + exp(-pi^2 * t) * cos(pi*x) / pi^2' }",
    );
    assert_near(run.at("unknowns.phi.integral"), 7.0, 1e-9);
    assert!(run.at("unknowns.phi.error.max") < 1e-4);
}

#[test]
fn a_closed_steady_system_ends_where_time_would_take_it() {
    let run = summary_of(
        "mesh.max_level = 3\nunknown.a = { source = 'b - 3*a', initial = '2*x' }\nunknown.b.source = '3*a - b'",
    );
    assert_near(run.at("unknowns.a.u_max"), 0.25, 1e-3);
    assert_near(run.at("unknowns.b.u_min"), 0.75, 1e-3);
}

#[test]
fn a_diffusion_may_depend_on_its_own_gradient() {
    let run = summary_of(
        "domain.upper = [1]\nboundary.xmax.value = 0
        equation = { diffusion = 'sqrt(1 + dx(u)^2)', source = '(1 + 2*x^2) / sqrt(1 + x^2)', exact = '(1 - x^2) / 2' }",
    );
    assert!(run.at("error.max") < 1e-4, "{}", run.0["error"]);
}

#[test]
fn every_file_of_a_run_has_every_unknown() {
    let text = "mesh.max_level = 2\ntime = { end = 0.2, step = 0.1 }\noutput.probes.p = [0.5, 0.5]
        unknown.a = { source = '1 - B' }\nunknown.B = { source = 'a', exact = 0 }";
    let run = launch_text("run", text, &["--export", "2"]);
    for name in ["solution.png", "solution.2.B.png", "A.mtx", "A.2.B.mtx", "x.2.B.mtx"] {
        assert!(run.file(name).is_file(), "{name}: {}", run.errors());
    }
    let frame = String::from_utf8_lossy(&std::fs::read(run.file("frames/frame_00002.vtu")).unwrap()).into_owned();
    assert!(["a", "B", "a.flux", "B.flux", "B.error"].iter().all(|name| frame.contains(&format!("Name=\"{name}\""))));
    let (readings, summary) = (run.text("readings.csv"), run.json("summary.json"));
    for key in ["unknowns.B.probes.p", "uncertainty.unknowns.a.probes.p"] {
        let column = readings.lines().next().unwrap().split(',').position(|name| name == key).unwrap();
        assert_eq!(readings.lines().last().unwrap().split(',').nth(column).unwrap().parse(), Ok(summary.at(key)));
    }
    let checked = launch_text("converge", text, &["--json", "--in", "time"]);
    assert!(String::from_utf8_lossy(&checked.output.stdout).contains("unknowns.B.integral"));
    launch_text("compare", text, &[]).assert_fails(2, "one unknown");
}

#[test]
fn the_mistakes_that_users_make_are_named() {
    let many: String = (0..17).map(|k| format!("unknown.c{k}.source = 0\n")).collect();
    for (text, words) in [
        ("unknown.heat.source = 'haet'", "did you mean `heat`"),
        ("unknown.T.source = 'u'", "`u` is not known here"),
        ("unknown.T.source = 'dx(2 * T)'", "`dx` takes the name of an unknown"),
        ("unknown.T.source = 'dz(T)'", "no such axis"),
        ("unknown.T.initial = 'c'\nunknown.c.initial = 1", "can depend on no unknown"),
        ("constants.T = 1\nunknown.T.source = 1", "`T` is also a constant"),
        ("unknown.exp.source = 1", "`exp` cannot name an unknown"),
        ("unknown.'a<b'.source = 1", "cannot name an unknown"),
        ("unknown.T.source = 1\nequation.source = 1", "either [unknown.NAME] tables, or [equation]"),
        ("unknown.T.source = 1\nboundary.xmin.value = 1", "either [unknown.NAME] tables, or [equation]"),
        (&many, "the limit is 16 unknowns"),
        ("unknown.T = {}\nregion = [{ where = 'x < 0.5', diffusion = 2 }]", "unknown.T.diffusion"),
        ("unknown.T = {}\nregion = [{ where = 'x < 0.5', unknown.S.source = 2 }]", "there is no unknown `S`"),
        ("unknown.c.velocity.flux_of = 'q'\nunknown.p = {}", "there is no unknown `q`"),
        ("unknown.c.velocity.flux_of = 'c'", "its own flux"),
        (
            "unknown.c.velocity.flux_of = 'p'\nunknown.p = {}\nmesh.elements = 'simplex'",
            "simplices do not support a velocity",
        ),
        ("unknown.a.boundary.default = 'periodic'\nunknown.b = {}", "only one of a and b is periodic"),
        ("time.end = 1\nunknown.n.initial = 1\nunknown.p = { capacity = 0, source = 'n' }", "unknown.p.boundary"),
        ("unknown.n.boundary.xmin.value = 1\nunknown.p.source = 'n'", "has no steady state"),
        ("unknown.a.diffusion = 'b - 1'\nunknown.b = {}\ntime.end = 1", "b = 0"),
    ] {
        refusal_of(text).assert_fails(2, words);
    }
}

#[test]
fn an_unknown_without_capacity_that_acts_back_keeps_the_second_order() {
    let error = |step: f64| {
        let run = summary_of(&format!(
            "domain.upper = [1]\ntime = {{ end = 1, step = {step} }}
            unknown.a = {{ initial = 1, source = '-b' }}\nunknown.b = {{ capacity = 0, reaction = -1, source = '2 * a' }}"
        ));
        (run.at("u_max") - (-2f64).exp()).abs()
    };
    assert_near((error(0.01) / error(0.005)).log2(), 2.0, 0.05);
}

#[test]
fn a_steady_exchange_keeps_its_total() {
    let run = summary_of(
        "unknown.a = { initial = 1, source = 'b * (1 + 30*x*y) - 3*a' }\nunknown.b.source = '3*a - b * (1 + 30*x*y)'",
    );
    assert_near(run.at("unknowns.a.integral") + run.at("unknowns.b.integral"), 1.0, 1e-6);
    let heat = "domain.upper = [1]\nunknown.a = { capacity = 4, initial = 100, source = 'b - a' }\nunknown.b = { initial = 20, source = 'a - b' }";
    summary_of(heat).assert_right("u_max", 84.0, 1e-5);
    let used_up = "domain.upper = [1]\nunknown.b = { initial = 2, source = '-a*b' }\nunknown.a = { initial = 1, source = '-a*b' }";
    summary_of(used_up).assert_right("u_max", 1.0, 1e-5);
    let stiff = "domain.upper = [1]\nunknown.a = { initial = 1, source = '1e6 * (b - a)' }\nunknown.b.source = '1e6 * (a - b) + c - b'
        unknown.c.source = 'b - c'";
    summary_of(stiff).assert_right("u_max", 1.0 / 3.0, 1e-5);
}

#[test]
fn a_steady_product_that_nothing_ties_gets_a_warning() {
    let run = launch_text(
        "run",
        "domain.upper = [1]\nunknown.a = { initial = 1, source = '-a' }\nunknown.b.source = 'a'",
        &[],
    );
    assert!(run.errors().contains("nothing ties b") && !run.errors().contains("adapt.accuracy"), "{}", run.errors());
}
