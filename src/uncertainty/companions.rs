//! The simulations that a run is compared with.
//!
//! Three meshes, each with cells half as wide as the one before, show the error of the mesh and the rate at which it
//! falls. All take the run's own steps. One more simulation takes them in halves, which shows their error. That hardly
//! depends on the mesh, so it has the coarsest.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::discretisation::Result;
use crate::formats::archive::{Reader, Writer};
use crate::simulation::{Simulation, Unknown};

/// Up to so many cells, a finer mesh costs little more than a coarser one, and tells more.
const SMALL: f64 = 4096.0;

/// Coarser meshes see too little of one that has this share of its cells on level 1.
pub const SHALLOW: f64 = 0.25;

/// Where the run's mesh stands among the others.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sequence {
    Finest,
    Middle,
    Coarsest,
    /// Of two, since a third would be too large.
    Coarser,
}

impl Sequence {
    /// For a run that has taken its first step, or in a steady case its last.
    pub fn suiting(run: &Simulation) -> Self {
        let (case, cells, dimension) = (&run.case, run.engine().cells() as f64, run.case.domain.dimension());
        let (most_cells, deepest) = match case.time {
            Some(_) => (case.mesh.most_cells(), case.mesh.deepest_level()),
            None => (cells, run.engine().finest_level()),
        };
        // Under the default threshold a transient mesh soon leaves level 1, wherever that matters.
        let will_deepen = case.time.is_some() && case.adapt.is_free && deepest > 3;
        if run.engine().root_cells() as f64 > SHALLOW * cells && !will_deepen {
            if most_cells * (dimension as f64).exp2() <= SMALL { Self::Coarsest } else { Self::Coarser }
        } else if dimension == 1 || most_cells <= SMALL || deepest < 3 {
            Self::Middle
        } else {
            Self::Finest
        }
    }

    /// By how many levels each mesh is finer than the run's.
    pub fn levels(self) -> &'static [i32] {
        match self {
            Self::Finest => &[-2, -1, 0],
            Self::Middle => &[-1, 0, 1],
            Self::Coarsest => &[0, 1, 2],
            Self::Coarser => &[0, 1],
        }
    }

    /// The position of the run's own mesh.
    pub fn own(self) -> usize {
        self.levels()[0].unsigned_abs() as usize
    }

    /// For each companion, its levels, and whether it halves the steps.
    fn members(self, case: &Case) -> impl Iterator<Item = (i32, bool)> + use<> {
        let halving = case.time.as_ref().map(|_| (self.levels()[0], true));
        self.levels().iter().filter(|&&levels| levels != 0).map(|&levels| (levels, false)).chain(halving)
    }
}

pub struct Companions {
    pub sequence: Sequence,
    members: Vec<Simulation>,
}

impl Companions {
    /// They take the step that `run` has just taken: its first, or in a steady case its last.
    pub fn new(run: &mut Simulation, sequence: Sequence) -> Result<Self> {
        let members = sequence.members(&run.case);
        let members = members.map(|(levels, _)| run.companion(Arc::new(run.case.for_companion(levels)), levels));
        let mut companions = Self { sequence, members: members.collect::<Result<_>>()? };
        companions.follow(run).map(|()| companions)
    }

    pub fn follow(&mut self, run: &Simulation) -> Result<()> {
        let mut members = self.members.iter_mut().zip(self.sequence.members(&run.case));
        members.try_for_each(|(member, (levels, in_halves))| member.follow(run, levels, in_halves))
    }

    /// The unknown of this `number` from the coarsest mesh to the finest, with `run` in its place; then with halved steps.
    pub fn with<'a>(&'a mut self, run: &'a mut Simulation, number: usize) -> Vec<&'a mut Unknown> {
        let mut all: Vec<_> = self.members.iter_mut().map(|member| &mut member.unknowns[number]).collect();
        all.insert(self.sequence.own(), &mut run.unknowns[number]);
        all
    }

    pub fn settle(&mut self) -> Result<()> {
        self.members.iter_mut().try_for_each(Simulation::settle)
    }

    pub fn save(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let mut saved = writer.json("companions", &self.sequence);
        // Other ranks send their cells on the way, so each is saved whatever became of the one before.
        for (number, member) in self.members.iter().enumerate() {
            saved = saved.and(writer.within(&prefix(number), |writer| member.save(writer)));
        }
        saved
    }

    /// `None` if the checkpoint has none.
    pub fn restore(case: &Case, reader: &Reader) -> Result<Option<Self>> {
        if !reader.has("companions") {
            return Ok(None);
        }
        let sequence: Sequence = reader.json("companions")?;
        let restore = |(number, (levels, _))| {
            Simulation::restore(Arc::new(case.for_companion(levels)), &reader.within(&prefix(number)))
        };
        Ok(Some(Self { sequence, members: sequence.members(case).enumerate().map(restore).collect::<Result<_>>()? }))
    }
}

fn prefix(number: usize) -> String {
    format!("companion {number}/")
}
