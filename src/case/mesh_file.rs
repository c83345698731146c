//! `mesh.file`, and the groups in it.

use std::path::Path;
use std::sync::Arc;

use super::Result;
use super::choices::Elements;
use super::error::CaseError;
use super::field::{locate, read_data};
use super::reader::Table;
use crate::formats::text::{closest, printable};
use crate::geometry::{Group, MacroMesh};

/// The memory that reading takes for each byte of a file, at worst.
const EXPANSION: f64 = 16.0;

/// A message lists this many of a mesh's names.
const MOST_LISTED: usize = 20;

/// The mesh of `mesh.file`, which is relative to `folder`.
pub(super) fn read_file(
    root: &Table<'_>,
    folder: &Path,
    warnings: &mut Vec<CaseError>,
) -> Result<Option<Arc<MacroMesh>>> {
    let (mesh, domain) = (root.table("mesh")?, root.table("domain")?);
    let Some(file) = mesh.get("file") else { return Ok(None) };
    if mesh.keyword("elements", Elements::Simplex)? == Elements::Block {
        return Err(mesh.origin_of("elements").error("a mesh from a file is made of simplices", "remove this key"));
    }
    if let Some(node) = domain.get("lower").or(domain.get("upper")).or(mesh.get("blocks")) {
        return Err(node.origin.error("this describes a box, but mesh.file gives the shape", "remove one of the two"));
    }
    let path = locate(folder, file.text()?);
    let placed = |fault| file.fault_in(&path, fault);
    let bytes = read_data(&path, EXPANSION, "a .msh file of Gmsh", "mesh more coarsely, and let mesh.max_level refine");
    let macro_mesh = bytes.and_then(|bytes| MacroMesh::from_gmsh(&bytes)).map_err(placed)?;
    warnings.extend(macro_mesh.warnings.iter().chain(&macro_mesh.loss).cloned().map(placed));
    Ok(Some(Arc::new(macro_mesh)))
}

/// The remedy for a `name` that is none of `known`.
pub(super) fn choose_among<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let listed: Vec<_> = known.clone().take(MOST_LISTED).map(|name| format!("{:.60}", printable(name))).collect();
    let more = if known.clone().count() > MOST_LISTED { ", …" } else { "" };
    let meant =
        closest(name, known).map_or(String::new(), |meant| format!("did you mean `{:.60}`? ", printable(meant)));
    match listed.is_empty() {
        true => "it has none; give it physical groups in Gmsh".to_owned(),
        false => format!("{meant}choose from {}{more}", listed.join(", ")),
    }
}

pub(super) fn find<'a>(groups: &'a [Group], name: &str) -> Option<&'a Group> {
    groups.iter().find(|group| group.name == name)
}
