//! `[boundary]`: what holds on each wall, whole or in patches.

use std::borrow::Cow;
use std::sync::Arc;

use super::choices::Plain;
use super::condition::{Condition, Share};
use super::document::{Node, Value};
use super::domain::Domain;
use super::error::Origin;
use super::formula::{Allowed, Formula};
use super::mesh::Mesh;
use super::quadrature::{Profile, Rule, Sampling, Scale, Shape, Survey, Surveyor};
use super::reader::{Table, short};
use super::shapes::Region;
use super::sides::Sides;
use super::{Result, keys};
use crate::expr::{Expr, InputSet, Interval, Points, Scope};
use crate::formats::text::printable;
use crate::geometry::Coordinates;
use crate::geometry::simplex::{Point, Simplex, bounds};
use crate::geometry::{NONE, SIDE_NAMES, split_slot};

/// A net source below this share of the gross is taken for the error of sampling it.
const UNBALANCED: f64 = 0.01;

#[derive(Clone, Debug)]
pub(super) struct Patch {
    pub holds_where: Option<Formula>,
    pub condition: Condition,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub struct Boundary {
    /// Of the sides.
    pub names: Vec<String>,
    /// On simplices, the side of each of the macro mesh's slots.
    slots: Arc<[u32]>,
    /// For each side its patches, then those of the default. The last holds everywhere.
    sides: Vec<Vec<Patch>>,
    /// For each side, those of its flux, its transfer and its ambient value, as far as it has them.
    surveyors: Vec<Vec<Surveyor>>,
    coordinates: Coordinates,
    pub origin: Origin,
    /// The patches that the case gives with a condition, or after one that holds everywhere.
    pub(super) listed: Vec<Origin>,
}

impl Boundary {
    /// `root` is the table that has the key `boundary`.
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain, mesh: &Mesh) -> Result<Self> {
        let of_box = &SIDE_NAMES[..2 * domain.dimension()];
        let table = match domain.macro_mesh {
            Some(_) => root.open_table("boundary")?,
            None if domain.has_cutouts() => root.open_table("boundary")?,
            None => root.table_of("boundary", &keys::BOUNDARY[..=of_box.len()])?,
        };
        let Sides { names, of_slot } = match &mesh.macro_mesh {
            Some(macro_mesh) => Sides::new(macro_mesh, table.entries)?,
            None => Sides::of_box(of_box, &domain.cutout_names, table.entries)?,
        };
        let patches = |key: &str| match table.get(key) {
            None => Ok(Vec::new()),
            Some(Node { value: Value::List(patches), .. }) => {
                patches.iter().map(|node| Patch::read(node, scope)).collect()
            }
            Some(node) => Ok(vec![Patch::read(node, scope)?]),
        };
        let mut listed = Vec::new();
        for key in ["default"].into_iter().chain(names.iter().map(String::as_str).filter(|&name| name != "default")) {
            let mut covered = false;
            for Patch { holds_where, origin, .. } in patches(key)? {
                listed.extend((covered || holds_where.is_some()).then_some(origin));
                covered |= holds_where.is_none();
            }
        }
        let default = patches("default")?;
        let sides = names.iter().map(|name| {
            let mut side =
                [patches(name)?, default.clone(), vec![Patch::plain(Plain::Insulated, table.origin_of(name))]].concat();
            side.truncate(1 + side.iter().take_while(|patch| patch.holds_where.is_some()).count());
            Ok(side)
        });
        let sides = sides.collect::<Result<_>>()?;
        let (origin, coordinates) = (table.origin.clone(), domain.coordinates);
        let mut boundary =
            Self { names, slots: of_slot.into(), sides, surveyors: Vec::new(), coordinates, origin, listed };
        boundary.surveyors = (0..boundary.names.len()).map(|side| boundary.surveyors_of(side, domain)).collect();
        for (side, name) in of_box.iter().enumerate().filter(|_| mesh.macro_mesh.is_none()) {
            let periodic = boundary.sides[side].iter().any(|patch| matches!(patch.condition, Condition::Periodic));
            let origin = table.origin_of(if table.get(name).is_some() { name } else { "default" });
            if periodic && !boundary.is_periodic(side / 2) {
                return Err(origin.error(
                    "only one whole side and its opposite can be periodic",
                    format!("make all of {name} and {} periodic", of_box[side ^ 1]),
                ));
            }
            if periodic && side == 0 && domain.is_radial() {
                return Err(origin.error("the radius cannot be periodic", "give xmin and xmax other conditions"));
            }
        }
        for (patches, name) in
            boundary.sides.iter().zip(&boundary.names).skip(of_box.len()).filter(|_| domain.has_cutouts())
        {
            if let Some(patch) = patches.iter().find(|patch| matches!(patch.condition, Condition::Periodic)) {
                let remedy = format!("give boundary.{:.60} a condition of its own", printable(name));
                return Err(patch.origin.error("the wall of a cutout cannot be periodic", remedy));
            }
        }
        Ok(boundary)
    }

