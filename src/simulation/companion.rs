//! A simulation that judges neither its mesh nor its steps, but takes both from another: its *leader*.

use std::sync::Arc;

use super::clock::Span;
use super::time_loop::Simulation;
use super::unknown::Unknown;
use crate::case::Case;
use crate::discretisation::{Direction, Failure, Result, Runs, Step, Vector};

/// A step whose nonlinear iteration fails is halved at most so many times.
const MOST_HALVINGS: u32 = 10;

impl Simulation {
    /// On this mesh with each cell some `levels` finer. A transient companion is at the initial state, and a steady
    /// one starts from this solution, so that it finds the same of several.
    pub fn companion(&mut self, case: Arc<Case>, levels: i32) -> Result<Self> {
        let beside = |(leader, case): (&mut Unknown, Arc<Case>)| {
            let mut unknown = Unknown::new(case.clone(), leader.engine.companion(case, levels)?);
            if unknown.case.time.is_none() {
                unknown.u = leader.engine.project(&mut leader.u, &*unknown.engine);
            }
            Ok(unknown)
        };
        let unknowns = self.unknowns.iter_mut().zip(case.split()).map(beside).collect::<Result<_>>()?;
        let mut companion = Self::starting(case, unknowns, self.clock.clone());
        match &mut companion.clock {
            Some(clock) => (clock.now, clock.sampled) = (0.0, 0.0),
            None => companion.next.step = 2,
        }
        companion.take_stock().map(|()| companion)
    }

    /// Takes the last step of `leader`, whole or in two halves, on its mesh with each cell some `levels` finer.
    pub fn follow(&mut self, leader: &Self, levels: i32, in_halves: bool) -> Result<()> {
        let mut is_behind = leader.last.has_remeshed && self.steps_taken() > 0 && self.clock.is_some();
        while is_behind {
            self.unknowns.iter_mut().for_each(|Unknown { engine, u, .. }| engine.imitate(u, leader.engine(), levels));
            is_behind = self.adapt(Direction::Both)?;
        }
        match leader.last.span.filter(|_| in_halves) {
            Some(span) => span.halves().into_iter().try_for_each(|half| self.cross(Some(half), 0))?,
            None => self.cross(leader.last.span, 0)?,
        }
        self.next = Step { step: self.next.step + 1, ..Step::default() };
        Ok(())
    }

    fn cross(&mut self, span: Option<Span>, halvings: u32) -> Result<()> {
        self.next.time = span.map_or(0.0, |span| self.case.time_after(span.reached));
        let attempts = match (self.system().attempt(span), span) {
            (Err(Failure::Solver { .. } | Failure::Case(_)), Some(span))
                if self.case.has_nonlinear_terms() && halvings < MOST_HALVINGS =>
            {
                return span.halves().into_iter().try_for_each(|half| self.cross(Some(half), halvings + 1));
            }
            (attempts, _) => attempts?,
        };
        self.apply(span.map_or(0.0, |span| span.end))?;
        self.clock.iter_mut().zip(span).for_each(|(clock, span)| clock.follow(span));
        self.unknowns.iter_mut().zip(&attempts).for_each(|(unknown, attempt)| unknown.count(attempt));
        Ok(())
    }
}

impl Unknown {
    /// How far this solution is from one whose mesh is no finer anywhere, in each cell of that.
    pub fn gap(&mut self, coarser: &Self, time: f64) -> Vector {
        let (mut gap, theirs) = (self.engine.project(&mut self.u, &*coarser.engine), &*coarser.u);
        coarser.engine.layout().cells().update(&mut gap, |index, value| *value = (*value - theirs[index]).abs());
        let layout = coarser.engine.layout();
        if let Some(counted) = &layout.beyond_cores(&layout.cells(), &self.case, time) {
            Runs { counted, ..layout.cells() }.clear_uncounted(&mut gap);
        }
        coarser.engine.omit_kinks(&mut gap);
        gap
    }
}
