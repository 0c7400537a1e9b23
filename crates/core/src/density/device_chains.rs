//! The steps of [`Langevin`] on tensors, so that chains stay on a graphics card until they are done.

use super::Network;
use super::langevin::{DIVERGED, Langevin, LogDensity, MOST_BOUNCES, PERSISTENCE};
use crate::learning::tensors::{rows, upload, values, with_slope};
use crate::numeric::points::Bounds;
use crate::numeric::seed::{Rng, normal};
use burn::tensor::{Bool, Device, Tensor};
use rand::RngExt;

/// A network on a device from which each reading is slow.
pub(crate) struct OnDevice(pub Network);

impl LogDensity for OnDevice {
    fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>) {
        self.0.evaluate(points, values, scores);
    }

    fn batch(&self) -> usize {
        1 << 14
    }

    fn on_device(&self) -> Option<&OnDevice> {
        Some(self)
    }
}

/// The box that the chains fly in, and their metric.
struct Room {
    /// `(1, d)`.
    lower: Tensor<2>,
    upper: Tensor<2>,
    /// `(d, d)`, symmetric.
    metric: Tensor<2>,
}

/// Where chains end a flight, and the time that their bounces left unflown.
struct Flown {
    positions: Tensor<2>,
    velocities: Tensor<2>,
    time_left: Tensor<2>,
}

/// The rows of `chosen` where the mask `(n, 1)` holds, and elsewhere those of `other`.
fn choose(mask: &Tensor<2, Bool>, chosen: Tensor<2>, other: Tensor<2>) -> Tensor<2> {
    let mask = mask.clone().expand(other.dims());
    other.mask_where(mask, chosen)
}

impl Room {
    fn new(walls: &Bounds, sampler: &Langevin, device: &Device) -> Self {
        let row = |side: &[f64]| {
            let side = Vec::from_iter(side.iter().map(|&x| x as f32));
            rows(&side, side.len(), device)
        };
        Self {
            lower: row(&walls.lower),
            upper: row(&walls.upper),
            metric: upload(&sampler.metric, device),
        }
    }

    /// Flies straight, and reflects in the metric at each wall. Every chain is given the same
    /// number of flights, since to ask whether all have landed would be a reading.
    fn drift(
        &self,
        mut positions: Tensor<2>,
        mut velocities: Tensor<2>,
        mut time_left: Tensor<2>,
    ) -> Flown {
        let [count, dim] = positions.dims();
        for _ in 0..(dim + 2).min(MOST_BOUNCES) {
            let heading = velocities.clone().matmul(self.metric.clone());
            let room = (positions.clone() - self.lower.clone()).mask_where(
                heading.clone().greater_elem(0.0),
                self.upper.clone() - positions.clone(),
            );
            let times = room.abs() / heading.clone().abs().clamp_min(1e-30);
            let (soonest, axis) = times.min_dim_with_indices(1);
            let bounces = soonest.clone().lower(time_left.clone());
            let flight = soonest.min_pair(time_left.clone());
            positions = positions + heading * flight.clone();
            time_left = time_left - flight;

            let normal = self.metric.clone().select(0, axis.reshape([count]));
            let turn = (velocities.clone() * normal.clone()).sum_dim(1) * 2.0
                / normal.clone().square().sum_dim(1);
            velocities = velocities - normal * turn * bounces.float();
        }
        Flown {
            positions: positions
                .max_pair(self.lower.clone().expand([count, dim]))
                .min_pair(self.upper.clone().expand([count, dim])),
            velocities,
            time_left,
        }
    }
}

