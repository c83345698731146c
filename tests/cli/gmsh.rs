//! Gmsh files in the forms that are not plain simplices.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::harness::{assert_near, refusal_of, summary_of};

fn on(name: &str) -> String {
    format!("mesh.file = '{}/tests/meshes/{name}.msh'\n", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn solids_of_all_kinds_are_split_so_that_their_faces_conform() {
    for name in ["mixed", "mixed-40", "mixed-parts"] {
        let run = summary_of(
            &(on(name) + "mesh.min_level = 2\nmesh.max_level = 2\nboundary = { hot.value = 6, cold.value = 0 }"),
        );
        assert_near(run.at("inflow.hot"), 2.0, 1e-6);
        assert_near(run.at("volume"), 3.0, 1e-12);
    }
}

#[test]
fn a_wall_of_second_order_stays_curved_under_refinement() {
    let run = summary_of(
        &(on("ring") + "boundary = { inner.value = 1, outer.value = 0 }\noutput.probes.wall = [1.9829, 0.261]"),
    );
    // The chords would leave out 1.1% of the area.
    assert_near(run.at("volume"), 0.75 * PI, 2e-4);
    assert_near(run.at("inflow.inner"), FRAC_PI_2 / 2f64.ln(), 1e-3);
    assert_near(run.at("probes.wall"), 0.0, 1e-3);
}

#[test]
fn a_file_that_has_lost_its_groups_says_so() {
    refusal_of(&(on("ring-all") + "boundary.inner.value = 1")).assert_fails(2, "lost its physical groups");
}
