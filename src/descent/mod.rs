//! FRBary: mirror descent on `E(rho) = sum_i w_i W2(rho, mu_i)^2 / 2` in the Fisher-Rao geometry.
//!
//! Each step multiplies the density by `exp(-eta sum_i w_i phi_i)`, where `phi_i` is the
//! Kantorovich potential from the current density to input `i`.

mod check;
pub(crate) mod maps;
pub(crate) mod method;
pub(crate) mod mirror;
mod problem;
pub(crate) mod regression;
mod settings;
mod solver;
mod start;
pub(crate) mod state;

pub(crate) use method::{Hooks, Starting};
pub use problem::{Input, Problem};
pub use settings::{Loss, Preset, Settings, Start};
pub use solver::Solver;
pub use state::{Diagnostics, State};