    fn surveyors_of(&self, side: usize, domain: &Domain) -> Vec<Surveyor> {
        let (patches, zero) = (&self.sides[side], Expr::number(0.0));
        let profile = |term: usize| {
            let mut layers =
                patches.iter().rev().map(|patch| (&patch.holds_where, patch.terms()[term].unwrap_or(&zero)));
            let (_, base) = layers.next()?;
            let overrides = layers.filter_map(|(test, expr)| Some((Region::Where(test.clone()?), expr)));
            let is_given = domain.dimension() > 1
                && domain.cutout_of(side).is_none()
                && patches.iter().any(|patch| patch.terms()[term].is_some());
            is_given.then(|| Profile::new(Scale::Total, base, overrides)).filter(|profile| !profile.is_uniform())
        };
        (0..3)
            .filter_map(profile)
            .map(|profile| Surveyor::new(profile, &self.extent(side, domain), self.coordinates))
            .collect()
    }

    /// Those of one side, if the mesh is from a file.
    pub(super) fn faces(&self, side: usize, domain: &Domain) -> Option<impl Iterator<Item = Simplex>> {
        let macro_mesh = domain.macro_mesh.as_ref()?;
        let own = macro_mesh.faces.walls().filter(move |&(_, slot)| self.side_of(slot) == Some(side));
        Some(own.map(|(_, slot)| split_slot(slot)).map(|(element, corner)| macro_mesh.simplex(element).facet(corner)))
    }

    /// The box around one side.
    pub(super) fn extent(&self, side: usize, domain: &Domain) -> Vec<Interval> {
        let mut extent = domain.extent();
        if let Some(wall) = domain.cutout_of(side) {
            let own = domain.cutouts.members.iter().filter(|member| member.wall == Some(wall));
            let hull = own.filter_map(|member| member.bounds).reduce(|a, b| std::array::from_fn(|k| a[k].hull(b[k])));
            return hull.map_or(extent.clone(), |hull| hull[..extent.len()].to_vec());
        }
        match self.faces(side, domain).map(|faces| bounds(faces.flat_map(|face| face.points))) {
            Some([lower, upper]) => {
                (0..extent.len()).for_each(|k| extent[k] = Interval { low: lower[k], high: upper[k] })
            }
            None => extent[side / 2] = Interval::point([&domain.lower, &domain.upper][side % 2][side / 2]),
        }
        extent
    }

    pub(super) fn check_on_simplices(&self, on_blocks: &str) -> Result<()> {
        self.sides.iter().flatten().try_for_each(|patch| match &patch.condition {
            Condition::Periodic => Err(patch.origin.error("simplices do not support periodic walls", on_blocks)),
            Condition::Value(value) if value.varies_with_state() => Err(value.origin.error(
                "simplices do not support a wall value that depends on u or on another unknown",
                "give a flux or a transfer",
            )),
            _ => Ok(()),
        })
    }

