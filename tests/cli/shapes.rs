//! Cutouts, solids, curved materials, thin layers and contact, against exact solutions.

use std::f64::consts::{PI, TAU};
use std::fs;

use tempfile::TempDir;

use crate::harness::{Json, Run, assert_near, launch, launch_in, summary, summary_of};

const INSERT: &str = "tests/cases/insert.toml";
const ACROSS: &str = "boundary.xmin.value = 1\nboundary.xmax.value = 0\n";
const CUTOUT: &str = "[[cutout]]\nname = 'wall'\n";

/// A ring between the walls `wall` and `rim`.
const RING: &str = "domain = { lower = [-1, -1], upper = [1, 1] }
    cutout = [{ name = 'wall', where = 'hypot(x, y) < 0.3' }, { name = 'rim', where = 'hypot(x, y) < 0.9', invert = true }]\n";

fn on_level(level: u32, text: &str) -> Json {
    summary_of(&format!("mesh.min_level = {level}\nmesh.max_level = {level}\noutput.uncertainty = false\n{text}"))
}

/// With one more file beside the case.
fn launch_beside(text: &str, (name, contents): (&str, &str)) -> Run {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("case.toml"), text).unwrap();
    fs::write(folder.path().join(name), contents).unwrap();
    launch("run", folder.path().join("case.toml").to_str().unwrap(), &["output.plots=false"])
}

/// The distance from a point that is `shift` beside the middle of [−1, 1] in each dimension, and that domain.
fn centred(dimension: usize, shift: f64) -> (String, String) {
    let radius = format!("sqrt((x - {shift})^2 + (y - 0.6 * {shift})^2{})", ["", " + z^2"][dimension - 2]);
    (radius, format!("domain = {{ lower = {:?}, upper = {:?} }}", vec![-1; dimension], vec![1; dimension]))
}

/// A harmonic u outside a disc or a ball, with each kind of condition that it meets there.
fn round_walls(dimension: usize, shift: f64) -> [String; 3] {
    let ((radius, domain), u) = (centred(dimension, shift), "exp(x) * sin(y + 0.3)");
    let slope = format!("exp(x) * ((x - {shift}) * sin(y + 0.3) + (y - 0.6 * {shift}) * cos(y + 0.3)) / {radius}");
    [format!("value = '{u}'"), format!("flux = '-{slope}'"), format!("transfer = 3, ambient = '{u} - {slope} / 3'")].map(|wall| {
        format!("{domain}\nequation.exact = '{u}'\nboundary = {{ default.value = '{u}', wall = {{ {wall} }} }}\n{CUTOUT}where = '{radius} < 0.5'")
    })
}

/// A disc or a ball of radius ½ in a uniform gradient.
fn inclusion(dimension: usize, diffusion: f64, contact: f64) -> String {
    let ((radius, domain), effective) = (centred(dimension, 0.013), diffusion / (1.0 + 2.0 * contact * diffusion));
    let sum = effective + dimension as f64 - 1.0;
    let [inner, dipole] = [dimension as f64 * effective / diffusion / sum, (effective - 1.0) / sum];
    let u = format!("(x - 0.013) * if({radius} < 0.5, {inner}, 1 - {dipole} * (0.5 / {radius})^{dimension})");
    format!(
        "{domain}\nequation.exact = '{u}'\nboundary.default.value = '{u}'
        [[region]]\nwhere = '{radius} < 0.5'\ndiffusion = {diffusion}\ncontact = {contact}"
    )
}

/// The order at which the mean error falls from one level to another.
fn order([coarse, fine]: [u32; 2], text: &str) -> f64 {
    (on_level(coarse, text).at("error.l1") / on_level(fine, text).at("error.l1")).log2() / f64::from(fine - coarse)
}

#[test]
fn each_kind_of_wall_is_second_order_on_a_circle_and_a_sphere() {
    for (dimension, levels) in [(2, [4, 7]), (3, [3, 4])] {
        for text in round_walls(dimension, 0.013) {
            let order = order(levels, &text);
            assert!(order > 1.85, "{order}: {text}");
        }
    }
}

