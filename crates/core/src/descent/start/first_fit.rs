//! Lines 1 to 4 of the paper's Algorithm 4: the first network, and its buffer.
//!
//! The network is fitted to draws of the start by noise-contrastive estimation: it learns to tell
//! them from points of a known density `q`.

use super::envelope::Envelope;
use crate::density::langevin::Langevin;
use crate::density::training::{Examples, Targets, polish};
use crate::density::{Buffer, Network, metric_of};
use crate::descent::steps::regression::{Context, NeuralIterate};
use crate::error::Result;
use crate::learning::{OptimiserState, learning_rate};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::problem::Settings;

/// The first stages of the fit, after which the proposal is sharpened where the network has grown.
const SHARPENINGS: usize = 2;

/// The logistic loss's targets, for `points` that are noise up to number `negatives`, and draws after.
fn contrastive_examples(points: &Buffer, negatives: usize, batch: usize) -> Examples<'_> {
    let balance = (points.log_q.len() - negatives) as f32 / negatives as f32;
    let (noise, draws) = points.log_q.split_at(negatives);
    let noise = noise.iter().map(|&log_q| [log_q, 0.0, balance]);
    let draws = draws.iter().map(|&log_q| [log_q, 1.0, 0.0]);
    Examples {
        points: &points.points,
        targets: Targets::Logistic(noise.chain(draws).collect()),
        batch,
        trains_grids: true,
    }
}

impl NeuralIterate {
    /// An untrained network, whose density is its `envelope` round the `draws`.
    pub(crate) fn new(
        draws: &Points<f32>,
        envelope: Envelope,
        settings: &Settings,
        seed: Seed,
    ) -> Self {
        let encoding = envelope.encoding(draws, settings, seed.child("features"));
        let network = Network::new(
            encoding,
            settings.width,
            settings.depth,
            seed.child("weights"),
        );
        Self {
            optimiser: OptimiserState::default(),
            network,
            langevin: Langevin {
                metric: metric_of(draws, settings.blur),
                step: 0.2,
                steps: settings.langevin_steps.div_ceil(2),
                metropolis: settings.metropolis,
            },
            placed_efficiency: 0.0,
        }
    }

    /// Points in each of so many `steps` of the first fit. The more cells the network has, the more it needs.
    pub(super) fn first_batch(&self, settings: &Settings, steps: usize) -> usize {
        /// Points for each cell of the finest level, over the whole fit.
        const VISITS: usize = 32;
        let cells = (self.network.grids.first()).map_or(0, |grid| grid.lattice.cells());
        (VISITS * cells / steps.max(1)).clamp(settings.fit_batch, 4 * settings.fit_batch)
    }

    /// Fits the network to `draws`, and returns its buffer and `B_h`. `progress` hears the steps done.
    pub(crate) fn fit_to_draws(
        &mut self,
        draws: &Points<f32>,
        context: Context,
        seed: Seed,
        progress: &mut dyn FnMut(usize),
    ) -> Result<(Buffer, Vec<f32>)> {
        let settings = context.settings;
        let (mut steps, mut stages) = (settings.start_steps, settings.start_stages);
        // That envelope is a fit to these rows already, and more would only learn their noise.
        if self.network.encoding.autoregressive.is_some() && self.network.grids.is_empty() {
            (steps, stages) = (0, 0);
        }
        let mut proposal = context.proposal(draws, &self.network);
        for stage in 0..stages {
            let (mut points, log_kept) =
                proposal.draw(draws.len(), seed.child("negatives").at(stage));
            let negatives = points.points.len();
            points.append(draws, proposal.log_density(draws, log_kept));
            context.engine.proceed()?;

            let examples =
                contrastive_examples(&points, negatives, self.first_batch(settings, steps));
            let schedule = (steps * stage / stages..steps * (stage + 1) / stages).map(|step| {
                progress(step + 1);
                (
                    learning_rate(settings.start_learning_rate, step, steps),
                    seed.child("fit").at(step),
                )
            });
            self.descend(&examples, context, schedule);
            context.engine.proceed()?;

            if stage + 1 == stages && context.polishes() {
                polish(&mut self.network, &examples);
            }
            if stage < SHARPENINGS {
                proposal = context.sharpened(proposal, draws, &self.network);
            }
        }
        Ok(self.place(&proposal, context, seed.child("buffer")))
    }
}
