//! `[equation]` and `[[region]]`:
//!
//! ```text
//! capacity ∂u/∂t = ∇·(diffusion ∇u) − velocity·∇u + reaction u + source
//! ```

use super::Result;
use super::coefficient::Coefficient;
use super::document::{Node, Value};
use super::formula::{Allowed, Formula};
use super::reader::{Table, keywords};
use super::region::Region;
use super::space::Domain;
use crate::expr::Scope;

keywords!(Form {
    /// −velocity·∇u
    Advective = "advective",
    /// −∇·(velocity u)
    Conservative = "conservative",
});

keywords!(Advection {
    /// Central wherever that is bounded, and elsewhere as little upwind as makes it so.
    Auto = "auto",
    Central = "central",
    Upwind = "upwind",
});

#[derive(Clone, Debug)]
pub struct Equation {
    /// By axis.
    pub diffusion: Vec<Coefficient>,
    pub velocity: Vec<Coefficient>,
    pub reaction: Coefficient,
    pub source: Coefficient,
    pub initial: Coefficient,
    pub form: Form,
    pub advection: Advection,
    pub exact: Option<Formula>,
}

const COEFFICIENTS: [&str; 5] = ["diffusion", "velocity", "reaction", "source", "initial"];

impl Equation {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Self> {
        let dimension = domain.dimension();
        let table = root.table("equation", &[&COEFFICIENTS[..], &["form", "advection", "exact"]].concat())?;
        let mut regions = Vec::new();
        for node in
            root.read("region", |node| node.list("each region under its own [[region]] heading"))?.unwrap_or(&[])
        {
            let region = Table::new(node, &[&["box", "where"], &COEFFICIENTS[..]].concat())?;
            regions.push((Region::read(&region, scope, dimension)?, region));
        }

        let coefficient = |key: &str, default: f64, read: &dyn Fn(&Node) -> Result<Formula>| {
            let base = table.read(key, read)?.unwrap_or_else(|| Formula::default_for(&table, key, default));
            let setting = regions.iter().filter_map(|(region, table)| Some((region, table.get(key)?)));
            let overrides = setting.map(|(region, node)| Ok((region.clone(), read(node)?))).collect::<Result<_>>()?;
            Ok(Coefficient { base, overrides })
        };
        let finite = |node: &Node| Formula::read(node, scope, Allowed::Finite);
        let diffusion = |node: &Node, axis: usize| {
            let read = |node: &Node| Formula::read(node, scope, Allowed::NotNegative);
            if let Value::List(_) = node.value {
                Ok(node.by_axis(dimension, read)?.swap_remove(axis))
            } else {
                read(node)
            }
        };
        let velocity = |node: &Node, axis: usize| Ok(node.by_axis(dimension, finite)?.swap_remove(axis));
        let by_axis = |key: &str, default: f64, read: &dyn Fn(&Node, usize) -> Result<Formula>| {
            (0..dimension).map(|axis| coefficient(key, default, &|node| read(node, axis))).collect::<Result<_>>()
        };
        Ok(Self {
            diffusion: by_axis("diffusion", 1.0, &diffusion)?,
            velocity: by_axis("velocity", 0.0, &velocity)?,
            reaction: coefficient("reaction", 0.0, &finite)?,
            source: coefficient("source", 0.0, &finite)?,
            initial: coefficient("initial", 0.0, &finite)?,
            form: table.keyword("form", Form::Advective)?,
            advection: table.keyword("advection", Advection::Auto)?,
            exact: table.read("exact", finite)?,
        })
    }

    pub fn has_flow(&self) -> bool {
        !self.velocity.iter().all(Coefficient::is_zero)
    }

    pub fn is_isotropic(&self) -> bool {
        self.diffusion.iter().all(|along| along.same_as(&self.diffusion[0]))
    }

    /// Whether any coefficient of u does.
    pub fn operator_varies_in_time(&self) -> bool {
        self.diffusion.iter().chain(&self.velocity).chain([&self.reaction]).any(Coefficient::varies_in_time)
    }
}
