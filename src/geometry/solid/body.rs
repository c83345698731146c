//! The solid, and what a mesh asks of it.

use std::array::from_fn;
use std::fmt;

use super::closing::close;
use super::exact::Arrow;
use super::shells::Shells;
use super::surface::{SAME_SHARE, Surface, toggle};
use crate::formats::stl;
use crate::formats::text::TextError;
use crate::geometry::search::meet;
use crate::geometry::simplex::{Point, along, bounds, dot, minus};

/// What rounding may have moved, as a share of the size or of the largest coordinate. Files keep seven digits.
const ROUNDING: f64 = 1e-6;
/// The same at most, as a share of the size, so that a small part far from the origin keeps its shape.
const MOST_ROUNDING: f64 = 1e-4;
/// Coordinates are at most this, and the size at least its inverse, so that products of three stay in range.
const LARGEST: f64 = 1e30;
/// Smaller coordinates count as zero, so that no bit of a product of three underflows.
const NEGLIGIBLE: f64 = 1e-60;

/// The union of the bodies in a file, less their cavities.
pub struct Solid {
    surface: Surface,
    shells: Shells,
    /// Bodies that are closer than this touch.
    tolerance: f64,
}

impl Solid {
    /// Every coordinate is multiplied by `scale`.
    pub fn from_stl(bytes: &[u8], scale: f64) -> Result<Self, TextError> {
        if !(scale > 0.0 && scale.is_finite()) {
            return Err(TextError::new(
                format!("the scale is {scale}"),
                "give a positive scale, such as 0.001 for a file in millimetres and a case in metres",
            ));
        }
        let mut content = stl::read(bytes)?;
        let [lower, upper] = bounds(content.points.iter().copied());
        let largest = |point: Point| point.iter().fold(0f64, |most, x| most.max(x.abs()));
        let (size, reach) = (largest(minus(upper, lower)), largest(lower).max(largest(upper)));
        if reach * scale > LARGEST || size * scale < 1.0 / LARGEST {
            return Err(TextError::new(
                format!(
                    "once scaled, the solid is {:.1e} wide and reaches {:.1e} from the origin",
                    size * scale,
                    reach * scale
                ),
                format!(
                    "check the file and its scale: both lengths must lie between {:.0e} and {LARGEST:e}",
                    1.0 / LARGEST
                ),
            ));
        }
        let tolerance = (ROUNDING * size.max(reach)).min(MOST_ROUNDING * size);
        let partition = close(&mut content, tolerance)?;
        for x in content.points.as_flattened_mut() {
            *x = if (*x * scale).abs() < NEGLIGIBLE { 0.0 } else { *x * scale };
        }
        let surface = Surface::new(content.points, &content.triangles, &partition.shell_of);
        let [lower, upper] = surface.search.bounds();
        if (0..3).any(|axis| lower[axis] >= upper[axis]) {
            return Err(TextError::new(
                "the surface is flat, and encloses nothing",
                "give the part a thickness, even for a case in two dimensions",
            ));
        }
        let shells = Shells::new(&surface, &partition.solid_of);
        Ok(Self { surface, shells, tolerance: tolerance * scale })
    }

    pub fn bounds(&self) -> [Point; 2] {
        self.surface.search.bounds()
    }

    pub fn triangles(&self) -> usize {
        self.surface.facets.len()
    }

    /// Tells this geometry, as scaled, from any other.
    pub fn digest(&self) -> String {
        let mut sum = crc32fast::Hasher::new();
        self.surface.points.iter().flatten().for_each(|coordinate| sum.update(&coordinate.to_le_bytes()));
        for facet in &self.surface.facets {
            facet.vertices.iter().chain([&facet.shell]).for_each(|number| sum.update(&number.to_le_bytes()));
        }
        self.shells.cavities().for_each(|is_cavity| sum.update(&[u8::from(is_cavity)]));
        format!("{} triangles with checksum {:08x}", self.surface.facets.len(), sum.finalize())
    }

