//! The preconditioner `auto` tries candidates in order of cost. Each has a pace to keep, and if it falls behind, the
//! next that suits the matrix takes over.

use std::io;

use super::matrix::Matrix;
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::krylov::{Monitor, Outcome, Pace, Scalar};
use crate::parallel::Ranks;
use crate::parallel::memory::shortage;
use crate::settings::Preconditioner::{Amg, Dissection, Gmslr, Ilu0, Ilut, Lu, Multigrid};
use crate::settings::{Method, Preconditioner, Settings, Smoother};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Character {
    /// Its couplings mostly oppose its diagonal, which outweighs them.
    Diffusive,
    /// The same, but the diagonal falls short in many rows, as under a reaction that makes u grow.
    Indefinite,
    General,
}

use Character::{Diffusive, General, Indefinite};

struct Candidate {
    preconditioner: Preconditioner,
    /// AMG is smoothed by ILUT, and not coarsened aggressively. Multigrid runs in a long FGMRES, which finds the modes
    /// that it misses one by one.
    sturdy: bool,
    suits: &'static [Character],
    pace: Pace,
}

const fn pace(digits: f64, grace: u32) -> Pace {
    Pace { digits, grace }
}

/// The name of the state in checkpoints of format 1.
const SECTION: &str = "ladder";

/// FGMRES must not restart before it has found every mode that multigrid misses on an indefinite system.
const LONG_RESTART: u32 = 240;

/// A checkpoint holds a position in this list. Setting up AMG costs as much as 50 iterations of multigrid, and
/// a solve with GMSLR a thousand, which is why an indefinite system gives multigrid a second, longer turn.
const CANDIDATES: [Candidate; 9] = [
    Candidate { preconditioner: Multigrid, sturdy: false, suits: &[], pace: pace(0.4, 4) },
    Candidate { preconditioner: Amg, sturdy: false, suits: &[Diffusive, Indefinite], pace: pace(0.5, 4) },
    Candidate { preconditioner: Multigrid, sturdy: true, suits: &[Indefinite], pace: pace(0.2, LONG_RESTART - 40) },
    Candidate { preconditioner: Amg, sturdy: true, suits: &[Diffusive], pace: pace(0.2, 5) },
    Candidate { preconditioner: Ilut, sturdy: false, suits: &[Diffusive, General], pace: pace(0.1, 15) },
    Candidate { preconditioner: Gmslr, sturdy: false, suits: &[Diffusive, Indefinite, General], pace: pace(0.08, 10) },
    Candidate { preconditioner: Lu, sturdy: false, suits: &[Diffusive, Indefinite, General], pace: pace(0.5, 5) },
    Candidate { preconditioner: Dissection, sturdy: false, suits: &[Diffusive, General], pace: pace(0.5, 3) },
    Candidate { preconditioner: Ilu0, sturdy: false, suits: &[Diffusive, General], pace: pace(0.4, 6) },
];

/// The positions of the candidates, in the order in which they are tried.
const ORDER: [usize; CANDIDATES.len()] = [0, 8, 7, 1, 2, 3, 4, 5, 6];

/// For a complete factorisation: the most entries, times their number in a row. Fill grows with both.
const LARGEST_FACTORED: f64 = 3e7;

/// A matrix with no more rows than this is factored whatever its fill, since even dense factors take only a few GB.
const ALWAYS_FACTORED: f64 = 20_000.0;

/// The bytes for each row that the assembled matrix and the vectors of the iteration take.
const MATRIX_BYTES: f64 = 200.0;

/// What a solve needs at its peak beyond the kernels on the tree, roughly, for a matrix of seven entries a row.
pub fn bytes_per_row(settings: &Settings) -> f64 {
    let basis = if settings.chosen_method() == Method::Fgmres { 16.0 * f64::from(settings.restart) } else { 0.0 };
    let preconditioner = match settings.preconditioner {
        Preconditioner::Ilu0 => 500.0,
        _ if !settings.needs_matrix() => 0.0,
        Preconditioner::Gmslr | Preconditioner::Lu => 2500.0,
        Preconditioner::Ilut | Preconditioner::Dissection => 1500.0,
        _ if settings.smoother == Smoother::Ilut => 1200.0,
        _ => 500.0,
    };
    basis + preconditioner
}

pub struct Fallback {
    given: Settings,
    has_mesh: bool,
    /// Whether the mesh is one on which nested dissection pays.
    pub may_dissect: bool,
    /// Whether the system is one that `ilu-0` suits.
    pub may_use_ilu: bool,
    /// `None` if the preconditioner is given.
    position: Option<usize>,
    /// By candidate, the digits that an iteration gained before it was left.
    rates: [f64; CANDIDATES.len()],
    /// Whether all were too slow, so that the best now has all the time that there is.
    exhausted: bool,
    /// With `auto` resolved.
    pub settings: Settings,
}

