use std::array;
use std::collections::HashMap;

use fastrand::Rng;

use super::*;
use crate::parallel::{Extent, Ranks};

/// Refines and coarsens at random, in patches, up to `deepest`.
pub fn shake<const D: usize>(forest: &mut Forest<D>, deepest: u32, rng: &mut Rng) -> Remesh {
    let mut next = forest.clone();
    loop {
        let moods: Vec<f64> = (0..forest.len()).map(|_| rng.f64()).collect();
        let mark = |block: u32| match moods[forest.parent(block) as usize] {
            mood if mood < 0.6 && forest.parent(block) != NULL_BLOCK => Mark::COARSEN,
            _ if forest.place(block).level < deepest && rng.f64() < 0.3 => Mark::REFINE,
            _ => Mark::STAY,
        };
        if let Some(remesh) = forest.adapt(&(0..forest.len() as u32).map(mark).collect::<Vec<_>>(), &mut next) {
            *forest = next;
            return remesh;
        }
    }
}

/// A forest with leaves on at least three levels.
pub fn uneven<const D: usize>(grid: Grid<D>, deepest: u32, seed: u64) -> Forest<D> {
    let (mut forest, mut rng) = (Forest::uniform(grid, 1), Rng::with_seed(seed));
    while forest.finest_level() < deepest || forest.leaves_above(deepest - 1).is_empty() {
        shake(&mut forest, deepest, &mut rng);
    }
    forest
}

fn oblong<const D: usize>() -> Grid<D> {
    Grid::new([-1.0; D], array::from_fn(|axis| 0.5 + axis as f64), array::from_fn(|axis| [3, 2, 1][axis]))
}

pub fn sampled<const D: usize>(forest: &Forest<D>, value: impl Fn([f64; D]) -> f64) -> Field<f64> {
    let places = forest.leaves().iter().map(|&leaf| forest.place(leaf));
    let centres = places.flat_map(|place| Cell::all::<D>().map(move |cell| forest.grid.centre(place, cell)));
    let mut field = forest.unflatten(&centres.map(value).collect::<Vec<_>>());
    restrict_to_parents(forest, &mut field);
    field
}

fn stays_sound<const D: usize>(deepest: u32) {
    let (mut forest, mut rng) = (Forest::<D>::uniform(oblong(), 1), Rng::with_seed(3));
    let mut dropped = 0;
    for _ in 0..40 {
        let old = forest.clone();
        let remesh = shake(&mut forest, deepest, &mut rng);
        dropped += remesh.dropped.len();
        assert_eq!(forest.len() + remesh.dropped.len(), old.len() + remesh.added(&forest).count());
        assert!(forest.is_balanced());

        let numbers: HashMap<_, _> = forest.blocks().iter().map(|&block| (forest.place(block), block)).collect();
        let covered: f64 =
            forest.leaves().iter().map(|&leaf| 0.5f64.powi(D as i32 * (forest.place(leaf).level as i32 - 1))).sum();
        assert_eq!(covered, forest.blocks_of(1).len() as f64);
        for (&place, &block) in &numbers {
            let (origin, links) = (remesh.origin[block as usize], forest.links(block));
            assert!(origin == NULL_BLOCK || old.place(origin) == place);
            for side in Side::all::<D>() {
                let beyond = forest.grid.beyond(place, side);
                let neighbour = beyond.and_then(|place| numbers.get(&place).copied());
                assert_eq!(links.beyond(side), neighbour.unwrap_or(NULL_BLOCK));
                assert_eq!(links.walls.has(side), beyond.is_none());
                assert_eq!(links.coarser.has(side), beyond.is_some() && neighbour.is_none());
                let meets_parent = neighbour.is_some_and(|neighbour| !forest.is_leaf(neighbour));
                assert_eq!(links.finer.has(side), forest.is_leaf(block) && meets_parent);
                // The 2:1 balance, seen from the parents: each has all its neighbours.
                assert!(forest.is_leaf(block) || !links.coarser.has(side));
            }
        }
    }
    assert!(dropped > 10 && forest.finest_level() > 2);
}

#[test]
fn random_adaptation_keeps_the_forest_balanced_and_linked() {
    stays_sound::<1>(9);
    stays_sound::<2>(6);
    stays_sound::<3>(4);
}

