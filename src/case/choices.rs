//! The words and the ranges among which a case chooses.

use crate::formats::text::keywords;

/// Positions on it still fit in 32 bits.
pub const DEEPEST_LEVEL: u32 = 24;

/// As many as blocks can index.
pub const MOST_CELLS: u32 = 2_000_000_000;

/// On one of `output.lines`.
pub const MOST_POINTS: u32 = 10_000;

/// Their system is solved by a factorisation.
pub const MOST_ROOTS: u32 = 1 << 14;

keywords!(Plain { Insulated = "insulated", Outflow = "outflow", Periodic = "periodic" });

keywords!(Form {
    /// −velocity·∇u
    Advective = "advective",
    /// −∇·(velocity u)
    Conservative = "conservative",
});

keywords!(Advection {
    /// Central wherever that is bounded, and limited elsewhere.
    Auto = "auto",
    Central = "central",
    Upwind = "upwind",
    Limited = "limited",
});

keywords!(Decimal { Point = ".", Comma = "," });

keywords!(Scheme { Sdirk2 = "sdirk2", BackwardEuler = "backward-euler", CrankNicolson = "crank-nicolson" });

keywords!(
    /// What the tolerance is relative to.
    Reference { Initial = "initial", Rhs = "rhs" }
);

keywords!(Elements { Block = "block", Simplex = "simplex" });

keywords!(
    /// How a fine block meets a coarse one.
    InterfaceScheme {
        /// One flux serves both sides; second order.
        Conservative = "conservative",
        /// The ghost cells of Wang & de Sturler: bilinear one way, averaged the other.
        Interpolated = "interpolated",
    }
);

keywords!(Criterion { Error = "error", Gradient = "gradient", None = "none" });
