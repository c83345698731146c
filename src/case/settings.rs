//! `[time]`, `[solver]` and `[output]`: how a case is run.

use super::choices::{Reference, Scheme};
use super::document::{Entry, Node};
use super::domain::Domain;
use super::error::{CaseError, Origin};
use super::line::{self, OutputLine};
use super::mesh::Mesh;
use super::reader::{Table, short};
use super::{Case, Result, keys};
use crate::expr::Scope;
use crate::settings::Settings;

pub const MOST_STEPS: u32 = 100_000_000;

/// In a run that is shorter beside its start, t would have too few digits to change smoothly.
const BRIEFEST: f64 = 1e-9;

/// Above it the filter takes couplings that the level matrices cannot spare.
const LARGEST_THRESHOLD: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Time {
    /// The first and the last t, as the case gives them.
    pub given: [f64; 2],
    /// The length of the run. Within saimc, time counts from its start.
    pub end: f64,
    pub end_origin: Origin,
    /// With a tolerance, only the first.
    pub step: Option<f64>,
    pub scheme: Scheme,
    /// `Some` if steps are chosen.
    pub tolerance: Option<f64>,
    /// Whether the case leaves the steps to `adapt.accuracy`.
    pub is_free: bool,
    /// The factor on the steps that keep pace with a front, and so do not follow the tolerance.
    pub pace: f64,
}

impl Time {
    /// The default, for a case that gives no step. The estimate is of first order, so SDIRK2 then gives about four
    /// digits.
    pub(super) const TOLERANCE: f64 = 3e-4;

    /// Chosen steps crowd into the start of a run, whose errors soon fade. So their weight starts at the first of
    /// these, and is whole from the second share of the run on.
    const EARLY: (f64, f64) = (0.15, 0.25);

    /// The share of the full effort that the mesh is worth at a time.
    pub fn weight(&self, time: f64) -> f64 {
        self.tolerance.map_or(1.0, |_| (time / self.end / Self::EARLY.1).clamp(Self::EARLY.0, 1.0))
    }

    pub fn fixed_step(&self) -> Option<f64> {
        self.step.filter(|_| self.tolerance.is_none())
    }

    pub(super) fn read(root: &Table<'_>, scope: &Scope) -> Result<Option<Self>> {
        root.read("time", |node| {
            let table = Table::new(node, keys::TIME)?;
            let (start, last) = (
                table.read("start", |node| node.number(scope))?,
                table.require("end", "give the last time; a steady case has no [time] table")?,
            );
            for node in [table.get("start"), Some(last)].into_iter().flatten() {
                if node.text().is_ok_and(is_iso_date) {
                    let remedy = "give a time as a number; the dates of a table count in seconds from its first row";
                    return Err(node
                        .origin
                        .error("this looks like a date, but would be read as a subtraction", remedy));
                }
            }
            let given =
                [start.unwrap_or(0.0), if start.is_some() { last.number(scope)? } else { last.positive(scope)? }];
            let end = given[1] - given[0];
            if end <= BRIEFEST * given[0].abs() || end.is_infinite() {
                let remedy = format!("end after the start, by more than {BRIEFEST:e} of it");
                return Err(last.origin.error(format!("the run would last {}", short(end)), remedy));
            }
            let tolerance = table.read("tolerance", |node| node.fraction(scope))?;
            let step = table.read("step", |step| {
                if tolerance.is_some() { step.positive(scope) } else { spacing(step, scope, end) }
            })?;
            let is_free = step.is_none() && tolerance.is_none();
            Ok(Self {
                given,
                end,
                end_origin: table.origin_of("end"),
                step,
                tolerance: tolerance.or(is_free.then_some(Self::TOLERANCE)),
                is_free,
                pace: 1.0,
                scheme: table.keyword("scheme", Scheme::Sdirk2)?,
            })
        })
    }
}

fn is_iso_date(text: &str) -> bool {
    text.split('-').map(|part| part.parse::<u16>().map_or(0, |_| part.len())).eq([4, 2, 2])
}

impl Case {
    /// The t of the case, so long after the start.
    pub fn time_after(&self, elapsed: f64) -> f64 {
        self.time.as_ref().map_or(0.0, |time| if elapsed == time.end { time.given[1] } else { time.given[0] + elapsed })
    }

    /// For a message.
    pub fn moment(&self, elapsed: f64) -> String {
        format!("t = {}", short(self.time_after(elapsed)))
    }

    /// The time from the start to a t of the case.
    pub fn elapsed(&self, t: f64) -> f64 {
        self.time.as_ref().map_or(0.0, |time| t - time.given[0])
    }
}

/// A length of time that divides the run into a number of parts that can be counted.
fn spacing(node: &Node, scope: &Scope, end: f64) -> Result<f64> {
    let length = node.positive(scope)?;
    if end / length > f64::from(MOST_STEPS) {
        let message = format!("this makes {} steps, and the limit is {MOST_STEPS}", short(end / length));
        return Err(node.origin.error(message, "lengthen it, or end sooner"));
    }
    Ok(length)
}

