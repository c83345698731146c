//! The mesh with its operator and its solver: how they start, follow the solution, and are saved.

use std::any::Any;
use std::io;
use std::sync::Arc;

use super::criteria::Evidence;
use super::memory::footprint;
use super::mesh::{Mesh, Tree};
use super::operator::{Operator, families, fill_initial, project, vertex_means};
use super::solver::Solver;
use crate::case::earlier::{ELEMENTS, POINTS};
use crate::case::{Case, DEEPEST_LEVEL};
use crate::discretisation::{
    Adaptation, Carried, Comparison, Direction, Engine, Equations, Export, Moment, OUTGROWN, Persistence, Result, Step,
    Vector, timed,
};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::geometry::MacroMesh;
use crate::parallel::{Buffer, LANES, Ranks};

pub struct Simplices {
    pub operator: Operator,
    pub solver: Solver,
    wishes: Option<Wishes>,
    /// Whether the faces' values are only a guess, since no solve has followed the last change of the mesh.
    pub is_remeshed: bool,
    /// 0, 1, 2 and so on, for each run of a vector.
    pub runs: Vec<u32>,
    /// Every rank holds the whole state; they share only the solves.
    pub alone: Ranks,
    pub export: Export,
}

/// What is asked of the mesh.
enum Wishes {
    /// One for each element.
    Generations(Vec<u8>),
    /// That of a whole tree, which need not be conforming.
    Pattern(Vec<bool>),
}

impl Engine for Simplices {}

fn engine(operator: Operator, solver: Solver, is_remeshed: bool) -> Box<dyn Engine> {
    let runs = runs(&operator.mesh);
    Box::new(Simplices {
        operator,
        solver,
        wishes: None,
        is_remeshed,
        runs,
        alone: Ranks::default(),
        export: Export::default(),
    })
}

fn runs(mesh: &Mesh) -> Vec<u32> {
    (0..mesh.unknowns().div_ceil(LANES) as u32).collect()
}

fn zeros(mesh: &Mesh) -> Vector {
    Vector(Buffer::zeroed(mesh.unknowns().div_ceil(LANES)))
}

fn macro_mesh(case: &Case) -> &Arc<MacroMesh> {
    case.mesh.macro_mesh.as_ref().expect("a case on simplices has a macro mesh")
}

pub fn start(cases: &[Arc<Case>], step: &mut Step) -> Result<Vec<(Box<dyn Engine>, Vector)>> {
    let (mesh, states) = timed(&mut step.adapt_s, || fitted(cases))?;
    let meshes = std::iter::repeat_n(mesh, cases.len());
    let all = cases.iter().zip(meshes).zip(states).map(|((case, mesh), u)| assembled(case.clone(), mesh, u));
    timed(&mut step.assemble_s, || all.collect())
}

fn assembled(case: Arc<Case>, mesh: Mesh, mut u: Vector) -> Result<(Box<dyn Engine>, Vector)> {
    let operator = Operator::new(case.clone(), mesh, 0.0, &mut u)?;
    if case.is_steady() && !case.has_inputs() {
        operator.check_steady(0.0)?;
    }
    Ok((engine(operator, Solver::new(case.solver.clone()), true), u))
}

/// The initial state of each unknown, on one mesh that is refined to fit them all.
fn fitted(cases: &[Arc<Case>]) -> Result<(Mesh, Vec<Vector>)> {
    let (first, level) = (&*cases[0], cases[0].mesh.initial_level);
    footprint(first).admit(first, macro_mesh(first).count(level), &first.mesh.initial_origin, "lower this level")?;
    let mut mesh = Mesh::uniform(macro_mesh(first).clone(), level);
    loop {
        let (mut states, mut wishes) = (Vec::new(), None);
        for case in cases {
            let u = states.push_mut(zeros(&mesh));
            fill_initial(case, &mesh, u)?;
            let evidence = Evidence { case, mesh: &mesh, state: u, time: 0.0, noise: 0.0, is_initial: true };
            let own = evidence.judge(|| vertex_means(&mesh, u))?.map(|verdict| Wishes::Generations(verdict.wishes));
            pool(&mut wishes, own.as_ref());
        }
        match wishes.map(|wishes| remeshed(first, &mesh, wishes, Direction::Refine)).transpose()?.flatten() {
            Some(finer) => mesh = finer,
            None => return Ok((mesh, states)),
        }
    }
}

/// Adds the wishes of an `other` unknown: the finer wins. A pattern is the same for all.
fn pool(wishes: &mut Option<Wishes>, other: Option<&Wishes>) {
    if let Some(Wishes::Generations(other)) = other
        && let Wishes::Generations(own) = wishes.get_or_insert_with(|| Wishes::Generations(other.clone()))
    {
        own.iter_mut().zip(other).for_each(|(own, &other)| *own = other.max(*own));
    }
}

