//! Sweeps over plain vectors. Sums go piece by piece in a fixed order, so they do not depend on the threads.

use crate::krylov::Scalar;
use crate::parallel::join;

/// Entries in one piece. A sweep over them takes a few times as long as handing them to another thread.
pub const PIECE: usize = 1 << 14;

fn is_worth_sharing(length: usize) -> bool {
    length > 2 * PIECE && rayon::current_num_threads() > 1
}

/// Calls `each` with the first index of every piece, and the piece.
#[inline(always)]
pub fn in_pieces<T: Send>(vector: &mut [T], each: impl Fn(usize, &mut [T]) + Sync) {
    if is_worth_sharing(vector.len()) {
        share(0, vector, &each);
    } else {
        each(0, vector);
    }
}

fn share<T: Send>(first: usize, vector: &mut [T], each: &(dyn Fn(usize, &mut [T]) + Sync)) {
    if vector.len() <= PIECE {
        return each(first, vector);
    }
    let middle = vector.len().div_ceil(PIECE) / 2 * PIECE;
    let (before, after) = vector.split_at_mut(middle);
    join(true, || share(first, before, each), || share(first + middle, after, each));
}

/// Calls `each` with every entry and its index.
#[inline(always)]
pub fn for_each<T: Send>(vector: &mut [T], each: impl Fn(usize, &mut T) + Sync) {
    in_pieces(vector, |first, piece| (first..).zip(piece).for_each(|(index, entry)| each(index, entry)));
}

/// Σ x ȳ.
pub fn dot<T: Scalar>(x: &[T], y: &[T]) -> T {
    if x.len() > PIECE {
        let ((x, x_rest), (y, y_rest)) = (x.split_at(x.len() / 2), y.split_at(x.len() / 2));
        let (first, second) = join(is_worth_sharing(2 * x.len()), || dot(x, y), || dot(x_rest, y_rest));
        return first + second;
    }
    let (mut sums, (x, x_rest), (y, y_rest)) = ([T::ZERO; 8], x.as_chunks::<8>(), y.as_chunks::<8>());
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|k| sums[k] += x[k] * y[k].conj());
    }
    sums.into_iter().chain(x_rest.iter().zip(y_rest).map(|(&x, y)| x * y.conj())).sum()
}

pub fn norm<T: Scalar>(x: &[T]) -> f64 {
    dot(x, x).re().sqrt()
}

/// y ← y + α x.
pub fn add<T: Scalar>(y: &mut [T], alpha: T, x: &[T]) {
    in_pieces(y, |first, y| y.iter_mut().zip(&x[first..]).for_each(|(y, &x)| *y += alpha * x));
}

/// Seeded, and evenly spread between −1 and 1.
pub fn random<T: Scalar>(length: usize) -> Vec<T> {
    let mut rng = fastrand::Rng::with_seed(length as u64);
    (0..length).map(|_| T::from_parts(2.0 * rng.f64() - 1.0, 2.0 * rng.f64() - 1.0)).collect()
}
