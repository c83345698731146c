//! `[constants]`: numbers, or expressions of one another in any order.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Result;
use super::document::{Entry, Node, Value};
use super::error::CaseError;
use crate::expr::{Expr, Scope, is_reserved};

fn names(node: &Node) -> Vec<&str> {
    if let Value::Text(text) = &node.value { Expr::names(text) } else { Vec::new() }
}

pub fn read(table: Option<&Node>) -> Result<Scope> {
    let entries = table.map_or(Ok(&[][..]), Node::entries)?;
    if let Some(entry) = entries.iter().find(|entry| is_reserved(&entry.name)) {
        let remedy = "use letters, digits and `_`, and avoid x, y, z, t, u, pi and the names of functions";
        return Err(entry.origin.error(format!("`{}` cannot name a constant", entry.name), remedy));
    }
    let mut pending: BTreeMap<&str, &Entry> = entries.iter().map(|entry| (entry.name.as_str(), entry)).collect();
    let mut scope = Scope::default();
    for entry in entries {
        // Each constant of the chain waits for the next, and has the names that it has yet to look at.
        let mut chain: Vec<_> =
            pending.remove(&*entry.name).map(|entry| (entry, names(&entry.node))).into_iter().collect();
        let mut waiting = BTreeSet::from([&*entry.name]);
        while let Some((entry, needs)) = chain.last_mut() {
            match needs.pop() {
                Some(name) if let Some(needed) = pending.remove(name) => {
                    waiting.insert(name);
                    chain.push((needed, names(&needed.node)));
                }
                Some(name) if waiting.contains(name) => {
                    let circle: Vec<_> =
                        chain.iter().map(|link| link.0).skip_while(|entry| entry.name != name).collect();
                    let names: Vec<_> = circle.iter().map(|entry| entry.name.as_str()).collect();
                    let message = format!("these constants are defined in a circle: {:.200}", names.join(", "));
                    return Err(circle[0].node.origin.error(message, "give one of them a number"));
                }
                Some(_) => {}
                None => {
                    let value = entry.node.number(&scope)?;
                    Arc::make_mut(&mut scope.constants).insert(entry.name.clone(), value);
                    waiting.remove(&*entry.name);
                    chain.pop();
                }
            }
        }
    }
    Ok(scope)
}

/// A warning for each constant, field and table that no expression names.
pub fn unused(document: &Node) -> Vec<CaseError> {
    let is_expression = |node: &&Node| node.origin.key != "title" && !node.origin.key.starts_with("field.");
    let used: BTreeSet<&str> = document.leaves().into_iter().filter(is_expression).flat_map(names).collect();
    let tables = document
        .entries()
        .unwrap_or_default()
        .iter()
        .filter(|table| ["constants", "field", "table"].contains(&&*table.name));
    let entries = tables.flat_map(|table| table.node.entries().unwrap_or_default());
    let unused = entries.filter(|entry| !used.contains(&*entry.name));
    unused.map(|entry| entry.origin.error("nothing uses this", "check its spelling, or remove it")).collect()
}
