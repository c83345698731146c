//! `[equation]` or one `[unknown.NAME]`, with what the regions override of it:
//!
//! ```text
//! capacity ∂u/∂t = ∇·(diffusion (∇u − drive)) − velocity·∇u + reaction u + source
//! ```

use std::sync::Arc;

use super::choices::{Advection, Form};
use super::coefficient::Coefficient;
use super::coupling::Coupling;
use super::document::{Node, Value};
use super::domain::Domain;
use super::error::{CaseError, Origin};
use super::formula::{Allowed, Formula};
use super::layering::{Layer, Layering};
use super::mesh::Mesh;
use super::named::{self, NamedRegion};
use super::point::PointSource;
use super::quadrature::{Scale, Survey};
use super::reader::Table;
use super::shapes::Member;
use super::{Result, keys};
use crate::expr::{Expr, Field, InputSet, Points, Scope};
use crate::formats::text::suggest;
use crate::geometry::Cellwise;

#[derive(Clone, Debug)]
pub struct Equation {
    /// It is 1 where there is a `storage`, and in an equation that is stationary.
    pub capacity: Coefficient,
    /// Whether its capacity is given as 0, so that it holds at every instant.
    pub is_stationary: bool,
    /// If what a cell holds is not linear in u: each formula is a storage or a capacity, as its table gave it.
    pub storage: Option<Coefficient>,
    /// By axis.
    pub diffusion: Vec<Coefficient>,
    /// The entries of a tensor above its diagonal, with their axes; empty if they are all zero.
    pub cross: Vec<([usize; 2], Coefficient)>,
    /// By axis; empty if it is zero.
    pub drive: Vec<Coefficient>,
    pub velocity: Vec<Coefficient>,
    /// The number of the unknown whose flux is the velocity.
    pub flux_of: Option<usize>,
    pub reaction: Coefficient,
    pub source: Coefficient,
    pub points: Vec<PointSource>,
    pub initial: Coefficient,
    pub form: Form,
    pub advection: Advection,
    pub exact: Option<Formula>,
    pub advection_origin: Origin,
    pub(super) regions: Vec<(Arc<Member>, Origin)>,
    pub named: Vec<NamedRegion>,
    /// Whether the diffusion is found by following lines through its shapes. Otherwise cells hold at most layers, or
    /// the scheme is that of a full tensor or of simplices.
    pub has_cut_cells: bool,
    pub coupling: Coupling,
    is_isotropic: bool,
}

/// A region, with the keys that it overrides of one equation.
pub(super) struct Override<'a> {
    pub member: Arc<Member>,
    pub origin: Origin,
    pub name: Option<&'a Node>,
    pub table: Table<'a>,
}

/// What rounding may leave between entries of a tensor that are meant to be equal, or in a minor that should vanish.
const ROUNDING: f64 = 1e-12;

