//! The network as mirror descent's iterate: its first fit, its buffer, and its regression.
//!
//! A buffer point has positive weight `exp(B_h) / q` and negative weight 1, so `h` regresses onto
//! `B_h`. For the first fit, draws of the start have `(1, 0)` and buffer points `(0, 1)`:
//! noise-contrastive estimation.

use super::envelope::Envelope;
use super::mirror::Mirror;
use super::{Loss, Settings};
use crate::density::langevin::{Langevin, LogDensity};
use crate::density::optimiser::OptimiserState;
use crate::density::training::{Examples, Targets, polish};
use crate::density::{Buffer, Encoding, Engine, Network, NeuralDensity, Proposal, metric_of};
use crate::error::Result;
use crate::measure::{Cloud, Component};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::{Matrix, inverse_root, ridge};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, systematic};

/// Below this effective share, Sobol points alone are too sparse to fit on or to start chains from.
const SPARSE: f64 = 0.15;
/// Stages of the first fit whose negatives are Sobol points alone. Later ones add the network's own
/// samples, which find the false modes that Sobol points miss in high dimensions.
const PLAIN_STAGES: usize = 2;

/// The Gaussians that lie over all of an envelope's clusters and give it tails: each one's share,
/// and how much wider than the whole it is, as variance over all axes together.
const BACKGROUND: [[f64; 2]; 2] = [[1e-3, 4.0], [1e-4, 40.0]];

/// What every method here needs besides the iterate.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub settings: &'a Settings,
    pub walls: &'a Bounds,
    pub engine: &'a Engine,
}