pub fn restore(case: Arc<Case>, moment: Moment, reader: &Reader) -> Result<(Box<dyn Engine>, Vector)> {
    let pattern: Vec<bool> = reader.bytes("bisections")?.iter().map(|&byte| byte == 1).collect();
    footprint(&case).admit(&case, pattern.len() as f64 / 2.0, &case.mesh.max_origin, "find more memory")?;
    let (deepest, mut splits) = (macro_mesh(&case).generation(DEEPEST_LEVEL), pattern.iter());
    let tree =
        Tree::grown(macro_mesh(&case), |node| splits.next() == Some(&true) && u32::from(node.generation) < deepest);
    if tree.pattern() != pattern || !tree.is_conforming() {
        return Err(Unreadable::section("bisections").into());
    }
    let mesh = Mesh::new(tree, macro_mesh(&case).clone());
    case.mesh.admit_checkpoint(mesh.finest_level)?;
    let mut u = restore_vector(&mesh, "u", reader)?;
    let mut operator = Operator::new(case.clone(), mesh, moment.time, &mut u)?;
    if operator.carries_masses() {
        let masses = reader.exactly("masses", operator.bulk.len())?;
        operator.bulk.iter_mut().zip(masses).for_each(|(bulk, mass)| bulk.mass = mass);
    }
    let (solver, [is_remeshed]) = (Solver::new(case.solver.clone()), reader.array("remeshed")?);
    Ok((engine(operator, solver, is_remeshed == 1.0), u))
}

fn restore_vector(mesh: &Mesh, name: &str, reader: &Reader) -> Result<Vector> {
    let mut vector = zeros(mesh);
    vector[..mesh.unknowns()].copy_from_slice(&reader.exactly(name, mesh.unknowns())?);
    Ok(vector)
}

/// The mesh that is wished for, unless that is the same.
fn remeshed(case: &Case, mesh: &Mesh, wishes: Wishes, direction: Direction) -> Result<Option<Mesh>> {
    let pattern = match wishes {
        Wishes::Pattern(pattern) => pattern,
        Wishes::Generations(wishes) => {
            let generation = |element: usize| mesh.node(element).generation;
            let wish = |element: usize| {
                wishes[element].max(if direction == Direction::Refine { generation(element) } else { 0 })
            };
            if (0..mesh.elements()).all(|element| wish(element) == generation(element)) {
                return Ok(None);
            }
            mesh.tree.wished((0..mesh.elements()).map(|element| (mesh.nodes[element], wish(element))))
        }
    };
    let tree = conforming(case, &pattern, mesh.elements())?;
    Ok((tree.pattern() != mesh.tree.pattern()).then(|| Mesh::new(tree, mesh.macro_mesh.clone())))
}

/// Refuses a tree that does not fit into memory, unless it has no more elements than are `held` already.
fn conforming(case: &Case, pattern: &[bool], held: usize) -> Result<Tree> {
    let admit = |nodes: usize| match (nodes + macro_mesh(case).elements.len()) / 2 {
        cells if cells > held => footprint(case).admit(case, cells as f64, &case.mesh.max_origin, OUTGROWN),
        _ => Ok(()),
    };
    admit(pattern.len())?;
    let tree = Tree::conforming(macro_mesh(case), pattern);
    admit(tree.nodes.len()).map(|()| tree)
}

impl Adaptation for Simplices {
    fn cells(&self) -> usize {
        self.operator.mesh.elements()
    }

    fn finest_level(&self) -> u32 {
        self.operator.mesh.finest_level
    }

    fn judge(&mut self, u: &mut Vector, time: f64, noise: f64) -> Result<bool> {
        let Operator { case, mesh, .. } = &self.operator;
        let evidence = Evidence { case, mesh, state: u, time, noise, is_initial: false };
        let verdict = evidence.judge(|| self.operator.vertex_values(u))?;
        let outran = verdict.as_ref().is_some_and(|verdict| verdict.outran);
        self.wishes = verdict.map(|verdict| Wishes::Generations(verdict.wishes));
        Ok(outran)
    }

    fn pool(&mut self, other: &dyn Any) {
        pool(&mut self.wishes, simplices_of(other).wishes.as_ref());
    }

    fn adapt(
        &mut self,
        direction: Direction,
        Carried { u, contents, .. }: Carried<'_>,
        step: &mut Step,
    ) -> Result<bool> {
        let (Some(wishes), old) = (self.wishes.take(), &self.operator) else { return Ok(false) };
        let Some(mesh) = timed(&mut step.adapt_s, || remeshed(&old.case, &old.mesh, wishes, direction))? else {
            return Ok(false);
        };
        self.solver.forget_mesh();
        let mut carried = zeros(&mesh);
        timed(&mut step.adapt_s, || old.interpolate(u, &mesh, &mut carried));
        let mut operator =
            timed(&mut step.assemble_s, || Operator::new(old.case.clone(), mesh, old.time, &mut carried))?;
        timed(&mut step.adapt_s, || operator.inherit(old, u, &mut carried));
        if let Some(contents) = contents {
            let old_amounts = std::mem::replace(&mut contents.amounts, zeros(&operator.mesh));
            contents.families.clear();
            families(&old.mesh, &operator.mesh, |before, after| {
                contents.amounts[after[0]] = before.iter().map(|&element| old_amounts[element]).sum();
                contents.families.extend((before.len() != after.len()).then(|| after.to_vec()));
            });
        }
        (self.runs, self.operator, *u, self.is_remeshed) = (runs(&operator.mesh), operator, carried, true);
        Ok(true)
    }

