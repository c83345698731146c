//! Writes frames on a thread of their own, behind the solve.
//!
//! Each rank writes its piece. That thread cannot speak to other ranks, so a divided frame is listed when the next
//! is taken or a checkpoint is due: all have then said that their pieces are whole.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::appended::Encoder;
use super::grid::Grid;
use super::listing::Listing;
use super::vtu::{self, Piece};
use super::{Folder, Result, names, pvtu};
use crate::parallel::Ranks;
use crate::simulation::{Failure, Frame};

enum Job {
    Write(usize, Box<Frame>, Option<Piece>),
    /// Lists the frame of the last piece.
    List,
    /// Lists what is written, and makes it safe from a loss of power.
    Secure,
    /// Answers when the jobs before it are done.
    Answer(SyncSender<()>),
}

pub struct Frames {
    folder: Folder,
    ranks: Ranks,
    next: usize,
    /// The queue, which holds one job, and the thread that empties it.
    writer: Option<(SyncSender<Job>, JoinHandle<Result<()>>)>,
}

impl Frames {
    /// Goes on after the frames at `times`.
    pub fn start(folder: &Folder, ranks: &Ranks, times: &[f64]) -> Result<Self> {
        let (listing, (sender, receiver)) = (ranks.on_first(|| Listing::new(folder, times))?, sync_channel(1));
        let writer = Writer { folder: folder.clone(), listing, unlisted: None, unsecured: Vec::new() };
        let thread = thread::Builder::new().spawn(move || writer.work(&receiver));
        let thread = ranks.agree(thread.map_err(Failure::io("start the thread that writes", &folder.path)))?;
        Ok(Self { folder: folder.clone(), ranks: ranks.clone(), next: times.len(), writer: Some((sender, thread)) })
    }

    fn send(&mut self, job: Job) -> Result<()> {
        match &self.writer {
            Some((queue, _)) if queue.send(job).is_ok() => Ok(()),
            _ => self.join(),
        }
    }

    fn wait(&mut self) -> Result<()> {
        let (done, answer) = sync_channel(1);
        self.send(Job::Answer(done))?;
        answer.recv().or_else(|_| self.join())
    }

    fn join(&mut self) -> Result<()> {
        let Some((queue, thread)) = self.writer.take() else { return Ok(()) };
        drop(queue);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Does `work` once every rank has its last piece whole, and that frame is to be listed.
    fn after_pieces(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let ranks = self.ranks.clone();
        if ranks.is_alone() {
            return work(self);
        }
        let waited = self.wait();
        // A rank whose thread has failed before has told of it already, but has no piece since.
        if ranks.agree(waited).map(|()| ranks.any(self.writer.is_none()))? {
            return ranks.agree(self.join());
        }
        ranks.agree(self.send(Job::List).and_then(|()| work(self)))
    }

    pub fn add(&mut self, frame: Frame) -> Result<()> {
        let (number, ranks) = (self.next, self.ranks.clone());
        let piece = frame.is_piece.then(|| Piece::new(&frame, &ranks));
        let names = (0..ranks.size()).filter(|_| frame.is_piece).map(|rank| piece_name(number, rank));
        ranks.agree(self.folder.with_ledger(|ledger| names.into_iter().try_for_each(|name| ledger.claim(&name))))?;
        self.next += 1;
        self.after_pieces(|frames| match piece.is_some() || ranks.is_first() {
            true => frames.send(Job::Write(number, Box::new(frame), piece)),
            false => Ok(()),
        })
    }

    pub fn secure(&mut self) -> Result<()> {
        self.after_pieces(|frames| frames.send(Job::Secure).and_then(|()| frames.wait()))
    }

    /// Waits until every frame is written and listed.
    pub fn finish(&mut self) -> Result<()> {
        self.after_pieces(Self::join).inspect_err(|_| drop(self.join()))
    }
}

fn piece_name(number: usize, rank: usize) -> String {
    format!("frames/{}", names::piece(number, rank))
}

struct Writer {
    folder: Folder,
    /// On the first rank.
    listing: Option<Listing>,
    /// The number, the time and the `.pvtu` of a frame whose other pieces may not be whole.
    unlisted: Option<(usize, f64, String)>,
    unsecured: Vec<String>,
}

impl Writer {
    fn work(mut self, jobs: &Receiver<Job>) -> Result<()> {
        let mut encoder = Encoder::default();
        let worked = jobs.iter().try_for_each(|job| match job {
            Job::Write(number, frame, piece) => {
                let (time, model) = (frame.time.unwrap_or(frame.step.into()), vtu::model(&frame, piece));
                self.write(&mut encoder, number, time, &model, piece)
            }
            Job::List => self.list_pieces(),
            Job::Secure => self.secure(),
            Job::Answer(done) => {
                _ = done.send(());
                Ok(())
            }
        });
        worked.and(self.listing.as_ref().map_or(Ok(()), Listing::write))
    }

    fn write(
        &mut self,
        encoder: &mut Encoder,
        number: usize,
        time: f64,
        model: &Grid,
        piece: Option<Piece>,
    ) -> Result<()> {
        let name = piece.map_or(names::frame(number), |piece| piece_name(number, piece.rank));
        self.folder.write(&name, |out| encoder.write(out, model))?;
        self.unsecured.push(name.clone());
        match (piece, &mut self.listing) {
            (Some(piece), Some(_)) => {
                let sources = (0..piece.ranks).map(|rank| names::piece(number, rank));
                self.unlisted = Some((number, time, pvtu::markup(model, sources)));
                Ok(())
            }
            (_, listing) => listing.as_mut().map_or(Ok(()), |listing| listing.add(name, time)),
        }
    }

    fn list_pieces(&mut self) -> Result<()> {
        let Some(((number, time, markup), listing)) = self.unlisted.take().zip(self.listing.as_mut()) else {
            return Ok(());
        };
        let name = self.unsecured.push_mut(names::divided_frame(number));
        self.folder.write(name, |out| std::io::Write::write_all(out, markup.as_bytes()))?;
        listing.add(name.clone(), time)
    }

    fn secure(&mut self) -> Result<()> {
        if let Some(listing) = &self.listing {
            listing.write()?;
            self.unsecured.push(names::LISTING.to_owned());
        }
        self.unsecured.drain(..).try_for_each(|name| self.folder.secure(&name))?;
        self.folder.secure("frames")
    }
}
