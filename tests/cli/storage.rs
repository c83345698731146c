//! Latent heat, and other contents that are not linear in u.

use fastrand::Rng;

use crate::harness::{assert_near, launch, launch_in, summary, summary_of};

const FREEZING: &str = "tests/cases/freezing.toml";
const PEAK: &str = "tests/cases/latent-peak.toml";

/// Neumann's solution: u at 1 cm, the flow through the wall, and the heat that has left.
const NEUMANN: [f64; 3] = [-13.2308, -1492.2, -1.07438e7];

#[test]
fn water_freezes_as_neumann_found() {
    let run = summary(FREEZING, &[]);
    assert_near(run.at("probes.ice"), NEUMANN[0], 0.03);
    assert_near(run.at("inflow.xmin"), NEUMANN[1], 15.0);
    assert_near(run.at("balance.stored"), NEUMANN[2], 2e4);
    assert_near(run.at("integral") - run.at("initial_integral"), run.at("balance.inflow"), 0.1);
    // The run above starts again with shorter steps, for its accuracy. This is the work of its first start.
    assert!(summary(FREEZING, &["output.uncertainty=false"]).steps("solves").iter().sum::<f64>() < 3000.0);

    let over_a_range = summary("tests/cases/freezing-range.toml", &["time.step=40"]);
    assert_near(over_a_range.at("probes.ice"), NEUMANN[0], 0.08);
    assert_near(over_a_range.at("balance.stored"), NEUMANN[2], 6e4);
}

#[test]
fn water_freezes_on_triangles() {
    let strip = ["domain.upper=[0.1, 0.003125]", "mesh={elements='simplex', max_level=1}", "time.step=200"];
    let run = summary(FREEZING, &[&strip[..], &["output.probes.ice=[0.01, 0.001]"]].concat());
    assert_near(run.at("probes.ice"), NEUMANN[0], 0.08);
    assert_near(run.at("balance.stored") / 0.003125, NEUMANN[2], 6e4);
}

/// Stefan's problem of one phase: with a latent heat of 1, the front is at 2λ√t, where λ = 0.620063.
#[test]
fn a_solid_that_stores_nothing_melts_from_its_melting_point() {
    let run = summary_of(
        "domain.upper = [1]\nequation.storage = 'if(u > 0, u + 1, 0)'\nboundary.xmin.value = 1\ntime.end = 0.01",
    );
    assert_near(run.at("inflow.xmin"), 9.1078, 0.02);
}

#[test]
fn no_step_leaps_a_peak_of_capacity() {
    for sets in [
        &[][..],
        &["equation.capacity=1 + if(abs(u - 0.53) < 0.01, 500, 0)", "time.step=12"],
        &["equation.capacity=1 + u", "time={end=4, step=2}"],
        &[
            "domain.upper=[1, 1]",
            "mesh={elements='simplex', max_level=1}",
            "time={end=12, step=3, scheme='crank-nicolson'}",
        ],
    ] {
        assert_near(summary(PEAK, sets).at("u_max"), 2.0, 1e-6);
    }
}

/// A sum of a slope, a curve, a ramp and a jump, as a formula and as a function.
fn random_law(rng: &mut Rng) -> (String, impl Fn(f64) -> f64 + use<>) {
    let [slope, cubic, ramp, jump] = [1.0, 1.0, 10.0, 10.0].map(|size| size * (0.05 + rng.f64()));
    let ([middle, melting], width) = ([rng.f64(), rng.f64()], 10f64.powf(-3.0 * rng.f64()));
    (
        format!("{slope} * u + {cubic} * u^3 + {ramp} * tanh((u - {middle}) / {width}) + if(u > {melting}, {jump}, 0)"),
        move |u: f64| {
            slope * u + cubic * u.powi(3) + ramp * ((u - middle) / width).tanh() + f64::from(u > melting) * jump
        },
    )
}

#[test]
fn random_laws_conserve_energy_through_remeshing() {
    let mut rng = Rng::with_seed(7);
    let meshes = [
        "domain.upper = [1]\nmesh = { min_level = 2, max_level = 6 }",
        "mesh = { min_level = 1, max_level = 3 }",
        "mesh = { elements = 'simplex', min_level = 1, max_level = 2 }",
    ];
    for round in 0..18 {
        let ((law, content), (other, other_content)) = (random_law(&mut rng), random_law(&mut rng));
        let (edge, flux) = (0.2 + 0.6 * rng.f64(), 5.0 + 10.0 * rng.f64());
        let outer = if round % 3 == 0 { format!("[[{edge}], [1]]") } else { format!("[[{edge}, 0], [1, 1]]") };
        let text = format!(
            "{}\nequation = {{ storage = '{law}', initial = -0.2 }}\nboundary.xmin.flux = {flux}
            region = [{{ box = {outer}, storage = '{other}' }}]\nadapt.threshold = 2e-3
            time = {{ end = 1, step = 0.125, scheme = '{}' }}",
            meshes[round % 3],
            ["sdirk2", "backward-euler", "crank-nicolson"][round / 3 % 3]
        );
        let (run, first) = (summary_of(&text), edge * content(-0.2) + (1.0 - edge) * other_content(-0.2));
        let errors = [run.at("initial_integral") - first, run.at("integral") - first - flux, run.at("balance.defect")];
        assert!(errors.iter().all(|error| error.abs() < 1e-6 * flux), "{text}\n{errors:?}");
    }
}

#[test]
fn a_law_that_jumps_in_space_gives_a_cell_its_shares() {
    let law = "equation={storage='if(x < 0.3, 2 * u, if(x < 0.31, 100 * u^3, u)) + (x > 0.305) * u', initial=1}";
    assert_near(summary(PEAK, &[law, "mesh.max_level=1", "time={end=1, step=1}"]).at("initial_integral"), 2.985, 1e-9);
}

#[test]
fn a_law_that_falls_or_stands_beside_a_capacity_is_refused() {
    launch("run", FREEZING, &["equation.capacity=1"]).assert_fails(2, "keep either");
    launch("run", FREEZING, &["equation.storage=4e6 * abs(u)"]).assert_fails(2, "falls as u rises");
    launch("run", FREEZING, &["equation.storage=3"]).assert_fails(2, "does not depend on u");
}

#[test]
fn a_run_resumes_to_the_same_bits_while_cells_are_melting() {
    let quiet = "output={vtk=false, plots=false, report=false, probes={ice=[0.001]}}";
    // With a threshold of its own, the run does not start again for the sake of either end.
    let mesh = "adapt.threshold=1e-4";
    let whole = launch("run", FREEZING, &[quiet, mesh, "time={end=80, step=10}"]).text("readings.csv");
    let half = launch("run", FREEZING, &[quiet, mesh, "time={end=40, step=10}"]);
    assert_eq!(
        launch_in(half.folder, "run", FREEZING, &[quiet, mesh, "time={end=80, step=10}", "--resume"])
            .text("readings.csv"),
        whole
    );
}