impl OnDevice {
    /// Moves a `block` of chains, and returns the sum of their acceptance probabilities. Random
    /// numbers are drawn as the CPU's sampler draws them.
    pub(super) fn run_block(
        &self,
        sampler: &Langevin,
        walls: &Bounds,
        block: &mut [f32],
        rng: &mut Rng,
    ) -> f32 {
        let device = self.0.layers[0].weight.val().device();
        let (dim, count) = (walls.dim(), block.len() / walls.dim());
        let room = Room::new(walls, sampler, &device);
        let evaluate = |x: &Tensor<2>| with_slope(x.clone(), |x| self.0.forward(x));
        let kick = |scores: &Tensor<2>, durations: &Tensor<2>| {
            scores.clone().matmul(room.metric.clone()) * durations.clone() * 0.5
        };

        let mut positions = rows(block, dim, &device);
        let (mut heights, mut scores) = evaluate(&positions);
        let mut velocities = rows(
            &Vec::from_iter(block.iter().map(|_| normal(rng))),
            dim,
            &device,
        );
        let mut accepted = Tensor::<2>::zeros([count, 1], &device);
        for _ in 0..sampler.steps {
            let durations = Vec::from_iter((0..count).map(|_| sampler.duration(rng)));
            let durations = rows(&durations, 1, &device);
            // A step is kept if it gains more than its threshold.
            let (mut thresholds, mut noise) = (vec![DIVERGED; count], Vec::new());
            for threshold in &mut thresholds {
                if sampler.metropolis {
                    *threshold = rng.random::<f32>().max(f32::MIN_POSITIVE).ln();
                }
                noise.extend((0..dim).map(|_| normal(rng)));
            }

            let trials = velocities.clone() + kick(&scores, &durations);
            let flown = room.drift(positions.clone(), trials, durations.clone());
            let (next_heights, next_scores) = evaluate(&flown.positions);
            let trials = flown.velocities + kick(&next_scores, &durations);
            let gain = next_heights.clone() - heights.clone()
                + (velocities.clone().square() - trials.clone().square()).sum_dim(1) * 0.5;
            // The way back has as many bounces, so refusing an unfinished flight adds no bias.
            let has_failed = gain
                .clone()
                .is_nan()
                .bool_or(flown.time_left.greater_elem(0.0));
            let gain = gain.mask_fill(has_failed, -1e4);
            accepted = accepted + gain.clone().clamp_max(0.0).exp();

            let is_kept = gain.greater(rows(&thresholds, 1, &device));
            positions = choose(&is_kept, flown.positions, positions);
            heights = choose(&is_kept, next_heights, heights);
            scores = choose(&is_kept, next_scores, scores);
            velocities = choose(&is_kept, trials, -velocities) * PERSISTENCE
                + rows(&noise, dim, &device) * (1.0 - PERSISTENCE * PERSISTENCE).sqrt();
        }
        block.copy_from_slice(&values(positions));
        values(accepted.sum())[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::network::tests::{add_random_levels, example};
    use crate::numeric::seed::Seed;
    use nalgebra::DMatrix;

    #[test]
    fn chains_on_tensors_take_the_same_steps_as_on_the_cpu() {
        let (mut network, points) = example(2, 4, 8, 2);
        add_random_levels(&mut network);
        let walls = Bounds::unit(2).map(|_, x| 2.0 * x - 1.0);
        let start = points.map(|_, x| x.tanh());
        for metropolis in [true, false] {
            let sampler = Langevin {
                metric: DMatrix::from_row_slice(2, 2, &[0.5, 0.2, 0.2, 0.4]),
                step: 0.8,
                steps: 4,
                metropolis,
            };
            let (mut expected, mut found) = (start.clone(), start.clone());
            let acceptance = sampler.run(&network, &walls, &mut expected, Seed(1));
            let on_device = sampler.run(&OnDevice(network.clone()), &walls, &mut found, Seed(1));
            assert!(
                (acceptance - on_device).abs() < 0.01,
                "{acceptance} {on_device}"
            );
            assert!(found != start && found.rows().all(|x| walls.contains(x)));
            let pairs = found.values().iter().zip(expected.values());
            let parted = pairs.filter(|(a, b)| (*a - *b).abs() > 1e-3).count();
            assert!(parted <= 6, "{parted} of 600 coordinates differ");
        }
    }
}
