//! A leaf within a uniform mesh and a smooth material, where the scheme has a closed form. Most leaves are such.

use std::array;

use super::conductivity::{Tensor, weakest};
use super::sums::TwoPoint;
use super::terms::{Column, Terms};
use crate::blocks::mesh::{Cell, Forest, Shape, Side, offsets};

/// `tensors` are at the leaf's vertices, and `around` has the leaves at its `offsets`.
pub fn terms<const D: usize>(
    forest: &Forest<D>,
    two_point: TwoPoint<'_, D>,
    (leaf, around): (u32, &[u32]),
    tensors: &[Tensor<D>],
) -> Terms {
    let (grid, level, corners) = (&forest.grid, forest.place(leaf).level, Shape::<D>::CHILDREN);
    let (widths, faces, count) = (grid.widths(level), (corners / 2) as f64, around.len() - 1);
    let scales: Tensor<D> =
        array::from_fn(|a| array::from_fn(|b| grid.volume(level) / (faces * faces * widths[a] * widths[b])));
    let strides = |base: usize| -> [usize; D] { array::from_fn(|axis| base.pow(axis as u32)) };
    let spread =
        |corner: usize, strides: [usize; D]| (0..D).map(|axis| (corner >> axis & 1) * strides[axis]).sum::<usize>();
    let sign = |corner: usize, axis: usize| (2 * (corner >> axis & 1)) as f64 - 1.0;

    // For each vertex, the weight between the cells in any two of its orthants.
    let mut weights = Vec::with_capacity(tensors.len() * corners * corners);
    for k in tensors {
        let damping = weakest(k);
        let scaled: Tensor<D> =
            array::from_fn(|a| array::from_fn(|b| (k[a][b] - if a == b { damping } else { 0.0 }) * scales[a][b]));
        for own in 0..corners {
            let flux: [f64; D] = array::from_fn(|b| (0..D).map(|a| scaled[a][b] * sign(own, a)).sum());
            let first = weights.len();
            weights.extend((0..corners).map(|other| -(0..D).map(|b| flux[b] * sign(other, b)).sum::<f64>()));
            (0..D).for_each(|axis| weights[first + (own ^ 1 << axis)] += damping * faces * scales[axis][axis]);
        }
    }

    let terms = Terms::among(leaf, around.iter().copied());
    let firsts: Vec<_> = around.iter().map(|&block| terms.near(block, Cell(0))).collect();
    let steps: Vec<[i32; D]> = offsets().filter(|&offset| offset != [0; D]).collect();
    let (threes, fives, centre) = (strides(3), strides(5), count / 2);
    let mut columns = vec![Column::default(); count * Shape::<D>::TILES];
    for cell in Cell::all::<D>() {
        let (mut row, first) = ([0.0; 27], (0..D).map(|axis| cell.along(axis) * fives[axis]).sum::<usize>());
        for corner in 0..corners {
            let own = &weights[((first + spread(corner, fives)) * corners + !corner % corners) * corners..][..corners];
            (0..corners).for_each(|other| row[spread(corner, threes) + spread(other, threes)] += own[other]);
        }
        let conductances = two_point.of(leaf, cell);
        for Side { axis, end } in Side::all::<D>() {
            row[centre + 2 * end * threes[axis] - threes[axis]] -= conductances[axis][end];
        }
        for (turn, (column, step)) in columns[cell.tile() * count..].iter_mut().zip(&steps).enumerate() {
            let (block, other) = (0..D).fold((0, 0), |(block, other), axis| {
                let along = (cell.along(axis) as i32 + step[axis] + 4) as usize;
                (block + along / 4 * threes[axis], other | (along % 4) << (2 * axis))
            });
            column.weights[cell.lane()] = row[turn + usize::from(turn >= centre)];
            column.others[cell.lane()] = firsts[block] + other as u16;
        }
    }
    Terms { columns: columns.into(), is_plain: true, ..terms }
}
