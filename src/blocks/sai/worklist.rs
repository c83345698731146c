//! What an update still has to do, with each block listed at most once for each task. A rank lists its own blocks, and
//! passes tasks for any others on.

use std::ops::Range;

use crate::blocks::mesh::{Forest, NULL_BLOCK};
use crate::parallel::{Buffer, Mail};

const NEW: u8 = 1;
const FAMILY: u8 = 2;
const INVERSE: u8 = 4;
const ROWS: u8 = 8;

/// What storing a block's rounded rows found.
#[derive(Clone, Copy, Default)]
pub struct Change {
    pub rounded: bool,
    pub altered: bool,
}

/// Those of a parent's children, a bit for each, and whether that parent's own rows changed.
#[derive(Clone, Copy, Default)]
pub struct Changes {
    pub block: u32,
    pub rounded: u8,
    pub altered: u8,
    pub of_parent: bool,
}

impl Changes {
    #[inline(always)]
    pub fn set(&mut self, child: usize, change: Change) {
        self.rounded |= u8::from(change.rounded) << child;
        self.altered |= u8::from(change.altered) << child;
    }

    pub fn get(self, child: usize) -> Change {
        Change { rounded: self.rounded >> child & 1 == 1, altered: self.altered >> child & 1 == 1 }
    }
}

pub struct Worklist<'a, const D: usize> {
    forest: &'a Forest<D>,
    flags: Buffer<u8>,
    /// Other ranks' blocks, with their tasks.
    foreign: Vec<(u32, u8)>,
    /// By level, the parents with a child whose rows of A may have changed.
    pub families: Vec<Vec<u32>>,
    /// The roots for which that holds.
    pub roots: Vec<u32>,
    /// The blocks whose rows of M are due.
    pub inverses: Vec<u32>,
    pub added: usize,
}

impl<'a, const D: usize> Worklist<'a, D> {
    pub fn new(forest: &'a Forest<D>) -> Self {
        let families = vec![Vec::new(); forest.finest_level() as usize];
        let (roots, inverses, foreign) = Default::default();
        Self { forest, flags: forest.by_block(), foreign, families, roots, inverses, added: 0 }
    }

    fn first_time(&mut self, block: u32, task: u8) -> bool {
        let flags = &mut self.flags[block as usize];
        block != NULL_BLOCK && std::mem::replace(flags, *flags | task) & task == 0
    }

    /// Whether a task is new, and for this rank.
    fn takes(&mut self, block: u32, task: u8) -> bool {
        if !self.first_time(block, task) {
            return false;
        }
        let is_own = self.forest.owns(block);
        self.foreign.extend((!is_own).then_some((block, task)));
        is_own
    }

    /// Gives the other ranks their tasks, and takes those that they have found for this one.
    pub fn exchange(&mut self) {
        let mut mail = Mail::new(&self.forest.ranks);
        self.foreign.drain(..).for_each(|(block, task)| _ = mail.to(self.forest.owner(block)).put(block).put(task));
        let mut arrived = mail.deliver();
        while let Some(block) = arrived.next() {
            if arrived.take::<u8>() == ROWS { self.revise(block) } else { self.invert(block) }
        }
    }

    pub fn is_new(&self, block: u32) -> bool {
        self.flags[block as usize] & NEW != 0
    }

    /// Whether a block's rows of A are listed, and not only those of a sibling.
    pub fn is_revised(&self, block: u32) -> bool {
        self.flags[block as usize] & ROWS != 0
    }

    /// Lists new siblings of this rank for every task.
    pub fn add(&mut self, siblings: Range<u32>) {
        self.added += siblings.len();
        self.revise(siblings.start);
        for block in siblings {
            self.flags[block as usize] |= NEW | ROWS;
            self.invert(block);
        }
    }

    /// Lists a block's rows of A.
    pub fn revise(&mut self, block: u32) {
        if !self.takes(block, ROWS) {
            return;
        }
        let parent = self.forest.parent(block);
        if parent == NULL_BLOCK {
            self.roots.push(block);
        } else if self.first_time(parent, FAMILY) {
            self.families[self.forest.level(parent) as usize].push(parent);
        }
    }

    /// Lists a block's rows of M.
    pub fn invert(&mut self, block: u32) {
        if self.takes(block, INVERSE) {
            self.inverses.push(block);
        }
    }

    /// Lists a block and its neighbours.
    pub fn with_rim(&mut self, block: u32, task: fn(&mut Self, u32)) {
        task(self, block);
        self.forest.links(block).beside().for_each(|near| task(self, near));
    }
}
