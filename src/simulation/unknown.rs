//! One unknown of a simulation: its engine, its state, and what it adds up on the way.

use std::sync::Arc;

use super::attempt::Attempt;
use super::balance::Budget;
use super::control::Control;
use super::portions::Regions;
use super::stage::Stages;
use super::storage::Storage;
use crate::case::Case;
use crate::discretisation::{Engine, Result, Vector};
use crate::parallel::Extent;

pub struct Unknown {
    /// As this unknown sees it.
    pub case: Arc<Case>,
    pub engine: Box<dyn Engine>,
    pub(super) u: Vector,
    /// u before the step, while that may be taken back; otherwise free.
    pub(super) spare: Vector,
    pub(super) stages: Stages,
    pub(super) control: Control,
    /// The noise that the last judgement of the mesh allowed for, from which a resumed run makes it again.
    pub(super) noise: Option<f64>,
    pub(super) initial_integral: f64,
    /// Summed over the steps, or in a steady case the last rates.
    pub(super) budget: Budget,
    pub(super) inflow: Vec<f64>,
    /// The greatest relative residual that its solves have left in this attempt at a step.
    pub(super) residual: f64,
    /// The error that the solves of the last step may have left in u.
    pub solver_error: f64,
    /// If it is constant in time and has been solved on this mesh.
    pub(super) held: Option<Held>,
    /// If it is steady and nothing ties it to a level, the greatest gross of its loads so far.
    pub(super) gross_load: f64,
    /// What the cells of this mesh have of the named regions, once that has been asked for.
    pub(super) regions: Option<Regions>,
}

#[derive(Clone, Copy)]
pub(super) struct Held {
    /// The integral of the source.
    pub supplied: f64,
    pub solver_error: f64,
}

impl Unknown {
    pub(super) fn new(case: Arc<Case>, (engine, u): (Box<dyn Engine>, Vector)) -> Self {
        Self {
            inflow: engine.flows(&u, &[]).inflow,
            case,
            engine,
            u,
            spare: Vector::default(),
            stages: Stages::default(),
            control: Control::new(Extent::EMPTY, 0.0, false),
            noise: None,
            initial_integral: 0.0,
            budget: Budget::default(),
            residual: 0.0,
            solver_error: 0.0,
            held: None,
            gross_load: 0.0,
            regions: None,
        }
    }

    /// Notes what the initial state holds.
    pub(super) fn take_stock(&mut self) -> Result<()> {
        if !self.case.is_steady() {
            self.stages.storage = Storage::new(&self.case, &self.engine.layout(), &self.u, 0.0, None)?;
        }
        self.integral().map(|integral| self.initial_integral = integral)
    }

    /// Hands `work` the storage law with its contents, if there is one.
    pub(super) fn with_storage<T>(&self, work: impl FnOnce(Option<&Storage>) -> Result<T>) -> Result<T> {
        match &self.stages.storage {
            Some(storage) => work(Some(storage)),
            // A steady case keeps no contents.
            None => work(Storage::new(&self.case, &self.engine.layout(), &self.u, 0.0, None)?.as_ref()),
        }
    }

    /// ∫ capacity · u, or ∫ storage.
    pub(super) fn integral(&self) -> Result<f64> {
        let layout = self.engine.layout();
        self.with_storage(|storage| {
            storage.map_or_else(|| Ok(layout.content(&self.u)), |storage| storage.integral(&layout, &self.u))
        })
    }

    /// Adds up the flows of a step.
    pub(super) fn count(&mut self, attempt: &Attempt) {
        self.budget.add(1.0, &attempt.budget);
        self.inflow.clone_from(&attempt.inflow);
    }

    /// Keeps the contents that the last stage ended with.
    pub(super) fn accept(&mut self) -> Result<()> {
        self.stages.storage.iter_mut().try_for_each(|storage| storage.accept(&self.engine.layout(), &self.u))
    }
}
