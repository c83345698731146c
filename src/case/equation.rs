//! `[equation]` and `[[region]]`:
//!
//! ```text
//! capacity ∂u/∂t = ∇·(diffusion ∇u) − velocity·∇u + reaction u + source
//! ```

use std::sync::Arc;

use super::choices::{Advection, Form};
use super::coefficient::Coefficient;
use super::document::{Node, Value};
use super::domain::Domain;
use super::error::{CaseError, Origin};
use super::formula::{Allowed, Formula};
use super::layering::{Layer, Layering};
use super::mesh::Mesh;
use super::quadrature::{Scale, Survey};
use super::reader::Table;
use super::region::{Reader, tables};
use super::shapes::Member;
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
    pub(super) regions: Vec<(Arc<Member>, Origin)>,
    /// Whether the diffusion is found by following lines through its shapes. Otherwise cells hold at most layers, or
    /// the scheme is that of a full tensor or of simplices.
    pub has_cut_cells: bool,
    is_isotropic: bool,
}

/// What rounding may leave between entries of a tensor that are meant to be equal, or in a minor that should vanish.
const ROUNDING: f64 = 1e-12;

impl Equation {
    pub(super) fn read(root: &Table<'_>, shapes: &mut Reader<'_>, domain: &Domain, mesh: &Mesh) -> Result<Self> {
        let (dimension, table, plain) = (domain.dimension(), root.table("equation")?, shapes.scope);
        let mut regions = Vec::new();
        for (number, region) in tables(root, "region", keys::REGION)?.into_iter().enumerate() {
            let contact =
                region.read("contact", |node| contact(node, plain))?.filter(|formula| formula.constant() != Some(0.0));
            let member =
                Member::new(shapes.region(&region, domain)?, number + 1, &domain.space()).with_contact(contact);
            regions.push((Arc::new(member), region));
        }

        let given =
            |key: &str, default: f64, read: &dyn Fn(&Node) -> Result<Formula>| -> Result<(Formula, Vec<Layer>)> {
                let base = table.read(key, read)?.unwrap_or_else(|| Formula::default_for(&table, key, default));
                let setting = regions.iter().filter_map(|(region, table)| Some((region, table.get(key)?)));
                Ok((base, setting.map(|(region, node)| Ok((region.clone(), read(node)?))).collect::<Result<_>>()?))
            };
        let (scope, mut layering) = (&plain.with_u(), Layering::new(domain));
        let entry = |axes: [usize; 2]| {
            given("diffusion", f64::from(axes[0] == axes[1]), &|node| tensor_entry(node, scope, dimension, axes))
        };
        let only_contacts =
            regions.iter().filter(|(region, table)| region.contact.is_some() && table.get("diffusion").is_none());
        let contacts: Vec<_> = only_contacts.map(|(region, _)| region.clone()).collect();
        let pairs = (0..dimension).flat_map(|b| (0..b).map(move |a| [a, b]));
        let of_pair = |axes| {
            entry(axes).map(|(base, layers)| (axes, layering.coefficient(base, layers, &contacts, Scale::Local)))
        };
        let mut cross = pairs.map(of_pair).collect::<Result<Vec<_>>>()?;
        if cross.iter().all(|(_, entry)| entry.is_zero()) {
            cross.clear();
        }
        let diagonal = (0..dimension).map(|axis| entry([axis; 2])).collect::<Result<Vec<_>>>()?;
        let traced =
            (mesh.macro_mesh.is_none() && cross.is_empty()).then(|| layering.traced(&diagonal, &contacts)).flatten();
        let has_cut_cells = traced.is_some();
        let diffusion = traced.unwrap_or_else(|| {
            diagonal
                .into_iter()
                .map(|(base, layers)| layering.coefficient(base, layers, &contacts, Scale::Local))
                .collect()
        });

        let own = |table: &Table<'_>| capacity_or_storage(table, scope);
        let unit = Formula::default_for(&table, "capacity", 1.0);
        let setting =
            regions.iter().filter_map(|(region, table)| Some(own(table).transpose()?.map(|own| (region.clone(), own))));
        let (base, layers) = (own(&table)?.unwrap_or(unit.clone()), setting.collect::<Result<Vec<_>>>()?);
        let stores = base.varies_with_u() || layers.iter().any(|(_, formula)| formula.varies_with_u());
        let (capacity, storage) = match stores {
            true => ((unit, Vec::new()), Some(layering.with_jumps_as_regions(&base, layers))),
            false => ((base, layers), None),
        };
        let mut total = |(base, layers)| layering.coefficient(base, layers, &[], Scale::Total);
        let finite = |node: &Node| Formula::read(node, scope, Allowed::Finite);
        let velocity =
            |axis: usize| given("velocity", 0.0, &|node| Ok(node.by_axis(dimension, finite)?.swap_remove(axis)));
        Ok(Self {
            capacity: total(capacity),
            storage: storage.map(&mut total),
            is_isotropic: diffusion.iter().all(|along| along.same_as(&diffusion[0])),
            diffusion,
            cross,
            has_cut_cells,
            velocity: (0..dimension).map(|axis| velocity(axis).map(&mut total)).collect::<Result<_>>()?,
            reaction: total(given("reaction", 0.0, &finite)?),
            source: total(given("source", 0.0, &finite)?),
            initial: total(given("initial", 0.0, &|node| Formula::read(node, plain, Allowed::Finite))?),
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

    /// Whether the edges between its materials get cross terms. Those are derived for a scalar diffusion.
    pub fn has_laminates(&self) -> bool {
        let shapes = &self.diffusion[0].shapes;
        self.has_cut_cells
            && self.is_isotropic
            && self.diffusion.len() > 1
            && shapes.members.len() > shapes.cutouts.len()
    }

    /// The shape of the source apart from time, if its layers are to move the values of cells.
    pub fn source_layers(&self) -> Option<Arc<Survey>> {
        (!self.has_cut_cells).then(|| self.source.layers())?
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
        self.is_isotropic
    }

    /// Whether any coefficient of u does.
    pub fn operator_varies_in_time(&self) -> bool {
        self.diffusion_entries()
            .chain(&self.velocity)
            .chain([&self.reaction, &self.capacity])
            .any(Coefficient::varies_in_time)
    }
}

fn contact(node: &Node, scope: &Scope) -> Result<Formula> {
    let formula = Formula::read(node, scope, Allowed::NotNegative)?;
    match formula.varies_in_time() {
        true => Err(node.origin.error("a contact resistance cannot change in time", "remove t from it")),
        false => Ok(formula),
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
