//! A TOML document in which every value remembers where it came from.

use std::ops::Range;
use std::sync::Arc;

use ndarray::ArrayD;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Result;
use super::error::Origin;

const FORM: &str = "write KEY=VALUE, as in --set time.step=0.01";

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub enum Value {
    Number(f64),
    Text(String),
    Flag(bool),
    Date,
    List(Vec<Node>),
    /// Numbers that a program has handed over, in place of nested lists.
    Array(Arc<ArrayD<f64>>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub name: String,
    /// The place of the key itself.
    pub origin: Origin,
    pub node: Node,
}

impl Node {
    /// The values that hold no others, in order.
    pub fn leaves(&self) -> Vec<&Self> {
        match &self.value {
            Value::List(items) => items.iter().flat_map(Self::leaves).collect(),
            Value::Table(entries) => entries.iter().flat_map(|entry| entry.node.leaves()).collect(),
            _ => vec![self],
        }
    }
}

pub fn parse(file: &str, text: &str) -> Result<Node> {
    let root = Origin::of_file(file, text);
    let table = DeTable::parse(text).map_err(|error| {
        let line =
            error.span().and_then(|span| text.split_at_checked(span.start)).map_or(String::new(), |(before, after)| {
                [before.rsplit('\n').next(), after.lines().next()].into_iter().flatten().collect()
            });
        let remedy = match line.split('#').next().unwrap_or("") {
            line if line.contains(['“', '”', '‘', '’', '„', '\u{a0}', '\u{200b}']) => {
                "this line has a word processor's quotes or spaces; type plain ones"
            }
            line if line.split(['"', '\'']).step_by(2).any(|bare| !bare.is_ascii()) => {
                "put a name with letters beyond a to z in quotes"
            }
            line if line.contains('\\') => "write a path with `/`, or put it in single quotes",
            _ => "a case is TOML: each key once, an expression in double quotes, a digit on each side of a point",
        };
        Origin { span: error.span(), ..root.clone() }.error(error.message(), remedy)
    })?;
    Ok(convert(&DeValue::Table(table.into_inner()), root, 0))
}

/// `offset` is where the text that was parsed starts in the source.
fn convert(value: &DeValue<'_>, origin: Origin, offset: usize) -> Node {
    let at = |key: String, span: Range<usize>| Origin {
        key,
        source: origin.source.clone(),
        span: Some(span.start + offset..span.end + offset),
    };
    let child = |key: String, value: &Spanned<DeValue<'_>>| convert(value.get_ref(), at(key, value.span()), offset);
    let value = match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(integer) => {
            Value::Number(i128::from_str_radix(integer.as_str(), integer.radix()).map_or(f64::INFINITY, |n| n as f64))
        }
        DeValue::Float(float) => Value::Number(float.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(_) => Value::Date,
        DeValue::Array(items) => {
            Value::List(items.iter().enumerate().map(|(k, item)| child(format!("{}[{k}]", origin.key), item)).collect())
        }
        DeValue::Table(table) => {
            let entries = table.iter().map(|(name, value)| {
                let key = origin.child_key(name.get_ref());
                Entry {
                    name: name.get_ref().to_string(),
                    origin: at(key.clone(), name.span()),
                    node: child(key, value),
                }
            });
            Value::Table(entries.collect())
        }
    };
    Node { value, origin }
}

/// Applies `KEY=VALUE`. The value is TOML, or else a string.
pub fn set(root: &mut Node, assignment: &str) -> Result<()> {
    let whole = Origin::of_argument(assignment);
    let Some((key, value)) = assignment.split_once('=').filter(|(key, _)| !key.trim().is_empty()) else {
        return Err(whole.error("this is not an assignment", FORM));
    };
    let (node, start) = (reach(root, key, &whole)?, assignment.len() - value.trim_start().len());
    let value = value.trim();
    let origin = Origin { key: node.origin.key.clone(), span: Some(start..start + value.len()), ..whole };
    *node = match DeValue::parse(value) {
        Ok(parsed) => convert(parsed.get_ref(), origin, start),
        Err(_) => Node { value: Value::Text(value.to_owned()), origin },
    };
    Ok(())
}

pub fn attach(root: &mut Node, key: &str, array: &Arc<ArrayD<f64>>) -> Result<()> {
    reach(root, key, &Origin::of_argument(key)).map(|node| node.value = Value::Array(array.clone()))
}

/// The node of the `key` that an `argument` starts with, which is made if it is missing. An item of a list is `key[0]` or `key.0`.
fn reach<'a>(root: &'a mut Node, key: &str, argument: &Origin) -> Result<&'a mut Node> {
    let at = |name: &str| Origin { key: name.to_owned(), span: Some(0..key.len()), ..argument.clone() };
    if key.split(['.', '[']).count() > 16 {
        return Err(at("").error("no key has so many parts", FORM));
    }
    let mut node = root;
    for name in key.split(['.', '[']).map(|name| name.trim().trim_end_matches(']')) {
        let here = at(&node.origin.child_key(name));
        if !matches!(node.value, Value::List(_) | Value::Table(_)) {
            *node = Node { value: Value::Table(Vec::new()), origin: at(&node.origin.key) };
        }
        if name.parse::<usize>().is_ok()
            && matches!(&node.value, Value::Table(entries) if entries.is_empty())
            && node.origin.key != "output.probes"
        {
            return Err(here.error(
                "the case has no such list",
                "set the whole list, as in region=[{box=[[0,0],[1,1]], source=1}]",
            ));
        }
        node = match &mut node.value {
            Value::List(items) => {
                let remedy = format!("the list has {} items, counted from 0; set one, or the whole list", items.len());
                let item = name.parse().ok().and_then(|index: usize| items.get_mut(index));
                item.ok_or_else(|| here.error("there is no such item", remedy))?
            }
            Value::Table(entries) => {
                let index = entries.iter().position(|entry| entry.name == name).unwrap_or_else(|| {
                    let node = Node { value: Value::Table(Vec::new()), origin: here.clone() };
                    entries.push(Entry { name: name.to_owned(), origin: here, node });
                    entries.len() - 1
                });
                &mut entries[index].node
            }
            _ => return Err(here.error("this key has no parts", FORM)),
        };
    }
    Ok(node)
}
