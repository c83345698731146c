//! What a launcher such as `mpirun` or `srun` says through the environment, and whether MPI agrees with it.

/// This process's place among those that were launched together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launch {
    pub rank: usize,
    /// Not every launcher tells.
    size: Option<usize>,
}

/// Why the processes cannot work together.
#[derive(Debug)]
pub struct Unfit {
    pub message: String,
    pub remedy: &'static str,
    /// Whether this process is to tell the user. Otherwise the first does.
    pub speaks: bool,
}

impl Launch {
    /// A build without MPI can tell too.
    pub fn of_process() -> Option<Self> {
        Self::read(|name| std::env::var(name).ok())
    }

    /// Slurm comes last, since `mpirun` within a job passes on the variables of the step that started its daemons.
    fn read(variable: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let number = |name: &str| variable(name)?.parse().ok();
        // A batch script has a SLURM_PROCID too, but only a step has this.
        let tasks = number("SLURM_STEP_NUM_TASKS");
        let is_slurms = variable("PMIX_NAMESPACE").is_some_and(|name| name.starts_with("slurm."));
        // The shell of `srun --pty` is one task of its step, but what is typed there runs alone.
        let has_peers = tasks > Some(1) && variable("SLURM_PTY_PORT").is_none();
        let launchers = [
            (number("OMPI_COMM_WORLD_RANK"), number("OMPI_COMM_WORLD_SIZE")),
            (number("PMI_RANK").or(number("PMI_ID")), number("PMI_SIZE")),
            (number("PMIX_RANK"), tasks.filter(|_| is_slurms)),
            (number("SLURM_PROCID").filter(|_| has_peers), tasks),
        ];
        launchers.into_iter().find_map(|(rank, size)| Some(Self { rank: rank?, size }))
    }

    /// Checks what MPI gave: the size of its `world`, and whether any thread may call it, one at a time.
    #[cfg(any(test, feature = "mpi"))]
    pub(super) fn admit(self, world: usize, is_serialized: bool) -> Result<(), Unfit> {
        let launched = self.size.unwrap_or(self.rank + 1);
        if world < launched {
            // An MPI that does not understand its launcher makes a world of each process, and all would write one
            // folder.
            let least = if self.size.is_some() { "" } else { "at least " };
            return Err(Unfit {
                message: format!("the launcher started {least}{launched} processes, but MPI has joined only {world}"),
                remedy: "use the mpirun of the MPI that saimc was built with, or srun with --mpi=pmix or --mpi=pmi2",
                speaks: self.rank == 0 || self.size.is_none(),
            });
        }
        if world > 1 && !is_serialized {
            return Err(Unfit {
                message: "this MPI does not grant MPI_THREAD_SERIALIZED, which saimc needs".to_owned(),
                remedy: "build saimc with an MPI that supports threads",
                speaks: self.rank == 0,
            });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(environment: &str) -> Option<Launch> {
        let pairs = environment.split(' ').filter_map(|pair| pair.split_once('='));
        Launch::read(|name| pairs.clone().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned()))
    }

    #[test]
    fn each_launcher_is_known_and_a_batch_script_is_none() {
        let step = "SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=4";
        for (environment, expected) in [
            (String::new(), None),
            ("SLURM_PROCID=0 SLURM_NTASKS=32".into(), None),
            ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1".into(), None),
            (format!("{step} SLURM_PTY_PORT=4000"), None),
            (step.into(), Some((1, Some(4)))),
            (format!("{step} PMIX_RANK=1 PMIX_NAMESPACE=slurm.pmix.7.0"), Some((1, Some(4)))),
            (format!("{step} PMIX_RANK=2 PMIX_NAMESPACE=prterun-7"), Some((2, None))),
            (format!("{step} PMIX_RANK=2 OMPI_COMM_WORLD_RANK=2 OMPI_COMM_WORLD_SIZE=3"), Some((2, Some(3)))),
            (format!("{step} PMI_RANK=5 PMI_SIZE=8"), Some((5, Some(8)))),
            ("PMI_ID=3".into(), Some((3, None))),
        ] {
            assert_eq!(launch(&environment).map(|launch| (launch.rank, launch.size)), expected, "{environment}");
        }
    }

    #[test]
    fn a_world_that_is_too_small_or_has_no_threads_is_refused() {
        let refusal = |environment, world, is_serialized| {
            let unfit = launch(environment).unwrap().admit(world, is_serialized).err()?;
            unfit.speaks.then_some(unfit.message)
        };
        assert!(refusal("PMI_RANK=0 PMI_SIZE=4", 1, true).unwrap().contains("started 4 processes"));
        assert!(refusal("PMI_ID=2", 1, true).unwrap().contains("at least 3"));
        assert!(refusal("PMI_RANK=0 PMI_SIZE=4", 4, false).unwrap().contains("MPI_THREAD_SERIALIZED"));
        assert_eq!(refusal("PMI_RANK=0 PMI_SIZE=4", 4, true), None);
        assert_eq!(refusal("PMI_RANK=0 PMI_SIZE=1", 1, false), None);
    }
}
