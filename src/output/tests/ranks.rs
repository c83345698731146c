//! Runs on several ranks beside the same runs on one.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::Arc;

use super::{COUPLED, HISTORY_DEPENDENT, History, ON_SIMPLICES, Reader, WITH_RESULTS, case, decode, encode, trace};
use crate::case::Case;
use crate::parallel::Ranks;
use crate::settings::Preconditioner;
use crate::simulation::{Cells, Failure, Frame, Measures, Simulation, Step};
use crate::uncertainty::Run;

/// A source that crosses the domain, with a mesh that follows it.
const MOVING: &str = "equation = { diffusion = '0.01 * (1 + x*y)', source = 'exp(-((x - 0.1 - t)^2 + (y - 0.1 - t/2)^2) / 0.003)' }
    boundary.ymin = { transfer = 1, ambient = 'x/50' }\nmesh = { min_level = 2, max_level = 6 }\ntime = { end = 0.8, step = 0.1 }
    adapt.threshold = 3e-3\noutput.probes = { on_wall = [0.31, 0], inside = [0.5, 0.25], corner = [1, 1] }\n";

const SHAPES: [&str; 8] = [
    "equation = { diffusion = [[0.003, 0.0017], [0.0017, 0.001]], source = 'exp(-((x - 0.2 - t)^2 + (y - 0.4)^2) / 0.003)' }
    mesh = { min_level = 3, max_level = 5 }\ntime = { end = 0.4, step = 0.1 }\nsolver = { preconditioner = 'ilu-0', tolerance = 1e-10 }",
    "equation = { diffusion = '0.01 * (0.1 + u^2)', source = 'u * (1 - u)', initial = 'exp(-((x - 0.4)^2 + y^2) / 0.02)' }
    mesh = { min_level = 2, max_level = 5 }\ntime = { end = 0.3, step = 0.1 }",
    "equation = { diffusion = '0.1 + exp(-((x - 0.2 - t)^2 + (y - 0.3)^2) / 0.001)', initial = 'cos(3*x)' }
    mesh = { min_level = 5, max_level = 6 }\ntime = { end = 0.3, step = 0.1 }",
    "equation = { diffusion = 0.05, velocity = [1, 0.5], form = 'conservative', exact = 'x' }\nboundary.default.value = 'x*y'
    mesh = { blocks = [3, 2], min_level = 1, max_level = 5, interface = 'interpolated' }\ntime = { end = 0.6, step = 0.1 }
    adapt = { criterion = 'none', keep = 'abs(hypot(x - t, y) - 0.4) < 0.03' }",
    "domain.upper = [1, 1, 1]\nequation = { capacity = '1 + z', source = 'sin(5*x) + y' }\nboundary = { xmin.value = 'y + z', zmin.flux = 'x' }
    mesh = { min_level = 1, max_level = 4 }\nadapt = { criterion = 'none', keep = 'hypot(x - t, y - 0.5, z) < 0.2' }
    time = { end = 0.8, step = 0.1, scheme = 'backward-euler' }\noutput.probes.edge = [0.5, 0.5, 0]",
    "equation.source = 'cos(pi*x) * y'\nmesh = { min_level = 2, max_level = 5 }\nadapt.threshold = 1e-3",
    "domain.upper = [1]\nequation = { diffusion = 1e-3, velocity = [1], initial = 'abs(x - 0.3) < 0.1' }\nboundary.default = 'periodic'
    mesh.max_level = 9\ntime = { end = 0.1, step = 0.01 }",
    "boundary.xmin.value = 1\nequation.source = 1\nmesh = { blocks = [3, 3], min_level = 1, max_level = 1 }",
];

fn among(ranks: &Ranks, text: &str) -> Arc<Case> {
    let mut case = case(text);
    (case.ranks, case.solver.linear.tolerance) = (ranks.clone(), 1e-11);
    Arc::new(case)
}

/// By the place of each leaf: its cells, its vertices and its fluxes.
type Leaves = BTreeMap<(u32, [u32; 3]), [Vec<f64>; 3]>;

fn leaves(frame: &Frame) -> Leaves {
    let Cells::Blocks(blocks) = &frame.cells else { unreachable!() };
    let arrays = [&frame.u[..], &frame.vertices, frame.flux.as_flattened()];
    let of = |k: usize| arrays.map(|all| all.chunks(all.len() / blocks.leaves.len()).nth(k).unwrap().to_vec());
    blocks.leaves.iter().enumerate().map(|(k, leaf)| ((leaf.level, leaf.at), of(k))).collect()
}

struct State {
    step: Step,
    leaves: Leaves,
    measures: Vec<f64>,
    /// Of the field.
    bound: f64,
}

