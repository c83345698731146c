//! Frames and errors on simplices.

use super::Simplices;
use crate::simplices::mesh::SUBDOMAINS;
use crate::simplices::operator::volume;
use crate::simulation::discretisation::{Equations, Values};
use crate::simulation::frame::{Cells, Elements, Frame};
use crate::simulation::{Result, measure};

impl Simplices {
    pub(super) fn take_frame(&self, u: &Values, step: u32, time: Option<f64>) -> Result<Frame> {
        let (mesh, state) = (self.mesh(), u.as_flattened());
        let oriented = |element: usize| {
            let mut vertices = mesh.node(element).vertices;
            if mesh.simplex(element).signed_volume() < 0.0 {
                vertices.swap(0, 1);
            }
            vertices
        };
        let mut flux = vec![[0.0; 3]; mesh.elements()];
        mesh.element_subdomains.fill(&mut flux, |element, flux| *flux = self.operator.flux(state, element));
        Ok(Frame {
            step,
            time,
            is_piece: false,
            cells: Cells::Simplices(Elements {
                dimension: mesh.dimension(),
                points: mesh.tree.points.clone(),
                vertices: (0..mesh.elements()).map(oriented).collect(),
                levels: (0..mesh.elements()).map(|element| mesh.level(element) as u8).collect(),
                subdomains: (0..SUBDOMAINS)
                    .flat_map(|subdomain| mesh.element_subdomains.rows(subdomain).map(move |_| subdomain as u8))
                    .collect(),
            }),
            u: state[..mesh.elements()].to_vec(),
            vertices: self.operator.vertex_values(state),
            flux,
            error: self.errors(u, time.unwrap_or(0.0))?,
        })
    }

    pub(super) fn errors(&self, u: &Values, time: f64) -> Result<Option<Vec<f64>>> {
        let Some(exact) = &self.case().equation.exact else { return Ok(None) };
        let exact = exact.evaluate(&self.mesh().centroids(0..self.mesh().elements()), time)?;
        Ok(Some(u.as_flattened().iter().zip(exact).map(|(u, exact)| u - exact).collect()))
    }

    pub(super) fn norms(&self, errors: &[f64]) -> [f64; 3] {
        measure::norms(&self.alone, errors, (0..errors.len()).map(|element| volume(self.case(), self.mesh(), element)))
    }
}
