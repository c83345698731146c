//! Which unknown reads which, and so in what order they are solved.

use super::boundary::Boundary;
use super::coefficient::Coefficient;
use super::coupling::{Coupling, Shares};
use super::equation::Equation;
use crate::expr::{Input, InputSet};

#[derive(Clone, Debug)]
pub struct Unknown {
    pub name: String,
    pub equation: Equation,
    pub boundary: Boundary,
}

fn inputs<'a>(coefficients: impl IntoIterator<Item = &'a Coefficient>) -> InputSet {
    coefficients.into_iter().map(Coefficient::inputs).collect()
}

impl Unknown {
    fn inputs(&self) -> InputSet {
        inputs(self.equation.coefficients()) | self.boundary.inputs()
    }

    /// Whether it evolves under a source that depends on u, and that has no switch. The slope of that is then needed only
    /// once or twice in a stage.
    fn reacts_smoothly(&self) -> bool {
        let Equation { source, reaction, storage, is_stationary, .. } = &self.equation;
        let has_switch = source.has_ramps() || source.switches_in_u() || reaction.switches_in_u();
        self.equation.has_kinetics() && !has_switch && storage.is_none() && !is_stationary
    }

    /// Those that are taken on the walls.
    fn inputs_on_walls(&self) -> InputSet {
        inputs(self.equation.velocity.iter().chain(&self.equation.drive)) | self.boundary.inputs()
    }
}

/// Gives each unknown its coupling. Returns the groups of unknowns that depend on one another, each after all that it reads.
pub(super) fn couple(all: &mut [Unknown], is_transient: bool) -> Vec<Vec<usize>> {
    let count = all.len();
    let reads = |one: &Unknown, other: usize| one.inputs().reads(other) || one.equation.flux_of == Some(other);
    let mut needs: Vec<Vec<bool>> = all.iter().map(|one| (0..count).map(|other| reads(one, other)).collect()).collect();
    // Warshall's transitive closure.
    for (by, from) in (0..count).flat_map(|by| (0..count).map(move |from| (by, from))) {
        (0..count).for_each(|to| needs[from][to] |= needs[from][by] && needs[by][to]);
    }
    let (anywhere, on_walls): (InputSet, InputSet) =
        (all.iter().map(Unknown::inputs).collect(), all.iter().map(Unknown::inputs_on_walls).collect());
    let is_timeless = |one: &Unknown| {
        one.equation.is_stationary
            && !one.equation.coefficients().any(Coefficient::varies_in_time)
            && !one.boundary.varies_in_time()
            && !one.equation.points.iter().flat_map(|point| point.formulas()).any(|formula| formula.varies_in_time())
    };
    for k in 0..count {
        let is_joint = needs[k][k] || is_transient && all[k].reacts_smoothly();
        all[k].equation.coupling.is_joint = is_joint;
        let Unknown { equation, boundary, .. } = &all[k];
        let kinetics = [&equation.source, &equation.reaction].into_iter().filter(|_| equation.has_tangent());
        let transport = equation.diffusion_entries().chain(&equation.drive).chain(&equation.velocity);
        let operator = transport.chain([&equation.capacity]).chain(kinetics);
        all[k].equation.coupling = Coupling {
            inputs: all[k].inputs(),
            in_operator: inputs(operator.clone()) | boundary.inputs(),
            varies_with_u: equation.coefficients().any(Coefficient::varies_with_u) || boundary.varies_with_u(),
            operator_varies_with_u: operator.chain(&equation.storage).any(Coefficient::varies_with_u)
                || boundary.varies_with_u()
                || equation.has_tangent(),
            is_joint,
            is_constant: (0..count).all(|other| other != k && !needs[k][other] || is_timeless(&all[other])),
            shares: Shares {
                values: anywhere.has(Input::value(k)),
                walls: on_walls.has(Input::value(k)),
                gradient: anywhere.has_gradient_of(k),
                flux: all.iter().any(|one| one.equation.flux_of == Some(k)),
            },
        };
    }

    let group = |k: usize| (0..count).filter(|&other| other == k || needs[k][other] && needs[other][k]).collect();
    let mut groups: Vec<Vec<usize>> =
        (0..count).map(group).enumerate().filter(is_first).map(|(_, group)| group).collect();
    // A group needs all that those which it reads do, and those themselves.
    groups.sort_by_key(|group| (0..count).filter(|&other| needs[group[0]][other] && !group.contains(&other)).count());
    groups
}

fn is_first((k, group): &(usize, Vec<usize>)) -> bool {
    group[0] == *k
}