#[test]
fn bits_are_counted_and_found_as_a_list_of_them_is() {
    let mut rng = Rng::with_seed(11);
    for (len, share) in [(1, 0.0), (64, 1.0), (128, 0.5), (1000, 0.01), (1000, 0.9)] {
        let (ones, mut bits): (Vec<u32>, _) =
            ((0..len).filter(|_| rng.f64() < share).collect(), bits::Bits::zeros(len));
        bits.flip(&Ranks::default(), &ones);
        assert_eq!(bits.count() as usize, ones.len());
        assert!((0..=len).all(|at| bits.rank(at) as usize == ones.partition_point(|&one| one < at)));
        assert!((0..).zip(&ones).all(|(rank, &one)| bits.select(rank) == one));
        assert!((0..=ones.len()).all(|rank| bits.ones_from(rank as u32).eq(ones[rank..].iter().copied())));
    }
}

fn ranks_see_one_forest<const D: usize>(deepest: u32, size: usize) {
    Ranks::in_threads(size, |ranks| {
        let (mut whole, mut rngs) = (Forest::<D>::uniform(oblong(), deepest - 2), [(); 2].map(|()| Rng::with_seed(12)));
        let (mut part, mut moved, mut was_partial) = (whole.clone().spread(ranks, &[]), 0, false);
        for _ in 0..12 {
            let (all, own) = (shake(&mut whole, deepest, &mut rngs[0]), shake(&mut part, deepest, &mut rngs[1]));
            let description =
                |forest: &Forest<D>, block| (forest.place(block), forest.parent(block), forest.links(block));
            assert_eq!(part.tree, whole.tree);
            assert!(whole.blocks().iter().all(|&block| description(&part, block) == description(&whole, block)));
            assert!(part.blocks().iter().all(|&block| own.origin[block as usize] == all.origin[block as usize]));
            for (own, all) in [(&own.refined, &all.refined), (&own.coarsened, &all.coarsened)] {
                assert!(own.iter().all(|block| all.contains(block)));
                assert!(all.iter().all(|block| own.contains(block) || !part.owns(*block)));
            }
            moved += own.departed.len();
            was_partial |= part.described.len() < whole.described.len() / 2;
        }
        assert!(ranks.sum(moved as f64) > 0.0 && ranks.any(was_partial), "in {D}D");
    });
}

#[test]
fn a_rank_knows_every_block_though_it_describes_only_some() {
    ranks_see_one_forest::<1>(9, 5);
    ranks_see_one_forest::<2>(6, 7);
    ranks_see_one_forest::<3>(4, 9);
}

#[test]
fn the_balance_predicate_sees_a_jump_of_two_levels() {
    // The first root, and its child beside the second.
    let forest = Forest::<1>::grown(Grid::new([0.0], [1.0], [2]), |block, _| matches!(block, 1 | 4));
    assert!(!forest.is_balanced());
}

fn conserves_and_bounds<const D: usize>(deepest: u32) {
    let (mut forest, mut rng) = (Forest::<D>::uniform(oblong(), 2), Rng::with_seed(4));
    let content = |forest: &Forest<D>, u: &[f64]| -> f64 {
        let volume = |k: usize| forest.grid.volume(forest.place(forest.leaves()[k / Shape::<D>::CELLS]).level);
        u.iter().enumerate().map(|(k, value)| value * volume(k)).sum()
    };
    for _ in 0..20 {
        let before: Vec<f64> = (0..forest.cells()).map(|_| (3.0 * rng.f64() - 1.0).clamp(0.0, 1.0)).collect();
        let (mut old, mut new) = (forest.unflatten(&before), Field::default());
        restrict_to_parents(&forest, &mut old);
        let held = content(&forest, &before);
        let remesh = shake(&mut forest, deepest, &mut rng);
        transfer(&forest, &remesh, &old, &|_, _, side: Side, _| side.end as f64, &mut new);
        let after = forest.flatten(&new);
        assert!((content(&forest, &after) / held - 1.0).abs() < 1e-12);
        let range = Extent::of(after);
        assert!(range.min >= -1e-15 && range.max <= 1.0 + 1e-15, "{range:?}");
    }
}

#[test]
fn transfer_keeps_the_integral_and_makes_no_new_extrema() {
    conserves_and_bounds::<1>(7);
    conserves_and_bounds::<2>(5);
    conserves_and_bounds::<3>(3);
}

fn wave<const D: usize>(point: [f64; D]) -> f64 {
    point.iter().enumerate().map(|(axis, x)| (2.0 * x + axis as f64).sin()).product()
}

