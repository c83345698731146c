//! A macro mesh refined by bisection, and its division into subdomains.

mod bisection;
mod leaves;
pub(super) mod subdomains;

pub use bisection::{Node, Tree};
pub use leaves::Mesh;
pub use subdomains::{SUBDOMAINS, Subdomains};
