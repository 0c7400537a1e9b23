//! What the loop asks for in a mirror step, and what it hears back.

use crate::numeric::seed::Seed;
use crate::transport::{Transport, WarmStart};

/// One mirror step, as the loop asks for it.
pub(crate) struct Step<'a> {
    /// Counted from 1.
    pub number: usize,
    pub size: f64,
    /// The share of the step that the cooldown leaves.
    pub cooling: f64,
    pub seed: Seed,
    pub warm_starts: &'a mut [WarmStart],
}

/// When a run ends, once its residual has settled.
#[derive(Clone, Copy)]
pub(crate) enum Ending {
    /// The steps have no noise.
    AtOnce,
    AfterCooldown,
    /// They go on to sharpen single cells, which the residual cannot see.
    AtTheLimit,
}

/// What a step measured of the density that it began from.
pub(crate) struct Measured {
    pub residual: f64,
    /// Whether further steps can change little, whatever the residual.
    pub is_at_rest: bool,
    pub ending: Ending,
    /// To each centred input.
    pub squared_distances: Vec<f64>,
}

/// What transport is solved to.
pub(crate) struct Targets {
    pub transports: Vec<Box<dyn Transport>>,
    pub weights: Vec<f64>,
}
