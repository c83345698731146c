//! The arithmetic on a vector of unknowns that needs no knowledge of the mesh.
//!
//! An engine keeps a vector in the order that suits its kernels, with gaps: for coarser levels, for other ranks, or
//! for padding. It describes the entries in use as runs of equal length. A run says nothing of what its entries
//! stand for, so they may be values in cells or on faces.

use std::ops::{Deref, Range};

use super::coupling::Inputs;
use super::vector::Vector;
use crate::case::{Coefficient, NamedRegion, Result};
use crate::expr::Points;
use crate::parallel::{Buffer, Extent, Isa, LANES, Lanes, Merge, Ranks, Weight, Window, sweep, vectorized};

/// The most entries in a run.
const LONGEST_RUN: usize = 64;

/// The entries that this rank owns: run r has `width` of them from r · `stride` on, but none from `end` on.
#[derive(Clone, Copy)]
pub struct Runs<'a> {
    /// In ascending order.
    pub numbers: &'a [u32],
    pub stride: usize,
    pub width: usize,
    pub end: usize,
    /// Those among which a vector is divided. Sums and extents are over all of them.
    pub ranks: &'a Ranks,
    /// See [`Buffer::reuse_in`].
    pub epoch: u32,
    /// By run, a bit for each entry that counts in an extent. The others are cut out, and may hold any number. All
    /// count if it is empty.
    pub counted: &'a [u64],
}

impl Runs<'_> {
    #[inline(always)]
    pub fn entries(&self, run: u32) -> Range<usize> {
        let first = (run as usize * self.stride).min(self.end);
        first..(first + self.width).min(self.end)
    }

    /// Whether the entry at `index` counts.
    #[inline]
    pub fn counts(&self, index: usize) -> bool {
        self.counted.get(index / self.stride).is_none_or(|mask| mask >> (index % self.stride) & 1 == 1)
    }

    pub fn all(&self) -> impl Iterator<Item = Range<usize>> {
        self.numbers.iter().map(|&run| self.entries(run))
    }

    /// Makes `vector` work space for the present mesh.
    pub fn fit(&self, vector: &mut Vector) {
        vector.0.reuse_in(self.epoch, self.end.div_ceil(LANES));
        if let Some(&first) = self.numbers.first().filter(|_| self.ranks.is_alone()) {
            vector.0.populate_from(self.entries(first).start / LANES);
        }
    }

    pub fn zeros(&self) -> Vector {
        Vector(Buffer::zeroed(self.end.div_ceil(LANES)))
    }

    /// Hands `each` the entries of each run and their place in `output`, on all threads. Merges this rank's results.
    pub fn map<R: Merge>(&self, output: &mut [f64], each: impl Fn(&[u32], Window<'_, f64>) -> R + Sync) -> R {
        let outputs = (Weight(self.stride / LANES), Window::new(output, self.stride));
        sweep(self.numbers, outputs, |runs, (_, output)| each(runs, output))
    }

    /// Calls `each` with the index of each entry, and its place in `output`.
    pub fn update(&self, output: &mut [f64], each: impl Fn(usize, &mut f64) + Sync) {
        self.map(output, |runs, mut output| {
            for entries in runs.iter().map(|&run| self.entries(run)) {
                entries.clone().zip(&mut output[entries]).for_each(|(index, value)| each(index, value));
            }
        });
    }

    /// Fits `to`, and copies the entries into it.
    pub fn copy(&self, from: &[f64], to: &mut Vector) {
        self.fit(to);
        self.update(to, |index, value| *value = from[index]);
    }

    /// With a factor of zero the entries may hold anything before.
    pub fn scale(&self, vector: &mut [f64], factor: f64) {
        self.map(vector, |runs, mut vector| {
            vectorized!(|_isa| for &run in runs {
                for value in &mut vector[self.entries(run)] {
                    *value = if factor == 0.0 { 0.0 } else { *value * factor };
                }
            })
        });
    }

    pub fn clear_uncounted(&self, vector: &mut [f64]) {
        let is_cut =
            |run: &&u32| self.counted.get(**run as usize).is_some_and(|mask| (mask.count_ones() as usize) < self.width);
        let entries = self.numbers.iter().filter(is_cut).flat_map(|&run| self.entries(run));
        entries.filter(|&index| !self.counts(index)).for_each(|index| vector[index] = 0.0);
    }

    pub fn extent(&self, vector: &[f64]) -> Extent {
        self.ranks.extent(sweep(self.numbers, (), |runs, ()| self.scan(runs, vector, None)))
    }

    /// Adds `change` to `sum`, and returns the extent of the change.
    pub fn add_to(&self, change: &[f64], sum: &mut [f64]) -> Extent {
        self.ranks.extent(self.map(sum, |runs, sum| self.scan(runs, change, Some(sum))))
    }

    fn scan(&self, runs: &[u32], vector: &[f64], mut sum: Option<Window<'_, f64>>) -> Extent {
        vectorized!(|isa| {
            let (mut min, mut max, mut rest) = (isa.splat(f64::INFINITY), isa.splat(f64::NEG_INFINITY), Extent::EMPTY);
            for &run in runs {
                let (tiles, left) = vector[self.entries(run)].as_chunks::<LANES>();
                if self.counted.get(run as usize).is_none_or(|mask| mask.count_ones() as usize >= self.width) {
                    for tile in tiles {
                        (min, max) = (min.min(isa.load(tile)), max.max(isa.load(tile)));
                    }
                    let (fours, odd) = left.as_chunks::<4>();
                    for four in fours {
                        let tile = isa.load(&std::array::from_fn(|lane| four[lane % 4]));
                        (min, max) = (min.min(tile), max.max(tile));
                    }
                    rest = odd.iter().fold(rest, |rest, &value| rest.merge(Extent { min: value, max: value }));
                } else {
                    rest = rest.merge(Extent::of(
                        self.entries(run).filter(|&index| self.counts(index)).map(|index| vector[index]),
                    ));
                }
                if let Some(sum) = &mut sum {
                    let (sums, rest) = sum[self.entries(run)].as_chunks_mut::<LANES>();
                    for (sum, tile) in sums.iter_mut().zip(tiles) {
                        *sum = (isa.load(sum) + isa.load(tile)).tile();
                    }
                    rest.iter_mut().zip(left).for_each(|(sum, value)| *sum += value);
                }
            }
            let (mut min, mut max) = (min.tile(), max.tile());
            for width in [8, 4, 2, 1] {
                for lane in 0..width {
                    (min[lane], max[lane]) = (min[lane].min(min[lane + width]), max[lane].max(max[lane + width]));
                }
            }
            rest.merge(Extent { min: min[0], max: max[0] })
        })
    }
}

