//! A dense matrix of which the first unknowns are eliminated, by Crout's method.
//!
//! It is kept as its lower triangle and, unless it is symmetric, the transpose of its upper one. A triangle is stored in
//! bands of sixteen rows, so that the elimination reads each band as one stream of tiles.

use crate::parallel::{Isa, LANES, Lanes, Tile, vectorized};

/// The columns that are updated together, so that each tile is read once for all.
const GROUP: usize = 4;

/// A smaller multiplier is dropped, before it leads to subnormal numbers, which are slow.
const NEGLIGIBLE: f64 = 1e-100;

/// The tiles that fit in the second cache with room to spare.
const MOST_PREFETCHED: usize = 1024;

#[derive(Default)]
pub struct Front {
    pivots: usize,
    size: usize,
    triangles: Vec<Vec<Tile<f64>>>,
}

/// The eliminated columns of a front, without their diagonal, band by band.
pub struct Factors {
    height: usize,
    reciprocals: Vec<f64>,
    triangles: Vec<Vec<Tile<f64>>>,
}

/// The first tile of a band in a triangle. Each band is as long as its last row.
#[inline(always)]
fn start(band: usize) -> usize {
    LANES * band * (band + 1) / 2
}

#[inline(always)]
fn entry(triangle: &mut [Tile<f64>], row: usize, column: usize) -> &mut f64 {
    &mut triangle[start(row / LANES) + column][row % LANES]
}

impl Front {
    /// Makes it a zero matrix, in the memory that it has.
    pub fn reset(&mut self, pivots: usize, edge: usize, triangles: usize) {
        (self.pivots, self.size) = (pivots, pivots + edge);
        self.triangles.resize_with(triangles, Vec::new);
        for triangle in &mut self.triangles {
            triangle.clear();
            triangle.resize(start(self.size.div_ceil(LANES)), [0.0; LANES]);
        }
    }

    pub fn add(&mut self, triangle: usize, [row, column]: [usize; 2], value: f64) {
        *entry(&mut self.triangles[triangle], row, column) += value;
    }

    /// Adds what is left of a front after its elimination. Its unknowns have these ascending `places` here.
    pub fn absorb(&mut self, half: &Self, places: &[usize]) {
        for (own, other) in self.triangles.iter_mut().zip(&half.triangles) {
            for (turn, &place) in places.iter().enumerate() {
                let (row, own) = (half.pivots + turn, &mut own[start(place / LANES)..]);
                for (tile, &column) in other[start(row / LANES) + half.pivots..].iter().zip(&places[..=turn]) {
                    own[column][place % LANES] += tile[row % LANES];
                }
            }
        }
    }

    pub fn eliminate(&mut self) -> Factors {
        let (pivots, size, height) = (self.pivots, self.size, self.size.div_ceil(LANES));
        let (mut reciprocals, mut multipliers) = (Vec::with_capacity(pivots), vec![[0.0; GROUP]; pivots]);
        let last = self.triangles.len() - 1;
        vectorized!(|isa| for first in (0..size).step_by(GROUP) {
            for own in 0..=last {
                let across = &self.triangles[last - own][start(first / LANES)..];
                for ((multipliers, tile), reciprocal) in multipliers.iter_mut().zip(across).zip(&reciprocals) {
                    *multipliers =
                        std::array::from_fn(|k| multiplier(tile[first % LANES / GROUP * GROUP + k], *reciprocal));
                }
                for band in first / LANES..height {
                    update(isa, &mut self.triangles[own][start(band)..], first, &multipliers[..reciprocals.len()]);
                }
            }
            for pivot in first..pivots.min(first + GROUP) {
                let diagonal = *entry(&mut self.triangles[0], pivot, pivot);
                let reciprocal = if diagonal.is_normal() { 1.0 / diagonal } else { 0.0 };
                reciprocals.push(reciprocal);
                for triangle in &mut self.triangles {
                    triangle[start(pivot / LANES) + pivot][..=pivot % LANES].fill(0.0);
                }
                for (own, column) in
                    (0..=last).flat_map(|own| (pivot + 1..first + GROUP).map(move |column| (own, column)))
                {
                    let factor =
                        isa.splat(multiplier(*entry(&mut self.triangles[last - own], column, pivot), reciprocal));
                    for band in first / LANES..height {
                        let tiles = &mut self.triangles[own][start(band)..];
                        tiles[column] = (isa.load(&tiles[column]) - factor * isa.load(&tiles[pivot])).tile();
                    }
                }
            }
        });
        let eliminated = |triangle: &Vec<Tile<f64>>| {
            let mut kept = Vec::with_capacity((0..height).map(|band| width(band, pivots)).sum());
            (0..height).for_each(|band| kept.extend_from_slice(&triangle[start(band)..][..width(band, pivots)]));
            kept
        };
        Factors { height, reciprocals, triangles: self.triangles.iter().map(eliminated).collect() }
    }
}

