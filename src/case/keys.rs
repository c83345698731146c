//! Every key of a case, once. The reader takes from here which keys exist, and the schema is generated from it.

use super::choices::{
    Advection, Criterion, DEEPEST_LEVEL, Decimal, Elements, Form, InterfaceScheme, MOST_CELLS, MOST_POINTS, MOST_ROOTS,
    Plain, Reference, Scheme,
};
use crate::expr::{Between, Beyond};
use crate::formats::text::{DateOrder, Gaps, Keyword, Repeats};
use crate::geometry::Coordinates;
use crate::settings::{Cycle, Method, Preconditioner, Smoother};

pub struct Key {
    pub name: &'static str,
    pub kind: Kind,
    pub about: &'static str,
}

pub enum Kind {
    Text,
    Flag,
    /// Or an expression.
    Number,
    /// Or an expression.
    Integer(u32, u32),
    Word(fn() -> Vec<&'static str>),
    List(&'static Kind),
    /// With the keys that it must have.
    Table(&'static [Key], &'static [&'static str]),
    /// A table whose keys are the user's own names.
    Named(&'static Kind),
    /// A table with keys of both sorts.
    Open(&'static [Key], &'static Kind),
    Either(&'static [Kind]),
}

use Kind::{Either, Flag, Integer, List, Named, Number, Open, Table, Text, Word};

const fn key(name: &'static str, kind: Kind, about: &'static str) -> Key {
    Key { name, kind, about }
}

const POINT: Kind = List(&Number);
const LEVEL: Kind = Integer(1, DEEPEST_LEVEL);
const COUNT: Kind = Integer(1, u32::MAX);
const PATCH: Kind = Either(&[Word(Plain::words), Table(WALL, &[])]);
const SIDE: Kind = Either(&[PATCH, List(&PATCH)]);

const WALLS: Key = key(
    "boundary",
    Open(BOUNDARY, &SIDE),
    "The walls: by side, by the names of cutouts, or by the physical names of mesh.file",
);

pub const CASE: &[Key] = &[
    key("title", Text, "The name of the run; the file's name by default"),
    key("constants", Named(&Number), "Numbers, or expressions of other constants"),
    key("domain", Table(DOMAIN, &[]), "The line, rectangle or box"),
    key("field", Named(&Table(FIELD, &[])), "Gridded data or an earlier run's state, used by name in expressions"),
    key("table", Named(&Table(TABLE, &[])), "Functions that are given by points, as in logged(t) or steel(u)"),
    key(
        "equation",
        Table(EQUATION, &[]),
        "capacity · ∂u/∂t = ∇·(diffusion (∇u − drive)) − velocity·∇u + reaction · u + source",
    ),
    key("unknown", Named(&Table(UNKNOWN, &[])), "Up to 16 unknowns by name, in place of [equation] and [boundary]"),
    key("region", List(&Table(REGION, &[])), "Parts of the domain with their own coefficients; later regions win"),
    key("cutout", List(&Table(CUTOUT, &["name"])), "Shapes that are taken out of the domain; each surface is a wall"),
    key("point", List(&Table(POINT_SOURCE, &["at", "rate"])), "Sources at points"),
    WALLS,
    key("mesh", Table(MESH, &[]), "Level 1 is the root blocks, of 4 cells a side; each level halves the cells"),
    key("adapt", Table(ADAPT, &[]), "Where the mesh is refined"),
    key("time", Table(TIME, &["end"]), "A case without this table is steady"),
    key("event", Named(&Table(EVENT, &["watch"])), "The times at which results first reach levels"),
    key("solver", Table(SOLVER, &[]), "The linear solves"),
    key("output", Table(OUTPUT, &[]), "What a run writes"),
];

const DOMAIN: &[Key] = &[
    key("lower", POINT, "The lower corner; the origin by default"),
    key("upper", POINT, "The upper corner; one, two or three entries set the dimension"),
    key(
        "geometry",
        Word(Coordinates::words),
        "If axisymmetric, x is the radius and y the axis. If spherical, x alone is the radius",
    ),
];

pub const FIELD: &[Key] = &[
    key("file", Text, "CSV or .npy, relative to the case; x runs along a row, and the first row is the lowest y"),
    DECIMAL,
    SKIP_ROWS,
    key(
        "values",
        List(&Either(&[Number, List(&Either(&[Number, POINT]))])),
        "In place of file: the numbers themselves, in nested lists with x innermost",
    ),
    key("run", Text, "In place of file: the output folder of a finished run, relative to the case"),
    key("unknown", Text, "Which of that run's unknowns, if it has several"),
];

const DECIMAL: Key = key("decimal", Word(Decimal::words), "The decimal mark, where the file leaves it in doubt");
const SKIP_ROWS: Key =
    key("skip_rows", Integer(0, u32::MAX), "The lines above the data, where the file leaves that in doubt");

pub const TABLE: &[Key] = &[
    key("file", Text, "CSV, relative to the case. Dates become seconds since the earliest"),
    key("points", List(&POINT), "Pairs of an argument and a value, in place of file"),
    key("columns", List(&COUNT), "The argument and the value, by header or from 1; the first two by default"),
    key(
        "between",
        Word(Between::words),
        "linear by default; step holds each value until the next, and smooth is a monotone cubic",
    ),
    key("beyond", Word(Beyond::words), "Beyond the points; by default the nearest value holds, with a warning"),
    key("dates", Word(DateOrder::words), "The order within a date, where the file leaves it in doubt"),
    key("gaps", Word(Gaps::words), "What becomes of a row that has no value; error by default"),
    key("repeats", Word(Repeats::words), "Which value counts if an argument is repeated; error by default"),
    DECIMAL,
    SKIP_ROWS,
];

pub const POINT_SOURCE: &[Key] = &[
    key("at", POINT, "Its place, which may depend on t"),
    key("rate", Number, "What it adds in each unit of time, which may depend on t"),
    key("unknown", Text, "The unknown that it feeds, if there are several"),
];

pub const EVENT: &[Key] = &[
    key("watch", Text, "A result that is read after each step, such as probes.centre"),
    key("above", Number, "The level that it rises to"),
    key("below", Number, "The level that it falls to, in place of above"),
    key("stop", Flag, "Whether the run ends there; false by default"),
];

pub const LINE: &[Key] = &[
    key("from", POINT, "Its first point"),
    key("to", POINT, "Its last point"),
    key("points", Integer(2, MOST_POINTS), "How many; 101 by default"),
];

const CAPACITY: Key = key("capacity", Number, "Above 0, and 1 by default; or 0 everywhere, for no time derivative");
const STORAGE: Key =
    key("storage", Number, "In place of capacity: what a unit of volume holds at u. It may jump, but not fall");
const DIFFUSION: Key = key(
    "diffusion",
    Either(&[Number, POINT, List(&POINT)]),
    "A scalar, a diagonal or a symmetric tensor; 1 by default",
);
const DRIVE: Key = key("drive", POINT, "The diffusive flux is −diffusion · (∇u − drive)");
const VELOCITY: Key = key("velocity", POINT, "One entry for each axis");
const REACTION: Key = key("reaction", Number, "The factor on u; positive for growth");
const SOURCE: Key = key("source", Number, "For each unit of volume and time");
const INITIAL: Key = key("initial", Number, "u at the start; in a steady case, the first guess");

const FORM: Key = key("form", Word(Form::words), "If conservative, the transport term is −∇·(velocity u)");
const ADVECTION: Key =
    key("advection", Word(Advection::words), "auto is central wherever that is bounded, and limited elsewhere");
const EXACT: Key = key("exact", Number, "A known solution; adds error norms and an error field");
const CONTACT: Key = key("contact", Number, "At its surface, u jumps by this times the flux");

const EQUATION: &[Key] =
    &[CAPACITY, STORAGE, DIFFUSION, DRIVE, VELOCITY, REACTION, SOURCE, INITIAL, FORM, ADVECTION, EXACT];

pub const FLUX: &[Key] = &[key("flux_of", Text, "The unknown whose flux through each face is the velocity there")];
const RIDING: Key = key("velocity", Either(&[POINT, Table(FLUX, &["flux_of"])]), "One entry for each axis, or a flux");

pub const UNKNOWN: &[Key] =
    &[CAPACITY, STORAGE, DIFFUSION, DRIVE, RIDING, REACTION, SOURCE, INITIAL, FORM, ADVECTION, EXACT, WALLS];

/// What a region may change of an equation.
pub const OVERRIDE: &[Key] = &[CONTACT, CAPACITY, STORAGE, DIFFUSION, DRIVE, VELOCITY, REACTION, SOURCE, INITIAL];

const BOX: Key = key("box", List(&POINT), "The lower and the upper corner");
const WHERE: Key = key("where", Number, "A condition, in place of box");
const STL: Key = key("stl", Text, "A closed surface in an STL file, relative to the case, in place of box");
const SCALE: Key = key("scale", Number, "The factor on the coordinates of stl; 1 by default");
const INVERT: Key = key("invert", Flag, "If true, the shape is everything else");

pub const CUTOUT: &[Key] =
    &[key("name", Text, "That of its wall in [boundary]; cutouts may share one"), BOX, WHERE, STL, SCALE, INVERT];

pub const REGION: &[Key] = &[
    key("name", Text, "Gives it results of its own: volume, mean, min, max and integral"),
    BOX,
    WHERE,
    STL,
    SCALE,
    INVERT,
    key("group", Text, "A physical name of mesh.file, in place of box"),
    key("unknown", Named(&Table(OVERRIDE, &[])), "The coefficients of each unknown, in a case that names them"),
    CONTACT,
    CAPACITY,
    STORAGE,
    DIFFUSION,
    DRIVE,
    VELOCITY,
    REACTION,
    SOURCE,
    INITIAL,
];

pub const BOUNDARY: &[Key] = &[
    key("default", SIDE, "For the sides that are not named; insulated by default"),
    key("xmin", SIDE, "A wall, or a list of patches of which the first match wins"),
    key("xmax", SIDE, "As xmin"),
    key("ymin", SIDE, "As xmin"),
    key("ymax", SIDE, "As xmin"),
    key("zmin", SIDE, "As xmin"),
    key("zmax", SIDE, "As xmin"),
];

pub const WALL: &[Key] = &[
    key("where", Number, "The condition under which this patch holds"),
    key("value", Number, "The value of u"),
    key("flux", Number, "The diffusive flux into the domain"),
    key("transfer", Number, "The flux in is transfer · (ambient − u)"),
    key("ambient", Number, "Goes with transfer"),
];

const MESH: &[Key] = &[
    key("elements", Word(Elements::words), "Blocks of cells by default, or triangles and tetrahedra"),
    key("file", Text, "A Gmsh mesh, relative to the case; it is level 1"),
    key("min_level", LEVEL, "The coarsest that a leaf may be; 4 by default, or less on a stretched domain"),
    key("initial_level", LEVEL, "The uniform mesh to start from; min_level by default"),
    key("max_level", LEVEL, "The finest. Without it, max_cells limits refinement"),
    key(
        "max_cells",
        Integer(1, MOST_CELLS),
        "A budget of cells; on blocks 1,200,000 by default, or 400,000 with [time]",
    ),
    key("blocks", List(&Integer(1, MOST_ROOTS)), "Root blocks along each axis"),
    key("interface", Word(InterfaceScheme::words), "How a fine block meets a coarse one"),
];

const ADAPT: &[Key] = &[
    key("criterion", Word(Criterion::words), "error by default"),
    key("accuracy", Number, "The uncertainty that results may have, as a share of their scale; 1e-3 by default"),
    key("threshold", Number, "A share of the range of u"),
    key("keep", Number, "Blocks where this condition holds stay at max_level"),
];

pub const TIME: &[Key] = &[
    key("start", Number, "The first time; 0 by default"),
    key("end", Number, "The last time"),
    key("step", Number, "A fixed step; with a tolerance, the first. Without it steps are chosen"),
    key("scheme", Word(Scheme::words), "sdirk2 by default"),
    key("tolerance", Number, "On the error of each chosen step, as a share of the range of u; 3e-4 by default"),
];

const SOLVER: &[Key] = &[
    key("method", Word(Method::words), "The iteration"),
    key("preconditioner", Word(Preconditioner::words), "auto by default"),
    key("tolerance", Number, "On the true residual; 1e-8 by default"),
    key("relative_to", Word(Reference::words), "The residual of the first guess, or the right-hand side"),
    key("max_iterations", COUNT, "For each linear solve; 1000 by default"),
    key("coarsest_level", LEVEL, "The last mesh that sai2 and sai-mc visit"),
    key("restart", COUNT, "Iterations of fgmres between restarts; 40 by default"),
    key("smoother", Word(Smoother::words), "For multigrid and amg"),
    key("cycle", Word(Cycle::words), "For multigrid and amg"),
    key("pre_smoothing", Integer(0, 100), "Smoothing steps before each coarse correction; 1 by default"),
    key("post_smoothing", Integer(0, 100), "Smoothing steps after it; 1 by default"),
    key("aggressive", Flag, "Whether amg's first coarsening is aggressive; true by default"),
    key("epsilon", Number, "The ε of spai; 0.3 by default"),
    key("damping", Number, "The ω of jacobi; 0.8 by default, and 0.5 on simplices"),
    key("threshold", Number, "The τ below which multigrid on simplices filters its level matrices; 0 by default"),
    key("drop_tolerance", Number, "Of ilut, alone, as a smoother and in gmslr"),
    key("levels", COUNT, "Of gmslr's ordering"),
    key("rank", Integer(0, 1000), "Of gmslr's low-rank corrections; 50 by default"),
    key("shift", Number, "gmslr's complex shift, as a share of the mean diagonal"),
    key("inner_iterations", COUNT, "The most iterations of gmslr's inner solve; 100 by default"),
];

const OUTPUT: &[Key] = &[
    key("every", COUNT, "Steps between frames; 1 by default"),
    key("interval", Number, "Simulated time between frames, in place of every"),
    key("vtk", Flag, "Whether frames are written"),
    key("plots", Flag, "Whether pictures are written"),
    key("report", Flag, "Whether report.html is written"),
    key("uncertainty", Flag, "Whether each result gets an estimate of its error; true by default"),
    key("checkpoint_every", COUNT, "Steps between checkpoints; by default they follow the clock"),
    key("probes", Named(&POINT), "Named points at which u is recorded"),
    key("lines", Named(&Table(LINE, &["from", "to"])), "Named lines along which the last state is written"),
];

/// The keys of a table at the top of a case.
pub fn of_table(name: &str) -> &'static [Key] {
    match CASE.iter().find(|key| key.name == name) {
        Some(Key { kind: Table(keys, _), .. }) => keys,
        _ => &[],
    }
}
