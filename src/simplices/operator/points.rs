//! Sources at points. An element takes the rate as if it were spread evenly. Its faces take a dipole that moves it from
//! the centroid to its place: the values there of the nonconforming linear functions, less their mean.

use crate::case::{Case, Result};
use crate::simplices::mesh::Mesh;

/// Each with its index in a state.
pub fn loads(case: &Case, mesh: &Mesh, time: f64) -> Result<Vec<(usize, f64)>> {
    let (mut loads, dimension) = (Vec::new(), mesh.dimension() as f64);
    for (point, rate) in case.point_sources(time)? {
        let holding = mesh.holding(point);
        for &element in &holding {
            let (rate, faces) = (rate / holding.len() as f64, mesh.faces_of(element));
            loads.push((element, rate));
            // A wall's value would swallow a part of the dipole.
            if faces.iter().all(|&face| mesh.faces.sides(face as usize).count() == 2) {
                let weights =
                    mesh.simplex(element).barycentric(point).map(|own| dimension * (1.0 / (dimension + 1.0) - own));
                loads.extend(
                    faces.iter().zip(weights).map(|(&face, weight)| (mesh.elements() + face as usize, rate * weight)),
                );
            }
        }
    }
    Ok(loads)
}
