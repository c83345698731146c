//! The contents of all cells: through the stages of a step, from step to step, and from mesh to mesh.

use std::sync::Arc;

use rayon::prelude::*;

use super::family::share_out;
use super::law::{Law, Point};
use super::phase::{Move, Phase};
use crate::case::{self, Case, CaseError, Coefficient, Formula, Site};
use crate::discretisation::{Contents, Inputs, Layout, Result};
use crate::expr::Points;
use crate::parallel::Merge;

/// Cells that are worth a task of their own.
const GRAIN: usize = 1024;

struct Cell {
    index: usize,
    centre: [f64; 3],
    shares: std::ops::Range<usize>,
    /// At the start of the step.
    start: Point,
    phase: Phase,
    /// Before the last move.
    before: Phase,
    mass: f64,
    /// What the stage adds to its content besides the rate: V g.
    offset: f64,
}

/// The laws of the cells on one mesh.
struct Laws {
    case: Arc<Case>,
    formulas: Vec<Formula>,
    /// For each formula, what is 1 where it applies.
    indicators: Vec<Coefficient>,
    shares: Vec<(usize, f64)>,
    time: f64,
    inputs: Inputs,
    /// The u from which capacities are integrated.
    reference: f64,
}

pub struct Storage {
    laws: Laws,
    cells: Vec<Cell>,
    pub contents: Contents,
    /// The total content at the start of the run.
    pub initial: f64,
    /// Whether a cell has ever met a melting point, or a peak of capacity that is nearly one.
    pub has_melted: bool,
    /// Whether no cell turned in the last move.
    is_calm: bool,
}

/// What a move of all cells did.
#[derive(Default)]
pub struct Progress {
    /// Whether any left the tangent that the solve assumed.
    pub has_turned: bool,
    pub obstacle: Option<CaseError>,
}

impl Laws {
    fn coefficient(&self) -> &Coefficient {
        self.case.equation.storage.as_ref().expect("only a case with a storage law has contents")
    }

    fn of<'a>(&'a self, index: usize, centre: &'a [f64; 3], shares: &std::ops::Range<usize>) -> Law<'a> {
        let (domain, shares) = (&self.case.domain, &self.shares[shares.clone()]);
        let site = Site { point: &centre[..domain.dimension()], time: self.time, inputs: (&self.inputs, index) };
        Law { case: &self.case, formulas: &self.formulas, shares, site, anchor: [self.reference, 0.0] }
    }
}

impl Storage {
    /// `None` if the case has no storage law. The contents are those that the laws give at `u`.
    pub fn new(
        case: &Arc<Case>,
        layout: &Layout<'_>,
        u: &[f64],
        time: f64,
        reference: Option<f64>,
    ) -> Result<Option<Self>> {
        let Some(coefficient) = &case.equation.storage else { return Ok(None) };
        let (formulas, indicators) = coefficient
            .indicators(&case.domain)
            .into_iter()
            .map(|(formula, indicator)| (formula.clone(), indicator))
            .unzip();
        let reference = reference.unwrap_or_else(|| layout.cells().extent(u).min);
        let laws = Laws {
            case: case.clone(),
            formulas,
            indicators,
            shares: Vec::new(),
            time,
            inputs: layout.inputs.clone(),
            reference,
        };
        let mut storage = Self {
            laws,
            cells: Vec::new(),
            contents: Contents::default(),
            initial: 0.0,
            has_melted: false,
            is_calm: true,
        };
        storage.find_cells(layout);
        storage.find_shares(layout)?;
        storage.fill(layout, u)?;
        storage.initial = storage.total(layout);
        Ok(Some(storage))
    }

    pub fn reference(&self) -> f64 {
        self.laws.reference
    }

    pub fn total(&self, layout: &Layout<'_>) -> f64 {
        layout.ranks.sum(self.cells.iter().map(|cell| self.contents.amounts[cell.index]).sum())
    }

    /// The summary's `integral`.
    pub fn integral(&self, layout: &Layout<'_>, u: &[f64]) -> Result<f64> {
        let own = self.cells.iter().map(|Cell { index, centre, shares, .. }| {
            self.laws.of(*index, centre, shares).integral(Point {
                u: u[*index],
                content: self.contents.amounts[*index],
                slope: 0.0,
            })
        });
        Ok(layout.ranks.sum(layout.ranks.agree(own.sum::<case::Result<f64>>())?))
    }

    /// The same for some `volume` of one cell. Where that has several materials, it is the one at the `centroid`.
    pub fn integral_in(
        &self,
        (index, u): (usize, f64),
        volume: f64,
        (centroid, root): (Option<[f64; 3]>, Option<u32>),
    ) -> case::Result<f64> {
        let Ok(cell) = self.cells.binary_search_by_key(&index, |cell| cell.index).map(|k| &self.cells[k]) else {
            return Ok(0.0);
        };
        let (law, at) = (
            self.laws.of(index, &cell.centre, &cell.shares),
            Point { u, content: self.contents.amounts[index], slope: 0.0 },
        );
        for (centroid, &(number, _)) in centroid
            .iter()
            .filter(|_| law.shares.len() > 1)
            .flat_map(|own| law.shares.iter().map(move |share| (own, share)))
        {
            let points =
                Points { roots: Vec::from_iter(root), ..Points::from_iter([&centroid[..law.site.point.len()]]) };
            if self.laws.indicators[number].at(&points, self.laws.time)?[0] > 0.0 {
                return law.integral_of(at, (number, volume));
            }
        }
        Ok(law.integral(at)? * volume / law.volume())
    }

