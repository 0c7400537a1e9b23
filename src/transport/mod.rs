//! Optimal transport for the cost `|x - y|^2 / 2`.
//!
//! Solvers report Brenier potentials: a convex `u` whose gradient is the optimal map. The paper's
//! Kantorovich potential is `phi(x) = |x|^2 / 2 - u(x)`.

mod back_and_forth;
mod cells;
mod convex;
mod gaps;
mod gridded;
mod map;
mod moments;
mod potential;
mod potentials;
mod sampled;
mod semi_discrete;
mod simplex;

pub(crate) use back_and_forth::BackAndForth;
pub(crate) use cells::Cells;
pub(crate) use convex::Convex;
pub(crate) use gridded::{ToCells, ToGrid};
pub(crate) use map::{MapKind, Purpose};
pub use map::{TransportMap, distance};
pub(crate) use moments::ToMoments;
pub(crate) use potential::{Source, Transport, WarmStart};
pub(crate) use potentials::{MapFit, MapTrainer, linear_maps};
pub(crate) use sampled::{Sgd, ToFreshAtoms, ToSummary};
pub(crate) use simplex::{Plan, Simplex};
