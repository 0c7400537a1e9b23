//! Fitting an autoregressive envelope to the mapped rows, by maximum likelihood.

use super::envelope::{Candidate, Drawn, Envelope};
use super::run::Run;
use super::step::Starting;
use crate::density::Autoregressive;
use crate::density::chart::{Domain, mean_and_deviation, sorted_axis};
use crate::error::Result;
use crate::learning::Fit;
use crate::learning::tensors::{evaluate, minibatch};
use crate::measure::Cloud;
use crate::numeric::linalg::{inverse_root, log_determinant, ridge};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, normal};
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
            for row in draws.rows_mut() {
                for x in row.iter_mut() {
                    *x += blur as f32 * normal(&mut rng);
                }
                domain.walls.fold(row);
            }
            draws
        });
        Self { training, held_out }
    }
}

/// The start under an autoregressive envelope, unless held-out rows like the `rival` about as well.
/// The mapped `rows` stand for so many `independent` ones.
pub(super) fn autoregressive_start(
    run: &Run,
    rows: &Cloud<f32>,
    independent: f64,
    drawn: &Drawn,
    rival: &Candidate,
    progress: &mut dyn FnMut(Starting),
) -> Result<Option<(Drawn, Envelope)>> {
    let (settings, seed, device) = (
        &run.settings,
        run.seed.child("envelope"),
        run.engine.device(),
    );
    let dim = rows.points.dim();
    if settings.envelope_steps == 0 || !settings.whiten || dim == 1 || independent < FEWEST_ROWS {
        return Ok(None);
    }
    let chart = &drawn.domain.chart;
    let sample = Sample::new(rows, &drawn.domain, settings.blur, seed.child("rows"));
    let moments = Cloud::even(sample.training.clone()).moments();
    let whitening = inverse_root(&ridge(&moments.covariance, 1e-12));
    let [training, held_out] = [&sample.training, &sample.held_out].map(|points| {
        let centred = points.map(|axis, x| x - moments.mean[axis] as f32);
        centred.multiplied(&whitening.clone().cast())
    });

    // The rival's mean log-density, in the whitened chart.
    let places = chart.leave(&sample.held_out);
    let pairs = rival
        .log_density(&places)
        .into_iter()
        .zip(chart.enter(&places).1);
    let rivals = pairs.map(|(value, log_gain)| value - log_gain).sum::<f64>() / places.len() as f64
        - log_determinant(&whitening);

    let mixing_rate = MIXING_RATE / (dim as f64).sqrt();
    let fit = Fit {
        steps: settings
            .envelope_steps
            .min(2 * TURNING + independent as usize / 8),
        rates: &|parameter| {
            if parameter < Autoregressive::MIXING_PARAMETERS {
                mixing_rate
            } else {
                RATE
            }
        },
        round: ROUND,
        seed: seed.child("steps"),
    };
    let turning = TURNING.min(fit.steps / 4);
    let (mut best, mut best_likelihood) = (None, rivals + WORTHWHILE * dim as f64);
    fit.run(
        Autoregressive::new(dim, settings.envelope_width, seed.child("weights")).to_device(&device),
        |density, step, seed| {
            let rows = minibatch(&training, BATCH, seed, &device);
            if step < turning {
                -density.independent().forward(rows).mean()
            } else {
                -density.forward(rows).mean()
            }
        },
        |density, done| {
            let values = evaluate(&held_out, &device, |x| density.forward(x));
            let likelihood =
                values.iter().copied().map(f64::from).sum::<f64>() / values.len() as f64;
            if likelihood > best_likelihood {
                (best, best_likelihood) = (Some(density), likelihood);
            }
            progress(Starting::Envelope(done, fit.steps));
            (best.is_some() || done < 2 * TURNING) && run.engine.proceed().is_ok()
        },
    );
    run.engine.proceed()?;

    let Some(best) = best else {
        return Ok(None);
    };
    let density = best
        .to_device(&Device::flex())
        .unwhitened(&moments.mean.cast(), &whitening.cast());
    let mut all = sample.training;
    all.append(sample.held_out.values());
    let start = Drawn {
        domain: Domain {
            chart: chart.clone(),
            walls: past_the_tails(&drawn.domain.walls, &all),
        },
        draws: Cloud::even(all).draw(drawn.draws.len(), seed.child("draws")),
        sharp: drawn.sharp.clone(),
    };
    Ok(Some((start, Envelope::Autoregressive(Box::new(density)))))
}
