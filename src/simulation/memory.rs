//! How much memory a run has, and has used. Only Linux tells.

use std::fs::read_to_string;
use std::sync::OnceLock;

use crate::case::{CaseError, Origin, short};

/// Cells are indexed in 32 bits, parents included.
const MOST_CELLS: f64 = 2e9;

/// The least that a run needs, by dimension.
const BYTES_PER_CELL: [f64; 3] = [600.0, 140.0, 150.0];

fn kilobytes(file: &str, key: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

pub fn peak_bytes() -> Option<u64> {
    kilobytes("/proc/self/status", "VmHWM:").map(|size| size * 1024)
}

/// Refuses a mesh that cannot fit, and blames the key at `origin`.
pub fn check_room(cells: f64, dimension: usize, origin: &Origin) -> Result<(), CaseError> {
    static INSTALLED: OnceLock<Option<u64>> = OnceLock::new();
    let installed = INSTALLED.get_or_init(|| kilobytes("/proc/meminfo", "MemTotal:"));
    let gigabytes =
        [cells * BYTES_PER_CELL[dimension - 1], installed.map_or(f64::INFINITY, |size| size as f64 * 1024.0)];
    let reason = match gigabytes.map(|bytes| bytes / 1e9) {
        [needed, installed] if needed > installed => {
            format!("need {} GB, and this machine has {installed:.0} GB", short(needed.round()))
        }
        _ if cells > MOST_CELLS => format!("are more than the limit of {}", short(MOST_CELLS)),
        _ => return Ok(()),
    };
    Err(origin.error(format!("the mesh would have {} cells, which {reason}", short(cells)), "lower this level"))
}
