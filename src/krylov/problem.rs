//! What an iteration asks of a linear system.

use super::scalar::Scalar;

/// Updating a residual in double precision keeps all but about two of its sixteen digits.
pub const TRUSTED_IN_DOUBLE: f64 = 1e-14;

/// A linear system with its preconditioner and its solution so far.
///
/// In a dot product the second vector is conjugated. The solution stays inside,
/// so that it can be held more precisely than the vectors of the iteration.
pub trait Problem {
    type Scalar: Scalar;
    type Vector;

    /// How far the norm of an updated residual can fall before rounding parts it from the true one.
    const TRUSTED_REDUCTION: f64 = TRUSTED_IN_DOUBLE;

    /// A new vector, for work space.
    fn vector(&self) -> Self::Vector;

    /// Computes r = b − A x in full precision, and returns its norm.
    fn residual(&mut self, r: &mut Self::Vector) -> f64;

    /// The norm of the residual that merely rounding the solution can leave.
    fn floor(&self) -> f64;

    /// z ← P r, with `r` unchanged and `spare` as work space.
    fn precondition(&mut self, r: &mut Self::Vector, z: &mut Self::Vector, spare: &mut Self::Vector);

    /// y ← A x, which may fetch the ghosts of `x`. Returns y · w, or y · x without `w`, and y · y.
    fn apply(&mut self, x: &mut Self::Vector, y: &mut Self::Vector, w: Option<&Self::Vector>) -> (Self::Scalar, f64);

    /// x · y and x · w.
    fn dots(&self, x: &Self::Vector, y: &Self::Vector, w: &Self::Vector) -> (Self::Scalar, Self::Scalar);

    /// y ← β y + Σ α x, where β = 0 discards whatever `y` held.
    fn combine<const N: usize>(
        &self,
        beta: Self::Scalar,
        y: &mut Self::Vector,
        terms: [(Self::Scalar, &Self::Vector); N],
    );

    /// Whether the last step, of α times a `direction`, was above some `share` of the solution. Only a system whose
    /// residual can hide a large error need tell.
    fn is_long(&self, _alpha: Self::Scalar, _direction: &Self::Vector, _share: f64) -> bool {
        false
    }

    /// With `vectors` a direction, its image and w, moves the solution by α times the first and r by −α
    /// times the second. Returns ‖r‖ and r · w.
    fn step(&mut self, alpha: Self::Scalar, vectors: [&Self::Vector; 3], r: &mut Self::Vector) -> (f64, Self::Scalar);
}
