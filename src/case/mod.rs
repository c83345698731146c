//! Text in, a checked problem out. Of a mesh it knows only the part that simplices start from.

mod along_u;
mod barrier;
mod boundary;
mod budget;
mod choices;
mod coefficient;
mod condition;
mod constants;
mod coupling;
mod defaults;
mod document;
mod domain;
mod draft;
pub mod earlier;
mod equation;
mod error;
mod field;
mod fingerprint;
mod formula;
mod gauge;
mod groups;
mod inventory;
mod keys;
mod layering;
mod line;
mod loads;
mod mesh;
mod mesh_file;
mod named;
mod point;
mod point_sources;
mod quadrature;
mod reach;
mod reader;
mod region;
mod resolution;
mod review;
mod schema;
mod settings;
mod shapes;
mod shares;
mod sides;
mod support;
mod table;
#[cfg(test)]
pub mod tests;
mod thermostat;
mod unknowns;
mod views;

use std::path::Path;
use std::sync::Arc;

pub use along_u::Site;
pub use boundary::Boundary;
pub use choices::{Advection, Criterion, DEEPEST_LEVEL, Form, InterfaceScheme, Reference, Scheme};
pub use coefficient::Coefficient;
pub use condition::Condition;
pub use coupling::Shares;
pub use domain::Domain;
pub use draft::Draft;
pub use equation::Equation;
pub use error::{CaseError, Origin, Result};
pub use fingerprint::Fingerprint;
pub use formula::Formula;
pub use gauge::{Event, Figure, Gauge};
pub use inventory::Body;
pub use line::OutputLine;
pub use mesh::{Adapt, Mesh};
pub use named::NamedRegion;
pub use quadrature::{GAUSS, Interpolant, Rule, Sampling, Shape, Survey};
pub use reach::{Overreach, Watched};
pub use reader::short;
pub use resolution::Fineness;
pub use schema::schema;
pub use settings::{Cadence, MOST_STEPS, Output, Solver, Time};
pub use shapes::{Crossing, Extent, Line, Nearby, Part, Region, Section, Shapes, Wall, comb, corners};
use table::NamedTable;

pub use crate::expr::MOST_UNKNOWNS;
use crate::expr::{Scope, Variable};
use crate::parallel::{Ranks, join};
use crate::settings::Method;
use groups::Unknown;
use reader::Table;
use unknowns::Unknowns;

#[derive(Clone, Debug)]
pub struct Case {
    pub title: String,
    pub domain: Domain,
    pub unknowns: Arc<Unknowns>,
    /// That of the unknown which `equation` and `boundary` are for. A case is read as its first unknown sees it.
    pub number: usize,
    pub equation: Equation,
    pub boundary: Boundary,
    pub mesh: Mesh,
    pub adapt: Adapt,
    /// `None` in a steady case.
    pub time: Option<Time>,
    pub solver: Solver,
    pub output: Output,
    pub tables: Vec<NamedTable>,
    pub events: Vec<Event>,
    pub fingerprint: Fingerprint,
    /// As they were given.
    pub text: Arc<str>,
    pub overrides: Vec<String>,
    /// Those that run it.
    pub ranks: Ranks,
    /// The warnings that reading gave.
    warnings: Vec<String>,
}

impl Case {
    #[cfg(test)]
    pub fn parse(path: &Path, text: &str, overrides: &[String]) -> Result<Self> {
        Self::new(&Draft { overrides: overrides.to_vec(), ..Draft::new(path, text) })
    }

