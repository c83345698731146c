//! Tables I to IV and VI to IX of Chugunov, Svyatski, Tyrtyshnikov and Vassilevski: CG with their multilevel
//! preconditioner on −∇·(A ∇u) + u = 1 with u = 0 on the walls, until the residual has fallen by 10⁶.
//!
//! The uniform meshes have the paper's numbers of faces. Its locally refined ones are known only by their names, so
//! those here are reconstructions. A rotated mesh is replaced by the tensor rotated the other way.

use std::array::from_fn;
use std::error::Error;

use saimc::{Case, Simulation, Step};

/// The paper's two tetrahedra, each bisected once, which leaves three more bisections for each level.
const SOLID: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n7
1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n5 0 0 -1\n6 0.5 0 0.5\n7 0.5 0 -0.5\n$EndNodes\n$Elements\n4
1 4 0 1 2 3 6\n2 4 0 1 6 3 4\n3 4 0 1 2 3 7\n4 4 0 1 7 3 5\n$EndElements\n";

#[derive(Clone, Copy)]
pub enum Problem {
    Uniform,
    /// A name, and where the mesh is refined.
    Refined(&'static str, &'static str),
    Jump(f64),
    /// The ratio, and the angle in degrees.
    Anisotropic(f64, f64),
    Threshold(f64),
}

use Problem::{Anisotropic, Jump, Refined, Threshold, Uniform};

pub struct Entry {
    pub table: &'static str,
    pub dimension: u32,
    /// K, the number of bisections.
    pub depth: u32,
    pub problem: Problem,
    /// The paper's, or 0 where our copy of it is not legible.
    pub faces: usize,
    pub iterations: u32,
    pub condition: f64,
    pub level_entries: usize,
}

pub fn entries() -> Vec<Entry> {
    const UNIFORM: [[usize; 3]; 2] = [[24_704, 98_560, 393_728], [4416, 34_048, 267_264]];
    let mut all = Vec::new();
    let mut row =
        |table, dimension: u32, problem, faces: Option<[usize; 3]>, theirs: [(u32, f64); 3], sizes: [usize; 3]| {
            let (faces, first) =
                (faces.unwrap_or(UNIFORM[dimension as usize - 2]), if dimension == 2 { 13 } else { 10 });
            for (k, (iterations, condition)) in theirs.into_iter().enumerate() {
                let depth = first + dimension * k as u32;
                let entry = Entry {
                    table,
                    dimension,
                    depth,
                    problem,
                    faces: faces[k],
                    iterations,
                    condition,
                    level_entries: sizes[k],
                };
                all.extend((iterations > 0 || matches!(problem, Threshold(_))).then_some(entry));
            }
        };
    let (square, solid, none) = ([(12, 2.9), (14, 3.4), (16, 3.9)], [(13, 3.5), (15, 4.1), (19, 5.6)], (0, 0.0));
    row("I", 2, Uniform, None, square, [0; 3]);
    for (name, place, faces, theirs) in [
        ("a quarter", "x < 0.5 && y < 0.5", [6585, 25_440, 100_007], [(12, 2.5), (13, 3.0), (15, 3.5)]),
        ("a line", "x == 0.5", [1460, 2986, 6048], [(9, 1.8), (9, 1.8), (10, 1.9)]),
        ("a point", "x == 0.5 && y == 0.5", [608, 1172, 2432], [(8, 1.7), (8, 1.7), (9, 1.9)]),
    ] {
        row("I", 2, Refined(name, place), Some(faces), theirs, [0; 3]);
    }
    row("II", 2, Jump(1e4), None, [(31, 34.3), (39, 44.9), (46, 57.0)], [0; 3]);
    row("II", 2, Jump(1e6), None, [(28, 36.3), (34, 47.5), (41, 60.0)], [0; 3]);
    for (ratio, angle, small, large) in [
        (4.0, 0.0, (17, 5.0), (23, 7.1)),
        (16.0, 0.0, (28, 12.2), (38, 18.8)),
        (64.0, 0.0, (42, 35.3), (62, 57.5)),
        (4.0, 20.0, (16, 4.3), (22, 6.2)),
        (16.0, 20.0, (24, 9.5), (33, 14.9)),
        (64.0, 20.0, (36, 25.5), (51, 42.6)),
    ] {
        row("III", 2, Anisotropic(ratio, angle), None, [small, none, large], [0; 3]);
    }
    row("IV", 2, Threshold(0.0), None, square, [0, 0, 10_636_013]);
    row("IV", 2, Threshold(0.01), None, [(12, 2.9), (14, 3.5), (17, 4.0)], [467_013, 1_881_361, 7_538_759]);
    row("IV", 2, Threshold(0.05), None, [none; 3], [0, 0, 4_605_607]);

    row("VI", 3, Uniform, None, solid, [0; 3]);
    for (name, place, faces, theirs) in [
        ("a half", "z > 0", [2739, 19_360, 143_694], [(13, 3.4), (15, 4.0), (18, 5.3)]),
        ("a plane", "z == 0", [1974, 9106, 39_534], [(17, 5.9), (18, 5.9), (18, 5.9)]),
        ("a point", "x == 0 && y == 0 && z == 0", [960, 2770, 7080], [(17, 6.2), (17, 6.2), (18, 6.2)]),
    ] {
        row("VI", 3, Refined(name, place), Some(faces), theirs, [0; 3]);
    }
    row("VII", 3, Jump(1e4), None, [(20, 11.8), (28, 20.1), (39, 33.8)], [0; 3]);
    row("VII", 3, Jump(1e6), None, [(18, 12.5), (26, 23.3), (39, 43.3)], [0; 3]);
    for (ratio, angle, small, large) in [
        (4.0, 0.0, (24, 11.1), (30, 13.7)),
        (8.0, 0.0, (37, 33.0), (49, 36.0)),
        (4.0, 20.0, (32, 21.6), (38, 21.2)),
        (8.0, 20.0, (48, 59.3), (60, 58.5)),
    ] {
        row("VIII", 3, Anisotropic(ratio, angle), None, [small, none, large], [0; 3]);
    }
    row("IX", 3, Threshold(0.0), None, solid, [0, 0, 18_948_525]);
    row("IX", 3, Threshold(0.01), None, [(13, 0.0), (16, 4.5), (19, 6.3)], [0, 0, 7_528_827]);
    row("IX", 3, Threshold(0.05), None, [(14, 0.0), none, none], [0, 0, 4_612_142]);
    all
}

