//! The forest with its operator and its solver: how they start, follow the solution, and are saved.

use std::any::Any;
use std::io;
use std::sync::Arc;

use super::adapt::{Adaptive, pool};
use super::drawing::Gallery;
use super::mesh::{Cell, Field, Marks, Remesh, Shape, bends, restrict_to_parents};
use super::operator::{Operator, Past};
use super::solver::Solver;
use super::trials::Rival;
use crate::case::Case;
use crate::case::earlier::PLACES;
use crate::discretisation::{
    Adaptation, Carried, Comparison, Direction, Engine, Equations, Export, Moment, Persistence, Result, Step, Vector,
    timed,
};
use crate::formats::archive::{Reader, Writer};

pub struct Blocks<const D: usize> {
    pub mesh: Adaptive<D>,
    pub operator: Operator<D>,
    pub solver: Solver<D>,
    /// What the last step's result asks of the mesh.
    marks: Option<Marks>,
    /// The last change of the mesh, until the preconditioner has been told of it.
    pub remesh: Option<Remesh>,
    pub export: Export,
    pub rivals: Vec<Rival<D>>,
    pub gallery: Gallery<D>,
}

impl<const D: usize> Engine for Blocks<D> {}

fn engine<const D: usize>(mesh: Adaptive<D>, operator: Operator<D>, solver: Solver<D>) -> Box<dyn Engine> {
    Box::new(Blocks {
        mesh,
        operator,
        solver,
        marks: None,
        remesh: None,
        export: Export::default(),
        rivals: Vec::new(),
        gallery: Gallery::default(),
    })
}

pub fn start<const D: usize>(cases: &[Arc<Case>], step: &mut Step) -> Result<Vec<(Box<dyn Engine>, Vector)>> {
    let fitted = timed(&mut step.adapt_s, || Adaptive::<D>::fitted(cases))?;
    timed(&mut step.assemble_s, || fitted.into_iter().map(|fitted| assembled(fitted, true)).collect())
}

/// Only a mesh that `is_fitted` to the cutouts can be trusted to show what they leave.
fn assembled<const D: usize>(
    (mesh, mut u): (Adaptive<D>, Field<f64>),
    is_fitted: bool,
) -> Result<(Box<dyn Engine>, Vector)> {
    let case = mesh.case.clone();
    let mut operator = Operator::new(case.clone(), mesh.cuts.clone(), &mesh.forest, 0.0, &u)?;
    operator.refresh(&mesh.forest, 0.0, &mut u)?;
    if case.domain.has_cutouts() && !case.ranks.any(operator.cut.open.iter().any(|&open| open != 0)) {
        let remedy = "check their positions and units against [domain], and `invert`";
        return Err(case.domain.cutout_origin().error("the cutouts leave nothing of the domain", remedy).into());
    }
    if case.is_steady() {
        if is_fitted {
            operator.check_islands(&mesh.forest)?;
        }
        if !case.has_inputs() {
            operator.check_steady(&mesh.forest, 0.0)?;
        }
    }
    Ok((engine(mesh, operator, Solver::new(case.solver.clone())), Vector(u)))
}

pub fn restore<const D: usize>(case: Arc<Case>, moment: Moment, reader: &Reader) -> Result<(Box<dyn Engine>, Vector)> {
    let mesh = Adaptive::<D>::restore(case.clone(), reader)?;
    let (forest, mut u) = (&mesh.forest, mesh.forest.restore_field(reader, "u")?);
    restrict_to_parents(forest, &mut u);
    let (solver, past) = (Solver::new(case.solver.clone()), Past::restore(forest, reader)?);
    let operator = Operator::resumed(case, mesh.cuts.clone(), forest, moment.time, &mut u, past)?;
    Ok((engine(mesh, operator, solver), Vector(u)))
}

impl<const D: usize> Adaptation for Blocks<D> {
    fn cells(&self) -> usize {
        self.mesh.forest.cells()
    }

    fn finest_level(&self) -> u32 {
        self.mesh.forest.finest_level()
    }

    fn judge(&mut self, u: &mut Vector, time: f64, noise: f64) -> Result<bool> {
        let verdict = self.mesh.judge(&mut u.0, Some(&self.operator), time, noise)?;
        let outran = verdict.as_ref().is_some_and(|verdict| verdict.outran);
        self.marks = verdict.map(|verdict| verdict.marks);
        Ok(outran)
    }

    fn pool(&mut self, other: &dyn Any) {
        pool(&self.mesh.forest, &mut self.marks, blocks_of::<D>(other).marks.as_deref());
    }

    fn adapt(&mut self, direction: Direction, state: Carried<'_>, step: &mut Step) -> Result<bool> {
        let Carried { u: Vector(u), spare: Vector(old_u), contents } = state;
        let Some(mut marks) = self.marks.take() else { return Ok(false) };
        let adapted = timed(&mut step.adapt_s, || {
            let walls = self.operator.wall_values(u.as_flattened());
            self.mesh.adapt(&mut marks, direction, &walls, u, old_u)
        })?;
        let Some(remesh) = adapted else { return Ok(false) };
        if self.remesh.is_some() {
            self.solver.forget_mesh();
        }
        let remesh = self.remesh.insert(remesh);
        step.blocks_moved += remesh.departed.len();
        step.remesh_work += remesh.work;
        timed(&mut step.assemble_s, || self.operator.follow(&self.mesh.forest, remesh, old_u, u))?;
        contents.into_iter().for_each(|contents| timed(&mut step.adapt_s, || self.mesh.carry(remesh, contents)));
        Ok(true)
    }

