//! Fitting an autoregressive envelope to the mapped rows, by maximum likelihood.

use super::Starting;
use super::envelope::{Candidate, Drawn, Envelope, mean};
use crate::density::Autoregressive;
use crate::density::chart::{Chart, Domain, mean_and_deviation, sorted_axis};
use crate::error::Result;
use crate::learning::tensors::{evaluate, minibatch};
use crate::learning::{Fit, Whitening};
use crate::measure::Cloud;
use crate::numeric::linalg::log_determinant;
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::Seed;
use crate::problem::Run;
use burn::module::Module;
use burn::tensor::Device;
use rand::seq::SliceRandom;

/// The share of the rows that is held out, and the most.
const HELD_OUT: f64 = 0.1;
const MOST_HELD_OUT: usize = 8192;
/// With fewer independent rows than this, a network cannot beat a smoothed sample.
const FEWEST_ROWS: f64 = 2000.0;
/// Rows in each minibatch, and the peak learning rate.
const BATCH: usize = 256;
const RATE: f64 = 0.01;
/// The mixing's rate for a whole row, and the first steps, in which the coordinates count as
/// independent. A slower mixing gets stuck, because the network adapts to its wrong axes.
const MIXING_RATE: f64 = 0.28;
const TURNING: usize = 300;
/// In 16 dimensions about one start in four settles on axes along which some curved shape cannot
/// be learnt. So there is a trial of so many steps for each few dimensions, up to a limit.
const TRIAL_STEPS: usize = 700;
const TRIAL_DIMENSIONS: usize = 4;
const MOST_TRIALS: usize = 3;
/// Steps between looks at the held-out rows.
const ROUND: usize = 100;
/// What it must gain over a mixture, in nats for each dimension. The network learns less than that quickly.
const WORTHWHILE: f64 = 0.01;
/// An axis ends in a tail, and not at an edge, if its outermost few rows span this many deviations.
const TAIL_ROWS: usize = 20;
const TAIL_SPAN: f64 = 0.25;

/// The `walls`, moved out where the `rows` end in a tail. Each of many axes would cut off a little of it.
fn past_the_tails(walls: &Bounds, rows: &Points<f32>) -> Bounds {
    let mut walls = walls.clone();
    for axis in 0..rows.dim() {
        let values = sorted_axis(rows, axis);
        let (last, deviation) = (values.len() - 1, mean_and_deviation(&values).1);
        let inner = TAIL_ROWS.min(last);
        let [below, above] = [
            values[inner] - values[0],
            values[last] - values[last - inner],
        ];
        if below > TAIL_SPAN * deviation {
            walls.lower[axis] -= 0.5 * below;
        }
        if above > TAIL_SPAN * deviation {
            walls.upper[axis] += 0.5 * above;
        }
    }
    walls
}

/// Draws of the rows in the chart, blurred as the start is.
struct Sample {
    training: Points<f32>,
    held_out: Points<f32>,
}

impl Sample {
    fn new(rows: &Cloud<f32>, domain: &Domain, blur: f64, seed: Seed) -> Self {
        let mut rng = seed.rng();
        let mut order = Vec::from_iter(0..rows.points.len());
        order.shuffle(&mut rng);
        let (aside, kept) =
            order.split_at(((HELD_OUT * order.len() as f64) as usize).min(MOST_HELD_OUT));
        let [held_out, training] = [aside, kept].map(|part| {
            let part = rows.part(part.iter().copied());
            // Rows of unlike mass need more draws, so that few light ones are lost.
            let count = part.points.len() * if part.is_even() { 1 } else { 2 };
            let mut draws = domain.chart.enter(&part.draw(count, seed)).0;
            domain.blur(&mut draws, blur, &mut rng);
            draws
        });
        Self { training, held_out }
    }
}

/// The `baseline`'s mean log-density at `points` of the `chart`.
fn likelihood_in(chart: &Chart, baseline: &Candidate, points: &Points<f32>) -> f64 {
    let places = chart.leave(points);
    let log_gains = chart.enter(&places).1;
    let total = baseline.log_density(&places).iter().sum::<f64>() - log_gains.iter().sum::<f64>();
    total / places.len() as f64
}

/// One stretch of training on a whitened sample.
struct Stretch<'a> {
    run: &'a Run<'a>,
    sample: &'a Sample,
    steps: usize,
    /// The first of them, in which the coordinates count as independent.
    turning: usize,
    seed: Seed,
}

