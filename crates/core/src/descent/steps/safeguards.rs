//! Our departures from the paper's step `eta * phi`: a taper in the tails, Nesterov momentum, and a
//! trust region. With `raw_step` and no momentum, the step is the paper's.

use super::mirror::{Gradient, Mirror};
use super::step::Step;
use super::trust::Course;
use crate::density::ImportanceWeights;
use crate::numeric::points::dot;
use crate::problem::Settings;

/// Steps fade beyond this many spreads from the mean. Samples hardly reach the outliers there, so
/// their potentials are mostly noise.
const TAIL: f32 = 5.0;
/// The share of the running mean potential that each step keeps.
const SMOOTHING: f32 = 0.75;

/// What one step takes from the log-density.
pub(crate) struct Update {
    /// At each point of the buffer.
    pub change: Vec<f32>,
    /// The spread of the mean potential under the density. That is the gradient's norm in the
    /// Fisher-Rao metric, which is zero at the barycenter.
    pub residual: f64,
}

fn taper(x: &[f32]) -> f32 {
    1.0 / (1.0 + (dot(x, x) / (TAIL * TAIL)).powi(2))
}

/// `potential` times the `tapers`, with a mean of zero.
fn tapered(potential: &[f32], tapers: &[f32], weights: &ImportanceWeights) -> Vec<f32> {
    let mut tapered = Vec::from_iter(potential.iter().zip(tapers).map(|(phi, taper)| phi * taper));
    let level = (weights.mean(&tapered) / weights.mean(tapers)) as f32;
    for (phi, taper) in tapered.iter_mut().zip(tapers) {
        *phi -= level * taper;
    }
    tapered
}

/// The cosine between two functions under the density.
fn cosine(a: &[f32], b: &[f32], weights: &ImportanceWeights) -> f64 {
    let products = Vec::from_iter(a.iter().zip(b).map(|(a, b)| a * b));
    weights.mean(&products) / (weights.size(a) * weights.size(b))
}

impl Mirror {
    /// Adds `potential` to the velocity and the trend, and returns Nesterov's direction.
    fn gather_momentum(&mut self, potential: &[f32], momentum: f32) -> Vec<f32> {
        if self.trend.is_empty() {
            self.trend = potential.into();
        }
        let mut direction = Vec::with_capacity(potential.len());
        for ((trend, velocity), phi) in self.trend.iter_mut().zip(&mut self.velocity).zip(potential)
        {
            *trend = SMOOTHING * *trend + (1.0 - SMOOTHING) * phi;
            *velocity = momentum * *velocity + phi;
            direction.push(phi + momentum * *velocity);
        }
        direction
    }

    fn raw_update(&mut self, gradient: &Gradient, step: &Step, momentum: f32) -> Update {
        let weights = self.weights();
        let centred = tapered(&gradient.potential, &vec![1.0; self.places.len()], &weights);
        let direction = self.gather_momentum(&centred, momentum);
        let size = (step.cooling * step.size) as f32;
        Update {
            change: direction.into_iter().map(|phi| size * phi).collect(),
            residual: weights.size(&self.trend),
        }
    }

    pub(crate) fn safeguarded_update(
        &mut self,
        gradient: &Gradient,
        step: &Step,
        settings: &Settings,
    ) -> Update {
        let momentum = settings.momentum as f32;
        if settings.raw_step {
            return self.raw_update(gradient, step, momentum);
        }
        let weights = self.weights();
        let tapers = Vec::from_iter(self.places.rows().map(taper));
        let potential = tapered(&gradient.potential, &tapers, &weights);

        let agreement = cosine(&potential, &self.velocity, &weights);
        if self.radius.heed(agreement) == Course::Reversed {
            self.velocity.fill(0.0);
        }
        let mut change = self.gather_momentum(&potential, momentum);

        let peak = self.radius.peak(step.cooling);
        let excess = self
            .radius
            .excess(step.size * weights.size(&change), agreement);
        let size = (step.cooling * step.size / excess) as f32;
        for (change, taper) in change.iter_mut().zip(tapers) {
            *change = (size * *change).min(peak * taper).max(-peak * taper);
        }
        Update {
            change,
            residual: weights.size(&self.trend),
        }
    }
}
