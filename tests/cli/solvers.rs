//! Hard systems, in a case and in a file; and the papers' tables at their small sizes.

#[allow(dead_code)]
#[path = "../../examples/papers"]
mod papers {
    pub mod broeker;
    pub mod dillon;
    pub mod problems;
}

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::harness::{Json, Run, SAIMC, assert_near, launch, summary};

fn hard(name: &str, sets: &[&str]) -> Json {
    summary(&format!("tests/cases/{name}.toml"), sets)
}

#[test]
fn auto_gets_through_hard_systems_in_few_iterations_and_says_how() {
    for (name, sets) in [
        ("checkerboard", &[][..]),
        ("checkerboard", &["mesh.max_level=9"]),
        ("floating-disc", &["mesh.max_level=9"]),
        ("rotating-flow", &["mesh.max_level=9"]),
        ("rotating-flow", &["equation.diffusion=1e-6"]),
        ("strong-anisotropy", &["mesh.max_level=9"]),
        ("strong-anisotropy", &["equation.diffusion=[1, 1e6]"]),
        (
            "strong-anisotropy",
            &["domain.upper=[1,1,1]", "equation.diffusion=[1e4,1,1e4]", "mesh={min_level=2, max_level=4}"],
        ),
    ] {
        let run = hard(name, sets);
        assert!(
            run.most("iterations") <= 30.0 && run.0["steps"][0]["preconditioner"] != "lu",
            "{name} {sets:?}: {}",
            run.0["steps"]
        );
    }
    let frame = "equation.diffusion=if(abs(max(abs(x - 0.47), abs(y - 0.52)) - 0.2) < 0.01, 1e-4, 1e3)";
    let told = launch("run", "tests/cases/floating-disc.toml", &[frame]);
    assert!(told.errors().contains("auto left multigrid after") && told.errors().contains("goes on with dissection"));
    // Insulated along x, u is y − y²/2 however strongly x conducts.
    let sets = ["boundary={ymin.value=0}", "equation.exact=y - y^2/2"];
    let [auto, direct] = ["auto", "lu"]
        .map(|name| hard("strong-anisotropy", &[sets[0], sets[1], &format!("solver.preconditioner={name}")]));
    assert!(auto.most("iterations") <= 30.0 && auto.at("error.max") < 1.0 / (32.0 * 32.0));
    assert_near(auto.at("u_max"), direct.at("u_max"), 1e-6);
}

#[test]
fn multigrid_smooths_along_lines_where_one_axis_dominates() {
    let cube = ["domain.upper=[1,1,1]", "equation.diffusion=[1,1e4,1]", "mesh={min_level=2, max_level=4}"];
    for sets in
        [&[][..], &["mesh.max_level=9"], &["equation.diffusion=[1, 1e6]"], &["equation.diffusion=[100, 1]"], &cube]
    {
        let [one, two] = ["1", "2"].map(|threads| hard("strong-anisotropy", &[sets, &["--threads", threads]].concat()));
        assert!(one.0["steps"][0]["preconditioner"] == "multigrid" && one.most("iterations") <= 10.0, "{sets:?}");
        assert_eq!(one.at("u_max"), two.at("u_max"));
        assert_near(
            one.at("u_max")
                / hard("strong-anisotropy", &[sets, &["solver.preconditioner=dissection"]].concat()).at("u_max"),
            1.0,
            1e-6,
        );
    }
    let stretched = hard("stretched-cells", &[]);
    assert!(stretched.0["steps"].as_array().unwrap().iter().all(|step| step["preconditioner"] == "multigrid"));
}

#[test]
fn auto_keeps_its_choice_and_its_hierarchy_and_leaves_an_easy_case_alone() {
    for diffusion in ["equation.diffusion=1", "equation.diffusion=1 + t"] {
        let run = hard("stretched-cells", &[diffusion, "solver.smoother=spai-1"]);
        let steps = run.0["steps"].as_array().unwrap();
        assert!(run.most("iterations") <= 30.0 && steps.iter().all(|step| step["preconditioner"] == "dissection"));
        assert!(steps[0]["abandoned"] != "" && steps[1..].iter().all(|step| step["abandoned"] == ""));
    }
    assert_near(hard("stretched-cells", &[]).at("probes.centre"), 0.372708, 5e-4);
    let [auto, chosen] =
        ["auto", "multigrid"].map(|name| summary("cases/diff.toml", &[&format!("solver.preconditioner={name}")]));
    assert_eq!(auto.steps("residual"), chosen.steps("residual"));
}

#[test]
fn the_flow_through_a_good_conductor_on_a_wall_is_right() {
    let sets = [
        "region=[{box=[[0,0],[0.25,1]], diffusion=1e8}]",
        "equation={}",
        "boundary={xmin.value=1, xmax.value=0}",
        "mesh={min_level=6, max_level=6}",
    ];
    assert_near(hard("floating-disc", &sets).at("inflow.xmin"), 4.0 / 3.0, 1e-3);
}

#[test]
fn an_indefinite_system_is_solved_by_auto_and_by_gmslr() {
    assert!(hard("indefinite", &[]).at("error.max") < 2e-4);
    let run = hard("indefinite", &["solver.preconditioner=gmslr"]);
    assert!(run.at("error.max") < 2e-4 && run.most("iterations") <= 20.0);
    let run = hard("indefinite", &["equation.reaction=6000", "mesh={min_level=5, max_level=5}"]);
    assert_eq!(run.0["steps"][0]["preconditioner"], "gmslr");
}

