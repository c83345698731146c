//! What the cells of a mesh have of a named region.

use std::array::from_fn;

use crate::case::{self, Coefficient, NamedRegion};
use crate::discretisation::Layout;
use crate::geometry::simplex::{Point, along, midpoint, minus};

/// A cell that has all but this share of itself in a region is whole, and one that has less is outside.
const ROUNDING: f64 = 1e-9;

/// These place a surface to a millionth of a cell.
const HALVINGS: u32 = 20;

/// What a region has of one cell.
pub struct Portion {
    pub index: usize,
    pub volume: f64,
    /// Of the cell's volume, and of its capacity.
    pub shares: [f64; 2],
    /// `None` if it is the whole cell.
    pub part: Option<Part>,
}

#[derive(Clone, Copy)]
pub struct Part {
    pub centroid: Point,
    /// From the cell's centroid to that, and to a point of the region's surface.
    pub offsets: [Point; 2],
    /// That of a sliver along a curved surface may lie outside the region.
    pub is_astray: bool,
}

/// The last point on the way from `inner` to `outer` that `holds`.
pub fn last_within(mut inner: Point, mut outer: Point, holds: impl Fn(Point) -> bool) -> Point {
    for _ in 0..HALVINGS {
        let middle = midpoint(inner, outer);
        *(if holds(middle) { &mut inner } else { &mut outer }) = middle;
    }
    inner
}

pub struct Regions {
    pub time: f64,
    /// Of this rank's cells.
    pub portions: Vec<Vec<Portion>>,
}

pub fn portions(layout: &Layout<'_>, region: &NamedRegion, time: f64) -> case::Result<Vec<Portion>> {
    let (cells, runs) = (layout.cells(), layout.geometry.runs_near(region));
    let integrals = |coefficient: &Coefficient, runs: &[u32]| layout.geometry.integrals(coefficient, runs, time);
    let (mut volumes, mut found, mut cut) = (integrals(&region.indicator, &runs)?.into_iter(), Vec::new(), Vec::new());
    // For each part: its place in `found`, its place among the cells of the runs that are `cut`, and its cell's volume.
    let (mut parts, mut passed, mut wholes) = (Vec::new(), 0, vec![0.0; cells.width]);
    for &run in &runs {
        let (entries, earlier) = (cells.entries(run), parts.len());
        layout.geometry.volumes(run, &mut wholes[..entries.len()]);
        for (k, (index, volume)) in entries.clone().zip(volumes.by_ref()).enumerate() {
            let share = volume / wholes[k];
            if cells.counts(index) && share > ROUNDING && wholes[k] > 0.0 {
                parts.extend((share < 1.0 - ROUNDING).then_some((found.len(), passed + k, wholes[k])));
                found.push(Portion { index, volume, shares: [share.min(1.0); 2], part: None });
            }
        }
        if parts.len() > earlier {
            cut.push(run);
            passed += entries.len();
        }
    }
    let both = |[first, second]: &[Coefficient; 2]| Ok([integrals(first, &cut)?, integrals(second, &cut)?]);
    let moments = region.moments.iter().map(both).collect::<case::Result<Vec<_>>>()?;
    let capacities = region.capacities.as_ref().map(both).transpose()?;
    for (portion, k, whole) in parts {
        let portion = &mut found[portion];
        let [own, of_cell] = [(0, portion.volume), (1, whole)].map(|(which, volume)| {
            from_fn(|axis| moments.get(axis).map_or(0.0, |along| region.origin[axis] + along[which][k] / volume))
        });
        let (offset, share) = (minus(own, of_cell), portion.shares[0]);
        let surface =
            last_within(own, along(of_cell, -share / (1.0 - share), offset), |point| region.holds(point, time));
        portion.part = Some(Part {
            centroid: own,
            offsets: [offset, minus(surface, of_cell)],
            is_astray: !region.holds(own, time),
        });
        if let Some([all, without]) = &capacities {
            portion.shares[1] = (1.0 - without[k] / all[k]).clamp(0.0, 1.0);
        }
    }
    Ok(found)
}
