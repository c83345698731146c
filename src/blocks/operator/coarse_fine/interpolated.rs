//! The couplings of the scheme `interpolated`.

use super::interface::Interface;
use crate::blocks::mesh::{Cell, Forest, Shape, Side};
use crate::blocks::operator::couplings::Listed;
use crate::blocks::operator::visit::BlockRows;

/// The interpolated couplings between a coarse cell and the fine cells beside `lead`.
pub(super) fn interpolate_ghosts<const D: usize>(
    forest: &Forest<D>,
    interface: Interface,
    lead: Cell,
    rows: BlockRows<'_, f64, D>,
    [owns_fine, owns_coarse]: [bool; 2],
    [of_fine, of_coarse]: [&mut Listed; 2],
) {
    let coefficient = |block: u32, cell: Cell, side: Side| {
        rows.rows.cell(rows.index(block, cell.tile()), cell.lane()).sides[side.axis][side.end]
    };
    let share = 1.0 / Shape::<D>::CHILDREN as f64;
    let coarse = interface.across::<D>(lead);
    for fine in lead.siblings::<D>().filter(|_| owns_coarse) {
        let weight = share * coefficient(interface.coarse, coarse, interface.side.opposite());
        of_coarse.push(coarse.of::<D>(interface.coarse), fine.of::<D>(interface.fine), weight);
    }
    for cell in lead.siblings::<D>().filter(|cell| owns_fine && cell.touches(interface.side)) {
        // Along the interface: a quarter of the way to the next coarse cell, or away from the one before.
        let mut columns = vec![(interface, cell, 1.0)];
        for axis in (0..D).filter(|&axis| axis != interface.side.axis) {
            let toward = Side { axis, end: cell.along(axis) % 2 };
            let (next, weight) = match next_along(forest, interface, cell, toward) {
                Some(next) => (next, 0.25),
                None => ((interface, cell.with(axis, cell.along(axis) ^ 2)), -0.25),
            };
            columns[0].2 -= weight;
            columns.push((next.0, next.1, weight));
        }
        // Across it: three quarters of the coarse cell, and a quarter of the mean of the fine ones.
        let (row, coefficient) = (cell.of::<D>(interface.fine), coefficient(interface.fine, cell, interface.side));
        for (interface, cell, weight) in columns {
            of_fine.push(row, interface.across::<D>(cell).of::<D>(interface.coarse), 0.75 * weight * coefficient);
            for fine in cell.siblings::<D>() {
                of_fine.push(row, fine.of::<D>(interface.fine), 0.25 * share * weight * coefficient);
            }
        }
    }
}

/// The next fine cell along an interface, unless the interface ends or turns there.
fn next_along<const D: usize>(
    forest: &Forest<D>,
    interface: Interface,
    cell: Cell,
    toward: Side,
) -> Option<(Interface, Cell)> {
    let fine = if cell.touches(toward) { forest.links(interface.fine).beyond(toward) } else { interface.fine };
    forest.links(fine).coarser.has(interface.side).then(|| {
        let (coarse, child) = (forest.coarse_neighbour(fine, interface.side), forest.place(fine).child_number());
        (Interface { fine, side: interface.side, coarse, child }, cell.beyond(toward))
    })
}
