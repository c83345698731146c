//! The forest as it follows the solution.

use std::array;
use std::sync::Arc;

use rayon::prelude::*;

use super::criteria::{Evidence, Verdict};
use super::cut::{CutCells, CutLeaves};
use super::memory::footprint;
use super::mesh::{Cell, Field, Forest, Grid, Mark, Marks, Remesh, Shape, WallValues, restrict_to_parents, transfer};
use super::operator::{Medium, Operator, fill_initial};
use crate::case::{Case, DEEPEST_LEVEL};
use crate::discretisation::{Contents, Direction, OUTGROWN, Result, Vector};
use crate::formats::archive::Reader;
use crate::parallel::Tile;

pub struct Adaptive<const D: usize> {
    pub case: Arc<Case>,
    pub cuts: Arc<CutCells<D>>,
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
    grid.couples_corners =
        case.unknowns.equations().any(|equation| equation.has_cross_terms() || equation.has_laminates());
    grid
}

/// Adds the marks of an `other` unknown: the finer wish wins.
pub fn pool<const D: usize>(forest: &Forest<D>, marks: &mut Option<Marks>, other: Option<&[Mark]>) {
    let Some(other) = other else { return };
    let marks = &mut **marks.get_or_insert_with(|| forest.by_block());
    forest.leaves().iter().map(|&leaf| leaf as usize).for_each(|leaf| marks[leaf] = marks[leaf].max(other[leaf]));
}

impl<const D: usize> Adaptive<D> {
    /// For each unknown the initial state, on one mesh that is refined to fit them all.
    pub fn fitted(cases: &[Arc<Case>]) -> Result<Vec<(Self, Field<f64>)>> {
        let first = cases.iter().map(|case| Ok((Self::at_initial_level(case.clone())?, Field::default())));
        let mut all = first.collect::<Result<Vec<_>>>()?;
        loop {
            let (mut marks, mut has_changed) = (None, false);
            for (mesh, u) in &mut all {
                mesh.reset(u)?;
                pool(
                    &mesh.forest,
                    &mut marks,
                    mesh.judge(u, None, 0.0, 0.0)?.as_ref().map(|verdict| &verdict.marks[..]),
                );
            }
            let Some(mut marks) = marks else { return Ok(all) };
            for (mesh, _) in &mut all {
                has_changed = mesh.remesh(&mut marks, Direction::Refine)?.is_some();
            }
            if !has_changed {
                return Ok(all);
            }
        }
    }

    fn at_initial_level(case: Arc<Case>) -> Result<Self> {
        let (mesh, grid) = (&case.mesh, grid::<D>(&case));
        footprint(&case).admit(&case, mesh.cells(mesh.initial_level), &mesh.initial_origin, "lower this level")?;
        let (cuts, level) = (Arc::new(CutCells::new(case.clone(), grid)), mesh.initial_level);
        // What is cut out stays as coarse as it can.
        let forest = Forest::uniform(grid, if case.domain.has_cutouts() { 1 } else { level }).spread(&case.ranks, &[]);
        let mut fitted = Self { case, cuts, forest, old_forest: Forest::uniform(grid, 1) };
        for _ in fitted.forest.finest_level()..level {
            let (forest, cuts) = (&fitted.forest, &fitted.cuts);
            let mut marks = forest.marks(|_| Mark::STAY);
            let open: Vec<_> = forest.leaves().par_iter().filter(|&&leaf| !cuts.is_void(forest.place(leaf))).collect();
            open.into_iter().for_each(|&leaf| marks[leaf as usize] = Mark::REFINE);
            fitted.remesh(&mut marks, Direction::Refine)?;
        }
        Ok(fitted)
    }

    /// The initial state, on the mesh of `leader` with each leaf some `levels` finer.
    pub fn beside(
        case: Arc<Case>,
        Self { forest: leader, cuts, .. }: &Self,
        levels: i32,
    ) -> Result<(Self, Field<f64>)> {
        let (deepest, roots) = (case.mesh.deepest_level(), Forest::uniform(leader.grid, 1));
        let (forest, mut u) = (roots.clone().spread(&case.ranks, &[]), Field::default());
        let mut mesh = Self { case, cuts: cuts.clone(), forest, old_forest: roots };
        while mesh.remesh(&mut mesh.forest.marks_towards(leader, levels, deepest), Direction::Refine)?.is_some() {}
        mesh.reset(&mut u).map(|()| (mesh, u))
    }

    pub fn restore(case: Arc<Case>, reader: &Reader) -> Result<Self> {
        let forest = Forest::restore(grid(&case), DEEPEST_LEVEL, &case.ranks, reader)?;
        case.mesh.admit_checkpoint(forest.finest_level())?;
        footprint(&case).admit(&case, forest.cells() as f64, &case.mesh.max_origin, "find more memory")?;
        Ok(Self {
            cuts: Arc::new(CutCells::new(case.clone(), forest.grid)),
            case,
            old_forest: Forest::uniform(forest.grid, 1),
            forest,
        })
    }

    /// Puts the initial state on the present mesh.
    pub fn reset(&self, u: &mut Field<f64>) -> Result<()> {
        self.forest.fit(u);
        self.forest.populate(u, false);
        Ok(fill_initial(&Medium::new(&self.case, &self.cuts, &self.forest, 0.0, &[]), u)?)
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
        let first =
            if operator.is_none() { CutLeaves::new(&self.cuts, &self.forest, time) } else { CutLeaves::default() };
        let cut = operator.map_or(&first, |operator| &operator.cut);
        cut.continue_into_cutouts(&self.forest, u);
        restrict_to_parents(&self.forest, u);
        let medium = Medium::new(&self.case, &self.cuts, &self.forest, time, &[]);
        Evidence { medium, cut, u, operator, noise }.judge().map(Some)
    }

