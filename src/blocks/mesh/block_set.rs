//! Lists of some whole families of a forest, in the order of their numbers.

#[derive(Clone, Debug, Default)]
pub struct BlockSet {
    pub(super) blocks: Vec<u32>,
    pub(super) leaves: Vec<u32>,
    /// Those of its families, whether or not they are in the set themselves.
    pub(super) parents: Vec<u32>,
    /// For each level from 1, and one beyond the last: its first entry in each list.
    pub(super) starts: Vec<[usize; 3]>,
}

impl BlockSet {
    pub fn blocks(&self) -> &[u32] {
        &self.blocks[self.starts[0][0]..self.starts[self.starts.len() - 1][0]]
    }

    pub fn leaves(&self) -> &[u32] {
        &self.leaves
    }

    pub fn parents(&self) -> &[u32] {
        &self.parents
    }

    fn part<'a>(&self, list: &'a [u32], which: usize, level: u32) -> &'a [u32] {
        &list[self.starts[level as usize - 1][which]..self.starts[level as usize][which]]
    }

    pub fn blocks_of(&self, level: u32) -> &[u32] {
        self.part(&self.blocks, 0, level)
    }

    /// The parents of `blocks_of(level + 1)`.
    pub fn parents_of(&self, level: u32) -> &[u32] {
        self.part(&self.parents, 2, level)
    }

    /// The leaves of all levels coarser than `level`.
    pub fn leaves_above(&self, level: u32) -> &[u32] {
        &self.leaves[..self.starts[level as usize - 1][1]]
    }

    /// Finds `starts`, from those of the whole forest.
    pub(super) fn index(&mut self, whole: &Self) {
        let start = |list: &[u32], first: usize| list.partition_point(|&block| (block as usize) < first);
        let lists = [&self.blocks, &self.leaves, &self.parents];
        self.starts = whole.starts.iter().map(|level| lists.map(|list| start(list, level[0]))).collect();
    }
}
