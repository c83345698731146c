//! Cases with known answers: those of the gallery and of the other tests, and further exact solutions.

use std::f64::consts::{E, LN_2, PI, TAU};

use libm::{erf, erfc};

pub struct Known {
    pub name: &'static str,
    pub text: String,
    /// Zero in a steady case.
    pub end: f64,
    /// Along each axis, the part of the domain where u is of interest.
    pub span: Vec<[f64; 2]>,
    /// A level that is too coarse.
    pub coarse_level: u32,
    /// u at the end.
    pub exact: Option<fn(&[f64]) -> f64>,
    /// By their keys in the summary.
    pub figures: Vec<(&'static str, f64)>,
}

impl Known {
    fn text(name: &'static str, dimension: usize, text: &str) -> Self {
        let (span, coarse_level) = (vec![[0.0, 1.0]; dimension], if dimension == 3 { 1 } else { 2 });
        Self { name, text: text.to_owned(), end: 0.0, span, coarse_level, exact: None, figures: Vec::new() }
    }

    fn file(name: &'static str, dimension: usize) -> Self {
        let path = format!("{}/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        Self::text(name, dimension, &std::fs::read_to_string(path).unwrap())
    }

    fn until(self, end: f64) -> Self {
        let time = if self.text.contains("[time]") { String::new() } else { format!("time.end = {end:e}\n") };
        Self { end, text: time + &self.text, ..self }
    }

    fn over(self, span: &[[f64; 2]]) -> Self {
        Self { span: span.to_vec(), ..self }
    }

    fn starting_at_level(self, coarse_level: u32) -> Self {
        Self { coarse_level, ..self }
    }

    fn is(self, exact: fn(&[f64]) -> f64) -> Self {
        Self { exact: Some(exact), ..self }
    }

    fn has(self, figures: &[(&'static str, f64)]) -> Self {
        Self { figures: figures.to_vec(), ..self }
    }
}

pub fn cases() -> Vec<Known> {
    [gallery(), of_other_tests(), steady(), transient()].into_iter().flatten().collect()
}

fn gallery() -> Vec<Known> {
    let decayed = (-0.06 * PI * PI).exp();
    vec![
        Known::file("cases/nafems-t2", 1).has(&[("probes.end", 927.0076)]),
        Known::file("cases/nafems-t3", 1).until(32.0).has(&[("probes.p", 36.60312)]),
        Known::file("cases/nafems-t4", 2).has(&[("probes.e", 18.253757), ("u_max", 100.0)]),
        (Known::file("cases/annulus", 2).over(&[[1.0, 2.0], [0.0, 1.0]]).is(|p| p[0].log2())).has(&[
            ("inflow.xmax", TAU / LN_2),
            ("integral", PI * (4.0 - 1.5 / LN_2)),
            ("u_min", 0.0),
        ]),
        (Known::file("cases/cube-decay", 3).until(0.02))
            .is(|p| (-0.06 * PI * PI).exp() * p[..3].iter().map(|x| (PI * x).sin()).product::<f64>())
            .has(&[
                ("u_max", decayed),
                ("inflow.xmin", -4.0 * decayed / PI),
                ("integral", decayed * (2.0 / PI).powi(3)),
            ]),
        (Known::file("cases/fisher-wave", 1).until(4.0).over(&[[0.0, 14.0]]).starting_at_level(4))
            .is(|p| (1.0 + (p[0] / 6f64.sqrt() - 10.0 / 3.0).exp()).powi(-2)),
        (Known::file("cases/ogata-banks", 1).until(1.4).over(&[[0.0, 2.5]]).starting_at_level(3)).is(|p| {
            let spread = 2.0 * 0.14f64.sqrt();
            (erfc((p[0] - 1.4) / spread) + (10.0 * p[0]).exp() * erfc((p[0] + 1.4) / spread)) / 2.0
        }),
        (Known::file("cases/porous-medium", 2).until(3.0).over(&[[-1.0, 1.0]; 2]))
            .is(|p| (0.1 - (p[0] * p[0] + p[1] * p[1]) / 16.0).max(0.0) / 2.0)
            .has(&[("u_max", 0.05), ("integral", 0.04 * PI)]),
        (Known::file("cases/rotated-tensor", 2).until(0.01))
            .is(|p| (-0.04 * PI * PI * (1.001 + 0.999 * (PI / 3.0).sin())).exp() * (TAU * (p[0] + p[1])).sin()),
        (Known::file("cases/l-shape", 2).over(&[[-1.0, 0.0], [-1.0, 1.0]]))
            .is(|p| p[0].hypot(p[1]).powf(2.0 / 3.0) * (2.0 / 3.0 * (-p[0] - p[1]).atan2(p[1] - p[0])).cos()),
    ]
}

fn of_other_tests() -> Vec<Known> {
    let at_wall = (1e5 * 0.05 / (0.9 * 5.67e-8) + 81.0f64).powf(0.25);
    vec![
        Known::file("tests/cases/refusals", 2).has(&[("probes.centre", 0.07367135), ("integral", 0.03514425)]),
        (Known::file("tests/cases/space-order", 2).is(|p| (PI * p[0]).sin() * (TAU * p[1]).sin())).has(&[
            ("u_max", 1.0),
            ("u_min", -1.0),
            ("inflow.ymin", -4.0),
        ]),
        Known::file("tests/cases/time-order", 2)
            .until(1.0)
            .is(|p| p[0].cos() / E)
            .has(&[("inflow.xmax", -1f64.sin() / E)]),
        Known::file("tests/cases/insulated-steady", 2).is(|p| (PI * p[0]).cos() / (PI * PI)),
        Known::file("tests/cases/vanishing-diffusion", 1)
            .is(|p| (1.0 + 3.0 * p[0]).sqrt())
            .has(&[("integral", 14.0 / 9.0)]),
        Known::file("tests/cases/radiator", 1).has(&[("probes.wall", at_wall), ("probes.centre", at_wall + 62.5)]),
        (Known::file("tests/cases/pumped-well", 1).until(86400.0).starting_at_level(8))
            .has(&[("probes.well", theis(0.1)), ("probes.near", theis(10.0))]),
        Known::file("tests/cases/freezing", 1)
            .until(3600.0)
            .over(&[[0.0, 0.05]])
            .starting_at_level(4)
            .is(|p| neumann(p[0])),
        (Known::file("tests/cases/small-outfall", 2).starting_at_level(3))
            .has(&[("probes.axis", 0.209972), ("probes.aside", 0.088196)]),
    ]
}

fn steady() -> Vec<Known> {
    let board = |name, contrast: f64, limit: &str| {
        let region = format!("region = [{{ where = '(x - 0.5) * (y - 0.5) > 0', diffusion = {contrast} }}]");
        Known::text(name, 2, &format!("{region}\nboundary = {{ xmin.value = 1, xmax.value = 0 }}\n{limit}"))
            .has(&[("inflow.xmin", contrast.sqrt())])
    };
    vec![
        board("board of 3", 3.0, ""),
        board("board of 10", 10.0, ""),
        board("board of 100", 100.0, "mesh.max_level = 8"),
        Known::text("harmonic", 2, "boundary.default.value = 'exp(2*x) * cos(2*y)'")
            .is(|p| (2.0 * p[0]).exp() * (2.0 * p[1]).cos())
            .has(&[("inflow.xmax", E * E * 2f64.sin()), ("integral", (E * E - 1.0) * 2f64.sin() / 4.0), ("u_max", E * E)]),
        Known::text(
            "peak",
            2,
            "equation.source = '(400 - 4e4 * ((x - 0.45)^2 + (y - 0.55)^2)) * exp(-100 * ((x - 0.45)^2 + (y - 0.55)^2))'
            boundary.default.value = 0",
        )
        .over(&[[0.3, 0.6], [0.4, 0.7]])
        .is(|p| (-100.0 * ((p[0] - 0.45).powi(2) + (p[1] - 0.55).powi(2))).exp())
        .has(&[("u_max", 1.0), ("integral", PI / 100.0)]),
        Known::text(
            "slit",
            2,
            "[boundary]\ndefault.value = 'sqrt(hypot(x - 0.5, y)) * cos(atan2(y, x - 0.5) / 2)'
            ymin = [{ where = 'x < 0.5', value = 0 }, 'insulated']",
        )
        .is(|p| (p[0] - 0.5).hypot(p[1]).sqrt() * (p[1].atan2(p[0] - 0.5) / 2.0).cos())
        .has(&[("inflow.ymin", -0.5f64.sqrt())]),
        Known::text("boundary layer", 1, "domain.upper = [1]\nequation = { diffusion = 0.03, velocity = [1] }\nboundary = { xmin.value = 0, xmax.value = 1 }")
            .over(&[[0.85, 1.0]])
            .starting_at_level(3)
            .is(|p| ((p[0] - 1.0) / 0.03).exp())
            .has(&[("integral", 0.03), ("u_max", 1.0)]),
        Known::text(
            "upwind",
            2,
            "equation = { diffusion = 0.1, velocity = [1, 0.5], advection = 'upwind' }
            boundary.default.value = 'exp(10 * (x - 1)) + exp(5 * (y - 1))'\nmesh.max_level = 7",
        )
        .is(|p| (10.0 * (p[0] - 1.0)).exp() + (5.0 * (p[1] - 1.0)).exp()),
        Known::text("fin", 1, "domain.upper = [1]\nequation.reaction = -25\nboundary.xmin.value = 1")
            .is(|p| (5.0 * (1.0 - p[0])).cosh() / 5f64.cosh())
            .has(&[("inflow.xmin", 5.0 * 5f64.tanh()), ("integral", 5f64.tanh() / 5.0), ("u_min", 1.0 / 5f64.cosh())]),
        Known::text("graded", 2, "equation.diffusion = '1 + 9*x'\nboundary = { xmin.value = 0, xmax.value = 1 }")
            .is(|p| (1.0 + 9.0 * p[0]).log10())
            .has(&[("inflow.xmax", 9.0 / 10f64.ln())]),
        Known::text(
            "inclusion",
            2,
            "region = [{ where = 'hypot(x - 0.5, y - 0.5) < 0.25', diffusion = 9 }]\nmesh.max_level = 7
            boundary.default.value = '(x - 0.5) * (1 - 0.05 / ((x - 0.5)^2 + (y - 0.5)^2))'",
        )
        .is(|p| (p[0] - 0.5) * (1.0 - 0.05 / (p[0] - 0.5).hypot(p[1] - 0.5).max(0.25).powi(2))),
        Known::text(
            "front",
            2,
            "equation.source = '2 * 1.09 * 20^3 * (x + 0.3*y - 0.6) / (1 + (20 * (x + 0.3*y - 0.6))^2)^2'
            boundary.default.value = 'atan(20 * (x + 0.3*y - 0.6))'",
        )
        .starting_at_level(3)
        .is(|p| (20.0 * (p[0] + 0.3 * p[1] - 0.6)).atan()),
        Known::text("near resonance", 2, "equation.reaction = 13\nboundary.default.value = 'cos(2*x) * cos(3*y)'")
            .is(|p| (2.0 * p[0]).cos() * (3.0 * p[1]).cos())
            .has(&[("inflow.xmax", -2.0 * 2f64.sin() * 3f64.sin() / 3.0)]),
        Known::text("box", 3, "domain.upper = [1, 1, 1]\nboundary.default.value = 'exp(1.5*x) * cos(0.9*y) * cos(1.2*z)'\nmesh.max_level = 4")
            .is(|p| (1.5 * p[0]).exp() * (0.9 * p[1]).cos() * (1.2 * p[2]).cos())
            .has(&[("inflow.xmin", -1.5 * 0.9f64.sin() * 1.2f64.sin() / 1.08)]),
    ]
}

fn transient() -> Vec<Known> {
    vec![
        Known::text("decay", 2, "equation.initial = 'sin(pi*x) * sin(pi*y)'\nboundary.default.value = 0")
            .until(0.1)
            .is(|p| (-0.2 * PI * PI).exp() * (PI * p[0]).sin() * (PI * p[1]).sin())
            .has(&[("inflow.xmin", -2.0 * (-0.2 * PI * PI).exp()), ("u_max", (-0.2 * PI * PI).exp())]),
        Known::text("sudden wall", 1, "domain.upper = [1]\nboundary.xmin.value = 1")
            .until(0.01)
            .over(&[[0.0, 0.4]])
            .is(|p| erfc(5.0 * p[0]))
            .has(&[("inflow.xmin", 10.0 / PI.sqrt()), ("integral", 0.2 / PI.sqrt())]),
        Known::text(
            "quenched corner",
            2,
            "equation.initial = 1\nboundary = { xmin.value = 0, ymin.value = 0 }\nmesh.max_level = 6",
        )
        .until(0.01)
        .over(&[[0.0, 0.5]; 2])
        .is(|p| erf(5.0 * p[0]) * erf(5.0 * p[1]))
        .has(&[("integral", (1.0 - 0.2 / PI.sqrt()).powi(2))]),
        Known::text(
            "thermal wave",
            1,
            "domain.upper = [4]\nequation.initial = 'exp(-4*x) * cos(4*x)'\nboundary.xmin.value = 'cos(32*t)'",
        )
        .until(0.5)
        .over(&[[0.0, 1.0]])
        .starting_at_level(4)
        .is(|p| (-4.0 * p[0]).exp() * (16.0 - 4.0 * p[0]).cos())
        .has(&[("inflow.xmin", 4.0 * (16f64.cos() - 16f64.sin()))]),
        Known::text(
            "drifting cloud",
            2,
            "domain = { lower = [-1, -1], upper = [1.5, 1.5] }\nmesh.max_level = 6
            equation = { diffusion = 0.01, velocity = [0.5, 0.25], initial = 'exp(-(x^2 + y^2) / 0.04)' }",
        )
        .until(0.5)
        .over(&[[0.0, 0.5], [-0.1, 0.4]])
        .starting_at_level(3)
        .is(|p| (-((p[0] - 0.25).powi(2) + (p[1] - 0.125).powi(2)) / 0.06).exp() / 1.5)
        .has(&[("u_max", 1.0 / 1.5)]),
    ]
}

/// The drawdown of `pumped-well`, by the series of the exponential integral.
fn theis(radius: f64) -> f64 {
    const EULER: f64 = 0.577_215_664_901_533;
    let small = radius * radius * 1e-3 / (4.0 * 9.2903e-4 * 86400.0);
    0.014158 / (2.0 * TAU * 9.2903e-4) * (-EULER - small.ln() + small)
}

/// u of `freezing`. The front stands at 2 λ √(αt), where λ balances the flows on its two sides.
fn neumann(x: f64) -> f64 {
    let ([ice, water], time) = ([2.2 / 1.9e6, 0.6 / 4.2e6], 3600.0f64);
    let ratio = f64::sqrt(ice / water);
    let excess = |lambda: f64| {
        2.2 * 20.0 * (-lambda * lambda).exp() / (erf(lambda) * (PI * ice).sqrt())
            - 0.6 * 5.0 * (-(lambda * ratio).powi(2)).exp() / (erfc(lambda * ratio) * (PI * water).sqrt())
            - 3.06e8 * lambda * ice.sqrt()
    };
    let lambda =
        (1..60).fold(0.0, |low, k| Some(low + 0.5f64.powi(k)).filter(|&next| excess(next) > 0.0).unwrap_or(low));
    match x / (2.0 * (ice * time).sqrt()) {
        depth if depth < lambda => 20.0 * (erf(depth) / erf(lambda) - 1.0),
        depth => 5.0 * (1.0 - erfc(depth * ratio) / erfc(lambda * ratio)),
    }
}