    pub fn contains(&self, point: Point) -> bool {
        if self.shells.count() > 1 {
            return self.shells.is_filled(&self.surface.shells_around(point));
        }
        let mut is_inside = false;
        if let Some(way) = self.surface.way_out(point) {
            self.surface.cross(way, |_, _| is_inside = !is_inside);
        }
        is_inside
    }

    /// Whether a closed box is inside, or `None` if a triangle meets it, even one that another body hides.
    pub fn covers(&self, bounds: [Point; 2]) -> Option<bool> {
        let all = self.bounds();
        if !meet(&all, &bounds) {
            return Some(false);
        }
        // The box may be infinite.
        let part = [from_fn(|k| bounds[0][k].max(all[0][k])), from_fn(|k| bounds[1][k].min(all[1][k]))];
        let is_cut = self.surface.search.any(|node| meet(node, &part), |k| self.surface.triangle(k).meets(&part));
        (!is_cut).then(|| self.contains(part[0]))
    }

    /// Whether `from` is inside. Replaces `found` by each place where the segment passes the surface of the union, in
    /// ascending order, as the share of the way and a unit normal of either sign. Inside and outside alternate, and
    /// end as `contains(to)`.
    pub fn crossings(&self, from: Point, to: Point, found: &mut Vec<(f64, Point)>) -> bool {
        let is_inside = self.contains(from);
        self.crossings_from(from, is_inside, to, found);
        is_inside
    }

    /// The same, where `is_inside` is known to be `contains(from)`.
    pub fn crossings_from(&self, from: Point, is_inside: bool, to: Point, found: &mut Vec<(f64, Point)>) {
        found.clear();
        let mut is_contested = false;
        self.surface.cross([from, to], |facet, share| {
            found.push((share, self.surface.triangle(facet).unit_normal()));
            if self.shells.count() > 1 && !is_contested {
                let place = along(from, share, minus(to, from));
                let reach = [-self.tolerance, self.tolerance].map(|step| place.map(|x| x + step));
                is_contested = self.shells.has_rival(self.surface.facets[facet].shell, &reach);
            }
        });
        if is_contested {
            self.cross_union([from, to], is_inside, found);
        } else if found.len() > 1 {
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            // A segment that only grazes an edge enters and leaves at once.
            let mut kept = 0;
            for k in 0..found.len() {
                if kept > 0 && found[k].0 - found[kept - 1].0 <= SAME_SHARE {
                    kept -= 1;
                } else {
                    found[kept] = found[k];
                    kept += 1;
                }
            }
            found.truncate(kept);
        }
    }

    /// Follows the segment through each shell, and keeps the crossings that change whether it is in the solid.
    fn cross_union(&self, way: Arrow, is_inside: bool, found: &mut Vec<(f64, Point)>) {
        let mut crossed = Vec::new();
        self.surface.cross(way, |facet, share| crossed.push((share, facet)));
        crossed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut around =
            if is_inside || self.shells.has_cavities { self.surface.shells_around(way[0]) } else { Vec::new() };
        let (mut is_inside, mut last_shell, step) = (self.shells.is_filled(&around), None, minus(way[1], way[0]));
        found.clear();
        for (share, facet) in crossed {
            let shell = self.surface.facets[facet].shell;
            toggle(&mut around, shell);
            if self.shells.is_filled(&around) == is_inside {
                continue;
            }
            is_inside = !is_inside;
            let normal = self.surface.triangle(facet).unit_normal();
            let is_gap = is_inside && last_shell != Some(shell);
            last_shell = Some(shell);
            // A gap between two bodies is measured across their faces, and not along the segment.
            let undoes = |&mut (before, other): &mut (f64, Point)| {
                let width = (share - before) * dot(step, normal).abs().max(dot(step, other).abs());
                share - before <= SAME_SHARE || is_gap && width <= self.tolerance
            };
            if found.pop_if(undoes).is_none() {
                found.push((share, normal));
            }
        }
    }
}

impl fmt::Debug for Solid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.digest())
    }
}
