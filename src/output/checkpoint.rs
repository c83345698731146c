//! The two checkpoints of a folder: the last, and the one before.

use std::fs::{self, File};
use std::io::{self, Write};
use std::sync::Arc;

use super::history::{BAND, History};
use super::ledger::Ledger;
use super::names::{CHECKPOINT, PREVIOUS_CHECKPOINT};
use super::{Folder, Result};
use crate::case::{Case, Fingerprint, short};
use crate::formats::archive::{Reader, Unreadable, Writer};
use crate::parallel::Ranks;
use crate::simulation::Failure;
use crate::uncertainty::Run;

/// Says something to the user: its kind, and the text.
pub type Alert<'a> = &'a dyn Fn(&str, &str);

pub struct Checkpoint<'a> {
    pub case: &'a Case,
    pub run: &'a Run,
    pub history: &'a History,
    pub wall_s: f64,
    pub finished: bool,
}

impl Checkpoint<'_> {
    /// The other ranks send their cells on the way, so it goes on to the end whatever `out` does.
    pub fn encode(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut out = Patient { out, outcome: Ok(()) };
        let encoded = Writer::write(&mut out, |writer| {
            writer.json("case", &self.case.fingerprint)?;
            writer.json("finished", &self.finished)?;
            self.run.save(writer)?;
            if self.finished {
                self.run.simulation.save_as_field(writer)?;
            }
            self.history.save(writer, self.wall_s)
        });
        encoded.and(out.outcome)
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        let (ranks, mut encoded) = (&self.case.ranks, false);
        let stored = if ranks.is_first() { self.store(folder, &mut encoded) } else { Ok(()) };
        if !encoded && !ranks.is_alone() {
            drop(self.encode(&mut io::sink()));
        }
        ranks.agree(stored)
    }

    /// The last one steps back only when the new one is whole, and on the disk.
    fn store(&self, folder: &Folder, encoded: &mut bool) -> Result<()> {
        folder.with_ledger(|ledger| ledger.claim(PREVIOUS_CHECKPOINT).and_then(|()| ledger.claim(CHECKPOINT)))?;
        folder.with_ledger(Ledger::secure)?;
        folder.write(CHECKPOINT, |out| {
            *encoded = true;
            self.encode(out)?;
            out.flush()?;
            out.get_ref().sync_data()?;
            let last = folder.path.join(CHECKPOINT);
            if last.exists() { fs::rename(last, folder.path.join(PREVIOUS_CHECKPOINT)) } else { Ok(()) }
        })?;
        folder.secure(".")
    }
}

/// Keeps the first failure for later, and writes nothing after it.
struct Patient<'a> {
    out: &'a mut dyn Write,
    outcome: io::Result<()>,
}

