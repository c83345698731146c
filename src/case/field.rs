//! `[field.NAME]`: gridded data from the case or from a CSV or `.npy` file, or the state of an earlier run.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::{Array3, ArrayD, Axis};

use super::choices::Decimal;
use super::document::Node;
use super::domain::Domain;
use super::error::CaseError;
use super::reader::Table;
use super::{Result, earlier, keys};
use crate::expr::{Field, Gridded, Scope, is_reserved};
use crate::formats::npy;
use crate::formats::text::{Dialect, Keyword, TextError, decode, read_at_most, read_grid};
use crate::parallel::memory::{in_units, shortage};

/// In bytes. Data beyond this would be finer than any mesh that fits in memory beside them.
const LARGEST_FILE: u64 = 4_000_000_000;

/// The memory that reading takes for each byte of a file, at worst: the bytes, their text, and the numbers.
const EXPANSION: f64 = 12.0;

/// The same for a `.npy` file of single-precision numbers, which has no text.
const NPY_EXPANSION: f64 = 3.0;

/// The values, with x last, and a warning about how they were read.
type Data = (ArrayD<f64>, Option<TextError>);

/// Adds the fields to `scope`. Returns warnings.
pub fn read(table: Option<&Node>, folder: &Path, domain: &Domain, scope: &mut Scope) -> Result<Vec<CaseError>> {
    let mut warnings = Vec::new();
    for entry in table.map_or(Ok(&[][..]), Node::entries)? {
        if is_reserved(&entry.name) || scope.constants.contains_key(&entry.name) {
            return Err(entry
                .origin
                .error("this cannot name a field", "use letters, digits and `_`, and no name that is taken"));
        }
        let table = Table::new(&entry.node, keys::FIELD)?;
        let field = match (table.get("values"), table.get("run")) {
            (Some(node), _) => {
                table.refuse_any(
                    &["file", "decimal", "skip_rows", "run", "unknown"],
                    "`values` is set, and takes no other key",
                )?;
                let remedy =
                    format!("give an array of shape {}", ["(nx)", "(ny, nx)", "(nz, ny, nx)"][domain.dimension() - 1]);
                let values = fit(node.array(scope)?, domain.dimension())
                    .map_err(|fault| node.origin.error(fault.message, remedy))?;
                Field::Gridded(Gridded { extent: domain.extent(), values })
            }
            (None, Some(run)) => {
                table.refuse_any(&["file", "decimal", "skip_rows"], "this is for a file, and `run` is set")?;
                Field::Earlier(earlier::read(&table, run, &locate(folder, run.text()?), domain)?)
            }
            (None, None) => {
                table.refuse_any(&["unknown"], "this goes with `run`")?;
                let file = table.require("file", "write file = \"k.csv\", or run = \"output/earlier\"")?;
                let path = locate(folder, file.text()?);
                let placed = |fault| file.fault_in(&path, fault);
                let (values, warning) = load(&path, dialect(&table, scope)?).map_err(placed)?;
                warnings.extend(warning.map(placed));
                Field::Gridded(Gridded {
                    extent: domain.extent(),
                    values: fit(values, domain.dimension()).map_err(placed)?,
                })
            }
        };
        Arc::make_mut(&mut scope.fields).insert(entry.name.clone(), Arc::new(field));
    }
    Ok(warnings)
}

pub(super) fn dialect(table: &Table<'_>, scope: &Scope) -> Result<Dialect> {
    Ok(Dialect {
        decimal: table.read("decimal", Node::keyword::<Decimal>)?.and_then(|mark| mark.word().chars().next()),
        skip_rows: table.read("skip_rows", |node| node.integer(scope, 0..=u32::MAX))?.map(|rows| rows as usize),
    })
}

/// A case from Windows has backslashes.
pub(super) fn locate(folder: &Path, name: &str) -> PathBuf {
    Some(folder.join(name.replace('\\', "/"))).filter(|path| path.exists()).unwrap_or_else(|| folder.join(name))
}

/// The content of a file of some `kind`, if there is memory for `expansion` times its size.
pub(super) fn read_data(
    path: &Path,
    expansion: f64,
    kind: &str,
    shrink: &str,
) -> std::result::Result<Vec<u8>, TextError> {
    let too_large = |limit: String| TextError::new(format!("the file is too large: {limit}"), shrink);
    let size = path.metadata().map_or(0, |file| file.len());
    let needed = size as f64 * expansion;
    if let Some(room) = shortage(needed).filter(|_| size <= LARGEST_FILE) {
        let (needed, free) = (in_units(needed), in_units(room.bytes));
        return Err(too_large(format!("reading it can take {needed}, and {free} {}", room.cause)));
    }
    read_at_most(path, LARGEST_FILE)
        .map_err(|cause| TextError::new(cause.to_string(), format!("name {kind}, relative to the case")))?
        .ok_or_else(|| too_large(format!("the limit is {}", in_units(LARGEST_FILE as f64))))
}

fn load(path: &Path, dialect: Dialect) -> std::result::Result<Data, TextError> {
    let expansion = if path.extension().is_some_and(|name| name == "npy") { NPY_EXPANSION } else { EXPANSION };
    let bytes = read_data(path, expansion, "a CSV or .npy file", "coarsen the data")?;
    if bytes.starts_with(npy::MAGIC) {
        let values = npy::read(&bytes);
        return Ok((
            values.map_err(|cause| TextError::new(cause, "save an array of finite numbers with numpy.save"))?,
            None,
        ));
    }
    let grid = read_grid(&decode(&bytes)?, dialect)?;
    let shape = vec![grid.values.len() / grid.columns.max(1), grid.columns];
    Ok((ArrayD::from_shape_vec(shape, grid.values).expect("all rows have one length"), grid.warning))
}

/// Indexes the values by z, y and x, whatever the `dimension`.
fn fit(mut values: ArrayD<f64>, dimension: usize) -> std::result::Result<Array3<f64>, TextError> {
    while let Some(axis) = values.shape().iter().position(|&count| count == 1).filter(|_| values.ndim() > dimension) {
        values.index_axis_inplace(Axis(axis), 0);
    }
    if values.ndim() != dimension || values.is_empty() {
        let remedy = [
            "give one row or one column, with no coordinates; for a column with decimal commas, set decimal = \",\"",
            "give one number for each cell, with x along a row",
            "give a .npy file of shape (nz, ny, nx)",
        ];
        let message = format!("data of shape {:?} do not fit a {dimension}D domain", values.shape());
        return Err(TextError::new(message, remedy[dimension - 1]));
    }
    (dimension..3).for_each(|_| values.insert_axis_inplace(Axis(0)));
    Ok(values.into_dimensionality().expect("there are three axes"))
}
