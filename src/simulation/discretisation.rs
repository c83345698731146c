//! What the loop asks of a discretisation. It has turned the equation into
//!
//! ```text
//! V du/dt = R(t, u) = b − K u,
//! ```
//!
//! with V diagonal. An unknown may have a V of zero: its row is then a constraint, which every stage meets.

use std::io;
use std::sync::Arc;

use super::model::Exporter;
use super::{Frame, Result, Snapshot, Step};
use crate::blocks::mesh::Field;
use crate::blocks::solver::Correction;
use crate::case::Case;
use crate::formats::archive::{Reader, Writer};
use crate::parallel::{Extent, Ranks, Tile};
use crate::sparse::Solved;

/// One number for each unknown, with gaps that only the discretisation knows.
pub type Values = [Tile<f64>];

/// (shift · V + K) δ = rhs, for the correction to `guess`.
#[derive(Clone, Copy)]
pub struct Linear<'a> {
    pub shift: f64,
    pub rhs: &'a Values,
    pub guess: &'a Values,
    /// In place of the case's tolerance, where a rough δ will do: the share of `rhs` that may remain.
    pub rough: Option<f64>,
    /// A factor on the case's tolerance.
    pub tightening: f64,
}

/// The equations on one mesh: all that the stages of a step need.
pub trait Equations {
    /// Sees each linear system before it is solved.
    type Inspector<'a>: ?Sized;

    fn case(&self) -> &Arc<Case>;

    /// The ranks among which a field is divided; one alone if each holds all of it. Sums and extents here are over all.
    fn ranks(&self) -> &Ranks;

    /// Makes `field` work space for the present mesh.
    fn fit(&self, field: &mut Field<f64>);

    fn copy(&self, from: &Values, to: &mut Values) {
        to.copy_from_slice(from);
    }

    /// This rank's values without the gaps, and to a length that is a multiple of four.
    fn flatten(&self, field: &Values) -> Vec<f64>;

    fn unflatten(&self, values: &[f64]) -> Field<f64>;

    fn extent(&self, field: &Values) -> Extent;

    /// Returns the extent of the change.
    fn add_to(&self, change: &Values, field: &mut Values) -> Extent;

    /// With a factor of zero the mesh may have changed.
    fn scale(&self, correction: &mut Correction, factor: f64);

    /// Calls `each` with each unknown's index in the field, its V, and its place in `output`. Sums the results.
    fn over_masses(&self, output: &mut Values, each: impl Fn(usize, f64, &mut f64) -> f64 + Sync) -> f64;

    /// `over_masses`, for a change of `output` with nothing to sum.
    fn with_masses(&self, output: &mut Values, each: impl Fn(usize, f64, &mut f64) + Sync) {
        self.over_masses(output, |index, mass, value| {
            each(index, mass, value);
            0.0
        });
    }

    /// Brings K to `time` and `u`, and writes R to `rate`. Returns the integral of the source.
    fn rate(&mut self, time: f64, u: &mut Values, rate: &mut Values) -> Result<f64>;

    /// Makes `u` meet the constraints, where no stage has yet.
    fn constrain(&mut self, _time: f64, _u: &mut Values, _step: &mut Step) -> Result<()> {
        Ok(())
    }

    /// The flow into the domain through each side. `u` gives an unknown by its index.
    fn inflow(&self, u: impl Fn(usize) -> f64) -> Vec<f64>;

    /// The sources that are part of K u.
    fn production(&self, u: impl Fn(usize) -> f64 + Sync) -> f64;

    /// Whether K is singular because nothing ties u to a level.
    fn floats(&self) -> bool;

    /// Whether R has terms that K leaves to an iteration.
    fn defers(&self) -> bool {
        false
    }

    /// Keeps a limiter's slopes as they are when u changes, or frees them. Says whether they were kept before.
    fn hold_slopes(&mut self, _hold: bool) -> bool {
        false
    }

    /// Whether the mesh has changed since the last solve.
    fn is_remeshed(&self) -> bool;

    /// Improves `correction` from its first guess to δ. Adds times and rows to `step`.
    fn solve(
        &mut self,
        linear: Linear<'_>,
        correction: &mut Correction,
        step: &mut Step,
        inspect: &mut Self::Inspector<'_>,
    ) -> Result<Solved>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Refine,
    Both,
}

/// Where a checkpoint was written.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time: f64,
    /// That of the last solve, if there was one.
    pub shift: f64,
    pub solved: bool,
}

/// The equations on a mesh that follows the solution.
pub trait Discretisation: Equations + Send + Sized {
    /// With the initial state, on a mesh refined to fit it.
    fn fitted(case: Arc<Case>, step: &mut Step) -> Result<(Self, Field<f64>)>;

    /// Puts the initial state on the present mesh.
    fn reset(&mut self, u: &mut Field<f64>) -> Result<()>;

    fn cells(&self) -> usize;

    fn finest_level(&self) -> u32;

    /// Notes what `u` asks of the mesh, but for differences below `noise`. Says whether the mesh was so coarse
    /// for the last step that it should be taken again.
    fn judge(&mut self, u: &mut Values, time: f64, noise: f64) -> Result<bool>;

    /// Acts on the last judgement, once, by at most one level, and carries `u` over. Says whether the mesh changed.
    fn adapt(
        &mut self,
        direction: Direction,
        u: &mut Field<f64>,
        spare: &mut Field<f64>,
        step: &mut Step,
    ) -> Result<bool>;

    /// Brings the operator back to an earlier state.
    fn rewind(&mut self, time: f64, u: &mut Values) -> Result<()>;

    /// The same before a measurement, as far as that is needed. `has_tried` says whether a step has failed since.
    fn settle(&mut self, time: f64, u: &mut Values, has_tried: bool) -> Result<()>;

    /// Hands each system to `exporter`.
    fn inspector<'a>(exporter: Option<Exporter<'a>>) -> Box<Self::Inspector<'a>>;

    /// The part of a correction that answers an exported system.
    fn exported(&self, correction: &Values) -> Vec<f64>;

    /// Of the cells' values.
    fn range(&self, u: &Values) -> Extent;

    /// To second order. The points lie in the domain.
    fn values_at(&self, u: &mut Values, points: &[&[f64]]) -> Vec<f64>;

    /// Against the exact solution, if there is one: the volume means l1 and l2, and the maximum.
    fn error_norms(&self, u: &Values, time: f64) -> Result<Option<[f64; 3]>>;

    fn frame(&self, u: &Values, step: u32, time: Option<f64>) -> Result<Frame>;

    /// With as much in a plane as `most_blocks` would show.
    fn snapshot(&self, u: &mut Values, step: u32, time: f64, most_blocks: usize) -> Snapshot;

    /// The mesh, the operator and the solver. `shift` is that of the last solve.
    fn save(&self, u: &Values, shift: f64, writer: &mut Writer<'_>) -> io::Result<()>;

    fn restore(case: Arc<Case>, moment: Moment, reader: &Reader) -> Result<(Self, Field<f64>)>;

    fn save_field(&self, name: &str, field: &Values, writer: &mut Writer<'_>) -> io::Result<()>;

    fn restore_field(&self, name: &str, reader: &Reader) -> Result<Field<f64>>;
}
