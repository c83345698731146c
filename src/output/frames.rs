//! Writes frames on a thread of their own, behind the solve, and the `.pvd` that lists them.

use std::io::Write;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::appended::Encoder;
use super::{Folder, Result, vtu};
use crate::simulation::Frame;

/// The list is rewritten whole, so not for every frame of a fast run.
const LISTING_PAUSE: Duration = Duration::from_millis(250);

pub struct Frames {
    /// The queue, which holds one frame, and the thread that empties it.
    writer: Option<(SyncSender<Frame>, JoinHandle<Result<()>>)>,
}

impl Frames {
    pub fn start(folder: &Folder) -> Result<Self> {
        Folder::create(&folder.path.join("frames"))?;
        let ((sender, receiver), folder) = (sync_channel(1), folder.clone());
        Ok(Self { writer: Some((sender, thread::spawn(move || write_all(&folder, &receiver)))) })
    }

    pub fn add(&mut self, frame: Frame) -> Result<()> {
        match &self.writer {
            Some((queue, _)) if queue.send(frame).is_ok() => Ok(()),
            _ => self.finish(),
        }
    }

    /// Waits until every frame is written and listed.
    pub fn finish(&mut self) -> Result<()> {
        let Some((queue, thread)) = self.writer.take() else { return Ok(()) };
        drop(queue);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn write_all(folder: &Folder, frames: &Receiver<Frame>) -> Result<()> {
    let (mut encoder, mut times) = (Encoder::default(), Vec::new());
    let mut listed: Option<Instant> = None;
    let written = frames.iter().try_for_each(|frame| {
        folder.write(&Folder::frame_name(times.len()), |out| encoder.write(out, &vtu::model(&frame)))?;
        times.push(frame.time.unwrap_or(frame.step.into()));
        if listed.is_none_or(|listed| listed.elapsed() > LISTING_PAUSE) {
            list(folder, &times)?;
            listed = Some(Instant::now());
        }
        Ok(())
    });
    let listing = if times.is_empty() { Ok(()) } else { list(folder, &times) };
    written.and(listing)
}

fn list(folder: &Folder, times: &[f64]) -> Result<()> {
    folder.write("solution.pvd", |out| {
        writeln!(out, "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n  <Collection>")?;
        for (number, time) in times.iter().enumerate() {
            writeln!(out, "    <DataSet timestep=\"{time:?}\" part=\"0\" file=\"{}\"/>", Folder::frame_name(number))?;
        }
        writeln!(out, "  </Collection>\n</VTKFile>")
    })
}
