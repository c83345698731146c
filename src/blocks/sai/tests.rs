use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;

use super::reference::{Formulas, Row, Tree, least_squares};
use super::*;
use crate::blocks::mesh::tests::{sampled, shake, uneven};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Forest, Mark, Shape};
use crate::blocks::operator::tests::{Spot, distance, grid, materials, random, spots, times};
use crate::blocks::operator::{BlockRows, Operator};
use crate::case::Case;
use crate::case::tests::case;
use crate::parallel::{Bf16, Extent, RowStore};

const SHIFT: f64 = 7.0;

/// The most that rounding to 8 bits changes a number by, and a little for single precision.
const ROUNDING: f64 = 1.0 / 256.0 + 1e-6;

struct Built<const D: usize> {
    forest: Forest<D>,
    operator: Operator<D>,
    hierarchy: Hierarchy<D>,
}

impl<const D: usize> Built<D> {
    fn new(case: Arc<Case>, forest: Forest<D>, time: f64) -> Self {
        Self::with(Leeway::None, case, forest, time)
    }

    fn with(leeway: Leeway, case: Arc<Case>, forest: Forest<D>, time: f64) -> Self {
        let (operator, mut hierarchy) = (Operator::alone(case, &forest, time, &[]).unwrap(), Hierarchy::new(leeway));
        hierarchy.update(&operator.system(&forest, SHIFT), None).unwrap();
        Self { forest, operator, hierarchy }
    }

    /// The rows of A, of M and of the prolongation, without the hierarchy's scale.
    fn stored(&self) -> [HashMap<Spot<D>, Row<D>>; 3] {
        let (forest, Hierarchy { slots, scale, rounded, inverse, weights, .. }) = (&self.forest, &self.hierarchy);
        let read = |store: &RowStore<Bf16, D>, factor: f64, blocks: &[u32], slot: &dyn Fn(u32) -> usize| {
            let cells = blocks.iter().flat_map(|&block| Cell::all::<D>().map(move |cell| (slot(block), cell)));
            let rows = cells.map(|(slot, cell)| store.reader().cell(tile::<D>(slot, cell.tile()), cell.lane()));
            spots(forest, blocks).into_iter().zip(rows.map(|row| row.map(|&entry| f64::from(entry) * factor))).collect()
        };
        [
            read(rounded, scale.recip(), forest.blocks(), &|block| slots.of(block)),
            read(inverse, *scale, forest.blocks(), &|block| slots.of(block)),
            read(weights, 1.0, forest.own().parents(), &|parent| family_slot(forest, slots, parent)),
        ]
    }
}

fn entries<const D: usize>(row: &Row<D>) -> Vec<f64> {
    [row.sides.as_flattened(), &[row.centre]].concat()
}

fn assert_rounds_to<const D: usize>(exact: &Row<D>, stored: &Row<D>, slack: f64) {
    let largest = Extent::of(entries(exact)).magnitude();
    for (exact, stored) in entries(exact).into_iter().zip(entries(stored)) {
        assert!((exact - stored).abs() <= ROUNDING * exact.abs() + slack * largest, "{D}D: {stored} for {exact}");
    }
}

fn rows_are_right<const D: usize>(deepest: u32) {
    let built = Built::<D>::new(materials::<D>(false, ""), uneven(grid(), deepest, 14), 0.0);
    let (tree, [operator, inverse, weights]) = (Tree::new(&built.forest, SHIFT), built.stored());
    let absent = |cell| tree.operator_row(cell).map(|&entry| f64::from(Bf16::round(entry as f32).value()));
    let operator_row = |cell| operator.get(&cell).copied().unwrap_or_else(|| absent(cell));
    for (&cell, stored) in &operator {
        assert_rounds_to(&tree.operator_row(cell), stored, 0.0);
        assert_rounds_to(&least_squares(cell, operator_row), &inverse[&cell], 1e-4);
        if tree.is_parent(cell) {
            let mut pairs = entries(&tree.prolongation_row(cell)).into_iter().zip(entries(&weights[&cell]));
            assert!(pairs.all(|(exact, stored)| (exact - stored).abs() < 1.0 / 128.0 + 1e-6));
        }
    }
}

#[test]
fn coarse_rows_follow_their_children_and_sai_rows_are_dense_least_squares_solutions() {
    rows_are_right::<1>(6);
    rows_are_right::<2>(4);
    rows_are_right::<3>(3);
}

#[test]
fn sai_rows_of_an_unsymmetric_matrix_are_dense_least_squares_solutions() {
    let built = Built::<2>::new(materials::<2>(true, "advection = 'central'"), Forest::uniform(grid(), 1), 0.0);
    let [operator, inverse, _] = built.stored();
    assert!(operator.values().any(|row| entries(row)[..4].iter().any(|&side| side < 0.0)));
    for (&cell, stored) in &inverse {
        assert_rounds_to(&least_squares(cell, |cell| operator[&cell]), stored, 1e-4);
    }
}

