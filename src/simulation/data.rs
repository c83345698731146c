//! Finds the blocks that do not resolve the formulas of a case: sources, coefficients, wall data, the initial state.
//!
//! A formula is unresolved where its samples bend sharply, or where it leaves their range between them.
//! Interval bounds show where it could, and a search inside those finds a point where it does.

use crate::case::{Case, Formula, Region};
use crate::expr::Interval;
use crate::mesh::{Cell, Forest, Shape, Side};
use crate::operator::{Block, Medium, cell_centres};
use crate::parallel::{Extent, Merge, sweep};

/// The share of a formula's size that counts as a feature.
const FEATURE: f64 = 0.02;

/// Boxes that the search may look into, for each block.
const SEARCH_BUDGET: usize = 150;

struct Datum<'a> {
    formula: &'a Formula,
    region: Option<&'a Region>,
    wall: Option<Side>,
    /// Diffusion and capacity matter in proportion to their local value; the others to their largest.
    local: bool,
    size: f64,
}

pub struct Data<'a, const D: usize> {
    medium: Medium<'a, D>,
    data: Vec<Datum<'a>>,
}

impl<'a, const D: usize> Data<'a, D> {
    pub fn new(case: &'a Case, forest: &'a Forest<D>, time: f64, with_initial: bool) -> Self {
        let equation = &case.equation;
        let is_local = |coefficient| {
            equation.diffusion.iter().chain([&equation.capacity]).any(|other| std::ptr::eq(other, coefficient))
        };
        let inside = equation.coefficients().chain(with_initial.then_some(&equation.initial)).flat_map(|coefficient| {
            coefficient.parts().map(move |(region, formula)| Datum {
                formula,
                region,
                wall: None,
                local: is_local(coefficient),
                size: 0.0,
            })
        });
        let on_walls = case.boundary.formulas().map(|(side, formula)| Datum {
            formula,
            region: None,
            wall: Side::all::<D>().nth(side),
            local: false,
            size: 0.0,
        });
        let mut found = Self { medium: Medium::new(case, forest, time, &[]), data: Vec::new() };
        for mut datum in
            inside.chain(on_walls).filter(|datum| datum.formula.constant().is_none() && !datum.formula.varies_with_u())
        {
            if found.data.iter().any(|known| {
                known.formula.expr == datum.formula.expr && known.wall == datum.wall && known.region.is_none()
            }) {
                continue;
            }
            if !datum.local {
                let extent = sweep(forest.leaves(), (), |leaves, ()| Extent::of(found.sample(&datum, leaves).1));
                datum.size = extent.span().max(0.0).max(1e-9 * extent.magnitude());
            }
            found.data.push(datum);
        }
        found
    }

    /// Those of `blocks` where a datum may apply, and its values there, with zero where it has none.
    fn sample(&self, datum: &Datum<'_>, blocks: &[u32]) -> (Vec<Block<D>>, Vec<f64>) {
        let Medium { forest, time, .. } = self.medium;
        let mut blocks = self.medium.blocks(
            blocks.iter().copied().filter(|&block| datum.wall.is_none_or(|side| forest.links(block).walls.has(side))),
        );
        blocks.retain(|&(_, place)| {
            datum.region.is_none_or(|region| region.covers(&self.medium.extent(place, Cell(0), 4), time) != Some(false))
        });
        let mut points = cell_centres(&forest.grid, &blocks);
        if let Some(Side { axis, end }) = datum.wall {
            points.coordinates[axis].fill([forest.grid.lower, forest.grid.upper][end][axis]);
        }
        let values = datum.formula.expr.evaluate(&points, time);
        (blocks, values.into_iter().map(|value| if value.is_finite() { value } else { 0.0 }).collect())
    }

    /// Those of `blocks` where some formula bends by more than `share` of a feature, or hides one.
    pub fn unresolved(&self, blocks: &[u32], share: f64) -> Vec<u32> {
        let of_datum = |datum: &Datum<'_>| {
            sweep(blocks, (), |blocks, ()| {
                let (blocks, values) = self.sample(datum, blocks);
                let found = blocks.iter().zip(values.chunks(Shape::<D>::STRIDE)).filter(|&(&block, values)| {
                    let range = Extent::of(values.iter().copied());
                    let feature = FEATURE * if datum.local { range.min.abs().min(range.max.abs()) } else { datum.size };
                    let margin = feature + range.span() / 2.0 + 1e-12 * range.magnitude();
                    bend::<D>(values) > share * feature + 1e-12 * range.magnitude()
                        || self.hides(datum, block, Extent { min: range.min - margin, max: range.max + margin })
                });
                found.map(|(&(block, _), _)| block).collect::<Vec<_>>()
            })
        };
        self.data.iter().map(of_datum).fold(Vec::new(), Merge::merge)
    }

    /// Whether the centre of some finer cell, down to the finest allowed, has a value outside `seen`.
    fn hides(&self, datum: &Datum<'_>, (_, place): Block<D>, seen: Extent) -> bool {
        let (expr, time, grid) = (&datum.formula.expr, self.medium.time, &self.medium.forest.grid);
        let beyond = |extent: &[Interval; D]| {
            let bounds = expr.bounds(extent, time);
            (bounds.high - seen.max).max(seen.min - bounds.low)
        };
        let mut whole = self.medium.extent(place, Cell(0), 4);
        if let Some(Side { axis, end }) = datum.wall {
            whole[axis] = Interval::point([grid.lower, grid.upper][end][axis]);
        }
        let mut boxes = vec![(beyond(&whole), whole, self.medium.case.mesh.max_level + 2 - place.level)];
        for _ in 0..SEARCH_BUDGET {
            let Some((_, extent, halvings)) = boxes.pop().filter(|&(beyond, ..)| beyond > 0.0) else { return false };
            let middle = extent.map(|along| (along.low + along.high) / 2.0);
            let at_middle = beyond(&middle.map(Interval::point));
            if at_middle > 0.0 && at_middle.is_finite() {
                return true;
            }
            let across_wall = |half: &usize| datum.wall.is_none_or(|side| half >> side.axis & 1 == 0);
            let first = boxes.len();
            for half in (0..Shape::<D>::CHILDREN).filter(across_wall).filter(|_| halvings > 0) {
                let part = std::array::from_fn(|axis| match half >> axis & 1 {
                    0 => Interval { high: middle[axis], ..extent[axis] },
                    _ => Interval { low: middle[axis], ..extent[axis] },
                });
                boxes.extend(Some((beyond(&part), part, halvings - 1)).filter(|&(beyond, ..)| beyond > 0.0));
            }
            boxes[first..].sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        false
    }
}

/// The largest second difference within a block.
fn bend<const D: usize>(values: &[f64]) -> f64 {
    let mut largest: f64 = 0.0;
    for axis in 0..D {
        let step = 1 << (2 * axis);
        for cell in Cell::all::<D>().filter(|cell| (1..3).contains(&cell.along(axis))) {
            largest = largest.max((values[cell.0 - step] - 2.0 * values[cell.0] + values[cell.0 + step]).abs());
        }
    }
    largest
}
