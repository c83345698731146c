//! The weights with which fine points follow coarse ones.

use super::splitting::{Coarse, FINE};
use super::strength::{Lists, greater, select};
use crate::krylov::Scalar;
use crate::sparse::matrix::{Entries, Matrix};
use crate::sparse::rows::{Rows, Sum};

/// The weights that a fine point keeps.
const MOST_WEIGHTS: usize = 4;

/// Those are not scaled up by this much, since they then mostly cancel one another.
const LARGEST_RESCALING: f64 = 4.0;

/// Stüben's interpolation in passes: a fine point takes the rows of those strong neighbours that have theirs.
pub fn in_passes<T: Scalar>(a: &Matrix<T>, strong: &Lists, Coarse { numbers, count }: &Coarse) -> Matrix<T> {
    // For each point, the place of its row among those that are done.
    let (mut rows, mut places) = (Rows::with_capacity(a.rows(), 3 * a.rows()), vec![FINE; a.rows()]);
    let (coarse, mut pending): (Vec<_>, Vec<_>) = (0..a.rows()).partition(|&point| numbers[point] != FINE);
    for (place, point) in (0..).zip(coarse) {
        rows.push([(numbers[point], 1.0)].into_iter());
        places[point] = place;
    }
    let (mut sum, mut weights, mut earlier) = (Sum::new(*count), Vec::new(), 0);
    while std::mem::replace(&mut earlier, rows.ends.len() as u32 - 1) < earlier {
        pending.retain(|&point| {
            let (near, mut next, mut all, mut used) = (strong.columns(point), 0, 0.0, 0.0);
            if !near.iter().any(|&other| places[other as usize] < earlier) {
                return true;
            }
            sum.clear();
            for (other, value) in a.row(point).map(|(other, value)| (other, value.re())) {
                let is_strong = near.get(next) == Some(&other);
                (next, all) = (next + usize::from(is_strong), all + value);
                if is_strong & (places[other as usize] != FINE) {
                    used += value;
                    sum.add(rows.row(places[other as usize] as usize).map(|(column, weight)| (column, value * weight)));
                }
            }
            let factor =
                Some((1.0 - all / a.diagonal(point).re()) / used).filter(|factor| factor.is_finite()).unwrap_or(0.0);
            weights.clear();
            weights.extend(sum.entries().map(|(column, weight)| (column, factor * weight)));
            truncate(&mut weights);
            places[point] = rows.ends.len() as u32 - 1;
            rows.push(weights.iter().copied());
            false
        });
    }
    Matrix::from_fn((a.rows(), *count), |point, entries| {
        if places[point] != FINE {
            entries.extend(rows.row(places[point] as usize).map(|(column, weight)| (column, weight.into())));
        }
    })
}

/// The extended+i interpolation of De Sterck, Falgout, Nolting and Yang.
pub fn extended<T: Scalar>(a: &Matrix<T>, strong: &Lists, Coarse { numbers, count }: &Coarse) -> Matrix<T> {
    let is_coarse = |&other: &u32| (other, numbers[other as usize] != FINE);
    let coarse = select(a.rows(), strong.columns.len(), |row| strong.columns(row).iter().map(is_coarse));
    let (interpolation, workspace) = (Interpolation { a, strong, coarse: &coarse }, || Sum::new(a.rows()));
    Matrix::from_rows((a.rows(), *count), workspace, |sum, row, weights: &mut Entries<T>| {
        if numbers[row] != FINE {
            return weights.push((numbers[row], T::ONE));
        }
        interpolation.weigh(row, sum);
        let factor = Some(-1.0 / *sum.at(row as u32)).filter(|factor| factor.is_finite()).unwrap_or(0.0);
        let couplings = sum.entries().skip(1);
        weights.extend(couplings.map(|(point, coupling)| (numbers[point as usize], (factor * coupling).into())));
        truncate(weights);
    })
}

struct Interpolation<'a, T> {
    a: &'a Matrix<T>,
    strong: &'a Lists,
    /// Those of `strong` that are coarse.
    coarse: &'a Lists,
}

impl<T: Scalar> Interpolation<'_, T> {
    /// Puts in `sum` a fine point's row, with the point first, as couplings to the coarse points within two strong
    /// ones. A strong fine neighbour stands for its own couplings to those; weak couplings go to the diagonal.
    fn weigh(&self, row: usize, sum: &mut Sum<f64>) {
        let (strong, own) = (self.strong.columns(row), row as u32);
        let unweighted = |point: u32| self.coarse.columns(point as usize).iter().map(|&other| (other, 0.0));
        sum.clear();
        sum.add([(own, 0.0)].into_iter().chain(unweighted(own)));
        if strong.len() > self.coarse.columns(row).len() {
            let mut coarse = self.coarse.columns(row).iter().peekable();
            let fine = strong.iter().filter(|&near| coarse.next_if_eq(&near).is_none());
            fine.for_each(|&near| sum.add(unweighted(near)));
        }
        let mut next = 0;
        for (near, value) in self.a.row(row) {
            let is_strong = strong.get(next) == Some(&near);
            next += usize::from(is_strong);
            if is_strong & !sum.has(near) && self.spread(near, value.re(), sum) {
                continue;
            }
            *sum.at(if sum.has(near) { near } else { own }) += value.re();
        }
    }

    /// False if `near` has no coupling to spread it over.
    fn spread(&self, near: u32, coupling: f64, sum: &mut Sum<f64>) -> bool {
        let (sign, entries) = (-self.a.diagonal(near as usize).re().signum(), self.a.row(near as usize));
        let pull = |sum: &Sum<f64>, (far, value): (u32, T)| {
            greater(sign * value.re() * f64::from(u8::from(sum.has(far))), 0.0)
        };
        let total: f64 = entries.clone().map(|entry| pull(sum, entry)).sum();
        if total > 0.0 {
            let share = coupling / total;
            entries.for_each(|entry| *sum.at(entry.0) += share * pull(sum, entry));
        }
        total > 0.0
    }
}

/// Keeps the largest weights, scaled to the sum of all.
fn truncate<T: Scalar>(weights: &mut Entries<T>) {
    if weights.len() > MOST_WEIGHTS {
        let sum = |weights: &Entries<T>| weights.iter().map(|weight| weight.1.re()).sum::<f64>();
        let whole = sum(weights);
        for kept in 0..MOST_WEIGHTS {
            let largest = (kept..weights.len()).max_by_key(|&k| weights[k].1.re().abs().to_bits());
            weights.swap(kept, largest.unwrap_or(kept));
        }
        weights.truncate(MOST_WEIGHTS);
        let factor = Some(whole / sum(weights)).filter(|factor| (0.0..LARGEST_RESCALING).contains(factor));
        weights.iter_mut().for_each(|weight| weight.1 = weight.1 * factor.unwrap_or(1.0));
    }
}