#[test]
fn a_smoother_shares_most_rows_and_each_is_near_its_least_squares_solution() {
    let case = Arc::new(case("equation.diffusion = '(1 + x*y/4) * if(x < 0.3, 100, 1)'"));
    let [_, exact, _] = Built::<2>::new(case.clone(), Forest::uniform(grid(), 5), 0.0).stored();
    let built = Built::<2>::with(Leeway::Smoother, case, Forest::uniform(grid(), 5), 0.0);
    for (cell, row) in &built.stored()[1] {
        assert_rounds_to(&exact[cell], row, super::inverse::SMOOTHER_LEEWAY.into());
    }
    let Built { forest, hierarchy, .. } = &built;
    let bytes = BlockRows::new(forest, &hierarchy.slots, &hierarchy.inverse).bytes(forest.leaves());
    assert!(bytes < built.forest.cells() * 8, "{bytes}");
}

/// P r by formula 3.4, or 3.2 where `levels` skips some.
fn by_formula<const D: usize>(formulas: &Formulas<'_, D>, levels: &[u32], r: &[f64]) -> Vec<f64> {
    let smoothed = times(&formulas.m(levels[0]), r);
    let Some(&coarse) = levels.get(1) else { return smoothed };
    let defect = r.iter().zip(times(&formulas.a(levels[0]), &smoothed)).map(|(r, product)| r - product).collect();
    let between = coarse + 1..=levels[0];
    let restrict =
        |defect: Vec<f64>, level| times(&formulas.prolongation(level, false).transpose_view().to_csr(), &defect);
    let correction = by_formula(formulas, &levels[1..], &between.clone().rev().fold(defect, restrict));
    let correction =
        between.fold(correction, |correction, level| times(&formulas.prolongation(level, true), &correction));
    smoothed.iter().zip(correction).map(|(smoothed, correction)| smoothed + correction).collect()
}

fn cycles_are_right<const D: usize>(deepest: u32) {
    let built = Built::<D>::new(materials::<D>(false, ""), uneven(grid(), deepest, 15), 0.0);
    let (forest, tree, [operator, inverse, weights]) = (&built.forest, Tree::new(&built.forest, SHIFT), built.stored());
    let from_stored = Formulas {
        forest,
        operator: &|cell| operator[&cell],
        inverse: &|cell| inverse[&cell],
        weights: &|cell| weights[&cell],
    };
    let unrounded: HashMap<_, _> =
        inverse.keys().map(|&cell| (cell, least_squares(cell, |cell| tree.operator_row(cell)))).collect();
    let from_nothing = Formulas {
        forest,
        operator: &|cell| tree.operator_row(cell),
        inverse: &|cell| unrounded[&cell],
        weights: &|cell| tree.prolongation_row(cell),
    };
    let r = random(forest.cells());
    for levels in [vec![deepest], vec![deepest, 1], vec![deepest, deepest - 1], (1..=deepest).rev().collect()] {
        let (mut cycle, mut e) = (SaiMc::<f64>::default(), forest.field());
        cycle.prepare(forest, levels.clone());
        cycle.apply(&built.operator.system(forest, SHIFT), &built.hierarchy, &mut forest.unflatten(&r), &mut e);
        let found: Vec<f64> = forest.flatten(&e).iter().map(|value| value * built.hierarchy.scale).collect();
        assert!(distance(&found, &by_formula(&from_stored, &levels, &r)) < 1e-12, "{D}D, {levels:?}");
        assert!(distance(&found, &by_formula(&from_nothing, &levels, &r)) < 5.0 * ROUNDING, "{D}D, {levels:?}");
    }
}

#[test]
fn the_cycles_equal_the_formulas_of_the_paper() {
    cycles_are_right::<1>(6);
    cycles_are_right::<2>(4);
    cycles_are_right::<3>(3);
}

fn updated_equals_fresh<const D: usize>(leeway: Leeway, case: &Arc<Case>, deepest: u32, rounds: u32) {
    let (mut built, mut rng) =
        (Built::<D>::with(leeway, case.clone(), Forest::uniform(grid(), 2), 0.0), Rng::with_seed(16));
    for round in 0..rounds {
        let (remesh, time) = (shake(&mut built.forest, deepest, &mut rng), f64::from(round / 3));
        built.operator.follow(&built.forest, &remesh, &[], &mut []).unwrap();
        built.operator.refresh(&built.forest, time, &mut built.forest.field()).unwrap();
        let system = built.operator.system(&built.forest, SHIFT);
        let counts = built.hierarchy.update(&system, Some(&remesh)).unwrap();
        assert_eq!(counts.added, remesh.added(&built.forest).count() * Shape::<D>::CELLS);
        assert_eq!(built.hierarchy.update(&system, None).unwrap(), RowCounts::default());

        let fresh = Built::with(leeway, case.clone(), built.forest.clone(), time);
        assert!(built.stored() == fresh.stored(), "{D}D, round {round}");
        assert!(system.to_sparse(1.0) == fresh.operator.system(&fresh.forest, SHIFT).to_sparse(1.0));
    }
}

