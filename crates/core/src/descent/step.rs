//! What the loop asks for in a mirror step, and what it hears back from a step or a start.

use crate::maps::MapFit;
use crate::numeric::seed::Seed;
use crate::transport::{Transport, WarmStart};

/// One mirror step, as the loop asks for it.
pub(super) struct Step<'a> {
    /// Counted from 1.
    pub number: usize,
    pub size: f64,
    /// The share of the step that the cooldown leaves.
    pub cooling: f64,
    pub seed: Seed,
    pub warm_starts: &'a mut [WarmStart],
}

/// What a step measured of the density that it began from.
pub(super) struct Measured {
    pub residual: f64,
    /// Whether further steps can change little, whatever the residual.
    pub is_at_rest: bool,
    /// To each centred input.
    pub squared_distances: Vec<f64>,
}

/// What transport is solved to.
pub(super) struct Targets {
    pub transports: Vec<Box<dyn Transport>>,
    pub weights: Vec<f64>,
}

/// How far a start has got.
#[non_exhaustive]
pub enum Starting<'a> {
    /// The maps are being trained. This can be saved, and resumed.
    Maps(&'a MapFit),
    /// So many steps of the envelope's fit are done, of at most so many.
    Envelope(usize, usize),
    /// So many of the network's `start_steps` are done.
    Network(usize),
}