fn states(run: &mut Run) -> Vec<State> {
    let state = || {
        let (step, found) = (run.step().unwrap()?, run.simulation.measures().unwrap());
        let of_unknown = |found: Measures| {
            let wholes = [found.u_min, found.u_max, found.integral, found.balance.inflow, found.balance.sources];
            let readings = found.readings.into_iter().chain(found.lines.concat());
            readings.chain(wholes).chain(found.error.into_iter().flatten())
        };
        let bound = run.uncertainty().unwrap().find(0, &["l2"]).unwrap().bound();
        let measures = found.into_iter().flat_map(of_unknown).collect();
        Some(State { step, leaves: leaves(&run.simulation.frame().unwrap()), measures, bound })
    };
    std::iter::from_fn(state).collect()
}

/// The states of the first rank, with the leaves of all.
fn joined(ranks: Vec<Vec<State>>) -> Vec<State> {
    let join = |mut all: Vec<State>, other: Vec<State>| {
        for (state, other) in all.iter_mut().zip(other) {
            assert_eq!((&state.measures, state.bound), (&other.measures, other.bound));
            assert!(other.leaves.into_iter().all(|(place, leaf)| state.leaves.insert(place, leaf).is_none()));
        }
        all
    };
    ranks.into_iter().reduce(join).unwrap()
}

fn run(size: usize, text: &str) -> Vec<State> {
    joined(Ranks::in_threads(size, |ranks| states(&mut Run::new(among(ranks, text)).unwrap())))
}

fn assert_alike(alone: &[State], together: &[State], text: &str) {
    assert_eq!(alone.len(), together.len(), "{text}");
    for (alone, together) in alone.iter().zip(together) {
        assert!(alone.leaves.keys().eq(together.leaves.keys()), "{text}");
        assert!((alone.bound - together.bound).abs() < 1e-3 * alone.bound + 1e-9, "{text}");
        let all = |state: &State, k: usize| match k {
            3 => state.measures.clone(),
            _ => state.leaves.values().flat_map(|leaf| leaf[k].clone()).collect(),
        };
        for k in 0..4 {
            let pairs = all(alone, k).into_iter().zip(all(together, k));
            let (size, gap) = pairs.fold((0.0, 0.0), |(size, gap), (a, b)| (a.abs().max(size), (a - b).abs().max(gap)));
            assert!(gap <= 1e-7 * size, "{text}\nstep {}, array {k}: {gap:e} of {size:e}", alone.step.step);
        }
    }
}

#[test]
fn blocks_move_with_their_rows_and_the_cycles_take_as_many_iterations() {
    for preconditioner in ["multigrid", "sai-mc", "sai2"] {
        let text = format!("{MOVING}solver.preconditioner = '{preconditioner}'");
        let alone = run(1, &text);
        for size in [2, 3, 7] {
            let together = run(size, &text);
            assert_alike(&alone, &together, &text);
            assert!(together.iter().map(|state| state.step.blocks_moved).sum::<usize>() > 100);
            let rows = |step: &Step| [step.rows_added, step.rows_dropped, step.rows_recomputed];
            for (State { step: a, .. }, State { step: b, .. }) in alone.iter().zip(&together) {
                assert_eq!(rows(a), rows(b));
                assert!(preconditioner == "sai2" || a.iterations.abs_diff(b.iterations) <= 1, "{a:?}\n{b:?}");
                assert!(b.imbalance < 1.0 + 0.1 * size as f64 && b.bytes_sent > 0 && a.bytes_sent == 0, "{b:?}");
            }
        }
    }
}

#[test]
fn the_busiest_of_64_ranks_has_a_few_shares_of_the_work_of_a_remesh() {
    // About 19,000 cells a rank. With fewer, the ghosts and the coarse levels weigh more.
    let text = "equation.source = 1\nmesh = { min_level = 7, max_level = 10 }\ntime = { end = 0.2, step = 0.1, scheme = 'backward-euler' }
        adapt = { criterion = 'none', keep = 'hypot(x - 0.35 - t/2, y - 0.5) < 0.3' }\nsolver.tolerance = 0.1";
    let [alone, together] = [1, 64].map(|size| {
        let last = Ranks::in_threads(size, |ranks| {
            let mut case = case(text);
            case.ranks = ranks.clone();
            let mut simulation = Simulation::new(Arc::new(case)).unwrap();
            std::iter::from_fn(|| simulation.step().unwrap()).last().unwrap()
        });
        last[0].clone()
    });
    assert!(alone.cells == together.cells && together.rows_added > 0 && together.blocks_moved > 0, "{together:?}");
    let shares = 64.0 * together.remesh_work as f64 / alone.remesh_work as f64;
    println!("{} cells: {} against {}, or {shares:.2} shares", alone.cells, together.remesh_work, alone.remesh_work);
    assert!((1.0..=4.0).contains(&shares), "{shares}");
}

#[test]
fn every_kind_of_case_has_the_same_meshes_and_answers() {
    for (size, text) in [3, 5, 4]
        .into_iter()
        .cycle()
        .zip(SHAPES.into_iter().chain(HISTORY_DEPENDENT).chain(COUPLED).chain(WITH_RESULTS))
    {
        assert_alike(&run(1, text), &run(size, text), text);
    }
}