impl Equation {
    pub(super) fn read(
        table: &Table<'_>,
        (overrides, points): (&[Override<'_>], Vec<PointSource>),
        plain: &Scope,
        (domain, mesh): (&Domain, &Mesh),
    ) -> Result<Self> {
        let (dimension, mut regions) = (domain.dimension(), Vec::new());
        for Override { member, table, .. } in overrides {
            let contact =
                table.read("contact", |node| contact(node, plain))?.filter(|formula| formula.constant() != Some(0.0));
            let with_contact = |contact| {
                Arc::new(Member::new(member.region.clone(), member.rank, &domain.space()).with_contact(Some(contact)))
            };
            regions.push((contact.map_or(member.clone(), with_contact), table));
        }
        let is_overridden =
            |keys: &[&str]| keys.iter().find_map(|key| regions.iter().find_map(|(_, table)| table.get(key)));

        let given =
            |key: &str, default: f64, read: &dyn Fn(&Node) -> Result<Formula>| -> Result<(Formula, Vec<Layer>)> {
                let base = table.read(key, read)?.unwrap_or_else(|| Formula::default_for(table, key, default));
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
        let unit = Formula::default_for(table, "capacity", 1.0);
        let setting =
            regions.iter().filter_map(|(region, table)| Some(own(table).transpose()?.map(|own| (region.clone(), own))));
        let is_zero = |node: &Node| node.expression(scope).is_ok_and(|capacity| capacity.constant() == Some(0.0));
        let is_stationary = table.get("capacity").is_some_and(is_zero) && table.get("storage").is_none();
        if let Some(node) = is_overridden(&["capacity", "storage"]).filter(|_| is_stationary) {
            let remedy = "remove this key, or give the rest of the domain a small capacity";
            return Err(node
                .origin
                .error("a capacity of 0 holds for the whole domain, and no region can change it", remedy));
        }
        let base = if is_stationary { None } else { own(table)? };
        let (base, layers) = (base.unwrap_or(unit.clone()), setting.collect::<Result<Vec<_>>>()?);
        // A capacity that depends on inputs has no integral in u that could be conserved.
        let has_content =
            |formula: &Formula| formula.is_storage() || formula.varies_with_u() && formula.inputs().is_empty();
        let stores = has_content(&base) || layers.iter().any(|(_, formula)| has_content(formula));
        let (capacity, storage) = match stores {
            true => ((unit, Vec::new()), Some(layering.with_jumps_as_regions(&base, layers))),
            false => ((base, layers), None),
        };
        let mut total = |(base, layers)| layering.coefficient(base, layers, &[], Scale::Total);
        let finite = |node: &Node| Formula::read(node, scope, Allowed::Finite);
        let along =
            |key: &str, axis: usize| given(key, 0.0, &|node| Ok(node.by_axis(dimension, finite)?.swap_remove(axis)));
        let flux_of = table.get("velocity").filter(|node| matches!(node.value, Value::Table(_)));
        let flux_of = flux_of.map(|node| lender(node, scope)).transpose()?;
        if let Some(node) = is_overridden(&["velocity"]).filter(|_| flux_of.is_some()) {
            return Err(node.origin.error("a velocity from `flux_of` holds in every region", "remove this key"));
        }
        let velocity = |axis: usize| match flux_of {
            Some(_) => Ok((Formula::default_for(table, "velocity", 0.0), Vec::new())),
            None => along("velocity", axis),
        };
        let mut drive = (0..dimension).map(|axis| along("drive", axis).map(&mut total)).collect::<Result<Vec<_>>>()?;
        if drive.iter().all(Coefficient::is_zero) {
            drive.clear();
        }
        let capacity = total(capacity);
        Ok(Self {
            named: named::read(
                overrides.iter().filter_map(|region| Some((&region.member, region.name?))),
                &capacity,
                domain,
            )?,
            capacity,
            points,
            storage: storage.map(&mut total),
            is_isotropic: diffusion.iter().all(|along| along.same_as(&diffusion[0])),
            diffusion,
            cross,
            has_cut_cells,
            is_stationary,
            drive,
            flux_of,
            coupling: Coupling::default(),
            velocity: (0..dimension).map(|axis| velocity(axis).map(&mut total)).collect::<Result<_>>()?,
            reaction: total(given("reaction", 0.0, &finite)?),
            source: total(given("source", 0.0, &finite)?).factored(domain.coordinates),
            initial: total(given("initial", 0.0, &|node| Formula::read(node, plain, Allowed::Finite))?),
            form: table.keyword("form", Form::Advective)?,
            advection: table.keyword("advection", Advection::Auto)?,
            advection_origin: table.origin_of("advection"),
            regions: regions
                .iter()
                .zip(overrides)
                .map(|((region, _), of)| (region.clone(), of.origin.clone()))
                .collect(),
            exact: table.read("exact", |node| Formula::read(node, plain, Allowed::Finite))?,
        })
    }

    /// Those of the equation itself.
    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let scalars = [&self.capacity, &self.reaction, &self.source].into_iter().chain(&self.storage);
        self.diffusion_entries().chain(&self.drive).chain(&self.velocity).chain(scalars)
    }

    /// The earlier run's state, if `initial` is just that. Its means are then known exactly.
    pub fn earlier_state(&self) -> Option<&Cellwise> {
        let Some(Field::Earlier(state)) = self.initial.base().expr.field() else { return None };
        (self.initial.formulas.len() == 1).then_some(state)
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

    /// Whether the edges between its materials get cross terms. Those are derived for a scalar diffusion. They act
    /// on ∇u alone, and are no fluxes through faces that another unknown could ride.
    pub fn has_laminates(&self) -> bool {
        let shapes = &self.diffusion[0].shapes;
        self.has_cut_cells
            && self.is_isotropic
            && !self.has_drive()
            && !self.coupling.shares.flux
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

    /// Whether K holds the tangent of the source and the reaction.
    pub fn has_tangent(&self) -> bool {
        !self.coupling.is_joint && (self.has_kinetics() || self.reaction.varies_with_state())
    }

    pub(super) fn is_nonlinear(&self) -> bool {
        self.coupling.varies_with_u || self.coupling.is_joint || self.has_tangent()
    }

    /// Those of the source and the reaction.
    pub fn kinetic_inputs(&self) -> InputSet {
        self.source.inputs() | self.reaction.inputs()
    }

    pub fn has_drive(&self) -> bool {
        !self.drive.is_empty()
    }

    /// Whether diffusion · drive depends on u, so that it carries u as a flow does.
    pub fn drifts(&self) -> bool {
        self.has_drive() && self.drive.iter().chain(&self.diffusion).any(Coefficient::varies_with_u)
    }

    /// Whether K samples a coefficient just beyond the values of u.
    pub fn takes_differences(&self) -> bool {
        self.has_tangent() || self.drifts()
    }

    pub fn limits_advection(&self) -> bool {
        self.has_flow() && matches!(self.advection, Advection::Auto | Advection::Limited)
    }

    pub fn has_flow(&self) -> bool {
        self.has_velocity() || self.flux_of.is_some() || self.drifts()
    }

    /// Whether formulas give one.
    pub fn has_velocity(&self) -> bool {
        !self.velocity.iter().all(Coefficient::is_zero)
    }

    pub fn is_isotropic(&self) -> bool {
        self.is_isotropic
    }

    /// Whether what crosses a face for a given u can differ from one solve to the next on the same mesh.
    pub fn transport_changes(&self) -> bool {
        self.diffusion_entries().chain(&self.drive).chain(&self.velocity).any(Coefficient::changes)
            || self.flux_of.is_some()
    }

    /// Whether any coefficient of u does.
    pub fn operator_varies_in_time(&self) -> bool {
        self.diffusion_entries()
            .chain(&self.drive)
            .chain(&self.velocity)
            .chain([&self.reaction, &self.capacity])
            .any(Coefficient::varies_in_time)
    }
}

/// The unknown that `{ flux_of = … }` names.
fn lender(node: &Node, scope: &Scope) -> Result<usize> {
    let node = Table::new(node, keys::FLUX)?.require("flux_of", "name an unknown, as in flux_of = \"p\"")?;
    let (name, names) = (node.text()?, &scope.unknowns);
    match names.number(name) {
        Some(number) if number != names.own => Ok(number),
        Some(_) => {
            Err(node.origin.error("an unknown cannot ride its own flux", "name another, or give a list of formulas"))
        }
        None => {
            let remedy = suggest(name, &names.all.iter().map(String::as_str).collect::<Vec<_>>());
            Err(node.origin.error(format!("there is no unknown `{name:.60}`"), remedy))
        }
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
            let name = scope.unknowns.own();
            let remedy = format!("give what is stored at each {name}, as in \"4.2e6 * {name}\"");
            Err(node.origin.error(format!("this does not depend on {name}"), remedy))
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
