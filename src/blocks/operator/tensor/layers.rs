//! The layers into which planes along one axis divide a cell, and what they amount to at one of its corners.
//!
//! The tensor at the cell's centre would move a material's edge to the nearest face. That error is of first order, and
//! can be the same on several levels in a row, so that no comparison of meshes shows it.

use std::array;
use std::sync::Arc;

use super::conductivity::{Part, Tensor, diagonal, layered};
use crate::case::Survey;
use crate::expr::Interval;

pub struct Layers<const D: usize> {
    axis: usize,
    cell: [Interval; D],
    /// The half of the cell along the axis that lies at the corner.
    near: Interval,
    /// In ascending order. Empty if the cell is one layer.
    planes: Vec<f64>,
}

impl<const D: usize> Layers<D> {
    /// Of a `cell` that lies in this `orthant` of the corner.
    pub fn new(surveys: &[Arc<Survey>], cell: [Interval; D], orthant: usize) -> Self {
        let normal = surveys.iter().find_map(|survey| survey.plane_through(&cell)).map(|(axis, _)| axis);
        let mut planes: Vec<f64> =
            normal.iter().flat_map(|&axis| surveys.iter().flat_map(move |survey| survey.planes(axis, &cell))).collect();
        planes.sort_by(f64::total_cmp);
        planes.dedup();
        let axis = normal.unwrap_or(0);
        let near = match orthant >> axis & 1 {
            0 => Interval { low: cell[axis].middle(), ..cell[axis] },
            _ => Interval { high: cell[axis].middle(), ..cell[axis] },
        };
        Self { axis, cell, near, planes }
    }

    fn each(&self) -> impl Iterator<Item = Interval> + Clone {
        let (Interval { low, high }, planes) = (self.cell[self.axis], self.planes.iter().copied());
        [low].into_iter().chain(planes.clone()).zip(planes.chain([high])).map(|(low, high)| Interval { low, high })
    }

    /// Where the tensor is taken in each.
    pub fn points(&self) -> impl Iterator<Item = [f64; D]> {
        self.each().map(|layer| array::from_fn(|k| if k == self.axis { layer } else { self.cell[k] }.middle()))
    }

    /// Takes the next `tensors`, one for each point.
    pub fn part(&self, tensors: &mut impl Iterator<Item = Tensor<D>>, volume: f64) -> Part<D> {
        let [mut near, mut in_series, mut in_parallel] = [([[0.0; D]; D], 0.0); 3];
        for (layer, k) in self.each().zip(tensors) {
            let overlap = (layer.high.min(self.near.high) - layer.low.max(self.near.low)).max(0.0);
            near = layered([near, (k, overlap)], self.axis);
            in_series = layered([in_series, (diagonal(&k), overlap)], self.axis);
            in_parallel = layered([in_parallel, (diagonal(&k), layer.width())], self.axis);
        }
        // A face along the layers spans the whole cell.
        let mut of_faces = in_parallel.0;
        of_faces[self.axis][self.axis] = in_series.0[self.axis][self.axis];
        Part { tensor: near.0, of_faces, volume }
    }
}
