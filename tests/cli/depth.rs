//! Without a `max_level`, a budget of cells limits the mesh, and is spent where the error is.

use crate::harness::{assert_near, launch, launch_in, summary, summary_of};

const CHIP: &str = "tests/cases/chip.toml";

#[test]
fn an_outfall_far_smaller_than_its_channel_is_resolved() {
    let run = summary("tests/cases/small-outfall.toml", &[]);
    assert_near(run.at("inflow.xmax"), -1.0, 1e-4);
    assert_near(run.at("probes.axis"), 0.209972, 5e-4);
    assert_near(run.at("probes.aside"), 0.088196, 5e-4);
    assert!(run.most("cells") < 2e5 && run.last("max_level") > 10.0);
}

#[test]
fn thin_layers_are_right_in_few_cells() {
    let run = summary(CHIP, &[]);
    assert_near(run.at("probes.junction"), 53.3333, 0.005);
    assert_near(run.at("probes.paste"), 43.3333, 0.005);
    assert!(run.most("cells") < 1e5);
}

/// 50 µm are heated under a lid of 6 mm. All below the layer is at 10⁶ · (0.006 / 20 + 0.00005 / (2 · 2)) = 312.5.
#[test]
fn a_heated_layer_is_right_in_cells_far_thicker_than_itself() {
    for (level, load) in [(1, "2e10"), (2, "2e10"), (3, "2e10"), (2, "2e10 * (t > 1)")] {
        let run = summary_of(&format!(
            "domain.upper = [0.007, 0.007, 0.007]\nequation.diffusion = 20\nboundary.zmax.value = 0
            region = [{{ where = 'z < 0.001', diffusion = 2 }}, {{ where = 'z > 0.00095 && z < 0.001', source = '{load}' }}]
            output.probes = {{ under = [0.003, 0.003, 0.00095], over = [0.003, 0.003, 0.001] }}
            mesh.max_level = {level}\ntime = {{ end = 3, step = 1 }}"
        ));
        for (key, exact) in [("u_max", 312.5), ("probes.under", 312.5), ("probes.over", 300.0)] {
            assert_near(run.at(key), exact, 0.01);
        }
    }
}

#[test]
fn a_jump_refines_the_mesh_alike_as_a_formula_and_as_a_region() {
    let walls = "boundary = { xmin.value = 1, xmax.value = 0 }\nmesh.max_level = 6";
    let [formula, region] = [
        "equation = { diffusion = 'if(x + y < 0.7, 9, 1)', source = 'if(y > 0.81, 3, 0)' }",
        "region = [{ where = 'x + y < 0.7', diffusion = 9 }, { box = [[0, 0.81], [1, 1]], source = 3 }]",
    ]
    .map(|jumps| summary_of(&format!("{walls}\n{jumps}")));
    assert_eq!(formula.steps("cells"), region.steps("cells"));
    assert_near(formula.at("inflow.xmin"), region.at("inflow.xmin"), 1e-7);
}

#[test]
fn the_budget_holds_and_more_of_it_gives_a_better_answer() {
    let front = "atan(200 * (x + 0.3 * y - 0.6))";
    let source = "2 * 1.09 * 200^3 * (x + 0.3 * y - 0.6) / (1 + (200 * (x + 0.3 * y - 0.6))^2)^2";
    for elements in ["block", "simplex"] {
        let [coarse, fine] = [12_000.0, 60_000.0].map(|cells| {
            let run = summary_of(&format!(
                "equation = {{ exact = '{front}', source = '{source}' }}\nboundary.default.value = '{front}'
                mesh = {{ elements = '{elements}', max_cells = {cells} }}"
            ));
            assert!((0.3 * cells..1.05 * cells).contains(&run.most("cells")), "{elements}: {}", run.most("cells"));
            run.at("error.max")
        });
        assert!(fine < coarse / 4.0, "{elements}: {coarse} {fine}");
    }
    launch("run", CHIP, &["mesh.max_cells=100"]).assert_fails(2, "first mesh already has");
}

#[test]
fn a_stretched_domain_starts_coarse() {
    let fin = summary_of("domain.upper = [1000, 1]\nequation.reaction = -1\nboundary.xmin.value = 1");
    assert_near(fin.at("inflow.xmin"), 1.0, 2e-4);
    assert!(fin.most("cells") < 1e5);
}

/// Level 4 was once the default here too, so checkpoints have it.
#[test]
fn a_stretched_domain_goes_on_from_the_usual_first_level() {
    let sets = ["domain.upper=[0.5, 0.00655]", "output={vtk=false, plots=false}", "adapt.threshold=0.1"];
    let with = |more: &[&'static str]| [&sets[..], more].concat();
    let first = launch("run", CHIP, &with(&["mesh.min_level=4", "time={end=1, step=1}"]));
    let resumed = launch_in(first.folder, "run", CHIP, &with(&["--resume", "time={end=2, step=1}"]));
    assert!(resumed.output.status.success(), "{}", resumed.errors());
    assert_eq!(resumed.json("summary.json").steps("time"), [1.0, 2.0]);
}
