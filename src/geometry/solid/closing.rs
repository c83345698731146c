//! Joins triangles at their edges into closed shells, or finds a hole.
//!
//! A surface is closed if an even number of triangles meet at each edge. Every path between two points then crosses
//! it with the same parity, however the triangles are wound.

use std::collections::HashSet;

use crate::formats::stl::Content;
use crate::formats::text::{Result, TextError};
use crate::geometry::search::{Search, compact_order, meet};
use crate::geometry::simplex::Point;

/// For each triangle its shell, and for each shell its solid.
pub struct Partition {
    pub shell_of: Vec<u32>,
    pub solid_of: Vec<u32>,
}

/// Where edges are open, it first welds points within `tolerance`, and drops triangles that are listed again.
pub fn close(content: &mut Content, tolerance: f64) -> Result<Partition> {
    let mut joined = join(content);
    if let Err(open) = &joined {
        weld(content, open, tolerance);
        joined = join(content);
    }
    if let Err(open) = &joined
        && drop_repeats(content, open)
        && let Ok(shells) = join(content)
    {
        joined = Ok(shells);
    }
    joined.map(|shells| number(content, shells)).map_err(|open| hole(content, &open))
}

/// An edge of an odd number of triangles.
struct Open {
    ends: [u32; 2],
    triangles: usize,
}

/// Disjoint sets, each named by its least member.
struct Sets(Vec<u32>);

impl Sets {
    fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    fn find(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    fn unite(&mut self, a: u32, b: u32) {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b) as usize] = a.min(b);
    }
}

fn edges([a, b, c]: [u32; 3]) -> [[u32; 2]; 3] {
    [[a, b], [a, c], [b, c]]
}

/// Pairs the triangles at each edge, so that each set is closed by itself.
fn join(Content { points, triangles, .. }: &Content) -> std::result::Result<Sets, Vec<Open>> {
    // A counting sort by the lower end leaves a few uses at each point: the upper end, and the triangle.
    let mut starts = vec![0u32; points.len() + 1];
    triangles.iter().flat_map(|&triangle| edges(triangle)).for_each(|[lower, _]| starts[lower as usize] += 1);
    (1..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
    let mut uses = vec![[0u32; 2]; 3 * triangles.len()];
    for (k, &triangle) in triangles.iter().enumerate().rev() {
        for [lower, upper] in edges(triangle) {
            starts[lower as usize] -= 1;
            uses[starts[lower as usize] as usize] = [upper, k as u32];
        }
    }
    let (mut shells, mut open, mut crowded) = (Sets::new(triangles.len()), Vec::new(), Vec::<Vec<u32>>::new());
    for lower in 0..points.len() {
        let uses = &mut uses[starts[lower] as usize..starts[lower + 1] as usize];
        uses.sort_by_key(|[upper, _]| *upper);
        for edge in uses.chunk_by(|a, b| a[0] == b[0]) {
            match edge.len() {
                2 => shells.unite(edge[0][1], edge[1][1]),
                triangles if triangles % 2 == 1 => open.push(Open { ends: [lower as u32, edge[0][0]], triangles }),
                _ => crowded.push(edge.iter().map(|&[_, triangle]| triangle).collect()),
            }
        }
    }
    // Here bodies touch. Triangles that are joined already pair off, and the rest do in the order of the file, which
    // lists one body after another.
    for mut edge in crowded {
        edge.sort_by_cached_key(|&triangle| shells.find(triangle));
        let sets = edge.chunk_by(|&a, &b| shells.find(a) == shells.find(b));
        let mut single: Vec<u32> = sets.filter(|set| set.len() % 2 == 1).map(|set| set[0]).collect();
        single.sort_unstable();
        single.chunks_exact(2).for_each(|pair| shells.unite(pair[0], pair[1]));
    }
    if open.is_empty() { Ok(shells) } else { Err(open) }
}

/// Some programs write each patch of a surface as a `solid`. Those that share a shell are one.
fn number(content: &Content, mut shells: Sets) -> Partition {
    let mut solids = Sets::new(content.solids.iter().max().map_or(0, |&last| last as usize + 1));
    let (mut shell_of, mut solid_of) = (Vec::with_capacity(content.solids.len()), Vec::new());
    for (k, &solid) in content.solids.iter().enumerate() {
        let first = shells.find(k as u32) as usize;
        shell_of.push(if first == k { solid_of.len() as u32 } else { shell_of[first] });
        solid_of.extend((first == k).then_some(solid));
        solids.unite(solid, content.solids[first]);
    }
    Partition { shell_of, solid_of: solid_of.into_iter().map(|solid| solids.find(solid)).collect() }
}

/// Each end of an open edge takes in those near it that are still free, so no point moves by more than `tolerance`.
fn weld(content: &mut Content, open: &[Open], tolerance: f64) {
    let mut loose: Vec<u32> = open.iter().flat_map(|edge| edge.ends).collect();
    loose.sort_unstable();
    loose.dedup();
    let places: Vec<Point> = loose.iter().map(|&vertex| content.points[vertex as usize]).collect();
    let order = compact_order(&places);
    let place = |k: usize| [places[order[k] as usize]; 2];
    let search = Search::of_boxes(order.len(), place);
    let mut target = vec![None; content.points.len()];
    for (&vertex, centre) in loose.iter().zip(&places) {
        if target[vertex as usize].is_none() {
            let reach = [-tolerance, tolerance].map(|step| centre.map(|x| x + step));
            search.visit(reach, |k| {
                if meet(&place(k), &reach) {
                    target[loose[order[k] as usize] as usize].get_or_insert(vertex);
                }
            });
        }
    }
    for triangle in &mut content.triangles {
        *triangle = triangle.map(|vertex| target[vertex as usize].unwrap_or(vertex));
        triangle.sort_unstable();
    }
    retain(content, |[a, b, c]| a != b && b != c);
}

/// Only at open edges, since bodies that touch rightly list a triangle twice. Tells whether there were any.
fn drop_repeats(content: &mut Content, open: &[Open]) -> bool {
    let crowded: HashSet<_> = open.iter().filter(|edge| edge.triangles > 1).map(|edge| edge.ends).collect();
    let (count, mut seen) = (content.triangles.len(), HashSet::new());
    retain(content, |triangle| !edges(triangle).iter().any(|edge| crowded.contains(edge)) || seen.insert(triangle));
    content.triangles.len() < count
}

fn retain(content: &mut Content, mut keeps: impl FnMut([u32; 3]) -> bool) {
    let all = content.triangles.iter().copied().zip(content.solids.iter().copied());
    (content.triangles, content.solids) = all.filter(|&(triangle, _)| keeps(triangle)).unzip();
}

fn hole(content: &Content, open: &[Open]) -> TextError {
    let edge = open.iter().find(|edge| edge.triangles == 1).unwrap_or(&open[0]);
    // Single precision shows the digits that the file has.
    let [from, to] = edge.ends.map(|end| content.points[end as usize].map(|x| (x as f32).to_string()).join(", "));
    let mut message =
        format!("the surface is not closed: {} edges are open, such as that from ({from}) to ({to})", open.len());
    let remedy = if content.missing > 0 {
        let count = content.missing;
        message += &format!("; the file lacks {count} of the triangles that its header counts");
        "the file seems cut short: copy it again, or export it again"
    } else if edge.triangles > 1 {
        message += &format!(", where {} triangles meet", edge.triangles);
        "remove the wall inside the body, or unite the bodies in your CAD program, and export them again"
    } else {
        "export a solid body and not its faces, or fill the holes with a repair tool such as MeshLab"
    };
    TextError::new(message, remedy)
}
