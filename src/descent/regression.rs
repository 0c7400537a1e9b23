//! The network as mirror descent's iterate: its first fit, its buffer, and its regression.
//!
//! The default loss is logistic. With `r = h - ln q - ln NOISE`, a point of positive weight `p` and
//! negative weight `n` costs `p softplus(-r) + n NOISE softplus(r)`, least at `exp(h) = q p / n`.
//! A buffer point has `p = exp(B_h) / q` and `n = 1`, so `h` regresses onto `B_h`. For the first
//! fit, draws of the start have `(1, 0)` and buffer points `(0, 1)`: noise-contrastive estimation.

use super::mirror::emphasised_draws;
use super::optimiser::OptimiserState;
use super::{Loss, Settings};
use crate::density::langevin::{Langevin, LogDensity};
use crate::density::{Buffer, Encoding, Engine, Network, NeuralDensity, Proposal, metric_of};
use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, inverse_root};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, systematic};
use rand::RngExt;

/// The weight of the negatives. Above 1 the loss nears the one that conserves mass exactly.
const NOISE: f32 = 4.0;
/// Below this effective share, Sobol points alone are too sparse to fit on or to start chains from.
const SPARSE: f64 = 0.15;
/// Stages of the first fit whose negatives are Sobol points alone. Later ones add the network's own
/// samples, which find the false modes that Sobol points miss in high dimensions.
const PLAIN_STAGES: usize = 2;

fn logistic_slope(log_ratio: f32, positive: f32, negative: f32) -> f32 {
    (positive + negative * NOISE) / (1.0 + NOISE * (-log_ratio).exp()) - positive
}

/// What every method here needs besides the iterate.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub settings: &'a Settings,
    pub walls: &'a Bounds,
    pub engine: &'a Engine,
}

impl Context<'_> {
    fn proposal(&self, draws: &Points<f32>) -> Proposal {
        match self.settings.adaptive_buffer {
            true => Proposal::around(draws, self.walls.clone(), self.settings.blur),
            false => Proposal::uniform(self.walls.clone()),
        }
    }

    fn sharpened(&self, proposal: Proposal, draws: &Points<f32>, network: &Network) -> Proposal {
        match self.settings.adaptive_buffer {
            true => proposal.sharpened(
                draws,
                &*self.engine.log_density(network),
                self.settings.blur,
            ),
            false => proposal,
        }
    }

    /// Langevin steps for chains whose starts have this effective share.
    fn steps_for(&self, efficiency: f64) -> usize {
        (self.settings.langevin_steps as f64 * (SPARSE / efficiency).clamp(1.0, 12.0)) as usize
    }
}

#[derive(Clone, Debug)]
pub(crate) struct NeuralIterate {
    pub network: Network,
    pub optimiser: OptimiserState,
    pub langevin: Langevin,
    /// The buffer's effective share when it was placed.
    pub placed_efficiency: f64,
}

impl NeuralIterate {
    /// Fits a new network to `draws`, and returns it with its buffer and `B_h`.
    pub(super) fn new(
        draws: &Points<f32>,
        covariance: &Matrix,
        context: Context,
        seed: Seed,
        progress: &mut dyn FnMut(usize),
    ) -> (Self, Buffer, Vec<f32>) {
        let settings = context.settings;
        let whitening = if settings.whiten {
            inverse_root(covariance)
        } else {
            Matrix::identity(draws.dim(), draws.dim())
        };

        let encoding = Encoding::new(
            whitening.cast(),
            settings.whiten,
            settings.frequencies,
            settings.highest_frequency as f32,
            seed.child("features"),
        );

        let network = Network::new(
            encoding,
            settings.width,
            settings.depth,
            seed.child("weights"),
        );
        let langevin = Langevin {
            metric: metric_of(draws, settings.blur),
            step: 0.2,
            steps: settings.langevin_steps.div_ceil(2),
            metropolis: settings.metropolis,
        };

        let mut iterate = Self {
            optimiser: OptimiserState::new(&network.layers),
            network,
            langevin,
            placed_efficiency: 0.0,
        };

        let mut proposal = context.proposal(draws);
        let steps = settings.start_steps;
        let stages = settings.start_stages;
        for stage in 0..stages {
            let stage_seed = seed.child("negatives").at(stage);
            let examples = if stage < PLAIN_STAGES {
                let (mut examples, log_kept) = proposal.draw(draws.len(), stage_seed);
                examples.append(draws, proposal.log_density(draws, log_kept));
                examples
            } else {
                iterate.cover(&proposal, draws, context, stage_seed).0
            };

            let negatives = examples.points.len() - draws.len();
            if stage == 0 {
                iterate.level(&examples, negatives, context);
            }
            let balance = draws.len() as f32 / negatives as f32;
            for step in steps * stage / stages..steps * (stage + 1) / stages {
                if context.engine.proceed().is_err() {
                    break;
                }
                let schedule = ((step + 1) as f64 / 20.0)
                    .min(1.5 * (1.0 - step as f64 / steps as f64))
                    .min(1.0);
                iterate.descend(
                    &examples.points,
                    settings.start_learning_rate * schedule,
                    context,
                    seed.child("fit").at(step),
                    |index, h| {
                        let (positive, negative) = if index < negatives {
                            (0.0, balance)
                        } else {
                            (1.0, 0.0)
                        };
                        logistic_slope(h - examples.log_q[index], positive, negative)
                    },
                );
                progress(step + 1);
            }

            if stage < PLAIN_STAGES {
                proposal = context.sharpened(proposal, draws, &iterate.network);
            }
        }
        let (buffer, log_density) = iterate.place(&proposal, context, seed.child("buffer"));
        (iterate, buffer, log_density)
    }

