//! The interface of a preconditioner.

/// What stands in for the inverse of a matrix.
pub trait Inverse<T>: Send + Sync {
    /// z ← P r.
    fn apply(&mut self, r: &[T], z: &mut [T]);

    /// The entries that it stores, for each of the matrix's.
    fn density(&self) -> f64 {
        0.0
    }

    /// Operations in one application, at two for each entry that it reads.
    fn flops(&self) -> usize {
        0
    }
}
