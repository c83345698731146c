//! Data on a uniform grid that spans the domain, constant in each of its cells.

use ndarray::{Array3, Axis, Slice};

use super::interval::Interval;

#[derive(Debug, PartialEq)]
pub struct Gridded {
    /// The domain along each of its axes.
    pub extent: Vec<Interval>,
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
        let (Interval { low, high }, count) = (self.extent[axis], self.count(axis));
        (((coordinate - low) / (high - low) * count as f64) as usize).min(count - 1)
    }

    pub(super) fn at(&self, coordinate: impl Fn(usize) -> f64) -> f64 {
        let cell = |axis| if axis < self.extent.len() { self.cell(axis, coordinate(axis)) } else { 0 };
        self.values[[cell(2), cell(1), cell(0)]]
    }

    /// A plane between the data that divides a box about evenly, as its axis and position.
    pub(super) fn plane(&self, extent: &[Interval]) -> Option<(usize, f64)> {
        let ends = |axis: usize| [extent[axis].low, extent[axis].high].map(|end| self.cell(axis, end));
        let axis = (0..self.extent.len()).max_by_key(|&axis| ends(axis)[1] - ends(axis)[0])?;
        let ([first, last], along) = (ends(axis), self.extent[axis]);
        let share = (first + last).div_ceil(2) as f64 / self.count(axis) as f64;
        (first < last).then(|| (axis, along.low + share * along.width()))
    }

    pub(super) fn bounds(&self, extent: &[Interval]) -> Interval {
        let mut covered = self.values.view();
        for (axis, along) in extent.iter().enumerate().take(self.extent.len()) {
            let cells = self.cell(axis, along.low)..=self.cell(axis, along.high);
            covered.slice_axis_inplace(Axis(2 - axis), Slice::from(cells));
        }
        covered.fold(Interval::EMPTY, |all, &value| all.hull(Interval::point(value)))
    }
}
