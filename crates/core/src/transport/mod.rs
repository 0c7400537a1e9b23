//! Optimal transport for the cost `|x - y|^2 / 2`.
//!
//! Solvers report Brenier potentials: a convex `u` whose gradient is the optimal map. The paper's
//! Kantorovich potential is `phi(x) = |x|^2 / 2 - u(x)`.

mod distance;
mod gaps;
mod grid;
mod gridded;
mod line;
mod moments;
mod particles;
mod potential;
mod sampled;
mod semi_discrete;
mod simplex;
mod tangent;
mod unbalanced;

pub(crate) use distance::{EXACT_CELLS, check_dimensions};
pub use distance::{distance, distance_between};
pub(crate) use grid::{CoarseToFine, GridMap, GridSolution};
pub(crate) use gridded::{ToCells, ToGrid};
pub(crate) use line::ToQuantiles;
pub(crate) use moments::ToMoments;
pub(crate) use particles::{Coupling, Particles};
pub(crate) use potential::{Solution, Source, Transport, WarmStart};
pub(crate) use sampled::{Sgd, ToFreshAtoms, ToSummary};
pub(crate) use simplex::{Flow, Plan, Simplex};
pub use simplex::{TransportPlan, barycentric_projection};
pub use tangent::TangentSpace;
pub use unbalanced::Sinkhorn;
