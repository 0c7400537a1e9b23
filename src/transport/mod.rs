//! Optimal transport for the cost `|x - y|^2 / 2`.
//!
//! Solvers report Brenier potentials: a convex `u` whose gradient is the optimal map. The paper's
//! Kantorovich potential is `phi(x) = |x|^2 / 2 - u(x)`.

mod back_and_forth;
mod map;
mod semi_discrete;
mod simplex;

pub(crate) use back_and_forth::{BackAndForth, GridDual};
pub use map::{TransportMap, distance};
pub(crate) use semi_discrete::SemiDiscrete;
pub(crate) use simplex::{Plan, Simplex};
