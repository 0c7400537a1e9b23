//! Underdamped Langevin dynamics inside a box, for any log-density `h`.
//!
//! With a metric `L` `(d, d)`, chains follow `dx = L v dt`, `dv = L' grad h dt - v dt + sqrt(2) dW`
//! by the OBABO splitting and bounce off the walls. The middle of that splitting is a reversible
//! leapfrog step, so a Metropolis test on it removes the discretisation bias.

use super::device_chains::OnDevice;
use crate::numeric::points::{Bounds, Points, add_product, dot};
use crate::numeric::seed::{Rng, Seed, normal};
use nalgebra::DMatrix;
use rand::RngExt;
use rayon::prelude::*;

/// What the sampler needs to know of a density.
pub(crate) trait LogDensity: Sync {
    /// Writes `h(x)`, up to a constant, for row-major `points`, and its gradient if asked.
    fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>);

    /// How many points it is efficient to pass at once.
    fn batch(&self) -> usize {
        256
    }

    /// The network, if reading its values is so slow that chains should stay where it is.
    fn on_device(&self) -> Option<&OnDevice> {
        None
    }

    fn values(&self, points: &Points<f32>) -> Vec<f32> {
        let mut values = vec![0.0; points.len()];
        let chunks = points.values().par_chunks(self.batch() * points.dim());
        values
            .par_chunks_mut(self.batch())
            .zip(chunks)
            .for_each(|(values, rows)| self.evaluate(rows, values, None));
        values
    }
}

/// A rejection reverses the velocity, so this is above the usual 0.65 of Hamiltonian samplers.
const TARGET_ACCEPTANCE: f32 = 0.8;
/// The share of velocity kept across a step.
pub(super) const PERSISTENCE: f32 = 0.8;
/// Without the Metropolis test, steps are this much shorter, and only those that lose this much
/// log-density and kinetic energy together are undone.
const UNADJUSTED: f32 = 0.25;
pub(super) const DIVERGED: f32 = -10.0;
/// A chain caught in a corner could bounce without end; it is folded back instead.
pub(super) const MOST_BOUNCES: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Langevin {
    /// A symmetric root of the density's covariance.
    pub metric: DMatrix<f32>,
    /// The largest time step under the Metropolis test. Each step takes a random fraction, to cope with uneven curvature.
    pub step: f32,
    pub steps: usize,
    pub metropolis: bool,
}

/// The positions, log-densities and scores of a block of chains.
#[derive(Clone)]
struct Chains {
    positions: Vec<f32>,
    values: Vec<f32>,
    scores: Vec<f32>,
}

impl Langevin {
    /// Moves every chain and returns the mean Metropolis acceptance probability.
    pub fn run(
        &self,
        density: &dyn LogDensity,
        walls: &Bounds,
        chains: &mut Points<f32>,
        seed: Seed,
    ) -> f32 {
        let count = chains.len();
        let block = density.batch() * chains.dim();
        let blocks = chains.values_mut().par_chunks_mut(block).enumerate();
        let accepted: Vec<f32> = blocks
            .map(|(index, rows)| {
                let rng = &mut seed.at(index).rng();
                match density.on_device() {
                    Some(network) => network.run_block(self, walls, rows, rng),
                    None => self.run_block(density, walls, rows, rng),
                }
            })
            .collect();
        accepted.iter().sum::<f32>() / (count * self.steps) as f32
    }

    /// Moves the step towards the target acceptance.
    pub fn adapt(&mut self, acceptance: f32) {
        self.step = (self.step * (2.0 * (acceptance - TARGET_ACCEPTANCE)).exp()).clamp(1e-4, 2.0);
    }

    /// The random length of one chain's next step.
    pub(super) fn duration(&self, rng: &mut Rng) -> f32 {
        let longest = self.step * if self.metropolis { 1.0 } else { UNADJUSTED };
        longest * (0.02 + 0.98 * rng.random::<f32>())
    }

