//! The sides of a box or a macro mesh: its walls, divided among the names that `[boundary]` can give.

use std::collections::HashSet;

use super::Result;
use super::document::Entry;
use super::mesh_file::{choose_among, find};
use crate::formats::text::printable;
use crate::geometry::{Group, MacroMesh, NONE};

pub(super) struct Sides {
    pub names: Vec<String>,
    /// The side of each of the macro mesh's slots; `NONE` inside.
    pub of_slot: Vec<u32>,
}

impl Sides {
    /// Those of a box, and then the walls of its `cutouts`.
    pub fn of_box(sides: &[&str], cutouts: &[String], entries: &[Entry]) -> Result<Self> {
        let names: Vec<String> = sides.iter().map(|&side| side.to_owned()).chain(cutouts.iter().cloned()).collect();
        let known: HashSet<&str> = names.iter().map(String::as_str).chain(["default"]).collect();
        match entries.iter().find(|entry| !known.contains(&*entry.name)) {
            Some(entry) => {
                let remedy = choose_among(&entry.name, names.iter().map(String::as_str));
                Err(entry.origin.error("no side and no cutout has this name", remedy))
            }
            None => Ok(Self { names, of_slot: Vec::new() }),
        }
    }

    /// A face belongs to the group that the case names; failing that to the first that the file puts it in, or else to
    /// `default`. The planes of the box around the macro mesh count as groups where the case names them.
    pub fn new(macro_mesh: &MacroMesh, entries: &[Entry]) -> Result<Self> {
        let planes: Vec<_> =
            macro_mesh.sides().into_iter().filter(|plane| find(&macro_mesh.walls, &plane.name).is_none()).collect();
        let groups: Vec<&Group> =
            macro_mesh.walls.iter().chain(&planes).filter(|group| group.name != "default").collect();
        let mut owners = vec![NONE; macro_mesh.faces.of.len()];
        for entry in entries.iter().filter(|entry| entry.name != "default") {
            let refuse = |message: &str, remedy: &str| Err(entry.origin.error(message, remedy));
            let Some(number) = groups.iter().position(|group| group.name == entry.name) else {
                let usable = groups.iter().filter(|group| !group.members.is_empty()).map(|group| &*group.name);
                return match find(&macro_mesh.bodies, &entry.name) {
                    Some(_) => refuse("this group holds elements, and no walls", "name it as `group` in a [[region]]"),
                    None if let Some(loss) = &macro_mesh.loss => refuse(&loss.message, &loss.remedy),
                    None => refuse("the mesh has no wall of this name", &choose_among(&entry.name, usable)),
                };
            };
            if groups[number].is_buried {
                return refuse(
                    "this group has faces inside the part",
                    "a condition holds only on the outer walls; leave those faces out of the group",
                );
            }
            if groups[number].members.is_empty() {
                return refuse(
                    "no wall of the mesh lies here",
                    "remove this key, or give the wall a physical name in Gmsh",
                );
            }
            for &slot in groups[number].members.iter() {
                if let Some(other) = groups.get(std::mem::replace(&mut owners[slot as usize], number as u32) as usize) {
                    let message = format!(
                        "this wall shares faces with `{:.60}`, which has a condition too",
                        printable(&other.name)
                    );
                    return refuse(&message, "name only one of the two; `default` serves the faces that are left");
                }
            }
        }
        let rest: Vec<u32> = macro_mesh.faces.walls().map(|(_, slot)| slot).collect();
        let unnamed = groups.iter().enumerate().filter(|(_, group)| find(&planes, &group.name).is_none());
        for (number, members) in
            unnamed.map(|(number, group)| (number, &*group.members)).chain([(groups.len(), &*rest)])
        {
            for &slot in members {
                owners[slot as usize] =
                    Some(owners[slot as usize]).filter(|&owner| owner != NONE).unwrap_or(number as u32);
            }
        }

        // Only those that have faces are sides.
        let (mut sides, mut names) = (vec![NONE; groups.len() + 1], Vec::new());
        rest.iter().for_each(|&slot| sides[owners[slot as usize] as usize] = 0);
        for (number, side) in sides.iter_mut().enumerate().filter(|(_, side)| **side != NONE) {
            *side = names.len() as u32;
            names.push(groups.get(number).map_or("default", |group| &group.name).to_owned());
        }
        Ok(Self {
            names,
            of_slot: owners.into_iter().map(|owner| sides.get(owner as usize).copied().unwrap_or(NONE)).collect(),
        })
    }
}
