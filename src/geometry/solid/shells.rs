//! Which shells are bodies and which are cavities, and what their union is.

use std::collections::HashSet;

use super::surface::Surface;
use crate::geometry::search::{Search, compact_order, meet};
use crate::geometry::simplex::{Point, bounds, midpoint};

struct Shell {
    bounds: [Point; 2],
    /// The shells of its solid that enclose it without touching it, in ascending order.
    hosts: Vec<u32>,
    /// It is then cut from all its hosts.
    is_cavity: bool,
}

pub struct Shells {
    all: Vec<Shell>,
    /// The shell for each item of the tree.
    order: Vec<u32>,
    search: Search,
    pub has_cavities: bool,
}

impl Shells {
    pub fn new(surface: &Surface, solid_of: &[u32]) -> Self {
        let mut members = vec![Vec::new(); solid_of.len()];
        surface.facets.iter().zip(0..).for_each(|(facet, k)| members[facet.shell as usize].push(k));
        let vertices = |shell: usize| members[shell].iter().flat_map(|&k: &u32| surface.facets[k as usize].vertices);
        let shell = |k: usize| Shell {
            bounds: bounds(vertices(k).map(|vertex| surface.points[vertex as usize])),
            hosts: hosts(surface, solid_of, k as u32, &members[k]),
            is_cavity: false,
        };
        let all: Vec<_> = (0..members.len()).map(shell).collect();
        let order = compact_order(&Vec::from_iter(all.iter().map(|shell| midpoint(shell.bounds[0], shell.bounds[1]))));
        let search = Search::of_boxes(all.len(), |k| all[order[k] as usize].bounds);
        let mut shells = Self { all, order, search, has_cavities: false };

        // A host has fewer hosts than its guest, and so is judged first.
        let mut guests: Vec<_> = (0..members.len()).filter(|&k| !shells.all[k].hosts.is_empty()).collect();
        guests.sort_by_key(|&k| shells.all[k].hosts.len());
        let mut cavities = HashSet::new();
        for k in guests {
            let mut corners: Vec<_> = vertices(k).collect();
            corners.sort_unstable();
            corners.dedup();
            // A second shell on the points of a cavity is a part that fills it.
            shells.all[k].is_cavity = shells.is_filled(&shells.all[k].hosts) && cavities.insert((solid_of[k], corners));
        }
        shells.has_cavities = !cavities.is_empty();
        shells
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn cavities(&self) -> impl Iterator<Item = bool> {
        self.all.iter().map(|shell| shell.is_cavity)
    }

    fn is_host(&self, host: u32, guest: u32) -> bool {
        self.all[guest as usize].hosts.binary_search(&host).is_ok()
    }

    /// Whether a point in just these shells is in the solid: in some body, and in none of that body's cavities.
    pub fn is_filled(&self, around: &[u32]) -> bool {
        let is_cavity = |shell: u32| self.all[shell as usize].is_cavity;
        around
            .iter()
            .rev()
            .any(|&body| !is_cavity(body) && !around.iter().any(|&other| is_cavity(other) && self.is_host(body, other)))
    }

    /// Whether another shell may hide or touch this one within a box. Its hosts and its guests cannot.
    pub fn has_rival(&self, shell: u32, bounds: &[Point; 2]) -> bool {
        let is_rival = |other: u32| {
            other != shell
                && meet(&self.all[other as usize].bounds, bounds)
                && !self.is_host(other, shell)
                && !self.is_host(shell, other)
        };
        self.search.any(|node| meet(node, bounds), |k| is_rival(self.order[k]))
    }
}

/// A shell is connected. So it is wholly in another if one of its points is, and their surfaces do not meet.
fn hosts(surface: &Surface, solid_of: &[u32], shell: u32, facets: &[u32]) -> Vec<u32> {
    let mut hosts = surface.shells_around(surface.triangle(facets[0] as usize).0[0]);
    hosts.retain(|&host| host != shell && solid_of[host as usize] == solid_of[shell as usize]);
    for &facet in facets {
        if hosts.is_empty() {
            break;
        }
        let triangle = surface.triangle(facet as usize);
        surface.search.visit(triangle.bounds(), |other| {
            if let Ok(at) = hosts.binary_search(&surface.facets[other].shell)
                && triangle.touches(&surface.triangle(other))
            {
                hosts.remove(at);
            }
        });
    }
    hosts
}
