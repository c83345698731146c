//! A simulation as its callers see it, whatever its dimension and its discretisation.

use std::io;
use std::sync::Arc;

use super::discretisation::Discretisation;
use super::{Frame, Measures, Reading, Result, Simulation, Snapshot, Step};
use crate::blocks::Blocks;
use crate::case::Case;
use crate::formats::archive::{Reader, Writer};
use crate::simplices::Simplices;
use crate::sparse::Matrix;

/// Is handed each linear system of a step, with the unknowns in the order of a frame's cells; on simplices, the
/// system on faces. Only the first rank is sure to get more than an empty one.
pub type Exporter<'a> = &'a mut dyn FnMut(&Matrix<f64>, &[f64]) -> Result<()>;

#[derive(Clone, Copy, Debug)]
pub struct Status {
    pub time: f64,
    pub steps_taken: u32,
    /// `None` in a steady case, and under step-size control.
    pub steps_planned: Option<u32>,
    pub cells: usize,
    pub finest_level: u32,
    pub frame_is_due: bool,
    /// Whether Crank-Nicolson has begun to ring.
    pub rings: bool,
}

pub trait Model: Send {
    fn status(&self) -> Status;

    /// `None` when the end time is reached, or a steady case's mesh has settled.
    fn step(&mut self, exporter: Option<Exporter<'_>>) -> Result<Option<Step>>;

    /// The solution of the last linear system.
    fn last_correction(&self) -> Vec<f64>;

    /// `point` lies in the domain.
    fn value_at(&mut self, point: &[f64]) -> f64;

    fn reading(&mut self) -> Reading;

    fn measures(&mut self) -> Result<Measures>;

    fn frame(&mut self) -> Result<Frame>;

    /// With as many levels as `most_blocks` in a plane allow.
    fn snapshot(&mut self, most_blocks: usize) -> Snapshot;

    fn save(&self, writer: &mut Writer<'_>) -> io::Result<()>;
}

/// At the initial state, or where a checkpoint left off.
pub fn model(case: Arc<Case>, checkpoint: Option<&Reader>) -> Result<Box<dyn Model>> {
    fn boxed<S: Discretisation + 'static>(case: Arc<Case>, checkpoint: Option<&Reader>) -> Result<Box<dyn Model>> {
        Ok(Box::new(match checkpoint {
            Some(reader) => Simulation::<S>::restore(case, reader)?,
            None => Simulation::<S>::new(case)?,
        }))
    }
    if case.mesh.macro_mesh.is_some() {
        return boxed::<Simplices>(case, checkpoint);
    }
    [boxed::<Blocks<1>>, boxed::<Blocks<2>>, boxed::<Blocks<3>>][case.domain.dimension() - 1](case, checkpoint)
}

impl<S: Discretisation> Model for Simulation<S> {
    fn status(&self) -> Status {
        Status {
            time: self.time(),
            steps_taken: self.steps_taken(),
            steps_planned: self.steps_planned(),
            cells: self.space.cells(),
            finest_level: self.space.finest_level(),
            frame_is_due: self.frame_is_due(),
            rings: self.rings,
        }
    }

    fn step(&mut self, exporter: Option<Exporter<'_>>) -> Result<Option<Step>> {
        self.advance(&mut *S::inspector(exporter))
    }

    fn last_correction(&self) -> Vec<f64> {
        self.space.exported(&self.stages.correction.values)
    }

    fn value_at(&mut self, point: &[f64]) -> f64 {
        self.space.values_at(&mut self.u, &[point])[0]
    }

    fn reading(&mut self) -> Reading {
        self.take_reading()
    }

    fn measures(&mut self) -> Result<Measures> {
        self.measure()
    }

    fn frame(&mut self) -> Result<Frame> {
        self.take_frame()
    }

    fn snapshot(&mut self, most_blocks: usize) -> Snapshot {
        let (step, time) = (self.steps_taken(), self.time());
        self.space.snapshot(&mut self.u, step, time, most_blocks)
    }

    fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        self.write_to(writer)
    }
}
