//! Finds out whether a launcher such as `mpirun` or `srun` started this process, and joins the others if so.

use std::fs::read_to_string;

use super::Ranks;

/// The variables for the rank, as Open MPI, MPICH and PMIx set them.
const RANK_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"];

/// This process's rank, if a launcher has given it one. A build without MPI can tell too.
pub fn launched_as() -> Option<usize> {
    RANK_VARIABLES.iter().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// Does `work` among the ranks that were launched together. Without a launcher MPI is not started at all.
pub fn launch<R>(work: impl FnOnce(&Ranks) -> R) -> R {
    #[cfg(feature = "mpi")]
    if launched_as().is_some() {
        return super::mpi::join(work);
    }
    work(&Ranks::default())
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
