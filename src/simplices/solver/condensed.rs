//! The system on faces. In (shift · V + K) δ = r each element's own unknown is eliminated: with m = shift · V − gain
//! and w = a / (a + m),
//!
//! ```text
//! δu = (r + a δλ̄) / (a + m),     M = Σ (S + m w 11ᵀ / (D + 1)²),     each face's right-hand side gains w r / (D + 1),
//! ```
//!
//! where S has the entries −cᵢⱼ and no row sum. M is symmetric, and positive definite unless a reaction makes u grow.
//! An infinite shift holds u still.

use crate::case::Result;
use crate::simplices::operator::{Element, Law, Operator, Wall};
use crate::sparse::{Matrix, Rows};

/// An m below this share of a is lost when the two are added and rounded.
const LOST_STORAGE: f64 = 1e-14;

/// −m may be at most this share of a, since the elimination divides by a + m.
const STRONGEST_GROWTH: f64 = 0.9;

#[derive(Clone, Copy)]
pub struct Condensed<'a> {
    pub operator: &'a Operator,
    pub shift: f64,
}

impl Condensed<'_> {
    /// m.
    #[inline]
    fn storage(&self, element: usize) -> f64 {
        let bulk = &self.operator.bulk[element];
        self.shift * bulk.mass - bulk.gain + bulk.sink
    }

    /// 1 / (a + m).
    #[inline]
    fn pivot(&self, element: usize) -> f64 {
        1.0 / (self.operator.elements[element].link + self.storage(element))
    }

    pub fn is_surely_definite(&self) -> bool {
        (0..self.operator.mesh.elements()).all(|element| self.storage(element) >= 0.0)
    }

    /// Whether nothing ties the solution to a level, or so little that rounding the diagonal loses it.
    pub fn is_singular(&self) -> bool {
        let is_lost = |(k, element): (usize, &Element)| self.storage(k).abs() <= LOST_STORAGE * element.link;
        !self.operator.walls.iter().any(Wall::holds) && self.operator.elements.iter().enumerate().all(is_lost)
    }

    /// About the largest entry of M.
    pub fn magnitude(&self) -> f64 {
        self.operator.elements.iter().fold(0.0, |largest, element| element.link.max(largest))
    }

    /// Refuses growth so strong that it outweighs the diffusion within one element.
    pub fn check(&self) -> Result<()> {
        let Operator { case, mesh, elements, .. } = self.operator;
        let is_too_strong = |&k: &usize| self.storage(k) < -STRONGEST_GROWTH * elements[k].link;
        let Some(element) = (0..mesh.elements()).find(is_too_strong) else { return Ok(()) };
        let (place, level) = (mesh.macro_mesh.place(mesh.simplex(element).centroid()), mesh.level(element));
        let message = format!("the reaction at {place} is too strong for an element of level {level}");
        Err(case.equation.reaction.base().origin.error(message, "raise mesh.min_level, or take a shorter time.step"))
    }

    /// The row of a face whose value is given keeps only its diagonal, and so does its column.
    pub fn matrix(&self, scale: f64) -> Matrix<f64> {
        let Operator { mesh, elements, walls, is_fixed, .. } = self.operator;
        let (size, corners) = (mesh.faces.len(), mesh.dimension() + 1);
        let mut holds = vec![0.0; size];
        for wall in walls {
            if let Law::Flow { hold, .. } = wall.law {
                holds[wall.face] = hold;
            }
        }
        let rows = Rows::build(size, (2 * corners - 1) * size, &|faces, rows| {
            for face in faces {
                let (mut entries, mut count) = ([(face as u32, holds[face]); 7], 1);
                for (element, corner) in mesh.faces.sides(face) {
                    let (link, storage) = (elements[element].link, self.storage(element));
                    let lump = link / (1.0 + link / storage) / (corners * corners) as f64;
                    entries[0].1 += lump;
                    for (&other, coupling) in mesh.faces_of(element).iter().zip(elements[element].couplings(corner)) {
                        entries[0].1 += coupling;
                        if other as usize != face && lump != coupling && !is_fixed[face] && !is_fixed[other as usize] {
                            entries[count] = (other, lump - coupling);
                            count += 1;
                        }
                    }
                }
                entries[..count].sort_unstable_by_key(|entry| entry.0);
                rows.push(entries[..count].iter().map(|&(column, value)| (column, scale * value)));
            }
        });
        Matrix::of_sorted((size, size), rows)
    }

    /// From r for the elements and the faces.
    pub fn rhs(&self, whole: &[f64]) -> Vec<f64> {
        let Operator { mesh, elements, is_fixed, .. } = self.operator;
        let share = |element: usize| elements[element].link * self.pivot(element) * whole[element];
        let mut rhs = vec![0.0; mesh.faces.len()];
        mesh.face_subdomains.fill(&mut rhs, |face, rhs| {
            let shares: f64 = mesh.faces.sides(face).map(|(element, _)| share(element)).sum();
            let gained = shares / (mesh.dimension() + 1) as f64;
            *rhs = if is_fixed[face] { 0.0 } else { whole[mesh.elements() + face] + gained };
        });
        rhs
    }

    /// Fills in δu, where `change` holds δλ.
    pub fn recover(&self, whole: &[f64], change: &mut [f64]) {
        let Operator { mesh, elements, .. } = self.operator;
        let (u, traces) = change.split_at_mut(mesh.elements());
        mesh.element_subdomains.fill(u, |element, u| {
            let faces = mesh.faces_of(element);
            let mean = faces.iter().map(|&face| traces[face as usize]).sum::<f64>() / faces.len() as f64;
            *u = (whole[element] + elements[element].link * mean) * self.pivot(element);
        });
    }
}
