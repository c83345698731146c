//! The tensor that stands for all around a vertex.

use std::array;

pub type Tensor<const D: usize> = [[f64; D]; D];

/// In place of a diagonal entry of zero. Its square is still a normal number.
const TINY: f64 = 1e-150;

/// Exchanges the parts of flux and gradient along `axis`, and with `sign` −1 back again. The entries then relate what
/// is continuous across a plane normal to the axis to what is not.
#[inline]
fn exchanged<const D: usize>(k: &Tensor<D>, axis: usize, sign: f64) -> Tensor<D> {
    let inverse = 1.0 / k[axis][axis].max(TINY);
    array::from_fn(|a| {
        array::from_fn(|b| match (a == axis, b == axis) {
            (true, true) => inverse,
            (false, false) => k[a][b] - sign * (k[a][axis] * inverse) * k[axis][b],
            _ => k[a][b] * inverse,
        })
    })
}

/// The harmonic mean of the eigenvalues: at most D times the least, and a smooth function of the entries.
#[inline]
pub fn weakest<const D: usize>(k: &Tensor<D>) -> f64 {
    // A diagonal entry of the inverse is one over what is left of k's when the other axes are eliminated.
    let left =
        |axis: usize| (0..D).filter(|&other| other != axis).fold(*k, |k, other| exchanged(&k, other, 1.0))[axis][axis];
    D as f64 / (0..D).map(|axis| 1.0 / left(axis).max(TINY)).sum::<f64>()
}

pub fn diagonal<const D: usize>(k: &Tensor<D>) -> Tensor<D> {
    array::from_fn(|a| array::from_fn(|b| if a == b { k[a][b] } else { 0.0 }))
}

/// Of two materials, with their volumes, that follow one another along `axis` (Schoenberg & Muir, 1989).
pub fn layered<const D: usize>(both: [(Tensor<D>, f64); 2], axis: usize) -> (Tensor<D>, f64) {
    let [(lower, below), (upper, above)] = both;
    if below == 0.0 || above == 0.0 {
        return both[usize::from(below == 0.0)];
    }
    let ([lower, upper], share) = ([lower, upper].map(|k| exchanged(&k, axis, 1.0)), above / (below + above));
    let mean = array::from_fn(|a| array::from_fn(|b| (1.0 - share) * lower[a][b] + share * upper[a][b]));
    (exchanged(&mean, axis, -1.0), below + above)
}

/// Of the materials in each orthant, as layers along one axis after another. That is exact where one plane divides them.
fn laminate<const D: usize>(mut parts: [(Tensor<D>, f64); 8]) -> Tensor<D> {
    for axis in 0..D {
        for pair in 0..1 << (D - 1 - axis) {
            parts[pair] = layered([parts[2 * pair], parts[2 * pair + 1]], axis);
        }
    }
    parts[0].0
}

/// What fills one orthant of a vertex.
#[derive(Clone, Copy)]
pub struct Part<const D: usize> {
    pub tensor: Tensor<D>,
    /// The diagonal, as the conductances of the cell's faces have it.
    pub of_faces: Tensor<D>,
    pub volume: f64,
}

impl<const D: usize> Part<D> {
    pub const EMPTY: Self = Self { tensor: [[0.0; D]; D], of_faces: [[0.0; D]; D], volume: 0.0 };
}

/// The laminate over the one that the diagonals alone would give. Scaled by the conductances of the faces, which know
/// of every cut, it is the tensor of a vertex where materials meet.
pub fn relative_laminate<const D: usize>(parts: [Part<D>; 8]) -> Tensor<D> {
    let full = laminate(parts.map(|part| (part.tensor, part.volume)));
    let plain = laminate(parts.map(|part| (part.of_faces, part.volume)));
    let root = |axis: usize| plain[axis][axis].max(TINY).sqrt();
    array::from_fn(|a| array::from_fn(|b| if a == b { full[a][a].max(TINY) } else { full[a][b] } / (root(a) * root(b))))
}
