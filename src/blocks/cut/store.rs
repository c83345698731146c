//! Keeps the cut blocks of a case, for all the meshes that it has in a run.

use std::array::from_fn;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use super::block::CutBlock;
use crate::blocks::mesh::{Cell, Grid, Place, Side};
use crate::case::{Case, Extent, Section, Shapes};
use crate::expr::Interval;
use crate::geometry::simplex::Point;

/// Cells are taken without this share of their width on each side, or this share of their distance from the origin. A
/// surface that lies on a face, but for rounding, then cuts neither of its cells.
const MARGIN: [f64; 2] = [1e-6, 64.0 * f64::EPSILON];

/// Centres are moved by these shares of that margin, which takes them off any surface that a case puts through them.
const NUDGE: Point = [0.071, 0.113, 0.167];

/// Of shapes that move, the blocks of this many times are kept: those of a step's stages.
const TIMES_KEPT: usize = 4;

/// What some shapes make of a block.
#[derive(Clone)]
pub enum Cover {
    /// It has one label, and so have the cells beside it.
    Whole(u32),
    Cut(Arc<CutBlock>),
}

/// The blocks of one `Shapes` at one time. It keeps those alive, so that their address stays theirs.
struct Shelf<const D: usize> {
    _shapes: Arc<Shapes>,
    time: f64,
    blocks: HashMap<Place<D>, Cover>,
}

pub struct CutCells<const D: usize> {
    pub(super) case: Arc<Case>,
    pub grid: Grid<D>,
    /// By the address of the shapes, with the oldest time first.
    shelves: Mutex<BTreeMap<usize, Vec<Shelf<D>>>>,
}

fn margin(along: Interval) -> f64 {
    (MARGIN[0] * along.width()).max(MARGIN[1] * along.size()).min(along.width() / 16.0)
}

fn shrunk(along: Interval) -> Interval {
    Interval { low: along.low + margin(along), high: along.high - margin(along) }
}

impl<const D: usize> CutCells<D> {
    pub fn new(case: Arc<Case>, grid: Grid<D>) -> Self {
        Self { case, grid, shelves: Mutex::default() }
    }

    /// Those of the diffusion, which decide the links and the volumes.
    pub fn shapes(&self) -> &Arc<Shapes> {
        &self.case.equation.diffusion[0].shapes
    }

    /// From so many cells `before` the lower end of a cell to so many `after` it, within the domain.
    pub fn span(&self, place: Place<D>, cell: Cell, [before, after]: [u32; 2]) -> Extent {
        let (grid, index) = (&self.grid, place.index(cell));
        from_fn(|axis| match index.get(axis) {
            Some(&first) => Interval {
                low: grid.plane(place.level, axis, first.saturating_sub(before)),
                high: grid.plane(place.level, axis, (first + after).min(4 * grid.blocks(place.level, axis))),
            },
            None => Interval::point(0.0),
        })
    }

    /// A cell without its margins.
    pub fn interior(&self, place: Place<D>, cell: Cell) -> Extent {
        self.span(place, cell, [0, 1]).map(shrunk)
    }

    pub(super) fn centre(&self, place: Place<D>, cell: Cell) -> Point {
        let extent = self.span(place, cell, [0, 1]);
        from_fn(|axis| extent[axis].middle() + NUDGE[axis] * margin(extent[axis]))
    }

    /// The plane below the cell with this `index`, moved as a centre is.
    pub(super) fn beside_plane(&self, level: u32, axis: usize, index: u32) -> f64 {
        let [low, high] = [index, index + 1].map(|index| self.grid.plane(level, axis, index));
        low + NUDGE[axis] * margin(Interval { low, high })
    }

    /// Of the diffusion. `None` unless the case has cut cells and a surface comes near the block.
    pub fn block(&self, place: Place<D>, time: f64) -> Option<Arc<CutBlock>> {
        match self.case.equation.has_cut_cells.then(|| self.cover(self.shapes(), place, time))? {
            Cover::Cut(block) => Some(block),
            Cover::Whole(_) => None,
        }
    }

    /// Whether a block and the cells beside it are cut out.
    pub fn is_absent(&self, place: Place<D>, time: f64) -> bool {
        let shapes = self.shapes();
        self.case.domain.has_cutouts()
            && matches!(self.cover(shapes, place, time), Cover::Whole(label) if shapes.is_cut_out(label))
    }

    /// Whether all of a block itself is sure to be cut out.
    pub fn is_void(&self, place: Place<D>) -> bool {
        let cutouts = &self.case.domain.cutouts;
        let nearby = cutouts.near(&self.span(place, Cell(0), [0, 4]).map(shrunk), 0.0);
        nearby.below > 0
    }

    pub fn cover(&self, shapes: &Arc<Shapes>, place: Place<D>, time: f64) -> Cover {
        let time = if shapes.varies_in_time { time } else { 0.0 };
        if let Some(known) = self.with_shelf(shapes, time, |blocks| blocks.get(&place).cloned()) {
            return known;
        }
        let around = shapes.near(&self.span(place, Cell(0), [1, 5]), time);
        let wraps = |side: &Side| self.grid.periodic[side.axis] && self.grid.is_last(place, *side);
        let mut beyond = Side::all::<D>().filter(wraps).filter_map(|side| self.grid.beyond(place, side));
        let is_alike = |label: &u32| {
            beyond.all(|place| shapes.near(&self.span(place, Cell(0), [0, 4]), time).whole() == Some(*label))
        };
        let cover = around.whole().filter(is_alike).map(Cover::Whole).unwrap_or_else(|| {
            let (mut block, grown) = (CutBlock::default(), |along: Interval| Interval {
                low: along.low - margin(along),
                high: along.high + margin(along),
            });
            for cell in Cell::all::<D>() {
                let nearby = around.within(&self.span(place, cell, [0, 1]).map(grown));
                block.clear |= u64::from(nearby.whole().is_some()) << cell.0;
                block.sections.push(Section::new(&nearby, &self.interior(place, cell)));
            }
            Cover::Cut(Arc::new(block))
        });
        self.with_shelf(shapes, time, |blocks| blocks.entry(place).or_insert(cover).clone())
    }

    fn with_shelf<T>(
        &self,
        shapes: &Arc<Shapes>,
        time: f64,
        work: impl FnOnce(&mut HashMap<Place<D>, Cover>) -> T,
    ) -> T {
        let mut all = self.shelves.lock().unwrap_or_else(PoisonError::into_inner);
        let shelves = all.entry(Arc::as_ptr(shapes).addr()).or_default();
        if let Some(shelf) = shelves.iter_mut().find(|shelf| shelf.time == time) {
            return work(&mut shelf.blocks);
        }
        if shelves.len() >= TIMES_KEPT {
            shelves.remove(0);
        }
        work(&mut shelves.push_mut(Shelf { _shapes: shapes.clone(), time, blocks: HashMap::new() }).blocks)
    }
}
