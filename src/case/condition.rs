//! What holds on a wall, or on one face of it.

use super::Result;
use super::formula::Formula;
use crate::expr::Points;

#[derive(Clone, Debug)]
pub enum Condition {
    /// No diffusive flux.
    Insulated,
    /// No gradient, so only a flow or a drive crosses it.
    Outflow,
    Value(Formula),
    /// The diffusive flux into the domain.
    Flux(Formula),
    /// The flux into the domain is transfer · (ambient − u).
    Transfer {
        transfer: Formula,
        ambient: Formula,
    },
    Periodic,
    /// The mean over one face of the conditions on it.
    Mean(Vec<Share>),
}

/// The points of a face's rule at which one condition holds, and their weights.
#[derive(Clone, Debug)]
pub struct Share {
    pub(super) condition: Condition,
    pub(super) points: Points,
    pub(super) weights: Vec<f64>,
}

impl Condition {
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let formulas = match self {
            Self::Insulated | Self::Outflow | Self::Periodic | Self::Mean(_) => [None, None],
            Self::Value(datum) | Self::Flux(datum) => [Some(datum), None],
            Self::Transfer { transfer, ambient } => [Some(transfer), Some(ambient)],
        };
        formulas.into_iter().flatten()
    }

    pub fn varies_with_u(&self) -> bool {
        match self {
            Self::Mean(shares) => shares.iter().any(|share| share.condition.varies_with_u()),
            _ => self.formulas().any(Formula::varies_with_u),
        }
    }

    /// At each point the flux, the transfer and the ambient value, such that flux + transfer · (ambient − u) enters
    /// through each unit of area. It is empty for a wall with a value.
    pub fn exchange(&self, points: &Points, time: f64) -> Result<Vec<[f64; 3]>> {
        Ok(match self {
            Self::Value(_) => Vec::new(),
            Self::Flux(flux) => flux.evaluate(points, time)?.into_iter().map(|flux| [flux, 0.0, 0.0]).collect(),
            Self::Transfer { transfer, ambient } => {
                let pairs = transfer.evaluate(points, time)?.into_iter().zip(ambient.evaluate(points, time)?);
                pairs.map(|(transfer, ambient)| [0.0, transfer, ambient]).collect()
            }
            Self::Insulated | Self::Outflow | Self::Periodic => vec![[0.0; 3]; points.len()],
            Self::Mean(shares) => (0..points.len()).map(|k| mean(shares, (points, k), time)).collect::<Result<_>>()?,
        })
    }

    /// What enters through each unit of area, where the wall has the u of `points`.
    pub fn inflows(&self, points: &Points, time: f64) -> Result<Vec<f64>> {
        let terms = self.exchange(points, time)?.into_iter().zip(&points.u);
        Ok(terms.map(|([flux, transfer, ambient], u)| flux + transfer * (ambient - u)).collect())
    }
}

/// The ambient value is weighted by the transfer, so that the mean of their product is right.
fn mean(shares: &[Share], (faces, face): (&Points, usize), time: f64) -> Result<[f64; 3]> {
    let [mut fluxes, mut transfers, mut products] = [0.0; 3];
    for Share { condition, points, weights } in shares {
        let points = points.in_state_of(faces, face);
        for ([flux, transfer, ambient], weight) in condition.exchange(&points, time)?.into_iter().zip(weights) {
            fluxes += weight * flux;
            transfers += weight * transfer;
            products += weight * transfer * ambient;
        }
    }
    Ok([fluxes, transfers, if transfers > 0.0 { products / transfers } else { 0.0 }])
}
