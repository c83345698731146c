//! The lowest-order Raviart-Thomas element in hybrid form.
//!
//! Its unknowns are the mean u and a mean λᵢ on each face. With K the harmonic mean of the diffusion, nᵢ the normals
//! as long as the faces' areas, and λ̄ the mean of the λᵢ, eliminating the flux leaves the flow out through face i as
//!
//! ```text
//! Fᵢ = Σⱼ cᵢⱼ (λⱼ − λᵢ) + a (u − λ̄) / (D + 1),     cᵢⱼ = −nᵢ·K nⱼ / |T|,     a = D² |T|² / ∫ (x − x̄)·K⁻¹(x − x̄).
//! ```
//!
//! The first term is that of the nonconforming linear element (Arnold & Brezzi 1985; Marini 1985).

use std::array::from_fn;

use crate::geometry::simplex::{Point, Simplex, along, dot, minus};

/// With a unit diagonal, a smaller determinant is lost in rounding.
const SINGULAR: f64 = 1e-14;

/// A symmetric tensor. In 2D its last row and column are those of the identity.
#[derive(Clone, Copy)]
pub struct Tensor(pub [Point; 3]);

impl Tensor {
    pub const IDENTITY: Self = Self([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);

    #[inline]
    fn form(&self, a: Point, b: Point) -> f64 {
        dot(a, self.0.map(|row| dot(row, b)))
    }

    /// `None` unless it is positive definite. It is scaled to a unit diagonal, so that no product leaves the range.
    pub fn inverse(&self) -> Option<Self> {
        let [[xx, xy, xz], [_, yy, yz], [_, _, zz]] = self.0;
        if !(xx.is_normal() && yy.is_normal() && zz.is_normal()) {
            return None;
        }
        if [xy, xz, yz] == [0.0; 3] {
            return Some(Self([[1.0 / xx, 0.0, 0.0], [0.0, 1.0 / yy, 0.0], [0.0, 0.0, 1.0 / zz]]));
        }
        let scale = [xx, yy, zz].map(|entry| 1.0 / entry.sqrt());
        let (a, b, c) = (xy * scale[0] * scale[1], xz * scale[0] * scale[2], yz * scale[1] * scale[2]);
        let adjugate = [
            [1.0 - c * c, b * c - a, a * c - b],
            [b * c - a, 1.0 - b * b, a * b - c],
            [a * c - b, a * b - c, 1.0 - a * a],
        ];
        let determinant = dot([1.0, a, b], adjugate[0]);
        (a.abs() < 1.0 && determinant > SINGULAR)
            .then(|| Self(from_fn(|i| from_fn(|j| adjugate[i][j] / determinant * (scale[i] * scale[j])))))
    }

    /// This plus a multiple of another.
    pub fn plus(self, factor: f64, other: &Self) -> Self {
        Self(from_fn(|row| along(self.0[row], factor, other.0[row])))
    }
}

/// The pairs of faces. A triangle has the first three.
const PAIRS: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

#[derive(Clone, Copy, Default)]
pub struct Element {
    /// c, by pair.
    couplings: [f64; 6],
    /// a.
    pub link: f64,
}

impl Element {
    /// `metric` turns a Cartesian area or volume into the true one.
    pub fn new(simplex: &Simplex, metric: f64, [diffusion, inverse]: &[Tensor; 2]) -> Self {
        let (normals, volume, centroid) = (simplex.normals(), simplex.volume(), simplex.centroid());
        let dimension = simplex.dimension as f64;
        let offsets = simplex.corners().iter().map(|&corner| minus(corner, centroid));
        let spread = offsets.map(|offset| inverse.form(offset, offset)).sum::<f64>();
        Self {
            couplings: PAIRS.map(|[i, j]| -metric * diffusion.form(normals[i].map(|n| n / volume), normals[j])),
            link: metric * dimension * dimension * (dimension + 1.0) * (dimension + 2.0) * (volume / spread),
        }
    }

    /// cᵢⱼ for each j, with zero for j = i.
    #[inline]
    pub fn couplings(&self, face: usize) -> [f64; 4] {
        let [ab, ac, bc, ad, bd, cd] = self.couplings;
        [[0.0, ab, ac, ad], [ab, 0.0, bc, bd], [ac, bc, 0.0, cd], [ad, bd, cd, 0.0]][face]
    }

    /// Fᵢ. A value that u and λ share drops out exactly.
    #[inline]
    pub fn outflow(&self, face: usize, u: f64, traces: &[f64]) -> f64 {
        let across = self.couplings(face).iter().zip(traces).map(|(c, other)| c * (other - traces[face])).sum::<f64>();
        across + self.total_outflow(u, traces) / traces.len() as f64
    }

    /// Σ Fᵢ.
    #[inline]
    pub fn total_outflow(&self, u: f64, traces: &[f64]) -> f64 {
        self.link * traces.iter().map(|trace| u - trace).sum::<f64>() / traces.len() as f64
    }
}
