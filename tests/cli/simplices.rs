//! Cases on triangles and tetrahedra.

use std::fs;

use tempfile::TempDir;

use crate::harness::{Json, Run, assert_near, launch, launch_in, summary};

#[allow(dead_code)]
#[path = "../../examples/papers/chugunov.rs"]
mod chugunov;

const SIMPLEX: &str = "mesh.elements=simplex";

/// Beside copies of the test meshes.
fn launch_text(command: &str, text: &str, arguments: &[&str]) -> Run {
    let folder = TempDir::new().unwrap();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/meshes")).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    let case = folder.path().join("case.toml");
    fs::write(&case, text).unwrap();
    launch_in(folder, command, case.to_str().unwrap(), arguments)
}

fn run(text: &str, sets: &[&str]) -> Json {
    let run = launch_text("run", text, &[&["output.vtk=false", "output.plots=false"], sets].concat());
    assert!(run.output.status.success(), "{text} {sets:?}: {}", run.errors());
    run.json("summary.json")
}

#[test]
fn the_small_sizes_of_chugunov_et_al_come_out() {
    let (mut iterations, mut sizes) = (Vec::new(), Vec::new());
    for entry in chugunov::entries().iter().filter(|entry| entry.depth == [13, 10][entry.dimension as usize - 2]) {
        let ours = entry.run().unwrap();
        match entry.problem {
            chugunov::Problem::Refined(..) => {}
            chugunov::Problem::Threshold(_) => sizes.push(ours.level_entries),
            chugunov::Problem::Uniform => {
                assert_eq!((ours.faces, ours.iterations), (entry.faces, entry.iterations));
                assert_near(ours.condition, entry.condition, 0.15);
            }
            _ if entry.dimension == 2 => assert_near(ours.condition / entry.condition, 1.0, 0.08),
            _ => {}
        }
        iterations.push(ours.iterations);
    }
    let (flat, solid) = iterations.split_at(15);
    assert_eq!(flat, [12, 10, 9, 7, 39, 41, 17, 29, 49, 17, 26, 43, 12, 12, 13]);
    assert_eq!(solid, [13, 12, 12, 11, 18, 18, 22, 36, 21, 33, 13, 13, 13]);
    assert!(sizes.chunks(3).all(|sizes| 2 * sizes[2] <= sizes[0]), "{sizes:?}");
}

#[test]
fn linear_solutions_are_exact_under_a_full_tensor_with_every_kind_of_wall() {
    // The flux −K ∇u is (0, 5) in 2D, and (−1.5, 5, −3.5) in 3D.
    let flat = ("[[2, 1], [1, 3]]", "x - 2*y", 0.0, "[0.3, 0.9]", -1.5);
    let solid = ("[[2, 1, 0.5], [1, 3, 0], [0.5, 0, 1]]", "x - 2*y + 3*z", 1.5, "[0.3, 0.9, 1]", 1.5);
    for (file, (tensor, exact, outward, probe, value)) in [("strip-41.msh", flat), ("bar-22-binary.msh", solid)] {
        let run = run(
            &format!(
                "equation = {{ diffusion = {tensor}, exact = '{exact}' }}\nsolver.tolerance = 1e-13\noutput.probes.p = {probe}
                mesh = {{ file = '{file}', max_level = 3 }}\nadapt.keep = 'x + y < 0.6'
                [boundary]\ndefault.value = '{exact}'\nymin.flux = 5
                'right end' = {{ transfer = 4, ambient = '{exact} + {outward} / 4' }}"
            ),
            &[],
        );
        assert!(run.at("error.max") < 1e-10 && run.last("max_level") == 3.0, "{}", run.0);
        assert_near(run.at("probes.p"), value, 1e-10);
        assert_near(run.at("inflow.left"), -outward, 1e-10);
        assert_near(run.at("inflow.right end"), outward, 1e-10);
    }
}

