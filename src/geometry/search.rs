//! Finds the elements near a point, through a binary tree of boxes over halves of their list.

use std::ops::Range;

use super::simplex::{Point, Simplex, bounds};

/// Elements in a leaf of the tree, at most.
const LEAF: usize = 8;

/// An order in which each half of the list, and each half of that, is compact.
pub fn compact_order(centres: &[Point]) -> Vec<u32> {
    fn arrange(order: &mut [u32], centres: &[Point]) {
        if order.len() <= LEAF {
            return order.sort_unstable();
        }
        let [lower, upper] = bounds(order.iter().map(|&k| centres[k as usize]));
        let width = |axis: &usize| upper[*axis] - lower[*axis];
        let (axis, middle) = ((0..3).max_by(|a, b| width(a).total_cmp(&width(b))).unwrap_or(0), order.len() / 2);
        let at = |k: &u32| centres[*k as usize][axis];
        order.select_nth_unstable_by(middle, |a, b| at(a).total_cmp(&at(b)).then(a.cmp(b)));
        let (first, second) = order.split_at_mut(middle);
        arrange(first, centres);
        arrange(second, centres);
    }
    let mut order: Vec<u32> = (0..centres.len() as u32).collect();
    arrange(&mut order, centres);
    order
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
        let boxes = vec![[[0.0; 3]; 2]; 2 * count.div_ceil(LEAF).next_power_of_two()];
        let mut search = Self { boxes, count };
        search.fill(1, 0..count, &element);
        search
    }

    fn fill(&mut self, node: usize, range: Range<usize>, element: &dyn Fn(usize) -> Simplex) -> [Point; 2] {
        self.boxes[node] = match range.len() {
            0..=LEAF => bounds(range.flat_map(|k| element(k).points)),
            _ => bounds(halves(node, &range).into_iter().flat_map(|(node, range)| self.fill(node, range, element))),
        };
        self.boxes[node]
    }

    /// The box around all elements.
    pub fn bounds(&self) -> [Point; 2] {
        self.boxes[1]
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
