//! The choices for a linear solve: what a case asks for, and what the solvers read.

use crate::formats::text::keywords;

keywords!(
    /// The iteration around a preconditioner.
    #[derive(Default)]
    #[non_exhaustive]
    Method {
        /// BiCGStab, or FGMRES with a factorisation or GMSLR.
        #[default]
        Auto = "auto",
        /// For any matrix; an iteration applies it and the preconditioner twice.
        Bicgstab = "bicgstab",
        /// Conjugate gradients, for a symmetric or Hermitian positive definite matrix.
        Cg = "cg",
        /// Flexible GMRES, restarted.
        Fgmres = "fgmres",
        /// The preconditioner alone.
        Richardson = "richardson",
    }
);

keywords!(
    /// What stands in for the inverse of the matrix.
    #[derive(Default)]
    #[non_exhaustive]
    Preconditioner {
        /// Starts with the cheapest that suits the system, and moves up if it is slow.
        #[default]
        Auto = "auto",
        /// The identity.
        None = "none",
        /// Wang & de Sturler's sparse approximate inverse. Without a mesh it is SPAI-1.
        Sai = "sai",
        /// The same with one coarse correction. It needs a mesh.
        Sai2 = "sai2",
        /// The same with corrections on every level. It needs a mesh.
        SaiMc = "sai-mc",
        /// Geometric multigrid; on simplices, that of Chugunov et al. It needs a mesh, or prolongations.
        Multigrid = "multigrid",
        /// Classical algebraic multigrid.
        Amg = "amg",
        /// An incomplete LU factorisation with a threshold.
        Ilut = "ilut",
        /// The generalised multilevel Schur low-rank preconditioner, for indefinite systems.
        Gmslr = "gmslr",
        /// The diagonal M that minimises ‖I − M A‖ in the Frobenius norm.
        Spai0 = "spai-0",
        /// The same on the pattern of A.
        Spai1 = "spai-1",
        /// The same on a pattern that grows until each row's residual is below ε.
        Spai = "spai",
        /// The damped inverse of the diagonal.
        Jacobi = "jacobi",
        /// One sweep forward and one back.
        GaussSeidel = "gauss-seidel",
        /// A complete factorisation, with pivoting.
        Lu = "lu",
        /// Geometric multigrid on the continuous linear functions. It needs a mesh of simplices.
        VertexMultigrid = "vertex-multigrid",
        /// A complete factorisation by nested dissection, without pivoting. It needs a mesh of blocks.
        Dissection = "dissection",
        /// An incomplete LU factorisation on the pattern of A, in the order of the strongest conduction. It needs a mesh
        /// of blocks.
        Ilu0 = "ilu-0",
    }
);

keywords!(
    /// What smooths on each level of a cycle. The names are those of [`Preconditioner`].
    #[derive(Default)]
    #[non_exhaustive]
    Smoother {
        /// SPAI-1 on the levels of blocks; on simplices Jacobi for `multigrid`, and for `vertex-multigrid` Gauss-Seidel
        /// in 2D and SPAI-0 in 3D.
        /// Otherwise SPAI-0, or Gauss-Seidel if the matrix is far from symmetric or dominant.
        #[default]
        Auto = "auto",
        /// SPAI-0.
        Spai0 = "spai-0",
        /// SPAI-1.
        Spai1 = "spai-1",
        /// SPAI(ε).
        Spai = "spai",
        /// Damped Jacobi.
        Jacobi = "jacobi",
        /// Forward before the coarse correction, and backward after it.
        GaussSeidel = "gauss-seidel",
        /// ILUT.
        Ilut = "ilut",
    }
);

keywords!(
    /// How often a level visits the next.
    #[derive(Default)]
    #[non_exhaustive]
    Cycle {
        /// Once.
        #[default]
        V = "v",
        /// Twice.
        W = "w",
    }
);

