//! What the time loop and its observers ask of an engine, beyond its equations.

use std::any::Any;
use std::io;
use std::sync::Arc;

use serde::Serialize;

use super::coupling::{Coupling, OnWall};
use super::criteria::Direction;
use super::equations::Equations;
use super::failure::Result;
use super::frame::Frame;
use super::snapshot::Plane;
use super::step::Step;
use super::vector::Vector;
use crate::case::{Case, Solver};
use crate::formats::archive::{Reader, Writer};
use crate::geometry::simplex::Point;
use crate::parallel::Extent;
use crate::settings::Preconditioner;
use crate::sparse::Matrix;

/// The discretisation of one unknown on one mesh. It holds no state u, so several can serve one case.
pub trait Engine:
    Equations + Coupling + Adaptation + Comparison + Observation + Persistence + Inspection + Send
{
}

/// A mesh that follows the solution.
pub trait Adaptation {
    fn cells(&self) -> usize;

    fn finest_level(&self) -> u32;

    /// Notes what `u` asks of the mesh, but for differences below `noise`. Says whether the mesh was so coarse
    /// for the last step that it should be taken again.
    fn judge(&mut self, u: &mut Vector, time: f64, noise: f64) -> Result<bool>;

    /// Adds to its last judgement that of an `other` engine on the same mesh: the finer wish wins.
    fn pool(&mut self, other: &dyn Any);

    /// Acts on the last judgement, once, by at most one level, and carries the state over. Says whether the mesh
    /// changed.
    fn adapt(&mut self, direction: Direction, state: Carried<'_>, step: &mut Step) -> Result<bool>;

    /// Judges by `case` from now on. It differs from the last only in how fine its mesh is to be.
    fn retune(&mut self, case: Arc<Case>);

    /// Puts the initial state on the present mesh.
    fn reset(&mut self, u: &mut Vector) -> Result<()>;

    /// Brings the operator back to a state, as far as that is needed. `has_tried` says whether a step has left it.
    fn rewind(&mut self, time: f64, u: &mut Vector, has_tried: bool) -> Result<()>;
}

/// The same problem on a second mesh: this one with every cell some `levels` finer, or coarser if that is negative.
/// No cell gets coarser than level 1, or than its neighbours allow. The `other` engine is of the same kind.
pub trait Comparison: Any {
    /// An engine on that mesh, with the initial state.
    fn companion(&self, case: Arc<Case>, levels: i32) -> Result<(Box<dyn Engine>, Vector)>;

    /// In place of a judgement, notes what would make this mesh the companion of the `other`.
    fn imitate(&mut self, u: &mut Vector, other: &dyn Any, levels: i32);

    fn has_mesh_of(&self, other: &dyn Any) -> bool;

    /// The means of u over the cells of the `other` mesh.
    fn project(&self, u: &mut Vector, other: &dyn Any) -> Vector;

    /// Clears the cells in which two materials meet. Where u has a kink, its mean says little of its value at the centre.
    fn omit_kinks(&self, _: &mut Vector) {}

    /// The cells of level 1, which no companion can coarsen.
    fn root_cells(&self) -> usize;

    /// The root mean square of how far the mean over a cell is from the value at its centre.
    fn bend(&self, u: &Vector) -> f64;
}

/// What goes from one mesh to the next.
pub struct Carried<'a> {
    pub u: &'a mut Vector,
    /// Work space.
    pub spare: &'a mut Vector,
    pub contents: Option<&'a mut Contents>,
}

/// What each cell holds, where that is not V u.
#[derive(Default)]
pub struct Contents {
    pub amounts: Vector,
    /// After a remesh, the new cells of this rank, in groups that each took the place of some old ones. A group has
    /// the amount that those had, but it is divided anyhow. That is not a number if they were cut out.
    pub families: Vec<Vec<usize>>,
}

/// What can be read between the cells' values, and drawn.
pub trait Observation {
    /// To second order. The points lie in the domain.
    fn values_at(&self, u: &mut Vector, points: &[&[f64]]) -> Vec<f64>;