    /// Sets the output bias so that `h - ln q` averages zero over the draws, which follow the negatives.
    fn level(&mut self, examples: &Buffer, negatives: usize, context: Context) {
        let probes: Vec<usize> = (negatives..examples.points.len()).step_by(64).collect();
        let values = context
            .engine
            .log_density(&self.network)
            .values(&examples.points.select(probes.iter().copied()));
        self.raise(
            probes
                .iter()
                .zip(values)
                .map(|(&index, h)| examples.log_q[index] - h)
                .sum::<f32>()
                / probes.len() as f32,
        );
    }

    fn raise(&mut self, amount: f32) {
        if let Some(bias) = self
            .network
            .layers
            .last_mut()
            .and_then(|layer| layer.0.as_mut_slice().last_mut())
        {
            *bias += amount;
        }
    }

    /// One optimiser step on a stratified minibatch of `points`.
    fn descend(
        &mut self,
        points: &Points<f32>,
        rate: f64,
        context: Context,
        seed: Seed,
        slope: impl Fn(usize, f32) -> f32 + Sync,
    ) {
        let batch = context.settings.fit_batch;
        let mut rng = seed.rng();
        let picks: Vec<usize> = (0..batch)
            .map(|row| (row * points.len() + rng.random_range(0..points.len())) / batch)
            .collect();
        let gradients = context.engine.gradients(
            &self.network,
            points.select(picks.iter().copied()).values(),
            |row, h| slope(picks[row], h) / batch as f32,
        );

        self.optimiser.step(
            context.settings.optimiser,
            &mut self.network.layers,
            &gradients,
            rate as f32,
        );
    }

    /// Regresses the network onto `log_density`, at `cooling` times the learning rate.
    pub(super) fn fit(
        &mut self,
        buffer: &Buffer,
        log_density: &[f32],
        cooling: f64,
        context: Context,
        seed: Seed,
    ) {
        for step in 0..context.settings.fit_steps {
            self.descend(
                &buffer.points,
                context.settings.learning_rate * cooling,
                context,
                seed.at(step),
                |index, h| match context.settings.loss {
                    Loss::Squared => h - log_density[index],
                    Loss::Mass => logistic_slope(
                        h - buffer.log_q[index],
                        (log_density[index] - buffer.log_q[index]).min(5.0).exp(),
                        1.0,
                    ),
                },
            );
        }
    }

    /// A new buffer and `B_h = h(B_x)`.
    fn place(&mut self, proposal: &Proposal, context: Context, seed: Seed) -> (Buffer, Vec<f32>) {
        let (buffer, log_density) = self.cover(
            proposal,
            &Points::zeros(0, context.walls.dim()),
            context,
            seed,
        );

        self.placed_efficiency = buffer.weigh(&log_density).efficiency();
        (buffer, log_density)
    }

    /// Normalises `h`, and returns Sobol points followed by `extra`, with `q` and `h` at each. Where
    /// the Sobol points are sparse, as many Langevin chains join them, and `q` is the mixture of both.
    fn cover(
        &mut self,
        proposal: &Proposal,
        extra: &Points<f32>,
        context: Context,
        seed: Seed,
    ) -> (Buffer, Vec<f32>) {
        let (mut buffer, log_kept) = proposal.draw(context.settings.buffer, seed);
        let weights = buffer.weigh(
            &context
                .engine
                .log_density(&self.network)
                .values(&buffer.points),
        );

        self.raise(-weights.log_total as f32);
        let density = context.engine.log_density(&self.network);
        self.tune(
            &*density,
            &buffer.resample(&weights, 4096, seed.child("pilot")),
            8,
            context,
            seed.child("tuning"),
        );

        let sparse = context.settings.adaptive_buffer && weights.efficiency() < SPARSE;
        if sparse {
            let mut chains = buffer.resample(&weights, buffer.points.len(), seed.child("starts"));
            Langevin {
                steps: context.steps_for(weights.efficiency()),
                ..self.langevin.clone()
            }
            .run(&*density, context.walls, &mut chains, seed.child("chains"));
            buffer.append(&chains, proposal.log_density(&chains, log_kept));
        }
        buffer.append(extra, proposal.log_density(extra, log_kept));
        let log_density = density.values(&buffer.points);
        if sparse {
            let mix =
                |q: f32, h: f32| q.max(h) + (-(q - h).abs()).exp().ln_1p() - std::f32::consts::LN_2;
            buffer
                .log_q
                .iter_mut()
                .zip(&log_density)
                .for_each(|(q, &h)| *q = mix(*q, h));
        }
        (buffer, log_density)
    }

