//! Tables 1 to 6 of Bröker, Grote, Mayer and Reusken: V(2, 2) cycles alone, on vertex grids, to 10⁻⁸.

use saimc::{Error, ErrorKind, Matrix, Method, Preconditioner, Settings, Smoother};

use super::problems::{prolongations, square};

#[derive(Clone, Copy)]
enum Problem {
    Poisson,
    /// ν along x, in the central square.
    Anisotropic(f64),
    /// ν, and the flow's angle in degrees.
    Straight(f64, f64),
    Rotating(f64),
}

use Problem::{Anisotropic, Poisson, Rotating, Straight};

/// With its ε.
type Choice = (Smoother, f64);

const GS: Choice = (Smoother::GaussSeidel, 0.5);
const SPAI_0: Choice = (Smoother::Spai0, 0.5);
const SPAI_1: Choice = (Smoother::Spai1, 0.5);

/// In the paper's tables: no convergence, and no density given.
const NONE: f64 = f64::NAN;

fn spai(epsilon: f64) -> Choice {
    (Smoother::Spai, epsilon)
}

pub struct Entry {
    pub table: u32,
    pub cells: usize,
    problem: Problem,
    choice: Choice,
    /// The paper's q and ρ.
    pub rate: Option<f64>,
    pub density: Option<f64>,
}

pub fn entries() -> Vec<Entry> {
    let mut all = Vec::new();
    let mut row = |table, cells, problem, choices: &[Choice], rates: &[f64], densities: &[f64]| {
        // The densities are of the last smoothers.
        let densities = std::iter::repeat_n(&NONE, choices.len() - densities.len()).chain(densities);
        for ((&choice, &rate), &density) in choices.iter().zip(rates).zip(densities) {
            let [rate, density] = [rate, density].map(|value| Some(value).filter(|value| !value.is_nan()));
            all.push(Entry { table, cells, problem, choice, rate, density });
        }
    };
    let five = [GS, SPAI_0, SPAI_1, spai(0.35), spai(0.25)];
    row(1, 32, Poisson, &five, &[0.04, 0.09, 0.04, 0.06, 0.03], &[0.17, 1.0, 0.7, 1.5]);
    row(1, 64, Poisson, &five, &[0.05, 0.09, 0.04, 0.07, 0.03], &[0.17, 1.0, 0.7, 1.5]);
    row(1, 128, Poisson, &five, &[0.05, 0.09, 0.04, 0.08, 0.04], &[0.17, 1.0, 0.7, 1.5]);
    let others = [GS, SPAI_0, SPAI_1, spai(0.4), spai(0.25)];
    row(2, 128, Anisotropic(1.0), &others, &[0.05, 0.09, 0.04, 0.12, 0.04], &[0.7, 1.5]);
    row(2, 128, Anisotropic(1e-1), &others, &[0.42, 0.72, 0.37, 0.16, 0.07], &[0.7, 1.6]);
    row(2, 128, Anisotropic(1e-2), &others, &[0.89, 0.95, 0.89, 0.81, 0.37], &[0.7, 1.7]);
    row(2, 128, Anisotropic(1e-3), &others, &[0.97, 0.98, 0.97, 0.95, 0.75], &[0.8, 1.9]);
    row(2, 128, Anisotropic(1e-6), &others, &[0.98, 0.98, 0.98, 0.97, 0.87], &[0.8, 1.9]);
    for angle in [45.0, 225.0] {
        row(3, 128, Straight(0.1, angle), &five, &[0.05, 0.11, 0.05, 0.08, 0.04], &[0.8, 1.6]);
        row(3, 128, Straight(1e-3, angle), &five, &[NONE, 0.98, 0.98, 0.06, 0.02], &[1.7, 2.2]);
    }
    row(4, 64, Rotating(0.1), &five[..4], &[0.04, 0.10, 0.04, 0.07], &[0.7]);
    row(4, 128, Rotating(0.1), &five[..4], &[0.05, 0.10, 0.04, 0.08], &[0.7]);
    row(4, 256, Rotating(0.1), &five[..4], &[0.05, 0.10, 0.04, 0.08], &[0.7]);
    let adaptive = [SPAI_1, spai(0.5), spai(0.4), spai(0.3), spai(0.2)];
    row(5, 128, Rotating(1e-3), &adaptive, &[0.61, 0.67, 0.42, 0.22, 0.09], &[0.4, 0.6, 1.4, 3.6]);
    row(5, 256, Rotating(1e-3), &adaptive, &[0.68, 0.75, 0.45, 0.31, 0.12], &[0.2, 0.6, 1.3, 3.2]);
    let robust = [
        (1.0, 0.07, 0.86),
        (1e-1, 0.07, 0.85),
        (1e-2, 0.05, 0.92),
        (1e-3, 0.22, 1.41),
        (1e-4, 0.73, 2.11),
        (1e-5, 0.74, 2.29),
        (1e-6, 0.75, 2.31),
    ];
    robust.into_iter().for_each(|(nu, rate, density)| row(6, 128, Rotating(nu), &[spai(0.3)], &[rate], &[density]));
    all
}