impl Stretch<'_> {
    /// Trains on from `start`. `best` becomes any density that held-out rows like better, with their
    /// mean log-density. `progress` hears the steps done.
    fn train(
        &self,
        start: Autoregressive,
        best: &mut (Option<Autoregressive>, f64),
        progress: &mut dyn FnMut(usize),
    ) {
        let (sample, device) = (self.sample, self.run.engine.device());
        let mixing_rate = MIXING_RATE / (sample.training.dim() as f64).sqrt();
        let fit = Fit {
            steps: self.steps,
            rates: &|parameter| {
                if parameter < Autoregressive::MIXING_PARAMETERS {
                    mixing_rate
                } else {
                    RATE
                }
            },
            round: ROUND,
            seed: self.seed.child("steps"),
        };
        fit.run(
            start.to_device(&device),
            |density, step, seed| {
                let rows = minibatch(&sample.training, BATCH, seed, &device);
                if step < self.turning {
                    -density.independent().forward(rows).mean()
                } else {
                    -density.forward(rows).mean()
                }
            },
            |density, done| {
                let likelihood = mean(&evaluate(&sample.held_out, &device, |x| density.forward(x)));
                if likelihood > best.1 {
                    *best = (Some(density), likelihood);
                }
                progress(done);
                self.run.engine.proceed().is_ok()
            },
        );
    }
}

/// The density that the held-out rows of a whitened `sample` like best, unless their mean
/// log-density stays below `least`. The best of a few short trials is trained on.
fn maximise_likelihood(
    run: &Run,
    sample: &Sample,
    steps: usize,
    least: f64,
    progress: &mut dyn FnMut(Starting),
) -> Option<Autoregressive> {
    let (seed, dim) = (run.seed.child("envelope"), sample.training.dim());
    let short = TRIAL_STEPS.min(steps / 2).max(1);
    let trials = (dim / TRIAL_DIMENSIONS).clamp(1, MOST_TRIALS);
    let total = trials * short + steps - short;
    let mut best = (None, least);
    for trial in 0..trials {
        let seed = seed.at(trial);
        let untrained =
            Autoregressive::new(dim, run.settings.envelope_width, seed.child("weights"));
        let stretch = Stretch {
            run,
            sample,
            steps: short,
            turning: TURNING.min(short / 2),
            seed,
        };
        stretch.train(untrained, &mut best, &mut |done| {
            progress(Starting::Envelope(trial * short + done, total))
        });
        best.0.as_ref()?;
    }
    let stretch = Stretch {
        run,
        sample,
        steps: steps - short,
        turning: 0,
        seed,
    };
    stretch.train(best.0.clone()?, &mut best, &mut |done| {
        progress(Starting::Envelope(trials * short + done, total))
    });
    best.0.map(|density| density.to_device(&Device::flex()))
}

/// Makes `drawn` the start under an autoregressive envelope, and returns that, unless held-out rows
/// like the `baseline` about as well. The mapped `rows` stand for so many `independent` ones.
pub(crate) fn autoregressive_start(
    run: &Run,
    rows: &Cloud<f32>,
    independent: f64,
    drawn: &mut Drawn,
    baseline: &Candidate,
    progress: &mut dyn FnMut(Starting),
) -> Result<Option<Envelope>> {
    let (settings, seed) = (&run.settings, run.seed.child("envelope"));
    let dim = rows.points.dim();
    if settings.envelope_steps == 0 || !settings.whiten || dim == 1 || independent < FEWEST_ROWS {
        return Ok(None);
    }
    let sample = Sample::new(rows, &drawn.domain, settings.blur, seed.child("rows"));
    let whitening = Whitening::new(Cloud::even(sample.training.clone()).moments());
    let whitened = Sample {
        training: whitening.apply(&sample.training),
        held_out: whitening.apply(&sample.held_out),
    };
    let least = likelihood_in(&drawn.domain.chart, baseline, &sample.held_out)
        - log_determinant(&whitening.matrix)
        + WORTHWHILE * dim as f64;
    let steps = settings
        .envelope_steps
        .min(2 * TURNING + independent as usize / 8);
    let fitted = maximise_likelihood(run, &whitened, steps, least, progress);
    run.engine.proceed()?;
    let Some(density) = fitted else {
        return Ok(None);
    };

    let mut all = sample.training;
    all.append(sample.held_out.values());
    drawn.domain.walls = past_the_tails(&drawn.domain.walls, &all);
    drawn.draws = Cloud::even(all).draw(drawn.draws.len(), seed.child("draws"));
    let density = density.unwhitened(&whitening.mean.cast(), &whitening.matrix.cast());
    Ok(Some(Envelope::Autoregressive(Box::new(density))))
}
