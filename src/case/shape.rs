//! The keys that choose simplices, and what a case on them cannot have.

use std::path::Path;
use std::sync::Arc;

use super::field::{locate, read_data};
use super::reader::Table;
use super::{Case, Result};
use crate::formats::text::{Keyword, TextError, closest, keywords, printable};
use crate::geometry::{Group, MacroMesh};
use crate::settings::{Cycle, Preconditioner, Smoother};

/// The memory that reading takes for each byte of a file, at worst.
const EXPANSION: f64 = 16.0;

/// A message lists this many of a mesh's names.
const MOST_LISTED: usize = 20;

keywords!(Elements { Block = "block", Simplex = "simplex" });

/// The mesh of `mesh.file`, which is relative to `folder`.
pub(super) fn read_file(root: &Table<'_>, folder: &Path) -> Result<Option<Arc<MacroMesh>>> {
    let (mesh, domain) = (root.table("mesh")?, root.table("domain")?);
    let Some(file) = mesh.get("file") else { return Ok(None) };
    if mesh.keyword("elements", Elements::Simplex)? == Elements::Block {
        return Err(mesh.origin_of("elements").error("a mesh from a file is made of simplices", "remove this key"));
    }
    if let Some(node) = domain.get("lower").or(domain.get("upper")).or(mesh.get("blocks")) {
        return Err(node.origin.error("this describes a box, but mesh.file gives the shape", "remove one of the two"));
    }
    let path = locate(folder, file.text()?);
    let placed = |fault: TextError| file.origin.error(format!("{}: {}", path.display(), fault.message), fault.remedy);
    let bytes = read_data(&path, EXPANSION, "a .msh file of Gmsh", "mesh more coarsely, and let mesh.max_level refine");
    bytes.and_then(|bytes| MacroMesh::from_gmsh(&bytes)).map(|macro_mesh| Some(Arc::new(macro_mesh))).map_err(placed)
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

impl Case {
    /// Refuses by name what the case's discretisation does not support.
    pub(super) fn check_support(&self, root: &Table<'_>) -> Result<()> {
        use Preconditioner::{Auto, Multigrid, Sai2, SaiMc, VertexMultigrid};
        let (solver, settings) = (root.table("solver")?, &self.solver.linear);
        let on_simplices = self.mesh.macro_mesh.is_some();
        let refuse = |key: &str, message: &str, remedy: &str| Err(solver.origin_of(key).error(message, remedy));
        if self.solver.threshold > 0.0 && !(on_simplices && matches!(settings.preconditioner, Auto | Multigrid)) {
            return refuse("threshold", "this serves only `multigrid` on simplices", "remove it, or choose those");
        }
        if !on_simplices {
            let remedy = "use \"multigrid\", or set mesh.elements = \"simplex\"";
            return match settings.preconditioner {
                VertexMultigrid => refuse("preconditioner", "vertex-multigrid needs simplices", remedy),
                _ => Ok(()),
            };
        }

        let on_blocks = "use blocks: a box, with mesh.elements = \"block\"";
        let moving = self.equation.velocity.iter().flat_map(|along| along.parts()).map(|(_, formula)| formula);
        if let Some(velocity) = moving.into_iter().find(|formula| formula.constant() != Some(0.0)) {
            return Err(velocity
                .origin
                .error("simplices do not support a velocity", format!("remove it, or {on_blocks}")));
        }
        self.boundary.check_on_simplices(on_blocks)?;
        if let Some(node) = root.table("mesh")?.get("interface").or(solver.get("coarsest_level")) {
            return Err(node.origin.error("this key is for blocks, and simplices do not support it", "remove it"));
        }
        if matches!(settings.preconditioner, Sai2 | SaiMc) {
            let message = format!("simplices do not support {}", settings.preconditioner.word());
            return refuse("preconditioner", &message, "use \"auto\", or \"multigrid\" with smoother = \"spai-1\"");
        }
        let unsupported = [
            ("smoother", settings.smoother == Smoother::Ilut),
            ("cycle", settings.cycle != Cycle::V),
            ("pre_smoothing", settings.pre_smoothing != 1),
            ("post_smoothing", settings.post_smoothing != 1),
        ];
        match unsupported.iter().find(|(_, is_set)| *is_set && settings.is_geometric()) {
            Some((key, _)) => refuse(
                key,
                "multigrid on simplices is a V-cycle with one step each way, of any smoother but ilut",
                "remove this key, or set preconditioner = \"amg\"",
            ),
            None => Ok(()),
        }
    }
}