    fn retune(&mut self, case: Arc<Case>) {
        self.operator.case = case;
    }

    fn reset(&mut self, u: &mut Vector) -> Result<()> {
        fill_initial(&self.operator.case, &self.operator.mesh, u)?;
        self.is_remeshed = true;
        self.rewind(0.0, u, true)
    }

    fn rewind(&mut self, time: f64, u: &mut Vector, has_tried: bool) -> Result<()> {
        if self.operator.time != time || has_tried { Ok(self.operator.refresh(time, u)?) } else { Ok(()) }
    }
}

fn simplices_of(engine: &dyn Any) -> &Simplices {
    engine.downcast_ref().expect("one case has one kind of engine")
}

fn mesh_of(engine: &dyn Any) -> &Mesh {
    &simplices_of(engine).operator.mesh
}

impl Comparison for Simplices {
    fn companion(&self, case: Arc<Case>, levels: i32) -> Result<(Box<dyn Engine>, Vector)> {
        let tree = conforming(&case, &self.operator.mesh.shifted(levels, case.mesh.deepest_level()), 0)?;
        let mesh = Mesh::new(tree, macro_mesh(&case).clone());
        let mut u = zeros(&mesh);
        fill_initial(&case, &mesh, &mut u)?;
        assembled(case, mesh, u)
    }

    fn imitate(&mut self, _: &mut Vector, other: &dyn Any, levels: i32) {
        self.wishes = Some(Wishes::Pattern(mesh_of(other).shifted(levels, self.operator.case.mesh.deepest_level())));
    }

    fn has_mesh_of(&self, other: &dyn Any) -> bool {
        self.operator.mesh.tree.pattern() == mesh_of(other).tree.pattern()
    }

    fn project(&self, u: &mut Vector, other: &dyn Any) -> Vector {
        let mut means = zeros(mesh_of(other));
        project(&self.operator.mesh, u, mesh_of(other), &mut means);
        means
    }

    fn root_cells(&self) -> usize {
        let mesh = &self.operator.mesh;
        (0..mesh.elements()).filter(|&element| mesh.level(element) == 1).count()
    }

    fn bend(&self, u: &Vector) -> f64 {
        let mesh = &self.operator.mesh;
        // A quadratic's mean over the faces is (D + 2) / D times as far from its value at the centroid. That holds for
        // regular elements, and this is twice as much.
        let of_element = |element: usize| {
            let rises = mesh.faces_of(element).iter().map(|&face| u[mesh.elements() + face as usize] - u[element]);
            rises.sum::<f64>() * mesh.dimension() as f64 / (mesh.dimension() + 1) as f64
        };
        self.layout().root_mean_square(&(0..mesh.elements()).map(of_element).collect::<Vec<_>>())
    }
}

impl Persistence for Simplices {
    fn save(&self, u: &Vector, _: f64, writer: &mut Writer<'_>) -> io::Result<()> {
        let Operator { mesh, bulk, .. } = &self.operator;
        writer.bytes("bisections", &mesh.tree.pattern().into_iter().map(u8::from).collect::<Vec<_>>())?;
        writer.numbers("remeshed", &[self.is_remeshed.into()])?;
        self.save_vector("u", u, writer)?;
        if self.operator.carries_masses() {
            writer.numbers("masses", &bulk.iter().map(|bulk| bulk.mass).collect::<Vec<_>>())?;
        }
        self.solver.save(writer)
    }

    fn save_cells(&self, writer: &mut Writer<'_>) -> io::Result<()> {
        let mesh = &self.operator.mesh;
        let vertices = (0..mesh.elements()).flat_map(|element| mesh.node(element).vertices.map(f64::from));
        writer.numbers(POINTS, mesh.tree.points.as_flattened())?;
        writer.numbers(ELEMENTS, &vertices.collect::<Vec<_>>())
    }

    fn restore_solver(&mut self, _: Moment, reader: &Reader) -> Result<()> {
        self.solver = Solver::restore(self.operator.case.solver.clone(), reader)?;
        Ok(())
    }

    fn save_vector(&self, name: &str, vector: &Vector, writer: &mut Writer<'_>) -> io::Result<()> {
        writer.numbers(name, &vector[..self.operator.mesh.unknowns()])
    }

    fn restore_vector(&self, name: &str, reader: &Reader) -> Result<Vector> {
        restore_vector(&self.operator.mesh, name, reader)
    }
}
