//! Joins the other ranks, if a launcher started this process.

use std::fs::read_to_string;

use super::{Ranks, Unfit};

/// Does `work` among the ranks that were launched together. Without a launcher MPI is not started at all.
pub fn launch<R>(work: impl FnOnce(&Ranks) -> R) -> Result<R, Unfit> {
    #[cfg(feature = "mpi")]
    if let Some(launch) = super::Launch::of_process() {
        return super::mpi::join(launch, work);
    }
    Ok(work(&Ranks::default()))
}

impl Ranks {
    /// How many ranks run on this machine, and how many on the same cores. Only Linux tells; elsewhere all seem to.
    pub fn neighbours(&self) -> [usize; 2] {
        let machine = read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let status = read_to_string("/proc/self/status").unwrap_or_default();
        let cores = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).unwrap_or_default();
        [self.alike(&machine), self.alike(&format!("{machine} {cores}"))]
    }
}
