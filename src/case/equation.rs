//! `[equation]` and `[[region]]`:
//!
//! ```text
//! capacity ∂u/∂t = ∇·(diffusion ∇u) − velocity·∇u + reaction u + source
//! ```

use super::choices::{Advection, Form};
use super::coefficient::Coefficient;
use super::document::{Node, Value};
use super::domain::Domain;
use super::error::{CaseError, Origin};
use super::formula::{Allowed, Formula};
use super::quadrature::Scale;
use super::reader::Table;
use super::region::Region;
use super::{Result, keys};
use crate::expr::{Expr, Points, Scope};

#[derive(Clone, Debug)]
pub struct Equation {
    /// It is 1 where there is a `storage`.
    pub capacity: Coefficient,
    /// If what a cell holds is not linear in u: each formula is a storage or a capacity, as its table gave it.
    pub storage: Option<Coefficient>,
    /// By axis.
    pub diffusion: Vec<Coefficient>,
    /// The entries of a tensor above its diagonal, with their axes; empty if they are all zero.
    pub cross: Vec<([usize; 2], Coefficient)>,
    pub velocity: Vec<Coefficient>,
    pub reaction: Coefficient,
    pub source: Coefficient,
    pub initial: Coefficient,
    pub form: Form,
    pub advection: Advection,
    pub exact: Option<Formula>,
    pub(super) advection_origin: Origin,
    pub(super) regions: Vec<(Region, Origin)>,
}

/// What rounding may leave between entries of a tensor that are meant to be equal, or in a minor that should vanish.
const ROUNDING: f64 = 1e-12;

const MOST_REGIONS: usize = 100_000;

impl Equation {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Self> {
        let dimension = domain.dimension();
        let table = root.table("equation")?;
        let mut regions = Vec::new();
        for node in
            root.read("region", |node| node.list("each region under its own [[region]] heading"))?.unwrap_or(&[])
        {
            if regions.len() == MOST_REGIONS {
                return Err(node
                    .origin
                    .error(format!("the limit is {MOST_REGIONS} regions"), "give the materials as a [field]"));
            }
            let region = Table::new(node, keys::REGION)?;
            regions.push((Region::read(&region, scope, domain)?, region));
        }

        let coefficient = |key: &str, default: f64, read: &dyn Fn(&Node) -> Result<Formula>| {
            let base = table.read(key, read)?.unwrap_or_else(|| Formula::default_for(&table, key, default));
            let setting = regions.iter().filter_map(|(region, table)| Some((region, table.get(key)?)));
            let overrides = setting.map(|(region, node)| Ok((region.clone(), read(node)?))).collect::<Result<_>>()?;
            Ok(Coefficient::new(base, overrides, if key == "diffusion" { Scale::Local } else { Scale::Total }, domain))
        };
        let (plain, scope) = (scope, &scope.with_u());
        let finite = |node: &Node| Formula::read(node, scope, Allowed::Finite);
        let diffusion = |axes: [usize; 2]| {
            coefficient("diffusion", f64::from(axes[0] == axes[1]), &|node| tensor_entry(node, scope, dimension, axes))
        };
        let velocity =
            |axis: usize| coefficient("velocity", 0.0, &|node| Ok(node.by_axis(dimension, finite)?.swap_remove(axis)));
        let pairs = (0..dimension).flat_map(|b| (0..b).map(move |a| [a, b]));
        let cross = pairs.map(|axes| Ok((axes, diffusion(axes)?))).collect::<Result<Vec<_>>>()?;
        let own = |table: &Table<'_>| capacity_or_storage(table, scope);
        let unit = Formula::default_for(&table, "capacity", 1.0);
        let setting =
            regions.iter().filter_map(|(region, table)| Some(own(table).transpose()?.map(|own| (region.clone(), own))));
        let given = Coefficient::new(
            own(&table)?.unwrap_or(unit.clone()),
            setting.collect::<Result<_>>()?,
            Scale::Total,
            domain,
        );
        let (capacity, storage) = match given.varies_with_u() {
            true => {
                (Coefficient::new(unit, Vec::new(), Scale::Total, domain), Some(given.with_jumps_as_regions(domain)))
            }
            false => (given, None),
        };
        Ok(Self {
            capacity,
            storage,
            diffusion: (0..dimension).map(|axis| diffusion([axis; 2])).collect::<Result<_>>()?,
            cross: if cross.iter().all(|(_, entry)| entry.is_zero()) { Vec::new() } else { cross },
            velocity: (0..dimension).map(velocity).collect::<Result<_>>()?,
            reaction: coefficient("reaction", 0.0, &finite)?,
            source: coefficient("source", 0.0, &finite)?,
            initial: coefficient("initial", 0.0, &|node| Formula::read(node, plain, Allowed::Finite))?,
            form: table.keyword("form", Form::Advective)?,
            advection: table.keyword("advection", Advection::Auto)?,
            advection_origin: table.origin_of("advection"),
            regions: regions.iter().map(|(region, table)| (region.clone(), table.origin.clone())).collect(),
            exact: table.read("exact", |node| Formula::read(node, plain, Allowed::Finite))?,
        })
    }

