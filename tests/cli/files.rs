//! What a run leaves in its folder.

use std::fs;

use crate::harness::{assert_near, frame_times, launch, launch_in};

#[test]
fn a_run_shows_a_table_and_leaves_frames_records_and_pictures() {
    let run = launch("run", "cases/diff.toml", &[]);
    let table = String::from_utf8_lossy(&run.output.stdout);
    assert!(table.contains("update ms") && table.lines().filter(|line| line.contains("e-1")).count() >= 5, "{table}");
    assert_eq!(run.other_errors(), "");
    assert_eq!(frame_times(&run), [0.0, 0.01, 0.02, 0.03, 0.04, 0.05]);

    let (summary, mut steps) = (run.json("summary.json"), csv::Reader::from_path(run.file("steps.csv")).unwrap());
    assert!(summary.0["status"] == "ok" && summary.at("format") == 1.0);
    let column = steps.headers().unwrap().iter().position(|name| name == "update_s").unwrap();
    assert!(
        steps.records().map(|record| record.unwrap()[column].parse::<f64>().unwrap()).eq(summary.steps("update_s"))
    );
    for picture in ["solution.png", "history.png", "timing.png"] {
        assert!(fs::read(run.file(picture)).unwrap().starts_with(b"\x89PNG"));
    }
}

#[test]
fn frames_follow_the_cadence_and_a_new_run_leaves_none_of_the_old() {
    let first = launch("run", "cases/diff.toml", &["output.interval=0.0125", "--quiet"]);
    assert!(first.output.stdout.is_empty());
    assert_eq!(frame_times(&first), [0.0, 0.0125, 0.025, 3.0 * 0.0125, 0.05]);
    fs::write(first.file("notes.txt"), "mine").unwrap();
    let second = launch_in(first.folder, "run", "cases/diff.toml", &["output.every=3"]);
    assert_eq!((frame_times(&second), second.text("notes.txt")), (vec![0.0, 0.03, 0.05], "mine".into()));
}

#[test]
fn a_failure_keeps_the_frames_so_far_and_says_so() {
    let stalled = launch("run", "cases/diff.toml", &["solver.preconditioner=sai", "solver.max_iterations=110"]);
    for word in ["residual", "try solver.preconditioner", "step "] {
        stalled.assert_fails(3, word);
    }
    let undefined = launch("run", "cases/diff.toml", &["equation.source=sqrt(0.025-t)"]);
    undefined.assert_fails(2, "t = 0.03");
    for run in [stalled, undefined] {
        let summary = run.json("summary.json");
        assert!(summary.0["status"] == "failed" && (0.005..0.045).contains(&summary.at("end_time")));
        assert_eq!(frame_times(&run)[1..], summary.steps("time"));
    }
}

#[test]
fn a_solution_that_overflows_is_a_failure() {
    let sets = ["equation.reaction=99.9", "equation.initial=1e300", "boundary={}", "mesh={max_level=2}"];
    launch("run", "cases/diff.toml", &sets).assert_fails(3, "finite");
}

#[test]
fn the_exported_system_is_the_five_point_laplacian() {
    let run = launch("run", "tests/cases/refusals.toml", &["mesh={max_level=1}", "--export", "1"]);
    let matrix = sprs::io::read_matrix_market::<f64, usize, _>(run.file("A.mtx")).unwrap().to_csr::<usize>();
    assert_eq!((matrix.shape(), matrix.nnz()), ((16, 16), 64));
    assert_eq!(
        [(0, 0), (0, 1), (0, 4), (5, 5)].map(|(i, j)| matrix.get(i, j).copied()),
        [6.0, -1.0, -1.0, 4.0].map(Some)
    );
    run.text("b.mtx").lines().skip(2).for_each(|line| assert_near(line.parse().unwrap(), 1.0 / 16.0, 0.0));
    launch("run", "cases/diff.toml", &["--export", "6"]).assert_fails(2, "1 to 5");
}

#[test]
fn results_are_the_same_bits_on_any_threads_and_vector_lanes() {
    let lanes = [
        #[cfg(target_arch = "x86_64")]
        is_x86_feature_detected!("avx2").then_some("avx2"),
        Some("plain"),
    ];
    let lanes = lanes.into_iter().flatten().map(|name| ["--lanes", name]);
    let variants: Vec<_> = [["--threads", "1"], ["--threads", "3"]].into_iter().chain(lanes).collect();
    for solver in ["solver.preconditioner=sai-mc", "solver.preconditioner=auto"] {
        // Deep enough for a level to be shared among threads.
        let sets = [
            solver,
            "mesh.initial_level=8",
            "adapt.threshold=0.005",
            "equation.source=exp(-x*y)",
            "output.plots=false",
        ];
        let results = variants.iter().map(|variant| {
            let run = launch("run", "cases/convect.toml", &[&sets[..], variant].concat());
            (fs::read(run.file("frames/frame_00005.vtu")).unwrap(), run.json("summary.json").steps("residual"))
        });
        let results: Vec<_> = results.collect();
        assert!(results.iter().all(|result| *result == results[0]), "{solver}");
    }
}

#[test]
fn pictures_survive_flat_tiny_and_oblong_solutions() {
    let table: [&[&str]; 4] = [
        &["equation.source=0"],
        &["equation.source=1e-9", "boundary.default.value=300"],
        &["domain.upper=[500,0.5]", "mesh={max_level=1}", "title=<b>&\n∑"],
        &["equation.source=1e-300"],
    ];
    for sets in table {
        let run = launch("run", "tests/cases/refusals.toml", sets);
        assert!(run.output.status.success() && run.file("solution.png").is_file(), "{sets:?}: {}", run.errors());
    }
}
