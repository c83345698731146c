//! Tells which leaves need new rows when the coefficients move, or depend on u.
//!
//! Bounds often show that a coefficient comes to a fixed function of position over some leaves: on one side of a
//! condition, or far from a peak. If that is the function that their rows were assembled from, they keep those.

use smallvec::SmallVec;

use super::medium::Medium;
use crate::blocks::cut::CutLeaves;
use crate::blocks::mesh::tiles::tiles;
use crate::blocks::mesh::{Cell, Forest, NULL_BLOCK, Shape, Side, Slots};
use crate::expr::{Branches, Interval, Nudge};
use crate::parallel::{Isa, LANES, Lanes, Weight, sweep, vectorized};

/// So many leaves are judged together, which makes that cheap beside assembling them.
const GROUP: usize = 16;

#[derive(Default)]
pub struct Changes {
    /// By slot: what the coefficients came to when the rows were assembled, if that is known, and the revision then.
    leaves: Vec<(Option<Branches>, u64)>,
    /// The last revision that may have changed every leaf.
    whole: u64,
}

impl Changes {
    /// For a `revision` that may reach every leaf.
    pub fn revise_all(&mut self, revision: u64) {
        self.whole = revision;
    }

    /// Whether the rows in a slot may differ from those of an earlier `revision`. `None` if all may.
    pub fn since(&self, revision: u64) -> Option<impl Fn(usize) -> bool> {
        (self.whole <= revision).then_some(move |slot: usize| self.leaves.get(slot).is_some_and(|own| own.1 > revision))
    }

    /// The rows in these `slots` are no longer those that it knows of.
    pub fn forget(&mut self, slots: impl Iterator<Item = usize>) {
        slots.for_each(|slot| self.leaves.get_mut(slot).into_iter().for_each(|own| own.0 = None));
    }

    /// Returns the leaves that are due in a new `revision`. The ghosts of the medium's u are current.
    pub fn revise<const D: usize>(
        &mut self,
        medium: &Medium<'_, D>,
        cut: &CutLeaves,
        slots: &Slots,
        revision: u64,
    ) -> Vec<u32> {
        let (forest, equation) = (medium.forest, &medium.case.equation);
        let is_plain = |leaf: u32| is_plain(forest, leaf) && cut.find(leaf).is_none();
        // A full tensor also reads the leaves at the corners.
        let may_keep =
            |leaf: u32| is_plain(leaf) && (!equation.has_cross_terms() || forest.links(leaf).beside().all(is_plain));
        let forms: Vec<_> = sweep(forest.leaves(), Weight(2), |leaves, _| {
            let mut forms = Vec::with_capacity(leaves.len());
            for group in leaves.chunks(GROUP) {
                let form = medium.form(group);
                let own = |&leaf: &u32| form.filter(|_| may_keep(leaf)).map(|form| medium.with_lent_flows(leaf, form));
                forms.extend(group.iter().map(own));
            }
            forms
        });
        self.leaves.resize(slots.len(), (None, 0));
        let is_due = |&(&leaf, form): &(&u32, Option<Branches>)| {
            let own = &mut self.leaves[slots.of(leaf)];
            (form.is_none() || own.0 != form).then(|| *own = (form, revision)).is_some()
        };
        forest.leaves().iter().zip(forms).filter(is_due).map(|(&leaf, _)| leaf).collect()
    }
}

/// Whether a leaf has one of its own level on each side, and none across a periodic end.
fn is_plain<const D: usize>(forest: &Forest<D>, leaf: u32) -> bool {
    let (links, place) = (forest.links(leaf), forest.place(leaf));
    !links.coarser.union(links.finer).any() && !Side::all::<D>().any(|side| forest.grid.is_last(place, side))
}

impl<const D: usize> Medium<'_, D> {
    /// What the coefficients of K and V come to around some leaves, unless that still depends on the state.
    fn form(&self, leaves: &[u32]) -> Option<Branches> {
        let equation = &self.case.equation;
        let spans = leaves.iter().map(|&leaf| self.cuts.span(self.forest.place(leaf), Cell(0), [2, 6]));
        let extent = spans.reduce(|a, b| std::array::from_fn(|axis| a[axis].hull(b[axis])))?;
        let reaction = Some(&equation.reaction).filter(|_| !equation.coupling.is_joint);
        let source = Some(&equation.source).filter(|_| equation.has_tangent());
        if source.is_some() && !equation.reaction.is_zero() {
            // The tangent of reaction · u is a difference, whose rounding follows u.
            return None;
        }
        let transport = equation.diffusion_entries().chain(&equation.drive).chain(&equation.velocity);
        let all = transport.chain(reaction).chain(source).chain([&equation.capacity]);
        let changing: SmallVec<[_; 4]> = all.filter(|own| own.changes()).collect();
        let u = if changing.iter().any(|own| own.varies_with_u()) { self.range(leaves) } else { Interval::ANYTHING };
        // The rule that integrates a source may change with time.
        let moves = source.is_some_and(|source| source.varies_in_time() && source.survey(self.time).is_some());
        let time = Branches::of(if moves { self.time.to_bits() as i64 } else { 0 });
        changing.iter().map(|coefficient| coefficient.form(&extent, self.time, u)).chain([Some(time)]).collect()
    }

    /// Adds to a leaf's `form` the flows that another unknown lends it.
    fn with_lent_flows(&self, leaf: u32, mut form: Branches) -> Branches {
        let sides = self.lent_outflows(leaf).into_iter().flatten().flat_map(|rows| rows.sides.as_flattened());
        sides.flatten().for_each(|flow| form.note(flow.to_bits() as i64));
        form
    }

    /// Of u in some leaves and in those that their rows read, with room for the differences that are taken from it.
    fn range(&self, leaves: &[u32]) -> Interval {
        let (forest, u, mut read) = (self.forest, self.all_u().as_chunks().0, SmallVec::<[u32; 128]>::new());
        for &leaf in leaves {
            match self.case.equation.has_cross_terms() {
                true => read.extend(forest.touching(leaf)),
                false => read.extend(forest.links(leaf).beside().chain([leaf])),
            }
        }
        let Interval { low, high } = vectorized!(|isa| {
            let (mut low, mut high) = (isa.splat(f64::INFINITY), isa.splat(f64::NEG_INFINITY));
            for &block in &read {
                if block != NULL_BLOCK && forest.is_leaf(block) {
                    for tile in &u[tiles::<D>(block as usize)] {
                        (low, high) = (low.min(isa.load(tile)), high.max(isa.load(tile)));
                    }
                }
            }
            let used = ..Shape::<D>::CELLS.min(LANES);
            Interval {
                low: low.tile()[used].iter().copied().fold(f64::INFINITY, f64::min),
                high: high.tile()[used].iter().copied().fold(f64::NEG_INFINITY, f64::max),
            }
        });
        let [up, down] = Nudge::both_ways(self.size_of_u);
        match self.case.equation.takes_differences() {
            true => Interval { low: down.of(low), high: up.of(up.of(high)) },
            false => Interval { low, high },
        }
    }
}