    fn find_cells(&mut self, layout: &Layout<'_>) {
        let runs = layout.cells();
        let centres = layout.geometry.centres(runs.numbers);
        let places = runs.all().enumerate().flat_map(|(k, entries)| entries.zip(k * runs.stride..));
        let cell = |(index, at): (usize, usize)| {
            let centre = centres.point(at);
            let (start, phase) = Default::default();
            Cell { index, centre, shares: 0..0, start, phase, before: phase, mass: 0.0, offset: 0.0 }
        };
        self.cells = places.filter(|&(index, _)| runs.counts(index)).map(cell).collect();
    }

    fn find_shares(&mut self, layout: &Layout<'_>) -> Result<()> {
        let (mut found, runs) = (Vec::new(), layout.cells());
        for (number, indicator) in self.laws.indicators.iter().enumerate() {
            let all = runs.all().flatten().zip(layout.geometry.integrals(indicator, runs.numbers, self.laws.time)?);
            let volumes = all.filter(|&(index, _)| runs.counts(index)).map(|(_, volume)| volume).enumerate();
            found.extend(volumes.filter(|&(_, volume)| volume > 0.0).map(|(cell, volume)| (cell, (number, volume))));
        }
        found.sort_by_key(|share| share.0);
        self.laws.shares.clear();
        for own in found.chunk_by(|a, b| a.0 == b.0) {
            self.cells[own[0].0].shares = self.laws.shares.len()..self.laws.shares.len() + own.len();
            self.laws.shares.extend(own.iter().map(|share| share.1));
        }
        Ok(())
    }

