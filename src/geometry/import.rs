//! Makes a macro mesh from what a Gmsh file lists.

use std::collections::HashMap;

use super::faces::NONE;
use super::flaws;
use super::macro_mesh::{MacroMesh, SLACK, group};
use super::simplex::{Point, bounds};
use crate::formats::gmsh;
use crate::formats::text::{Result, TextError};

impl MacroMesh {
    /// Refuses a mesh with flat elements, or one that is not conforming.
    pub fn from_gmsh(bytes: &[u8]) -> Result<Self> {
        let gmsh::Content { dimension, mut points, elements, tags, bodies, walls } = gmsh::read(bytes)?;
        if dimension == 2 {
            flatten(&mut points)?;
        }
        let (mut macro_mesh, order) = Self::new(dimension, points, &elements);
        flaws::check(&macro_mesh, &|element| tags[order[element] as usize])?;

        let mut position = vec![0; order.len()];
        (0..).zip(&order).for_each(|(at, &element)| position[element as usize] = at);
        let body = |(name, members): (_, Vec<u32>)| group(name, members.iter().map(|&k| position[k as usize]), false);
        macro_mesh.bodies = bodies.into_iter().map(body).collect();

        let mut named: HashMap<[u32; 3], [u32; 2]> =
            walls.iter().flat_map(|(_, keys)| keys).map(|&key| (key, [NONE; 2])).collect();
        for slots in &macro_mesh.faces.slots {
            named.entry(macro_mesh.face_key(slots[0])).and_modify(|found| *found = *slots);
        }
        let wall = |(name, keys): (_, Vec<[u32; 3]>)| {
            let slots = keys.iter().map(|key| named[key]);
            let outer = slots.clone().filter(|slots| slots[0] != NONE && slots[1] == NONE);
            group(name, outer.map(|slots| slots[0]), slots.clone().any(|slots| slots[1] != NONE))
        };
        macro_mesh.walls = walls.into_iter().map(wall).collect();
        Ok(macro_mesh)
    }
}

/// Moves the points of triangles to z = 0.
fn flatten(points: &mut [Point]) -> Result<()> {
    let [lower, upper] = bounds(points.iter().copied());
    if upper[2] - lower[2] > SLACK * (upper[0] - lower[0]).max(upper[1] - lower[1]) {
        return Err(TextError::new(
            "the mesh has no tetrahedra, and its triangles do not lie in a plane of constant z",
            "for a solid, mesh with `gmsh -3` and give it a Physical Volume; draw a plate in the x-y plane",
        ));
    }
    points.iter_mut().for_each(|point| point[2] = 0.0);
    Ok(())
}
