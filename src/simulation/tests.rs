use std::sync::Arc;

use super::clock::Clock;
use super::*;
use crate::case::Cadence;
use crate::case::tests::case;

fn run(text: &str) -> (Vec<Step>, Measures) {
    let mut simulation = Simulation::new(Arc::new(case(text))).unwrap();
    let steps = std::iter::from_fn(|| simulation.step().unwrap()).collect();
    (steps, simulation.measures().unwrap().remove(0))
}

#[test]
fn steps_land_on_the_end_and_on_output_times() {
    let table: [(f64, f64, Cadence, &[f64]); 4] = [
        (0.3, 0.1, Cadence::Steps(1), &[0.1, 0.2, 0.3]),
        (1.0, 0.4, Cadence::Steps(1), &[0.4, 0.8, 1.0]),
        (1.0, 5.0, Cadence::Interval(0.375), &[0.375, 0.75, 1.0]),
        (1.25, 0.375, Cadence::Interval(0.5), &[0.375, 0.5, 0.875, 1.0, 1.25]),
    ];
    for (end, step, cadence, expected) in table {
        let mut case = case(&format!("time = {{ end = {end}, step = {step} }}"));
        case.output.cadence = cadence;
        let mut clock = Clock::new(&case, case.time.as_ref().unwrap()).unwrap();
        assert_eq!(clock.steps_planned(&case), Some(expected.len() as u32));
        for &time in expected {
            assert!(!clock.has_ended() && (clock.next_span().length - (time - clock.now)).abs() < 1e-15);
            clock.tick(None).unwrap();
            assert_eq!(clock.now, time);
        }
        assert!(clock.has_ended());
    }
}

#[test]
fn a_step_on_an_unchanged_mesh_computes_no_row() {
    for scheme in ["sdirk2", "backward-euler", "crank-nicolson"] {
        let (steps, _) = run(&format!(
            "equation.source = 'sin(t)'\nboundary.xmin.value = 't'\nadapt = {{ criterion = 'none', keep = 'x < 0.2' }}
            mesh.max_level = 5\ntime = {{ end = 0.7, step = 0.1, scheme = '{scheme}' }}"
        ));
        assert!(steps.len() == 7 && steps[0].rows_added > steps[0].cells);
        assert!(steps[1..].iter().all(|step| step.rows_added + step.rows_dropped + step.rows_recomputed == 0));
    }
}

#[test]
fn a_coefficient_that_changes_in_one_corner_refreshes_few_rows() {
    let (steps, _) = run("region = [{ box = [[0, 0], [0.1, 0.1]], diffusion = '1 + 9*t' }]\nboundary.xmin.value = 1
        mesh = { min_level = 6, max_level = 6 }\ntime = { end = 0.3, step = 0.1, scheme = 'backward-euler' }");
    assert!(steps[1..].iter().all(|step| (1..step.cells / 20).contains(&step.rows_recomputed)), "{steps:?}");
}

#[test]
fn each_scheme_keeps_its_order_when_the_coefficients_depend_on_time() {
    for (scheme, order) in [("backward-euler", 1.0), ("crank-nicolson", 2.0), ("sdirk2", 2.0)] {
        // The mesh is exact for u = (1 + x) f(t), so the error is the scheme's alone.
        let [coarse, fine] = [0.02, 0.01].map(|step| {
            let text = format!(
                "[equation]\ndiffusion = '0.01 * (1 + t)'\nreaction = 'cos(3*t)'\nvelocity = ['0.01 * t * (1 + x)', 0]\ninitial = '1 + x'
                exact = '(1 + x) * exp(sin(3*t)/3 - 0.005*t^2)'\n[boundary]\nxmin.value = 'exp(sin(3*t)/3 - 0.005*t^2)'
                xmax.flux = '0.01 * (1 + t) * exp(sin(3*t)/3 - 0.005*t^2)'\n[mesh]\nmax_level = 2
                [time]\nend = 1\nstep = {step}\nscheme = '{scheme}'"
            );
            run(&text).1.error.unwrap()[1]
        });
        assert!(((coarse / fine).log2() - order).abs() < 0.1, "{scheme}: {coarse} then {fine}");
    }
}

#[test]
fn all_of_a_region_s_source_and_a_wall_s_flux_arrive() {
    let (steps, measures) = run(
        "domain = { lower = [-1, 2], upper = [2, 4] }\nregion = [{ box = [[0.01, 2.503], [0.02, 3.003]], source = 200 }]
        boundary.ymax.flux = 0.5\nmesh = { min_level = 2, max_level = 5 }\ntime = { end = 2, step = 0.1 }\nsolver.tolerance = 1e-12",
    );
    assert!(steps.iter().any(|step| step.max_level > 2));
    assert!((measures.integral - 2.0 * (1.0 + 1.5)).abs() < 1e-9, "{measures:?}");
}

#[test]
fn all_of_a_narrow_source_arrives_whether_it_swells_or_moves() {
    let spot = |x: &str| format!("exp(-(({x})^2 + (y - 0.47)^2) / 0.02^2) / (pi * 0.02^2)");
    let swelling = format!("equation.source = '2 * t * {}'", spot("x - 0.41"));
    let in_regions =
        "region = [{ box = [[0, 0], [0.5, 0.3]], source = '8 * t' }, { box = [[0.6, 0], [1, 1]], source = '2 * t' }]";
    for source in [&swelling, in_regions, &format!("equation.source = '{}'", spot("x - 0.3 - t/3"))] {
        for level in 2..=5 {
            let mesh = format!("mesh = {{ min_level = {level}, max_level = {level} }}");
            let (_, measures) = run(&format!("{source}\n{mesh}\ntime = {{ end = 1, step = 0.25 }}"));
            assert!((measures.balance.sources - 1.0).abs() < 2e-5, "{source} on level {level}: {:?}", measures.balance);
        }
    }
}

#[test]
fn a_solution_that_is_flat_but_for_the_solver_s_error_refines_nothing() {
    let (steps, measures) = run("boundary.default.value = 300");
    assert!(steps.len() == 1 && (measures.u_min - 300.0).abs() < 1e-4);
}

#[test]
fn kept_blocks_follow_their_condition() {
    let (steps, _) = run(
        "adapt = { criterion = 'none', keep = 't < 0.15 && x < 0.1' }\nmesh = { min_level = 3, max_level = 5 }\ntime = { end = 0.6, step = 0.1 }",
    );
    assert_eq!(steps.iter().map(|step| step.max_level).collect::<Vec<_>>(), [5, 5, 4, 3, 3, 3]);
}

#[test]
fn a_steady_mesh_settles_around_a_boundary_layer() {
    let (steps, measures) = run(
        "equation = { velocity = [30, 0], exact = '(exp(30*x) - 1) / (exp(30) - 1)' }\nboundary = { xmin.value = 0, xmax.value = 1 }
        mesh = { min_level = 2, max_level = 7 }
adapt.threshold = 1e-3",
    );
    let last = steps.last().unwrap();
    assert!(
        last.max_level == 7 && last.cells < 256 * 256 / 4 && measures.error.unwrap()[2] < 1e-2,
        "{last:?} {measures:?}"
    );
}
