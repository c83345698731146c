//! More smoothing for the blocks along surfaces, where a cycle leaves most of its error.
//!
//! A coarse cell with any of a cutout's wall in it is held as a whole, so each coarser level sees the wall further out. The
//! error that this leaves lies close to the wall, and more smoothing there removes it (McAdams, Sifakis & Teran, 2010).
//!
//! The same holds for a jump in the diffusion, which the coarser levels blur. A curved one also has cross terms, which the rest
//! of the cycle does not see. M knows nothing of them either, so the defect is damped in the cells that they stiffen.

use std::array::from_fn;

use crate::blocks::mesh::tiles::{for_sides, tiles};
use crate::blocks::mesh::{Forest, Shape};
use crate::blocks::operator::{System, View};
use crate::blocks::sai::{Hierarchy, Passes, Write};
use crate::parallel::{Isa, Lanes, Real, Tile, Weight, Window, distinct, sweep, vectorized};

/// For a wall the band is smoothed once on the finest level, and once more on each coarser one, up to so many times.
const MOST_SWEEPS: u32 = 4;

/// For materials it is smoothed on the way up only, as often as keeps its leaves within this share of all blocks.
const ALLOWANCE: f64 = 0.1;

/// Faces along one axis of a tile that differ by this factor show a jump.
const JUMP: f32 = 5.0;

/// By Gershgorin's theorem, a row's cross terms add at most this many times their positive weights to its diagonal. With a
/// quarter of that, the sweeps diverge at an insulating sphere.
const STIFFENING: f64 = 2.0;

/// The cross terms of a tile take as long as a sweep over so many.
const WORK: Weight = Weight(8);

#[derive(Default)]
pub struct Band {
    /// The most sweeps that walls ask for, and those for materials. They are the same on all ranks.
    sweeps: [u32; 2],
    /// This rank's blocks that are smoothed, and those whose defect that reads.
    within: Vec<u32>,
    beside: Vec<u32>,
    /// The tiles with cross terms, each with the factor on its defect.
    crossed: Vec<(u32, Tile<f32>)>,
}

/// Those of some sorted `items` whose `block` is on a level.
fn on_level<'a, T, const D: usize>(
    forest: &Forest<D>,
    level: u32,
    items: &'a [T],
    block: impl Fn(&T) -> u32,
) -> &'a [T] {
    let [first, end] =
        [level, level + 1].map(|level| items.partition_point(|item| block(item) < forest.first_of(level)));
    &items[first..end]
}

impl Band {
    pub fn new<const D: usize>(system: &System<'_, D>, hierarchy: &Hierarchy<D>) -> Self {
        let (forest, tiles) = (system.forest, Shape::<D>::TILES as u32);
        let held = system.operator.walls.cut.iter().filter(|face| face.coefficient() > 0.5 * face.conductance.abs());
        let (crossed, jumps) = (dampings(system), jumps(system, hierarchy));
        let [walls, curved] =
            [distinct(held.map(|face| face.block)), distinct(crossed.iter().map(|own| own.0 / tiles))];
        let [of_walls, of_curves, of_jumps] = forest.ranks.sums([&walls, &curved, &jumps].map(|all| all.len() as f64));
        // Where jumps are everywhere, a band would be no more than a dearer cycle.
        let allowed = ALLOWANCE * forest.len() as f64;
        let (of_jumps, jumps) = if of_jumps <= allowed { (of_jumps, jumps) } else { (0.0, Vec::new()) };
        let afforded = ((allowed / of_curves.max(of_jumps)) as u32).clamp(1, MOST_SWEEPS);
        let sweeps = [MOST_SWEEPS * u32::from(of_walls > 0.0), afforded * u32::from(of_curves + of_jumps > 0.0)];
        if sweeps == [0; 2] {
            return Self::default();
        }
        let with_rim = |&block: &u32| forest.links(block).beside().chain([block]);
        let (mut blocks, mut within) =
            (distinct(jumps.iter().flat_map(with_rim).chain(walls).chain(curved)), Vec::new());
        while !blocks.is_empty() {
            blocks.retain(|&block| block >= forest.first_of(2));
            within.extend(&blocks);
            blocks = distinct(blocks.iter().map(|&block| forest.parent(block)));
        }
        let within = forest.hand_to_owners(within);
        let beside = forest.hand_to_owners(within.iter().flat_map(with_rim));
        Self { sweeps, within, beside, crossed }
    }

