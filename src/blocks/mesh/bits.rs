//! A row of bits that can be counted and searched quickly (Jacobson, 1989), and that ranks change together.

use crate::parallel::Ranks;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bits {
    words: Vec<u64>,
    /// The ones before each word, as of the last `count`.
    before: Vec<u32>,
}

impl Bits {
    /// The position just beyond the last may be asked about too.
    pub fn zeros(len: u32) -> Self {
        Self { words: vec![0; len as usize / 64 + 1], before: Vec::new() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.before[..])
    }

    #[inline(always)]
    pub fn has(&self, position: u32) -> bool {
        self.words[position as usize / 64] >> (position % 64) & 1 == 1
    }

    /// Flips the bits at the ascending `positions` of every rank. Returns the bytes that tell of them.
    pub fn flip(&mut self, ranks: &Ranks, positions: &[u32]) -> usize {
        let change = |same: &[u32]| [u64::from(same[0] / 64), same.iter().map(|position| 1 << (position % 64)).sum()];
        let changes = ranks.joined(positions.chunk_by(|a, b| a / 64 == b / 64).map(change).collect());
        changes.iter().for_each(|&[word, mask]| self.words[word as usize] ^= mask);
        size_of_val(&changes[..])
    }

    /// Makes `rank` and `select` right again after `flip`. Returns the number of ones.
    pub fn count(&mut self) -> u32 {
        let mut ones = 0;
        self.before.clear();
        for word in &self.words {
            self.before.push(ones);
            ones += word.count_ones();
        }
        ones
    }

    /// The ones before a position.
    #[inline(always)]
    pub fn rank(&self, position: u32) -> u32 {
        let word = position as usize / 64;
        self.before[word] + (self.words[word] & ((1 << (position % 64)) - 1)).count_ones()
    }

    /// The position of the one that has so many before it.
    pub fn select(&self, rank: u32) -> u32 {
        let word = self.before.partition_point(|&before| before <= rank) - 1;
        let rest = (self.before[word]..rank).fold(self.words[word], |bits, _| bits & (bits - 1));
        64 * word as u32 + rest.trailing_zeros()
    }

    /// The positions of that one and of all after it.
    pub fn ones_from(&self, rank: u32) -> impl Iterator<Item = u32> {
        let first = self.before.partition_point(|&before| before <= rank) - 1;
        let of_word = |(word, &bits): (u32, &u64)| {
            let rests = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
            rests.take_while(|&bits| bits != 0).map(move |bits| 64 * word + bits.trailing_zeros())
        };
        (first as u32..).zip(&self.words[first..]).flat_map(of_word).skip((rank - self.before[first]) as usize)
    }
}
