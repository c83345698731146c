//! `field.NAME.run`: the last state of an earlier run, from its checkpoint.
//!
//! That has `u` in the order of the cells, and a finished one also says where those are. So no engine is needed to read it.

use std::fs::File;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Result;
use super::document::Node;
use super::domain::Domain;
use super::reader::Table;
use crate::formats::archive::{CHECKPOINT, Reader, Unreadable, Writer};
use crate::formats::text::{Keyword, TextError, suggest};
use crate::geometry::simplex::{Point, Simplex, padded};
use crate::geometry::{Cellwise, Coordinates, Polytope};
use crate::parallel::Ranks;
use crate::parallel::memory::{in_units, shortage};

/// For each block its level and its place on that. Or the points, and for each simplex its four vertices.
pub const PLACES: &str = "places";
pub const POINTS: &str = "points";
pub const ELEMENTS: &str = "elements";

/// Capacity times open volume, where that is not in proportion to the volume.
pub const WEIGHTS: &str = "weights";

const OUTLINE: &str = "outline";

/// The memory that reading takes for each cell, at worst.
const BYTES_PER_CELL: f64 = 450.0;

/// A domain may reach beyond the earlier one by this share, as a curved wall does beyond its chords.
const OVERHANG: f64 = 0.02;

#[derive(Serialize, Deserialize)]
struct Outline {
    unknowns: Vec<String>,
    geometry: Coordinates,
    lower: Vec<f64>,
    upper: Vec<f64>,
    roots: Vec<u32>,
}

/// That of an unknown's sections in a checkpoint.
pub fn section_prefix(number: usize) -> String {
    if number == 0 { String::new() } else { format!("unknown {number}/") }
}

/// `roots` are the root blocks along each axis.
pub fn save_outline(writer: &mut Writer<'_>, unknowns: Vec<String>, domain: &Domain, roots: &[u32]) -> io::Result<()> {
    let (lower, upper) = (domain.lower.clone(), domain.upper.clone());
    writer.json(OUTLINE, &Outline { unknowns, geometry: domain.coordinates, lower, upper, roots: roots.to_vec() })
}

fn unreadable(cause: Unreadable) -> TextError {
    TextError::new(format!("the checkpoint cannot be read: {cause}"), "run that case again")
}

/// `folder` is the one that `run` names.
pub(super) fn read(table: &Table<'_>, run: &Node, folder: &Path, domain: &Domain) -> Result<Cellwise> {
    let placed = |fault| run.fault_in(folder, fault);
    let (reader, outline) = open(folder, domain).map_err(placed)?;
    let names: Vec<_> = outline.unknowns.iter().map(String::as_str).collect();
    let number = match table.read("unknown", Node::text)? {
        None if names.len() == 1 => 0,
        None => {
            return Err(run
                .origin
                .error(format!("that run has the unknowns {:.200}", names.join(", ")), "pick one with `unknown`"));
        }
        Some(name) => names.iter().position(|&known| known == name).ok_or_else(|| {
            table.origin_of("unknown").error(format!("that run has no unknown `{name:.60}`"), suggest(name, &names))
        })?,
    };
    let state = state(&reader, &outline, number).map_err(placed)?;
    let [lower, upper] = state.bounds();
    let overhang = |axis: usize| {
        (outline.lower[axis] - domain.lower[axis]).max(domain.upper[axis] - outline.upper[axis])
            / (upper[axis] - lower[axis])
    };
    if (0..domain.dimension()).any(|axis| overhang(axis) > OVERHANG) {
        let message = format!("that run reaches only from {:?} to {:?}", outline.lower, outline.upper);
        return Err(placed(TextError::new(message, "keep this domain within that one")));
    }
    Ok(state)
}