/// The eliminated columns that a band has.
#[inline(always)]
fn width(band: usize, pivots: usize) -> usize {
    pivots.min(LANES * (band + 1))
}

#[inline(always)]
fn multiplier(entry: f64, reciprocal: f64) -> f64 {
    if (entry * reciprocal).abs() > NEGLIGIBLE { entry * reciprocal } else { 0.0 }
}

/// Takes the first columns of a band, times their multipliers, from the group that starts at `first`.
#[inline(always)]
fn update<I: Isa>(isa: I, band: &mut [Tile<f64>], first: usize, multipliers: &[[f64; GROUP]]) {
    let (done, group) = band.split_at_mut(first);
    let mut sums = [isa.load(&group[0]), isa.load(&group[1]), isa.load(&group[2]), isa.load(&group[3])];
    for (tile, multipliers) in done.iter().zip(multipliers) {
        let tile = isa.load(tile);
        for k in 0..GROUP {
            sums[k] = sums[k] - tile * isa.splat(multipliers[k]);
        }
    }
    for k in 0..GROUP {
        group[k] = sums[k].tile();
    }
}

impl Factors {
    /// In tiles.
    pub fn height(&self) -> usize {
        self.height
    }

    pub fn entries(&self) -> usize {
        LANES * self.triangles.iter().map(Vec::len).sum::<usize>()
    }

    pub fn flops(&self) -> usize {
        4 * LANES * self.triangles[0].len()
    }

    /// Eliminates the pivots from a right-hand side.
    #[inline(always)]
    pub fn forward<I: Isa>(&self, isa: I, values: &mut [Tile<f64>]) {
        let mut rest = &self.triangles[0][..];
        for band in 0..self.height {
            let (tiles, later) = rest.split_at(width(band, self.reciprocals.len()));
            let (above, mut sum) = (tiles.len().min(LANES * band), isa.load(&values[band]));
            for ((tile, value), reciprocal) in tiles[..above].iter().zip(values.as_flattened()).zip(&self.reciprocals) {
                sum = sum - isa.load(tile) * isa.splat(value * reciprocal);
            }
            for column in above..tiles.len() {
                sum = sum - isa.load(&tiles[column]) * isa.splat(sum.tile()[column % LANES] * self.reciprocals[column]);
            }
            (values[band], rest) = (sum.tile(), later);
        }
    }

    /// Finds the pivots' values from that right-hand side, and from the values on the edge.
    #[inline(always)]
    pub fn backward<I: Isa>(&self, isa: I, values: &mut [Tile<f64>]) {
        let (pivots, upper) = (self.reciprocals.len(), &self.triangles[self.triangles.len() - 1]);
        // They are read in an order that the processor cannot guess.
        for index in 0..if upper.len() <= MOST_PREFETCHED { upper.len() } else { 0 } {
            isa.prefetch(upper, index);
        }
        for own in (0..pivots.div_ceil(LANES)).rev() {
            let (columns, mut sums) = (LANES * own..width(own, pivots), [isa.splat(0.0f64); LANES]);
            let mut first = start(own) + width(own, pivots);
            for band in own + 1..self.height {
                let known = isa.load(&values[band]);
                for (sum, tile) in sums.iter_mut().zip(&upper[first..][columns.clone()]) {
                    *sum = *sum + isa.load(tile) * known;
                }
                first += width(band, pivots);
            }
            for column in columns.rev() {
                let terms =
                    (sums[column % LANES] + isa.load(&upper[start(own) + column]) * isa.load(&values[own])).tile();
                let fours: [f64; 4] =
                    std::array::from_fn(|k| (terms[k] + terms[k + 4]) + (terms[k + 8] + terms[k + 12]));
                let value = &mut values[own][column % LANES];
                *value = (*value - ((fours[0] + fours[1]) + (fours[2] + fours[3]))) * self.reciprocals[column];
            }
        }
    }
}