#[test]
fn the_error_hardly_changes_as_a_wall_is_shifted_across_a_cell() {
    for (dimension, level, width) in [(2, 5, 1.0 / 32.0), (3, 3, 1.0 / 8.0)] {
        for kind in 0..3 {
            let error = |k| on_level(level, &round_walls(dimension, width * f64::from(k) / 6.0)[kind]).at("error.l2");
            let mut errors: Vec<f64> = (0..6).map(error).collect();
            errors.sort_by(f64::total_cmp);
            assert!(errors[5] < 2.0 * errors[0], "{dimension}D, kind {kind}: {errors:?}");
        }
    }
}

#[test]
fn a_round_material_is_second_order() {
    for (dimension, levels, diffusion) in [(2, [4, 7], 1e6), (2, [4, 7], 3.0), (2, [4, 7], 0.01), (3, [3, 5], 10.0)] {
        let order = order(levels, &inclusion(dimension, diffusion, 0.0));
        assert!(order > 1.85, "{dimension}D, {diffusion}: {order}");
    }
}

#[test]
fn a_round_contact_gives_its_jump() {
    for (dimension, level, bound) in [(2, 6, 5e-5), (3, 4, 2e-4)] {
        let error = on_level(level, &inclusion(dimension, 5.0, 0.3)).at("error.l1");
        assert!(error < bound, "{dimension}D: {error}");
    }
}

#[test]
fn a_flat_contact_is_in_series_on_both_kinds_of_mesh() {
    for start in
        ["domain.upper = [1]", "", "mesh.elements = 'simplex'", "mesh.elements = 'simplex'\ndomain.upper = [1, 1, 1]"]
    {
        for place in [0.5, 0.43] {
            let regions = format!(
                "region = [{{ where = 'x > {place}', contact = 0.3 }}, {{ where = 'x < {place}', contact = 0.2 }}]"
            );
            assert_near(on_level(2, &format!("{start}\n{ACROSS}{regions}")).at("inflow.xmin"), 1.0 / 1.5, 1e-6);
        }
    }
}

#[test]
fn thin_layers_are_right_at_any_angle_on_a_coarse_mesh() {
    for (angle, level) in [0.0, 0.3, PI / 4.0].into_iter().flat_map(|angle: f64| [(angle, 4), (angle, 6)]) {
        let (sin, cos) = angle.sin_cos();
        let across = format!("((x - 0.503) * {cos} + (y - 0.49) * {sin})");
        // A jump of 1 across the layer, and a slope of 1 along it.
        let u = format!("{across} + 9999 * min(max({across}, 0), 1e-4) + y * {cos} - x * {sin}");
        let barrier = format!(
            "equation.exact = '{u}'\nboundary.default.value = '{u}'\n[[region]]\nwhere = '{across} > 0 && {across} < 1e-4'\ndiffusion = 1e-4"
        );
        let error = on_level(level, &barrier).at("error.l1");
        assert!(error < 2e-4, "{angle}, level {level}: {error}");

        // It joins the two walls, over a length of 1 / cos.
        let bridge =
            format!("[[region]]\nwhere = 'abs((y - 0.5) * {cos} - (x - 0.5) * {sin}) < 5e-5'\ndiffusion = 1e6");
        assert_near(on_level(level, &format!("{ACROSS}{bridge}")).at("inflow.xmin"), 1.0 + 100.0 * cos, 1.0);
    }
}

#[test]
fn a_curved_edge_between_materials_costs_multigrid_few_iterations_and_leaves_little_error() {
    for (dimension, level, diffusion) in [(2, 7, 0.01), (2, 6, 10.0), (3, 3, 1e-3)] {
        let [usual, tight] = [1e-8, 1e-11].map(|tolerance| {
            let solver = format!("solver = {{ preconditioner = 'multigrid', tolerance = {tolerance:e} }}");
            on_level(level, &format!("{solver}\n{}", inclusion(dimension, diffusion, 0.0)))
        });
        assert!(usual.last("iterations") <= 5.0, "{diffusion}: {}", usual.last("iterations"));
        assert!((usual.at("error.l1") - tight.at("error.l1")).abs() < 2e-7, "{diffusion}");
    }
}