impl Write for Patient<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.outcome.is_ok() {
            self.outcome = self.out.write_all(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The checkpoints that exist, the last first.
fn candidates(folder: &Folder, ranks: &Ranks) -> impl Iterator<Item = (&'static str, Result<Reader>)> {
    let read = move |name: &str| {
        let path = folder.path.join(name);
        let opened = File::open(&path).and_then(|file| Reader::open(file, ranks));
        ranks.agree(opened.map_err(Failure::io("read", &path)).and_then(|reader| Ok(reader?)))
    };
    [CHECKPOINT, PREVIOUS_CHECKPOINT]
        .into_iter()
        .filter(|name| ranks.any(ranks.is_first() && folder.path.join(name).exists()))
        .map(move |name| (name, read(name)))
}

fn adopt(folder: &Folder) -> Result<()> {
    folder.with_ledger(|ledger| [CHECKPOINT, PREVIOUS_CHECKPOINT].into_iter().try_for_each(|name| ledger.adopt(name)))
}

/// Lets a fresh run remove the checkpoints, unless they are of a run that is not finished.
pub fn give_up(folder: &Folder, force: bool) -> Result<()> {
    for (_, reader) in candidates(folder, &Ranks::default()).filter(|_| !force) {
        match reader.and_then(|reader| Ok((reader.json::<bool>("finished")?, History::restore(&reader)?))) {
            Ok((true, _)) => break,
            Err(Failure::Checkpoint(Unreadable::Damaged(_))) => {}
            Err(failure @ Failure::Io { .. }) => return Err(failure),
            unfinished => {
                let last = unfinished.ok().and_then(|(_, mut history)| history.steps.pop());
                let reached =
                    last.map_or(String::new(), |last| format!(", at step {} (t = {})", last.step, short(last.time)));
                return Err(Failure::Usage {
                    message: format!("{} holds the checkpoint of an unfinished run{reached}", folder.path.display()),
                    remedy: "add --resume to go on from it, or --force to discard it; or choose another --out".into(),
                });
            }
        }
    }
    adopt(folder)
}

/// The state of the last checkpoint that is whole. `None` if there is none at all, or none whole and `force` is set.
/// `admit` sees its history before the set-up, which may be long.
pub fn resume(
    folder: &Folder,
    case: &Arc<Case>,
    force: bool,
    alert: Alert<'_>,
    admit: &dyn Fn(&History) -> Result<()>,
) -> Result<Option<(Run, History)>> {
    let mut faults: Vec<String> = Vec::new();
    for (name, reader) in candidates(folder, &case.ranks) {
        let path = folder.path.join(name);
        let restore = |reader: Reader| {
            let history = case.ranks.agree(History::restore(&reader).map_err(Failure::from))?;
            admit(&history)?;
            folder.custody.standing().saved = Some((path.clone(), history.steps.last().map_or(0, |last| last.step)));
            decode(&reader, case, alert)
        };
        match reader.and_then(restore).inspect_err(|_| folder.custody.standing().saved = None) {
            Ok(state) => {
                adopt(folder)?;
                if let Some(fault) = faults.first() {
                    alert("warning", &format!("{fault}; going on from the one before"));
                    // Otherwise it would push the good one out.
                    folder.with_ledger(|ledger| ledger.remove(|name| name == CHECKPOINT))?;
                }
                return Ok(Some(state));
            }
            Err(Failure::Checkpoint(Unreadable::Damaged(cause))) => {
                faults.push(format!("the checkpoint {} is damaged: {cause}", path.display()))
            }
            Err(Failure::Checkpoint(newer)) => {
                let message = format!("cannot resume from {}: {newer}", path.display());
                return Err(Failure::Usage { message, remedy: "use a later version of saimc".into() });
            }
            Err(failure) => return Err(failure),
        }
    }
    if faults.is_empty() || force {
        return adopt(folder).map(|()| None);
    }
    Err(Failure::Usage {
        message: faults.join(", and "),
        remedy: "restore a copy, or add --force to start from the beginning".into(),
    })
}

pub fn decode(reader: &Reader, case: &Arc<Case>, alert: Alert<'_>) -> Result<(Run, History)> {
    let [problem, settings] = case.fingerprint.changes_since(&reader.json::<Fingerprint>("case")?);
    if !problem.is_empty() {
        let changes: Vec<_> = problem.iter().take(8).map(|change| format!("\n  {change}")).collect();
        return Err(Failure::Usage {
            message: format!("the checkpoint is of another problem:{}", changes.concat()),
            remedy: "undo the change to resume; or start anew, with another --out or with --force in place of --resume"
                .into(),
        });
    }
    let mut history = History::restore(reader)?;
    // The readings of a probe or a line that has moved, or of a region that has another name, are not its own.
    let is_renamed = settings.iter().any(|change| change.key.starts_with("region["));
    let moved = |name: &&mut String| {
        let reading = name.strip_prefix(BAND).unwrap_or(name);
        let of_unknown = reading.strip_prefix("unknowns.").and_then(|rest| rest.split_once('.'));
        let reading = of_unknown.map_or(reading, |(_, rest)| rest);
        let key = match reading.rsplit_once('.').filter(|_| reading.starts_with("lines.")) {
            Some((line, _)) => format!("output.{line}."),
            None => format!("output.{reading}["),
        };
        is_renamed && reading.starts_with("regions.") || settings.iter().any(|change| change.key.starts_with(&key))
    };
    history.names.iter_mut().filter(moved).for_each(String::clear);
    history.was_finished = reader.json("finished")?;
    let run = Run::restore(case.clone(), reader)?;
    settings.iter().for_each(|change| alert("note", &change.to_string()));
    Ok((run, history))
}