    pub fn new(draft: &Draft) -> Result<Self> {
        let (document, Draft { path, text, overrides, .. }) = (draft.document()?, draft);
        let root = Table::new(&document, keys::CASE)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let title = root.get("title").map_or(Ok(&*name), |title| title.text())?.to_owned();

        let constants = constants::read(root.get("constants"))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut warnings = Vec::from_iter(unknowns::vacancy(&root));
        let mut domain = Domain::read(&root, &constants, mesh_file::read_file(&root, folder, &mut warnings)?)?;
        let time = Time::read(&root, &constants)?;
        let coordinates = (0..domain.dimension()).map(Variable::Coordinate);
        let mut scope = Scope {
            variables: coordinates.chain(time.as_ref().map(|_| Variable::Time)).collect(),
            start: time.as_ref().map_or(0.0, |time| time.given[0]),
            ..constants.clone()
        };
        warnings.extend(field::read(root.get("field"), folder, &domain, &mut scope)?);
        let tables = table::read(&root, folder, &mut scope, &mut warnings)?;
        scope.unknowns = unknowns::names(&root, &scope)?;
        let adapt = Adapt::read(&root, &scope)?;
        let mesh = Mesh::read(&root, &constants, &domain, &adapt, time.is_some())?;
        let mut shapes = region::Reader { scope: &scope, folder, solids: Vec::new() };
        shapes.cut(&root, &mut domain)?;
        let unknowns = Unknowns::read(&root, &mut shapes, &domain, &mesh)?;
        let Unknown { equation, boundary, .. } = unknowns.all[0].clone();
        let solver = Solver::read(&root, &constants, &mesh)?;
        if solver.linear.method == Method::Cg && unknowns.equations().any(Equation::has_flow) {
            return Err(solver.refuse_cg());
        }
        let mut case = Self {
            title,
            fingerprint: Fingerprint::new(&document, &scope, &mesh, &shapes.solids, time.is_some()),
            text: text.clone(),
            overrides: overrides.to_vec(),
            ranks: Ranks::default(),
            warnings: warnings
                .iter()
                .chain(constants::unused(&document).iter().take(20))
                .map(CaseError::to_string)
                .collect(),
            unknowns: Arc::new(unknowns),
            number: 0,
            equation,
            boundary,
            adapt,
            tables,
            events: Vec::new(),
            solver,
            output: Output::read(&root, &constants, &domain, time.as_ref())?,
            domain,
            mesh,
            time,
        };
        case.events = case.read_events(&root, &constants)?;
        case.follow_accuracy();
        case.of_unknowns().try_for_each(|case| case.check_support(&root))?;
        Ok(case)
    }

    /// Surveys the moving sources at two times at once, if there are threads for that.
    pub fn survey_ahead(&self, [first, second]: [f64; 2]) {
        let sources = self.unknowns.equations().map(|equation| &equation.source);
        for source in sources.filter(|source| source.shape().varies_in_time() && rayon::current_num_threads() > 1) {
            if !source.shapes.members.is_empty() || source.base().expr.varies_in_space() {
                join(true, || source.survey(first), || source.survey(second));
            }
        }
    }

    pub fn has_regions(&self) -> bool {
        !self.equation.regions.is_empty()
    }

    /// Every `[[region]]`, whatever it overrides, labelled by its number from 1.
    pub fn regions(&self) -> Shapes {
        inventory::stack(&self.equation, &self.domain, &[])
    }

    pub fn regions_and_cutouts(&self) -> Shapes {
        inventory::stack(&self.equation, &self.domain, &self.domain.cutouts.members)
    }

    pub fn bodies(&self) -> Vec<Body> {
        inventory::bodies(&self.equation, &self.domain)
    }

    /// Whether a source, a reaction or a wall depends on u. Only then can there be more than one steady state.
    pub fn responds_to_u(&self) -> bool {
        self.equation.has_kinetics() || self.boundary.varies_with_u()
    }

    /// Whether a reaction, or a source or a wall that depends on u, may tie u to a level.
    pub fn may_react(&self) -> bool {
        !self.equation.reaction.is_zero() || self.responds_to_u()
    }

    /// Whether any coefficient or wall datum depends on u or on an input.
    pub fn varies_with_state(&self) -> bool {
        self.equation.coupling.varies_with_u || self.has_inputs()
    }

    /// Whether the equation reads another unknown, or a gradient.
    pub fn has_inputs(&self) -> bool {
        !self.equation.coupling.inputs.is_empty() || self.equation.flux_of.is_some()
    }

    /// Whether the equation takes an iteration, even when the groups before its own are solved.
    pub fn is_nonlinear(&self) -> bool {
        self.equation.is_nonlinear()
    }

    /// Whether that of any unknown does.
    pub fn has_nonlinear_terms(&self) -> bool {
        self.unknowns.equations().any(Equation::is_nonlinear)
    }

    /// Whether the equation has no time derivative.
    pub fn is_steady(&self) -> bool {
        self.time.is_none() || self.equation.is_stationary
    }
}
