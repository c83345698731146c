//! The `.pvd` that lists the frames which are whole.

use std::io::Write;
use std::time::{Duration, Instant};

use super::{Folder, Result, names};

/// The list is rewritten whole, so not for every frame of a fast run.
const PAUSE: Duration = Duration::from_millis(250);

pub struct Listing {
    folder: Folder,
    /// The file and the time of each frame.
    listed: Vec<(String, f64)>,
    written: Option<Instant>,
}

/// The file of a frame, if it is there.
pub fn find(folder: &Folder, number: usize) -> Option<String> {
    [names::frame(number), names::divided_frame(number)].into_iter().find(|name| folder.path.join(name).is_file())
}

impl Listing {
    /// Of those of the frames at `times` that are still there.
    pub fn new(folder: &Folder, times: &[f64]) -> Result<Self> {
        Folder::create(&folder.path.join("frames"))?;
        folder.with_ledger(|ledger| ledger.claim(names::LISTING))?;
        let listed = times.iter().enumerate().filter_map(|(number, &time)| Some((find(folder, number)?, time)));
        let listing = Self { folder: folder.clone(), listed: listed.collect(), written: None };
        listing.write().map(|()| listing)
    }

    pub fn add(&mut self, name: String, time: f64) -> Result<()> {
        self.listed.push((name, time));
        if self.written.is_none_or(|written| written.elapsed() > PAUSE) {
            self.write()?;
            self.written = Some(Instant::now());
        }
        Ok(())
    }

    pub fn write(&self) -> Result<()> {
        if self.listed.is_empty() {
            return Ok(());
        }
        self.folder.write(names::LISTING, |out| {
            writeln!(out, "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n  <Collection>")?;
            for (name, time) in &self.listed {
                writeln!(out, "    <DataSet timestep=\"{time:?}\" part=\"0\" file=\"{name}\"/>")?;
            }
            writeln!(out, "  </Collection>\n</VTKFile>")
        })
    }
}
