//! What `auto` can tell from the mesh and the coefficients, before it spends an iteration.

use crate::blocks::operator::System;
use crate::case::InterfaceScheme;
use crate::krylov::Pace;
use crate::settings::{Settings, Smoother};

/// By dimension, the most cells on which nested dissection of a symmetric matrix is faster than AMG.
const MOST_DISSECTED: [usize; 3] = [0, 1_200_000, 0];

/// Under a full tensor nothing else is fast, so it also serves a small mesh in 3D.
const MOST_UNDER_A_TENSOR: [usize; 3] = [0, 20_000_000, 50_000];

/// From these ratios of conductances multigrid cannot keep its pace: under a full tensor in 2D, and otherwise.
const HOPELESS_ANISOTROPY: [f64; 2] = [12.0, 500.0];

/// From this ratio lines smooth faster than the approximate inverse.
const WORTH_LINES: f64 = 50.0;

/// Multigrid gains a digit in about √ratio / 2 iterations under a full tensor, but those are far cheaper than AMG's.
const UNDER_A_TENSOR: Pace = Pace { digits: 0.02, grace: 40 };

/// A barrier or a floating conductor slows multigrid down, but a set-up for anything else costs some fifty iterations.
/// In 3D it costs more still.
const AMONG_MATERIALS: [Pace; 2] = [Pace { digits: 0.28, grace: 14 }, Pace { digits: 0.1, grace: 20 }];

/// In 2D, a conductor of this contrast can slow it down by more than that.
const STRONG_CONTRAST: f64 = 1e5;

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
    let ratio = HOPELESS_ANISOTROPY[usize::from(D != 2 || !system.operator.case.equation.has_cross_terms())];
    let is_left_alone = system.operator.case.equation.has_cross_terms() && !may_dissect(system);
    let needs_many_messages = !system.forest.ranks.is_alone() && has_strong_conductor(system);
    needs_many_messages
        || !is_left_alone && system.is_mostly_anisotropic(ratio) && line_axis(system, settings).is_none()
}

/// Multigrid then takes some thirty iterations. That suits one rank, but among several each of them costs messages.
fn has_strong_conductor<const D: usize>(system: &System<'_, D>) -> bool {
    let equation = &system.operator.case.equation;
    D == 2 && equation.has_laminates() && equation.diffusion[0].contrast() >= STRONG_CONTRAST
}

/// The pace that is asked of it, where that is less than usual.
pub fn patience<const D: usize>(system: &System<'_, D>) -> Option<Pace> {
    let equation = &system.operator.case.equation;
    let is_left_alone = equation.has_cross_terms() && !may_dissect(system);
    is_left_alone.then_some(UNDER_A_TENSOR).or(equation.has_laminates().then_some(AMONG_MATERIALS[D / 3]))
}

/// The axis along which multigrid should smooth by lines. Ranks and periodic ends would cut those.
pub fn line_axis<const D: usize>(system: &System<'_, D>, settings: &Settings) -> Option<usize> {
    let (forest, equation) = (system.forest, &system.operator.case.equation);
    let is_possible = D > 1 && settings.smoother == Smoother::Auto && forest.ranks.is_alone();
    let suits = is_possible && !equation.has_cross_terms() && !equation.has_flow();
    (0..D).find(|&axis| suits && !forest.grid.periodic[axis] && system.mostly_conducts_along(axis, WORTH_LINES))
}