#[derive(Clone, Debug)]
pub struct Solver {
    pub linear: Settings,
    method_origin: Origin,
    pub relative_to: Reference,
    /// Where `sai-mc` stops, and the coarse mesh of `sai2`.
    pub coarsest_level: Option<u32>,
    /// The τ of multigrid on simplices.
    pub threshold: f64,
}

impl Solver {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, mesh: &Mesh) -> Result<Self> {
        let (table, default) = (root.table("solver")?, Settings::default());
        let number = |key: &str| table.read(key, |node| node.number(scope));
        let count = |key: &str| table.read(key, |node| node.integer(scope, 0..=u32::MAX));
        let linear = Settings {
            method: table.keyword("method", default.method)?,
            preconditioner: table.keyword("preconditioner", default.preconditioner)?,
            tolerance: number("tolerance")?.unwrap_or(default.tolerance),
            max_iterations: count("max_iterations")?.unwrap_or(default.max_iterations),
            restart: count("restart")?.unwrap_or(default.restart),
            smoother: table.keyword("smoother", default.smoother)?,
            cycle: table.keyword("cycle", default.cycle)?,
            pre_smoothing: count("pre_smoothing")?.unwrap_or(default.pre_smoothing),
            post_smoothing: count("post_smoothing")?.unwrap_or(default.post_smoothing),
            aggressive: table.read("aggressive", Node::flag)?.unwrap_or(default.aggressive),
            epsilon: number("epsilon")?.unwrap_or(default.epsilon),
            damping: number("damping")?.unwrap_or(default_damping(mesh.macro_mesh.is_some())),
            drop_tolerance: number("drop_tolerance")?,
            levels: count("levels")?,
            rank: count("rank")?.unwrap_or(default.rank),
            shift: number("shift")?.unwrap_or(default.shift),
            inner_iterations: count("inner_iterations")?.unwrap_or(default.inner_iterations),
            ..default
        };
        linear
            .check()
            .map_err(|(key, wanted)| table.origin_of(key).error("this is out of range", format!("give {wanted}")))?;
        let threshold = number("threshold")?.unwrap_or(0.0);
        if !(0.0..=LARGEST_THRESHOLD).contains(&threshold) {
            let remedy = format!("give a number from 0 to {LARGEST_THRESHOLD}");
            return Err(table.origin_of("threshold").error("this is out of range", remedy));
        }
        Ok(Self {
            linear,
            threshold,
            method_origin: table.origin_of("method"),
            relative_to: table.keyword("relative_to", Reference::Initial)?,
            coarsest_level: table.read("coarsest_level", |node| node.integer(scope, 1..=mesh.deepest_level()))?,
        })
    }

    pub fn refuse_cg(&self) -> CaseError {
        self.method_origin.error(
   "cg needs a symmetric matrix, which a velocity rules out, and at a change of level so do strong anisotropy and an interpolated interface",
   "use \"bicgstab\" or \"auto\"")
    }
}

pub(super) fn default_damping(on_simplices: bool) -> f64 {
    if on_simplices { 0.5 } else { Settings::default().damping }
}

/// When frames are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cadence {
    Steps(u32),
    Interval(f64),
}

#[derive(Clone, Debug)]
pub struct Output {
    pub cadence: Cadence,
    pub vtk: bool,
    pub plots: bool,
    pub report: bool,
    pub uncertainty: bool,
    /// `None` follows the clock.
    pub checkpoint_every: Option<u32>,
    pub probes: Vec<(String, Vec<f64>)>,
    pub lines: Vec<OutputLine>,
}

impl Output {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain, time: Option<&Time>) -> Result<Self> {
        let table = root.table("output")?;
        let cadence = match (table.get("every"), table.get("interval"), time) {
            (None, None, _) => Cadence::Steps(1),
            (Some(every), None, _) => Cadence::Steps(every.integer(scope, 1..=u32::MAX)?),
            (None, Some(interval), Some(time)) => Cadence::Interval(spacing(interval, scope, time.end)?),
            (None, Some(interval), None) => {
                return Err(interval.origin.error("a steady case has no time to count", "use `every`, or add [time]"));
            }
            (Some(_), Some(interval), _) => {
                return Err(interval.origin.error("`every` is set as well", "keep one of the two"));
            }
        };
        let probes = table.read("probes", Node::entries)?.unwrap_or(&[]);
        Ok(Self {
            cadence,
            vtk: table.read("vtk", Node::flag)?.unwrap_or(true),
            plots: table.read("plots", Node::flag)?.unwrap_or(true),
            report: table.read("report", Node::flag)?.unwrap_or(true),
            uncertainty: table.read("uncertainty", Node::flag)?.unwrap_or(true),
            checkpoint_every: table.read("checkpoint_every", |node| node.integer(scope, 1..=u32::MAX))?,
            probes: probes.iter().map(|entry| probe(entry, scope, domain)).collect::<Result<_>>()?,
            lines: line::read(table.open_table("lines")?.entries, scope, domain)?,
        })
    }
}

fn probe(entry: &Entry, scope: &Scope, domain: &Domain) -> Result<(String, Vec<f64>)> {
    let point = entry.node.by_axis(domain.dimension(), |node| node.number(scope))?;
    Ok((entry.name.clone(), domain.admit_for(&entry.node, &point)?))
}
