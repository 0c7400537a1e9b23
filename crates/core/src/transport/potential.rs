//! The one question that mirror descent asks of transport: the potential to an input.

use crate::density::ImportanceWeights;
use crate::measure::{Cloud, Gaussian};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

/// How much longer an iterative solve runs without a warm start, which must also cross the box.
pub(super) const COLD: usize = 8;

/// Transport from the current density to one centred input.
pub(crate) trait Transport: Send + Sync {
    /// Whether [`Source::draws`] must be filled.
    fn needs_draws(&self) -> bool;

    /// Solves from `warm`, and leaves there what the next solve starts from.
    fn solve(&self, source: &Source, warm: &mut WarmStart, seed: Seed) -> Solution;
}

/// What a solver keeps from one step to the next. A part of the wrong length, as each is at
/// first, makes the solve a cold one.
#[derive(Clone, Debug, Default)]
pub(crate) struct WarmStart {
    /// Dual variables, at atoms or at grid cells.
    pub potentials: Vec<f64>,
    /// Each node's parent in a simplex basis.
    pub basis: Vec<u32>,
    /// An adaptive step size.
    pub step: f64,
}

/// The current density, as the solvers see it.
pub(crate) struct Source<'a> {
    /// The buffer's points.
    pub places: &'a Points<f32>,
    pub weights: &'a ImportanceWeights,
    pub moments: Gaussian,
    /// Samples, and the same again in minibatches. Empty if no input needs them.
    pub draws: Cloud<f32>,
    pub batches: Vec<Cloud<f32>>,
}

impl Source<'_> {
    /// The buffer's points with their masses, less those below `least`.
    pub(super) fn cloud(&self, least: f64) -> Cloud<f32> {
        let masses = &self.weights.masses;
        let kept = || (0..masses.len()).filter(|&index| masses[index] >= least);
        Cloud {
            points: self.places.select(kept()),
            masses: kept().map(|index| masses[index]).collect(),
        }
    }

    /// The squared distance to a centred target of this variance, given `E[x . y]` under the plan.
    pub(super) fn squared_distance(&self, target_variance: f64, product: f64) -> f64 {
        self.moments.variance() + self.moments.mean.norm_squared() + target_variance - 2.0 * product
    }
}

/// The Brenier potential on the buffer, and the squared distance to the centred input.
#[derive(Clone, Debug)]
pub(crate) struct Solution {
    pub potential: Vec<f32>,
    pub squared_distance: f64,
}
