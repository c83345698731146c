//! The triangles of all shells in one tree, and those that a segment crosses.

use super::exact::Arrow;
use super::triangle::Triangle;
use crate::geometry::search::{Search, compact_order, meet};
use crate::geometry::simplex::{Point, bounds, midpoint, minus};

/// Shares of the way that differ by less than this may be equal but for rounding.
pub const SAME_SHARE: f64 = 1e-12;
/// Facets that are sifted before any is tested: more than a segment of a cell's length usually comes near.
const BATCH: usize = 16;

#[derive(Clone, Copy)]
pub struct Facet {
    pub vertices: [u32; 3],
    pub shell: u32,
}

pub struct Surface {
    pub points: Vec<Point>,
    /// In compact order.
    pub facets: Vec<Facet>,
    pub search: Search,
}

impl Surface {
    pub fn new(points: Vec<Point>, triangles: &[[u32; 3]], shell_of: &[u32]) -> Self {
        let around = |vertices: [u32; 3]| Triangle(vertices.map(|vertex| points[vertex as usize])).bounds();
        let centres: Vec<_> = triangles.iter().map(|&vertices| around(vertices)).map(|[a, b]| midpoint(a, b)).collect();
        let facet = |&k: &u32| Facet { vertices: triangles[k as usize], shell: shell_of[k as usize] };
        let mut facets: Vec<_> = compact_order(&centres).iter().map(facet).collect();
        let search = Search::of_boxes(facets.len(), |k| around(facets[k].vertices));
        // The points follow the facets, so that those of a leaf share a few cache lines.
        let (mut ordered, mut numbers) = (Vec::with_capacity(points.len()), vec![None; points.len()]);
        for vertex in facets.iter_mut().flat_map(|facet| &mut facet.vertices) {
            *vertex = *numbers[*vertex as usize].get_or_insert_with(|| {
                ordered.push(points[*vertex as usize]);
                ordered.len() as u32 - 1
            });
        }
        Self { points: ordered, facets, search }
    }

    #[inline(always)]
    pub fn triangle(&self, facet: usize) -> Triangle {
        let [a, b, c] = self.facets[facet].vertices;
        Triangle([self.points[a as usize], self.points[b as usize], self.points[c as usize]])
    }

    /// Each facet that the segment crosses, with the share of the way.
    #[inline]
    pub fn cross(&self, way: Arrow, mut each: impl FnMut(usize, f64)) {
        let around = bounds(way);
        let mut test = |facets: &[usize]| {
            for &facet in facets {
                if let Some(share) = self.crossing(facet, &way) {
                    each(facet, share);
                }
            }
        };
        // Sifting by boxes takes no branch, so the reads of many facets wait for memory together.
        let (mut sifted, mut count) = ([0; BATCH], 0);
        self.visit_along(way, around, |facet| {
            sifted[count] = facet;
            count += usize::from(meet(&self.triangle(facet).bounds(), &around));
            if count == BATCH {
                test(&sifted);
                count = 0;
            }
        });
        test(&sifted[..count]);
    }

    #[inline]
    fn visit_along(&self, way: Arrow, around: [Point; 2], mut test: impl FnMut(usize)) {
        let step = minus(way[1], way[0]);
        // A segment along an axis is its own box. Any other misses most of what is in that.
        if step.iter().filter(|&&length| length != 0.0).count() <= 1 {
            return self.search.visit(around, test);
        }
        let rate = step.map(f64::recip);
        let enters = |node: &[Point; 2]| {
            let (mut first, mut last) = (0f64, 1f64);
            for axis in (0..3).filter(|&axis| rate[axis].is_finite()) {
                let [a, b] = [0, 1].map(|side| (node[side][axis] - way[0][axis]) * rate[axis]);
                (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
            }
            first <= last + SAME_SHARE
        };
        self.search.any(
            |node| meet(node, &around) && enters(node),
            |facet| {
                test(facet);
                false
            },
        );
    }

    /// Few facets get this far. Inlined, it would copy the corners of all.
    #[inline(never)]
    fn crossing(&self, facet: usize, way: &Arrow) -> Option<f64> {
        self.triangle(facet).crossing(*way)
    }

    /// The shortest way along an axis from a point to beyond all triangles, unless it is there already.
    #[inline]
    pub fn way_out(&self, point: Point) -> Option<Arrow> {
        let all @ [lower, upper] = self.search.bounds();
        let (mut end, mut shortest) = (point, f64::INFINITY);
        for axis in 0..3 {
            let width = upper[axis] - lower[axis];
            for beyond in [lower[axis] - width, upper[axis] + width] {
                let distance = (beyond - point[axis]).abs() - width;
                if distance < shortest {
                    (end, shortest) = (point, distance);
                    end[axis] = beyond;
                }
            }
        }
        meet(&all, &[point; 2]).then_some([point, end])
    }

    /// The shells that enclose a point, in ascending order.
    pub fn shells_around(&self, point: Point) -> Vec<u32> {
        let mut shells = Vec::new();
        if let Some(way) = self.way_out(point) {
            self.cross(way, |facet, _| toggle(&mut shells, self.facets[facet].shell));
        }
        shells
    }
}

/// Enters or leaves a shell.
pub fn toggle(shells: &mut Vec<u32>, shell: u32) {
    match shells.binary_search(&shell) {
        Ok(at) => drop(shells.remove(at)),
        Err(at) => shells.insert(at, shell),
    }
}
