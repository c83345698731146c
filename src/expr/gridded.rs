//! Data on a uniform grid that spans the domain, constant in each of its cells.

use super::bounds::Interval;

#[derive(Debug, PartialEq)]
pub struct Gridded {
    /// For each axis, its extent and its number of cells.
    pub axes: Vec<(Interval, usize)>,
    /// x fastest.
    pub values: Vec<f64>,
}

impl Gridded {
    /// Tells other data from these.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        self.values.iter().for_each(|value| sum.update(&value.to_le_bytes()));
        let counts: Vec<_> = self.axes.iter().map(|(_, count)| count.to_string()).collect();
        format!("{} values with checksum {:08x}", counts.join("×"), sum.finalize())
    }

    fn cell(&self, axis: usize, coordinate: f64) -> usize {
        let (Interval { low, high }, count) = self.axes[axis];
        (((coordinate - low) / (high - low) * count as f64) as usize).min(count - 1)
    }

    pub(super) fn at(&self, coordinate: impl Fn(usize) -> f64) -> f64 {
        self.values[(0..self.axes.len())
            .rev()
            .fold(0, |index, axis| index * self.axes[axis].1 + self.cell(axis, coordinate(axis)))]
    }

    pub(super) fn bounds(&self, extent: &[Interval]) -> Interval {
        let cells = |axis: usize| {
            extent.get(axis).map_or(0..=0, |along| self.cell(axis, along.low)..=self.cell(axis, along.high))
        };
        let count = |axis: usize| self.axes.get(axis).map_or(1, |&(_, count)| count);
        let rows = cells(2).flat_map(|z| cells(1).map(move |y| (z * count(1) + y) * count(0)));
        let values = rows.flat_map(|row| &self.values[row..][cells(0)]);
        values.fold(Interval { low: f64::INFINITY, high: f64::NEG_INFINITY }, |all, &value| Interval {
            low: all.low.min(value),
            high: all.high.max(value),
        })
    }
}
