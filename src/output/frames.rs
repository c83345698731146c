//! Writes frames on a thread of their own, behind the solve, and the `.pvd` that lists them.

use std::fs::File;
use std::io::Write;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::appended::Encoder;
use super::{Folder, Result, names, vtu};
use crate::simulation::{Failure, Frame};

/// The list is rewritten whole, so not for every frame of a fast run.
const LISTING_PAUSE: Duration = Duration::from_millis(250);

enum Job {
    Write(Box<Frame>),
    /// Answers when the frames before it are listed, and safe from a loss of power.
    Secure(SyncSender<()>),
}

pub struct Frames {
    /// The queue, which holds one job, and the thread that empties it.
    writer: Option<(SyncSender<Job>, JoinHandle<Result<()>>)>,
}

impl Frames {
    /// Goes on after the frames at `times`.
    pub fn start(folder: &Folder, times: &[f64]) -> Result<Self> {
        let path = Folder::create(&folder.path.join("frames"))?.path;
        let is_there = |&(number, _): &(usize, f64)| folder.path.join(names::frame(number)).is_file();
        let listed = times.iter().copied().enumerate().filter(is_there).collect();
        let (listing, (sender, receiver)) =
            (Listing { folder: folder.clone(), listed, next: times.len() }, sync_channel(1));
        listing.write()?;
        let thread = thread::Builder::new().spawn(move || listing.work(&receiver));
        Ok(Self { writer: Some((sender, thread.map_err(Failure::io("start the thread that writes", &path))?)) })
    }

    fn send(&mut self, job: Job) -> Result<()> {
        match &self.writer {
            Some((queue, _)) if queue.send(job).is_ok() => Ok(()),
            _ => self.finish(),
        }
    }

    pub fn add(&mut self, frame: Frame) -> Result<()> {
        self.send(Job::Write(Box::new(frame)))
    }

    pub fn secure(&mut self) -> Result<()> {
        let (done, answer) = sync_channel(1);
        self.send(Job::Secure(done))?;
        answer.recv().or_else(|_| self.finish())
    }

    /// Waits until every frame is written and listed.
    pub fn finish(&mut self) -> Result<()> {
        let Some((queue, thread)) = self.writer.take() else { return Ok(()) };
        drop(queue);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

struct Listing {
    folder: Folder,
    /// The number and the time of each frame.
    listed: Vec<(usize, f64)>,
    next: usize,
}

impl Listing {
    fn work(mut self, jobs: &Receiver<Job>) -> Result<()> {
        let (mut encoder, mut secured, mut written) = (Encoder::default(), self.next, None::<Instant>);
        let worked = jobs.iter().try_for_each(|job| match job {
            Job::Write(frame) => {
                self.folder.write(&names::frame(self.next), |out| encoder.write(out, &vtu::model(&frame)))?;
                self.listed.push((self.next, frame.time.unwrap_or(frame.step.into())));
                self.next += 1;
                if written.is_none_or(|written| written.elapsed() > LISTING_PAUSE) {
                    self.write()?;
                    written = Some(Instant::now());
                }
                Ok(())
            }
            Job::Secure(done) => {
                for number in std::mem::replace(&mut secured, self.next)..self.next {
                    // A frame that its owner has moved away needs no securing.
                    let path = self.folder.path.join(names::frame(number));
                    let file = File::options().append(true).open(&path);
                    file.map_or(Ok(()), |file| file.sync_data()).map_err(Failure::io("write", &path))?;
                }
                self.write().inspect(|()| _ = done.send(()))
            }
        });
        worked.and(self.write())
    }

    fn write(&self) -> Result<()> {
        if self.listed.is_empty() {
            return Ok(());
        }
        self.folder.write(names::LISTING, |out| {
            writeln!(out, "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n  <Collection>")?;
            for &(number, time) in &self.listed {
                writeln!(out, "    <DataSet timestep=\"{time:?}\" part=\"0\" file=\"{}\"/>", names::frame(number))?;
            }
            writeln!(out, "  </Collection>\n</VTKFile>")
        })
    }
}
