//! Giving the first network a grid encoding, as fine as its inputs allow, and fitting that.
//!
//! A histogram has its cells, and the network regresses onto it as it does after a mirror step.
//! For rows, the likelihood of held-out ones chooses.

use super::envelope::mean;
use crate::density::Buffer;
use crate::density::training::Examples;
use crate::descent::check::{Detail, densities};
use crate::descent::steps::regression::{Context, NeuralIterate};
use crate::error::Result;
use crate::learning::{OptimiserState, learning_rate};
use crate::measure::{Cloud, Histogram, Lattice};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::problem::Settings;
use rand::RngExt;
use rayon::prelude::*;

/// A known density has no noise to learn, so its fit takes this many times the steps and the rate.
const BOLDNESS: usize = 2;
/// The share of the rows that judges a network.
const HELD_OUT: f64 = 0.1;
/// The shares of a buffer for a known density that follow it, that follow it on a lattice four
/// times as coarse, and that are even.
const BUFFER_SHARES: [f64; 3] = [0.4, 0.4, 0.2];
/// Points in each task that draws such a buffer, and the most in all.
const BUFFER_POINTS: [usize; 2] = [1 << 15, 1 << 21];

/// About `count` points in and around the mass of a `density`, and its logarithm at each.
fn buffer_for(density: &Histogram, count: usize, seed: Seed) -> (Buffer, Vec<f32>) {
    let Histogram { lattice, masses } = density;
    let coarse = Lattice {
        bounds: lattice.bounds.clone(),
        shape: lattice.shape.iter().map(|side| side.div_ceil(4)).collect(),
    };
    let mut chances = density.on(coarse).masses_on(lattice);
    let [own, near, even] = BUFFER_SHARES;
    for (chance, mass) in chances.iter_mut().zip(masses) {
        *chance = own * mass + near * *chance + even / masses.len() as f64;
    }

    let volume = lattice.cell_volume();
    let log_of = |masses: &[f64]| {
        Vec::from_iter(
            masses
                .iter()
                .map(|mass| (mass.max(1e-12) / volume).ln() as f32),
        )
    };
    let (log_q, log_density) = (log_of(&chances), log_of(masses));
    let part = |task: usize| {
        let points = lattice.draw(&chances, BUFFER_POINTS[0], seed.at(task));
        let cells = Vec::from_iter(points.rows().map(|x| lattice.cell_of(x)));
        (points.map(|_, x| x as f32), cells)
    };
    let tasks = 0..count
        .min(BUFFER_POINTS[1])
        .div_ceil(BUFFER_POINTS[0])
        .max(1);
    let parts: Vec<_> = tasks.into_par_iter().map(part).collect();

    let mut buffer = Buffer {
        points: Points::zeros(0, lattice.dim()),
        log_q: Vec::new(),
    };
    let mut values = Vec::new();
    for (points, cells) in parts {
        buffer.append(&points, cells.iter().map(|&cell| log_q[cell]).collect());
        values.extend(cells.iter().map(|&cell| log_density[cell]));
    }
    (buffer, values)
}

/// The levels for a density that is known on the `finest` lattice, from the finest on.
fn levels(finest: &Lattice, settings: &Settings) -> Vec<Lattice> {
    let all = std::iter::successors(Some(finest.clone()), Lattice::coarser);
    let mut levels = Vec::new();
    for lattice in all.filter(|lattice| lattice.cells() <= settings.feature_cells) {
        let is_last = lattice
            .shape
            .iter()
            .all(|&side| side < Detail::COARSEST_SIDE);
        levels.push(lattice);
        if is_last {
            break;
        }
    }
    levels
}

/// A buffer, and `B_h` on it.
type Placed = (Buffer, Vec<f32>);

impl NeuralIterate {
    /// Adds levels down to the cells of the `finest` lattice.
    fn add_levels(&mut self, finest: &Lattice, settings: &Settings, seed: Seed) {
        self.network
            .add_levels(levels(finest, settings), seed.child("levels"));
        self.optimiser = OptimiserState::default();
    }

    /// Fits the network to a known `density`, of which these are `draws`. Otherwise as [`Self::fit_to_draws`].
    pub(crate) fn fit_to_density(
        &mut self,
        density: &Histogram,
        draws: &Points<f32>,
        context: Context,
        seed: Seed,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Placed> {
        let settings = context.settings;
        self.add_levels(&density.lattice, settings, seed);
        let steps = BOLDNESS * settings.start_steps;
        let batch = self.first_batch(settings, steps);
        let (buffer, log_density) = buffer_for(density, steps * batch / 2, seed.child("cells"));
        let examples = Examples {
            batch,
            trains_grids: true,
            ..context.examples(&buffer, &log_density)
        };
        let peak = BOLDNESS as f64 * settings.start_learning_rate;
        let schedule = (0..steps).map(|step| {
            progress((step + 1) / BOLDNESS);
            (learning_rate(peak, step, steps), seed.child("fit").at(step))
        });
        self.descend(&examples, context, schedule);
        context.engine.proceed()?;
        let proposal = context.proposal(draws, &self.network);
        let proposal = context.sharpened(proposal, draws, &self.network);
        Ok(self.place(&proposal, context, seed.child("buffer")))
    }

    /// The mean log-density of `points`.
    fn likelihood(&self, points: &Points<f32>, context: Context) -> f64 {
        let found = densities(&*context.engine.log_density(&self.network), 0.0, points);
        mean(&Vec::from_iter(
            found.iter().map(|density| density.ln() as f32),
        ))
    }

    /// This fitted network with a grid encoding, if that makes held-out ones of the independent `rows` likelier.
    pub(crate) fn refined(
        &self,
        rows: &Cloud<f32>,
        context: Context,
        seed: Seed,
    ) -> Result<Option<(Self, Placed)>> {
        let settings = context.settings;
        let at_rows = densities(
            &*context.engine.log_density(&self.network),
            0.0,
            &rows.points,
        );
        let detail = Detail::find(rows, &at_rows, context.walls);
        let Some(finest) =
            detail.and_then(|detail| levels(&detail.lattice, settings).into_iter().next())
        else {
            return Ok(None);
        };

        let mut rng = seed.rng();
        let (aside, kept): (Vec<usize>, Vec<usize>) =
            (0..rows.points.len()).partition(|_| rng.random_bool(HELD_OUT));
        let held_out = rows.part(aside.iter().copied()).draw(2 * aside.len(), seed);
        let count = kept.len().max(2 * settings.buffer);
        let draws = rows.part(kept.iter().copied()).draw(count, seed);

        // A histogram needs finer cells than features that are interpolated do.
        let (mut best, mut best_likelihood) = (None, self.likelihood(&held_out, context));
        for lattice in finest.coarser().into_iter().chain([finest]) {
            let mut trial = self.clone();
            trial.add_levels(&lattice, settings, seed);
            let placed = trial.fit_to_draws(&draws, context, seed, &mut |_| {})?;
            let likelihood = trial.likelihood(&held_out, context);
            if likelihood <= best_likelihood {
                break;
            }
            (best, best_likelihood) = (Some((trial, placed)), likelihood);
        }
        Ok(best)
    }
}