#[test]
fn an_updated_hierarchy_equals_a_fresh_one() {
    let moving = "region = [{ where = 'hypot(x - 0.1*t, y - 0.4) < 0.3', diffusion = 1e4 }]\nboundary.xmin = [{ where = 'y < 0.2*t', value = 0 }]\ntime = { end = 1, step = 1 }";
    updated_equals_fresh::<2>(Leeway::None, &Arc::new(case(moving)), 5, 30);
    let smooth = Arc::new(case(&format!("equation.diffusion = '1 + x*y/4'\n{moving}")));
    updated_equals_fresh::<2>(Leeway::Smoother, &smooth, 6, 30);
    for flow in [false, true] {
        updated_equals_fresh::<1>(Leeway::None, &materials::<1>(flow, ""), 8, 40);
        updated_equals_fresh::<2>(Leeway::None, &materials::<2>(flow, "form = 'conservative'"), 5, 40);
        updated_equals_fresh::<3>([Leeway::None, Leeway::Smoother][usize::from(flow)], &materials::<3>(flow, ""), 3, 8);
    }
}

#[test]
fn only_the_leaves_near_a_change_of_the_coefficients_are_assembled_again() {
    let cases = [
        "equation.diffusion = '(1 + x*y) * if(hypot(x - 0.3 - t, y - 0.4) < 0.06, 100, 1)'",
        "equation.diffusion = '1 + y + 9 * exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)'",
        "equation = { capacity = 'if(u > 0.5, 3, 1)', diffusion = 'max(u, 0.1 + x/10)' }",
        "region = [{ where = 'abs(x - 0.3 - t) < 0.05 && abs(y - 0.4) < 0.05', reaction = '-1e3 * (1 + t)' }]",
        "equation.velocity = ['y + 900 * exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)', 1]",
        "equation.diffusion = [['2 + y + exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)', 'x'], ['x', 2]]",
        "equation.diffusion = [['2 + y + max(u, 0.1)', 'x * max(u, 0.1)'], ['x * max(u, 0.1)', 2]]",
        "equation = { diffusion = 'max(u, 0.1 + x/10)', drive = ['y', '-9 * max(u, 0.2)'] }",
        "equation.drive = [1, 'x + exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)']",
        "equation.source = 'if(u > 0.3, -50 * u^2, 1 + x)'",
    ];
    for text in cases {
        let (case, forest) =
            (Arc::new(case(&format!("{text}\ntime = {{ end = 1, step = 1 }}"))), Forest::<2>::uniform(grid(), 6));
        let state = |time: f64| sampled(&forest, |[x, y]| (-((x - 0.3 - time).hypot(y - 0.4) / 0.03).powi(2)).exp());
        let fresh = |time: f64| {
            let mut operator = Operator::alone(case.clone(), &forest, time, &state(time)).unwrap();
            operator.refresh(&forest, time, &mut state(time)).unwrap();
            let mut built = Built { forest: forest.clone(), operator, hierarchy: Hierarchy::default() };
            built.hierarchy.update(&built.operator.system(&forest, SHIFT), None).unwrap();
            built
        };
        let mut kept = fresh(0.0);
        for time in [0.02, 0.1, 0.3] {
            let before = kept.operator.revision;
            kept.operator.refresh(&forest, time, &mut state(time)).unwrap();
            let (system, expected) = (kept.operator.system(&forest, SHIFT), fresh(time));
            kept.hierarchy.update(&system, None).unwrap();
            assert!(system.to_sparse(1.0) == expected.operator.system(&forest, SHIFT).to_sparse(1.0), "{text}");
            assert!(kept.stored() == expected.stored(), "{text}");
            let [own, fresh] = [&kept, &expected].map(|built| {
                let mut rate = forest.field();
                built.operator.rate(&forest, &state(time), &mut rate).unwrap();
                forest.flatten(&rate)
            });
            assert!(own == fresh, "{text}");
            let due = kept.operator.changed_since(&forest, before).unwrap().len();
            assert!(time == 0.02 || 3 * due < forest.leaves().len(), "{text}: {due}");
        }
    }
}

#[test]
fn refining_one_block_computes_its_children_s_rows_and_no_others() {
    let mut built = Built::<2>::new(Arc::new(case("")), Forest::uniform(grid(), 4), 0.0);
    let mut marks = vec![Mark::STAY; built.forest.len()];
    marks[built.forest.leaves()[12] as usize] = Mark::REFINE;
    for (added, dropped) in [(64, 0), (0, 64)] {
        let remesh = built.forest.clone().adapt(&marks, &mut built.forest).unwrap();
        built.operator.follow(&built.forest, &remesh, &[], &mut []).unwrap();
        let counts = built.hierarchy.update(&built.operator.system(&built.forest, SHIFT), Some(&remesh)).unwrap();
        assert_eq!(counts, RowCounts { added, dropped, recomputed: 0 });
        let mark = |block| if built.forest.place(block).level == 5 { Mark::COARSEN } else { Mark::STAY };
        marks = (0..built.forest.len() as u32).map(mark).collect();
    }
}
