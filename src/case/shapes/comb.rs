//! A rule of integration for a box that surfaces cross, made of lines along one axis.
//!
//! What a line holds changes smoothly from line to line, except where a surface leaves through an edge of the box. So
//! Gauss's rule is applied between those places (Saye, 2015). That is exact for planes, and of fourth order for smooth
//! surfaces.

use std::array::from_fn;

use super::Extent;
use super::nearby::{Line, Nearby};
use crate::expr::Interval;
use crate::geometry::simplex::Point;

/// Gauss's two points on the unit interval.
const NODES: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

pub fn axes(extent: &Extent) -> impl Iterator<Item = usize> + Clone {
    (0..3).filter(|&axis| extent[axis].width() > 0.0)
}

pub fn measure(extent: &Extent) -> f64 {
    axes(extent).map(|axis| extent[axis].width()).product()
}

/// The edges of a box that run along `axis`. The first starts at the lowest corner, whose label may be `known`.
pub fn edges(nearby: &Nearby<'_>, extent: &Extent, axis: usize, known: Option<u32>) -> impl Iterator<Item = Line> {
    let corners =
        (0..8).filter(move |corner| (0..3).all(|k| corner >> k & 1 == 0 || k != axis && extent[k].width() > 0.0));
    corners.map(move |corner: usize| {
        let from: Point = from_fn(|k| [extent[k].low, extent[k].high][corner >> k & 1]);
        let to = from_fn(|k| if k == axis { extent[k].high } else { from[k] });
        nearby.trace_from(known.filter(|_| corner == 0), from, to)
    })
}

/// Shows `visit` each line along the axis `across` of a rule for the box, with the measure that it stands for.
pub fn comb(nearby: &Nearby<'_>, extent: &Extent, across: usize, visit: &mut impl FnMut(f64, &Line)) {
    comb_slice(nearby, extent, across, (1.0, None), visit);
}

pub fn comb_slice(
    nearby: &Nearby<'_>,
    extent: &Extent,
    across: usize,
    (weight, known): (f64, Option<u32>),
    visit: &mut impl FnMut(f64, &Line),
) {
    let Some(axis) = axes(extent).find(|&axis| axis != across) else {
        return edges(nearby, extent, across, known).for_each(|line| visit(weight, &line));
    };
    let (edges, own): (Vec<_>, _) = (edges(nearby, extent, axis, known).collect(), extent[axis]);
    let planes = nearby.members().flat_map(|member| member.region.planes(extent)).filter(|plane| plane.0 == axis);
    let crossings = edges.iter().flat_map(|edge| &edge.crossings).map(|crossing| crossing.at);
    let mut breaks: Vec<f64> =
        planes.map(|(_, at)| (at - own.low) / own.width()).chain(crossings).chain([0.0, 1.0]).collect();
    breaks.sort_by(f64::total_cmp);
    for ends in breaks.windows(2).filter(|ends| ends[1] - ends[0] > 1e-9) {
        for share in NODES.map(|node| ends[0] + node * (ends[1] - ends[0])) {
            let mut slice = *extent;
            slice[axis] = Interval::point(edges[0].point(share)[axis]);
            let weight = weight * own.width() * (ends[1] - ends[0]) / 2.0;
            comb_slice(nearby, &slice, across, (weight, Some(edges[0].label_at(share))), visit);
        }
    }
}