impl Context<'_> {
    fn around(&self, draws: &Points<f32>, network: &Network) -> Proposal {
        let proposal = Proposal::around(draws, self.walls.clone(), self.settings.blur);
        match &network.encoding.clusters {
            Some(clusters) => proposal.with_clusters(clusters),
            None => proposal,
        }
    }

    fn proposal(&self, draws: &Points<f32>, network: &Network) -> Proposal {
        match self.settings.adaptive_buffer {
            true => self.around(draws, network),
            false => Proposal::uniform(self.walls.clone()),
        }
    }

    /// The last layer is solved only where Sobol points cover the box, or it could raise false modes.
    fn polishes(&self) -> bool {
        self.settings.adaptive_buffer && self.walls.dim() <= LOW_DIMENSIONS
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

    fn examples<'a>(&self, mirror: &'a Mirror) -> Examples<'a> {
        // The cap keeps one point that the buffer had neglected from filling a minibatch's gradient.
        let target = |(&h, &log_q): (&f32, &f32)| [log_q, (h - log_q).min(5.0).exp(), 1.0];
        let targets = match self.settings.loss {
            Loss::Squared => Targets::Values(mirror.log_density.clone()),
            Loss::Mass => Targets::Logistic(
                mirror
                    .log_density
                    .iter()
                    .zip(&mirror.buffer.log_q)
                    .map(target)
                    .collect(),
            ),
        };
        Examples {
            points: &mirror.buffer.points,
            targets,
            batch: self.settings.fit_batch,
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
        envelope: Envelope,
        context: Context,
        seed: Seed,
        progress: &mut dyn FnMut(usize),
    ) -> Result<(Self, Buffer, Vec<f32>)> {
        let settings = context.settings;
        let whole = Cloud::even(draws.clone()).moments();
        let whitening = if settings.whiten {
            inverse_root(&ridge(&whole.covariance, 1e-12))
        } else {
            Matrix::identity(draws.dim(), draws.dim())
        };

        let mut encoding = Encoding::new(
            whitening.cast(),
            settings.whiten,
            settings.frequencies,
            settings.highest_frequency as f32,
            seed.child("features"),
        );

        match envelope {
            Envelope::Gaussian if settings.whiten => {
                encoding.dof *= 20.0;
                encoding.tail = encoding.dof + draws.dim() as f32;
            }
            Envelope::Clusters(mut clusters) if settings.whiten => {
                for [share, widening] in BACKGROUND {
                    let mut gaussian = whole.clone();
                    gaussian.covariance *= 1.0 + widening / draws.dim() as f64;
                    clusters.components.push(Component { share, gaussian });
                }
                encoding.tail = 0.0;
                encoding.clusters = Some(clusters);
            }
            _ => {}
        }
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

        let mut proposal = context.proposal(draws, &iterate.network);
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

            context.engine.proceed()?;
            let negatives = examples.points.len() - draws.len();
            if stage == 0 {
                iterate.level(&examples, negatives, context);
            }
            let balance = draws.len() as f32 / negatives as f32;
            let target = |(index, &log_q): (usize, &f32)| {
                if index < negatives {
                    [log_q, 0.0, balance]
                } else {
                    [log_q, 1.0, 0.0]
                }
            };

            let examples = Examples {
                points: &examples.points,
                targets: Targets::Logistic(examples.log_q.iter().enumerate().map(target).collect()),
                batch: settings.fit_batch,
            };
            let schedule = (steps * stage / stages..steps * (stage + 1) / stages).map(|step| {
                let share = ((step + 1) as f64 / 20.0)
                    .min(1.5 * (1.0 - step as f64 / steps as f64))
                    .min(1.0);
                (
                    (settings.start_learning_rate * share) as f32,
                    seed.child("fit").at(step),
                )
            });

            let mut done = steps * stage / stages;
            iterate.descend(
                &examples,
                context,
                schedule.inspect(|_| {
                    done += 1;
                    if context.engine.proceed().is_ok() {
                        progress(done);
                    }
                }),
            );

            context.engine.proceed()?;
            if stage + 1 == stages && context.polishes() {
                polish(&mut iterate.network, &examples);
            }
            if stage < PLAIN_STAGES {
                proposal = context.sharpened(proposal, draws, &iterate.network);
            }
        }

        let (buffer, log_density) = iterate.place(&proposal, context, seed.child("buffer"));
        Ok((iterate, buffer, log_density))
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

    fn descend(
        &mut self,
        examples: &Examples,
        context: Context,
        steps: impl Iterator<Item = (f32, Seed)>,
    ) {
        context.engine.fit(
            &mut self.network,
            &mut self.optimiser,
            context.settings.optimiser,
            examples,
            steps,
        );
    }

    /// Regresses the network onto `B_h`, at `cooling` times the learning rate.
    pub(super) fn fit(&mut self, mirror: &Mirror, cooling: f64, context: Context, seed: Seed) {
        let rate = (context.settings.learning_rate * cooling) as f32;
        let steps = (0..context.settings.fit_steps).map(|step| (rate, seed.at(step)));
        self.descend(&context.examples(mirror), context, steps);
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
        mirror: &Mirror,
        count: usize,
        context: Context,
        seed: Seed,
    ) -> Cloud<f32> {
        let buffer = &mirror.buffer;
        let density = context.engine.log_density(&self.network);
        let starts = |masses: &[f64]| {
            buffer
                .points
                .select(systematic(masses, count, seed.child("starts")))
        };

        let mut chains = mirror.emphasised_draws(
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
        mirror: &Mirror,
        context: Context,
        seed: Seed,
    ) -> Option<(Buffer, Vec<f32>)> {
        (context.settings.adaptive_buffer
            && mirror.weights().efficiency() < 0.6 * self.placed_efficiency)
            .then(|| {
                let draws = self
                    .draw(
                        mirror,
                        context.settings.chains,
                        context,
                        seed.child("draws"),
                    )
                    .points;
                let proposal = context.sharpened(
                    context.proposal(&draws, &self.network),
                    &draws,
                    &self.network,
                );
                self.place(&proposal, context, seed)
            })
    }

    /// The network with what it needs to be sampled and normalised on its own.
    pub(super) fn finish(mut self, mirror: &Mirror, context: Context, seed: Seed) -> NeuralDensity {
        if context.polishes() {
            polish(&mut self.network, &context.examples(mirror));
        }
        let draws = self
            .draw(mirror, 16_384, context, seed.child("draws"))
            .points;
        let density = context.engine.log_density(&self.network);
        let blur = context.settings.blur;
        let proposal = context
            .around(&draws, &self.network)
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
            chart: mirror.domain.chart.clone(),
            support: None,
            network: self.network,
            proposal,
            langevin,
            log_total: weights.log_total,
        }
    }
}
