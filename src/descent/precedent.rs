//! What a run takes over from an earlier one on the same inputs under other weights.

use crate::maps::MapVerdict;
use crate::measure::Summary;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::transport::Coupling;
use std::sync::Arc;

/// The work of the first run that does not depend on its weights.
pub(super) struct Shared {
    /// Its frame's unit.
    pub scale: f64,
    /// The numbers of its inputs of positive weight, and their summaries.
    pub inputs: Vec<usize>,
    pub summaries: Vec<Summary>,
    /// Of the summaries, if it needed that.
    pub coupling: Option<Arc<Coupling>>,
    /// The kind of its maps, if they passed their check.
    pub maps: Option<MapVerdict>,
}

pub(super) struct Precedent {
    pub shared: Arc<Shared>,
    /// The weights of all inputs in this run.
    pub weights: Vec<f64>,
}

impl Precedent {
    /// Of the inputs of positive weight, in a frame of this `scale`.
    pub fn summaries(&self, scale: f64) -> Vec<Summary> {
        let Shared {
            inputs, summaries, ..
        } = &*self.shared;
        let active = inputs
            .iter()
            .zip(summaries)
            .filter(|own| self.weights[*own.0] > 0.0);
        active
            .map(|own| own.1.scaled(self.shared.scale / scale))
            .collect()
    }

    /// Draws of the barycenter in a frame of this `scale`. For two inputs they are as good as a new
    /// coupling's, and for more the nearer so, the nearer the weights are to the first run's.
    pub fn draw(&self, scale: f64, blend: f64, count: usize, seed: Seed) -> Option<Points<f32>> {
        let shared = &self.shared;
        let weights = Vec::from_iter(
            shared
                .inputs
                .iter()
                .map(|&input| self.weights[input] * shared.scale / scale),
        );
        Some(
            shared
                .coupling
                .as_ref()?
                .draw(&shared.summaries, &weights, blend, count, seed),
        )
    }
}
