//! `[field.NAME]`: gridded data from a CSV or `.npy` file.

use std::path::Path;
use std::sync::Arc;

use super::Result;
use super::document::Node;
use super::reader::Table;
use super::space::Domain;
use crate::expr::{Gridded, Interval, Scope, is_reserved};

/// The shape with x last, and the values.
type Data = std::result::Result<(Vec<usize>, Vec<f64>), String>;

pub fn read(table: Option<&Node>, folder: &Path, domain: &Domain, scope: &mut Scope) -> Result<()> {
    for entry in table.map_or(Ok(&[][..]), Node::entries)? {
        if is_reserved(&entry.name) || scope.constants.contains_key(&entry.name) {
            return Err(entry
                .origin
                .error("this cannot name a field", "use letters, digits and `_`, and no name that is taken"));
        }
        let file = Table::new(&entry.node, &["file"])?.require("file", "write file = \"k.csv\"")?;
        let path = folder.join(file.text()?);
        let refuse = |cause: String| {
            let remedy =
                "give a CSV or .npy file, relative to the case, with one finite number for each cell and x along a row";
            file.origin.error(format!("{}: {cause}", path.display()), remedy)
        };
        let bytes = std::fs::read(&path).map_err(|cause| refuse(cause.to_string()))?;
        let (mut shape, values) =
            if bytes.starts_with(b"\x93NUMPY") { npy(&bytes) } else { csv(&bytes) }.map_err(refuse)?;
        if domain.dimension() == 1 && shape.len() == 2 && shape.contains(&1) {
            shape = vec![values.len()];
        }
        if shape.len() != domain.dimension() || values.is_empty() {
            return Err(refuse(format!(
                "data of shape {shape:?} do not fit a domain of {} dimensions",
                domain.dimension()
            )));
        }
        let along = |axis: usize| Interval { low: domain.lower[axis], high: domain.upper[axis] };
        let axes = shape.into_iter().rev().enumerate().map(|(axis, count)| (along(axis), count)).collect();
        scope.fields.insert(entry.name.clone(), Arc::new(Gridded { axes, values }));
    }
    Ok(())
}

fn csv(bytes: &[u8]) -> Data {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).trim(csv::Trim::All).from_reader(bytes);
    let (mut shape, mut values) = (vec![0, 0], Vec::new());
    for record in reader.records() {
        let record = record.map_err(|cause| cause.to_string())?;
        let line = record.position().map_or(0, csv::Position::line);
        if shape[0] > 0 && record.len() != shape[1] {
            return Err(format!("line {line} has {} values, and the lines before it {}", record.len(), shape[1]));
        }
        for (column, text) in record.iter().enumerate() {
            let value = text.parse().ok().filter(|value: &f64| value.is_finite());
            values
                .push(value.ok_or_else(|| {
                    format!("line {line}, value {}: `{text:.30}` is not a finite number", column + 1)
                })?);
        }
        shape = vec![shape[0] + 1, record.len()];
    }
    Ok((shape, values))
}

fn npy(bytes: &[u8]) -> Data {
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
    Ok((shape, values))
}