/// What the entries of a run stand for.
pub trait Geometry: Sync {
    /// V: capacity times volume. It is zero for an entry that holds nothing, such as the value on a face.
    fn masses(&self, run: u32, masses: &mut [f64]);

    /// Of what is open of cells. In axisymmetric geometry a cell is a whole ring.
    fn volumes(&self, run: u32, volumes: &mut [f64]);

    /// The points that the cells of some runs stand for, one run to a stride. A cell that is partly cut out has an open one.
    fn centres(&self, runs: &[u32]) -> Points;

    /// The element of the macro mesh that a cell descends from, if there is one.
    fn root(&self, _cell: usize) -> Option<u32> {
        None
    }

    /// The integral over each cell of some runs, with no gaps between them, of a coefficient that is free of u.
    fn integrals(&self, coefficient: &Coefficient, runs: &[u32], time: f64) -> Result<Vec<f64>>;

    /// In ascending order. Among them are all runs of this rank with a cell that the region has some of.
    fn runs_near(&self, region: &NamedRegion) -> Vec<u32>;
}

/// The unknowns on one mesh.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub runs: Runs<'a>,
    /// The entries before this index belong to cells.
    pub cells_end: usize,
    pub geometry: &'a dyn Geometry,
    /// As `counted`, for the cells whose value stands for a point of the domain. In the others u is continued to a
    /// centre that is cut out.
    pub inside: &'a [u64],
    pub inputs: &'a Inputs,
}

impl<'a> Deref for Layout<'a> {
    type Target = Runs<'a>;

    fn deref(&self) -> &Runs<'a> {
        &self.runs
    }
}