    /// Changes the mesh by at most one level, and carries over u, whose parents hold the means of their children.
    /// Leaves u as it was in `old_u`.
    pub fn adapt(
        &mut self,
        marks: &mut [Mark],
        direction: Direction,
        walls: &impl WallValues,
        u: &mut Field<f64>,
        old_u: &mut Field<f64>,
    ) -> Result<Option<Remesh>> {
        let remesh = self.remesh(marks, direction)?;
        if let Some(remesh) = &remesh {
            std::mem::swap(u, old_u);
            transfer(&self.forest, remesh, old_u, walls, u);
            self.level_cut_cells(remesh, u);
        }
        Ok(remesh)
    }

    /// A slope taken across a wall or a contact means nothing, so the new cells beside one get their parent's value.
    fn level_cut_cells(&self, remesh: &Remesh, u: &mut [Tile<f64>]) {
        let (forest, shapes) = (&self.forest, self.cuts.shapes());
        if shapes.varies_in_time || shapes.cutouts.is_empty() && !shapes.has_contacts {
            return;
        }
        for &parent in remesh.refined.iter().filter(|&&parent| forest.owns(forest.first_child(parent))) {
            let Some(block) = self.cuts.block(forest.place(parent), 0.0) else { continue };
            let smooth = self
                .cuts
                .links(&block, forest.place(parent), 0.0)
                .smooth
                .into_iter()
                .fold(u64::MAX, |all, own| all & own);
            let values = u.as_flattened_mut();
            for (child, leaf) in forest.children(parent).enumerate() {
                for cell in Cell::all::<D>().filter(|cell| smooth >> cell.in_parent::<D>(child).0 & 1 == 0) {
                    values[cell.of::<D>(leaf)] = values[cell.in_parent::<D>(child).of::<D>(parent)];
                }
            }
        }
        forest.fetch_ghosts(u);
    }

    /// What the cells have after the last `remesh` of some `amounts` that they had before it. Those go as densities.
    fn carried(&self, remesh: &Remesh, mut amounts: Vector) -> Vector {
        let (forest, mut carried) = (&self.forest, Vector::default());
        let volume = |forest: &Forest<D>, cell: usize| forest.grid.volume(forest.level(Forest::<D>::locate(cell).0));
        self.old_forest.runs().update(&mut amounts, |cell, amount| *amount /= volume(&self.old_forest, cell));
        restrict_to_parents(&self.old_forest, &mut amounts.0);
        transfer(forest, remesh, &amounts.0, &|_, _, _, inside| inside, &mut carried.0);
        forest.runs().update(&mut carried, |cell, density| *density *= volume(forest, cell));
        carried
    }

    /// The open volume of each cell of a `forest`.
    fn volumes(&self, forest: &Forest<D>) -> Vector {
        let (medium, mut volumes) = (Medium::new(&self.case, &self.cuts, forest, 0.0, &[]), Vector(forest.field()));
        for &leaf in forest.leaves() {
            medium.volumes(forest.place(leaf), &mut volumes[forest.runs().entries(leaf)]);
        }
        volumes
    }

    /// Carries contents through the last `remesh`.
    pub fn carry(&self, remesh: &Remesh, contents: &mut Contents) {
        let forest = &self.forest;
        contents.amounts = self.carried(remesh, std::mem::take(&mut contents.amounts));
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
        if !self.case.domain.has_cutouts() {
            return;
        }
        // Two levels differ a little on what is open of a cut cell. Its content follows its volume, so that u does not jump.
        let (before, now) = (self.carried(remesh, self.volumes(&self.old_forest)), self.volumes(forest));
        for family in &mut contents.families {
            let [amount, before] =
                [&contents.amounts, &before].map(|of| family.iter().map(|&cell| of[cell]).sum::<f64>());
            for &cell in &*family {
                contents.amounts[cell] = if now[cell] > 0.0 { amount / before * now[cell] } else { 0.0 };
            }
            family.retain(|&cell| now[cell] > 0.0);
        }
        contents.families.retain(|family| !family.is_empty());
    }

    fn remesh(&mut self, marks: &mut [Mark], direction: Direction) -> Result<Option<Remesh>> {
        let leaves = self.forest.leaves().iter().map(|&leaf| leaf as usize);
        if direction == Direction::Refine {
            leaves.clone().for_each(|leaf| marks[leaf] = marks[leaf].max(Mark::STAY));
        }
        let splits = self.forest.ranks.fold(leaves.filter(|&leaf| marks[leaf] == Mark::REFINE).count(), |a, b| a + b);
        if splits > 0 {
            let cells = self.forest.cells() + splits * (Shape::<D>::CHILDREN - 1) * Shape::<D>::CELLS;
            footprint(&self.case).admit(&self.case, cells as f64, &self.case.mesh.max_origin, OUTGROWN)?;
        }
        let remesh = self.forest.adapt(marks, &mut self.old_forest);
        if remesh.is_some() {
            std::mem::swap(&mut self.forest, &mut self.old_forest);
        }
        Ok(remesh)
    }
}
