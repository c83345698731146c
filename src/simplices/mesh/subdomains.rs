//! Inertial bisection: the mesh is cut into subdomains across the axis about which its centroids have the least
//! inertia.
//!
//! Every mesh has the same number of subdomains, and the unknowns of every level are numbered subdomain by subdomain. A
//! rank takes a run of subdomains, and its threads share those out. Sums go subdomain by subdomain in one order, so
//! every bit of a solve is the same on any number of threads and ranks.

use std::ops::Range;

use faer::{Mat, Side};
use rayon::prelude::*;

use crate::geometry::simplex::{Point, along, bounds, dot, length, minus};

/// It divides evenly among most numbers of workers up to 24.
pub const SUBDOMAINS: usize = 48;

/// Fewer rows gain less from a second thread than it costs to wake it.
const WORTH_SHARING: usize = 20_000;

/// Among equal axes, as in a square, this slight bias picks one of the coordinates.
const BIAS: f64 = 1e-6;

/// The axis is rounded to so many steps, so that the processor's own last bits in it cannot reorder the mesh.
const AXIS_STEPS: f64 = 1024.0;

/// The subdomain of each point. They differ in size by at most one.
pub fn divide(points: &[Point]) -> Vec<u8> {
    fn cut(keys: &mut [(f64, u32)], first: usize, subdomains: Range<usize>, subdomain_of: &mut [u8]) {
        if subdomains.len() == 1 {
            return keys.iter().for_each(|&(_, point)| subdomain_of[point as usize] = subdomains.start as u8);
        }
        let middle = subdomains.start + subdomains.len() / 2;
        let below = middle * subdomain_of.len() / SUBDOMAINS - first;
        if below < keys.len() {
            keys.select_nth_unstable_by(below, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        }
        let (lower, upper) = keys.split_at_mut(below);
        cut(lower, first, subdomains.start..middle, subdomain_of);
        cut(upper, first + below, middle..subdomains.end, subdomain_of);
    }
    let (axis, mut subdomain_of) = (principal_axis(points), vec![0; points.len()]);
    let mut keys: Vec<_> = points.iter().zip(0..).map(|(&point, k)| (dot(minus(point, points[0]), axis), k)).collect();
    cut(&mut keys, 0, 0..SUBDOMAINS, &mut subdomain_of);
    subdomain_of
}

/// The inertia tensor is trace(C) I − C, with C the covariance, so its least axis is the greatest of C.
fn principal_axis(points: &[Point]) -> Point {
    let [lower, upper] = bounds(points.iter().copied());
    let size = length(minus(upper, lower)).max(f64::MIN_POSITIVE);
    let mean = points.iter().fold([0.0; 3], |sum, &point| along(sum, 1.0 / points.len() as f64, point));
    let mut covariance = [[0.0; 3]; 3];
    for offset in points.iter().map(|&point| along([0.0; 3], 1.0 / size, minus(point, mean))) {
        covariance = std::array::from_fn(|row| along(covariance[row], offset[row], offset));
    }
    let biased = Mat::from_fn(3, 3, |i, j| covariance[i][j] * if i == j { 1.0 + BIAS * i as f64 } else { 1.0 });
    let Ok(eigen) = biased.self_adjoint_eigen(Side::Lower) else { return [1.0, 0.0, 0.0] };
    [0, 1, 2].map(|i| (AXIS_STEPS * eigen.U()[(i, 2)]).round())
}

/// Work on one subdomain. It is a trait object so that rayon's long code is not compiled again for each kernel.
type Kernel<'a, T, I, R> = dyn Fn(Range<usize>, &mut [T], I) -> R + Sync + 'a;

/// Where each subdomain starts among the unknowns of one level, and where the last ends.
#[derive(Clone)]
pub struct Subdomains(pub [usize; SUBDOMAINS + 1]);

impl Subdomains {
    pub fn len(&self) -> usize {
        self.0[SUBDOMAINS]
    }

    pub fn rows(&self, subdomain: usize) -> Range<usize> {
        self.0[subdomain]..self.0[subdomain + 1]
    }

    /// Calls `kernel` on each of `subdomains`, with its rows and its part of `output`.
    pub fn map<T: Send, R: Send>(
        &self,
        subdomains: Range<usize>,
        output: &mut [T],
        kernel: impl Fn(Range<usize>, &mut [T]) -> R + Sync,
    ) -> Vec<R> {
        let output = &mut output[self.0[subdomains.start]..self.0[subdomains.end]];
        self.zip(subdomains, output, std::iter::repeat(()), &|rows, entries, ()| kernel(rows, entries))
    }

    /// The same with an item for each subdomain, and an `output` that starts with the first subdomain.
    pub fn zip<T: Send, I: Send, R: Send>(
        &self,
        subdomains: Range<usize>,
        mut output: &mut [T],
        items: impl Iterator<Item = I>,
        kernel: &Kernel<'_, T, I, R>,
    ) -> Vec<R> {
        let is_shared = output.len() >= WORTH_SHARING && rayon::current_num_threads() > 1;
        let cut = |rows: Range<usize>| (output.split_off_mut(..rows.len()).unwrap_or_default(), rows);
        let jobs = subdomains.map(|subdomain| self.rows(subdomain)).map(cut).zip(items);
        let run = |((entries, rows), item)| kernel(rows, entries, item);
        if is_shared { jobs.collect::<Vec<_>>().into_par_iter().map(run).collect() } else { jobs.map(run).collect() }
    }

    /// Sets every entry of `output`, on every rank.
    pub fn fill<T: Send>(&self, output: &mut [T], each: impl Fn(usize, &mut T) + Sync) {
        self.map(0..SUBDOMAINS, output, |rows, entries| rows.zip(entries).for_each(|(row, entry)| each(row, entry)));
    }
}
