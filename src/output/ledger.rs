//! A run's hold on its folder: one locked file, which lists the files that runs have written there.
//!
//! A name is listed before its file is made, so the list is whole whenever the process dies. The lock dies with it.
//! The list is synced at the start and with each checkpoint, so a loss of power can cut off only the names of the
//! frames that came after.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::Result;
use super::names::{self, STEPS};
use crate::simulation::Failure;

pub const NAME: &str = ".saimc-files";

#[derive(Debug)]
pub struct Ledger {
    folder: PathBuf,
    file: File,
    names: BTreeSet<String>,
}

impl Ledger {
    pub fn lock(folder: &Path) -> Result<Self> {
        let path = folder.join(NAME);
        let mut file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&path)
            .map_err(Failure::io("write in", folder))?;
        // Some network file systems have no locks, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            let cause = "another run is writing there\n  help: wait for it to end, or choose another folder with --out";
            return Err(Failure::io("use", folder)(io::Error::other(cause)));
        }
        let mut listed = Vec::new();
        file.read_to_end(&mut listed).map_err(Failure::io("read", &path))?;
        let names = String::from_utf8_lossy(&listed)
            .lines()
            .map(str::trim)
            .filter(|name| names::is_of_a_run(name))
            .map(String::from)
            .collect();
        let mut ledger = Self { folder: folder.to_owned(), file, names };
        if listed.is_empty() && ledger.shows_a_run() {
            ledger.present().iter().try_for_each(|name| ledger.adopt(name))?;
        } else if ledger.names.contains(names::LISTING) && !folder.join(names::SUMMARY).exists() {
            ledger.recover()?;
        }
        Ok(ledger)
    }

    /// After a run that died, lists again what it may have written since its last checkpoint: the frames that follow
    /// the listed ones without a gap.
    fn recover(&mut self) -> Result<()> {
        let number = |name: &String| names::frame_number(name);
        let mut next = self.names.iter().filter_map(number).max().map_or(0, |last| last + 1);
        let mut present = self.present();
        present.sort_by_key(number);
        for name in present {
            // The pieces of a frame share its number.
            if let Some(number) = number(&name).filter(|&number| number == next || number + 1 == next) {
                next = number + 1;
                self.adopt(&name)?;
            }
        }
        Ok(())
    }

    /// Waits until the list is on the disk.
    pub fn secure(&mut self) -> Result<()> {
        self.file.sync_data().map_err(Failure::io("write in", &self.folder))
    }

    /// For a folder that has no list: it was copied without it, or comes from a version that kept none.
    fn shows_a_run(&self) -> bool {
        let mut header = [0; 35];
        let read = File::open(self.folder.join(STEPS)).and_then(|mut steps| steps.read_exact(&mut header));
        read.is_ok() && header == *b"step,time,dt,cells,max_level,solves"
    }

    /// The files that have names such as a run gives.
    fn present(&self) -> Vec<String> {
        let within = |prefix: &'static str| {
            let entries = fs::read_dir(self.folder.join(prefix)).into_iter().flatten().flatten();
            entries.map(move |entry| format!("{prefix}{}", entry.file_name().to_string_lossy()))
        };
        within("")
            .chain(within("frames/"))
            .chain(within(names::LINES))
            .filter(|name| names::is_of_a_run(name))
            .collect()
    }

    /// Refuses if a file that the run may write is someone else's.
    pub fn check(&self, may_write: impl Fn(&str) -> bool) -> Result<()> {
        let foreign = self.present().into_iter().find(|name| may_write(name) && !self.names.contains(name));
        foreign.map_or(Ok(()), |name| Err(self.not_ours(&name)))
    }

    fn not_ours(&self, name: &str) -> Failure {
        Failure::Usage {
            message: format!(
                "{} was not written by saimc, and the run would replace it",
                self.folder.join(name).display()
            ),
            remedy: "move it, or choose another folder with --out".into(),
        }
    }

    /// Before a file is written.
    pub fn claim(&mut self, name: &str) -> Result<()> {
        if !self.names.contains(name) && self.folder.join(name).exists() {
            return Err(self.not_ours(name));
        }
        self.adopt(name)
    }

    pub fn adopt(&mut self, name: &str) -> Result<()> {
        if self.names.insert(name.to_owned()) {
            // A full disk may have cut the last line short.
            self.file.write_all(format!("\n{name}").as_bytes()).map_err(Failure::io("write in", &self.folder))?;
        }
        Ok(())
    }

    /// Removes the listed files that are `stale`, in the order of [`names::TOP`] and then the frames.
    pub fn remove(&mut self, stale: impl Fn(&str) -> bool) -> Result<()> {
        let mut listed: Vec<_> = self.names.iter().cloned().collect();
        listed.sort_by_key(|name| names::TOP.iter().position(|top| top == name).unwrap_or(usize::MAX));
        for name in listed {
            drop(fs::remove_file(self.folder.join(names::partial(&name))));
            if stale(&name) {
                let path = self.folder.join(&name);
                let removed = fs::remove_file(&path)
                    .or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) });
                removed.map_err(Failure::io("replace", &path))?;
                self.names.remove(&name);
            }
        }
        if self.names.is_empty() {
            self.file.set_len(0).map_err(Failure::io("write in", &self.folder))?;
        }
        Ok(())
    }
}
