//! No load is stepped over, and steps are chosen where the case gives none.

use std::f64::consts::PI;

use fastrand::Rng;
use saimc::{Case, Simulation};

use crate::harness::{assert_near, launch, launch_in, summary, summary_of};

const BRIEF: &str = "tests/cases/brief-load.toml";
const LINE: &str = "domain.upper = [1]\nmesh = { min_level = 1, max_level = 1 }";

/// The times of the steps, and the final integral of u.
fn run(text: &str) -> (Vec<f64>, f64) {
    let attempt = || {
        let mut simulation = Simulation::new(&Case::parse(text)?)?;
        let steps = std::iter::from_fn(|| simulation.step().transpose()).map(|step| step.map(|step| step.time));
        Ok::<_, saimc::Error>((steps.collect::<Result<_, _>>()?, simulation.state()?.integral))
    };
    attempt().unwrap_or_else(|error| panic!("{text}\n{error}"))
}

/// A pulse of width `w` at `c` in a run that lasts until `end`, and its integral over the run and over 0 < x < 1.
fn pulse(kind: usize, c: f64, w: f64, end: f64) -> (String, f64) {
    let (z, period) = (format!("((t - {c:e}) / {w:e})"), end / 3.0);
    let gauss = w * PI.sqrt();
    match kind {
        0 => (format!("if(t > {c:e} && t <= {c:e} + {w:e}, 1, 0)"), w),
        1 => (format!("((t >= {c:e}) - (t >= {c:e} + {w:e}))"), w),
        2 => (format!("max(0, 1 - abs({z}))"), w),
        3 => (format!("max(0, min(1 + {z}, 1 - {z} / 3))"), 2.0 * w),
        4 => (format!("exp(-{z}^2)"), gauss),
        5 => (format!("1 / (1 + {z} * {z})"), w * (((end - c) / w).atan() + (c / w).atan())),
        6 => (format!("if(abs({z}) < 1, cos(pi / 2 * {z}), 0)"), 4.0 * w / PI),
        7 => (format!("(tanh({z}) - tanh({z} - 3))"), 6.0 * w),
        8 => (format!("exp(-t / {w:e})"), w),
        9 => (format!("if(t > {c:e}, {z} * exp(-{z}), 0)"), w),
        10 => (format!("(mod(t, {period:e}) < {w:e})"), 3.0 * w),
        11 => (format!("(floor(t / {period:e} + 0.5) - floor((t - {w:e}) / {period:e} + 0.5))"), 3.0 * w),
        12 => (format!("exp(-(cos(pi * t / {period:e}) * {period:e} / (pi * {w:e}))^2)"), 3.0 * gauss),
        13 => (format!("if(abs({z}) < 1, 1 - {z}^2, 0)"), 4.0 * w / 3.0),
        14 => (format!("exp(-{z}^2) * sin(20 * {z})^2"), gauss / 2.0),
        // These mix t with x or u in one argument.
        15 => (format!("exp(-({z} - 3 * x)^2)"), gauss),
        16 => (format!("exp(1e-30 * u - {z}^2)"), gauss),
        17 => (format!("exp(-{z}^2 - 1e-6 * x)"), gauss),
        _ => (format!("if({z} > 2 * x && {z} < 2 * x + 1, 1, 0)"), w),
    }
}

#[test]
fn random_pulses_deliver_their_totals() {
    let mut rng = Rng::with_seed(13);
    for round in 0..114 {
        let (kind, scheme) = (round % 19, ["sdirk2", "crank-nicolson", "backward-euler"][round / 19 % 3]);
        let end = 10f64.powf(20.0 * rng.f64() - 12.0);
        let (centre, width) = (end * (0.1 + 0.8 * rng.f64()), end * 10f64.powf(-3.0 - 6.0 * rng.f64()));
        let (shape, area) = pulse(kind, centre, width, end);
        let (load, background) = (format!("{shape} / {area:e}"), format!("0.05 * exp(-t / {end:e}) / {end:e}"));
        let place = match rng.usize(..4) {
            0 => format!("equation.source = '{background} + {load}'"),
            1 => format!(
                "equation.source = '{background}'\nregion = [{{ where = 'x < 0.5 || t >= 0', source = '{load} + {background}' }}]"
            ),
            2 if kind < 15 => format!("equation.source = '{background}'\nboundary.xmax.flux = '{load}'"),
            _ if [0, 1, 10, 11].contains(&kind) => format!(
                "equation.source = '{background}'\nboundary.xmin = [{{ where = '{shape}', flux = {:e} }}]",
                1.0 / area
            ),
            _ => format!("equation.source = '2 * x * ({load} + {background})'"),
        };
        let mesh =
            if rng.usize(..4) == 0 && kind < 18 { "mesh = { elements = 'simplex', max_level = 1 }" } else { LINE };
        let step = if round / 57 % 2 == 0 {
            format!(", step = {:e}", end / f64::from(rng.u32(10..40)))
        } else {
            String::new()
        };
        let text = format!(
            "{mesh}\n{place}\nequation.diffusion = {:e}\ntime = {{ end = {end:e}, scheme = '{scheme}'{step} }}",
            1.0 / end
        );

        let (times, total) = run(&format!("{text}\noutput.uncertainty = false"));
        // A region that crosses the domain within a pulse switches each cell at a time of its own, within a step.
        let tolerance = if scheme == "backward-euler" || kind == 18 { 1e-2 } else { 1e-3 };
        let error = total - 0.05 * (1.0 - (-1f64).exp()) - 1.0;
        assert!(error.abs() < tolerance, "{text}\nis off by {error} after {} steps", times.len());
    }
}