    /// The side that one of the macro mesh's slots lies on.
    pub fn side_of(&self, slot: u32) -> Option<usize> {
        self.slots.get(slot as usize).filter(|&&side| side != NONE).map(|&side| side as usize)
    }

    /// Refuses a steady case that nothing ties to a level, unless the `net` of its sources and fluxes is negligible
    /// beside their `gross`.
    pub fn check_balance(&self, [net, gross]: [f64; 2], is_stationary: bool) -> Result<()> {
        if net.abs() > UNBALANCED * gross {
            let message =
                format!("no wall value reaches into the domain, so a net source of {} has no steady state", short(net));
            let in_time = if is_stationary { "give it a capacity" } else { "add a [time] table" };
            let remedy = "balance the sources and fluxes, give a value to a wall where the diffusion conducts";
            return Err(self.origin.error(message, format!("{remedy}, or {in_time}")));
        }
        Ok(())
    }

    /// The data to which the walls tie u: their values, and the ambient values of their transfers.
    pub fn levels(&self) -> impl Iterator<Item = &Formula> {
        self.sides.iter().flatten().filter_map(|patch| match &patch.condition {
            Condition::Value(level) | Condition::Transfer { ambient: level, .. } => Some(level),
            _ => None,
        })
    }

    pub fn is_periodic(&self, axis: usize) -> bool {
        self.sides[2 * axis..][..2].iter().all(|patches| matches!(patches[0].condition, Condition::Periodic))
    }

    /// Every datum and every patch's condition, with its side.
    pub fn formulas(&self) -> impl Iterator<Item = (usize, &Formula)> {
        let patches =
            self.sides.iter().enumerate().flat_map(|(side, patches)| patches.iter().map(move |patch| (side, patch)));
        patches.flat_map(|(side, patch)| {
            patch.condition.formulas().chain(&patch.holds_where).map(move |formula| (side, formula))
        })
    }

    /// Whether the way in which the walls act on u changes, and not only their data.
    pub fn operator_varies_in_time(&self) -> bool {
        self.sides.iter().flatten().any(|patch| {
            let transfer =
                if let Condition::Transfer { transfer, .. } = &patch.condition { Some(transfer) } else { None };
            transfer.into_iter().chain(&patch.holds_where).any(Formula::varies_in_time)
        })
    }

    pub(super) fn has_outflows(&self) -> bool {
        self.sides.iter().flatten().any(|patch| matches!(patch.condition, Condition::Outflow))
    }

    pub fn varies_with_u(&self) -> bool {
        self.formulas().any(|(_, formula)| formula.varies_with_u())
    }

    pub fn inputs(&self) -> InputSet {
        self.formulas().map(|(_, formula)| formula.inputs()).collect()
    }

    pub fn varies_in_time(&self) -> bool {
        self.formulas().any(|(_, formula)| formula.varies_in_time())
    }

    /// Shares out the faces of a side, which have these `centres`: each condition, with the indices of its faces.
    /// A face has a value if its centre has one. Otherwise it gets the mean condition over its `shape`, unless that at
    /// its centre will do.
    pub fn conditions(
        &self,
        side: usize,
        centres: &Points,
        shape: impl Fn(usize) -> Shape,
        time: f64,
    ) -> Result<Vec<(Cow<'_, Condition>, Vec<usize>)>> {
        let surveys: Vec<_> = self.surveyors[side].iter().filter_map(|surveyor| surveyor.at(time)).collect();
        let (surveys, mut all): (Vec<&Survey>, _) = (surveys.iter().map(Arc::as_ref).collect(), Vec::new());
        for (patch, own) in self.shares(side, centres, time)? {
            let (plain, varied) = own.into_iter().partition::<Vec<_>, _>(|&face| {
                matches!(patch.condition, Condition::Value(_))
                    || surveys.iter().all(|survey| survey.sampling(&shape(face).extent(), 1) == Sampling::Centre)
            });
            all.push((Cow::Borrowed(&patch.condition), plain));
            for face in varied {
                let rule = Rule::new(&surveys, &shape(face), centres.get(face).len(), self.coordinates);
                all.push((Cow::Owned(self.mean(side, &rule, time)?), vec![face]));
            }
        }
        Ok(all)
    }

