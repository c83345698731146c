//! Cut cells: the geometry that cutouts, curved materials and contact resistances give to the cells of a block.
//!
//! A cell's value stands for a *node*, which is usually its centre. Between two nodes lies a *link*, and between a node
//! and a cutout's wall a *tie*. Both are made of stretches of material in series, so the operator only has to give each
//! stretch its resistance. All of this depends on a block's place alone, and is found once.

mod block;
mod laminates;
mod leaves;
mod links;
mod nodes;
mod store;
mod ties;
mod tracer;

pub use block::{Chord, Cross, CutBlock, Laminate, Link, Matter, Stand, Strand, Stretch, Tie};
pub use leaves::CutLeaves;
pub use store::{Cover, CutCells};
