//! The mirror step on a buffer, shared by the network and the grid:
//! `B_h <- B_h - eta * sum_i w_i phi_i(B_x)`, with momentum.

use super::Settings;
use super::potential::{Dual, Source, Target};
use super::problem::Geometry;
use crate::density::{Buffer, Weights};
use crate::measure::Cloud;
use crate::points::{Points, dot};
use crate::seed::Seed;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The most one step may change the log-density, as a root mean square under the density.
const TRUST: f64 = 0.3;
/// The share of the running mean potential that each step keeps.
const SMOOTHING: f32 = 0.75;
/// Inputs solved together. Bounds the potentials held at once.
const GROUP: usize = 32;

/// A log-density on a buffer, and what the steps remember of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Mirror {
    pub buffer: Buffer,
    /// `B_h`.
    pub log_density: Vec<f32>,
    velocity: Vec<f32>,
    /// The running mean of the potential, in which sampling noise cancels. Empty at first.
    trend: Vec<f32>,
}

/// The weighted mean Kantorovich potential on the buffer, and each input's squared distance.
pub(super) struct Gradient {
    potential: Vec<f32>,
    pub squared_distances: Vec<f64>,
}

impl Mirror {
    pub fn new((buffer, log_density): (Buffer, Vec<f32>)) -> Self {
        Self { velocity: vec![0.0; log_density.len()], trend: Vec::new(), buffer, log_density }
    }

    pub fn weights(&self) -> Weights {
        self.buffer.weigh(&self.log_density)
    }

    /// Solves transport to every input, from `draws` of the iterate or from the buffer itself.
    pub fn gradient(
        &self,
        draws: Points<f32>,
        targets: &[Target],
        duals: &mut [Dual],
        geometry: &Geometry,
        settings: &Settings,
        seed: Seed,
    ) -> Gradient {
        let weights = self.weights();
        // Draws are in buffer order, so every n-th of them makes a stratified minibatch.
        let stride = draws.len().div_ceil(settings.transport_batch);
        let batches = (0..stride).map(|first| draws.select((first..draws.len()).step_by(stride))).collect();
        let draws = Cloud::even(draws);
        let moments = if stride > 0 {
            draws.moments()
        } else {
            Cloud { points: self.buffer.points.clone(), masses: weights.masses.clone() }.moments()
        };
        let source = Source { buffer: &self.buffer, weights: &weights, moments, draws, batches };
        let mut potential: Vec<f32> = self.buffer.points.rows().map(|x| 0.5 * dot(x, x)).collect();
        let mut squared_distances = Vec::new();
        for (group, duals) in duals.chunks_mut(GROUP).enumerate() {
            let indices = group * GROUP..group * GROUP + duals.len();
            let solutions: Vec<_> = duals
                .par_iter_mut()
                .zip(indices.clone())
                .map(|(dual, index)| targets[index].solve(&source, dual, settings, seed.at(index)))
                .collect();
            for (solution, member) in solutions.into_iter().zip(&geometry.members[indices]) {
                let level = weights.mean(&solution.potential) as f32;
                potential
                    .iter_mut()
                    .zip(solution.potential)
                    .for_each(|(phi, u)| *phi -= member.weight as f32 * (u - level));
                squared_distances.push(solution.squared_distance - 2.0 * source.moments.mean.dot(&member.moments.mean));
            }
        }
        let level = weights.mean(&potential) as f32;
        potential.iter_mut().for_each(|phi| *phi -= level);
        Gradient { potential, squared_distances }
    }

    /// Steps and renormalises. Returns the residual: the spread of the mean potential under the
    /// density, which is the gradient's norm in the Fisher-Rao metric and zero at the barycenter.
    pub fn step(&mut self, gradient: &Gradient, step: f64, settings: &Settings) -> f64 {
        let (weights, momentum) = (self.weights(), settings.momentum as f32);
        if self.trend.is_empty() {
            self.trend.clone_from(&gradient.potential);
        }
        self.trend
            .iter_mut()
            .zip(&gradient.potential)
            .for_each(|(trend, phi)| *trend = SMOOTHING * *trend + (1.0 - SMOOTHING) * phi);
        self.velocity
            .iter_mut()
            .zip(&gradient.potential)
            .for_each(|(velocity, phi)| *velocity = momentum * *velocity + phi);
        let direction: Vec<f32> =
            gradient.potential.iter().zip(&self.velocity).map(|(phi, velocity)| phi + momentum * velocity).collect();
        let step = if settings.raw_step { step } else { step.min(TRUST / weights.size(&direction)) };
        self.log_density.iter_mut().zip(direction).for_each(|(h, direction)| *h -= step as f32 * direction);
        let log_total = self.weights().log_total as f32;
        self.log_density.iter_mut().for_each(|h| *h -= log_total);
        weights.size(&self.trend)
    }
}
