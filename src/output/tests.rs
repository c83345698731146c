mod ranks;
mod shapes;

use std::sync::Arc;

use fastrand::Rng;

use super::checkpoint::{Checkpoint, decode};
use super::history::History;
use crate::case::Case;
use crate::case::tests::case;
use crate::formats::archive::{Reader, sealed};
use crate::simulation::{Simulation, Step};
use crate::uncertainty::Run;

fn encode(case: &Case, run: &Run, history: &History) -> Vec<u8> {
    let mut bytes = Vec::new();
    Checkpoint { case, run, history, wall_s: 0.0, finished: false }.encode(&mut bytes).unwrap();
    bytes
}

/// All that a step shows of itself and leaves behind, but for seconds and recomputed rows.
fn trace(run: &mut Run, step: Step) -> String {
    let [adapt_s, assemble_s, update_s, solve_s] = [0.0; 4];
    let step = Step { adapt_s, assemble_s, update_s, solve_s, rows_recomputed: 0, ..step };
    let (measures, frame) = (run.simulation.measures().unwrap(), run.simulation.frame().unwrap());
    format!("{step:?} {:?} {measures:?} {:?} {frame:?}", run.warnings(), run.uncertainty().unwrap())
}

const HISTORY_DEPENDENT: [&str; 12] = [
"equation = { diffusion = ['1e4 * (1 + 30*t^2)', 1], source = 'x < t' }\nboundary.default.value = 0
    mesh = { min_level = 4, max_level = 4 }\ntime = { end = 1, step = 0.1 }",
"equation = { diffusion = '1 + 20*u^2', source = 9 }\nboundary.xmin.value = 0\nmesh = { min_level = 2, max_level = 4 }
    time = { end = 0.3, step = 0.05 }\nsolver = { preconditioner = 'multigrid', smoother = 'spai' }",
"equation = { reaction = '900 + 300*t', source = 1 }\nboundary.default.value = 0\nmesh.max_level = 4
    time = { end = 3, step = 1, scheme = 'backward-euler' }\nsolver.preconditioner = 'gmslr'",

    "equation = { diffusion = '0.01 * (1 + x*y)', source = 'exp(-((x - 0.2 - t)^2 + (y - 0.5)^2) / 0.003)' }
    mesh = { min_level = 2, max_level = 5 }\ntime = { end = 0.6, step = 0.05 }\nadapt.threshold = 3e-3",
    "boundary.xmin.value = 'sin(9*t)'\nmesh.max_level = 3\ntime = { end = 0.5, step = 1e-3, tolerance = 1e-2 }\noutput.interval = 0.15",
    "domain.geometry = 'axisymmetric'\nequation = { capacity = '1 + 5*x*y', diffusion = 0.01, initial = 'hypot(x, y - 0.5) < 0.3' }
    region = [{ where = 'x + y > 0.9', capacity = 30, diffusion = 1 }]\nadapt = { criterion = 'gradient', threshold = 0.05 }
    mesh = { min_level = 2, max_level = 5 }\ntime = { end = 2, step = 0.2, scheme = 'crank-nicolson' }\nsolver.preconditioner = 'sai-mc'",
    "equation = { diffusion = '0.003 * (1 + u^2)', source = 'u * (1 - u)', capacity = '1 + u/4', initial = 'exp(-200*(x - 0.3)^2)' }
    boundary.xmin.flux = '-0.01 * u^4'\nmesh = { min_level = 2, max_level = 6 }\nadapt.threshold = 4e-3\ntime = { end = 3, step = 0.4, scheme = 'backward-euler' }",
    "equation = { diffusion = 0.02, velocity = [1, 0.4], initial = 'exp(-40*((x - 0.5)^2 + (y - 0.5)^2))' }\nboundary.default = 'periodic'
    mesh = { min_level = 2, max_level = 5 }\nadapt.threshold = 5e-3\ntime = { end = 0.4, step = 0.05 }",
    "equation = { diffusion = [['1 + t', 0.4], [0.4, 1]], source = 'x < t' }\nboundary.default.value = 0
    mesh = { min_level = 2, max_level = 4 }\ntime = { end = 0.5, step = 0.01, tolerance = 0.05, scheme = 'backward-euler' }",
    "equation.diffusion = [1e4, 1]\nboundary = { ymin.value = 'x < 0.4', ymax.value = 0 }\nmesh = { min_level = 2, max_level = 5 }",
    "domain.upper = [1]\nequation = { diffusion = 'max(u, 0)', initial = 'x < 0.2' }\nmesh.max_level = 6\ntime = { end = 0.02, step = 0.004 }",
    "domain.upper = [1, 1, 1]\nequation = { diffusion = 0.05, source = 'hypot(x - t, y, z) < 0.3' }\nadapt = { criterion = 'gradient', threshold = 0.1 }
    mesh = { min_level = 1, initial_level = 2, max_level = 3 }\ntime = { end = 1, step = 0.2 }",
];

