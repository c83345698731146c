//! `[boundary]`: what holds on each wall, whole or in patches.

use super::Result;
use super::document::{Node, Value};
use super::error::Origin;
use super::formula::{Allowed, Formula};
use super::reader::{Table, keywords};
use super::space::Domain;
use crate::expr::{Points, Scope};

/// By axis, lower end first.
pub const SIDE_NAMES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

keywords!(Plain { Insulated = "insulated", Outflow = "outflow" });

#[derive(Clone, Debug)]
pub enum Condition {
    /// No diffusive flux: `insulated` or `outflow`.
    Insulated,
    Value(Formula),
    /// The diffusive flux into the domain.
    Flux(Formula),
}

#[derive(Clone, Debug)]
struct Patch {
    holds_where: Option<Formula>,
    condition: Condition,
}

#[derive(Clone, Debug)]
pub struct Boundary {
    /// For each side its patches, then those of the default. The last holds everywhere.
    sides: Vec<Vec<Patch>>,
    pub origin: Origin,
}

impl Boundary {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Self> {
        let names = &SIDE_NAMES[..2 * domain.dimension()];
        let table = root.table("boundary", &[&["default"], names].concat())?;
        let patches = |key: &str| match table.get(key) {
            None => Ok(Vec::new()),
            Some(Node { value: Value::List(patches), .. }) => {
                patches.iter().map(|node| Patch::read(node, scope)).collect()
            }
            Some(node) => Ok(vec![Patch::read(node, scope)?]),
        };
        let fallback =
            [patches("default")?, vec![Patch { holds_where: None, condition: Condition::Insulated }]].concat();
        let sides = names.iter().map(|name| {
            let mut side = [patches(name)?, fallback.clone()].concat();
            side.truncate(1 + side.iter().take_while(|patch| patch.holds_where.is_some()).count());
            Ok(side)
        });
        Ok(Self { sides: sides.collect::<Result<_>>()?, origin: table.origin })
    }

    fn patches(&self) -> impl Iterator<Item = &Patch> {
        self.sides.iter().flatten()
    }

    /// Whether the way in which the walls act on u changes, and not only their data.
    pub fn operator_varies_in_time(&self) -> bool {
        self.patches().filter_map(|patch| patch.holds_where.as_ref()).any(Formula::varies_in_time)
    }

    pub fn varies_in_time(&self) -> bool {
        self.operator_varies_in_time()
            || self.patches().any(|patch| match &patch.condition {
                Condition::Insulated => false,
                Condition::Value(datum) | Condition::Flux(datum) => datum.varies_in_time(),
            })
    }

    /// Shares out `points` on a side: each condition, with the indices of those where it is the first to hold.
    pub fn conditions(&self, side: usize, points: &Points, time: f64) -> Result<Vec<(&Condition, Vec<usize>)>> {
        let mut open: Vec<usize> = (0..points.len()).collect();
        let mut shares = Vec::new();
        for patch in &self.sides[side] {
            let mut own = std::mem::take(&mut open);
            if let Some(test) = &patch.holds_where {
                let mut holds = test.evaluate(&points.select(&own), time)?.into_iter();
                (own, open) = own.into_iter().partition(|_| holds.next() != Some(0.0));
            }
            shares.push((&patch.condition, own));
        }
        Ok(shares)
    }
}

impl Patch {
    fn read(node: &Node, scope: &Scope) -> Result<Self> {
        let forms = "\"insulated\", \"outflow\", { value = … } or { flux = … }";
        match node.value {
            Value::Text(_) => {
                node.keyword::<Plain>().map(|_| Self { holds_where: None, condition: Condition::Insulated })
            }
            Value::Table(_) => {
                let table = Table::new(node, &["where", "value", "flux"])?;
                let formula = |key: &str| table.read(key, |node| Formula::read(node, scope, Allowed::Finite));
                let condition = match (formula("value")?, formula("flux")?) {
                    (Some(value), None) => Condition::Value(value),
                    (None, Some(flux)) => Condition::Flux(flux),
                    _ => return Err(node.origin.error("a wall needs exactly one condition", format!("give {forms}"))),
                };
                Ok(Self { holds_where: formula("where")?, condition })
            }
            _ => Err(node.mismatch(forms)),
        }
    }
}