#[test]
fn fixed_steps_land_on_switches_and_go_on_along_their_grid() {
    let times =
        |source: &str| run(&format!("{LINE}\nequation.source = '{source}'\ntime = {{ end = 1, step = 0.25 }}")).0;
    assert_eq!(times("t > 0.3 && t < 0.4"), [0.25, 0.3, 0.4, 0.5, 0.75, 1.0]);
    assert_eq!(times("min(t, 0.6)"), [0.25, 0.5, 0.6, 0.75, 1.0]);
    assert_eq!(times("t >= 0.5 && t < 0.5 + 1e-12"), [0.25, 0.5, 0.5 + 1e-12, 0.75, 1.0]);
    // The wrap of `mod` at 0.7 changes nothing.
    assert_eq!(times("mod(t, 0.7) > 0.4 && mod(t, 0.7) < 0.6"), [0.25, 0.4, 0.5, 0.6, 0.75, 1.0]);
    let around_a_pulse = times("exp(-((t - 0.6) / 1e-4)^2)");
    assert_eq!(
        around_a_pulse.into_iter().filter(|time| (time - 0.6).abs() > 1e-2).collect::<Vec<_>>(),
        [0.25, 0.5, 0.75, 1.0]
    );
}

#[test]
fn fixed_steps_are_cut_nowhere_else() {
    for load in [
        "equation.source = 'sin(200 * t) + cos(1e7 * t) + t^3 + sqrt(t) + exp(-t) + max(t, t)'",
        "equation.source = 'exp(-((x - 2 * t + 0.5) / 0.01)^2) + exp(-((x - 0.5 - 0.3 * sin(90 * t)) / 0.05)^2)'",
        "equation.source = 'sin(x - 100 * t) + (mod(t, 0.1) < 0.05 || t >= 0) + (t == 0.33)'",
        "equation.source = 'if(u < 10 * t - 20, 0, 1) + erfc(x / sqrt(t))'",
        "equation.source = 'if(t > 5, exp(-((t - 0.33) / 1e-4)^2), 0) + exp(-0.3 / t)'",
        "region = [{ where = 'abs(x - 2 * t) < 0.1', source = 1 }]",
        "boundary.xmin.value = 'floor(t / 0.1)'",
    ] {
        assert_eq!(run(&format!("{LINE}\n{load}\ntime = {{ end = 1, step = 0.05 }}")).0.len(), 20, "{load}");
    }
}

#[test]
fn a_brief_change_of_a_coefficient_or_a_wall_has_its_effect() {
    let window = "t > 0.613 && t < 0.613 + 1e-6";
    for (load, expected) in [
        (format!("equation.reaction = 'if({window}, -1e5, 0)'"), (-0.1f64).exp()),
        (format!("region = [{{ where = '{window}', reaction = -1e5 }}]"), (-0.1f64).exp()),
        (
            format!("equation.diffusion = 1e12\nboundary.xmin = {{ transfer = '1e5 * ({window})', ambient = 0 }}"),
            (-0.1f64).exp(),
        ),
        (format!("equation.source = 1\nequation.capacity = 'if({window}, 1e-6, 1)'"), 3.0),
    ] {
        for step in ["", ", step = 0.1"] {
            assert_near(
                run(&format!("{LINE}\nequation.initial = 1\n{load}\ntime = {{ end = 1{step} }}")).1,
                expected,
                1e-4,
            );
        }
    }
}

#[test]
fn a_brief_load_a_duty_cycle_and_a_smooth_pulse_arrive_in_few_steps() {
    let pulse = ["equation.source=0", "boundary.xmin.flux=exp(-((t - 61.4) / 0.05)^2) / (0.05 * sqrt(pi))"];
    for (sets, total, tolerance, most) in [
        (&[][..], 1.0, 1e-6, 30),
        (&["time.step=1"], 1.0, 1e-6, 102),
        (&["time.step=1", "equation.source=if(mod(t, 1) < 0.1, 1, 0)"], 10.0, 1e-5, 200),
        (&pulse, 1.0, 1e-3, 400),
    ] {
        let run = summary(BRIEF, sets);
        assert_near(run.at("integral"), total, tolerance);
        assert!(run.steps("dt").len() <= most, "{sets:?}: {}", run.steps("dt").len());
    }
}

