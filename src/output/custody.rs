//! What another thread must know of a run's folder, in order to end the process at any moment.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::parallel::Ranks;

#[derive(Clone, Debug, Default)]
pub struct Custody(Arc<Mutex<Standing>>);

#[derive(Debug, Default)]
pub struct Standing {
    /// Whether the set-up is over. Until then the folder keeps what it had.
    pub has_begun: bool,
    /// The checkpoint that the run would resume from, and its step.
    pub saved: Option<(PathBuf, u32)>,
    /// The live [`Saving`]s.
    saves: usize,
    /// What is of no use if the run ends now: files that are not whole, and a folder that was made for nothing.
    loose: Vec<PathBuf>,
}

/// While this lives, the run is storing work that ending it would lose.
pub(super) struct Saving(Custody);

impl Custody {
    /// While this is held, the run can neither begin nor end a file or a checkpoint.
    pub fn standing(&self) -> MutexGuard<'_, Standing> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A rank that is saving is not ended, so it must not wait for one that has been. The first meeting takes up the
    /// lag between the ranks, and only those that are not being ended come to the second.
    pub(super) fn saving(&self, ranks: &Ranks) -> Saving {
        ranks.any(false);
        drop(self.standing());
        ranks.any(false);
        self.standing().saves += 1;
        Saving(self.clone())
    }

    pub(super) fn add_loose(&self, path: &Path) {
        self.standing().loose.push(path.to_owned());
    }

    pub(super) fn forget(&self, path: &Path) {
        self.standing().loose.retain(|loose| loose != path);
    }

    /// From here on the folder is the run's, and stays.
    pub(super) fn begin(&self) {
        let mut standing = self.standing();
        standing.has_begun = true;
        standing.loose.clear();
    }
}

impl Standing {
    pub fn is_saving(&self) -> bool {
        self.saves > 0
    }

    /// A folder goes only if it is empty.
    pub fn remove_loose(&mut self) {
        for path in self.loose.drain(..).rev() {
            drop(fs::remove_file(&path).or_else(|_| fs::remove_dir(&path)));
        }
    }
}

impl Drop for Saving {
    fn drop(&mut self) {
        self.0.standing().saves -= 1;
    }
}
