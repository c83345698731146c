//! Typed access to a document, with an error for every way in which a value can be wrong.

use std::ops::RangeInclusive;
use std::path::Path;

use ndarray::{ArrayD, Axis, Dimension, arr0, stack};

use super::Result;
use super::document::{Entry, Node, Value};
use super::error::{CaseError, Origin};
use super::keys::{self, Key};
use crate::expr::{Expr, Scope};
use crate::formats::text::{Keyword, TextError, suggest};

/// As many numbers as the largest data file holds.
const LARGEST_ARRAY: usize = 500_000_000;

/// A table whose keys have been checked.
#[derive(Clone)]
pub struct Table<'a> {
    pub entries: &'a [Entry],
    pub origin: Origin,
}

impl<'a> Table<'a> {
    pub fn new(node: &'a Node, keys: &[Key]) -> Result<Self> {
        let (entries, known) = (node.entries()?, &keys.iter().map(|key| key.name).collect::<Vec<_>>());
        match entries.iter().find(|entry| !known.contains(&entry.name.as_str())) {
            Some(unknown) => Err(unknown.origin.error("there is no such key", suggest(&unknown.name, known))),
            None => Ok(Self { entries, origin: node.origin.clone() }),
        }
    }

    /// One whose keys are the user's own names; empty if the case leaves it out.
    pub fn open_table(&self, key: &str) -> Result<Table<'a>> {
        Ok(Table { entries: self.read(key, Node::entries)?.unwrap_or(&[]), origin: self.origin_of(key) })
    }

    /// One of the tables at the top of a case; empty if the case leaves it out.
    pub fn table(&self, key: &str) -> Result<Table<'a>> {
        self.table_of(key, keys::of_table(key))
    }

    pub fn table_of(&self, key: &str, known: &[Key]) -> Result<Table<'a>> {
        self.get(key)
            .map_or_else(|| Ok(Table { entries: &[], origin: self.origin.absent(key) }), |node| Table::new(node, known))
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.entries.iter().find(|entry| entry.name == key).map(|entry| &entry.node)
    }

    pub fn read<T>(&self, key: &str, read: impl FnOnce(&'a Node) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn require(&self, key: &str, remedy: &str) -> Result<&'a Node> {
        let missing = Origin { key: self.origin.child_key(key), ..self.origin.clone() };
        self.get(key).ok_or_else(|| missing.error("this key is missing", remedy))
    }

    pub fn origin_of(&self, key: &str) -> Origin {
        self.get(key).map_or_else(|| self.origin.absent(key), |node| node.origin.clone())
    }

    /// Refuses the first of some `keys` that is set.
    pub fn refuse_any(&self, keys: &[&str], message: &str) -> Result<()> {
        keys.iter()
            .find_map(|key| self.get(key))
            .map_or(Ok(()), |node| Err(node.origin.error(message, "remove this key")))
    }

    pub fn keyword<K: Keyword>(&self, key: &str, default: K) -> Result<K> {
        Ok(self.read(key, Node::keyword)?.unwrap_or(default))
    }
}

impl Node {
    pub fn mismatch(&self, wanted: &str) -> CaseError {
        let found = match self.value {
            Value::Number(_) => "a number",
            Value::Text(_) => "a string",
            Value::Flag(_) => "a boolean",
            Value::Date => "a date",
            Value::List(_) => "a list",
            Value::Array(_) => "an array",
            Value::Table(_) => "a table",
        };
        self.origin.error(format!("{found} does not fit here"), format!("give {wanted}"))
    }

    /// For a `fault` in the file that it names.
    pub fn fault_in(&self, path: &Path, fault: TextError) -> CaseError {
        self.origin.error(format!("{}: {}", path.display(), fault.message), fault.remedy)
    }

    pub fn entries(&self) -> Result<&[Entry]> {
        if let Value::Table(entries) = &self.value { Ok(entries) } else { Err(self.mismatch("a table of keys")) }
    }

    pub fn text(&self) -> Result<&str> {
        if let Value::Text(text) = &self.value { Ok(text) } else { Err(self.mismatch("a string in double quotes")) }
    }

    pub fn flag(&self) -> Result<bool> {
        if let Value::Flag(flag) = self.value { Ok(flag) } else { Err(self.mismatch("true or false")) }
    }

    pub fn keyword<K: Keyword>(&self) -> Result<K> {
        let text = self.text()?;
        K::from_word(text)
            .map_err(|remedy| self.origin.error(format!("`{text:.60}` is not one of the choices"), remedy))
    }

    pub fn list(&self, wanted: &str) -> Result<&[Node]> {
        if let Value::List(items) = &self.value { Ok(items) } else { Err(self.mismatch(wanted)) }
    }

    /// Finite numbers, in lists that are nested to one depth and have one length at each.
    pub fn array(&self, scope: &Scope) -> Result<ArrayD<f64>> {
        match &self.value {
            Value::Array(array) if array.len() > LARGEST_ARRAY => {
                Err(self.origin.error(format!("this array has over {LARGEST_ARRAY} numbers"), "give a coarser one"))
            }
            Value::Array(array) => match array.indexed_iter().find(|(_, value)| !value.is_finite()) {
                Some((at, value)) => {
                    Err(self.origin.error(format!("the entry at {:?} is {value}", at.slice()), "give finite numbers"))
                }
                None => Ok((**array).clone()),
            },
            Value::List(items) => {
                let rows = items.iter().map(|item| item.array(scope)).collect::<Result<Vec<_>>>()?;
                stack(Axis(0), &rows.iter().map(|row| row.view()).collect::<Vec<_>>()).map_err(|_| {
                    self.origin
                        .error("this list is empty, or its rows differ in length", "give every row the same length")
                })
            }
            _ => self.number(scope).map(|value| arr0(value).into_dyn()),
        }
    }

    /// A list with one item for each axis.
    pub fn by_axis<T>(&self, dimension: usize, read: impl Fn(&Node) -> Result<T>) -> Result<Vec<T>> {
        let wanted = format!("a list with one entry for each axis: [{}]", ["x", "y", "z"][..dimension].join(", "));
        let items = self.list(&wanted)?;
        if items.len() != dimension {
            let message = format!("the domain has {dimension} dimensions, but this list has length {}", items.len());
            return Err(self.origin.error(message, format!("give {wanted}")));
        }
        items.iter().map(read).collect()
    }

    pub fn expression(&self, scope: &Scope) -> Result<Expr> {
        match &self.value {
            Value::Number(value) => Ok(Expr::number(*value)),
            Value::Text(text) => Expr::parse(text, scope)
                .map_err(|bad| self.origin.within(text, bad.span).error(bad.message, bad.remedy)),
            _ => Err(self.mismatch("a number, or an expression in double quotes")),
        }
    }

    /// A finite number, or an expression of the constants in `scope`.
    pub fn number(&self, scope: &Scope) -> Result<f64> {
        let value = self
            .expression(&Scope { constants: scope.constants.clone(), ..Scope::default() })?
            .constant()
            .unwrap_or(f64::NAN);
        if value.is_finite() {
            Ok(value)
        } else {
            Err(self.origin.error(format!("this is {value}"), "give a finite number"))
        }
    }

    pub fn positive(&self, scope: &Scope) -> Result<f64> {
        let value = self.number(scope)?;
        if value > 0.0 { Ok(value) } else { Err(self.out_of_range(value, "a number above 0")) }
    }

    /// Strictly between 0 and 1.
    pub fn fraction(&self, scope: &Scope) -> Result<f64> {
        let value = self.number(scope)?;
        if 0.0 < value && value < 1.0 {
            Ok(value)
        } else {
            Err(self.out_of_range(value, "a number above 0 and below 1"))
        }
    }

    pub fn integer(&self, scope: &Scope, range: RangeInclusive<u32>) -> Result<u32> {
        let (value, (low, high)) = (self.number(scope)?, range.into_inner());
        if value.fract() != 0.0 || value < f64::from(low) || value > f64::from(high) {
            return Err(self.out_of_range(value, &format!("a whole number from {low} to {high}")));
        }
        Ok(value as u32)
    }

    fn out_of_range(&self, value: f64, wanted: &str) -> CaseError {
        self.origin.error(format!("{} is out of range", short(value)), format!("give {wanted}"))
    }
}

/// A number to six figures, for a message.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}
