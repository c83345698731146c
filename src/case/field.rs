//! `[field.NAME]`: gridded data from a CSV or `.npy` file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::choices::Decimal;
use super::document::Node;
use super::error::CaseError;
use super::reader::Table;
use super::space::Domain;
use super::{Result, keys};
use crate::expr::{Gridded, Interval, Scope, is_reserved};
use crate::formats::text::Keyword;
use crate::formats::text::{Dialect, TextError, decode, read_at_most, read_grid};
use crate::parallel::memory::{in_units, shortage};

const LARGEST_FILE: u64 = 4_000_000_000;

/// The memory that reading takes for each byte of a file, at worst: the bytes, their text, and the numbers.
const EXPANSION: f64 = 12.0;

struct Data {
    /// With x last.
    shape: Vec<usize>,
    values: Vec<f64>,
    warning: Option<TextError>,
}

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
        let file = table.require("file", "write file = \"k.csv\"")?;
        let dialect = Dialect {
            decimal: table.read("decimal", Node::keyword::<Decimal>)?.and_then(|mark| mark.word().chars().next()),
            skip_rows: table.read("skip_rows", |node| node.integer(scope, 0..=u32::MAX))?.map(|rows| rows as usize),
        };
        let path = locate(folder, file.text()?);
        let placed =
            |fault: TextError| file.origin.error(format!("{}: {}", path.display(), fault.message), fault.remedy);
        let Data { shape, values, warning } =
            load(&path, dialect).and_then(|data| fit(data, domain)).map_err(placed)?;
        warnings.extend(warning.map(placed));
        let along = |axis: usize| Interval { low: domain.lower[axis], high: domain.upper[axis] };
        let axes = shape.into_iter().rev().enumerate().map(|(axis, count)| (along(axis), count)).collect();
        Arc::make_mut(&mut scope.fields).insert(entry.name.clone(), Arc::new(Gridded { axes, values }));
    }
    Ok(warnings)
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
    let expansion = if path.extension().is_some_and(|name| name == "npy") { 3.0 } else { EXPANSION };
    let bytes = read_data(path, expansion, "a CSV or .npy file", "coarsen the data")?;
    if bytes.starts_with(b"\x93NUMPY") {
        return npy(&bytes).map_err(|cause| TextError::new(cause, "save an array of finite numbers with numpy.save"));
    }
    let grid = read_grid(&decode(&bytes)?, dialect)?;
    Ok(Data {
        shape: vec![grid.values.len() / grid.columns.max(1), grid.columns],
        values: grid.values,
        warning: grid.warning,
    })
}

fn fit(mut data: Data, domain: &Domain) -> std::result::Result<Data, TextError> {
    let dimension = domain.dimension();
    if dimension == 1 && data.shape.len() == 2 && data.shape.contains(&1) {
        data.shape = vec![data.values.len()];
    }
    if data.shape.len() != dimension || data.values.is_empty() {
        let remedy = [
            "give one row or one column, with no coordinates; for a column with decimal commas, set decimal = \",\"",
            "give one number for each cell, with x along a row",
            "give a .npy file of shape (nz, ny, nx)",
        ];
        let message = format!("data of shape {:?} do not fit a {dimension}D domain", data.shape);
        return Err(TextError::new(message, remedy[dimension - 1]));
    }
    Ok(data)
}

fn npy(bytes: &[u8]) -> std::result::Result<Data, String> {
    fn as_type<T: npyz::Deserialize>(bytes: &[u8], convert: fn(T) -> f64) -> Option<Vec<f64>> {
        npyz::NpyFile::new(bytes).ok()?.data::<T>().ok()?.map(|value| value.ok().map(convert)).collect()
    }
    let file = npyz::NpyFile::new(bytes).map_err(|cause| cause.to_string())?;
    let stored = as_type(bytes, |value: f64| value)
        .or_else(|| as_type::<f32>(bytes, f64::from))
        .or_else(|| as_type(bytes, |value: i64| value as f64))
        .or_else(|| as_type::<i32>(bytes, f64::from))
        .or_else(|| as_type::<u8>(bytes, f64::from))
        .ok_or("the data are cut short, or not float64, float32, int64, int32 or uint8")?;
    if let Some(bad) = stored.iter().position(|value| !value.is_finite()) {
        return Err(format!("value {bad} is not finite"));
    }
    // Through the strides, since the file may be in Fortran's order.
    let shape: Vec<usize> = file.shape().iter().map(|&count| count as usize).collect();
    let place = |mut index: usize| {
        let offsets = shape.iter().zip(file.strides()).rev().map(|(&count, &stride)| {
            let along = index % count;
            index /= count;
            along * stride as usize
        });
        offsets.sum::<usize>()
    };
    let values = (0..stored.len()).map(|index| stored[place(index)]).collect();
    Ok(Data { shape, values, warning: None })
}
