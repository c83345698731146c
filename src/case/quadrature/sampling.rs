//! The fixed rules for the mean over a cell.

/// Gauss's rules of one to three points on the unit interval: positions and weights.
pub const GAUSS: [&[(f64, f64)]; 3] = [
    &[(0.5, 1.0)],
    &[(0.211_324_865_405_187_1, 0.5), (0.788_675_134_594_812_9, 0.5)],
    &[(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)],
];

/// What the mean over a cell takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sampling {
    Centre,
    /// The `Interpolant` with so many points along a side of the block. Only those who ask for it get this.
    Interpolated(u8),
    /// Gauss's two points along each axis, or on a simplex a rule for quadratics.
    Gauss,
    /// His three points in each part of a cell that is halved so many times. Only those who ask for it get this.
    FineGauss(u8),
    /// A rule of its own.
    Pieces,
}

impl Sampling {
    pub(super) fn within(self, best: Self) -> Self {
        if self <= best { self } else { Self::Pieces }
    }

    /// The positions and the weights along each axis of a unit box, if it has a fixed rule of its own.
    pub fn nodes(self) -> Option<Vec<(f64, f64)>> {
        let (rule, parts) = match self {
            Self::Centre => (GAUSS[0], 1),
            Self::Gauss => (GAUSS[1], 1),
            Self::FineGauss(halvings) => (GAUSS[2], 1 << halvings),
            Self::Interpolated(_) | Self::Pieces => return None,
        };
        let width = 1.0 / f64::from(parts);
        Some(
            (0..parts)
                .flat_map(|part| rule.iter().map(move |(at, weight)| ((f64::from(part) + at) * width, weight * width)))
                .collect(),
        )
    }
}
