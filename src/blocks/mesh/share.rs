//! A rank's share of a forest, and the ghost blocks that it needs of the others.

use super::block_set::BlockSet;
use super::cuts::Cuts;
use crate::parallel::Route;

#[derive(Clone, Debug)]
pub struct Share {
    pub cuts: Cuts,
    /// The families that read no other rank's blocks in a product, and those that do.
    pub inner: BlockSet,
    pub border: BlockSet,
    /// What a product reads: face neighbours, the leaves across interfaces, and under a full tensor all that touch.
    pub near: Route,
    /// Those, and what interpolation and the values at vertices read besides.
    pub wide: Route,
    /// The parents of its families, and their neighbours.
    pub above: Route,
    /// Those parents, back to their owners.
    pub up: Route,
    /// Counts the times that `drift` has grown large.
    pub epoch: u32,
    /// The numbers that have left its ranges in this epoch.
    pub drift: usize,
}
