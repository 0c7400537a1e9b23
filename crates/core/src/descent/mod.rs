//! FRBary: mirror descent on `E(rho) = sum_i w_i W2(rho, mu_i)^2 / 2` in the Fisher-Rao geometry.
//!
//! Each step multiplies the density by `exp(-eta sum_i w_i phi_i)`, where `phi_i` is the
//! Kantorovich potential from the current density to input `i`.
//!
//! A run finds a first density in `start`, takes the `steps`, and ends with the `check`. Each
//! `method` does those for its own kind of density, and the `solver` has the loop over steps.
//! Each module imports only from those above it.

mod check;

pub(crate) mod steps;

mod start;

pub(crate) mod state;

mod method;

mod conclusion;

mod solver;

mod sweep;

pub use solver::Solver;
pub use start::Starting;
pub use state::{Diagnostics, State};
pub use sweep::{Sweep, SweepMemory};