#[test]
fn groups_carry_their_materials_in_every_format() {
    for file in ["strip", "bar"]
        .map(|name| ["22", "22-binary", "41", "41-binary"].map(|kind| format!("{name}-{kind}.msh")))
        .concat()
    {
        let run = run(
            "region = [{ group = 'all', diffusion = 3 }, { group = 'Steel, <mild>', diffusion = 1 }]
            boundary = { left.value = 1, 'right end'.value = 0 }",
            &[&format!("mesh.file={file}")],
        );
        assert_near(run.at("inflow.left"), 0.75, 1e-6);
        assert!(run.at("inflow.outside") == 0.0 && run.steps("cells").len() == 1);
    }
}

#[test]
fn fluxes_converge_at_first_order_and_point_values_at_second() {
    for file in ["strip-41.msh", "bar-41.msh"] {
        let [coarse, fine] = [3, 4].map(|level| {
            let text = format!(
                "mesh = {{ file = '{}/tests/meshes/{file}', min_level = {level}, max_level = {level} }}
                boundary.default.value = 'exp(x) * sin(y)'",
                env!("CARGO_MANIFEST_DIR")
            );
            let mut simulation = saimc::Simulation::new(&saimc::Case::parse(&text).unwrap()).unwrap();
            simulation.step().unwrap();
            let flux = simulation.cells().unwrap().into_iter().map(
                |saimc::Cell { centre: [x, y, _], flux, volume, .. }| {
                    volume * (flux[0] + x.exp() * y.sin()).hypot(flux[1] + x.exp() * y.cos())
                },
            );
            let mut rng = fastrand::Rng::with_seed(1);
            let values = (0..2000).map(|_| {
                let point = [2.0 * rng.f64(), rng.f64(), rng.f64()];
                let found = simulation.value_at(&point[..2 + usize::from(file.starts_with("bar"))]).unwrap();
                (found - point[0].exp() * point[1].sin()).abs()
            });
            [flux.sum::<f64>(), values.sum()]
        });
        assert_near((coarse[0] / fine[0]).log2(), 1.0, 0.15);
        assert_near((coarse[1] / fine[1]).log2(), 2.0, 0.2);
    }
}

#[test]
fn converge_finds_second_order_in_space() {
    for (mesh, exact, source, probe) in [
        ("{file='strip-41.msh', min_level=2, max_level=2}", "exp(x) * sin(2*y)", "(3*(1 + x) - 1)", "[0.7, 0.4]"),
        ("{file='bar-41.msh', min_level=2, max_level=2}", "exp(x) * sin(y + z)", "x", "[0.7, 0.4, 0.5]"),
    ] {
        let text = format!(
            "equation = {{ diffusion = '1 + x', exact = '{exact}', source = '{source} * {exact}' }}
            boundary.default.value = '{exact}'\noutput.probes.p = {probe}\nsolver.tolerance = 1e-11"
        );
        let study = launch_text("converge", &text, &[&format!("mesh={mesh}")]).json("converge.json");
        for name in ["error.l1", "error.l2"] {
            let quantity = study.0["quantities"].as_array().unwrap().iter().find(|quantity| quantity["name"] == name);
            let order = quantity.unwrap()["orders"][2].as_f64().unwrap();
            assert!((1.75..2.3).contains(&order), "{mesh}: {name} has order {order}");
        }
    }
}

#[test]
fn each_scheme_keeps_its_order() {
    // The mesh is exact for a u that is linear in space, so the error is the scheme's alone.
    let text = "mesh = { elements = 'simplex', max_level = 1 }\nsolver.tolerance = 1e-12\ntime = { end = 1, step = 0.1 }
        [equation]\ndiffusion = '0.01 * (1 + t)'\nreaction = 'cos(3*t)'\ninitial = '1 + x'\nexact = '(1 + x) * exp(sin(3*t)/3)'
        [boundary]\nxmin.value = 'exp(sin(3*t)/3)'\nxmax.flux = '0.01 * (1 + t) * exp(sin(3*t)/3)'";
    for (scheme, order) in [("backward-euler", 1.0), ("crank-nicolson", 2.0), ("sdirk2", 2.0)] {
        let error = |step: &str| run(text, &[&format!("time.scheme={scheme}"), step]).at("error.l2");
        assert_near((error("time.step=0.02") / error("time.step=0.01")).log2(), order, 0.1);
        let controlled = run(text, &[&format!("time.scheme={scheme}"), "time.tolerance=1e-4"]);
        assert!(controlled.at("error.l2") < 1e-2 && controlled.at("balance.defect").abs() < 1e-10);
    }
}

