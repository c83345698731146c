//! Finds the items near a point or a box, through a binary tree of boxes over halves of their list.

use std::ops::Range;

use super::simplex::{Point, Simplex, bounds};

/// Items in a leaf of the tree, at most.
const LEAF: usize = 8;
/// Ordering fewer items than this takes less time than waking a thread.
const SHARED: usize = 1 << 14;

/// An order in which each half of the list, and each half of that, is compact.
pub fn compact_order(centres: &[Point]) -> Vec<u32> {
    // The centres move with their numbers, so that each pass reads memory in order.
    fn arrange(items: &mut [(Point, u32)]) {
        if items.len() <= LEAF {
            return items.sort_unstable_by_key(|item| item.1);
        }
        let [lower, upper] = bounds(items.iter().map(|item| item.0));
        let width = |axis: &usize| upper[*axis] - lower[*axis];
        let (axis, middle) = ((0..3).max_by(|a, b| width(a).total_cmp(&width(b))).unwrap_or(0), items.len() / 2);
        items.select_nth_unstable_by_key(middle, |(centre, k)| rank(centre[axis], *k));
        let (first, second) = items.split_at_mut(middle);
        if middle < SHARED {
            arrange(first);
            arrange(second);
        } else {
            rayon::join(|| arrange(first), || arrange(second));
        }
    }
    let mut items: Vec<_> = centres.iter().copied().zip(0..).collect();
    arrange(&mut items);
    items.iter().map(|item| item.1).collect()
}

/// The order of `total_cmp` and then of the number, as one integer, which is compared without a branch.
#[inline]
fn rank(coordinate: f64, number: u32) -> u128 {
    let bits = coordinate.to_bits();
    u128::from(bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)) << 64 | u128::from(number)
}

/// Whether two closed boxes have a point in common.
#[inline]
pub fn meet(a: &[Point; 2], b: &[Point; 2]) -> bool {
    (0..3).fold(true, |all, axis| all & (a[0][axis] <= b[1][axis]) & (b[0][axis] <= a[1][axis]))
}

/// The children of box k are 2k and 2k + 1.
#[derive(Default)]
pub struct Search {
    boxes: Vec<[Point; 2]>,
    count: usize,
}

fn halves(node: usize, range: &Range<usize>) -> [(usize, Range<usize>); 2] {
    let middle = range.start + range.len() / 2;
    [(2 * node, range.start..middle), (2 * node + 1, middle..range.end)]
}

impl Search {
    pub fn new(count: usize, element: impl Fn(usize) -> Simplex) -> Self {
        Self::of_boxes(count, |k| bounds(element(k).points))
    }

    /// The items are best in compact order.
    pub fn of_boxes(count: usize, bounds: impl Fn(usize) -> [Point; 2]) -> Self {
        let boxes = vec![[[0.0; 3]; 2]; 2 * count.div_ceil(LEAF).next_power_of_two()];
        let mut search = Self { boxes, count };
        search.fill(1, 0..count, &bounds);
        search
    }

    fn fill(&mut self, node: usize, range: Range<usize>, item: &dyn Fn(usize) -> [Point; 2]) -> [Point; 2] {
        self.boxes[node] = match range.len() {
            0..=LEAF => bounds(range.flat_map(item)),
            _ => bounds(halves(node, &range).into_iter().flat_map(|(node, range)| self.fill(node, range, item))),
        };
        self.boxes[node]
    }

    /// The box around all items.
    pub fn bounds(&self) -> [Point; 2] {
        self.boxes[1]
    }

    /// Every item of each leaf whose box meets `bounds`, in ascending order.
    #[inline]
    pub fn visit(&self, bounds: [Point; 2], mut each: impl FnMut(usize)) {
        self.any(
            |node| meet(node, &bounds),
            |k| {
                each(k);
                false
            },
        );
    }

    /// Whether an item passes `test`, of those in the boxes that `enters` accepts. They come in ascending order.
    #[inline]
    pub fn any(&self, enters: impl Fn(&[Point; 2]) -> bool, mut test: impl FnMut(usize) -> bool) -> bool {
        self.count > 0 && enters(&self.boxes[1]) && self.any_in(1, 0..self.count, &enters, &mut test)
    }

    fn any_in(
        &self,
        mut node: usize,
        mut range: Range<usize>,
        enters: &impl Fn(&[Point; 2]) -> bool,
        test: &mut impl FnMut(usize) -> bool,
    ) -> bool {
        while range.len() > LEAF {
            let [first, second] = halves(node, &range);
            (node, range) = match (enters(&self.boxes[first.0]), enters(&self.boxes[second.0])) {
                (false, false) => return false,
                (true, false) => first,
                (true, true) if self.any_in(first.0, first.1, enters, test) => return true,
                (_, true) => second,
            };
        }
        range.any(test)
    }

    /// Among them are all that hold `point`, or miss it by less than `slack` of their size.
    pub fn near(&self, point: Point, slack: f64) -> Vec<usize> {
        let (mut found, mut open) = (Vec::new(), vec![(1, 0..self.count)]);
        while let Some((node, range)) = open.pop() {
            let [lower, upper] = self.boxes[node];
            let holds = |axis: usize| {
                (lower[axis] - point[axis]).max(point[axis] - upper[axis]) <= 4.0 * slack * (upper[axis] - lower[axis])
            };
            match range.len() {
                _ if !(0..3).all(holds) => {}
                0..=LEAF => found.extend(range),
                _ => open.extend(halves(node, &range)),
            }
        }
        found
    }
}