    /// Those of the cell that holds a point of the domain.
    fn corners_at(&self, point: &[f64]) -> Vec<Vec<f64>>;

    /// Of u on the walls. It is empty if all sides are periodic.
    fn wall_range(&self, u: &Vector) -> Extent;

    /// The faces of this rank on the walls.
    fn on_walls(&self, u: &Vector) -> Arc<[OnWall]>;

    /// In some `cells` of this rank.
    fn gradients(&self, u: &mut Vector, cells: &[usize]) -> Result<Vec<Point>>;

    /// The cells, their vertices' values and their fluxes. The caller fills in the rest.
    fn frame(&self, u: &Vector) -> Frame;

    /// Adds the materials and the cutouts to a frame of a case that has any. `range` is that of u, walls included.
    fn add_shapes(&self, u: &Vector, range: Extent, frame: &mut Frame);

    /// The section along `axes` through the centre, with as much detail as `most_blocks` would show.
    fn plane(&self, u: &mut Vector, range: Extent, axes: &[usize], most_blocks: usize) -> Plane;
}

/// An engine's sections of a checkpoint.
pub trait Persistence {
    /// The mesh, u, the operator and the solver. `shift` is that of the last solve.
    fn save(&self, u: &Vector, shift: f64, writer: &mut Writer<'_>) -> io::Result<()>;

    /// Where the cells are, for a run that starts from this one.
    fn save_cells(&self, writer: &mut Writer<'_>) -> io::Result<()>;

    /// Once the operator has its inputs. If there was a solve, builds its preconditioner again.
    fn restore_solver(&mut self, moment: Moment, reader: &Reader) -> Result<()>;

    fn save_vector(&self, name: &str, vector: &Vector, writer: &mut Writer<'_>) -> io::Result<()>;

    fn restore_vector(&self, name: &str, reader: &Reader) -> Result<Vector>;
}

/// Where a checkpoint was written.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time: f64,
    /// That of the last solve, if there was one.
    pub shift: f64,
    pub solved: bool,
}

/// A view of the linear systems that an engine solves.
pub trait Inspection {
    fn export(&mut self) -> &mut Export;

    /// `None` unless the engine can try other preconditioners.
    fn trials(&mut self) -> Option<&mut dyn Trials> {
        None
    }
}

/// While it is wanted, each solve leaves a copy of its system here.
#[derive(Default)]
pub struct Export {
    pub is_wanted: bool,
    pub last: Option<Exported>,
}

/// A linear system, with its unknowns in the order of a frame's cells; on simplices, the system on faces.
/// Only the first rank is sure to get more than an empty one.
pub struct Exported {
    pub matrix: Arc<Matrix<f64>>,
    pub rhs: Vec<f64>,
    pub solution: Vec<f64>,
}

pub trait Trials {
    /// From now on, each system is also solved with each of these.
    fn enter(&mut self, solvers: Vec<Solver>);

    /// How each has done since the last call.
    fn take_trials(&mut self) -> Vec<Trial>;

    /// Hands `column` each column of P A, for the matrix with this `shift`. With no preconditioner, P divides each
    /// row by its cell's volume, as finite differences have it. Returns what P was.
    fn preconditioned(&self, shift: f64, solver: Solver, column: &mut dyn FnMut(Vec<f64>)) -> Result<Preconditioner>;
}

/// One preconditioner on one step.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Trial {
    pub preconditioner: &'static str,
    pub converged: bool,
    pub iterations: u32,
    pub residual: f64,
    /// Bröker et al.'s q and ρ.
    pub rate: f64,
    pub density: f64,
    pub solve_s: f64,
    pub update_s: f64,
    /// The time to build the same preconditioner from nothing.
    pub rebuild_s: f64,
    pub rows_updated: usize,
    pub rows_rebuilt: usize,
    pub flops_per_unknown: f64,
    /// The memory traffic of a whole iteration; counted for `multigrid` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_per_unknown: Option<f64>,
    /// Of the preconditioner written as one matrix.
    pub nonzeros_per_column: f64,
}
