//! How much memory a mesh needs, and whether there is room for it.

use super::{Failure, Result};
use crate::case::{Case, Origin, short};
use crate::parallel::memory::{MAPPED, RESIDENT, in_units};
use crate::settings::Preconditioner;
use crate::sparse::bytes_per_row;

/// Cells are indexed in 32 bits, parents included.
const MOST_CELLS: f64 = 2e9;

/// So are the entries of the matrices on simplices.
const MOST_ELEMENTS: f64 = 1e8;

/// In bytes: what is written, and what is mapped.
type Footprint = [f64; 2];

const PROGRAM: Footprint = [25e6, 10e6];

/// The thread for frames reserves this much for its heap, if it can.
const HEAP: f64 = 65e5;

/// Among ranks: the most that one has of an even share, and by dimension the bytes for each cell of the tree that all
/// know.
const UNEVEN: f64 = 1.2;
const TREE: [f64; 3] = [60.0, 12.0, 3.0];

/// A mesh that needs less is not worth refusing.
const NEGLIGIBLE: f64 = 8e6;

/// For each cell: measured peaks, rounded up, with the parts that depend on the case.
fn per_cell(case: &Case) -> Footprint {
    let (equation, dimension) = (&case.equation, case.domain.dimension());
    let settings = &case.solver.linear;
    if case.mesh.macro_mesh.is_some() {
        return [per_element(case); 2];
    }
    let iterates = case.is_nonlinear() || equation.limits_advection() || !equation.cross.is_empty();
    let varies = !equation.coefficients().all(|coefficient| coefficient.constant().is_some());
    let parts = [
        (true, [105.0, 220.0]),
        (varies, [50.0, 0.0]),
        (case.mesh.min_level < case.mesh.max_level, [15.0, 70.0]),
        (!matches!(case.solver.linear.preconditioner, Preconditioner::Auto | Preconditioner::Multigrid), [50.0, 100.0]),
        (equation.has_flow() || !equation.cross.is_empty(), [40.0, 120.0]),
        (true, [bytes_per_row(settings); 2]),
        (iterates, [130.0, 220.0]),
    ];
    // A 1D block fills a quarter of its tile, and has as many ancestors as there are leaves.
    let padding = [5.0, 1.0, 1.1][dimension - 1];
    let frames = if case.output.vtk { [200.0, 380.0, 480.0][dimension - 1] } else { 0.0 };
    [0, 1].map(|k| {
        frames + padding * parts.iter().filter(|(applies, _)| *applies).map(|(_, bytes)| bytes[k]).sum::<f64>()
    })
}

fn per_element(case: &Case) -> f64 {
    let (settings, is_solid) = (&case.solver.linear, case.domain.dimension() == 3);
    let on_faces = settings.preconditioner == Preconditioner::Multigrid || case.solver.threshold > 0.0;
    let parts = [
        (true, [800.0, 1000.0]),
        (on_faces, [700.0, 2500.0]),
        (!settings.is_geometric(), [1.5, 2.0].map(|faces| faces * bytes_per_row(settings))),
        (case.mesh.min_level < case.mesh.max_level, [200.0, 200.0]),
        (case.is_nonlinear(), [500.0, 600.0]),
        (case.output.vtk, [200.0, 200.0]),
    ];
    parts.iter().filter(|(applies, _)| *applies).map(|(_, bytes)| bytes[usize::from(is_solid)]).sum()
}

/// An estimate of the peak, in bytes.
pub fn memory_needed(case: &Case, cells: f64) -> f64 {
    PROGRAM[0] + cells * per_cell(case)[0]
}

/// Refuses a mesh that cannot fit, and blames the key at `origin`.
pub fn check_room(case: &Case, cells: f64, origin: &Origin, remedy: &str) -> Result<()> {
    case.ranks.agree(check_own_room(case, cells, origin, remedy))
}

fn check_own_room(case: &Case, cells: f64, origin: &Origin, remedy: &str) -> Result<()> {
    let [mut written, mapped] = per_cell(case).map(|bytes| bytes * cells);
    if !case.ranks.is_alone() && case.mesh.macro_mesh.is_none() && case.solver.linear.spans_ranks() {
        written = UNEVEN * written / case.ranks.size() as f64 + TREE[case.domain.dimension() - 1] * cells;
    }
    let heap = if case.output.vtk && MAPPED.is_some_and(|room| room.bytes > HEAP) { HEAP } else { 0.0 };
    let mut rooms = [(PROGRAM[0] + written, *RESIDENT), (PROGRAM[1] + heap + mapped, *MAPPED)]
        .into_iter()
        .filter(|_| written > NEGLIGIBLE);
    let most = if case.mesh.macro_mesh.is_some() { MOST_ELEMENTS } else { MOST_CELLS };
    let reason = match rooms.find_map(|(needed, room)| Some(needed).zip(room.filter(|room| needed > room.bytes))) {
        Some((needed, room)) => {
            format!("need about {} of memory, and {} {}", in_units(needed), in_units(room.bytes), room.cause)
        }
        None if cells > most => format!("are more than the limit of {}", short(most)),
        None => return Ok(()),
    };
    let lighter = if case.output.vtk { "; output.vtk = false also saves memory" } else { "" };
    let message = format!("the mesh would have {} cells, which {reason}", short(cells));
    Err(Failure::Outgrown(origin.error(message, format!("{remedy}{lighter}"))))
}
