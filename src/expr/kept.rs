//! Keeps the dear terms of an expression that depend on position alone, for the next time that it meets the same points.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

/// Fewer points are evaluated faster than they are looked up.
const FEWEST: usize = 64;

/// What has not been asked for is dropped once so many numbers have come since, or so many other times. That is more
/// than the stages of a run and its companions take for a step.
const MOST_NUMBERS: usize = 1 << 21;
const MOST_TIMES: u32 = 16;

type Coordinates = [Vec<f64>; 3];

/// The number of some points, and the coordinates of the first and the last.
type Key = (usize, [[u64; 2]; 3]);

#[derive(Debug)]
pub(super) struct Terms {
    coordinates: Coordinates,
    /// Batch by batch, and in each term by term.
    pub values: Vec<f64>,
}

#[derive(Debug, Default)]
struct Generations {
    young: HashMap<Key, Arc<Terms>>,
    old: HashMap<Key, Arc<Terms>>,
    /// Since the young ones began.
    numbers: usize,
    times: u32,
    last_time: f64,
}

#[derive(Debug, Default)]
pub(super) struct Kept(Mutex<Generations>);

fn key(points: &Coordinates) -> Key {
    let bits = |end: Option<&f64>| end.map_or(0, |end| end.to_bits());
    (points[0].len(), points.each_ref().map(|all| [bits(all.first()), bits(all.last())]))
}

impl Generations {
    fn insert(&mut self, key: Key, terms: Arc<Terms>) {
        self.numbers += terms.values.len() + terms.coordinates.iter().map(Vec::len).sum::<usize>();
        self.young.insert(key, terms);
        if self.numbers > MOST_NUMBERS {
            self.age();
        }
    }

    fn age(&mut self) {
        (self.old, self.numbers, self.times) = (std::mem::take(&mut self.young), 0, 0);
    }
}

impl Kept {
    pub fn takes(points: &Coordinates) -> bool {
        points[0].len() >= FEWEST
    }

    pub fn find(&self, points: &Coordinates, time: f64) -> Option<Arc<Terms>> {
        let (mut all, key) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), key(points));
        all.times += u32::from(std::mem::replace(&mut all.last_time, time) != time);
        if all.times > MOST_TIMES {
            all.age();
        }
        let found = all.young.get(&key).cloned();
        let found = found.or_else(|| all.old.remove(&key).inspect(|terms| all.insert(key, terms.clone())));
        drop(all);
        let bytes = bytemuck::cast_slice::<f64, u8>;
        found.filter(|terms| terms.coordinates.iter().zip(points).all(|(a, b)| bytes(a) == bytes(b)))
    }

    pub fn insert(&self, points: &Coordinates, values: Vec<f64>) {
        let terms = Arc::new(Terms { coordinates: points.clone(), values });
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key(points), terms);
    }
}
