//! What a run leaves behind: frames for ParaView, the summary, and pictures.

mod appended;
mod canvas;
pub mod chart;
mod folder;
mod frames;
mod map;
mod picture;
mod summary;
mod vtu;

pub use folder::Folder;
pub use frames::Frames;
pub use picture::draw_run;
pub use summary::{Log, Summary};

use crate::simulation::Failure;

type Result<T> = std::result::Result<T, Failure>;
