//! The mesh as a picture shows it.

use crate::case::Case;
use crate::simulation::{Plane, Triangle};

/// A plane through the mesh.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Slice {
    /// The two that it spans, with 0 for x.
    pub axes: [usize; 2],
    /// The corners of each block or triangle in it, along those axes. A triangle's are good to 10⁻⁵ of the domain.
    pub outlines: Vec<Vec<[f64; 2]>>,
}

impl Slice {
    pub(super) fn new(case: &Case, plane: &Plane) -> Option<Self> {
        let axes: [usize; 2] = plane.axes[..].try_into().ok()?;
        let point =
            |shares: [f64; 2]| [0, 1].map(|k| case.domain.lower[axes[k]] + shares[k] * case.domain.length(axes[k]));
        let of_block = |&[level, at @ ..]: &[u32; 3]| {
            let share = |step: [u32; 2], k: usize| {
                f64::from(at[k] + step[k]) / f64::from(case.mesh.blocks[axes[k]] << (level - 1))
            };
            [[0, 0], [1, 0], [1, 1], [0, 1]].map(|step| point([0, 1].map(|k| share(step, k)))).to_vec()
        };
        let of_triangle = |triangle: &Triangle| {
            triangle.corners.map(|corner| point(corner.map(|at| f64::from(at) / f64::from(u16::MAX)))).to_vec()
        };
        Some(Self {
            axes,
            outlines: plane.blocks.iter().map(of_block).chain(plane.triangles.iter().map(of_triangle)).collect(),
        })
    }
}
