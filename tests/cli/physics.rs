//! Materials, geometry, walls and error control, against exact answers.

use std::fs;

use crate::harness::{Json, assert_near, launch, report, summary};

fn case(name: &str, sets: &[&str]) -> Json {
    summary(&format!("tests/cases/{name}.toml"), sets)
}

#[track_caller]
fn assert_second_order(exact: &str, sets: &[&str]) {
    let (known, walls) = (format!("equation.exact={exact}"), format!("boundary.default.value={exact}"));
    let found = report("converge", "tests/cases/manufactured.toml", &[&[&*known, &*walls], sets].concat());
    assert_eq!(found.0["quantities"][2]["name"], "error.max");
    assert!(found.at("quantities.2.orders.2") > 1.8, "{exact}: {}", found.0["quantities"][2]);
}

#[test]
fn space_is_second_order_on_adapted_meshes() {
    let corner = "adapt.keep=x < 0.49 && y < 0.74";
    assert_second_order("sin(3*x)", &["domain.upper=[1]", "equation.source=9*sin(3*x)"]);
    assert_second_order(
        "exp(x)*sin(y)",
        &[corner, "equation.velocity=['sin(y)*y', '-cos(y)*y']", "equation.source=exp(x)*y*(sin(y)^2 - cos(y)^2)"],
    );
    assert_second_order(
        "sin(2*x + y)*exp(z)",
        &["domain.upper=[1,1,1]", corner, "equation.source=4*sin(2*x + y)*exp(z)"],
    );
    assert_second_order(
        "exp(-x^2)*sin(2*y)",
        &["domain.geometry=axisymmetric", corner, "equation.source=(8 - 4*x^2)*exp(-x^2)*sin(2*y)"],
    );
    let tensor = [
        "equation.diffusion=[[2, '0.4 + x/2'], ['0.4 + x/2', 1]]",
        "equation.source=(7.6 + 2*x)*sin(x + 2*y) - cos(x + 2*y)",
    ];
    assert_second_order("sin(x + 2*y)", &[&tensor[..], &[corner]].concat());
    assert_second_order(
        "1 + x^2 + y",
        &[corner, "equation.initial=1", "equation.diffusion=u", "equation.source=-(2*(1 + x^2 + y) + 4*x^2 + 1)"],
    );
}

#[test]
fn strong_anisotropy_leaves_no_stripes_at_a_change_of_level() {
    let exact = "y*x*(1 - x)/2";
    let sets =
        ["equation.diffusion=[1,1e-6]", "equation.source=y", "adapt.keep=abs(x - 0.5) < 0.2", "solver.tolerance=1e-8"];
    let run = case(
        "manufactured",
        &[&sets[..], &[&format!("equation.exact={exact}"), &format!("boundary.default.value={exact}")]].concat(),
    );
    assert!(run.at("error.max") < 2e-3, "{}", run.at("error.max"));
}

#[test]
fn capacity_weighs_the_mean_and_survives_remeshing() {
    let run = case("capacity", &[]);
    for (key, value, tolerance) in [("u_min", 0.25, 1e-6), ("u_max", 0.25, 1e-6), ("integral", 0.5, 1e-7)] {
        assert_near(run.at(key), value, tolerance);
    }
    let sets = ["equation.capacity=1 + x*y + if(x > 0.43, 0.5, 0)", "domain.geometry=axisymmetric"];
    let run = case("conservation", &sets);
    assert!(run.most("rows_dropped") > 0.0);
    assert_near(run.at("integral") / run.at("initial_integral"), 1.0, 1e-11);
}

#[test]
fn layers_inside_a_cell_keep_their_conductance() {
    assert_near(case("two-materials", &[]).at("inflow.xmin") * (0.37 + 0.63e-6), 1.0, 1e-4);
    let table = [
        ("box=[[0.501,0],[0.503,1]], diffusion=1e-4", 1.0 / 20.998, 1e-6),
        ("box=[[0,0.501],[1,0.503]], diffusion=1e4", 20.998, 1e-6),
        ("where='abs(x - 0.47) < 0.01', diffusion=0.01", 1.0 / 2.98, 0.05),
    ];
    for (region, flow, tolerance) in table {
        assert_near(
            case("two-materials", &[&format!("region=[{{{region}}}]"), "mesh.max_level=4"]).at("inflow.xmin") / flow,
            1.0,
            tolerance,
        );
    }
}