/// How a linear system is solved. The names are those of a case's `[solver]` table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The iteration.
    pub method: Method,
    /// What speeds it up.
    pub preconditioner: Preconditioner,
    /// On the 2-norm of the true residual, relative to the first.
    pub tolerance: f64,
    /// Of all attempts together.
    pub max_iterations: u32,
    /// Skips the second solve that makes sure that the matrix is not singular. A case never makes one.
    pub assume_nonsingular: bool,
    /// The iterations of FGMRES between restarts.
    pub restart: u32,
    /// For the multigrids.
    pub smoother: Smoother,
    /// For the multigrids.
    pub cycle: Cycle,
    /// Smoothing steps before each coarse correction.
    pub pre_smoothing: u32,
    /// Smoothing steps after it.
    pub post_smoothing: u32,
    /// Whether AMG's first coarsening is aggressive, which takes a few more iterations and far less set-up.
    pub aggressive: bool,
    /// The ε of SPAI(ε).
    pub epsilon: f64,
    /// Jacobi's ω.
    pub damping: f64,
    /// Of ILUT. By default 10⁻² as a smoother, and otherwise 10⁻⁴.
    pub drop_tolerance: Option<f64>,
    /// Of GMSLR's ordering. By default 2 to 5, by the size of the matrix.
    pub levels: Option<u32>,
    /// Of GMSLR's low-rank corrections.
    pub rank: u32,
    /// GMSLR's complex shift, as a share of the mean diagonal.
    pub shift: f64,
    /// The most iterations of GMSLR's inner solve.
    pub inner_iterations: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            preconditioner: Preconditioner::Auto,
            tolerance: 1e-8,
            max_iterations: 1000,
            assume_nonsingular: false,
            aggressive: true,
            restart: 40,
            smoother: Smoother::Auto,
            cycle: Cycle::V,
            pre_smoothing: 1,
            post_smoothing: 1,
            epsilon: 0.3,
            damping: 0.8,
            drop_tolerance: None,
            levels: None,
            rank: 50,
            shift: 0.0,
            inner_iterations: 100,
        }
    }
}

impl Settings {
    /// The defaults of `drop_tolerance`: for ILUT alone or in GMSLR, and for ILUT as a smoother.
    pub(crate) const DROP_TOLERANCES: [f64; 2] = [1e-4, 1e-2];

    /// The first key that is out of range, and what it may be.
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let (fraction, is_fraction) = ("a number above 0 and below 1", |value: f64| 0.0 < value && value < 1.0);
        let (count, is_count) = ("a whole number from 1 to 1000", |value: u32| (1..=1000).contains(&value));
        let steps = "a whole number up to 100, and some smoothing before or after";
        let rules = [
            ("tolerance", is_fraction(self.tolerance), fraction),
            ("max_iterations", matches!(self.max_iterations, 1..=1_000_000_000), "a whole number from 1 to 1000000000"),
            ("restart", is_count(self.restart), count),
            ("pre_smoothing", self.pre_smoothing <= 100, steps),
            ("post_smoothing", self.post_smoothing <= 100 && self.pre_smoothing.max(self.post_smoothing) > 0, steps),
            ("epsilon", is_fraction(self.epsilon), fraction),
            ("damping", is_fraction(self.damping / 2.0), "a number above 0 and below 2"),
            ("drop_tolerance", matches!(self.drop_tolerance, None | Some(0.0..1.0)), "a number from 0 to below 1"),
            ("levels", matches!(self.levels, None | Some(1..=20)), "a whole number from 1 to 20"),
            ("rank", self.rank <= 1000, "a whole number up to 1000"),
            ("shift", (0.0..=1.0).contains(&self.shift), "a number from 0 to 1"),
            ("inner_iterations", is_count(self.inner_iterations), count),
        ];
        rules.into_iter().try_for_each(|(key, holds, wanted)| if holds { Ok(()) } else { Err((key, wanted)) })
    }

    /// Whether the preconditioner is beyond the kernels on the tree. Their cycle is a V with one step of SPAI-1 each
    /// way.
    pub(crate) fn needs_matrix(&self) -> bool {
        let is_plain = matches!(self.smoother, Smoother::Auto | Smoother::Spai1)
            && (self.cycle, self.pre_smoothing, self.post_smoothing) == (Cycle::V, 1, 1);
        match self.preconditioner {
            Preconditioner::None | Preconditioner::Sai | Preconditioner::Sai2 | Preconditioner::SaiMc => false,
            Preconditioner::Ilu0 => false,
            Preconditioner::Auto | Preconditioner::Multigrid => !is_plain,
            _ => true,
        }
    }

    /// Whether it is one of the cycles over a mesh's own levels, or starts with one.
    pub(crate) fn is_geometric(&self) -> bool {
        use Preconditioner::{Auto, Multigrid, VertexMultigrid};
        matches!(self.preconditioner, Auto | Multigrid | VertexMultigrid)
    }

    /// Otherwise the first rank gathers the whole matrix, and applies the preconditioner alone.
    pub(crate) fn spans_ranks(&self) -> bool {
        !self.needs_matrix() || self.preconditioner == Preconditioner::Amg
    }

    /// With `auto` resolved.
    pub(crate) fn chosen_method(&self) -> Method {
        use Preconditioner::{Dissection, Gmslr, Ilut, Lu};
        match (self.method, self.preconditioner) {
            (Method::Auto, Ilut | Gmslr | Lu | Dissection) => Method::Fgmres,
            (Method::Auto, _) => Method::Bicgstab,
            (chosen, _) => chosen,
        }
    }
}
