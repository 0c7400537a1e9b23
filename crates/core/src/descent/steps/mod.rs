//! One mirror step. `algorithms` has the paper's four, and `trust` and `safeguards` are ours.

pub(super) mod algorithms;
pub(crate) mod mirror;
mod potentials;
pub(crate) mod precision;
pub(crate) mod regression;
mod safeguards;
pub(super) mod step;
pub(crate) mod trust;
