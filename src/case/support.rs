//! What each kind of mesh cannot do.

use super::reader::Table;
use super::{Case, InterfaceScheme, Result};
use crate::formats::text::Keyword;
use crate::settings::{Cycle, Preconditioner, Smoother};

impl Case {
    /// Refuses by name what the case's discretisation does not support.
    pub(super) fn check_support(&self, root: &Table<'_>) -> Result<()> {
        use Preconditioner::{Auto, Dissection, Ilu0, Multigrid, Sai2, SaiMc, VertexMultigrid};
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
        self.check_coupling(root)?;
        self.check_probes(root)?;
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
        if matches!(settings.preconditioner, Sai2 | SaiMc | Dissection | Ilu0) {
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

    /// Of `drive`, of `flux_of`, and of one mesh for all unknowns.
    fn check_coupling(&self, root: &Table<'_>) -> Result<()> {
        let (equation, on_simplices) = (&self.equation, self.mesh.macro_mesh.is_some());
        let first = &self.unknowns.all[0];
        let differs = |&axis: &usize| self.boundary.is_periodic(axis) != first.boundary.is_periodic(axis);
        if let Some(axis) = (0..self.domain.dimension()).filter(|_| !on_simplices).find(differs) {
            let (axis, names) = (["x", "y", "z"][axis], [&first.name, self.name()].join(" and "));
            let message = format!("only one of {names} is periodic along {axis}, but they share a mesh");
            return Err(self.boundary.origin.error(message, format!("make {axis}min and {axis}max periodic for all")));
        }
        let is_interpolated = self.mesh.interface == InterfaceScheme::Interpolated;
        let lender = equation.flux_of.map(|number| &self.unknowns.all[number]);
        let (drive, flux_of) = (equation.drive.first(), lender.and(equation.velocity.first()));
        let refusals = [
            (drive, equation.has_cross_terms(), "`drive` cannot go with a full tensor", "give a diagonal diffusion"),
            (
                drive,
                on_simplices && equation.drifts(),
                "on simplices, diffusion · drive cannot depend on the unknown that it drives",
                "use blocks",
            ),
            (
                drive,
                on_simplices && self.boundary.has_outflows(),
                "on simplices, `drive` cannot pass through an \"outflow\" wall",
                "give that wall a flux or a value, or use blocks",
            ),
            (flux_of, on_simplices, "simplices do not support a velocity", "remove it, or use blocks"),
            (
                flux_of,
                lender.is_some_and(|lender| lender.equation.has_cross_terms()),
                "`flux_of` cannot take the flux of an unknown with a full tensor",
                "give that unknown a diagonal diffusion",
            ),
            (
                flux_of,
                lender.is_some_and(|lender| lender.equation.has_velocity() || lender.equation.flux_of.is_some()),
                "`flux_of` cannot take the flux of an unknown that has a velocity itself",
                "name the pressure or the head that drives the flow",
            ),
        ];
        for (term, _, message, remedy) in refusals.into_iter().filter(|refusal| refusal.1) {
            term.map_or(Ok(()), |term| Err(term.base().origin.error(message, remedy)))?;
        }
        match root.table("mesh")?.get("interface").filter(|_| is_interpolated && drive.or(flux_of).is_some()) {
            Some(node) => {
                Err(node.origin.error("`drive` and `flux_of` need the conservative interface", "remove this key"))
            }
            None => Ok(()),
        }
    }
}