#[test]
fn chosen_steps_go_from_femtoseconds_to_years() {
    // A flash of 100 fs delivers 1, which then decays over years.
    let (times, total) = run(&format!(
        "{LINE}\nequation.source = 'exp(-((t - 5e-13) / 1e-13)^2) / (1e-13 * sqrt(pi))'
        equation.reaction = -3e-8\ntime.end = 1e8"
    ));
    assert_near(total, (-3f64).exp(), 1e-4);
    assert!(times.len() < 400 && times.iter().filter(|&&time| time < 1e-12).count() > 20, "{}", times.len());

    // No signal tells of this decay, and no step is capped once it is over.
    let (times, _) = run(&format!("{LINE}\nequation = {{ initial = 1, reaction = -1e15 }}\ntime.end = 1e8"));
    assert!(times[0] < 1e-15 && times.len() < 200 && times[times.len() - 2] < 0.9e8, "{times:?}");
}

/// A flash leaves 1 J/m² in a skin of 20 nm. A microsecond later the surface is at 1 / (capacity · √(π α t)).
#[test]
fn chosen_steps_follow_what_is_left_of_a_flash() {
    let run = summary_of(
        "domain.upper = [1e-3]\ntime.end = 1e-6\noutput.probes.surface = [0]
        equation = { capacity = 2.5e6, diffusion = 300, source = 'exp(-x / 2e-8 - (t / 1e-13 - 5)^2) / (2e-21 * sqrt(pi))' }",
    );
    assert_near(run.at("probes.surface") * 2.5e6 * (PI * 1.2e-4 * 1e-6).sqrt(), 1.0, 1e-3);
}

#[test]
fn a_solution_that_grows_from_nothing_takes_few_steps() {
    for (source, total) in [("t", 0.5), ("t^4", 0.2), ("sin(pi * t)^2", 0.5)] {
        let (times, found) = run(&format!("{LINE}\nequation.source = '{source}'\ntime.end = 1"));
        assert_near(found, total, 1e-4);
        assert!(times.len() < 200, "{source}: {}", times.len());
    }
}

#[test]
fn chosen_steps_give_the_drawdown_of_a_well() {
    let run = summary("tests/cases/pumped-well.toml", &[]);
    assert_near(run.at("probes.well"), 20.2615, 0.02);
    assert_near(run.at("probes.near"), 9.0922, 0.02);
}

#[test]
fn what_no_step_can_follow_is_refused() {
    launch("run", BRIEF, &["equation.source=mod(t, 1e-6) < 5e-7"]).assert_fails(2, "more than 1000000 times");
    launch("run", BRIEF, &["equation.source=exp(-((t - 50) / 1e-14)^2)"]).assert_fails(2, "too brief");
    let blowing_up =
        ["equation={initial=1, source='u^2'}", "time.tolerance=1e-2", "mesh.max_level=1", "output.vtk=false"];
    launch("run", BRIEF, &blowing_up).assert_fails(3, "t = ");
}

#[test]
fn a_run_resumes_to_the_same_bits_within_a_pulse_and_with_a_later_end() {
    let walls = "boundary.xmin=[{where='mod(t, 1.5) < 0.5', value=1}]";
    let source = "equation.source=1e3 * exp(-((t - 2.0005) / 1e-3)^2 - x) + (t > 2.5)";
    let common =
        [walls, source, "output={vtk=false, plots=false, report=false, probes={wall=[0]}}", "mesh.max_level=6"];
    let with = |more: &[&'static str]| [&common[..], more].concat();
    let whole = launch("run", BRIEF, &with(&["time={end=4, step=0.25}"])).text("readings.csv");
    for end in ["time={end=0.5, step=0.25}", "time={end=2, step=0.25}"] {
        let extended = launch_in(
            launch("run", BRIEF, &with(&[end])).folder,
            "run",
            BRIEF,
            &with(&["--resume", "time={end=4, step=0.25}"]),
        );
        assert!(extended.text("readings.csv") == whole, "{end}: {}", extended.errors());
    }

    // The checkpoint before the last is then one from the middle of the run.
    for time in ["time={end=2.6, step=0.25}", "time={end=2.6, tolerance=1e-3}"] {
        let whole = launch("run", BRIEF, &with(&[time]));
        let times = whole.json("summary.json").steps("time");
        for moment in [2.0, 2.0006, 2.5] {
            let step = 1 + times.iter().position(|&time| time >= moment).unwrap();
            let every = format!("output.checkpoint_every={step}");
            let first = launch("run", BRIEF, &[&with(&[time])[..], &[&every]].concat());
            std::fs::remove_file(first.file("checkpoint.saimc")).unwrap();
            let resumed = launch_in(first.folder, "run", BRIEF, &with(&[time, "--resume"]));
            assert!(String::from_utf8_lossy(&resumed.output.stdout).contains("Resuming"), "{}", resumed.errors());
            assert!(resumed.text("readings.csv") == whole.text("readings.csv"), "{time} at {moment}");
        }
    }
}