    fn retune(&mut self, case: Arc<Case>) {
        self.mesh.case = case;
    }

    fn reset(&mut self, u: &mut Vector) -> Result<()> {
        self.mesh.reset(&mut u.0)
    }

    fn rewind(&mut self, time: f64, Vector(u): &mut Vector, has_tried: bool) -> Result<()> {
        if self.operator.time != time || self.remesh.is_some() || has_tried {
            self.operator.refresh(&self.mesh.forest, time, u)?;
        }
        self.operator.fill_parents(&self.mesh.forest, u);
        Ok(())
    }
}

fn blocks_of<const D: usize>(engine: &dyn Any) -> &Blocks<D> {
    engine.downcast_ref().expect("one case has one kind of engine")
}

impl<const D: usize> Comparison for Blocks<D> {
    fn companion(&self, case: Arc<Case>, levels: i32) -> Result<(Box<dyn Engine>, Vector)> {
        assembled(Adaptive::beside(case, &self.mesh, levels)?, false)
    }

    fn imitate(&mut self, u: &mut Vector, other: &dyn Any, levels: i32) {
        let Adaptive { case, forest, .. } = &self.mesh;
        self.operator.fill_parents(forest, &mut u.0);
        self.marks = Some(forest.marks_towards(&blocks_of(other).mesh.forest, levels, case.mesh.deepest_level()));
    }

    fn has_mesh_of(&self, other: &dyn Any) -> bool {
        self.mesh.forest.tree == blocks_of::<D>(other).mesh.forest.tree
    }

    fn project(&self, u: &mut Vector, other: &dyn Any) -> Vector {
        self.operator.fill_parents(&self.mesh.forest, &mut u.0);
        Vector(self.mesh.forest.project(&u.0, &blocks_of(other).mesh.forest))
    }

    fn omit_kinks(&self, Vector(field): &mut Vector) {
        for (leaf, block) in self.operator.cut.blocks.iter().filter(|(leaf, _)| self.mesh.forest.owns(*leaf)) {
            let cut = Cell::all::<D>().filter(|cell| block.sections[cell.0].is_cut);
            cut.for_each(|cell| field.as_flattened_mut()[cell.of::<D>(*leaf)] = 0.0);
        }
        // Finding a kink is dear, so only cells that stand out are examined.
        let least = 2.0 * self.layout().root_mean_square(field.as_flattened());
        let kinked = self.operator.kinked_cells(&self.mesh.forest, |cell| field.as_flattened()[cell] > least);
        kinked.into_iter().for_each(|cell| field.as_flattened_mut()[cell] = 0.0);
    }

    fn root_cells(&self) -> usize {
        let Adaptive { forest, cuts, .. } = &self.mesh;
        forest.leaves_among(forest.roots()).filter(|&root| !cuts.is_void(forest.place(root))).count()
            * Shape::<D>::CELLS
    }

    fn bend(&self, u: &Vector) -> f64 {
        let mut bends = bends(&self.mesh.forest, &u.0, &self.operator.cut.smooth);
        // The conductances are exact for the kink between layers.
        let kinked = self.operator.cells_beside_planes(&self.mesh.forest);
        kinked.into_iter().for_each(|cell| bends.as_flattened_mut()[cell] = 0.0);
        self.layout().root_mean_square(bends.as_flattened())
    }
}

impl<const D: usize> Persistence for Blocks<D> {
    /// Rows of A and M are not kept: an updated hierarchy equals a fresh one, so they are built again.
    fn save(&self, u: &Vector, shift: f64, writer: &mut Writer<'_>) -> io::Result<()> {
        let forest = &self.mesh.forest;
        forest.save(writer)?;
        self.save_vector("u", u, writer)?;
        self.operator.save(forest, writer)?;
        self.solver.save(&self.operator.system(forest, shift), writer)
    }

    fn save_cells(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let places = self.mesh.forest.all_leaves().map(|leaf| self.mesh.forest.place(leaf));
        let numbers = places.flat_map(|place| [place.level].into_iter().chain(place.at).map(f64::from));
        writer.numbers(PLACES, &numbers.collect::<Vec<_>>())
    }

    fn restore_solver(&mut self, moment: Moment, reader: &Reader) -> Result<()> {
        let system = self.operator.system(&self.mesh.forest, moment.shift);
        self.solver = Solver::restore(&system, reader)?;
        if moment.solved {
            self.solver.update(&system, None)?;
        }
        Ok(())
    }

    fn save_vector(&self, name: &str, vector: &Vector, writer: &mut Writer<'_>) -> io::Result<()> {
        self.mesh.forest.save_field(writer, name, &vector.0, |leaf| leaf)
    }

    fn restore_vector(&self, name: &str, reader: &Reader) -> Result<Vector> {
        Ok(Vector(self.mesh.forest.restore_field(reader, name)?))
    }
}