/// A diagonal tensor as a mesh sees it that is turned by `angle` in the plane xy, and in 3D before that in xz.
fn turned(diagonal: &[f64], angle: f64) -> String {
    let (sin, cos) = angle.to_radians().sin_cos();
    let mut axes: [[f64; 3]; 3] = from_fn(|i| from_fn(|j| f64::from(i == j)));
    for other in (1..diagonal.len()).rev() {
        for axis in &mut axes {
            (axis[0], axis[other]) = (cos * axis[0] - sin * axis[other], sin * axis[0] + cos * axis[other]);
        }
    }
    let entry =
        |i: usize, j: usize| diagonal.iter().enumerate().map(|(k, value)| value * (axes[i][k] * axes[j][k])).sum();
    let rows = (0..diagonal.len()).map(|i| (0..diagonal.len()).map(|j| entry(i, j)).collect());
    format!("{:?}", rows.collect::<Vec<Vec<f64>>>())
}

impl Entry {
    pub fn problem(&self) -> String {
        match self.problem {
            Uniform => "uniform".to_owned(),
            Refined(name, _) => format!("refined to {name}"),
            Jump(a) => format!("a = {a:e}"),
            Anisotropic(a, 0.0) => format!("a = {a}"),
            Anisotropic(a, angle) => format!("a = {a}, turned by {angle}°"),
            Threshold(threshold) => format!("τ = {threshold}"),
        }
    }

    pub fn run(&self) -> Result<Step, Box<dyn Error>> {
        let (folder, is_solid) = (tempfile::tempdir()?, self.dimension == 3);
        std::fs::write(folder.path().join("solid.msh"), SOLID)?;
        let (shape, level, half) = match is_solid {
            true => ("file = 'solid.msh'", self.depth.div_ceil(3), "z > 0"),
            false => ("elements = 'simplex'", (self.depth - 3) / 2, "1 - x > y"),
        };
        let regions = |inside: String, outside: String| {
            format!("equation.diffusion = {outside}\nregion = [{{ where = '{half}', diffusion = {inside} }}]")
        };
        let particular = match self.problem {
            Uniform => String::new(),
            Refined(_, place) => format!("adapt = {{ criterion = 'none', keep = '{place}' }}"),
            Jump(a) => regions(a.to_string(), "1".to_owned()),
            Anisotropic(a, angle) if is_solid => {
                regions(turned(&[a * a, a, 1.0], angle), turned(&[a, a * a, 1.0], angle))
            }
            Anisotropic(a, angle) => regions(turned(&[a, 1.0], angle), turned(&[1.0, a], angle)),
            Threshold(threshold) => format!("solver.threshold = {threshold}"),
        };
        let coarsest = if matches!(self.problem, Refined(..)) { 1 } else { level };
        let text = format!(
            "mesh = {{ {shape}, min_level = {coarsest}, max_level = {level} }}\nboundary.default.value = 0
            equation.reaction = -1\nequation.source = 1\nsolver.preconditioner = 'multigrid'\nsolver.tolerance = 1e-6
            {particular}"
        );
        std::fs::write(folder.path().join("case.toml"), text)?;
        Ok(Simulation::new(&Case::load(folder.path().join("case.toml"))?)?.step()?.ok_or("a steady case has a step")?)
    }

    /// Whether the iterations are within a quarter of the paper's.
    pub fn agrees(&self, ours: &Step) -> bool {
        self.iterations == 0 || 4 * ours.iterations.abs_diff(self.iterations) <= self.iterations
    }
}