#[test]
fn multigrid_takes_at_most_twice_the_iterations_of_the_box() {
    for (dimension, level) in [(2, 4), (2, 6), (2, 8), (2, 10), (3, 3), (3, 5)] {
        let (radius, domain) = centred(dimension, 0.02);
        let plain =
            format!("{domain}\nequation.source = 1\nsolver.preconditioner = 'multigrid'\nboundary.default.value = 0\n");
        let most = 2.0 * on_level(level, &plain).last("iterations");
        for (wall, invert) in [("{ value = 0 }", false), ("{ value = 0 }", true), ("'insulated'", false)] {
            let cut = format!("{plain}boundary.wall = {wall}\n{CUTOUT}where = '{radius} < 0.5'\ninvert = {invert}");
            let iterations = on_level(level, &cut).last("iterations");
            assert!(iterations <= most, "{iterations} on level {level}: {cut}");
        }
    }
}

#[test]
fn slivers_and_walls_thinner_than_a_cell_conduct_as_they_should() {
    let flow = |shape: &str| on_level(4, &format!("{ACROSS}{CUTOUT}{shape}")).at("inflow.xmin");
    for half in ["box = [[0, 0.5], [1, 1]]", "box = [[0, 0.500000001], [1, 1]]", "where = 'y > 0.5 - 1e-13'"] {
        assert_near(flow(half), 0.5, 1e-6);
    }
    // From far thinner than a cell to wider than its diagonal, and across a change of level.
    for (width, slope) in [0.01, 0.6, 0.8, 1.0, 1.3, 1.8].into_iter().flat_map(|width| [(width, 0.2), (width, 0.8)]) {
        let mesh = "mesh.max_level = 5\nadapt = { criterion = 'none', keep = 'y > 0.5' }\noutput.uncertainty = false";
        let wall = format!("where = 'abs(x - 0.5 - {slope} * (y - 0.5)) < {width} / 64'");
        assert_near(summary_of(&format!("{mesh}\n{ACROSS}{CUTOUT}{wall}")).at("inflow.xmin"), 0.0, 1e-6);
    }
    assert_near(flow("box = [[0.4, -1], [0.4001, 2]]\n[boundary.wall]\nvalue = 0"), 2.5, 1e-6);
}

#[test]
fn what_is_cut_out_costs_no_cells_and_the_mesh_finds_a_tiny_wire() {
    let disc = on_level(7, &format!("boundary.default.value = 0\n{CUTOUT}where = 'hypot(x - 0.3, y - 0.3) > 0.2'"));
    assert!(disc.last("cells") < 0.2 * 256f64.powi(2));
    assert_near(disc.at("volume"), 0.04 * PI, 1e-7);

    // 1.0787 is the conformal radius of a square over half its side.
    let wire = format!(
        "boundary = {{ default.value = 0, wall.value = 1 }}\n{CUTOUT}where = 'hypot(x - 0.5001, y - 0.4997) < 1e-5'"
    );
    assert_near(summary_of(&wire).at("inflow.wall"), TAU / (1.0787 / 2e-5f64).ln(), 3e-4);
}

#[test]
fn cutouts_go_with_an_axis_periodic_walls_flows_and_nonlinear_terms() {
    let shell =
        RING.replace("[-1, -1]", "[0, -1], geometry = 'axisymmetric'") + "boundary = { wall.value = 1, rim.value = 0 }";
    assert_near(on_level(7, &shell).at("inflow.wall"), 4.0 * PI * 0.45, 3e-4);

    let lattice = |disc: &str| {
        let walls = "xmin = 'periodic', xmax = 'periodic', ymin = 'periodic', ymax = 'periodic', wall.value = 0";
        on_level(5, &format!("equation.source = 1\nboundary = {{ {walls} }}\n{CUTOUT}where = '{disc} < 0.2'"))
            .at("integral")
    };
    assert_near(lattice("hypot(x - 0.5, y - 0.5)"), lattice("hypot(min(x, 1 - x), min(y, 1 - y))"), 1e-7);

    let outflow = "equation = { velocity = ['3 * x / (x^2 + y^2)', '3 * y / (x^2 + y^2)'], exact = 'hypot(x, y)^3' }
        boundary = { wall.value = 0.027, rim.value = 0.729 }";
    assert!(order([5, 7], &format!("{RING}{outflow}")) > 1.7);

    let radiating =
        "boundary = { wall.value = '1 + 0.9 * log(3)', rim.flux = '-u^4' }\noutput.probes.rim = [0.54, 0.72]";
    assert_near(on_level(7, &format!("{RING}{radiating}")).at("probes.rim"), 1.0, 2e-4);
    // The root has no value inside the cutout.
    let warming =
        "equation.diffusion = '1 + u + 1e-9 * sqrt(hypot(x, y) - 0.3)'\nboundary = { wall.value = 1, rim.value = 0 }";
    assert_near(on_level(7, &format!("{RING}{warming}")).at("inflow.wall"), 1.5 * TAU / 3f64.ln(), 2e-3);
}