const ON_SIMPLICES: [&str; 5] = [
    "mesh = { elements = 'simplex', min_level = 1, max_level = 4 }\ntime = { end = 0.5, step = 0.1, scheme = 'crank-nicolson' }
    equation = { diffusion = 0.02, capacity = '1 + 5*x*y', source = 'exp(-((x - 0.2 - t)^2 + (y - 0.5)^2) / 0.003)' }
    adapt.threshold = 0.02\nsolver.threshold = 0.05",
    "mesh = { file = 'tests/meshes/bar-41.msh', max_level = 2 }\nboundary.left = [{ where = 'y < 4*t', value = 'sin(9*t)' }]
    time = { end = 0.3, step = 0.01, tolerance = 0.05, scheme = 'backward-euler' }\nadapt.threshold = 0.05",
    "mesh = { file = 'tests/meshes/strip-22.msh', max_level = 3 }\nboundary.left.flux = '1 - u^4'\nadapt.threshold = 0.01
    equation = { diffusion = '0.1 + u^2', capacity = '1 + u/4', source = '-u^3' }\ntime = { end = 0.5, step = 0.1 }",
    "mesh = { elements = 'simplex', min_level = 2, max_level = 5 }\nequation.diffusion = [1e5, 1]
    boundary = { ymin.value = 'x < 0.4', ymax.value = 0 }\nadapt.threshold = 0.01",
    "mesh = { elements = 'simplex', max_level = 2 }\nboundary.xmin.value = 't^2'\ntime = { end = 0.5, step = 0.1 }
    equation = { diffusion = 'exp(3*x*y)', capacity = '2 + sin(9*y)' }\nregion = [{ where = 'x + y/3 < t', source = 1 }]",
];

const COUPLED: [&str; 4] = [
    "unknown.a = { diffusion = '0.01 * (1 + b)', source = '30 * (b - a^2)', initial = 'exp(-30 * ((x - 0.3)^2 + y^2))' }
    unknown.b = { diffusion = 0, source = '30 * (a^2 - b)', storage = 'b + b^3 + a/9' }
    mesh = { min_level = 2, max_level = 4 }\nadapt.threshold = 0.01\ntime = { end = 0.3, step = 0.1 }",
    "unknown.p = { capacity = 0, boundary = { xmin.value = 1, ymax.value = 0 } }\ncutout = [{ name = 'a', where = 'hypot(x - 0.4, y - 0.5) < 0.2' }]
    unknown.c = { diffusion = 0.1, velocity.flux_of = 'p', source = 'dx(p)^2', boundary = { xmin.value = 1, ymax = 'outflow' } }
    mesh = { min_level = 2, max_level = 4 }\nadapt = { criterion = 'none', keep = 'x < t - 0.15' }\ntime = { end = 0.4, step = 0.1 }",
    "unknown.T = { velocity.flux_of = 'p', initial = 'x', boundary = { xmin.value = 0, xmax.value = 1 } }
    unknown.p = { capacity = 0, drive = [0, '20 * T'] }\nunknown.c = { drive = ['c * dx(T)', 0], initial = 'y', boundary.ymin.flux = '-c * T' }
    mesh = { min_level = 2, max_level = 4 }\nadapt.threshold = 0.003\ntime = { end = 0.06, step = 0.02, scheme = 'crank-nicolson' }",
    "unknown.phi = { diffusion = '1 / (1 + T)', boundary = { xmin.value = 0, ymax.value = 'x' } }
    unknown.T = { source = 'dx(phi)^2', boundary.xmin.value = 0 }\nmesh = { min_level = 2, max_level = 4 }",
];