    /// Does `work` on each cell, with its law. The error is that of the first to fail.
    fn for_each(
        &mut self,
        layout: &Layout<'_>,
        work: impl Fn(&mut Cell, Law<'_>) -> case::Result<()> + Sync,
    ) -> Result<()> {
        let laws = &self.laws;
        let done = self.cells.par_iter_mut().with_min_len(GRAIN).map(|cell| {
            let centre = cell.centre;
            work(cell, laws.of(cell.index, &centre, &cell.shares))
        });
        Ok(layout.ranks.agree(done.reduce(|| Ok(()), Merge::merge))?)
    }

    fn fill(&mut self, layout: &Layout<'_>, u: &[f64]) -> Result<()> {
        self.for_each(layout, |cell, law| law.at(u[cell.index]).map(|now| cell.phase.now = now))?;
        layout.fit(&mut self.contents.amounts);
        layout.scale(&mut self.contents.amounts, 0.0);
        self.keep();
        Ok(())
    }

    fn keep(&mut self) {
        self.cells.iter().for_each(|cell| self.contents.amounts[cell.index] = cell.phase.now.content);
    }

    /// Starts a stage at `time`: from the step's start `u`, or without that from where the last stage ended.
    pub fn begin(&mut self, layout: &Layout<'_>, time: f64, u: Option<&[f64]>) -> Result<()> {
        self.laws.inputs.clone_from(layout.inputs);
        let is_later = std::mem::replace(&mut self.laws.time, time) != time;
        if is_later
            && self.laws.coefficient().parts().any(|(region, _)| region.is_some_and(|region| region.varies_in_time()))
        {
            self.find_shares(layout)?;
        }
        if let Some(u) = u {
            for cell in &mut self.cells {
                cell.start = Point { u: u[cell.index], content: self.contents.amounts[cell.index], slope: 0.0 };
                cell.phase.now = cell.start;
            }
        }
        self.for_each(layout, |cell, law| {
            Phase::find(&law.anchored(cell.start), cell.phase.now.u, cell.phase.now.content)
                .map(|phase| cell.phase = phase)
        })
    }

    /// Sets V g from each cell's index, its gain of content in the step so far, and its V g before.
    pub fn set_offsets(&mut self, offset: impl Fn(usize, f64, f64) -> f64) {
        for cell in &mut self.cells {
            cell.offset = offset(cell.index, cell.phase.now.content - cell.start.content, cell.offset);
        }
    }

    /// Calls `each` with each cell's index, its gain of content in the step so far, and its V g.
    pub fn visit(&self, mut each: impl FnMut(usize, f64, f64)) {
        self.cells.iter().for_each(|cell| each(cell.index, cell.phase.now.content - cell.start.content, cell.offset));
    }

    /// Writes the V of the next linear system. `scale` is a typical difference in u.
    pub fn masses(&mut self, shift: f64, scale: f64, masses: &mut [f64]) {
        for cell in &mut self.cells {
            cell.mass = cell.phase.mass(
                &self.laws.of(cell.index, &cell.centre, &cell.shares).anchored(cell.start),
                shift,
                scale,
            );
            masses[cell.index] = cell.mass;
        }
    }

    /// Writes the volumes, which stand for V between steps.
    pub fn volumes(&self, volumes: &mut [f64]) {
        self.cells
            .iter()
            .for_each(|cell| volumes[cell.index] = self.laws.of(cell.index, &cell.centre, &cell.shares).volume());
    }

    /// Whether a `correction` changes some content by more than rounding, and that of u unless the cell is in a jump.
    pub fn is_moved_by(&self, layout: &Layout<'_>, correction: &[f64], rounding: f64) -> bool {
        layout.ranks.any(self.cells.iter().any(|cell| {
            let change = correction[cell.index];
            (cell.phase.jump.is_some() || change.abs() > rounding)
                && (cell.mass == 0.0 || cell.phase.is_moved_by(cell.mass * change))
        }))
    }

    /// Moves each cell along its law by its predicted `change`, and writes its u to `trial`. With `again` it starts
    /// from where it was before the last move.
    pub fn advance(&mut self, layout: &Layout<'_>, change: &[f64], again: bool, trial: &mut [f64]) -> Progress {
        let (laws, is_calm) = (&self.laws, self.is_calm);
        let moves = self.cells.par_iter_mut().with_min_len(GRAIN).map(|cell| {
            if again {
                cell.phase = cell.before
            } else {
                cell.before = cell.phase
            }
            let law = laws.of(cell.index, &cell.centre, &cell.shares).anchored(cell.phase.now);
            match cell.phase.advance(&law, change[cell.index], cell.mass * change[cell.index], is_calm) {
                Move::Straight => ([false; 2], Ok(())),
                Move::Turned => ([true, false], Ok(())),
                Move::Waiting => ([false, true], Ok(())),
                Move::Blocked(obstacle) => ([false; 2], Err(obstacle)),
            }
        });
        let (found, free) =
            moves.reduce(|| ([false; 2], Ok(())), |a, b| ([a.0[0] || b.0[0], a.0[1] || b.0[1]], a.1.and(b.1)));
        self.cells.iter().for_each(|cell| trial[cell.index] = cell.phase.now.u);
        let [has_turned, waits] = found.map(|found| layout.ranks.any(found));
        self.is_calm = !has_turned;
        if has_turned && !self.has_melted {
            self.has_melted =
                layout.ranks.any(self.cells.iter().any(|cell| cell.phase.is_far_steeper_than(&cell.before)));
        }
        Progress { has_turned: has_turned || waits, obstacle: layout.ranks.agree(free).err() }
    }

    /// Keeps the contents that the last stage ended with.
    pub fn accept(&mut self, layout: &Layout<'_>, u: &[f64]) -> Result<()> {
        self.keep();
        self.laws.inputs.clone_from(layout.inputs);
        let coefficient = self.laws.coefficient();
        let changes = coefficient.varies_in_time() || !coefficient.inputs().is_empty();
        if changes && !coefficient.parts().any(|(_, formula)| formula.is_storage()) {
            // A capacity that changes in time stores nothing by that, so the contents are counted anew.
            let before = self.total(layout);
            self.fill(layout, u)?;
            self.initial += self.total(layout) - before;
        }
        Ok(())
    }

    /// After a remesh, shifts the u of each family alike until it holds what the old cells held.
    pub fn follow(&mut self, layout: &Layout<'_>, u: &mut [f64], time: f64) -> Result<()> {
        (self.laws.time, self.laws.inputs) = (time, layout.inputs.clone());
        self.find_cells(layout);
        self.find_shares(layout)?;
        let Contents { amounts, families } = &mut self.contents;
        let (range, cells) = (layout.cells().extent(u), &self.cells);
        let settled = families.par_iter().with_min_len(GRAIN / 16).map(|family| {
            let members = family.iter().map(|&index| &cells[cells.partition_point(|cell| cell.index < index)]);
            let laws = members.map(|cell| self.laws.of(cell.index, &cell.centre, &cell.shares)).zip(family);
            let guesses = laws.map(|(law, &index)| law.at(u[index]).map(|guess| (law.anchored(guess), guess)));
            let guesses = guesses.collect::<case::Result<Vec<_>>>()?;
            let carried = Some(family.iter().map(|&index| amounts[index]).sum::<f64>()).filter(|total| !total.is_nan());
            let total = carried.unwrap_or_else(|| guesses.iter().map(|(_, guess)| guess.content).sum());
            Ok(share_out(&guesses, total, range.span().max(range.magnitude())))
        });
        let settled: case::Result<Vec<_>> = settled.collect::<Vec<_>>().into_iter().collect();
        for (&index, point) in families.iter().flatten().zip(layout.ranks.agree(settled)?.into_iter().flatten()) {
            (u[index], amounts[index]) = (point.u, point.content);
        }
        Ok(())
    }
}