fn open(folder: &Path, domain: &Domain) -> std::result::Result<(Reader, Outline), TextError> {
    let missing = |cause: io::Error| {
        TextError::new(
            format!("its {CHECKPOINT} cannot be opened: {cause}"),
            "name the output folder of a finished run, relative to the case",
        )
    };
    let reader = File::open(folder.join(CHECKPOINT)).and_then(|file| Reader::open(file, &Ranks::default()));
    let reader = reader.map_err(missing)?.map_err(unreadable)?;
    if !reader.has(OUTLINE) {
        let message = "that run has not finished, or an older version of saimc made it";
        return Err(TextError::new(message, "run its case once more, with --resume"));
    }
    let outline: Outline = reader.json(OUTLINE).map_err(unreadable)?;
    let dimension = domain.dimension();
    if (outline.lower.len(), outline.upper.len(), outline.geometry) != (dimension, dimension, domain.coordinates) {
        let message = format!("that run is {}D and {}", outline.lower.len(), outline.geometry.word());
        return Err(TextError::new(message, "give both cases one dimension and one geometry"));
    }
    Ok((reader, outline))
}

fn state(reader: &Reader, outline: &Outline, number: usize) -> std::result::Result<Cellwise, TextError> {
    let own = reader.within(&section_prefix(number));
    let values = own.numbers("u").map_err(unreadable)?;
    if let Some(room) = shortage(BYTES_PER_CELL * values.len() as f64) {
        let message = format!(
            "reading it can take {}, and {} {}",
            in_units(BYTES_PER_CELL * values.len() as f64),
            in_units(room.bytes),
            room.cause
        );
        return Err(TextError::new(message, "find more memory, or make that run coarser"));
    }
    let weights = own.has(WEIGHTS).then(|| own.exactly(WEIGHTS, values.len())).transpose().map_err(unreadable)?;
    let cells = if reader.has(PLACES) { blocks(reader, outline) } else { simplices(reader, outline.lower.len()) };
    let cells = cells.map_err(unreadable)?.into_iter().zip(values).enumerate();
    let cells = cells.map(|(k, (shape, value))| (shape, value, weights.as_ref().map(|weights| weights[k])));
    let open: Vec<_> = cells.filter(|(.., weight)| weight.is_none_or(|weight| weight > 0.0)).collect();
    let is_sound =
        |(shape, value, _): &(Polytope, f64, _)| value.is_finite() && shape.measure(outline.geometry).0.is_normal();
    if open.is_empty() || !open.iter().all(is_sound) {
        return Err(unreadable(Unreadable::section("u")));
    }
    Ok(Cellwise::new(outline.lower.len(), outline.geometry, &open))
}

fn blocks(
    reader: &Reader,
    Outline { lower, upper, roots, .. }: &Outline,
) -> std::result::Result<Vec<Polytope>, Unreadable> {
    let (dimension, places) = (lower.len(), reader.numbers(PLACES)?);
    let cell = |place: &[f64], cell: usize| {
        let plane = |end: usize, axis: usize| {
            let count = f64::from(roots.get(axis).copied().unwrap_or(0)) * (place[0] + 1.0).exp2();
            lower[axis]
                + (upper[axis] - lower[axis]) * (4.0 * place[1 + axis] + ((cell >> (2 * axis) & 3) + end) as f64)
                    / count
        };
        Polytope::Box(
            [0, 1].map(|end| std::array::from_fn(|axis| if axis < dimension { plane(end, axis) } else { 0.0 })),
        )
    };
    Ok(places
        .chunks_exact(dimension + 1)
        .flat_map(|place| (0..1 << (2 * dimension)).map(move |k| cell(place, k)))
        .collect())
}

fn simplices(reader: &Reader, dimension: usize) -> std::result::Result<Vec<Polytope>, Unreadable> {
    let points: Vec<Point> = reader.numbers(POINTS)?.chunks_exact(3).map(padded).collect();
    let simplex = |vertices: &[f64; 4]| {
        let is_known = dimension > 1 && vertices[..=dimension].iter().all(|&vertex| (vertex as usize) < points.len());
        is_known.then(|| Polytope::Simplex(Simplex::of(dimension, vertices.map(|vertex| vertex as u32), &points)))
    };
    reader
        .numbers(ELEMENTS)?
        .as_chunks()
        .0
        .iter()
        .map(simplex)
        .collect::<Option<_>>()
        .ok_or_else(|| Unreadable::section(ELEMENTS))
}
