//! Text in, a checked problem out. Nothing here knows a mesh.

mod boundary;
mod coefficient;
mod constants;
mod document;
mod equation;
mod error;
mod field;
mod formula;
mod reader;
mod region;
mod settings;
mod space;
#[cfg(test)]
pub mod tests;

use std::path::Path;

pub use boundary::{Boundary, Condition, SIDE_NAMES};
pub use coefficient::Coefficient;
pub use equation::{Advection, Equation, Form};
pub use error::{CaseError, Origin};
pub use formula::Formula;
pub use reader::{Keyword, short};
pub use region::Region;
pub use settings::{Cadence, Method, Output, Preconditioner, Reference, Scheme, Solver, Time};
pub use space::{Adapt, Criterion, DEEPEST_LEVEL, Domain, Interface, Mesh};

use crate::expr::{Scope, Variable};
use reader::Table;

type Result<T> = std::result::Result<T, CaseError>;

#[derive(Clone, Debug)]
pub struct Case {
    pub title: String,
    pub domain: Domain,
    pub equation: Equation,
    pub boundary: Boundary,
    pub mesh: Mesh,
    pub adapt: Adapt,
    /// `None` in a steady case.
    pub time: Option<Time>,
    pub solver: Solver,
    pub output: Output,
    nonlinear: bool,
}

impl Case {
    /// Reads the `text` of the file at `path`, with `overrides` of the form `KEY=VALUE`.
    pub fn parse(path: &Path, text: &str, overrides: &[String]) -> Result<Self> {
        let mut document = document::parse(&path.display().to_string(), text)?;
        for assignment in overrides {
            document::set(&mut document, assignment)?;
        }
        let root = Table::new(
            &document,
            &[
                "title",
                "constants",
                "domain",
                "field",
                "equation",
                "region",
                "boundary",
                "mesh",
                "adapt",
                "time",
                "solver",
                "output",
            ],
        )?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let title = root.get("title").map_or(Ok(&*name), |title| title.text())?.to_owned();

        let constants = constants::read(root.get("constants"))?;
        let domain = Domain::read(&root, &constants)?;
        let time = Time::read(&root, &constants)?;
        let coordinates = (0..domain.dimension()).map(Variable::Coordinate);
        let mut scope = Scope {
            variables: coordinates.chain(time.as_ref().map(|_| Variable::Time)).collect(),
            ..constants.clone()
        };
        field::read(root.get("field"), path.parent().unwrap_or(Path::new("")), &domain, &mut scope)?;
        let mesh = Mesh::read(&root, &constants, &domain)?;
        let (equation, boundary) = (Equation::read(&root, &scope, &domain)?, Boundary::read(&root, &scope, &domain)?);
        Ok(Self {
            title,
            nonlinear: equation.coefficients().any(Coefficient::varies_with_u)
                || boundary.formulas().any(|(_, formula)| formula.varies_with_u()),
            equation,
            boundary,
            adapt: Adapt::read(&root, &scope)?,
            solver: Solver::read(&root, &constants, &mesh)?,
            output: Output::read(&root, &constants, &domain, time.as_ref())?,
            domain,
            mesh,
            time,
        })
    }

    /// Whether any coefficient or wall datum depends on u.
    pub fn is_nonlinear(&self) -> bool {
        self.nonlinear
    }
}