impl<'a> Layout<'a> {
    /// The runs of cells alone.
    pub fn cells(&self) -> Runs<'a> {
        let count = self.numbers.partition_point(|&run| (run as usize) * self.stride < self.cells_end);
        Runs { numbers: &self.numbers[..count], end: self.cells_end, ..self.runs }
    }

    /// The same, with only those counted that are `inside`.
    pub fn cells_inside(&self) -> Runs<'a> {
        Runs { counted: self.inside, ..self.cells() }
    }

    /// Like `update`, with the V of each entry.
    pub fn with_masses(&self, output: &mut [f64], each: impl Fn(usize, f64, &mut f64) + Sync) {
        self.map(output, |runs, mut output| {
            self.visit(runs, |entries, masses| {
                let outputs = &mut output[entries.clone()];
                entries.zip(masses).zip(outputs).for_each(|((index, &mass), value)| each(index, mass, value));
            });
        });
    }

    /// The sum of a term for each entry, which is given its index and its V.
    pub fn sum(&self, term: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
        self.sum_and_gross(term)[0]
    }

    /// Also the sum of the terms' magnitudes.
    pub fn sum_and_gross(&self, term: impl Fn(usize, f64) -> f64 + Sync) -> [f64; 2] {
        let own: (f64, f64) = sweep(self.numbers, (), |runs, ()| {
            let (mut sums, mut gross) = ([0.0; LANES], [0.0; LANES]);
            self.visit(runs, |entries, masses| {
                for (index, &mass) in entries.zip(masses) {
                    let term = term(index, mass);
                    sums[index % LANES] += term;
                    gross[index % LANES] += term.abs();
                }
            });
            (sums.iter().sum(), gross.iter().sum())
        });
        self.ranks.sums(own.into())
    }

    /// The Euclidean norm of some terms, none of which is far beyond `size`.
    pub fn norm(&self, size: f64, term: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
        // Relative to that, no square leaves the range.
        let size = size.max(f64::MIN_POSITIVE);
        size * self.sum(|index, mass| (term(index, mass) / size).powi(2)).sqrt()
    }

    /// Σ V u.
    pub fn content(&self, u: &[f64]) -> f64 {
        self.sum(|index, mass| mass * u[index])
    }

    /// Of all cells.
    pub fn volume(&self) -> f64 {
        let cells = self.cells();
        self.ranks.sum(sweep(cells.numbers, (), |runs, ()| {
            let mut volumes = [0.0; LONGEST_RUN];
            let of_run = |&run: &u32| {
                let own = &mut volumes[..cells.entries(run).len()];
                self.geometry.volumes(run, own);
                own.iter().sum::<f64>()
            };
            runs.iter().map(of_run).sum::<f64>()
        }))
    }

    /// The root mean square over the volume of the cells' entries.
    pub fn root_mean_square(&self, vector: &[f64]) -> f64 {
        let cells = self.cells();
        // Relative to the largest, no square leaves the range.
        let size = cells.extent(vector).magnitude().max(f64::MIN_POSITIVE);
        let own: (f64, f64) = sweep(cells.numbers, (), |runs, ()| {
            let (mut volumes, mut sums) = ([0.0; LONGEST_RUN], (0.0, 0.0));
            for &run in runs {
                let values = &vector[cells.entries(run)];
                self.geometry.volumes(run, &mut volumes[..values.len()]);
                for (value, volume) in values.iter().zip(volumes) {
                    sums = (sums.0 + volume * (value / size).powi(2), sums.1 + volume);
                }
            }
            sums
        });
        let [squares, volume] = self.ranks.sums(own.into());
        size * (squares / volume).sqrt()
    }

    /// The centre of the first cell whose entry is `wanted`.
    pub fn locate(&self, vector: &[f64], wanted: impl Fn(f64) -> bool) -> Option<Vec<f64>> {
        let cells = self.cells();
        let within = |&run: &u32| {
            Some((run, cells.entries(run).position(|index| cells.counts(index) && wanted(vector[index]))?))
        };
        let own = cells.numbers.iter().find_map(within).map_or(Vec::new(), |(run, cell)| {
            let centres = self.geometry.centres(&[run]);
            let along = |axis: usize| centres.coordinates[axis].get(cell).copied().unwrap_or(f64::NAN);
            vec![[run.into(), along(0), along(1), along(2)]]
        });
        let first = self.ranks.joined(own).into_iter().min_by(|a, b| a[0].total_cmp(&b[0]))?;
        Some(first[1..].iter().copied().filter(|at| !at.is_nan()).collect())
    }

    fn visit(&self, runs: &[u32], mut each: impl FnMut(Range<usize>, &[f64])) {
        let mut masses = [0.0; LONGEST_RUN];
        for &run in runs {
            let entries = self.entries(run);
            self.geometry.masses(run, &mut masses[..entries.len()]);
            each(entries, &masses);
        }
    }
}
