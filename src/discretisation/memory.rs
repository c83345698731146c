//! Whether there is room for a mesh.

use super::failure::{Failure, Result};
use crate::case::{Case, Origin, short};
use crate::parallel::memory::{MAPPED, RESIDENT, in_units};

/// The remedy for a mesh that refinement would make too large.
pub const OUTGROWN: &str = "lower this, or raise adapt.threshold, or find more memory";

/// The bytes that the program writes, and those that it maps, before it has a mesh.
const PROGRAM: [f64; 2] = [25e6, 10e6];

/// The thread for frames reserves this much for its heap, if it can.
const HEAP: f64 = 65e5;

/// A mesh that needs less is not worth refusing.
const NEGLIGIBLE: f64 = 8e6;

/// What an engine needs on one rank for each cell of the whole mesh, in bytes.
pub struct Footprint {
    pub written: f64,
    pub mapped: f64,
    /// As many as it can index.
    pub most_cells: f64,
}

impl Footprint {
    /// The factor on one engine's memory for all unknowns, and for their companions: two coarser meshes, and the coarsest
    /// once more.
    pub fn with_companions(case: &Case) -> f64 {
        let coarser = 0.5f64.powi(case.domain.dimension() as i32);
        case.unknowns.all.len() as f64
            * match case.time {
                _ if !case.output.uncertainty => 1.0,
                None => 1.0 + coarser + coarser * coarser,
                Some(_) => 1.0 + coarser + 2.0 * coarser * coarser,
            }
    }

    /// An estimate of the peak, in bytes.
    pub fn peak(&self, cells: f64) -> f64 {
        PROGRAM[0] + cells * self.written
    }

    /// Refuses a mesh that cannot fit, and blames the key at `origin`.
    pub fn admit(&self, case: &Case, cells: f64, origin: &Origin, remedy: &str) -> Result<()> {
        let lighter = if case.output.vtk { "; output.vtk = false also saves memory" } else { "" };
        case.ranks.agree(self.shortage(case, cells).map_or(Ok(()), |reason| {
            let message = format!("the mesh would have {} cells, which {reason}", short(cells));
            Err(Failure::Outgrown(origin.error(message, format!("{remedy}{lighter}"))))
        }))
    }

    /// The most cells that fit.
    pub fn room(&self, case: &Case) -> f64 {
        let written = RESIDENT.map(|room| (room.bytes - PROGRAM[0]) / self.written);
        let mapped = MAPPED.map(|room| (room.bytes - PROGRAM[1] - heap(case)) / self.mapped);
        written.into_iter().chain(mapped).fold(self.most_cells, f64::min)
    }

    fn shortage(&self, case: &Case, cells: f64) -> Option<String> {
        let rooms = [(self.peak(cells), *RESIDENT), (PROGRAM[1] + heap(case) + cells * self.mapped, *MAPPED)];
        let mut rooms = rooms.into_iter().filter(|_| cells * self.written > NEGLIGIBLE);
        match rooms.find_map(|(needed, room)| Some(needed).zip(room.filter(|room| needed > room.bytes))) {
            Some((needed, room)) => {
                Some(format!("need about {} of memory, and {} {}", in_units(needed), in_units(room.bytes), room.cause))
            }
            None => (cells > self.most_cells).then(|| format!("are more than the limit of {}", short(self.most_cells))),
        }
    }
}

fn heap(case: &Case) -> f64 {
    if case.output.vtk && MAPPED.is_some_and(|room| room.bytes > HEAP) { HEAP } else { 0.0 }
}