    /// Fits the sampler's metric and step to a few of `draws`.
    fn tune(
        &mut self,
        density: &dyn LogDensity,
        draws: &Points<f32>,
        rounds: usize,
        context: Context,
        seed: Seed,
    ) {
        let mut pilot = draws.select((0..draws.len()).step_by(draws.len().div_ceil(512)));
        self.langevin.metric = metric_of(draws, context.settings.blur);
        for round in 0..rounds {
            // The pilot always takes the Metropolis test: an unstable step must not scatter it.
            let acceptance = Langevin {
                metropolis: true,
                steps: 2,
                ..self.langevin.clone()
            }
            .run(density, context.walls, &mut pilot, seed.at(round));
            self.langevin.adapt(acceptance);
        }
    }

    /// Weighted samples of the network: the buffer resampled by `exp(h) / q`, then moved by Langevin steps.
    pub(super) fn draw(
        &mut self,
        buffer: &Buffer,
        count: usize,
        context: Context,
        seed: Seed,
    ) -> Cloud<f32> {
        let density = context.engine.log_density(&self.network);
        let starts = |masses: &[f64]| {
            buffer
                .points
                .select(systematic(masses, count, seed.child("starts")))
        };

        let mut chains = emphasised_draws(
            buffer,
            &buffer.weigh(&density.values(&buffer.points)).masses,
            starts,
        );
        self.tune(&*density, &chains.points, 1, context, seed.child("tuning"));
        self.langevin.run(
            &*density,
            context.walls,
            &mut chains.points,
            seed.child("chains"),
        );
        chains
    }

    /// A new buffer and `B_h`, if the mass has moved away from the old one.
    pub(super) fn refresh(
        &mut self,
        buffer: &Buffer,
        efficiency: f64,
        context: Context,
        seed: Seed,
    ) -> Option<(Buffer, Vec<f32>)> {
        (context.settings.adaptive_buffer && efficiency < 0.6 * self.placed_efficiency).then(|| {
            let draws = self
                .draw(
                    buffer,
                    context.settings.chains,
                    context,
                    seed.child("draws"),
                )
                .points;
            let proposal = context.sharpened(context.proposal(&draws), &draws, &self.network);
            self.place(&proposal, context, seed)
        })
    }

    /// The network with what it needs to be sampled and normalised on its own.
    pub(super) fn finish(mut self, buffer: &Buffer, context: Context, seed: Seed) -> NeuralDensity {
        let draws = self
            .draw(buffer, 16_384, context, seed.child("draws"))
            .points;
        let density = context.engine.log_density(&self.network);
        let blur = context.settings.blur;
        let proposal = Proposal::around(&draws, context.walls.clone(), blur)
            .sharpened(&draws, &*density, blur);
        let weigh = |count: usize| {
            let probes = proposal.draw(count, seed.child("total")).0;
            probes.weigh(&density.values(&probes.points))
        };

        let mut weights = weigh(1 << 16);
        if weights.efficiency() < SPARSE {
            weights = weigh(1 << 20);
        }
        self.tune(&*density, &draws, 8, context, seed.child("tuning"));
        let langevin = Langevin {
            steps: context.steps_for(weights.efficiency()),
            ..self.langevin
        };
        NeuralDensity {
            network: self.network,
            proposal,
            langevin,
            log_total: weights.log_total,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logistic_slope_is_the_derivative_of_its_loss_and_vanishes_at_the_target() {
        let loss = |ratio: f64| {
            let r = ratio - f64::from(NOISE).ln();
            0.7 * (-r).exp().ln_1p() + 2.0 * f64::from(NOISE) * r.exp().ln_1p()
        };
        for ratio in [-6.0, -0.3, 2.5] {
            let numeric = (loss(ratio + 1e-4) - loss(ratio - 1e-4)) / 2e-4;
            assert!((f64::from(logistic_slope(ratio as f32, 0.7, 2.0)) - numeric).abs() < 1e-5);
        }
        assert!(logistic_slope(0.35f32.ln(), 0.7, 2.0).abs() < 1e-6);
    }
}
