//! The cutouts and the regions of a case, as a picture shows them over the solution. They owe nothing to the mesh.
//!
//! A line is followed through each row and each column of pixels. Where one crosses a surface steeply, the pixels
//! beside the crossing share a dab of ink, which draws smooth lines (Wu, 1991).

use std::array::from_fn;

use rayon::prelude::*;
use serde::Serialize;

use crate::case::{Case, Extent, Shapes};
use crate::expr::Interval;
use crate::geometry::simplex::Point;

/// The side of the squares of pixels that look up their shapes together.
const TILE: usize = 16;

/// The pixels that a dab of the widest pen, which is two pixels wide, reaches from its crossing.
const REACH: usize = 3;

/// A picture ends this share of the domain before its walls, and a slice lies as far above the centre, as its cells do.
const MARGIN: f64 = 1e-9;

/// Where lines would cover more than this share of the pixels, they fade, so as not to hide the solution.
const MOST_INK: f64 = 0.12;

/// That share is taken over squares of this side, in which a single line is no crowd.
const SIDE: usize = 32;

/// A line in 1D is followed in so many pieces, each of which meets few shapes.
const PIECES: usize = 509;

/// Each entry runs from 0 to 1.
#[derive(Clone, Copy, Default)]
pub struct Pixel {
    pub cut_out: f32,
    /// The ink of the outlines of cutouts, and of regions.
    pub wall: f32,
    pub edge: f32,
}

/// The shapes along a domain of one dimension.
#[derive(Clone, Default, Serialize)]
pub struct Marks {
    /// The stretches that are cut out.
    pub gaps: Vec<[f64; 2]>,
    /// Where regions end.
    pub edges: Vec<f64>,
}

pub struct Overlay<'a> {
    case: &'a Case,
    shapes: Shapes,
}

/// One picture of an overlay.
struct Sheet<'a> {
    overlay: &'a Overlay<'a>,
    axes: [usize; 2],
    size: [usize; 2],
    pen: f64,
}

impl<'a> Overlay<'a> {
    /// `None` if the case has neither cutouts nor regions.
    pub fn new(case: &'a Case) -> Option<Self> {
        (case.has_regions() || case.domain.has_cutouts()).then(|| Self { case, shapes: case.regions_and_cutouts() })
    }

    pub fn varies_in_time(&self) -> bool {
        self.shapes.varies_in_time
    }

    /// At this `share` of the domain.
    fn coordinate(&self, axis: usize, share: f64) -> f64 {
        self.shapes.domain[axis].low + share.clamp(MARGIN, 1.0 - MARGIN) * self.shapes.domain[axis].width()
    }

    pub fn marks(&self, t: f64) -> Marks {
        let time = self.case.elapsed(t);
        let (mut marks, mut last, domain) = (Marks::default(), None, self.shapes.domain[0]);
        for piece in 0..PIECES {
            let [from, to] = [piece, piece + 1].map(|end| [self.coordinate(0, end as f64 / PIECES as f64), 0.0, 0.0]);
            let line = self.shapes.near(&hull(from, to), time).trace(from, to);
            for (label, shares, _) in line.stretches() {
                let (at, before) = (line.point(shares.low)[0], last.replace(label));
                match (before.map(|before| self.shapes.is_cut_out(before)), self.shapes.is_cut_out(label)) {
                    (None, true) => marks.gaps.push([domain.low, domain.high]),
                    (Some(false), true) => marks.gaps.push([at, domain.high]),
                    (Some(true), false) => marks.gaps.last_mut().into_iter().for_each(|gap| gap[1] = at),
                    (Some(false), false) if before != Some(label) => marks.edges.push(at),
                    _ => {}
                }
            }
        }
        marks
    }

    /// Of the section along two `axes` through the centre, row by row from the top. Lines are a `pen` wide, in pixels.
    pub fn pixels(&self, axes: [usize; 2], size @ [width, height]: [usize; 2], pen: f64, t: f64) -> Vec<Pixel> {
        let time = self.case.elapsed(t);
        let (sheet, mut pixels) = (Sheet { overlay: self, axes, size, pen }, vec![Pixel::default(); width * height]);
        pixels.par_chunks_mut(TILE * width).enumerate().for_each(|(band, pixels)| {
            (0..width).step_by(TILE).for_each(|left| sheet.draw_tile([left, band * TILE], time, pixels));
        });
        fade_crowds(&mut pixels, size);
        pixels
    }
}

fn hull(from: Point, to: Point) -> Extent {
    from_fn(|axis| Interval::spanning([from[axis], to[axis]]))
}

