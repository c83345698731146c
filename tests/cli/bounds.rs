//! The default scheme stays within the bounds of the data, and keeps its order.

use fastrand::Rng;

use crate::harness::{assert_near, summary, summary_of};

const PULSE: &str = "tests/cases/stays-in-bounds.toml";

#[test]
fn a_square_pulse_keeps_its_bounds_at_any_courant_number() {
    for step in ["time.step=0.002", "time.step=0.0078125", "time.step=0.03", "time.step=0.125"] {
        let run = summary(PULSE, &[step]);
        assert!(run.at("u_min") > -1e-7 && run.at("u_max") < 1.0 + 1e-7, "{step}");
        assert_near(run.at("integral"), 0.25, 1e-8);
    }
}

#[test]
fn limited_advection_takes_a_few_solves_a_stage() {
    let disc = [
        "domain.upper=[1,1]",
        "equation={ diffusion=1e-9, velocity=[1,0.5], initial='if(hypot(x - 0.3, y - 0.4) < 0.2, 1, 0)' }",
        "mesh={ min_level=5, max_level=5 }",
    ];
    for sets in [&[][..], &disc] {
        let solves = summary(PULSE, &[sets, &["output.uncertainty=false"]].concat()).steps("solves");
        assert!(solves.iter().sum::<f64>() <= 2.0 * 5.5 * solves.len() as f64, "{solves:?}");
    }
}

#[test]
fn heat_enters_through_a_hot_wall_after_one_long_step() {
    for mesh in ["domain.upper = [1]", "mesh.max_level = 5", "mesh = { elements = 'simplex', max_level = 4 }"] {
        for (wall, step) in [(1, 0.01), (1, 1.0), (-1, 100.0)] {
            let run =
                summary_of(&format!("{mesh}\nboundary.xmin.value = {wall}\ntime = {{ end = {step}, step = {step} }}"));
            assert!(run.at("inflow.xmin") * f64::from(wall) > 0.0, "{mesh} {step}");
            assert!(run.at("u_max").max(-run.at("u_min")) < 1.0 + 1e-7, "{mesh} {step}");
        }
    }
}

#[test]
fn random_data_that_are_not_negative_give_an_answer_that_is_not() {
    let mut rng = Rng::with_seed(5);
    for round in 0..24 {
        let mut number = |low: f64, high: f64| 10f64.powf(low + (high - low) * rng.f64());
        let (mesh, flow) = match round % 3 {
            0 => ("domain.upper = [1]\nmesh.max_level = 7", format!("velocity = [{}],", number(-1.0, 2.0))),
            1 => ("mesh = { min_level = 2, max_level = 4 }", format!("velocity = [{}, 1],", number(-1.0, 1.0))),
            _ => ("mesh = { elements = 'simplex', min_level = 2, max_level = 3 }", String::new()),
        };
        let (step, sink) = (number(-4.0, 0.0), ["u", "u^2", "u / (0.01 + u)", "sqrt(u)"][round / 3 % 4]);
        let text = format!(
            "{mesh}\nboundary = {{ default = 'outflow', xmin.value = 0, xmax = {{ transfer = 10, ambient = {} }} }}
            equation = {{ {flow} diffusion = {}, initial = 'abs(x - 0.4) < {}', source = '(x > 0.8) - {} * {sink}' }}
            time = {{ end = {}, step = {step} }}\noutput.uncertainty = false",
            number(-2.0, 0.0),
            number(-3.0, 0.0),
            number(-2.0, -0.5),
            number(-1.0, 2.0),
            3.0 * step
        );
        let run = summary_of(&text);
        assert!(run.at("u_min") >= -1e-7, "{text}\n{}", run.at("u_min"));
    }
}