impl Entry {
    /// Our q and ρ, or `None` if the cycles do not converge.
    pub fn run(&self) -> Result<Option<(f64, f64)>, Error> {
        let central = |at: f64| (0.25..=0.75).contains(&at);
        let triplets = square(self.cells, |x, y| match self.problem {
            Poisson => ([1.0; 2], [0.0; 2]),
            Anisotropic(nu) => ([if central(x) && central(y) { nu } else { 1.0 }, 1.0], [0.0; 2]),
            Straight(nu, angle) => ([nu; 2], [angle.to_radians().cos(), angle.to_radians().sin()]),
            Rotating(nu) => ([nu; 2], [y - 0.5, 0.5 - x]),
        });
        let (size, levels) = ((self.cells - 1).pow(2), prolongations(self.cells));
        let levels = levels
            .iter()
            .map(|(shape, weights)| Matrix::from_triplets(*shape, weights))
            .collect::<Result<Vec<_>, _>>()?;
        let mut settings = Settings::default();
        (settings.method, settings.preconditioner) = (Method::Richardson, Preconditioner::Multigrid);
        (settings.smoother, settings.epsilon) = self.choice;
        (settings.pre_smoothing, settings.post_smoothing) = (2, 2);
        (settings.max_iterations, settings.assume_nonsingular) = (10_000, true);
        match Matrix::from_triplets((size, size), &triplets)?
            .with_prolongations(&levels)?
            .solve(&vec![1.0; size], &settings)
        {
            Err(error) if error.kind() == ErrorKind::Solver => Ok(None),
            solved => solved.map(|solution| Some((solution.rate, solution.density))),
        }
    }

    pub fn agrees(&self, ours: Option<(f64, f64)>) -> bool {
        match (ours, self.rate) {
            (Some((ours, _)), Some(theirs)) => (ours - theirs).abs() <= 0.03,
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        }
    }

    pub fn problem(&self) -> String {
        let name = match self.problem {
            Poisson => "Poisson".to_owned(),
            Anisotropic(nu) => format!("anisotropic, ν = {nu:e}"),
            Straight(nu, angle) => format!("flow at {angle}°, ν = {nu:e}"),
            Rotating(nu) => format!("rotating, ν = {nu:e}"),
        };
        format!("{name}, {}²", self.cells)
    }

    pub fn smoother(&self) -> String {
        match self.choice {
            GS => "Gauss-Seidel".to_owned(),
            SPAI_0 => "SPAI-0".to_owned(),
            SPAI_1 => "SPAI-1".to_owned(),
            (_, epsilon) => format!("SPAI({epsilon})"),
        }
    }
}
