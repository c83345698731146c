//! The surveys of one coefficient, from time to time.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::profile::Profile;
use super::shape::{Piece, Shape};
use super::survey::Survey;
use crate::expr::Interval;
use crate::geometry::Coordinates;

/// The pieces of a survey that serves the whole run, and of one that serves one time.
const MOST_PIECES: [usize; 2] = [2048, 192];

/// Long formulas and many regions get fewer pieces, so that a survey takes about this many operations at most.
const MOST_OPERATIONS: usize = 2_000_000;

/// The surveys of this many times are kept, since a step goes back and forth between its stages, and the companions
/// of a run then take it again.
const TIMES_KEPT: usize = 8;

/// A span of time is a power of two long. The first to be tried is at most a quarter of the time so far, and each further
/// one is a quarter as long, so the choice depends on the time alone.
const SPANS_TRIED: usize = 6;

/// The latest things that were asked for. Threads may make several at once.
struct Latest<K, T>(Mutex<Vec<(K, Arc<OnceLock<T>>)>>);

impl<K: Copy + PartialEq, T: Clone> Latest<K, T> {
    /// Keeps the `most` that were asked for last.
    fn get(&self, key: K, most: usize, make: impl FnOnce() -> T) -> T {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match kept.iter().position(|(known, _)| *known == key) {
            Some(turn) => kept[..=turn].rotate_right(1),
            None => {
                kept.truncate(most - 1);
                kept.insert(0, (key, Arc::default()));
            }
        }
        let own = kept[0].1.clone();
        drop(kept);
        own.get_or_init(make).clone()
    }
}

/// Makes the surveys of one coefficient as they are asked for, and keeps the latest.
#[derive(Clone)]
pub struct Surveyor {
    profile: Profile,
    domain: Piece,
    coordinates: Coordinates,
    varies_in_time: bool,
    of_times: Arc<Latest<f64, Arc<Survey>>>,
    of_spans: Arc<Latest<Interval, Option<Arc<Survey>>>>,
}

impl Surveyor {
    pub fn new(profile: Profile, domain: &[Interval], coordinates: Coordinates) -> Self {
        let (domain, varies_in_time) = (Shape::of_box(domain).whole(), profile.varies_in_time());
        let (of_times, of_spans) = (Arc::new(Latest(Mutex::default())), Arc::new(Latest(Mutex::default())));
        Self { profile, domain, coordinates, varies_in_time, of_times, of_spans }
    }

    /// For the shape that the coefficient has apart from its dependence on time.
    pub fn steady(&self) -> Self {
        match self.varies_in_time {
            true => Self::new(self.profile.steady(), &self.domain, self.coordinates),
            false => self.clone(),
        }
    }

    /// `None` if the coefficient is the same everywhere.
    pub fn at(&self, time: f64) -> Option<Arc<Survey>> {
        let time = (!self.profile.is_uniform()).then_some(if self.varies_in_time { time } else { 0.0 })?;
        let make = || {
            let (profile, &Self { domain, coordinates, .. }) = (self.profile.at_time(time), self);
            match self.lasting(time) {
                Some(lasting) => lasting.of_one_time(profile),
                None => Survey::new(profile, domain, coordinates, self.most_pieces()),
            }
        };
        Some(self.of_times.get(time, TIMES_KEPT, || Arc::new(make())))
    }

    fn most_pieces(&self) -> usize {
        MOST_PIECES[usize::from(self.varies_in_time)].min(MOST_OPERATIONS / self.profile.size())
    }

    /// The survey of the longest span around a `time` that one can serve.
    fn lasting(&self, time: f64) -> Option<Arc<Survey>> {
        if !self.profile.may_last() || !time.is_normal() || time < 0.0 {
            return None;
        }
        let longest = libm::ldexp(1.0, (libm::ilogb(time) - 2) & !1);
        let span = |length: f64| Interval {
            low: (time / length).floor() * length,
            high: ((time / length).floor() + 1.0) * length,
        };
        let spans = std::iter::successors(Some(longest), |length| Some(length / 4.0)).take(SPANS_TRIED).map(span);
        let make = |times: Interval| {
            let profile = self.profile.during(times);
            let whole = profile.variation(&Shape::Box(self.domain).coordinates(&self.domain));
            // An edge has to be found at each time.
            let survey = whole
                .edge
                .is_none()
                .then(|| Survey::lasting(profile, self.domain, self.coordinates, self.most_pieces()));
            survey.flatten().map(Arc::new)
        };
        spans.into_iter().find_map(|times| self.of_spans.get(times, 3 * SPANS_TRIED, || make(times)))
    }
}

impl std::fmt::Debug for Surveyor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.profile.fmt(f)
    }
}