#[test]
fn on_the_l_shape_adaptivity_restores_the_optimal_rate() {
    let rate = |sets: [&str; 2]| {
        let [coarse, fine] = sets.map(|set| summary("cases/l-shape.toml", &set.split(' ').collect::<Vec<_>>()));
        (coarse.at("error.l2") / fine.at("error.l2")).ln() / (fine.last("cells") / coarse.last("cells")).ln()
    };
    assert_near(rate(["mesh.min_level=4 mesh.max_level=4", "mesh.min_level=6 mesh.max_level=6"]), 2.0 / 3.0, 0.05);
    assert_near(rate(["adapt.threshold=2e-3 mesh.max_level=20", "adapt.threshold=1e-4 mesh.max_level=20"]), 1.0, 0.1);
}

#[test]
fn the_gallery_s_answers_come_out() {
    assert_near(summary("cases/nafems-t4.toml", &[SIMPLEX]).at("probes.e"), 18.2538, 0.01);
    assert_near(summary("cases/annulus.toml", &[SIMPLEX]).at("probes.middle"), 0.584963, 1e-4);
    let block = summary("cases/bored-block.toml", &["mesh.max_level=2"]);
    assert_near(block.at("inflow.bore"), 7600.0, 100.0);
    assert_near(block.at("inflow.outside"), -block.at("inflow.bore"), 1e-3);
}

#[test]
fn a_mesh_that_follows_a_source_loses_nothing() {
    let run = run(
        "mesh = { elements = 'simplex', min_level = 1, max_level = 5 }\nadapt.threshold = 5e-3\nsolver.tolerance = 1e-11
        equation = { diffusion = 0.05, capacity = '1 + x*y', source = '(t < 0.35) * exp(-((x - 0.2 - t)^2 + (y - 0.4)^2) / 1e-3)' }
        region = [{ box = [[0.61, 0.703], [0.62, 0.803]], source = 2 }]\ntime = { end = 1, step = 0.05, scheme = 'backward-euler' }",
        &[],
    );
    assert_near(run.at("integral"), 0.35 * std::f64::consts::PI * 1e-3 + 2e-3, 1e-7);
    assert!(
        run.at("balance.defect").abs() < 1e-14 && run.last("cells") < 0.7 * run.most("cells"),
        "{:?}",
        run.steps("cells")
    );
}

#[test]
fn units_and_offsets_change_nothing_and_crank_nicolson_follows_a_changing_mesh() {
    let run = |scale: f64, offset: f64| {
        let text = format!(
            "mesh = {{ elements = 'simplex', min_level = 2, max_level = 5 }}\nadapt.threshold = 2e-3\nboundary.default.value = {offset:e}
            equation = {{ initial = '{offset:e} + {scale:e} * sin(pi*x) * sin(pi*y)', capacity = {scale:e}, diffusion = {scale:e} }}
            time = {{ end = 0.05, step = 0.0025, scheme = 'crank-nicolson' }}\noutput.probes.p = [0.5, 0.5]"
        );
        let run = run(&text, &["adapt.keep=abs(x - 20*t) < 0.03"]);
        assert_near((run.at("probes.p") - offset) / scale, 0.372708, 1e-3);
        run.steps("iterations")
    };
    let plain = run(1.0, 0.0);
    for (scale, offset) in [(1e-100, 0.0), (1e100, 0.0), (1.0, 1e5)] {
        assert!(run(scale, offset).iter().zip(&plain).all(|(a, b)| (a - b).abs() <= 2.0));
    }
}

