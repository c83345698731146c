//! What a run leaves behind: frames for ParaView, checkpoints, the summary, pictures and the report.

mod appended;
mod canvas;
pub mod chart;
mod checkpoint;
mod clipped;
mod custody;
mod digest;
mod folder;
mod frames;
mod grid;
mod history;
mod ledger;
mod lines;
mod listing;
mod logs;
mod map;
pub mod names;
mod picture;
mod pvtu;
mod recorder;
mod report;
mod summary;
#[cfg(test)]
mod tests;
mod vtu;

pub use checkpoint::{Checkpoint, decode};
pub use custody::{Custody, Standing};
pub use folder::Folder;
pub use history::History;
pub use recorder::{Recorder, Start};
pub use summary::{FORMAT, Summary, Trust};

use crate::simulation::Failure;

type Result<T> = std::result::Result<T, Failure>;