#[test]
fn gridded_fields_have_x_along_a_row_and_the_lowest_y_first() {
    let folder = tempfile::tempdir().unwrap();
    let npy = |order: &str, values: [f64; 6]| {
        let header = format!("{:<117}\n", format!("{{'descr': '<f8', 'fortran_order': {order}, 'shape': (2, 3), }}"));
        [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), values.map(f64::to_le_bytes).as_flattened()].concat()
    };
    let files = [
        b"\xef\xbb\xbf1, 2, 3\r\n4,5,6e0\r\n".to_vec(),
        npy("False", [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
        npy("True", [1.0, 4.0, 2.0, 5.0, 3.0, 6.0]),
    ];
    let (path, case) = (folder.path().join("data"), "tests/cases/refusals.toml");
    let sets = [
        &format!("field.k.file='{}'", path.display()),
        "equation={diffusion=0, reaction=-1, source='k'}",
        "output.probes={a=[0.9,0.2], b=[0.1,0.8]}",
    ];
    for bytes in files {
        fs::write(&path, bytes).unwrap();
        let run = summary(case, &sets);
        assert_near(run.at("probes.a"), 3.0, 1e-7);
        assert_near(run.at("probes.b"), 4.0, 1e-7);
    }
    for (text, word) in [("1,2\n3\n", "line 2 has 1"), ("1,2\n3,x\n", "line 2, value 2"), ("", "no row of numbers")] {
        fs::write(&path, text).unwrap();
        launch("run", case, &sets).assert_fails(2, word);
    }
}

#[test]
fn a_steady_case_with_no_wall_value_keeps_its_mean_or_is_refused() {
    assert!(case("insulated-steady", &[]).at("error.max") < 1e-4);
    assert_near(case("insulated-steady", &["equation.initial=3*y"]).at("integral"), 1.5, 1e-9);
    launch("run", "tests/cases/insulated-steady.toml", &["equation.source=1"]).assert_fails(2, "steady");
    launch("run", "tests/cases/insulated-steady.toml", &["equation.velocity=[500,0]", "boundary.xmax.value=1"])
        .assert_fails(2, "inlet");
}

#[test]
fn a_value_at_the_outlet_alone_is_enough_where_diffusion_reaches_back() {
    assert_near(
        case("manufactured", &["equation={diffusion=0.1, velocity=[1,0]}", "boundary.xmax.value=1"]).at("u_min"),
        1.0,
        1e-6,
    );
}

#[test]
fn a_small_late_source_is_found() {
    let run = case("late-small-source", &[]);
    assert!(run.most("cells") < 1e5 && run.most("repeats") > 0.0);
    assert_near(run.at("integral"), 0.5, 5e-3);
}

#[test]
fn a_narrow_patch_is_found() {
    let run = case(
        "two-materials",
        &["region=[]", "boundary.xmin=[{where='y > 0.4 && y < 0.405', flux=200}]", "mesh.max_level=11"],
    );
    assert_near(run.at("inflow.xmax"), -1.0, 0.03);
}

#[test]
fn a_front_stays_bounded_and_sharp() {
    for advection in ["equation.advection=auto", "equation.advection=limited"] {
        let run = case("sharp-front", &[advection]);
        assert!(
            run.at("u_min") > -1e-3
                && run.at("u_max") < 1.001
                && run.at("probes.above") > 0.98
                && run.at("probes.below") < 0.02
        );
    }
}

#[test]
fn only_crank_nicolson_rings_and_it_is_warned_of() {
    let run = case("wall-step", &[]);
    assert!(run.at("u_max") <= 1.0);
    assert_near(run.at("probes.near_wall"), 0.97796, 3e-3);
    assert!(launch("run", "tests/cases/wall-step.toml", &["time.scheme=crank-nicolson"]).errors().contains("rings"));
    assert_eq!(
        launch("run", "tests/cases/time-order.toml", &["time.scheme=crank-nicolson", "output.vtk=false"])
            .other_errors(),
        ""
    );
}

#[test]
fn step_size_control_meets_its_tolerance_and_the_output_times_and_keeps_its_rows() {
    for scheme in ["time.scheme=sdirk2", "time.scheme=crank-nicolson", "time.scheme=backward-euler"] {
        let [loose, tight] = ["time.tolerance=1e-2", "time.tolerance=1e-4"]
            .map(|set| case("time-order", &[scheme, set, "mesh={max_level=5, min_level=5}", "output.interval=0.25"]));
        assert!(tight.at("error.max") < loose.at("error.max") / 2.0 && tight.at("error.max") < 2e-3, "{scheme}");
        assert!([0.25, 0.5, 0.75, 1.0].iter().all(|time| tight.steps("time").contains(time)));
        assert!(
            tight.steps("dt").windows(2).filter(|pair| pair[0] == pair[1]).count() > tight.steps("dt").len() / 2,
            "{scheme}"
        );
    }
}

#[test]
fn step_size_control_finds_a_load_that_comes_and_goes() {
    for (source, heat) in [("(t > 0.5 && t < 0.6) * 10", 1.0), ("100 * exp(-((t - 0.5) / 0.02)^2)", 3.5449)] {
        let run = case(
            "time-order",
            &[
                &format!("equation={{source='{source}'}}"),
                "boundary={}",
                "mesh={max_level=1}",
                "time={end=1, step=1e-3, tolerance=1e-4}",
            ],
        );
        assert_near(run.at("integral") / heat, 1.0, 2e-3);
        assert!(run.steps("dt").len() < 10_000);
    }
}

#[test]
fn a_thin_region_counts_by_its_true_volume_and_its_capacity() {
    let wire = [
        "domain.geometry=axisymmetric",
        "region=[{box=[[0,0],[0.01,1]], diffusion=1e4}]",
        "boundary={ymin={value=0}, ymax={value=1}}",
    ];
    assert_near(case("two-materials", &wire).at("inflow.ymax"), std::f64::consts::PI * 1.9999, 1e-5);
    let foil = case("capacity", &["region=[{box=[[0.3,0],[0.30001,1]], capacity=1e5, initial=1}]", "time.end=0.1"]);
    assert_near(foil.at("integral"), 1.0, 1e-6);
}

#[test]
fn a_nonlinear_step_that_fails_is_cut() {
    // u' = u² from 1 has no backward Euler step longer than ¼.
    let sets = [
        "equation={source='u^2', initial=1}",
        "boundary={}",
        "mesh={max_level=1}",
        "time={end=0.4, step=0.4, scheme='backward-euler'}",
    ];
    let run = case("time-order", &sets);
    assert!(run.most("cuts") > 0.0 && run.at("end_time") == 0.4 && (1.0 / 0.6..3.0).contains(&run.at("u_max")));
}

#[test]
fn a_capacity_that_depends_on_u_stores_what_it_is_given() {
    // (1 + u) u' = 1 gives u + u²/2 = t.
    let run = case(
        "time-order",
        &["equation={capacity='1 + u', source=1}", "boundary={}", "mesh={max_level=1}", "time={end=4, step=0.02}"],
    );
    assert_near(run.at("u_max"), 2.0, 1e-4);
    assert_near(run.at("balance.stored"), 4.0, 1e-6);
}

#[test]
fn extremes_of_time_neither_fail_nor_lose_mass() {
    let decayed = case(
        "wall-step",
        &["equation={initial=1}", "boundary={default={value=0}}", "mesh={max_level=2}", "time={end=60, step=0.1}"],
    );
    assert!(decayed.at("u_max").abs() < 1e-280);
    assert_near(
        case("wall-step", &["equation.initial=x", "boundary={}", "time={end=2e10, step=1e10}"]).at("integral"),
        0.5,
        1e-5,
    );
}

#[test]
fn adaptivity_reaches_a_uniform_mesh_s_error_with_a_tenth_of_its_cells() {
    let peak = "benches/peers/cases/peak.toml";
    let (adaptive, uniform) = (summary(peak, &[]), summary(peak, &["mesh={min_level=10, max_level=10}"]));
    assert!(
        adaptive.at("error.max") <= uniform.at("error.max") && 10.0 * adaptive.most("cells") <= uniform.last("cells")
    );
}

#[test]
fn iterations_do_not_grow_with_a_cube() {
    let iterations = [4, 5, 6].map(|level| {
        summary(
            "tests/cases/refusals.toml",
            &["domain.upper=[1,1,1]", "output.probes={}", &format!("mesh={{min_level={level}, max_level={level}}}")],
        )
        .most("iterations")
    });
    assert!(iterations[2] <= iterations[0], "{iterations:?}");
}