#[test]
fn gridded_data_serve_as_a_coefficient() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("k.csv"), "1,3,6,2\n1,3,6,2\n").unwrap();
    let text = format!("field.k.file = '{}'\nequation.diffusion = 'k'", folder.path().join("k.csv").display());
    let run = run(&text, &[SIMPLEX, "boundary={xmin.value=1,xmax.value=0}", "region=[{where='k>5',source='0*x'}]"]);
    assert_near(run.at("inflow.xmin"), 2.0, 1e-6);
}

#[test]
fn nonlinear_terms_and_closed_bodies_work() {
    for text in [
        "equation = { diffusion = '1 + u', exact = 'sqrt(1 + 3*x) - 1' }\nboundary = { xmin.value = 0, xmax.flux = '2.5 - u^4' }",
        "equation = { source = '-2*u^3', exact = '1 / (1 + x)' }\nboundary = { xmin.value = 1, xmax.value = 0.5 }",
        "equation = { source = 'pi^2 * cos(pi*x)', initial = 3, exact = '3 + cos(pi*x)' }",
        "equation = { reaction = 16, exact = 'sin(4*x) / 9' }\nboundary = { xmin.value = 0, xmax.value = 'sin(4) / 9' }",
    ] {
        let [coarse, fine] =
            ["mesh.max_level=3", "mesh.max_level=4"].map(|set| run(text, &[SIMPLEX, set]).at("error.max"));
        assert!(fine < 5e-4 && coarse / fine > 3.5, "{text}: {coarse} then {fine}");
    }
}

#[test]
fn every_preconditioner_gives_the_answer_and_threads_change_no_bit() {
    let bits = |threads: &str| {
        let run = summary("cases/l-shape.toml", &["mesh.min_level=6", "mesh.max_level=7", "--threads", threads]);
        (run.at("probes.p"), run.at("error.l1"), run.steps("iterations"), run.steps("residual"))
    };
    assert_eq!(bits("1"), bits("3"));
    let probe = |sets: &[&str]| summary("cases/l-shape.toml", &[&["mesh.max_level=3"], sets].concat()).at("probes.p");
    let (expected, names) =
        (probe(&[]), "none jacobi gauss-seidel sai spai multigrid vertex-multigrid amg ilut gmslr lu");
    for name in names.split(' ') {
        assert_near(probe(&[&format!("solver.preconditioner={name}")]), expected, 1e-6);
    }
    for set in [
        "smoother=gauss-seidel",
        "smoother=spai-0",
        "smoother=spai-1",
        "smoother=spai",
        "method=fgmres",
        "method=richardson",
        "relative_to=rhs",
    ] {
        assert_near(probe(&["solver.preconditioner=multigrid", &format!("solver.{set}")]), expected, 1e-6);
    }
}

#[test]
fn the_exported_system_is_that_on_faces() {
    let run = launch("run", "cases/l-shape.toml", &["mesh.max_level=3", "--export", "2"]);
    let vector = |name: &str| -> Vec<f64> {
        run.text(name).lines().filter(|line| !line.starts_with('%')).skip(1).map(|line| line.parse().unwrap()).collect()
    };
    let (matrix, mut settings) = (saimc::Matrix::load(run.file("A.mtx")).unwrap(), saimc::Settings::default());
    (settings.method, settings.preconditioner, settings.tolerance) =
        (saimc::Method::Cg, saimc::Preconditioner::Lu, 1e-12);
    assert_eq!(matrix.shape().0 as f64, run.json("summary.json").steps("faces")[1]);
    let solved = matrix.solve(&vector("b.mtx"), &settings).unwrap().x;
    solved.iter().zip(vector("x.mtx")).for_each(|(&direct, ours)| assert_near(ours, direct, 1e-8));
}

