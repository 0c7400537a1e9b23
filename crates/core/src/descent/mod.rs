//! FRBary: mirror descent on `E(rho) = sum_i w_i W2(rho, mu_i)^2 / 2` in the Fisher-Rao geometry.
//!
//! Each step multiplies the density by `exp(-eta sum_i w_i phi_i)`, where `phi_i` is the
//! Kantorovich potential from the current density to input `i`.
//!
//! `algorithms` has the paper's four algorithms. Each module imports only from those above it.

mod problem;

mod settings;

mod shared;

mod run;

pub(crate) mod alignment;

mod check;

mod classifier;

mod envelope;

mod likelihood;

pub(crate) mod pushforward;

mod step;

pub(crate) mod potentials;
pub(crate) mod trust;

pub(crate) mod mirror;

mod safeguards;

pub(crate) mod precision;

pub(crate) mod regression;

mod first_fit;

mod algorithms;

mod spreading;

mod start;

pub(crate) mod state;

mod method;

mod conclusion;

mod unlike;

mod labels;

mod solver;

mod sweep;

pub use labels::{Labelled, RowLabels};
pub use problem::{Input, Problem};
pub use settings::{Loss, Preset, Settings, Start};
pub use solver::{Solver, fit_maps};
pub use state::{Diagnostics, State};
pub use step::Starting;
pub use sweep::{Sweep, SweepMemory};
pub use unlike::{fit_keeping_shares, rows_sent_across};
