//! What each kind of mesh cannot do.

use super::reader::Table;
use super::{Case, InterfaceScheme, Result};
use crate::formats::text::Keyword;
use crate::settings::{Cycle, Preconditioner, Smoother};

impl Case {
    /// Refuses by name what the case's discretisation does not support.
    pub(super) fn check_support(&self, root: &Table<'_>) -> Result<()> {
        use Preconditioner::{Auto, Dissection, Multigrid, Sai2, SaiMc, VertexMultigrid};
        let (solver, settings) = (root.table("solver")?, &self.solver.linear);
        let on_simplices = self.mesh.macro_mesh.is_some();
        let refuse = |key: &str, message: &str, remedy: &str| Err(solver.origin_of(key).error(message, remedy));
        if self.solver.threshold > 0.0 && !(on_simplices && matches!(settings.preconditioner, Auto | Multigrid)) {
            return refuse("threshold", "this serves only `multigrid` on simplices", "remove it, or choose those");
        }
        let tensor = self.equation.cross.first().map(|_| "a full tensor");
        if let Some((origin, with)) =
            self.domain.cutout_origins.first().zip(on_simplices.then_some("simplices").or(tensor))
        {
            let remedy = match on_simplices {
                true => "use blocks, or leave the cutout out of the mesh in Gmsh",
                false => "give a diagonal diffusion, or mesh the part in Gmsh",
            };
            return Err(origin.error(format!("a cutout cannot go with {with}"), remedy));
        }
        let mut contacts = self.equation.regions.iter().filter_map(|(region, _)| region.contact.as_ref());
        if let Some(contact) = contacts.next().filter(|_| tensor.is_some() && !on_simplices) {
            let remedy = "give a diagonal diffusion, or set mesh.elements = \"simplex\"";
            return Err(contact.origin.error("on blocks, a contact resistance cannot go with a full tensor", remedy));
        }
        if let Some(node) = root.table("mesh")?.get("interface").filter(|_| self.domain.has_cutouts())
            && self.mesh.interface == InterfaceScheme::Interpolated
        {
            return Err(node
                .origin
                .error("interpolated ghost cells would read the inside of a cutout", "remove this key"));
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
        if matches!(settings.preconditioner, Sai2 | SaiMc | Dissection) {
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