#[test]
fn the_library_steps_a_mesh_from_a_file() {
    let case = saimc::Case::load(concat!(env!("CARGO_MANIFEST_DIR"), "/cases/l-shape.toml")).unwrap();
    let mut simulation = saimc::Simulation::new(&case.with(&["mesh.max_level=4"]).unwrap()).unwrap();
    while simulation.step().unwrap().is_some() {}
    assert_near(simulation.cells().unwrap().iter().map(|cell| cell.volume).sum(), 3.0, 1e-12);
    assert_near(simulation.value_at(&[-0.5, 0.5]).unwrap(), 0.5f64.cbrt(), 2e-3);
    assert!(simulation.value_at(&[0.5, 0.0]).unwrap() == 0.0 && simulation.value_at(&[0.5, -0.5]).is_err());
    assert_eq!(simulation.state().unwrap().inflow.keys().collect::<Vec<_>>(), ["notch", "rim"]);
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let (file, cut) =
        ("mesh.file = 'strip-41.msh'\nboundary.left.value = 0", "mesh.elements = 'simplex'\nboundary.xmin.value = 0");
    for (text, set, said) in [
        (cut, "equation.velocity=[0,1]", "equation.velocity[1]: simplices do not support a velocity"),
        (cut, "region=[{where='x<0.5',velocity=['y',0]}]", "do not support a velocity"),
        (cut, "boundary.default=periodic", "do not support periodic"),
        (cut, "boundary.xmin.value=u/2", "depends on u"),
        (cut, "domain.upper=[1]", "one dimension"),
        (cut, "mesh.interface=interpolated", "mesh.interface"),
        (cut, "solver.preconditioner=sai-mc", "do not support sai-mc"),
        (cut, "solver.smoother=ilut", "solver.smoother"),
        (cut, "solver.cycle=w", "solver.cycle"),
        (cut, "solver.threshold=0.5", "from 0 to 0.1"),
        (cut, "equation.diffusion=max(x-0.5,0)", "positive definite"),
        (cut, "equation.diffusion=[[1,1],[1,1]]", "positive definite"),
        (cut, "equation.reaction=1e7", "too strong"),
        (cut, "region=[{group='a',source=1}]", "only a mesh from a file"),
        (cut, "mesh.min_level=20", "memory"),
        (cut, "boundary.xmin={flux=1}", "no steady state"),
        ("", "solver.preconditioner=vertex-multigrid", "needs simplices"),
        ("", "solver.threshold=0.05", "solver.threshold"),
        (file, "boundary.lefft.value=1", "did you mean `left`? choose from left, right end, outside, xmin"),
        (file, "boundary.joint.value=1", "inside the part"),
        (file, "boundary.outside.value=1", "shares faces with `left`"),
        (file, "boundary.copper.value=1", "holds elements"),
        (file, "region=[{group='coper',source=1}]", "did you mean `copper`"),
        (file, "region=[{group='left',source=1}]", "holds faces"),
        (file, "domain.upper=[2,1]", "mesh.file gives the shape"),
        (file, "mesh.elements=block", "made of simplices"),
        (file, "mesh.file=none.msh", "none.msh"),
        (file, "mesh.file=strip.geo", "no Gmsh mesh"),
        (file, "output.probes.p=[2.1,0]", "outside the domain"),
        ("mesh.file = 'apart.msh'", "boundary.xmin.value=0", "in pieces, and the one at (2.3333333, 0.33333334)"),
    ] {
        launch_text("run", text, &[set]).assert_fails(2, said);
    }
    for command in ["compare", "spectrum"] {
        launch_text(command, cut, &[]).assert_fails(2, "does not support simplices");
    }
}

#[test]
fn a_resumed_run_needs_the_same_mesh() {
    let text =
        "mesh = { file = 'strip-41.msh', max_level = 3 }\nboundary.left.value = 't'\ntime = { end = 0.2, step = 0.05 }";
    let half = launch_text("run", text, &["time.end=0.1"]);
    let case = half.file("case.toml").to_str().unwrap().to_owned();
    let refused = launch_in(half.folder, "run", &case, &["--resume", "mesh.file=bar-41.msh"]);
    refused.assert_fails(2, "the mesh of simplices was");
    let resumed = launch_in(refused.folder, "run", &case, &["--resume"]);
    assert_eq!(resumed.json("summary.json").at("integral"), run(text, &[]).at("integral"));
    assert!(["solution.png", "report.html", "frames/frame_00004.vtu"].iter().all(|name| resumed.file(name).is_file()));
}