fn exact_walls<const D: usize>(forest: &Forest<D>, value: fn([f64; D]) -> f64) -> impl WallValues {
    move |block, cell, side, _| value(forest.grid.face(forest.place(block), cell, side))
}

fn refinement_error<const D: usize>(level: u32) -> f64 {
    let coarse = Forest::<D>::uniform(oblong(), level);
    let (mut fine, mut u) = (coarse.clone(), Field::default());
    let remesh = coarse.adapt(&vec![Mark::REFINE; coarse.len()], &mut fine).unwrap();
    transfer(&fine, &remesh, &sampled(&coarse, wave), &exact_walls(&coarse, wave), &mut u);
    let errors = fine.flatten(&u).into_iter().zip(fine.flatten(&sampled(&fine, wave))).map(|(a, b)| a - b);
    Extent::of(errors).magnitude()
}

#[test]
fn transfer_is_second_order_up_to_the_walls() {
    assert!(refinement_error::<1>(4) / refinement_error::<1>(5) > 3.5);
    assert!(refinement_error::<2>(4) / refinement_error::<2>(5) > 3.5);
}

fn plane<const D: usize>(point: [f64; D]) -> f64 {
    point.iter().zip([3.0, -1.0, 0.5]).map(|(x, slope)| x * slope).sum()
}

fn sees_a_plane<const D: usize>(deepest: u32) {
    let (forest, mut rng) = (uneven::<D>(oblong(), deepest, 5), Rng::with_seed(6));
    let (grid, u) = (&forest.grid, sampled(&forest, plane));
    for _ in 0..500 {
        // A third of the coordinates are on a wall.
        let point = array::from_fn(|a| {
            grid.lower[a] + (grid.upper[a] - grid.lower[a]) * (1.5 * rng.f64() - 0.25).clamp(0.0, 1.0)
        });
        let found =
            interpolate(&forest, u.as_flattened(), &exact_walls(&forest, plane), level_at(&forest, point), point);
        assert!((found - plane(point)).abs() < 1e-12);
    }
    let steepness = steepness(&forest, &u, &[]);
    for &leaf in forest.leaves() {
        let widths = grid.widths(forest.place(leaf).level);
        let expected = Extent::of(widths.iter().zip([3.0, 1.0, 0.5]).map(|(width, slope)| width * slope)).max;
        assert!((steepness[leaf as usize] - expected).abs() < 1e-12);
    }
}

#[test]
fn ghosts_and_probes_are_exact_for_a_plane() {
    sees_a_plane::<1>(6);
    sees_a_plane::<2>(5);
    sees_a_plane::<3>(3);
}

/// The position and the value of every vertex of every leaf.
fn vertices<const D: usize>(forest: &Forest<D>, value: impl Fn([f64; D]) -> f64 + Sync) -> Vec<([f64; D], f64)> {
    let walls = |leaf: u32, cell: Cell, side: Side, _| value(forest.grid.face(forest.place(leaf), cell, side));
    let positions = forest.leaves().iter().flat_map(|&leaf| {
        let place = forest.place(leaf);
        let index = move |k: u32, axis: usize| 4 * place.at[axis] + k / 5u32.pow(axis as u32) % 5;
        let vertex = move |k| array::from_fn(|axis| forest.grid.plane(place.level, axis, index(k, axis)));
        (0..5u32.pow(D as u32)).map(vertex)
    });
    positions.zip(vertex_values(forest, sampled(forest, &value).as_flattened(), &walls)).collect()
}

fn vertices_join_up<const D: usize>(deepest: u32) {
    let forest = uneven::<D>(oblong(), deepest, 23);
    let plane = |at: [f64; D]| (0..D).map(|axis| (1.0 - 3.0 * axis as f64) * at[axis]).sum::<f64>();
    assert!(vertices(&forest, plane).into_iter().all(|(at, value)| (value - plane(at)).abs() < 1e-13));
    let mut seen = HashMap::new();
    for (at, value) in vertices(&forest, |at| (9.0 * plane(at)).sin()) {
        assert_eq!(*seen.entry(at.map(f64::to_bits)).or_insert(value), value, "{at:?}");
    }
}

#[test]
fn vertices_are_exact_for_a_plane_and_have_one_value_whichever_block_asks() {
    vertices_join_up::<1>(5);
    vertices_join_up::<2>(5);
    vertices_join_up::<3>(3);
}