    /// Whether it follows any between materials.
    pub fn has_jumps(&self) -> bool {
        self.sweeps[1] > 0
    }

    /// Improves `e` on a `level`, on the way down or on the way `up`. `defect` is work space.
    pub fn smooth<T: Real, const D: usize>(
        &self,
        passes: Passes<'_, D>,
        (level, view, up): (u32, View, bool),
        r: &[Tile<T>],
        [e, defect]: [&mut [Tile<T>]; 2],
    ) {
        let forest = passes.system.forest;
        let for_walls = self.sweeps[0].min(1 + forest.finest_level() - level);
        for _ in 0..for_walls.max(if up { self.sweeps[1] } else { 0 }) {
            let [within, beside] = [&self.within, &self.beside].map(|all| on_level(forest, level, all, |&block| block));
            forest.overlapping(level..=level, e, &mut |_, _| ());
            passes.defect(beside, view, Some(r), e, defect);
            if up {
                self.cross(passes, level, e, defect);
            }
            forest.overlapping(level..=level, defect, &mut |_, _| ());
            passes.smooth(within, view, defect, Write::Add, e);
        }
    }

    /// Takes the cross terms of `e` from the `defect`, and damps that.
    fn cross<T: Real, const D: usize>(&self, passes: Passes<'_, D>, level: u32, e: &[Tile<T>], defect: &mut [Tile<T>]) {
        let (System { forest, operator, .. }, tiles) = (passes.system, Shape::<D>::TILES as u32);
        let crossed = on_level(forest, level, &self.crossed, |own| own.0 / tiles);
        sweep(crossed, (WORK, Window::new(defect, 1)), |crossed, (_, mut defect)| {
            vectorized!(|isa| for (index, damping) in crossed {
                let (leaf, z, own) = (index / tiles, (index % tiles) as usize, &mut defect[*index as usize]);
                let product = operator.oblique.times::<T, D>(passes.hierarchy.scale, leaf, z, e).unwrap_or_default();
                *own = ((isa.load(own) - isa.load(&product)) * T::from_single(isa, isa.load(damping))).tile();
            })
        });
    }
}

/// This rank's leaves that hold a jump. A wall or a flow would look like one.
fn jumps<const D: usize>(system: &System<'_, D>, hierarchy: &Hierarchy<D>) -> Vec<u32> {
    let (forest, inverse, rounded) = (system.forest, hierarchy.inverse.reader(), hierarchy.rounded.reader());
    let has_jump = |index: usize| {
        let sides = vectorized!(|isa| rounded.read::<f32, _>(isa, index).map(|lanes| lanes.tile())).sides;
        sides.iter().any(|ends| {
            let bounds = |(low, high): (f32, f32), &own: &f32| {
                (if own < low { own } else { low }, if own > high { own } else { high })
            };
            let (low, high) = ends.as_flattened().iter().fold((f32::INFINITY, 0.0), bounds);
            low > 0.0 && high > JUMP * low
        })
    };
    // Nearly all tiles share one row of M, and those are far from any jump.
    let holds_one = |&leaf: &u32| {
        tiles::<D>(hierarchy.slots.of(leaf))
            .any(|index| !inverse.is_shared(index) && !forest.links(leaf).walls.any() && has_jump(index))
    };
    let leaves = if system.operator.case.equation.has_flow() { &[] } else { forest.leaves() };
    sweep(leaves, (), |leaves, ()| leaves.iter().copied().filter(holds_one).collect())
}

/// For each tile with cross terms, the share of each cell's diagonal that M knows of.
fn dampings<const D: usize>(system: &System<'_, D>) -> Vec<(u32, Tile<f32>)> {
    let stiffened = system.operator.oblique.stiffenings();
    let of_tile = |(index, added): (usize, Tile<f64>)| {
        let diagonal = vectorized!(|isa| {
            let rows = system.rows(isa, (index / Shape::<D>::TILES) as u32, index % Shape::<D>::TILES);
            let mut diagonal = rows.centre;
            for_sides!(D, |side| diagonal = diagonal + rows.sides[side.axis][side.end]);
            diagonal.tile()
        });
        let share = |lane: usize| {
            if added[lane] > 0.0 { diagonal[lane] / (diagonal[lane] + STIFFENING * added[lane]) } else { 1.0 }
        };
        (index as u32, from_fn(|lane| share(lane).clamp(0.0, 1.0) as f32))
    };
    stiffened.map(of_tile).collect()
}
