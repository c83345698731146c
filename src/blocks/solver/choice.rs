//! What `auto` can tell from the mesh and the coefficients, before it spends an iteration.

use crate::blocks::operator::System;
use crate::case::InterfaceScheme;
use crate::krylov::Pace;
use crate::settings::{Preconditioner, Settings, Smoother};
use crate::sparse::Fallback;

/// By dimension, the most cells on which nested dissection of a symmetric matrix is faster than AMG.
const MOST_DISSECTED: [usize; 3] = [0, 1_200_000, 0];

/// Under a full tensor nothing else is fast, so it also serves a small mesh in 3D.
const MOST_UNDER_A_TENSOR: [usize; 3] = [0, 20_000_000, 50_000];

/// From these ratios of conductances multigrid is not worth a trial: under a full tensor in a short step, under one that
/// something else solves fast, and otherwise.
const HOPELESS_ANISOTROPY: [f64; 3] = [3.0, 12.0, 500.0];

/// From this ratio lines smooth faster than the approximate inverse.
const WORTH_LINES: f64 = 50.0;

/// Multigrid gains a digit in about √ratio / 2 iterations under a full tensor, but those are far cheaper than AMG's.
const UNDER_A_TENSOR: Pace = Pace { digits: 0.02, grace: 40 };

/// A barrier or a floating conductor slows multigrid down, but a set-up for anything else costs some fifty iterations.
/// In 3D it costs more still.
const AMONG_MATERIALS: [Pace; 2] = [Pace { digits: 0.28, grace: 14 }, Pace { digits: 0.1, grace: 20 }];

/// In 2D, a conductor of this contrast can slow it down by more than that.
const STRONG_CONTRAST: f64 = 1e5;

/// `ilu-0` takes about the root of a cell's conductance over its own term in iterations. Up to these ratios that is
/// faster than dissection: on a fixed mesh, where its factors last, and on one that changes.
const MOST_FOR_ILU: [f64; 2] = [30.0, 250.0];

/// Whether the system is a time step under a full tensor, and short enough for `ilu-0`.
pub fn suits_ilu<const D: usize>(system: &System<'_, D>) -> bool {
    let case = &system.operator.case;
    let most = MOST_FOR_ILU[usize::from(!case.mesh.is_fixed() || !may_dissect(system))];
    case.equation.has_cross_terms() && case.time.is_some() && system.shift > 0.0 && !system.is_mostly_stiff(most)
}

/// Ranks would have to gather the matrix for it, so they prefer AMG where that works.
pub fn may_dissect<const D: usize>(system: &System<'_, D>) -> bool {
    let cells = system.forest.cells();
    match system.operator.case.equation.has_cross_terms() {
        true => cells <= MOST_UNDER_A_TENSOR[D - 1],
        false => cells <= MOST_DISSECTED[D - 1] && system.operator.is_symmetric() && system.forest.ranks.is_alone(),
    }
}

/// Whether the matrix is tridiagonal, and all on this rank.
pub fn is_tridiagonal<const D: usize>(system: &System<'_, D>) -> bool {
    D == 1 && system.forest.ranks.is_alone() && system.operator.case.mesh.interface == InterfaceScheme::Conservative
}

/// Whether multigrid on the tree is not worth a trial.
pub fn is_hopeless<const D: usize>(system: &System<'_, D>, settings: &Settings) -> bool {
    let has_a_rival = D == 2 && system.operator.case.equation.has_cross_terms() || suits_ilu(system);
    let is_short = suits_ilu(system) && !system.is_mostly_stiff(MOST_FOR_ILU[0]);
    let ratio = HOPELESS_ANISOTROPY[usize::from(!is_short) + usize::from(!has_a_rival)];
    let needs_many_messages = !system.forest.ranks.is_alone() && has_strong_conductor(system);
    needs_many_messages
        || !is_left_alone(system) && system.is_mostly_anisotropic(ratio) && line_axis(system, settings).is_none()
}

/// Whether there is a full tensor, and nothing that would solve it faster than multigrid.
fn is_left_alone<const D: usize>(system: &System<'_, D>) -> bool {
    system.operator.case.equation.has_cross_terms() && !may_dissect(system) && !suits_ilu(system)
}

/// Multigrid then takes some thirty iterations. That suits one rank, but among several each of them costs messages.
fn has_strong_conductor<const D: usize>(system: &System<'_, D>) -> bool {
    let equation = &system.operator.case.equation;
    D == 2 && equation.has_laminates() && equation.diffusion[0].contrast() >= STRONG_CONTRAST
}

/// The pace that is asked of what `auto` has chosen, where that is less than usual.
pub fn patience<const D: usize>(system: &System<'_, D>, fallback: &Fallback) -> Option<Pace> {
    match fallback.is_on_first_candidate() {
        true if is_left_alone(system) => Some(UNDER_A_TENSOR),
        true => system.operator.case.equation.has_laminates().then_some(AMONG_MATERIALS[D / 3]),
        false => (fallback.has_chosen(Preconditioner::Ilu0) && !fallback.may_dissect).then_some(UNDER_A_TENSOR),
    }
}

/// The axis along which multigrid should smooth by lines. Ranks and periodic ends would cut those.
pub fn line_axis<const D: usize>(system: &System<'_, D>, settings: &Settings) -> Option<usize> {
    let (forest, equation) = (system.forest, &system.operator.case.equation);
    let is_possible = D > 1 && settings.smoother == Smoother::Auto && forest.ranks.is_alone();
    let suits = is_possible && !equation.has_cross_terms() && !equation.has_flow();
    (0..D).find(|&axis| suits && !forest.grid.periodic[axis] && system.mostly_conducts_along(axis, WORTH_LINES))
}
