//! `[time]`, `[solver]` and `[output]`: how a case is run.

use super::Result;
use super::document::{Entry, Node};
use super::error::Origin;
use super::reader::{Table, keywords, short};
use super::space::{Domain, Mesh};
use crate::expr::Scope;

const MOST_STEPS: u32 = 100_000_000;

keywords!(Scheme { Sdirk2 = "sdirk2", BackwardEuler = "backward-euler", CrankNicolson = "crank-nicolson" });

#[derive(Clone, Debug)]
pub struct Time {
    pub end: f64,
    pub step: f64,
    pub scheme: Scheme,
    /// Turns on step-size control.
    pub tolerance: Option<f64>,
}

impl Time {
    pub(super) fn read(root: &Table<'_>, scope: &Scope) -> Result<Option<Self>> {
        root.read("time", |node| {
            let table = Table::new(node, &["end", "step", "scheme", "tolerance"])?;
            let remedy = "[time] needs both `end` and `step`; a steady case has no [time] table";
            let end = table.require("end", remedy)?.positive(scope)?;
            let step = table.require("step", remedy)?;
            let step =
                if table.get("tolerance").is_some() { step.positive(scope)? } else { spacing(step, scope, end)? };
            let tolerance = table.read("tolerance", |node| node.fraction(scope))?;
            Ok(Self { end, step, tolerance, scheme: table.keyword("scheme", Scheme::Sdirk2)? })
        })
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

keywords!(Method { Auto = "auto", Bicgstab = "bicgstab", Cg = "cg" });

keywords!(Preconditioner {
    Auto = "auto",
    None = "none",
    Sai = "sai",
    Sai2 = "sai2",
    SaiMc = "sai-mc",
    Multigrid = "multigrid",
});

keywords!(
    /// What the tolerance is relative to.
    Reference { Initial = "initial", Rhs = "rhs" }
);

#[derive(Clone, Debug)]
pub struct Solver {
    pub method: Method,
    pub method_origin: Origin,
    pub preconditioner: Preconditioner,
    pub tolerance: f64,
    pub relative_to: Reference,
    pub max_iterations: u32,
    /// Where `sai-mc` stops, and the coarse mesh of `sai2`.
    pub coarsest_level: Option<u32>,
}

impl Solver {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, mesh: &Mesh) -> Result<Self> {
        let keys = ["method", "preconditioner", "tolerance", "relative_to", "max_iterations", "coarsest_level"];
        let table = root.table("solver", &keys)?;
        Ok(Self {
            method: table.keyword("method", Method::Auto)?,
            method_origin: table.origin_of("method"),
            preconditioner: table.keyword("preconditioner", Preconditioner::Auto)?,
            tolerance: table.read("tolerance", |node| node.fraction(scope))?.unwrap_or(1e-8),
            relative_to: table.keyword("relative_to", Reference::Initial)?,
            max_iterations: table
                .read("max_iterations", |node| node.integer(scope, 1..=1_000_000_000))?
                .unwrap_or(1000),
            coarsest_level: table.read("coarsest_level", |node| node.integer(scope, 1..=mesh.max_level))?,
        })
    }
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
    pub probes: Vec<(String, Vec<f64>)>,
}

impl Output {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain, time: Option<&Time>) -> Result<Self> {
        let table = root.table("output", &["every", "interval", "vtk", "plots", "probes"])?;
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
            probes: probes.iter().map(|entry| probe(entry, scope, domain)).collect::<Result<_>>()?,
        })
    }
}

fn probe(entry: &Entry, scope: &Scope, domain: &Domain) -> Result<(String, Vec<f64>)> {
    let mut point = entry.node.by_axis(domain.dimension(), |node| node.number(scope))?;
    for (axis, coordinate) in point.iter_mut().enumerate() {
        let inside = coordinate.clamp(domain.lower[axis], domain.upper[axis]);
        // A point on a wall can miss it by rounding.
        if (inside - *coordinate).abs() > 1e-12 * domain.length(axis) {
            let remedy = format!("choose a point between {:?} and {:?}", domain.lower, domain.upper);
            return Err(entry.node.origin.error("this point is outside the domain", remedy));
        }
        *coordinate = inside;
    }
    Ok((entry.name.clone(), point))
}
