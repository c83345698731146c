//! The resistances of the links and ties of cut cells.

use super::lattice::Block;
use super::medium::Medium;
use crate::blocks::cut::{Link, Matter, Strand, Stretch};
use crate::blocks::mesh::tiles::tile;
use crate::blocks::mesh::{Cell, Side};
use crate::case::Result;
use crate::expr::Points;
use crate::geometry::simplex::Point;
use crate::parallel::Rows;

/// Some stretches, the direction in which they conduct, and the values of u at their ends.
pub type Way<'a> = (&'a [Stretch], Point, [f64; 2]);

impl<const D: usize> Medium<'_, D> {
    /// Of each stretch of each way in turn, for a unit of area.
    pub(super) fn resistances<'a>(&self, ways: impl Iterator<Item = Way<'a>>) -> Result<Vec<f64>> {
        let (equation, shapes) = (&self.case.equation, self.cuts.shapes());
        let distinct = &equation.diffusion[..if equation.is_isotropic() { 1 } else { D }];
        let (mut resistances, mut points, mut labels, mut varying) =
            (Vec::new(), Points::default(), Vec::new(), Vec::new());
        for (stretches, direction, across) in ways {
            for &Stretch { matter, length, point } in stretches {
                match matter {
                    Matter::Contact(member) => {
                        let contact = shapes.members[member as usize].contact.iter();
                        let values = contact.map(|contact| match contact.constant() {
                            Some(value) => Ok(value),
                            None => contact
                                .evaluate(&[&point[..D]].into_iter().collect(), self.time)
                                .map(|values| values[0]),
                        });
                        resistances.push(length * values.sum::<Result<f64>>()?);
                    }
                    Matter::Material(label) => {
                        varying.push((resistances.len(), direction));
                        resistances.push(length);
                        labels.push(label);
                        points.push(&point[..D]);
                        if self.has_u() {
                            points.u.push(across[0].midpoint(across[1]));
                            points.across.push(across);
                        }
                    }
                }
            }
        }
        let points = self.conducting(points);
        let values =
            distinct.iter().map(|along| along.of_labels(&labels, &points, self.time)).collect::<Result<Vec<_>>>()?;
        for (k, (place, direction)) in varying.into_iter().enumerate() {
            let along = |axis: usize| direction[axis] * direction[axis] * values[axis][k];
            let diffusion = if values.len() == 1 { values[0][k] } else { (0..D).map(along).sum() };
            resistances[place] = if resistances[place] == 0.0 { 0.0 } else { resistances[place] / diffusion.abs() };
        }
        Ok(resistances)
    }

    /// Of each strand: its section over its resistance. That of a tie is negative if its centre lies beyond the wall.
    pub(super) fn conductances<'a>(
        &self,
        strands: impl Iterator<Item = (&'a Strand, [f64; 2])> + Clone,
    ) -> Result<Vec<f64>> {
        /// A centre on the wall itself is taken to lie this share of the resistances on the way inside it.
        const LEAST: f64 = 1e-9;
        let ways = strands.clone().map(|(strand, across)| (&strand.stretches[..], strand.direction, across));
        let mut resistances = &self.resistances(ways)?[..];
        let conductance = |(strand, _): (&Strand, _)| {
            let own = resistances.split_off(..strand.stretches.len()).unwrap_or_default();
            let (sum, gross) = (own.iter().sum::<f64>(), own.iter().map(|part| part.abs()).sum::<f64>());
            let conductance = strand.section / if sum.abs() > LEAST * gross { sum } else { LEAST * gross };
            if conductance.is_finite() { conductance } else { 0.0 }
        };
        Ok(strands.map(conductance).collect())
    }

    /// Of some links, each with the Cartesian area of its face and the values of u at its ends.
    pub(super) fn of_links<'a>(
        &self,
        links: impl Iterator<Item = (&'a Link, f64, [f64; 2])> + Clone,
    ) -> Result<Vec<f64>> {
        let strands =
            links.clone().flat_map(|(link, _, across)| link.strands.iter().map(move |strand| (strand, across)));
        let mut all = self.conductances(strands)?.into_iter();
        let metric = |link: &Link| self.case.domain.metric(link.opening[0]);
        Ok(links
            .map(|(link, area, _)| area * metric(link) * all.by_ref().take(link.strands.len()).sum::<f64>())
            .collect())
    }

    /// The volume that crosses each of some links along `axis` in unit time.
    pub(super) fn through_links<'a>(
        &self,
        axis: usize,
        links: impl Iterator<Item = (&'a Link, f64, [f64; 2])> + Clone,
    ) -> Result<Vec<f64>> {
        let open = links.clone().filter(|(link, ..)| link.aperture > 0.0);
        let points = open.clone().map(|(link, ..)| &link.opening[..D]).collect();
        let points = self.with_u(points, open.map(|(.., [own, next])| own.midpoint(next)));
        let mut speeds = self.sample(&self.case.equation.velocity[axis], points)?.into_iter();
        let flow = |(link, area, _): (&Link, f64, _)| {
            let speed = if link.aperture > 0.0 { speeds.next().unwrap_or(0.0) } else { 0.0 };
            speed * link.aperture * area * self.case.domain.metric(link.opening[0])
        };
        Ok(links.map(flow).collect())
    }

    /// Writes the conductances of the links that are not plain into the `rows` of some blocks, or else their flows.
    pub(super) fn put_links(&self, blocks: &[Block<D>], are_flows: bool, rows: &mut [Rows<f64, D>]) -> Result<()> {
        for (k, &(number, place)) in blocks.iter().enumerate() {
            let Some(block) = self.cuts.block(place, self.time) else { continue };
            let all = &self.cuts.links(&block, place, self.time).all;
            for axis in 0..D {
                let (own, area) =
                    (all.iter().filter(|(_, side, _)| side.axis == axis), self.forest.grid.area(place.level, axis));
                let links = own.clone().map(|(cell, side, link)| (link, area, self.across(number, *cell, *side)));
                let values = if are_flows { self.through_links(axis, links)? } else { self.of_links(links)? };
                for (&(cell, side, _), value) in own.zip(values) {
                    let next = (!cell.touches(side)).then(|| (cell.beyond(side), side.opposite()));
                    for (cell, side) in next.into_iter().chain([(cell, side)]) {
                        let (cell, side): (Cell, Side) = (cell, side);
                        rows[tile::<D>(k, cell.tile())].sides[axis][side.end][cell.lane()] =
                            if are_flows { side.sign() * value } else { value };
                    }
                }
            }
        }
        Ok(())
    }

    /// Leaves the limiter out of the faces of each cell that has no slope, as beside a wall.
    pub(super) fn drop_excesses(&self, blocks: &[Block<D>], excesses: &mut [Rows<f64, D>]) {
        let smooth = |place| {
            self.cuts
                .block(place, self.time)
                .map_or([u64::MAX; 3], |block| self.cuts.links(&block, place, self.time).smooth)
        };
        for (k, &(_, place)) in blocks.iter().enumerate().filter(|_| self.case.equation.has_cut_cells) {
            let own = smooth(place);
            for side in Side::all::<D>() {
                let masks = [own, self.forest.grid.beyond(place, side).map_or([u64::MAX; 3], smooth)]
                    .map(|masks| masks[side.axis]);
                for cell in Cell::all::<D>().filter(|_| masks != [u64::MAX; 2]) {
                    if masks[0] >> cell.0 & masks[usize::from(cell.touches(side))] >> cell.beyond(side).0 & 1 == 0 {
                        excesses[tile::<D>(k, cell.tile())].sides[side.axis][side.end][cell.lane()] = 0.0;
                    }
                }
            }
        }
    }
}
