//! What a survey knows of the edges that are planes along the axes, and of the layers between them.

use super::shape::{Piece, Shape, divided, inside, interior, widening};
use super::survey::{Node, Survey};
use crate::expr::{EdgeForm, Interval};
use crate::geometry::Coordinates;

impl Survey {
    /// The mean over a box, if that holds only blocks of constant values that are not negative: with those that follow
    /// one another along an axis taken `in_series`, and with all in parallel.
    pub fn mean_of_layers(&self, extent: &[Interval], in_series: usize, coordinates: Coordinates) -> Option<[f64; 2]> {
        self.profile.is_exact.then(|| self.layers(0, Shape::of_box(extent).whole(), in_series, coordinates))?
    }

    fn layers(&self, number: usize, piece: Piece, in_series: usize, coordinates: Coordinates) -> Option<[f64; 2]> {
        let Node { variation, halves, .. } = &self.nodes[number];
        let Some((axis, at, first)) = *halves else {
            let Interval { low, high } = variation.range;
            return (low == high && (0.0..f64::INFINITY).contains(&low)).then_some([low; 2]);
        };
        let (along, inner) = (piece[axis], inside(piece[axis]));
        if inner.high <= at || inner.low >= at {
            return self.layers(first + usize::from(inner.low >= at), piece, in_series, coordinates);
        }
        let [below, above] = divided(&piece, axis, at);
        let [[a, c], [b, d]] = [
            self.layers(first, below, in_series, coordinates)?,
            self.layers(first + 1, above, in_series, coordinates)?,
        ];
        let widening = if axis == 0 { widening(coordinates, below[0], along) } else { 1.0 };
        let share = widening * (at - along.low) / along.width();
        let parallel = |a: f64, b: f64| if a == b { a } else { share * a + (1.0 - share) * b };
        Some([if axis == in_series { 1.0 / parallel(1.0 / a, 1.0 / b) } else { parallel(a, b) }, parallel(c, d)])
    }

    /// An edge that is a plane along the axes and crosses a box, as its axis and position.
    pub fn plane_through(&self, extent: &[Interval]) -> Option<(usize, f64)> {
        self.find_plane(0, &interior(&Shape::of_box(extent).whole()), &mut |_, _| true)
    }

    /// The positions of all such planes that are normal to `axis`.
    pub fn planes(&self, axis: usize, extent: &[Interval]) -> Vec<f64> {
        let mut found = Vec::new();
        self.find_plane(0, &interior(&Shape::of_box(extent).whole()), &mut |normal, at| {
            found.extend((normal == axis).then_some(at));
            false
        });
        found
    }

    fn find_plane(
        &self,
        number: usize,
        inner: &Piece,
        is_wanted: &mut impl FnMut(usize, f64) -> bool,
    ) -> Option<(usize, f64)> {
        let ((axis, at, first), edge) = self.nodes[number].halves.zip(self.nodes[number].variation.edge)?;
        let (below, above) = (inner[axis].low < at, inner[axis].high > at);
        if below && above && edge.form == EdgeForm::Aligned && is_wanted(axis, at) {
            return Some((axis, at));
        }
        let halves = [(first, below), (first + 1, above)].into_iter();
        halves.filter(|&(_, is_met)| is_met).find_map(|(half, _)| self.find_plane(half, inner, is_wanted))
    }
}
