//! The order of elimination: within each box first its two halves, and then what separates them.

use std::ops::Range;

use crate::krylov::Scalar;
use crate::sparse::matrix::{Matrix, inverse_of};

/// A box with no more unknowns is not halved, since a smaller front would leave most of a vector idle.
const SMALLEST: usize = 32;

/// How a mesh halves its unknowns, again and again.
#[derive(Clone, Debug)]
pub struct Bisection {
    /// The unknowns, in an order in which each box is a range.
    pub curve: Vec<u32>,
    /// For each on the curve, the height of the smallest box that holds both it and the one before.
    pub heights: Vec<u8>,
    /// Of the matrix.
    pub is_symmetric: bool,
}

pub struct Part {
    /// Its lower half among the boxes. The upper is the one before itself.
    pub lower: Option<usize>,
    pub size: usize,
    pub pivots: Range<usize>,
}

pub struct Order {
    pub unknowns: Vec<u32>,
    /// Halves before their boxes.
    pub boxes: Vec<Part>,
    /// By position on the curve, the last that is coupled to it.
    reach: Vec<u32>,
    /// The positions that wait for a larger box.
    waiting: Vec<u32>,
}

impl Order {
    pub fn new<T: Scalar>(a: &Matrix<T>, bisection: &Bisection) -> Self {
        let (positions, mut reach) = (inverse_of(&bisection.curve), vec![0; a.rows()]);
        for (row, &own) in positions.iter().enumerate() {
            for other in a.row(row).map(|(column, _)| positions[column as usize]) {
                let first = &mut reach[own.min(other) as usize];
                *first = own.max(other).max(*first);
            }
        }
        let mut order = Self { unknowns: Vec::with_capacity(a.rows()), boxes: Vec::new(), reach, waiting: Vec::new() };
        order.add(bisection, 0..a.rows());
        order
    }

    /// An unknown goes in the smallest box that holds all later ones which it is coupled to.
    fn add(&mut self, bisection: &Bisection, span: Range<usize>) {
        let (first_waiting, mut lower) = (self.waiting.len(), None);
        if span.len() <= SMALLEST {
            self.waiting.extend(span.start as u32..span.end as u32);
        } else {
            let heights = &bisection.heights[span.start + 1..span.end];
            let greatest = heights.iter().copied().fold(0, u8::max);
            let middle = span.start + 1 + heights.iter().take_while(|&&height| height < greatest).count();
            self.add(bisection, span.start..middle);
            lower = Some(self.boxes.len() - 1);
            self.add(bisection, middle..span.end);
        }
        let first = self.unknowns.len();
        let ready = self.waiting.extract_if(first_waiting.., |at| (self.reach[*at as usize] as usize) < span.end);
        self.unknowns.extend(ready.map(|at| bisection.curve[at as usize]));
        self.boxes.push(Part { lower, size: span.len(), pivots: first..self.unknowns.len() });
    }
}
