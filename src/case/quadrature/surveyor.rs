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

/// Threads may make the surveys of different times at once.
type Dated = (f64, Arc<OnceLock<Arc<Survey>>>);

/// Makes the surveys of one coefficient as they are asked for, and keeps the latest.
#[derive(Clone)]
pub struct Surveyor {
    profile: Profile,
    domain: Piece,
    coordinates: Coordinates,
    varies_in_time: bool,
    kept: Arc<Mutex<Vec<Dated>>>,
}

impl Surveyor {
    pub fn new(profile: Profile, domain: &[Interval], coordinates: Coordinates) -> Self {
        let (domain, varies_in_time) = (Shape::of_box(domain).whole(), profile.varies_in_time());
        Self { profile, domain, coordinates, varies_in_time, kept: Arc::default() }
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
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept.iter().find(|(at, _)| *at == time).map(|(_, survey)| survey.clone());
        let survey = known.unwrap_or_else(|| {
            kept.truncate(TIMES_KEPT - 1);
            kept.insert_mut(0, (time, Arc::default())).1.clone()
        });
        drop(kept);
        let make = || {
            let most = MOST_PIECES[usize::from(self.varies_in_time)].min(MOST_OPERATIONS / self.profile.size());
            Arc::new(Survey::new(self.profile.at_time(time), self.domain, self.coordinates, most))
        };
        Some(survey.get_or_init(make).clone())
    }
}

impl std::fmt::Debug for Surveyor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.profile.fmt(f)
    }
}