const WITH_RESULTS: [&str; 3] = [
    "table.load.points = [[2, 0], [2.15, 3], [2.3, 1]]\npoint = [{ at = ['t - 1.8', 0.37], rate = 'load(t)' }]\nboundary.xmin.value = 0
    region = [{ name = 'disc', where = 'hypot(x - 0.5, y - 0.5) < 0.3', capacity = 2 }]\noutput.lines.a = { from = [0, 0], to = [1, 0.7], points = 9 }
    event = { warm.watch = 'regions.disc.mean', warm.above = 0.05, spent = { watch = 'total_inflow.xmin', below = -0.2, stop = true } }
    mesh = { min_level = 2, max_level = 4 }\ntime = { start = 2, end = 3, step = 0.1 }",
    "domain = { upper = [1], geometry = 'spherical' }\nequation = { storage = 'u + 2 * (u > 0.3)', diffusion = 'k(u)' }\ntable.k.points = [[0, 1], [0.8, 2]]
    boundary.xmax.value = 1\nregion = [{ name = 'core', box = [[0], [0.43]], storage = '2 * u' }]\nevent.full = { watch = 'regions.core.integral', above = 0.2 }
    mesh.max_level = 5\ntime = { end = 0.3, step = 0.03 }",
    "cutout = [{ name = 'a', where = 'hypot(x - 0.5, y - 0.5) < 0.2' }]\npoint = [{ at = [0.71, 0.5], rate = 1 }]\nboundary.xmin.value = 0
    region = [{ name = 'half', box = [[0.45, 0], [1, 1]] }]\nmesh = { min_level = 2, max_level = 5 }",
];

#[test]
fn a_run_that_is_restored_before_every_step_keeps_every_bit() {
    let on_simplices = COUPLED[3].replace("mesh = {", "mesh = { elements = 'simplex',");
    let with_results = WITH_RESULTS[0].replace(
        "mesh = { min_level = 2, max_level = 4",
        "mesh = { elements = 'simplex', min_level = 2, max_level = 3",
    );
    for text in COUPLED
        .into_iter()
        .chain(WITH_RESULTS)
        .chain([&*on_simplices, &with_results])
        .chain(ON_SIMPLICES)
        .chain(HISTORY_DEPENDENT)
    {
        let case = Arc::new(case(text));
        let [mut whole, mut broken] = [(); 2].map(|()| Run::new(case.clone()).unwrap());
        loop {
            let reader = Reader::new(encode(&case, &broken, &History::default())).unwrap();
            broken = decode(&reader, &case, &|_, note| panic!("{note}")).unwrap().0;
            let [expected, found] =
                [&mut whole, &mut broken].map(|run| run.step().unwrap().map(|step| trace(run, step)));
            let [one, other] = [&expected, &found].map(|trace| trace.as_deref().unwrap_or_default());
            assert!(expected == found, "{text}\n{one:.900}\n{other:.900}");
            if expected.is_none() {
                break;
            }
        }
        assert!(whole.simulation.steps_taken() > 1, "{text}");
    }
}

#[test]
fn a_fuzzed_checkpoint_with_a_good_checksum_is_refused_or_gives_a_state() {
    let text = "equation = { capacity = '1 + x', initial = 'x < 0.2' }\ntime = { end = 1, step = 0.1 }";
    fuzz(&format!("{text}\ndomain.upper = [1]\nmesh = {{ min_level = 1, max_level = 3 }}"), 20_000);
    fuzz(&format!("{text}\nmesh = {{ file = 'tests/meshes/apart.msh', max_level = 3 }}"), 2000);
}

fn fuzz(text: &str, rounds: usize) {
    let case = Arc::new(case(text));
    let mut running = Run::new(case.clone()).unwrap();
    let (steps, snapshots) = (vec![running.step().unwrap().unwrap()], vec![running.simulation.snapshot(9)]);
    let history = History { steps, snapshots, names: vec!["a".into()], readings: vec![1.0], ..History::default() };
    let (whole, mut rng, mut restored) = (encode(&case, &running, &history), Rng::with_seed(41), 0);
    for round in 0..rounds {
        let mut bytes = whole.clone();
        match round % 4 {
            0 => crate::fuzz::damage(&mut rng, &mut bytes, "\0\u{1}\u{7f}"),
            _ => bytes[rng.usize(..whole.len())] = rng.choice([0, 1, 0x40, 0x7f, 0xf0, 0xff]).unwrap(),
        }
        let state = Reader::new(sealed(bytes)).ok().and_then(|reader| decode(&reader, &case, &|_, _| ()).ok());
        if let Some((mut run, mut history)) = state {
            history.rename(vec!["b".into(), "a".into()]);
            // Numbers that make no sense may fail the step, but not the program.
            drop(run.step());
            restored += 1;
        }
    }
    assert!((rounds / 20..rounds - rounds / 20).contains(&restored), "{restored}");
}

#[test]
fn snapshots_stay_few_and_evenly_spread() {
    let (snapshot, mut history) =
        (Simulation::new(Arc::new(case("mesh.max_level = 1"))).unwrap().snapshot(9), History::default());
    for step in 0..=1000 {
        if history.wants_snapshot(step) {
            history.snapshots.push(crate::simulation::Snapshot { step, ..snapshot.clone() });
        }
    }
    assert!(history.snapshots.iter().map(|snapshot| snapshot.step).eq((0..1000).step_by(32)));
}