    fn run_block(
        &self,
        density: &dyn LogDensity,
        walls: &Bounds,
        rows: &mut [f32],
        rng: &mut Rng,
    ) -> f32 {
        let dim = walls.dim();
        let count = rows.len() / dim;
        let mut now = Chains {
            positions: rows.to_vec(),
            values: vec![0.0; count],
            scores: vec![0.0; rows.len()],
        };
        density.evaluate(&now.positions, &mut now.values, Some(&mut now.scores));
        let mut next = now.clone();
        let mut velocities: Vec<f32> = rows.iter().map(|_| normal(rng)).collect();
        let mut trials = velocities.clone();
        let mut durations = vec![0.0; count];
        let mut heading = vec![0.0; dim];
        let metric = self.metric.as_slice();
        let refresh = (1.0 - PERSISTENCE * PERSISTENCE).sqrt();
        let mut accepted = 0.0;
        for _ in 0..self.steps {
            trials.copy_from_slice(&velocities);
            next.positions.copy_from_slice(&now.positions);
            for (chain, duration) in durations.iter_mut().enumerate() {
                let span = chain * dim..(chain + 1) * dim;
                *duration = self.duration(rng);
                add_product(
                    &mut trials[span.clone()],
                    metric,
                    &now.scores[span.clone()],
                    0.5 * *duration,
                );
                self.drift(
                    walls,
                    &mut next.positions[span.clone()],
                    &mut trials[span],
                    &mut heading,
                    *duration,
                );
            }
            density.evaluate(&next.positions, &mut next.values, Some(&mut next.scores));
            for (chain, duration) in durations.iter().enumerate() {
                let span = chain * dim..(chain + 1) * dim;
                let velocity = &mut velocities[span.clone()];
                let trial = &mut trials[span.clone()];
                add_product(trial, metric, &next.scores[span.clone()], 0.5 * duration);
                let gain = next.values[chain] - now.values[chain]
                    + 0.5 * (dot(velocity, velocity) - dot(trial, trial));
                let chance = if gain.is_nan() {
                    0.0
                } else {
                    gain.min(0.0).exp()
                };
                accepted += chance;
                let is_accepted = if self.metropolis {
                    rng.random::<f32>() < chance
                } else {
                    gain > DIVERGED
                };
                if is_accepted {
                    velocity.copy_from_slice(trial);
                    now.positions[span.clone()].copy_from_slice(&next.positions[span.clone()]);
                    now.scores[span.clone()].copy_from_slice(&next.scores[span]);
                    now.values[chain] = next.values[chain];
                } else {
                    velocity.iter_mut().for_each(|v| *v = -*v);
                }
                velocity
                    .iter_mut()
                    .for_each(|v| *v = PERSISTENCE * *v + refresh * normal(rng));
            }
        }
        rows.copy_from_slice(&now.positions);
        accepted
    }

    /// Flies straight for `duration`, reflecting `velocity` in the metric at each wall it meets.
    fn drift(
        &self,
        walls: &Bounds,
        position: &mut [f32],
        velocity: &mut [f32],
        heading: &mut [f32],
        mut duration: f32,
    ) {
        for _ in 0..MOST_BOUNCES {
            heading.fill(0.0);
            add_product(heading, self.metric.as_slice(), velocity, 1.0);
            let mut flight = duration;
            let mut wall = None;
            for (axis, (&x, &speed)) in position.iter().zip(heading.iter()).enumerate() {
                let room = (if speed > 0.0 {
                    walls.upper[axis]
                } else {
                    walls.lower[axis]
                } as f32
                    - x)
                    .abs();
                if room < flight * speed.abs() {
                    (flight, wall) = (room / speed.abs(), Some(axis));
                }
            }
            position
                .iter_mut()
                .zip(heading.iter())
                .for_each(|(x, speed)| *x += flight * speed);
            let Some(axis) = wall else { break };
            let normal = &self.metric.as_slice()[axis * position.len()..][..position.len()];
            let turn = 2.0 * heading[axis] / dot(normal, normal);
            velocity
                .iter_mut()
                .zip(normal)
                .for_each(|(v, n)| *v -= turn * n);
            duration -= flight;
        }
        walls.fold(position);
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::measure::Cloud;

    /// A one-dimensional log-density and its derivative, summed over the axes.
    pub struct Separable(pub fn(f32) -> (f32, f32));

    impl LogDensity for Separable {
        fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>) {
            let dim = points.len() / values.len();
            values
                .iter_mut()
                .zip(points.chunks(dim))
                .for_each(|(value, x)| *value = x.iter().map(|&x| self.0(x).0).sum());
            scores
                .into_iter()
                .flatten()
                .zip(points)
                .for_each(|(score, &x)| *score = self.0(x).1);
        }
    }

    fn variance_of_standard_normal(step: f32, metropolis: bool) -> f64 {
        let sampler = Langevin {
            metric: DMatrix::identity(1, 1),
            step,
            steps: 60,
            metropolis,
        };

        let mut chains = Points::zeros(40_000, 1);
        sampler.run(
            &Separable(|x| (-0.5 * x * x, -x)),
            &Bounds {
                lower: vec![-20.0],
                upper: vec![20.0],
            },
            &mut chains,
            Seed(0),
        );
        Cloud::even(chains).moments().variance()
    }

    #[test]
    fn metropolis_removes_the_bias_of_a_long_step() {
        assert!((variance_of_standard_normal(1.5, true) - 1.0).abs() < 0.02);
        assert!((variance_of_standard_normal(1.5, false) - 1.0).abs() < 0.04);
        assert!(variance_of_standard_normal(1.5 / UNADJUSTED, false) > 1.15);
    }

    #[test]
    fn bounces_keep_an_exponential_in_its_box_under_a_skewed_metric() {
        let sampler = Langevin {
            metric: DMatrix::from_row_slice(2, 2, &[0.5, 0.3, 0.3, 0.4]),
            step: 1.0,
            steps: 150,
            metropolis: true,
        };

        let mut chains = Points::collect(2, vec![0.5; 20_000]);
        sampler.run(
            &Separable(|x| (-2.0 * x, -2.0)),
            &Bounds::unit(2),
            &mut chains,
            Seed(1),
        );

        assert!(chains.rows().all(|x| Bounds::unit(2).contains(x)));
        let moments = Cloud::even(chains).moments();
        let exact = 0.5 - 1.0 / (2f64.exp() - 1.0);
        assert!(
            moments
                .mean()
                .iter()
                .all(|mean| (mean - exact).abs() < 0.008),
            "{moments:?}"
        );
        assert!(moments.covariance()[1].abs() < 0.002);
    }
}
