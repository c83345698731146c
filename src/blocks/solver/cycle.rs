//! The preconditioner that a case names, with its work space.

use super::setup::Setup;
use crate::blocks::mesh::Forest;
use crate::blocks::multigrid::Multigrid;
use crate::blocks::operator::System;
use crate::blocks::sai::SaiMc;
use crate::parallel::{Real, Tile};
use crate::settings::{Preconditioner, Settings};

/// The settings, and the last mesh that the paper's preconditioners visit.
pub type Choice<'a> = (&'a Settings, Option<u32>);

#[derive(Default)]
pub enum Cycle<T: Real> {
    #[default]
    Identity,
    Assembled,
    SaiMc(SaiMc<T>),
    Multigrid(Multigrid<T>),
}

/// The composite meshes that one of the paper's preconditioners visits.
fn levels((settings, coarsest): Choice<'_>, min_level: u32, finest: u32) -> Vec<u32> {
    match settings.preconditioner {
        Preconditioner::SaiMc => (coarsest.unwrap_or(1).min(finest)..=finest).rev().collect(),
        Preconditioner::Sai2 if finest > 1 => vec![finest, coarsest.unwrap_or(min_level).min(finest - 1)],
        _ => vec![finest],
    }
}

impl<T: Real> Cycle<T> {
    pub fn prepare<const D: usize>(&mut self, system: &System<'_, D>, choice: Choice<'_>) {
        match (choice.0.preconditioner, &mut *self) {
            (Preconditioner::None | Preconditioner::Ilu0, _) | (_, Self::Assembled) => {}
            (_, Self::Multigrid(multigrid)) => multigrid.prepare(system),
            (_, Self::SaiMc(sai_mc)) => {
                let min_level = system.operator.case.mesh.min_level;
                sai_mc.prepare(system.forest, levels(choice, min_level, system.forest.finest_level()));
            }
            (kind, Self::Identity) => {
                *self = match kind {
                    _ if choice.0.needs_matrix() => Self::Assembled,
                    Preconditioner::Multigrid => Self::Multigrid(Multigrid::default()),
                    _ => Self::SaiMc(SaiMc::default()),
                };
                self.prepare(system, choice);
            }
        }
    }

    pub fn visits_parents(&self) -> bool {
        matches!(self, Self::Multigrid(_) | Self::SaiMc(_))
    }

    pub fn apply<const D: usize>(
        &mut self,
        system: &System<'_, D>,
        setup: &mut Setup<D>,
        r: &mut [Tile<T>],
        z: &mut [Tile<T>],
        spare: &mut [Tile<T>],
    ) {
        match self {
            _ if let Some(direct) = &mut setup.direct => direct.solve::<T, D>(r.as_flattened(), z.as_flattened_mut()),
            _ if let Some(ilu) = &setup.ilu => ilu.solve(system.forest, r, z),
            Self::Identity => system.forest.copy(r, z),
            Self::Assembled => setup.assembled.iter_mut().for_each(|assembled| assembled.apply(system.forest, r, z)),
            Self::SaiMc(sai_mc) => sai_mc.apply(system, &setup.hierarchy, r, z),
            Self::Multigrid(multigrid) => multigrid.apply(
                system,
                &setup.hierarchy,
                (&mut setup.roots, setup.lines.as_mut(), &setup.band),
                r,
                z,
                spare,
            ),
        }
    }

    pub fn flops<const D: usize>(&self, forest: &Forest<D>) -> usize {
        match self {
            Self::Identity | Self::Assembled => 0,
            Self::SaiMc(sai_mc) => sai_mc.flops(forest),
            Self::Multigrid(_) => Multigrid::<T>::flops(forest),
        }
    }
}
