//! `compare` and `spectrum`.

use std::f64::consts::PI;

use crate::harness::{assert_near, launch, report, summary};

#[test]
fn compare_ranks_the_preconditioners_on_the_meshes_of_a_run() {
    let run = launch("compare", "cases/diff.toml", &["--steps", "3"]);
    assert!(String::from_utf8_lossy(&run.output.stdout).contains("rebuild, ms") && run.file("compare.png").is_file());
    let (found, plain) = (run.json("compare.json"), summary("cases/diff.toml", &[]));
    assert_eq!(found.steps("cells"), plain.steps("cells")[..3]);
    for step in 0..3 {
        let iterations = [0, 1, 2, 3, 4].map(|k| found.at(&format!("steps.{step}.trials.{k}.iterations")));
        assert!(iterations.is_sorted_by(|a, b| a > b), "{iterations:?}");
    }
    // Table 4.1 has 10 flops and 4.9 nonzeros for SAI, and a dense SAI-MC.
    assert_eq!(found.at("steps.0.trials.1.flops_per_unknown"), 10.0);
    assert_near(found.at("steps.0.trials.1.nonzeros_per_column"), 4.9, 0.15);
    assert!(found.at("steps.0.trials.3.nonzeros_per_column") > 2000.0);
    assert_eq!(
        found.at("steps.2.trials.3.rows_updated"),
        plain.at("steps.2.rows_added") + plain.at("steps.2.rows_recomputed")
    );
    assert_eq!(3.0 * found.at("steps.2.trials.3.rows_rebuilt"), 4.0 * found.at("steps.2.cells") - 16.0);
}

/// The paper's Table 4.3.
#[test]
fn iterations_at_the_second_step_do_not_grow_from_level_5_to_10() {
    let found =
        report("compare", "cases/diff.toml", &["mesh.max_level=10", "--preconditioners", "sai-mc", "--steps", "1"]);
    let iterations = found.each("levels", "iterations");
    assert_eq!(found.each("levels", "max_level"), [5.0, 6.0, 7.0, 8.0, 9.0, 10.0]);
    // Counts wander from mesh to mesh, as the paper's do: 16, 18, 14 and 14.
    assert!(
        iterations[5] <= iterations[0] && iterations.iter().all(|&count| count <= iterations[0] + 1.0),
        "{iterations:?}"
    );
}

#[test]
fn the_spectrum_of_the_laplacian_is_the_known_one_and_sai_mc_clusters_it() {
    let found = report("spectrum", "tests/cases/refusals.toml", &["--max-cells", "256"]);
    assert_eq!([found.at("cells"), found.at("lowered_by")], [256.0, 2.0]);
    assert_near(found.at("spectra.0.smallest_modulus"), 8.0 * 256.0 * (PI / 32.0).sin().powi(2), 1e-8);
    assert_near(found.at("spectra.0.largest_modulus"), 8.0 * 256.0, 1e-8);
    let smallest = found.each("spectra", "smallest_modulus");
    assert!(smallest[1] < smallest[2] && smallest[2] < smallest[3] && smallest[3] > 10.0 * smallest[1], "{smallest:?}");
    let from_one = |k| {
        (found.at(&format!("spectra.3.eigenvalues.{k}.0")) - 1.0)
            .hypot(found.at(&format!("spectra.3.eigenvalues.{k}.1")))
    };
    assert!((0..256).filter(|&k| from_one(k) < 0.25).count() > 240);
}