#[test]
fn a_thin_cutout_seals_an_island_while_the_mesh_changes() {
    for seal in [
        format!("{CUTOUT}where = 'abs(hypot(x - 0.5, y - 0.5) - 0.3) < 1e-5'"),
        "[[region]]\nwhere = 'hypot(x - 0.5, y - 0.5) < 0.3'\ncontact = 1e9".into(),
    ] {
        let run = summary_of(&format!(
            "{ACROSS}time.end = 0.1\nequation.initial = 0.3\noutput = {{ probes.island = [0.25, 0.5], uncertainty = false }}\n{seal}"
        ));
        assert_near(run.at("probes.island"), 0.3, 1e-5);
        assert!(run.steps("dt").len() < 150 && run.at("balance.defect").abs() < 1e-8, "{seal}");
    }
}

#[test]
fn threads_and_resuming_change_no_bit() {
    let results = |run: &Json| ["probes", "inflow", "integral", "volume", "uncertainty"].map(|key| run.0[key].clone());
    let whole = summary(INSERT, &["--threads", "1"]);
    assert_eq!(results(&summary(INSERT, &["--threads", "3"])), results(&whole));
    let half = launch("run", INSERT, &["time.end=0.01"]);
    assert_eq!(results(&launch_in(half.folder, "run", INSERT, &["--resume"]).json("summary.json")), results(&whole));
    assert!(whole.at("balance.defect").abs() < 1e-8 && whole.steps("rows_added")[1..].iter().any(|&rows| rows > 0.0));
}

#[test]
fn a_solid_has_its_volume_and_one_with_a_hole_is_refused() {
    let corners = ["100 100 100", "900 100 100", "100 700 100", "100 100 600"];
    let facet = |[a, b, c]: [usize; 3]| {
        let [a, b, c] = [a, b, c].map(|corner| corners[corner]);
        format!("facet normal 0 0 0\nouter loop\nvertex {a}\nvertex {b}\nvertex {c}\nendloop\nendfacet\n")
    };
    let facets = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]].map(facet);
    let text = format!("domain.upper = [1, 1, 1]\nmesh.max_level = 4\n{ACROSS}{CUTOUT}stl = 'part.stl'\nscale = 1e-3");
    let run = |count: usize| {
        launch_beside(&text, ("part.stl", &format!("solid part\n{}endsolid\n", facets[..count].concat())))
    };
    assert_near(run(4).json("summary.json").at("volume"), 1.0 - 0.04, 2e-5);
    run(3).assert_fails(2, "not closed");
}

#[test]
fn what_shapes_cannot_do_is_refused_by_name() {
    let disc = "where = 'hypot(x - 0.5, y - 0.5) < 0.2'";
    for (start, shape, word) in [
        ("mesh.elements = 'simplex'", disc, "cannot go with simplices"),
        ("equation.diffusion = [[2, 1], [1, 2]]", disc, "cannot go with a full tensor"),
        ("mesh.interface = 'interpolated'", disc, "mesh.interface"),
        ("boundary.wall = 'periodic'", disc, "boundary.wall"),
        ("output.probes.p = [0.5, 0.5]", disc, "output.probes.p"),
        ("time.end = 1", "where = 'x < t'", "cannot change in time"),
        ("", "where = 'abs(hypot(x - 0.5, y - 0.5) - 0.3) < 0.05'", "leave a piece near"),
        ("", "box = [[-1, -1], [2, 2]]", "cutout[0]"),
        ("", "stl = 'part.stl'", "three dimensions"),
    ] {
        launch_beside(&format!("{start}\n{ACROSS}{CUTOUT}{shape}"), ("part.stl", "")).assert_fails(2, word);
    }
}
