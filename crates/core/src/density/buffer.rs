//! Points drawn from a known density `q`, on which other densities are integrated and resampled.

use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, systematic};

/// `points` `(n, d)` and `ln q` at each, so that the mean of `f / q` estimates the integral of `f`.
#[derive(Clone, Debug)]
pub(crate) struct Buffer {
    pub points: Points<f32>,
    pub log_q: Vec<f32>,
}

/// A density's importance weights on a buffer.
pub(crate) struct ImportanceWeights {
    /// They sum to 1.
    pub masses: Vec<f64>,
    /// The log of the density's integral.
    pub log_total: f64,
}

impl ImportanceWeights {
    /// The effective sample size as a share of the buffer.
    pub fn efficiency(&self) -> f64 {
        1.0 / (self.masses.len() as f64 * self.masses.iter().map(|mass| mass * mass).sum::<f64>())
    }

    pub fn mean(&self, values: &[f32]) -> f64 {
        self.masses
            .iter()
            .zip(values)
            .map(|(mass, &value)| mass * f64::from(value))
            .sum()
    }

    /// The root of the mean square.
    pub fn size(&self, values: &[f32]) -> f64 {
        self.masses
            .iter()
            .zip(values)
            .map(|(mass, &value)| mass * f64::from(value).powi(2))
            .sum::<f64>()
            .sqrt()
    }
}

impl Buffer {
    pub fn weigh(&self, log_density: &[f32]) -> ImportanceWeights {
        let ratios = || log_density.iter().zip(&self.log_q).map(|(h, q)| h - q);
        let top = ratios().fold(f32::MIN, f32::max);
        let mut masses: Vec<f64> = ratios()
            .map(|ratio| (ratio - top).max(-80.0).exp().into())
            .collect();
        let sum: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= sum);
        ImportanceWeights {
            log_total: f64::from(top) + (sum / masses.len() as f64).ln(),
            masses,
        }
    }

    /// Adds `points`, with `ln q` at each.
    pub fn append(&mut self, points: &Points<f32>, log_q: Vec<f32>) {
        self.points.append(points.values());
        self.log_q.extend(log_q);
    }

    pub fn resample(&self, weights: &ImportanceWeights, count: usize, seed: Seed) -> Points<f32> {
        self.points.select(systematic(&weights.masses, count, seed))
    }
}
