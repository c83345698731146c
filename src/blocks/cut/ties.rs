//! The ties between nodes and the walls of cutouts.

use super::block::{Matter, Node, Stand, Strand, Stretch, Tie};
use super::tracer::{Hit, Tracer, unit};
use crate::blocks::mesh::Cell;
use crate::case::Wall;
use crate::geometry::simplex::{along, dot, length, minus};

/// A centre stands at least this share of a cell from a wall, so that no conductance is infinite.
const NEAREST: f64 = 1e-3;

/// A sliver hangs on a wall by at least this share of a cell. Nothing depends on the exact distance.
const SLIVER: f64 = 0.05;

impl Tracer<'_> {
    /// For a link along `axis`, through a face of this `area`, that a wall has ended after some `stretches`.
    pub(super) fn ended(&self, mut stretches: Vec<Stretch>, hit: &Hit, axis: usize, area: f64) -> Tie {
        let materials = stretches.iter().filter(|stretch| matches!(stretch.matter, Matter::Material(_)));
        let missing = NEAREST * self.widths[axis] - materials.map(|stretch| stretch.length).sum::<f64>();
        stretches.extend((missing > 0.0).then_some(Stretch {
            matter: Matter::Material(hit.labels[0]),
            length: missing,
            point: hit.point,
        }));
        Tie {
            cell: Cell(0),
            wall: self.around.shapes.wall(hit.labels[1]),
            area: area * hit.normal[axis].abs().max(f64::EPSILON),
            point: hit.point,
            passage: [0.0; 3],
            strand: Strand { section: area, direction: unit(axis), stretches },
            is_telling: true,
        }
    }

    /// For a piece of wall in a cell. If that holds u, the links of a centre have met it already, and only a flow is left
    /// to cross it; unless the cutout is so small that they have `missed` it.
    pub(super) fn tie(&self, cell: Cell, node: &Node, wall: &Wall, missed: bool) -> Tie {
        let (holds, direction) = (self.holds_u(wall.labels, wall.point), wall.normal.map(|n| n / length(wall.normal)));
        let area = if holds && node.stand == Stand::Centre && !missed { 0.0 } else { wall.area };
        let distance = |from| dot(minus(wall.point, from), direction);
        // Whatever lies between the node and the wall, such as a coat, and then the node's own material for the rest.
        let (mut stretches, inside) = (Vec::new(), distance(node.point).max(0.0));
        if area > 0.0 && self.around.shapes.members.len() > self.around.shapes.cutouts.len() {
            let line = self.line(along(wall.point, -inside, direction), wall.point);
            self.follow(&line, (inside, direction), |_| false, &mut stretches);
        }
        let materials = stretches.iter().filter(|stretch| matches!(stretch.matter, Matter::Material(_)));
        let whole = match node.stand {
            _ if holds => inside.max(SLIVER * self.width()),
            Stand::Conductor => inside,
            _ => distance(node.centre),
        };
        let rest = whole - materials.map(|stretch| stretch.length).sum::<f64>();
        stretches.push(Stretch { matter: Matter::Material(node.label), length: rest, point: node.point });
        Tie {
            cell,
            wall: self.around.shapes.wall(wall.labels[1]),
            area,
            point: wall.point,
            passage: wall.normal.map(|n| wall.area * n),
            strand: Strand { section: area, direction, stretches },
            is_telling: area > 0.0 && !(holds && node.stand == Stand::Outside),
        }
    }
}