impl Fallback {
    pub fn on_mesh(given: &Settings) -> Self {
        let (position, rates) = ((given.preconditioner == Preconditioner::Auto).then_some(0), [-1.0; CANDIDATES.len()]);
        let mut fallback = Self {
            given: given.clone(),
            has_mesh: true,
            may_dissect: false,
            may_use_ilu: false,
            position,
            rates,
            exhausted: false,
            settings: given.clone(),
        };
        fallback.select(position);
        fallback
    }

    pub fn for_matrix<T: Scalar>(given: &Settings, a: &Matrix<T>) -> Self {
        let mut fallback = Self { has_mesh: false, ..Self::on_mesh(given) };
        fallback.select(fallback.position.map(|_| fallback.next_suitable(&Ranks::default(), a).unwrap_or(1)));
        fallback
    }

    fn settings_of(&self, candidate: &Candidate) -> Settings {
        let mut settings = Settings { preconditioner: candidate.preconditioner, ..self.given.clone() };
        match candidate.preconditioner {
            _ if !candidate.sturdy => {}
            Preconditioner::Amg => (settings.smoother, settings.aggressive) = (Smoother::Ilut, false),
            _ if settings.method == Method::Auto => {
                (settings.method, settings.restart) = (Method::Fgmres, LONG_RESTART)
            }
            _ => {}
        }
        settings
    }

    fn select(&mut self, position: Option<usize>) {
        self.position = position;
        self.settings = position.map_or(self.given.clone(), |position| self.settings_of(&CANDIDATES[position]));
        self.settings.method = self.settings.chosen_method();
    }

    /// Whether both the method and the preconditioner are its to choose.
    pub fn is_free(&self) -> bool {
        self.position.is_some() && self.given.method == Method::Auto
    }

    /// Whether this is `auto` on its first candidate.
    pub fn is_on_first_candidate(&self) -> bool {
        self.position == Some(0) && !self.exhausted
    }

    /// Whether `auto` has left multigrid before that gained anything.
    pub fn has_passed_over_multigrid(&self) -> bool {
        self.position > Some(0) && self.rates[0] == 0.0
    }

    /// Whether `auto` has chosen this.
    pub fn has_chosen(&self, preconditioner: Preconditioner) -> bool {
        self.position.is_some() && self.settings.preconditioner == preconditioner
    }

    /// Whether `auto` has chosen what is no longer allowed.
    pub fn is_outgrown(&self) -> bool {
        self.has_chosen(Dissection) && !self.may_dissect || self.has_chosen(Ilu0) && !self.may_use_ilu
    }

    /// `None` if nothing could take over.
    pub fn pace(&self) -> Option<Pace> {
        self.position.filter(|_| !self.exhausted).map(|position| CANDIDATES[position].pace)
    }

    /// Divided among ranks, AMG can take half as many iterations again, and what could take over costs far more.
    pub fn pace_among(&self, ranks: &Ranks) -> Option<Pace> {
        let is_divided = !ranks.is_alone() && self.settings.preconditioner == Preconditioner::Amg;
        self.pace().map(|own| if is_divided { pace(own.digits / 2.0, own.grace + 2) } else { own })
    }

    fn next_suitable<T: Scalar>(&self, ranks: &Ranks, a: &Matrix<T>) -> Option<usize> {
        let character = character(ranks, a);
        let [rows, entries] =
            ranks.sums([a.rows(), a.nonzeros() << (2 * usize::from(T::IS_COMPLEX))].map(|n| n as f64));
        let current = self.position?;
        ORDER.into_iter().skip_while(|&position| position != current).skip(1).find(|&position| {
            let candidate = &CANDIDATES[position];
            let possible = match candidate.preconditioner {
                Preconditioner::Multigrid => self.has_mesh,
                Preconditioner::Dissection => self.may_dissect,
                Preconditioner::Ilu0 => self.may_use_ilu,
                Preconditioner::Lu => {
                    rows <= ALWAYS_FACTORED || entries * (entries / rows - 3.0).powi(3) < LARGEST_FACTORED
                }
                _ => true,
            };
            let settings = self.settings_of(candidate);
            let sharing = if settings.spans_ranks() { ranks.size() as f64 } else { 1.0 };
            let bytes = (MATRIX_BYTES + bytes_per_row(&settings)) * rows.max(entries / 7.0) / sharing;
            possible && candidate.suits.contains(&character) && !ranks.any(shortage(bytes).is_some())
        })
    }

