//! The memory that a mesh of simplices needs: measured peaks in 2D and in 3D, rounded up.

use crate::case::Case;
use crate::discretisation::Footprint;
use crate::settings::Preconditioner;
use crate::sparse::bytes_per_row;

/// The entries of the matrices are indexed in 32 bits.
const MOST_ELEMENTS: f64 = 1e8;

pub fn footprint(case: &Case) -> Footprint {
    let (settings, dimension) = (&case.solver.linear, case.domain.dimension());
    let on_faces = settings.preconditioner == Preconditioner::Multigrid || case.solver.threshold > 0.0;
    let terms = [
        (true, [800.0, 1000.0]),
        (on_faces, [700.0, 2500.0]),
        (!settings.is_geometric(), [1.5, 2.0].map(|faces| faces * bytes_per_row(settings))),
        (!case.mesh.is_fixed(), [200.0, 200.0]),
        (case.varies_with_state(), [500.0, 600.0]),
        (case.equation.storage.is_some(), [250.0; 2]),
    ];
    let bytes: f64 = terms.iter().filter(|(applies, _)| *applies).map(|(_, bytes)| bytes[dimension - 2]).sum();
    let bytes = bytes * Footprint::with_companions(case)
        + if case.output.vtk { 200.0 * case.unknowns.all.len() as f64 } else { 0.0 };
    Footprint { written: bytes, mapped: bytes, most_cells: MOST_ELEMENTS }
}