#[test]
fn subdomains_give_every_bit_of_one_process_on_any_number_of_ranks() {
    let solid =
        "mesh = { file = 'cases/bored-block.msh', max_level = 2 }\nboundary = { bore.value = 1, ends.value = 'x' }";
    let flat = "mesh = { elements = 'simplex', max_level = 5 }\nequation.source = 1\nboundary.xmin.value = 'y'\nadapt.keep = 'x < 0.2'";
    let solvers = [
        "preconditioner = 'multigrid'",
        "threshold = 0.05, smoother = 'spai-1'",
        "preconditioner = 'amg'",
        "method = 'fgmres'",
    ];
    let texts = solvers.map(|solver| format!("{flat}\nsolver = {{ {solver} }}"));
    let texts = texts.iter().map(String::as_str).chain([solid, ON_SIMPLICES[3]]);
    for (size, text) in [3, 2, 5, 7].into_iter().cycle().zip(texts) {
        let traced = |ranks: &Ranks| {
            let (mut run, mut traces, mut sent) = (Run::new(among(ranks, text)).unwrap(), vec![], 0);
            while let Some(step) = run.step().unwrap() {
                sent += step.messages;
                let step = Step { bytes_sent: 0, messages: 0, collectives: 0, imbalance: 1.0, ..step };
                traces.push(trace(&mut run, step));
            }
            (traces, sent)
        };
        let [alone, together] = [1, size].map(|size| Ranks::in_threads(size, traced));
        assert!(together.iter().all(|(traces, sent)| *traces == alone[0].0 && *sent > 0), "{text}");
    }
}

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks_and_on_as_many_to_the_last_bit() {
    let text = HISTORY_DEPENDENT[5];
    let resumed = |ranks: &Ranks, bytes: &[u8]| {
        let reader = Reader::open(Cursor::new(bytes.to_vec()), ranks).unwrap().unwrap();
        decode(&reader, &among(ranks, text), &|_, note| panic!("{note}")).unwrap().0
    };
    let next = |run: &mut Run| {
        let step = run.step().unwrap().unwrap();
        trace(run, Step { bytes_sent: 0, messages: 0, collectives: 0, ..step })
    };
    let alone = run(1, text);
    for writers in [1, 3] {
        let written = Ranks::in_threads(writers, |ranks| {
            let case = among(ranks, text);
            let mut run = Run::new(case.clone()).unwrap();
            (0..4).for_each(|_| drop(run.step().unwrap()));
            (encode(&case, &run, &History::default()), next(&mut run))
        });
        let (bytes, traces): (Vec<_>, Vec<_>) = written.into_iter().unzip();
        assert!(Ranks::in_threads(writers, |ranks| next(&mut resumed(ranks, &bytes[0]))) == traces);
        for readers in [1, 2, 4] {
            let rest = Ranks::in_threads(readers, |ranks| states(&mut resumed(ranks, &bytes[0])));
            assert_alike(&alone[4..], &joined(rest), text);
        }
    }
}

#[test]
fn a_fault_in_one_corner_reaches_every_rank() {
    let faults = [
        "equation.diffusion = 'if(x + y > 1.9 && t > 0.15, -1, 1)'",
        "equation.source = 'sqrt(2.1 - x - y - t)'",
        "equation.initial = 'log(1.9 - x - y)'",
        "boundary.xmax.value = 'sqrt(1.1 - y - t)'",
        "adapt.keep = 'sqrt(2.1 - x - y - t) < 0'",
    ];
    for fault in faults {
        let text = format!("{fault}\nmesh.max_level = 5\ntime = {{ end = 1, step = 0.1 }}");
        let messages = Ranks::in_threads(4, |ranks| {
            let stepped = Simulation::new(among(ranks, &text))
                .and_then(|mut simulation| (0..9).try_for_each(|_| simulation.step().map(drop)));
            let Err(Failure::Case(error)) = stepped else { panic!("{text}") };
            error.to_string()
        });
        let is_alike = messages.iter().all(|message| *message == messages[0]);
        assert!(is_alike && messages[0].starts_with(&fault[..9]), "{messages:?}");
    }
}

#[test]
fn auto_solves_the_hard_cases_without_gathering_them() {
    for name in ["checkerboard", "floating-disc", "rotating-flow", "strong-anisotropy"] {
        let text = std::fs::read_to_string(format!("{}/tests/cases/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let steps = Ranks::in_threads(4, |ranks| {
            let mut case = case(&text);
            case.ranks = ranks.clone();
            Simulation::new(Arc::new(case)).unwrap().step().unwrap().unwrap()
        });
        let spans = matches!(steps[0].preconditioner, Preconditioner::Amg | Preconditioner::Multigrid);
        assert!(steps[0].iterations <= 30 && spans, "{name}: {:?}", steps[0]);
    }
}