#[test]
fn each_smoother_serves_each_multigrid_alone_and_a_w_cycle_does_better() {
    let expected = summary("cases/diff.toml", &["mesh.max_level=6"]).at("probes.top");
    for preconditioner in ["multigrid", "amg"] {
        let run = |smoother: &str, cycle: &str| {
            let solver = format!(
                "solver={{method='richardson', preconditioner='{preconditioner}', smoother='{smoother}', cycle='{cycle}', pre_smoothing=2}}"
            );
            let run = summary("cases/diff.toml", &["mesh.max_level=6", &solver]);
            assert_near(run.at("probes.top"), expected, 1e-6);
            (run.most("rate"), run.last("density"))
        };
        let [diagonal, pattern, ..] =
            ["spai-0", "spai-1", "spai", "jacobi", "gauss-seidel", "ilut"].map(|smoother| run(smoother, "v"));
        assert!(
            pattern.0 < diagonal.0 && diagonal.0 < 0.6 && diagonal.1 < 0.21 && pattern.1 == 1.0,
            "{diagonal:?} {pattern:?}"
        );
        assert!(run("spai-0", "w").0 < diagonal.0);
    }
}

fn solve(files: &[(&str, &str)], arguments: &str) -> Run {
    let folder = TempDir::new().unwrap();
    files
        .iter()
        .for_each(|(name, text)| fs::write(folder.path().join(name), format!("%%MatrixMarket matrix {text}")).unwrap());
    Run {
        output: Command::new(SAIMC)
            .arg("solve")
            .args(arguments.split(' '))
            .current_dir(folder.path())
            .output()
            .unwrap(),
        folder,
    }
}

#[test]
fn solve_writes_the_solution_or_says_why_there_is_none() {
    let files = [
        ("A", "coordinate real symmetric\n2 2 2\n2 1 2\n2 2 1"),
        ("b", "array complex general\n2 1\n4 2\n8 1"),
        ("singular", "array integer general\n2 2\n1\n2\n2\n4"),
        ("wide", "array real general\n1 2\n1\n2"),
        ("cut", "coordinate real general\n2 2 2\n1 1 1\n2"),
    ];
    let run = solve(&files, "A b --out x --plot p.png --json");
    let x: Vec<f64> =
        run.text("x").lines().skip(2).flat_map(|line| line.split(' ').map(|word| word.parse().unwrap())).collect();
    x.iter().zip([3.0, 0.0, 2.0, 1.0]).for_each(|(&found, expected)| assert_near(found, expected, 1e-12));
    assert!(
        x.len() == 4
            && run.file("p.png").is_file()
            && Json(serde_json::from_slice(&run.output.stdout).unwrap()).at("residual") < 1e-8
    );
    for (arguments, code, word) in [
        ("singular --out x", 3, "singular"),
        ("wide", 2, "1 × 2"),
        ("A singular", 2, "singular: line 2"),
        ("cut", 2, "cut: line 4"),
        ("absent", 1, "absent"),
        ("A b --out b", 2, "input"),
        ("A --epsilon 2", 2, "--epsilon"),
        ("A --preconditioner SAI_MC", 2, "needs a mesh"),
    ] {
        let run = solve(&files, arguments);
        run.assert_fails(code, word);
        assert!(!run.file("x").exists());
    }
}

#[test]
fn the_rates_of_broeker_et_al_hold() {
    let is_small =
        |entry: &papers::broeker::Entry| entry.cells <= 64 || entry.cells == 128 && [1, 5].contains(&entry.table);
    for entry in papers::broeker::entries().into_iter().filter(is_small) {
        let ours = entry.run().unwrap();
        let density_holds = entry.density.zip(ours).is_none_or(|(theirs, (_, ours))| (ours - theirs).abs() <= 0.1);
        assert!(entry.agrees(ours) && density_holds, "{}, {}: {ours:?}", entry.problem(), entry.smoother());
    }
}

#[test]
fn the_iterations_of_dillon_et_al_hold() {
    let is_small = |entry: &papers::dillon::Entry| match entry.problem {
        papers::dillon::Problem::Helmholtz(side, ..) => side == 20,
        papers::dillon::Problem::Shifted(..) => entry.levels == 6 && [1, 5, 6].contains(&entry.table),
    };
    for entry in papers::dillon::entries().into_iter().filter(is_small) {
        let ours = entry.run().unwrap();
        assert!(entry.agrees(ours), "{}: {ours:?}", entry.problem());
    }
}

#[test]
fn one_decaying_mode_is_guessed_from_the_step_before() {
    let run = crate::harness::summary_of(
        "equation.initial = 'sin(pi*x) * sin(pi*y)'\nboundary.default.value = 0\nmesh = { min_level = 5, max_level = 5 }
        time = { end = 0.1, step = 0.02, scheme = 'backward-euler' }\noutput.uncertainty = false",
    );
    assert!(run.steps("iterations")[0] >= 3.0 && run.last("iterations") <= 1.0, "{:?}", run.steps("iterations"));
    let decay = (1.0 + 0.02 * 2.0 * std::f64::consts::PI.powi(2)).powi(-5);
    crate::harness::assert_near(run.at("integral") / run.at("initial_integral"), decay, 1e-4);
}
