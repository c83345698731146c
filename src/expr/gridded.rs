//! Data on a uniform grid that spans the domain, constant in each of its cells.

use ndarray::{Array3, Axis, Slice};

use crate::parallel::{Extent, Merge};

#[derive(Debug, PartialEq)]
pub struct Gridded {
    /// The domain along each of its axes.
    pub extent: Vec<Extent>,
    /// By z, y and x. An axis that the domain lacks has one cell.
    pub values: Array3<f64>,
}

impl Gridded {
    /// Tells other data from these.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        self.values.iter().for_each(|value| sum.update(&value.to_le_bytes()));
        let counts: Vec<_> = (0..self.extent.len()).map(|axis| self.count(axis).to_string()).collect();
        format!("{} values with checksum {:08x}", counts.join("×"), sum.finalize())
    }

    fn count(&self, axis: usize) -> usize {
        self.values.len_of(Axis(2 - axis))
    }

    fn cell(&self, axis: usize, coordinate: f64) -> usize {
        let (Extent { min, max }, count) = (self.extent[axis], self.count(axis));
        (((coordinate - min) / (max - min) * count as f64) as usize).min(count - 1)
    }

    pub(super) fn at(&self, coordinate: impl Fn(usize) -> f64) -> f64 {
        let cell = |axis| if axis < self.extent.len() { self.cell(axis, coordinate(axis)) } else { 0 };
        self.values[[cell(2), cell(1), cell(0)]]
    }

    pub(super) fn bounds(&self, extent: impl Iterator<Item = Extent>) -> Extent {
        let mut covered = self.values.view();
        for (axis, along) in extent.enumerate() {
            let cells = self.cell(axis, along.min)..=self.cell(axis, along.max);
            covered.slice_axis_inplace(Axis(2 - axis), Slice::from(cells));
        }
        covered.fold(Extent::EMPTY, |all, &value| all.merge(Extent { min: value, max: value }))
    }
}