    /// Those of the equation itself.
    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let scalars = [&self.capacity, &self.reaction, &self.source].into_iter().chain(&self.storage);
        self.diffusion_entries().chain(&self.velocity).chain(scalars)
    }

    pub fn has_cross_terms(&self) -> bool {
        !self.cross.is_empty()
    }

    /// The diagonal of the diffusion, and then its cross terms.
    pub fn diffusion_entries(&self) -> impl Iterator<Item = &Coefficient> + Clone {
        self.diffusion.iter().chain(self.cross.iter().map(|(_, entry)| entry))
    }

    /// The diffusion at `points`. Refuses a tensor that is not positive semidefinite there.
    pub fn tensors<const D: usize>(&self, points: &Points, time: f64) -> Result<Vec<[[f64; D]; D]>> {
        let mut tensors = vec![[[0.0; D]; D]; points.len()];
        let axes = (0..D).map(|axis| [axis; 2]).chain(self.cross.iter().map(|(axes, _)| *axes));
        for ([a, b], entry) in axes.zip(self.diffusion_entries()) {
            for (tensor, value) in tensors.iter_mut().zip(entry.at(points, time)?) {
                (tensor[a][b], tensor[b][a]) = (value, value);
            }
        }
        for (point, tensor) in tensors.iter().enumerate() {
            // With a unit diagonal, the principal minors are 1 − c² and the determinant.
            let mut cosines = [0.0; 3];
            for (cosine, &([a, b], _)) in cosines.iter_mut().zip(&self.cross) {
                if tensor[a][b] != 0.0 {
                    *cosine = tensor[a][b] / (tensor[a][a].sqrt() * tensor[b][b].sqrt());
                }
            }
            let [a, b, c] = cosines;
            if a.abs().max(b.abs()).max(c.abs()) > 1.0 + ROUNDING
                || 1.0 + 2.0 * a * b * c - a * a - b * b - c * c < -ROUNDING
            {
                let origin = self.cross[0].1.origin_at(&points.select(&[point]), time);
                let message = format!("the tensor has a negative eigenvalue at {:?}", points.get(point));
                let rest = if D == 3 { ", likewise for the other axes, and a determinant of at least 0" } else { "" };
                return Err(origin.error(message, format!("it must be positive semidefinite: kxy² ≤ kxx · kyy{rest}")));
            }
        }
        Ok(tensors)
    }

    /// For a diffusion that has no inverse at one of `points`.
    pub fn refuse_singular(&self, points: &Points, point: usize, time: f64) -> CaseError {
        let point = points.select(&[point]);
        let vanishes = |entry: &&Coefficient| entry.at(&point, time).is_ok_and(|values| !values[0].is_normal());
        let blamed = self.diffusion.iter().find(vanishes).or(self.cross.first().map(|(_, entry)| entry));
        blamed.unwrap_or(&self.diffusion[0]).origin_at(&point, time).error(
            format!("simplices need a diffusion that is positive definite, and at {:?} it is not", point.get(0)),
            "keep it above 0, and kxy² below kxx · kyy; where it vanishes, use blocks",
        )
    }

    /// Whether the source or the reaction depends on u.
    pub fn has_kinetics(&self) -> bool {
        self.source.varies_with_u() || self.reaction.varies_with_u()
    }

    pub fn limits_advection(&self) -> bool {
        self.has_flow() && matches!(self.advection, Advection::Auto | Advection::Limited)
    }

    pub fn has_flow(&self) -> bool {
        !self.velocity.iter().all(Coefficient::is_zero)
    }

    pub fn is_isotropic(&self) -> bool {
        self.diffusion.iter().all(|along| along.same_as(&self.diffusion[0]))
    }

    /// Whether any coefficient of u does.
    pub fn operator_varies_in_time(&self) -> bool {
        self.diffusion_entries()
            .chain(&self.velocity)
            .chain([&self.reaction, &self.capacity])
            .any(Coefficient::varies_in_time)
    }
}

fn capacity_or_storage(table: &Table<'_>, scope: &Scope) -> Result<Option<Formula>> {
    let Some(node) = table.get("storage") else {
        return table.read("capacity", |node| Formula::read(node, scope, Allowed::Positive));
    };
    let storage = Formula::read(node, scope, Allowed::Rising)?;
    match table.get("capacity") {
        Some(_) => Err(node.origin.error("`capacity` is set as well", "keep either `storage` or `capacity`")),
        None if !storage.varies_with_u() => {
            Err(node.origin.error("this does not depend on u", "give what is stored at each u, as in \"4.2e6 * u\""))
        }
        None => Ok(Some(storage)),
    }
}

/// One entry of a diffusion that is written as a scalar, a diagonal or a tensor.
fn tensor_entry(node: &Node, scope: &Scope, dimension: usize, [a, b]: [usize; 2]) -> Result<Formula> {
    let read = |node: &Node| Formula::read(node, scope, if a == b { Allowed::NotNegative } else { Allowed::Finite });
    let diagonal = |node: &Node| read(node).map(|entry| if a == b { entry } else { entry.replaced(Expr::number(0.0)) });
    let Value::List(_) = node.value else { return diagonal(node) };
    let rows = node.by_axis(dimension, |row| Ok(row.clone()))?;
    if !rows.iter().any(|row| matches!(row.value, Value::List(_))) {
        return diagonal(&rows[a]);
    }
    let entry = |a: usize, b: usize| read(&rows[a].by_axis(dimension, |entry| Ok(entry.clone()))?[b]);
    let (upper, lower) = (entry(a, b)?, entry(b, a)?);
    let alike = |(a, b): (f64, f64)| (a - b).abs() <= ROUNDING * a.abs();
    if upper.expr != lower.expr && !upper.constant().zip(lower.constant()).is_some_and(alike) {
        let message = "the tensor must be symmetric, and this entry is not written like its mirror image";
        return Err(lower.origin.error(message, "write the same on both sides of the diagonal"));
    }
    Ok(upper)
}
