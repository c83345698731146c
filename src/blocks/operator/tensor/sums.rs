//! Adds up the rows of a leaf from its vertices, less the two-point fluxes that the operator has already.

use super::stiffness::{Node, Stiffness};
use super::terms::{Column, Near, Terms, WALL, WallTerm};
use super::vertex::Link;
use crate::blocks::mesh::{Cell, Forest, Shape, Side};
use crate::blocks::operator::couplings::Couplings;
use crate::blocks::operator::visit::BlockRows;
use crate::blocks::operator::walls::Walls;
use crate::parallel::LANES;

/// The diffusion that the operator has already.
#[derive(Clone, Copy)]
pub struct TwoPoint<'a, const D: usize> {
    pub conductances: BlockRows<'a, f64, D>,
    pub interfaces: &'a Couplings,
}

impl<const D: usize> TwoPoint<'_, D> {
    pub(super) fn of(&self, leaf: u32, cell: Cell) -> [[f64; 2]; D] {
        self.conductances.rows.cell(self.conductances.index(leaf, cell.tile()), cell.lane()).sides
    }
}

/// The rows of one leaf while they are added up.
pub struct Sums<'a> {
    pub terms: Terms,
    pub rows: &'a mut [Vec<(Near, f64)>],
}

impl Sums<'_> {
    fn couple(&mut self, cell: Cell, other: Near, weight: f64) {
        match self.rows[cell.0].iter_mut().find(|entry| entry.0 == other) {
            Some(entry) => entry.1 += weight,
            None => self.rows[cell.0].push((other, weight)),
        }
    }

    fn add_wall(&mut self, term: WallTerm) {
        self.couple(term.cell, WALL, term.weight);
        self.terms.walls.push(term);
    }

    pub fn add(&mut self, links: &[Link], walls: &Walls, stiffness: &mut Stiffness) {
        let datum = |link: usize| {
            walls.find(links[link].leaf, links[link].cell, links[link].side).map_or(0.0, |face| face.datum)
        };
        let no_term = |side, cell| WallTerm { side, cell, weight: 0.0, datum: 0.0, load: 0.0, inflow: 0.0 };
        for turn in 0..stiffness.nodes.len() {
            match stiffness.nodes[turn] {
                Node::Cell(near) if near < WALL => {
                    let (cell, (constant, factors, nodes)) = (Cell(near.into()), stiffness.outflow(turn));
                    let mut load = -constant;
                    for (&factor, &node) in factors.iter().zip(nodes) {
                        match node {
                            Node::Cell(other) if other == near => {}
                            Node::Cell(other) => self.couple(cell, other, -factor),
                            Node::Wall(link) => {
                                let (datum, load) = (datum(link), std::mem::take(&mut load));
                                self.add_wall(WallTerm {
                                    weight: -factor,
                                    datum,
                                    load,
                                    ..no_term(links[link].side, cell)
                                });
                            }
                        }
                    }
                }
                // What a wall passes to the cells is counted with those. This is the rest.
                Node::Wall(link) if links[link].leaf == self.terms.blocks[0] => {
                    let (constant, factors, nodes) = stiffness.outflow(turn);
                    let to_walls = factors.iter().zip(nodes).map(|(factor, node)| match *node {
                        Node::Wall(other) => factor * (datum(other) - datum(link)),
                        Node::Cell(_) => 0.0,
                    });
                    let inflow = constant + to_walls.sum::<f64>();
                    self.terms.walls.push(WallTerm { inflow, ..no_term(links[link].side, links[link].cell) });
                }
                _ => {}
            }
        }
    }

    /// For the energy `stiffness` · (Σ factor · u)² / 2, whose factors add up to zero.
    pub fn add_square(&mut self, stiffness: f64, cells: &[(u32, Cell)], factors: &[f64]) {
        let (leaf, terms) = (self.terms.blocks[0], cells.iter().zip(factors));
        for (own, factor) in terms.clone().filter(|((block, _), _)| *block == leaf) {
            for (&(block, cell), other) in terms.clone().filter(|(other, _)| *other != own) {
                self.couple(own.1, self.terms.near(block, cell), -stiffness * (factor * other));
            }
        }
    }

    pub fn subtract<const D: usize>(&mut self, forest: &Forest<D>, walls: &Walls, two_point: TwoPoint<'_, D>) {
        let (leaf, links) = (self.terms.blocks[0], forest.links(self.terms.blocks[0]));
        for cell in Cell::all::<D>() {
            let conductances = two_point.of(leaf, cell);
            for side in Side::all::<D>() {
                let weight = -conductances[side.axis][side.end];
                if !cell.touches(side) {
                    self.couple(cell, cell.beyond(side).0 as Near, weight);
                } else if let Some(face) = links.walls.has(side).then(|| walls.find(leaf, cell, side)).flatten() {
                    self.add_wall(WallTerm {
                        side,
                        cell,
                        weight,
                        datum: face.datum,
                        load: -face.flux,
                        inflow: -face.flux,
                    });
                } else if !links.coarser.union(links.finer).has(side) {
                    self.couple(cell, self.terms.near(links.beyond(side), cell.beyond(side)), weight);
                }
            }
        }
        for coupling in two_point.interfaces.of(leaf..leaf + 1) {
            let [(_, cell), (block, other)] =
                [coupling.row, coupling.other].map(|index| Forest::<D>::locate(index as usize));
            self.couple(cell, self.terms.near(block, other), -coupling.weight);
        }
    }

    pub fn finish<const D: usize>(self) -> Terms {
        let count = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let mut columns = vec![Column { others: [WALL; LANES], ..Column::default() }; count * Shape::<D>::TILES];
        for (cell, row) in Cell::all::<D>().zip(self.rows) {
            for (column, (other, weight)) in columns[cell.tile() * count..].iter_mut().zip(row.drain(..)) {
                (column.others[cell.lane()], column.weights[cell.lane()]) = (other, weight);
            }
        }
        Terms { columns: columns.into(), ..self.terms }
    }
}
