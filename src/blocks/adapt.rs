//! The forest as it follows the solution.

use std::array;
use std::sync::Arc;

use super::criteria::{Evidence, Verdict};
use super::memory::footprint;
use super::mesh::{Cell, Field, Forest, Grid, Mark, Remesh, Shape, WallValues, restrict_to_parents, transfer};
use super::operator::{Operator, fill_initial};
use crate::case::{Case, DEEPEST_LEVEL};
use crate::discretisation::{Contents, Direction, OUTGROWN, Result};
use crate::formats::archive::Reader;
use crate::parallel::Tile;

pub struct Adaptive<const D: usize> {
    pub case: Arc<Case>,
    pub forest: Forest<D>,
    old_forest: Forest<D>,
}

fn grid<const D: usize>(case: &Case) -> Grid<D> {
    let corner = |corner: &[f64]| array::from_fn(|axis| corner[axis]);
    let mut grid = Grid::new(
        corner(&case.domain.lower),
        corner(&case.domain.upper),
        array::from_fn(|axis| case.mesh.blocks[axis]),
    );
    grid.periodic = array::from_fn(|axis| case.boundary.is_periodic(axis));
    grid.couples_corners = case.equation.has_cross_terms();
    grid
}

impl<const D: usize> Adaptive<D> {
    /// The initial state, on a mesh refined to fit it.
    pub fn fitted(case: Arc<Case>) -> Result<(Self, Field<f64>)> {
        let (mesh, grid) = (&case.mesh, grid::<D>(&case));
        footprint(&case).admit(&case, mesh.cells(mesh.initial_level), &mesh.initial_origin, "lower this level")?;
        let (forest, old_forest) =
            (Forest::uniform(grid, mesh.initial_level).spread(&case.ranks, &[]), Forest::uniform(grid, 1));
        let (mut fitted, mut u) = (Self { case, forest, old_forest }, Field::default());
        loop {
            fitted.reset(&mut u)?;
            let Some(verdict) = fitted.judge(&mut u, None, 0.0, 0.0)? else { return Ok((fitted, u)) };
            if fitted.remesh(verdict.marks, Direction::Refine)?.is_none() {
                return Ok((fitted, u));
            }
        }
    }

    /// The initial state, on the mesh of `leader` with each leaf some `levels` finer.
    pub fn beside(case: Arc<Case>, leader: &Forest<D>, levels: i32) -> Result<(Self, Field<f64>)> {
        let (deepest, roots) = (case.mesh.deepest_level(), Forest::uniform(leader.grid, 1));
        let (forest, mut u) = (roots.clone().spread(&case.ranks, &[]), Field::default());
        let mut mesh = Self { case, forest, old_forest: roots };
        while mesh.remesh(mesh.forest.marks_towards(leader, levels, deepest), Direction::Refine)?.is_some() {}
        mesh.reset(&mut u).map(|()| (mesh, u))
    }

    pub fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let forest = Forest::restore(grid(&case), DEEPEST_LEVEL, &case.ranks, reader)?;
        case.mesh.admit_checkpoint(forest.finest_level())?;
        footprint(&case).admit(&case, forest.cells() as f64, &case.mesh.max_origin, "find more memory")?;
        Ok(Self { case, old_forest: Forest::uniform(forest.grid, 1), forest })
    }

    /// Puts the initial state on the present mesh.
    pub fn reset(&self, u: &mut Field<f64>) -> Result<()> {
        self.forest.fit(u);
        Ok(fill_initial(&self.case, &self.forest, u)?)
    }

    /// `None` if the mesh is fixed. Otherwise also gives the parents of u the means of their children.
    pub fn judge(
        &self,
        u: &mut [Tile<f64>],
        operator: Option<&Operator<D>>,
        time: f64,
        noise: f64,
    ) -> Result<Option<Verdict>> {
        if self.case.mesh.is_fixed() {
            return Ok(None);
        }
        restrict_to_parents(&self.forest, u);
        Evidence { case: &self.case, forest: &self.forest, u, operator, time, noise }.judge().map(Some)
    }

    /// Changes the mesh by at most one level, and carries over u, whose parents hold the means of their children.
    /// Leaves u as it was in `old_u`.
    pub fn adapt(
        &mut self,
        marks: Vec<Mark>,
        direction: Direction,
        walls: &impl WallValues,
        u: &mut Field<f64>,
        old_u: &mut Field<f64>,
    ) -> Result<Option<Remesh>> {
        let remesh = self.remesh(marks, direction)?;
        if let Some(remesh) = &remesh {
            std::mem::swap(u, old_u);
            transfer(&self.forest, remesh, old_u, walls, u);
        }
        Ok(remesh)
    }

    /// Carries amounts through the last `remesh`, as densities.
    pub fn carry(&self, remesh: &Remesh, contents: &mut Contents) {
        let (forest, mut old) = (&self.forest, std::mem::take(&mut contents.amounts));
        let volume = |forest: &Forest<D>, cell: usize| forest.grid.volume(forest.level(Forest::<D>::locate(cell).0));
        self.old_forest.runs().update(&mut old, |cell, amount| *amount /= volume(&self.old_forest, cell));
        restrict_to_parents(&self.old_forest, &mut old.0);
        transfer(forest, remesh, &old.0, &|_, _, _, inside| inside, &mut contents.amounts.0);
        forest.runs().update(&mut contents.amounts, |cell, density| *density *= volume(forest, cell));

        let parents = remesh.coarsened.iter().filter(|&&leaf| forest.owns(leaf));
        contents.families =
            parents.flat_map(|&leaf| Cell::all::<D>().map(move |cell| vec![cell.of::<D>(leaf)])).collect();
        for &parent in remesh.refined.iter().filter(|&&parent| forest.owns(forest.first_child(parent))) {
            let mut families = vec![Vec::new(); Shape::<D>::CELLS];
            for (child, leaf) in forest.children(parent).enumerate() {
                Cell::all::<D>().for_each(|cell| families[cell.in_parent::<D>(child).0].push(cell.of::<D>(leaf)));
            }
            contents.families.append(&mut families);
        }
    }

    fn remesh(&mut self, mut marks: Vec<Mark>, direction: Direction) -> Result<Option<Remesh>> {
        if direction == Direction::Refine {
            marks.iter_mut().for_each(|mark| *mark = (*mark).max(Mark::Stay));
        }
        let splits = marks.iter().filter(|&&mark| mark == Mark::Refine).count();
        if splits > 0 {
            let cells = self.forest.cells() + splits * (Shape::<D>::CHILDREN - 1) * Shape::<D>::CELLS;
            footprint(&self.case).admit(&self.case, cells as f64, &self.case.mesh.max_origin, OUTGROWN)?;
        }
        let remesh = self.forest.adapt(&marks, &mut self.old_forest);
        if remesh.is_some() {
            std::mem::swap(&mut self.forest, &mut self.old_forest);
        }
        Ok(remesh)
    }
}