    /// After an attempt that ended in `outcome`: whether another preconditioner might yet succeed.
    pub fn may_switch(&self, outcome: Outcome, monitor: &Monitor) -> bool {
        let failed = matches!(outcome, Outcome::TooSlow | Outcome::Stalled);
        failed && self.pace().is_some() && monitor.initial.is_finite() && monitor.iterations < monitor.limit
    }

    /// Moves to the next candidate, or after the last to the one that did best. Each rank gives the couplings `a` among
    /// its own unknowns. Returns false if even a complete factorisation has failed.
    pub fn switch<T: Scalar>(&mut self, ranks: &Ranks, a: &Matrix<T>, monitor: &Monitor) -> bool {
        let Some(position) = self.position.filter(|_| self.settings.preconditioner != Preconditioner::Lu) else {
            return false;
        };
        self.rates[position] = monitor.digits_per_iteration().max(0.0);
        let next = self.next_suitable(ranks, a);
        self.exhausted = next.is_none();
        self.select(next.or((0..CANDIDATES.len()).max_by(|&a, &b| self.rates[a].total_cmp(&self.rates[b]))));
        true
    }

    /// Passes over multigrid for `ilu-0` if that may be used, which takes no look at the matrix. This rank has so many `rows`.
    pub fn skip_to_ilu(&mut self, ranks: &Ranks, rows: usize) -> bool {
        let bytes = rows as f64 * bytes_per_row(&self.settings_of(&CANDIDATES[ORDER[1]]));
        let may_skip = self.is_on_first_candidate() && self.may_use_ilu && !ranks.any(shortage(bytes).is_some());
        if may_skip {
            self.rates[0] = 0.0;
            self.select(Some(ORDER[1]));
        }
        may_skip
    }

    /// The same as `switch` where every rank has all of `a`. The choice depends on the memory that is free, so the first rank's
    /// holds for all.
    pub fn switch_alike(&mut self, ranks: &Ranks, a: &Matrix<f64>, monitor: &Monitor) -> bool {
        let has_switched = self.switch(&Ranks::default(), a, monitor);
        self.resume(&ranks.joined(if ranks.is_first() { self.state() } else { Vec::new() }));
        has_switched
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.numbers(SECTION, &self.state())
    }

    pub fn restore(&mut self, reader: &Reader) -> Result<(), Unreadable> {
        reader.numbers(SECTION).map(|state| self.resume(&state))
    }

    fn state(&self) -> Vec<f64> {
        let Some(position) = self.position else { return Vec::new() };
        [position as f64, self.exhausted.into()].into_iter().chain(self.rates).collect()
    }

    fn resume(&mut self, state: &[f64]) {
        if let ([position, exhausted, rates @ ..], Some(_)) = (state, self.position) {
            self.rates.iter_mut().zip(rates).for_each(|(rate, saved)| *rate = *saved);
            self.exhausted = *exhausted == 1.0;
            self.select(Some((*position as usize).min(CANDIDATES.len() - 1)));
        }
    }
}

fn character<T: Scalar>(ranks: &Ranks, a: &Matrix<T>) -> Character {
    // Diffusion has no couplings along its diagonal's sign, and those against it add up to the diagonal. A row is
    // disorderly if the first kind matter, both beside the second and beside the diagonal, or the second far outweigh
    // it.
    const ALONG_OVER_AGAINST: f64 = 0.5;
    const NEGLIGIBLE_ALONG: f64 = 0.1;
    const MOST_AGAINST: f64 = 4.0;
    // A row sum of zero must not seem negative through rounding.
    const ROUNDING: f64 = 1e-10;
    // One row in so many may be an exception, as at walls. Fewer may fall short, since each can add a negative mode.
    const DISORDERLY_ONE_IN: f64 = 5.0;
    const SHORT_ONE_IN: f64 = 20.0;

    if ranks.any((0..a.rows()).any(|row| a.diagonal(row) == T::ZERO)) {
        return General;
    }
    let (mut disorderly, mut short) = (0, 0);
    for row in a.sample_rows() {
        let diagonal = a.diagonal(row);
        let reciprocal = T::ONE / diagonal;
        let shares = a.row(row).map(|(_, value)| (value * reciprocal).re());
        let (along, against) =
            shares.fold((-1.0, 0.0), |(along, against), share| (along + share.max(0.0), against - share.min(0.0)));
        disorderly +=
            usize::from(along > ALONG_OVER_AGAINST * against && along > NEGLIGIBLE_ALONG || against > MOST_AGAINST);
        short += usize::from(against > 1.0 + along + ROUNDING);
    }
    let [disorderly, short, sampled] = ranks.sums([disorderly, short, a.sample_rows().len()].map(|rows| rows as f64));
    match () {
        () if DISORDERLY_ONE_IN * disorderly > sampled => General,
        () if SHORT_ONE_IN * short > sampled => Indefinite,
        () => Diffusive,
    }
}
