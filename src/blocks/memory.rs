//! The memory that a mesh of blocks needs: measured peaks, rounded up.

use crate::case::Case;
use crate::discretisation::Footprint;
use crate::settings::Preconditioner;
use crate::sparse::bytes_per_row;

/// Cells are indexed in 32 bits, parents included.
const MOST_CELLS: f64 = 2e9;

/// The most that a rank has of an even share.
const UNEVEN: f64 = 1.2;

/// By dimension, the bytes for each cell of the tree, which all ranks know.
const TREE: [f64; 3] = [60.0, 12.0, 3.0];

/// By dimension, those for the couplings of a full tensor, and in 2D for the factors that `auto` may then make.
const TENSOR: [f64; 3] = [0.0, 1100.0, 500.0];

pub fn footprint(case: &Case) -> Footprint {
    let (equation, settings, dimension) = (&case.equation, &case.solver.linear, case.domain.dimension());
    let iterates = case.varies_with_state() || equation.limits_advection();
    let varies = !equation.coefficients().all(|coefficient| coefficient.constant().is_some());
    let terms = [
        (true, [105.0, 220.0]),
        (varies, [50.0, 0.0]),
        (!case.mesh.is_fixed(), [15.0, 70.0]),
        (!matches!(settings.preconditioner, Preconditioner::Auto | Preconditioner::Multigrid), [50.0, 100.0]),
        (equation.has_flow(), [40.0, 120.0]),
        (equation.has_cross_terms(), [TENSOR[dimension - 1]; 2]),
        (true, [bytes_per_row(settings); 2]),
        (iterates, [130.0, 220.0]),
        (equation.storage.is_some(), [250.0; 2]),
    ];
    // A 1D block fills a quarter of its tile, and has as many ancestors as there are leaves.
    let padding = [5.0, 1.0, 1.1][dimension - 1] * Footprint::with_companions(case);
    let frames =
        if case.output.vtk { [200.0, 380.0, 480.0][dimension - 1] * case.unknowns.all.len() as f64 } else { 0.0 };
    let [mut written, mapped] = [0, 1].map(|k| {
        frames + padding * terms.iter().filter(|(applies, _)| *applies).map(|(_, bytes)| bytes[k]).sum::<f64>()
    });
    if !case.ranks.is_alone() && settings.spans_ranks() {
        written = UNEVEN * written / case.ranks.size() as f64 + TREE[dimension - 1];
    }
    Footprint { written, mapped, most_cells: MOST_CELLS }
}
