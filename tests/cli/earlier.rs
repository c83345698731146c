//! The last state of an earlier run, as a field.

use crate::harness::{Run, assert_near, launch_text, refusal_of, summary_of};

const PLATE: &str = "equation.source = '20 * exp(-30 * ((x - 0.3)^2 + (y - 0.6)^2))'\nboundary = { xmin.value = 'y^2', ymax = { transfer = 5, ambient = 1 } }
    output.probes.p = [0.4, 0.45]\n";

const HOLE: &str = "cutout = [{ name = 'hole', where = 'hypot(x - 0.7, y - 0.3) < 0.15' }]\n";

fn finished(text: &str) -> (Run, String) {
    let run = launch_text("run", text, &["output.vtk=false", "output.plots=false", "output.report=false"]);
    assert!(run.output.status.success(), "{}", run.errors());
    let field = format!("field.before.run = '{}'\n", run.folder.path().display());
    (run, field)
}

#[test]
fn a_steady_state_stays_within_its_uncertainty() {
    for more in
        ["", HOLE, "mesh.elements = 'simplex'\nadapt.accuracy = 0.01\n", "point = [{ at = [0.8, 0.7], rate = 1 }]\n"]
    {
        let (steady, field) = finished(&format!("{PLATE}{more}"));
        let (steady, later) = (
            steady.json("summary.json"),
            summary_of(&format!(
                "{PLATE}{more}{field}equation.initial = 'before'\ntime.end = 0.05\noutput.uncertainty = false"
            )),
        );
        for key in ["probes.p", "inflow.xmin", "inflow.ymax", "integral"] {
            assert_near(later.at(key), steady.at(key), steady.at(&format!("uncertainty.{key}")));
        }
    }
}

#[test]
fn its_integral_passes_to_any_mesh() {
    let meshes = [
        "mesh.max_level = 5",
        "mesh = { blocks = [3, 2], max_level = 2 }",
        "mesh = { elements = 'simplex', blocks = [1, 3], max_level = 3 }",
    ];
    for geometry in ["cartesian", "axisymmetric"] {
        let domain = format!("domain.geometry = '{geometry}'\nequation.capacity = 2\noutput.uncertainty = false\n");
        for first in meshes {
            let (steady, field) = finished(&format!("{PLATE}{domain}{first}"));
            for second in meshes {
                let later = summary_of(&format!(
                    "{domain}{field}{second}\nequation.initial = 'before'\ntime = {{ end = 1, step = 1 }}"
                ));
                assert_near(later.at("initial_integral") / steady.json("summary.json").at("integral"), 1.0, 1e-10);
            }
        }
    }
}

#[test]
fn it_serves_in_any_formula_and_one_unknown_is_picked() {
    let (_run, field) = finished(
        "domain.upper = [1]\nunknown = { a.boundary.xmin.value = 5, b.boundary = { xmin.value = 0, xmax.value = 2 } }",
    );
    let case = format!("domain.upper = [1]\nequation.source = '3 * before'\nboundary.xmin.value = 0\n{field}");
    assert_near(summary_of(&format!("{case}field.before.unknown = 'b'")).at("inflow.xmin"), -3.0, 1e-6);
    refusal_of(&case).assert_fails(2, "the unknowns a, b");
    refusal_of(&format!("{}field.before.unknown = 'b'", case.replace("[1]", "[2]"))).assert_fails(2, "reaches only");
    refusal_of(&format!("{field}equation.initial = 'before'")).assert_fails(2, "1D");
    refusal_of("field.before.run = 'nowhere'").assert_fails(2, "field.before.run");
}
