//! `[constants]`: numbers, or expressions of one another in any order.

use super::Result;
use super::document::{Entry, Node, Value};
use crate::expr::{Expr, Scope, is_reserved};

pub fn read(table: Option<&Node>) -> Result<Scope> {
    let mut pending: Vec<&Entry> = table.map_or(Ok(&[][..]), Node::entries)?.iter().collect();
    if let Some(entry) = pending.iter().find(|entry| is_reserved(&entry.name)) {
        let remedy = "use letters, digits and `_`, and avoid x, y, z, t, u, pi and the names of functions";
        return Err(entry.origin.error(format!("`{}` cannot name a constant", entry.name), remedy));
    }
    let mut scope = Scope::default();
    while !pending.is_empty() {
        let waits = |entry: &Entry| match &entry.node.value {
            Value::Text(text) => Expr::names(text).iter().any(|name| pending.iter().any(|other| other.name == *name)),
            _ => false,
        };
        let Some(ready) = pending.iter().position(|entry| !waits(entry)) else {
            let names: Vec<_> = pending.iter().map(|entry| entry.name.as_str()).collect();
            let message = format!("these constants are defined in a circle: {}", names.join(", "));
            return Err(pending[0].node.origin.error(message, "give one of them a number"));
        };
        let entry = pending.remove(ready);
        scope.constants.insert(entry.name.clone(), entry.node.number(&scope)?);
    }
    Ok(scope)
}
