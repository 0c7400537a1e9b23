//! The network as mirror descent's iterate: its buffer, its samples and its regression.
//!
//! A buffer point has positive weight `exp(B_h) / q` and negative weight 1, so `h` regresses onto `B_h`.

use super::mirror::Mirror;
use crate::density::langevin::{Langevin, LogDensity};
use crate::density::training::{Examples, Targets, polish};
use crate::density::{Buffer, Engine, Network, NeuralDensity, Proposal, metric_of};
use crate::learning::OptimiserState;
use crate::measure::Cloud;
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, systematic};
use crate::problem::{Loss, Settings};

/// Below this effective share, chains start from too few distinct points, and need more steps.
const SPARSE: f64 = 0.15;
/// The share of its first effective size below which a buffer is placed again.
const STALE: f64 = 0.6;

/// What every method here needs besides the iterate.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub settings: &'a Settings,
    pub walls: &'a Bounds,
    pub engine: &'a Engine,
}

impl Context<'_> {
    fn around(&self, draws: &Points<f32>, network: &Network) -> Proposal {
        let proposal = Proposal {
            envelope: network.encoding.autoregressive.clone(),
            ..Proposal::around(draws, self.walls.clone(), self.settings.blur)
        };
        match &network.encoding.clusters {
            Some(clusters) => proposal.with_clusters(clusters),
            None => proposal,
        }
    }

    pub(crate) fn proposal(&self, draws: &Points<f32>, network: &Network) -> Proposal {
        match self.settings.adaptive_buffer {
            true => self.around(draws, network),
            false => Proposal::uniform(self.walls.clone()),
        }
    }

    /// The last layer is solved only where Sobol points cover the box, or it could raise false modes.
    pub(crate) fn polishes(&self) -> bool {
        self.settings.adaptive_buffer && self.walls.dim() <= LOW_DIMENSIONS
    }

    pub(crate) fn sharpened(
        &self,
        proposal: Proposal,
        draws: &Points<f32>,
        network: &Network,
    ) -> Proposal {
        match self.settings.adaptive_buffer {
            true => proposal.sharpened(
                draws,
                &*self.engine.log_density(network),
                self.settings.blur,
            ),
            false => proposal,
        }
    }

    /// The examples by which a network regresses onto a `log_density` at the points of a `buffer`.
    pub(crate) fn examples<'a>(&self, buffer: &'a Buffer, log_density: &[f32]) -> Examples<'a> {
        // The cap keeps one point that the buffer had neglected from filling a minibatch's gradient.
        let target = |(&h, &log_q): (&f32, &f32)| [log_q, (h - log_q).min(5.0).exp(), 1.0];
        let targets = match self.settings.loss {
            Loss::Squared => Targets::Values(log_density.into()),
            Loss::Mass => {
                Targets::Logistic(log_density.iter().zip(&buffer.log_q).map(target).collect())
            }
        };
        Examples {
            points: &buffer.points,
            targets,
            batch: self.settings.fit_batch,
            trains_grids: false,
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
    pub(crate) fn descend(
        &mut self,
        examples: &Examples,
        context: Context,
        steps: impl Iterator<Item = (f64, Seed)>,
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
    pub(crate) fn regress(&mut self, mirror: &Mirror, cooling: f64, context: Context, seed: Seed) {
        let rate = context.settings.learning_rate * cooling;
        let steps = (0..context.settings.fit_steps).map(|step| (rate, seed.at(step)));
        self.descend(
            &context.examples(&mirror.buffer, &mirror.log_density),
            context,
            steps,
        );
    }

    /// Normalises `h`, and returns a new buffer and `B_h = h(B_x)`.
    pub(crate) fn place(
        &mut self,
        proposal: &Proposal,
        context: Context,
        seed: Seed,
    ) -> (Buffer, Vec<f32>) {
        let buffer = proposal.draw(context.settings.buffer, seed).0;
        let weights = buffer.weigh(
            &context
                .engine
                .log_density(&self.network)
                .values(&buffer.points),
        );
        self.placed_efficiency = weights.efficiency();
        self.network.raise(-weights.log_total as f32);

        let density = context.engine.log_density(&self.network);
        let pilot = buffer.resample(&weights, 4096, seed.child("pilot"));
        self.tune(&*density, &pilot, 8, context, seed.child("tuning"));
        let log_density = density.values(&buffer.points);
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

    /// The buffer, with the masses `exp(h) / q`.
    pub(crate) fn weighted_buffer(&self, mirror: &Mirror, context: Context) -> Cloud<f32> {
        let points = mirror.buffer.points.clone();
        let values = context.engine.log_density(&self.network).values(&points);
        Cloud::from_parts(points, mirror.buffer.weigh(&values).masses)
    }

    /// Samples of the network: the buffer resampled by `exp(h) / q`, then moved by Langevin steps.
    pub(crate) fn draw(
        &mut self,
        mirror: &Mirror,
        count: usize,
        context: Context,
        seed: Seed,
    ) -> Cloud<f32> {
        let buffer = &mirror.buffer;
        let density = context.engine.log_density(&self.network);
        let masses = buffer.weigh(&density.values(&buffer.points)).masses;
        let starts = systematic(&masses, count, seed.child("starts"));
        let mut chains = buffer.points.select(starts);

        self.tune(&*density, &chains, 1, context, seed.child("tuning"));
        self.langevin
            .run(&*density, context.walls, &mut chains, seed.child("chains"));
        Cloud::even(chains)
    }

    /// Places the buffer afresh if the mass has moved away from it.
    pub(crate) fn refresh_buffer(&mut self, mirror: &mut Mirror, context: Context, seed: Seed) {
        let is_stale = mirror.weights().efficiency() < STALE * self.placed_efficiency;
        if !context.settings.adaptive_buffer || !is_stale {
            return;
        }
        let draws = self
            .draw(
                mirror,
                context.settings.chains,
                context,
                seed.child("draws"),
            )
            .points;
        let proposal = context.proposal(&draws, &self.network);
        let proposal = context.sharpened(proposal, &draws, &self.network);
        let placed = self.place(&proposal, context, seed);
        *mirror = Mirror::new(mirror.domain.clone(), placed, mirror.radius);
    }

    /// The network with what it needs to be sampled and normalised on its own.
    pub(crate) fn finish(mut self, mirror: &Mirror, context: Context, seed: Seed) -> NeuralDensity {
        if context.polishes() {
            polish(
                &mut self.network,
                &context.examples(&mirror.buffer, &mirror.log_density),
            );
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