    fn mean(&self, side: usize, rule: &Rule, time: f64) -> Result<Condition> {
        let share = |(patch, own): (&Patch, Vec<usize>)| Share {
            condition: patch.condition.clone(),
            points: rule.points.select(&own),
            weights: own.iter().map(|&point| rule.weights[point]).collect(),
        };
        let shares = self.shares(side, &rule.points, time)?.into_iter();
        let acting = shares.filter(|(patch, own)| !own.is_empty() && patch.terms() != [None; 3]);
        Ok(Condition::Mean(acting.map(share).collect()))
    }

    /// The condition of a side at one point, at the start.
    pub fn condition_at(&self, side: usize, point: Point) -> &Condition {
        let holds = |patch: &&Patch| patch.holds_where.iter().all(|test| test.expr.value_at(point, 0.0, 0.0) != 0.0);
        self.sides[side].iter().find(holds).map_or(&Condition::Insulated, |patch| &patch.condition)
    }

    pub(super) fn patches(&self, side: usize) -> &[Patch] {
        &self.sides[side]
    }

    pub(super) fn shares(&self, side: usize, points: &Points, time: f64) -> Result<Vec<(&Patch, Vec<usize>)>> {
        let mut open: Vec<usize> = (0..points.len()).collect();
        let mut shares = Vec::new();
        for patch in &self.sides[side] {
            let mut own = std::mem::take(&mut open);
            if let Some(test) = &patch.holds_where {
                let mut holds = test.evaluate(&points.select(&own), time)?.into_iter();
                (own, open) = own.into_iter().partition(|_| holds.next() != Some(0.0));
            }
            shares.push((patch, own));
        }
        Ok(shares)
    }
}

impl Patch {
    /// Its flux, its transfer and its ambient value.
    fn terms(&self) -> [Option<&Expr>; 3] {
        match &self.condition {
            Condition::Flux(flux) => [Some(&flux.expr), None, None],
            Condition::Transfer { transfer, ambient } => [None, Some(&transfer.expr), Some(&ambient.expr)],
            _ => [None; 3],
        }
    }

    fn plain(word: Plain, origin: Origin) -> Self {
        let condition = match word {
            Plain::Insulated => Condition::Insulated,
            Plain::Outflow => Condition::Outflow,
            Plain::Periodic => Condition::Periodic,
        };
        Self { holds_where: None, condition, origin }
    }

    fn read(node: &Node, scope: &Scope) -> Result<Self> {
        let forms =
            "\"insulated\", \"outflow\", \"periodic\", { value = … }, { flux = … } or { transfer = …, ambient = … }";
        match node.value {
            Value::Text(_) => Ok(Self::plain(node.keyword()?, node.origin.clone())),
            Value::Table(_) => {
                let table = Table::new(node, keys::WALL)?;
                let formula =
                    |key: &str, allowed| table.read(key, |node| Formula::read(node, &scope.with_u(), allowed));
                let [value, flux, ambient] = ["value", "flux", "ambient"].map(|key| formula(key, Allowed::Finite));
                let condition = match (value?, flux?, formula("transfer", Allowed::NotNegative)?, ambient?) {
                    (Some(value), None, None, None) => Condition::Value(value),
                    (None, Some(flux), None, None) => Condition::Flux(flux),
                    (None, None, Some(transfer), Some(ambient)) => Condition::Transfer { transfer, ambient },
                    _ => {
                        return Err(node
                            .origin
                            .error("a wall needs exactly one whole condition", format!("give {forms}")));
                    }
                };
                Ok(Self {
                    holds_where: table.read("where", |node| Formula::read(node, scope, Allowed::Finite))?,
                    condition,
                    origin: node.origin.clone(),
                })
            }
            _ => Err(node.mismatch(forms)),
        }
    }
}
