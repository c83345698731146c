//! Tables 7.1 and 7.3 to 7.7 of Dillon, Kalantzis, Xi and Saad: FGMRES(40) with GMSLR to 10⁻⁶, for b = A · 1.
//!
//! The paper gives no drop tolerances, so each is the one that comes near its fill. It limits the inner solve to 10
//! iterations on the Helmholtz problem, and gives no limit for the others.

use std::ops::AddAssign;

use saimc::{Error, Matrix, Preconditioner, Settings};

use super::problems::{Triplets, cube, helmholtz};

#[derive(Clone, Copy)]
pub enum Problem {
    /// On 32³ points: the shift s, and the flow α.
    Shifted(f64, f64),
    /// The points along a side, ω / 2π, and the complex shift.
    Helmholtz(usize, f64, f64),
}

use Problem::{Helmholtz, Shifted};

pub struct Entry {
    /// After the `7.`.
    pub table: u32,
    pub problem: Problem,
    pub levels: u32,
    pub rank: u32,
    drop_tolerance: f64,
    /// The paper's.
    pub iterations: u32,
    pub fill: f64,
}

pub fn entries() -> Vec<Entry> {
    let mut all = Vec::new();
    let mut row = |table, problem, levels, rank, drop_tolerance, (iterations, fill)| {
        all.push(Entry { table, problem, levels, rank, drop_tolerance, iterations, fill });
    };
    for (levels, theirs) in (2..).zip([(16, 34.84), (16, 21.71), (12, 16.99), (19, 11.15), (17, 9.52)]) {
        row(1, Shifted(0.5, 0.0), levels, 50, 1e-4, theirs);
    }
    let by_rank = [(24, 7.14), (19, 7.93), (18, 8.73), (17, 9.52), (22, 10.31), (24, 10.8), (15, 11.55)];
    (20..).step_by(10).zip(by_rank).for_each(|(rank, theirs)| row(3, Shifted(0.5, 0.0), 6, rank, 1e-4, theirs));
    for (s, levels, rank, theirs) in [
        (0.0, 8, 20, (3, 5.89)),
        (0.25, 6, 30, (8, 7.59)),
        (0.5, 6, 50, (17, 9.52)),
        (0.75, 5, 80, (13, 12.77)),
        (1.0, 5, 120, (29, 13.73)),
    ] {
        row(4, Shifted(s, 0.0), levels, rank, if s < 1.0 { 1e-4 } else { 1e-3 }, theirs);
    }
    for (levels, theirs) in (2..).zip([(7, 11.78), (6, 10.4), (5, 9.34), (5, 7.46), (4, 6.47), (4, 6.14), (3, 5.88)]) {
        row(5, Shifted(0.0, 0.1), levels, 20, 3e-4, theirs);
    }
    for (levels, theirs) in
        (2..).zip([(16, 24.34), (13, 16.12), (12, 12.99), (19, 9.71), (13, 9.12), (14, 9.77), (53, 10.95)])
    {
        row(6, Shifted(0.25, 0.1), levels, 50, 2e-4, theirs);
    }
    for (side, waves, levels, plain, shifted) in [
        (20, 2.5, 5, (14, 3.79), (17, 3.56)),
        (30, 3.0, 6, (13, 5.18), (16, 4.72)),
        (40, 5.0, 7, (57, 6.19), (17, 5.43)),
    ] {
        let drop_tolerance = if side == 20 { 1e-2 } else { 3e-3 };
        row(7, Helmholtz(side, waves, 0.0), levels, 16, drop_tolerance, plain);
        row(7, Helmholtz(side, waves, 0.05), levels, 16, drop_tolerance, shifted);
    }
    all
}

fn row_sums<T: Copy + Default + AddAssign>(size: usize, triplets: &Triplets<T>) -> Vec<T> {
    let mut sums = vec![T::default(); size];
    triplets.iter().for_each(|&(row, _, value)| sums[row] += value);
    sums
}

impl Entry {
    /// Our iterations and fill.
    pub fn run(&self) -> Result<(u32, f64), Error> {
        let mut settings = Settings::default();
        (settings.preconditioner, settings.tolerance, settings.assume_nonsingular) =
            (Preconditioner::Gmslr, 1e-6, true);
        (settings.levels, settings.rank, settings.drop_tolerance) =
            (Some(self.levels), self.rank, Some(self.drop_tolerance));
        match self.problem {
            Shifted(s, alpha) => {
                let (size, triplets) = (32usize.pow(3), cube(32, s, alpha));
                settings.inner_iterations = 200;
                let solution =
                    Matrix::from_triplets((size, size), &triplets)?.solve(&row_sums(size, &triplets), &settings)?;
                Ok((solution.iterations, solution.density))
            }
            Helmholtz(side, waves, shift) => {
                let (size, triplets) = (side.pow(3), helmholtz(side, waves));
                (settings.inner_iterations, settings.shift) = (10, shift);
                let matrix = Matrix::from_complex_triplets((size, size), &triplets)?;
                matrix
                    .solve_complex(&row_sums(size, &triplets), &settings)
                    .map(|solution| (solution.iterations, solution.density))
            }
        }
    }

    /// At most half as many iterations again, with at most a tenth more fill.
    pub fn agrees(&self, (iterations, fill): (u32, f64)) -> bool {
        2 * iterations <= 3 * self.iterations && fill <= 1.1 * self.fill
    }

    pub fn problem(&self) -> String {
        match self.problem {
            Shifted(s, alpha) => format!("s = {s}, α = {alpha}"),
            Helmholtz(side, waves, shift) => format!("Helmholtz {side}³, ω/2π = {waves}, shift {shift}"),
        }
    }
}