impl Sheet<'_> {
    /// So many pixels from the left and from the top.
    fn point(&self, [across, down]: [f64; 2]) -> Point {
        let shares = [across / self.size[0] as f64, 1.0 - down / self.size[1] as f64];
        let share = |axis: usize| self.axes.iter().position(|&own| own == axis).map_or(0.5 + MARGIN, |k| shares[k]);
        from_fn(|axis| self.overlay.coordinate(axis, share(axis)))
    }

    /// `band` has the rows from that of its `first` pixel on.
    fn draw_tile(&self, first: [usize; 2], time: f64, band: &mut [Pixel]) {
        let (shapes, end) = (&self.overlay.shapes, [0, 1].map(|k| (first[k] + TILE).min(self.size[k])));
        // A crossing just outside the tile inks it too.
        let (low, high) =
            (first.map(|at| at.saturating_sub(REACH)), [0, 1].map(|k| (end[k] + REACH).min(self.size[k])));
        let [low, high] = [low, high].map(|corner| corner.map(|at| at as f64));
        let nearby = shapes.near(&hull(self.point(low), self.point(high)), time);
        if let Some(label) = nearby.whole() {
            for row in band.chunks_mut(self.size[0]).filter(|_| shapes.is_cut_out(label)) {
                row[first[0]..end[0]].iter_mut().for_each(|pixel| pixel.cut_out = 1.0);
            }
            return;
        }
        for (way, row) in [0, 1].into_iter().flat_map(|way| (first[1 - way]..end[1 - way]).map(move |row| (way, row))) {
            let [from, to] =
                [low, high].map(|ends| self.point(from_fn(|k| if k == way { ends[k] } else { row as f64 + 0.5 })));
            let line = nearby.within(&hull(from, to)).trace(from, to);
            let position = |share: f64| low[way] + share * (high[way] - low[way]);
            // Shows each pixel of the tile between two positions, with the share of it that lies between them.
            let mut cover = |from: f64, to: f64, paint: &dyn Fn(&mut Pixel, f32)| {
                for at in (from as usize).max(first[way])..(to.ceil() as usize).min(end[way]) {
                    let [column, row] = if way == 0 { [at, row] } else { [row, at] };
                    let share = to.min(at as f64 + 1.0) - from.max(at as f64);
                    paint(&mut band[(row - first[1]) * self.size[0] + column], share as f32);
                }
            };
            for (label, shares, crossing) in line.stretches() {
                if shapes.is_cut_out(label) {
                    cover(position(shares.low), position(shares.high), &|pixel, share| pixel.cut_out += share / 2.0);
                }
                let Some(crossing) = crossing.filter(|crossing| self.is_in_the_part(line.point(crossing.at))) else {
                    continue;
                };
                let [steep, level] = [way, 1 - way].map(|k| {
                    (crossing.normal[self.axes[k]] * shapes.domain[self.axes[k]].width() / self.size[k] as f64).abs()
                });
                // Lines along the other axis draw what is not steep. A slanting outline is wider along a row.
                let (at, half) = (position(crossing.at), 0.5 * self.pen * steep.hypot(level) / steep);
                match [label, crossing.label].map(|label| shapes.is_cut_out(label)) {
                    [true, true] => {}
                    _ if steep == 0.0 || 2.0 * steep < level => {}
                    [false, false] => cover(at - half, at + half, &|pixel, share| pixel.edge = pixel.edge.max(share)),
                    _ => cover(at - half, at + half, &|pixel, share| pixel.wall = pixel.wall.max(share)),
                }
            }
        }
    }

    /// A mesh from a file need not fill its box.
    fn is_in_the_part(&self, point: Point) -> bool {
        self.overlay.case.domain.macro_mesh.as_ref().is_none_or(|part| part.holding(point).next().is_some())
    }
}

fn fade_crowds(pixels: &mut [Pixel], [width, height]: [usize; 2]) {
    let [columns, rows] = [width, height].map(|pixels| pixels.div_ceil(SIDE));
    let mut inks = vec![0.0; columns * rows];
    for (k, pixel) in pixels.iter().enumerate().filter(|(_, pixel)| pixel.wall + pixel.edge > 0.0) {
        inks[k / width / SIDE * columns + k % width / SIDE] +=
            f64::from(pixel.wall + pixel.edge) / (SIDE * SIDE) as f64;
    }
    for (k, pixel) in pixels.iter_mut().enumerate().filter(|(_, pixel)| pixel.wall + pixel.edge > 0.0) {
        let between = |at: usize, count: usize| {
            let place = (at as f64 / SIDE as f64 - 0.5).max(0.0);
            [(place as usize, 1.0 - place.fract()), ((place as usize + 1).min(count - 1), place.fract())]
        };
        let along_row =
            |row: usize| between(k % width, columns).map(|(column, share)| share * inks[row * columns + column]);
        let ink: f64 =
            between(k / width, rows).iter().map(|&(row, share)| share * along_row(row).iter().sum::<f64>()).sum();
        let boldness = (MOST_INK / ink).min(1.0) as f32;
        (pixel.wall, pixel.edge) = (boldness * pixel.wall, boldness * pixel.edge);
    }
}
