//! The value that a flow carries through a face.
//!
//! A face has a diffusive conductance G and an outward flow F, and lies a fraction θ of the way from the
//! cell's centre to its neighbour's. Central differences carry u + θ (uₛ − u), so the face adds
//! T (u − uₛ) to the cell's row with T = G − θ F. The solution is bounded while both cells have T ≥ 0.

use crate::case::Advection;
use crate::parallel::{Isa, Lanes, Real};

/// The share of the central value in what a face carries; the rest is the value upstream.
/// It is for interfaces and walls, where the limited schemes have no slope to use.
#[inline]
pub fn central_share(scheme: Advection, conductance: f64, flow: f64, fraction: f64) -> f64 {
    let pull = flow.abs() * if flow > 0.0 { fraction } else { 1.0 - fraction };
    match scheme {
        Advection::Upwind => 0.0,
        Advection::Auto | Advection::Limited if pull > conductance => conductance / pull,
        _ => 1.0,
    }
}

/// T between two cells of one size.
#[inline(always)]
pub fn coefficient<I: Isa>(isa: I, scheme: Advection, conductance: I::F64, flow: I::F64) -> I::F64 {
    match scheme {
        Advection::Central => conductance - flow * isa.splat(0.5),
        Advection::Upwind | Advection::Limited => conductance - flow.min(isa.splat(0.0)),
        Advection::Auto => bounded::<I, f64>(isa, conductance, flow),
    }
}

/// The diffusion that upwinding adds to a face, with the sign of its flow: what a limiter may take back.
#[inline(always)]
pub fn excess<I: Isa>(isa: I, scheme: Advection, conductance: I::F64, flow: I::F64) -> I::F64 {
    let (half, zero) = (flow * isa.splat(0.5), isa.splat(0.0f64));
    if scheme == Advection::Limited { half } else { (half - conductance).max(zero) + (half + conductance).min(zero) }
}

/// The central T where it keeps the solution bounded, and else the nearest that does: Spalding's hybrid scheme.
#[inline(always)]
pub fn bounded<I: Isa, T: Real>(isa: I, conductance: T::Lanes<I>, flow: T::Lanes<I>) -> T::Lanes<I> {
    let zero = isa.splat(T::of(0.0));
    (conductance - flow * isa.splat(T::of(0.5))).max(zero - flow).max(zero)
}
