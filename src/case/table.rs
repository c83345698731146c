//! `[table.NAME]`: a function that is given by points, in the case or in a file.

use std::path::Path;
use std::sync::Arc;

use super::document::{Entry, Node, Value};
use super::error::{CaseError, Origin};
use super::field::{dialect, locate, read_data};
use super::reader::{Table, short};
use super::{Result, keys};
use crate::expr::{Between, Beyond, DERIVATIVES, Scope, Tabulated, is_reserved};
use crate::formats::text::{Column, Gaps, Repeats, Request, Series, decode, read_series};

/// In one table: twenty years of minutes.
const MOST_POINTS: usize = 10_000_000;

/// The memory that reading takes for each byte of a file, at worst.
const EXPANSION: f64 = 40.0;

/// Within this, no difference and no product of two overflows.
const LARGEST: f64 = 1e100;

#[derive(Clone, Debug)]
pub struct NamedTable {
    pub name: String,
    pub table: Arc<Tabulated>,
    origin: Origin,
}

impl NamedTable {
    /// What was read, in a few words.
    pub fn outline(&self) -> String {
        let (span, count) = (self.table.span(), self.table.points.len());
        let [arguments, values] =
            [span, self.table.bounds(span)].map(|own| format!("from {} to {}", short(own.low), short(own.high)));
        format!("{}: {count} points {arguments}, with values {values}", self.name)
    }

    /// For an `argument` beyond its points, which was read at some time if the case has any.
    pub fn passed(&self, argument: f64, time: Option<f64>) -> CaseError {
        let [from, to, at] = [self.table.span().low, self.table.span().high, argument].map(short);
        let when = time.map_or(String::new(), |time| format!(" when t = {}", short(time)));
        let (outcome, otherwise) = match self.table.beyond {
            Beyond::Error => ("", "or set beyond = \"hold\" to keep its nearest value"),
            _ => (", so its nearest value is used", "or set beyond = \"repeat\" if it is periodic"),
        };
        let message = format!("`{}` runs from {from} to {to}, but is read at {at}{when}{outcome}", self.name);
        self.origin.error(message, format!("extend the table, {otherwise}"))
    }
}

/// Also adds them to `scope`.
pub(super) fn read(
    root: &Table<'_>,
    folder: &Path,
    scope: &mut Scope,
    warnings: &mut Vec<CaseError>,
) -> Result<Vec<NamedTable>> {
    let (mut tables, mut first_dated) = (Vec::new(), None);
    for Entry { name, origin, node } in root.open_table("table")?.entries {
        if is_reserved(name) || scope.defines(name) || DERIVATIVES.contains(&name.as_str()) {
            return Err(
                origin.error("this cannot name a table", "use letters, digits and `_`, and no name that is taken")
            );
        }
        let table = Table::new(node, keys::TABLE)?;
        let Series { points, epoch } = series(&table, folder, scope)?;
        if points.len() > MOST_POINTS {
            return Err(origin.error(format!("the limit is {MOST_POINTS} points"), "keep the rows that the run needs"));
        }
        if let Some(&number) = points.as_flattened().iter().find(|number| number.abs() > LARGEST) {
            return Err(
                origin.error(format!("{} is beyond the limit of {LARGEST:e}", short(number)), "choose other units")
            );
        }
        if let Some((epoch, (first, earlier))) = epoch.map(|epoch| (epoch, *first_dated.get_or_insert((name, epoch))))
            && epoch != earlier
        {
            let (lag, sign) = ((epoch - earlier).abs(), if epoch > earlier { '-' } else { '+' });
            let message =
                format!("its first date is {lag} s from that of `{first}`, and each table counts from its own");
            warnings.push(
                origin.error(message, format!("to put both on the clock of `{first}`, write {name}(t {sign} {lag})")),
            );
        }
        let (between, beyond) = (table.keyword("between", Between::Linear)?, table.keyword("beyond", Beyond::Hold)?);
        let table = Arc::new(Tabulated::new(tables.len(), points, between, beyond));
        Arc::make_mut(&mut scope.tables).insert(name.clone(), table.clone());
        tables.push(NamedTable { name: name.clone(), table, origin: origin.clone() });
    }
    Ok(tables)
}

fn series(table: &Table<'_>, folder: &Path, scope: &Scope) -> Result<Series> {
    let repeats = table.keyword("repeats", Repeats::Error)?;
    if let Some(node) = table.get("points") {
        table.refuse_any(
            &["file", "columns", "decimal", "skip_rows", "dates", "gaps"],
            "this is for a file, and `points` is set",
        )?;
        let wanted = "pairs of an argument and a value, as in [[300, 50], [600, 30]]";
        let point = |(number, pair): (usize, &Node)| match pair.list(wanted)? {
            [argument, value] => Ok((number, [argument.number(scope)?, value.number(scope)?])),
            _ => Err(pair.origin.error("a point has two numbers", format!("give {wanted}"))),
        };
        let points = match &node.value {
            Value::Array(array) if matches!(array.shape(), [_, 2]) => {
                (1..).zip(node.array(scope)?.outer_iter()).map(|(number, pair)| (number, [pair[0], pair[1]])).collect()
            }
            Value::Array(array) => {
                let message = format!("an array of shape {:?} does not fit here", array.shape());
                return Err(node
                    .origin
                    .error(message, "give one of shape (n, 2), with an argument and a value in each row"));
            }
            _ => (1..).zip(node.list(wanted)?).map(point).collect::<Result<_>>()?,
        };
        return Series::in_order(points, "point", repeats)
            .map_err(|fault| node.origin.error(fault.message, fault.remedy));
    }
    let file = table.require("file", "write file = \"logger.csv\", or points = [[300, 50], [600, 30]]")?;
    let request = Request {
        dialect: dialect(table, scope)?,
        columns: table.read("columns", |node| columns(node, scope))?.unwrap_or_default(),
        dates: table.read("dates", Node::keyword)?,
        gaps: table.keyword("gaps", Gaps::Error)?,
        repeats,
    };
    let path = locate(folder, file.text()?);
    let text =
        read_data(&path, EXPANSION, "a CSV file", "keep the rows that the run needs").and_then(|bytes| decode(&bytes));
    text.and_then(|text| read_series(&text, &request)).map_err(|fault| file.fault_in(&path, fault))
}

fn columns(node: &Node, scope: &Scope) -> Result<Vec<Column>> {
    let wanted = "the argument and the value, as in [\"Time\", \"Flux\"] or [1, 3]; or a date, a time and the value";
    let column = |node: &Node| match &node.value {
        Value::Text(header) => Ok(Column::Header(header.clone())),
        _ => node.integer(scope, 1..=u32::MAX).map(|number| Column::Number(number as usize)),
    };
    match node.list(wanted)? {
        columns @ ([_, _] | [_, _, _]) => columns.iter().map(column).collect(),
        columns => Err(node.origin.error(format!("this lists {} columns", columns.len()), format!("give {wanted}"))),
    }
}
