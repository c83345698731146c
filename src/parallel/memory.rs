//! How much memory the process may have, and has used. Only Linux tells.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::{LazyLock, OnceLock};

use super::control_group;

/// A bound on the process, as it stood when first asked for.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub bytes: f64,
    /// What sets it, to follow a size in a message.
    pub cause: &'static str,
}

/// The ranks on this machine.
pub static SHARED_BY: OnceLock<usize> = OnceLock::new();

/// For the pages that are written.
pub static RESIDENT: LazyLock<Option<Room>> = LazyLock::new(|| {
    let free = first_number("/proc/meminfo", "MemAvailable:").map(|free| 1024.0 * free + resident_bytes());
    let [groups, mounts] =
        ["cgroup", "mountinfo"].map(|file| read_to_string(format!("/proc/self/{file}")).unwrap_or_default());
    let own = 1024.0 * first_number("/proc/self/status", "RssAnon:").unwrap_or(0.0);
    let left = control_group::room(&groups, &mounts, own);
    let rooms = [(free, "is free on this machine"), (left, "is left under the limit of this job or container")];
    let shared = |room: Room| Room {
        bytes: room.bytes / *SHARED_BY.get().unwrap_or(&1) as f64,
        cause: "is this rank's share of its machine",
    };
    least(rooms).map(|room| if SHARED_BY.get().is_some_and(|&ranks| ranks > 1) { shared(room) } else { room })
});

/// The limit, what it counts, and its cause.
const MAPPING_LIMITS: [[&str; 3]; 2] = [
    ["Max address space", "VmSize:", "is left under `ulimit -v`"],
    ["Max data size", "VmData:", "is left under `ulimit -d`"],
];

/// For all that is mapped from now on, written or not.
pub static MAPPED: LazyLock<Option<Room>> = LazyLock::new(|| {
    least(MAPPING_LIMITS.map(|[limit, used, cause]| {
        let left = first_number("/proc/self/limits", limit).and_then(|limit| {
            // Each thread's first allocation reserves a heap for it.
            rayon::broadcast(|_| drop(std::hint::black_box(Box::new(0))));
            Some(limit - 1024.0 * first_number("/proc/self/status", used)?)
        });
        (left, cause)
    }))
});

pub fn is_mapping_limited() -> bool {
    static LIMITED: LazyLock<bool> =
        LazyLock::new(|| MAPPING_LIMITS.iter().any(|[limit, ..]| first_number("/proc/self/limits", limit).is_some()));
    *LIMITED
}

fn least(rooms: [(Option<f64>, &'static str); 2]) -> Option<Room> {
    let rooms = rooms.into_iter().filter_map(|(bytes, cause)| Some(Room { bytes: bytes?, cause }));
    rooms.min_by(|a, b| a.bytes.total_cmp(&b.bytes))
}

fn first_number(file: impl AsRef<Path>, key: &str) -> Option<f64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

fn resident_bytes() -> f64 {
    1024.0 * first_number("/proc/self/status", "VmRSS:").unwrap_or(0.0)
}

pub fn peak_bytes() -> Option<u64> {
    first_number("/proc/self/status", "VmHWM:").map(|size| 1024 * size as u64)
}

/// The bound that `bytes` of ordinary arrays would break, if any.
pub fn shortage(bytes: f64) -> Option<Room> {
    [*RESIDENT, *MAPPED]
        .into_iter()
        .flatten()
        .filter(|room| bytes > room.bytes)
        .min_by(|a, b| a.bytes.total_cmp(&b.bytes))
}

pub fn in_units(bytes: f64) -> String {
    match bytes {
        ..1e9 => format!("{:.0} MB", (bytes / 1e6).ceil()),
        ..1e15 => format!("{:.1} GB", bytes / 1e9),
        _ => format!("{:.1e} GB", bytes / 1e9),
    }
}
