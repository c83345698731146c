//! The output folder. A file appears under its name only when it is whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use serde::Serialize;

use super::custody::Custody;
use super::ledger::{self, Ledger};
use super::{Result, names};
use crate::parallel::Ranks;
use crate::simulation::Failure;

#[derive(Clone, Debug)]
pub struct Folder {
    pub path: PathBuf,
    /// Only a run keeps one.
    ledger: Option<Arc<Mutex<Ledger>>>,
    pub(super) custody: Custody,
}

impl Folder {
    pub fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(Failure::io("create the folder", path))?;
        Ok(Self { path: path.to_owned(), ledger: None, custody: Custody::default() })
    }

    /// The folder of a file that is to be written, and its name there.
    pub fn of(file: &Path) -> Result<(Self, String)> {
        Ok((
            Self::create(file.parent().unwrap_or(Path::new("")))?,
            file.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        ))
    }

    /// For a run: no other can have the folder, and no file is replaced that a run did not write.
    /// The first rank holds it for all.
    pub fn hold(path: &Path, ranks: &Ranks, custody: &Custody) -> Result<Self> {
        let ledger = ranks.on_first(|| {
            let made: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
            made.iter().rev().filter(|folder| !folder.is_symlink()).for_each(|folder| custody.add_loose(folder));
            let (folder, list) = (Self::create(path)?, path.join(ledger::NAME));
            // The name of each new folder is in the one above it.
            (1..=made.len()).try_for_each(|depth| folder.secure(&"../".repeat(depth)))?;
            let (is_new, ledger) = (list.symlink_metadata().is_err(), Ledger::lock(path)?);
            if is_new {
                custody.add_loose(&list);
            }
            Ok::<_, Failure>(ledger)
        })?;
        let ledger = ledger.map(|ledger| Arc::new(Mutex::new(ledger)));
        Ok(Self { path: path.to_owned(), ledger, custody: custody.clone() })
    }

    /// Refuses if no file can be made in the folder, or in the one `within` it if that exists. Only trying tells.
    pub(super) fn try_writing(&self, within: Option<&str>) -> Result<()> {
        let folder = within.map_or(self.path.clone(), |name| self.path.join(name));
        if within.is_some() && !folder.exists() {
            return Ok(());
        }
        let trial = folder.join(names::partial("trial"));
        File::create(&trial).map(drop).and_then(|()| fs::remove_file(&trial)).map_err(Failure::io("write in", &folder))
    }

    pub(super) fn with_ledger(&self, work: impl FnOnce(&mut Ledger) -> Result<()>) -> Result<()> {
        self.ledger.as_ref().map_or(Ok(()), |ledger| work(&mut ledger.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    pub fn write(&self, name: &str, content: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        self.with_ledger(|ledger| ledger.claim(name))?;
        let (path, partial) = (self.path.join(name), self.path.join(names::partial(name)));
        self.custody.add_loose(&partial);
        let written = File::create(&partial).and_then(|file| {
            let mut out = BufWriter::new(file);
            content(&mut out)?;
            out.flush()?;
            fs::rename(&partial, &path)
        });
        let written = written.inspect_err(|_| drop(fs::remove_file(&partial)));
        self.custody.forget(&partial);
        written.map_err(Failure::io("write", &path))
    }

    /// Waits until the file or folder `name` is on the disk. What its owner has moved away needs no securing.
    pub(super) fn secure(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        if path.is_dir() {
            // Not every system can sync a folder; the names then reach the disk a moment later.
            drop(File::open(&path).and_then(|folder| folder.sync_all()));
            return Ok(());
        }
        let file = File::options().append(true).open(&path);
        file.map_or(Ok(()), |file| file.sync_data()).map_err(Failure::io("write", &path))
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, |out| {
            serde_json::to_writer_pretty(&mut *out, value)?;
            writeln!(out)
        })
    }
}
