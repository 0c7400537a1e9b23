//! Whether a classifier can tell a model's samples from the rows that it should follow.
//!
//! In many dimensions two very different shapes can agree along every direction that is tried.
//! A network that is trained to tell them apart finds where they differ (Lopez-Paz and Oquab, 2017).

use crate::density::Engine;
use crate::learning::tensors::{evaluate, layer, minibatch};
use crate::learning::{Fit, Perceptron, Whitening};
use crate::measure::Cloud;
use crate::model::ShapeCheck;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::Tensor;
use burn::tensor::activation::log_sigmoid;
use nalgebra::DMatrix;

/// With fewer independent rows than this, it could learn nothing.
const FEWEST_ROWS: f64 = 2000.0;
/// One point in so many is held out to score it by.
const FOLDS: usize = 4;
const WIDTH: usize = 64;
const STEPS: usize = 300;
const RATE: f64 = 0.02;
/// Points of each kind in a minibatch.
const BATCH: usize = 128;
/// The accuracy that passes however many rows could show it. A perfect classifier reaches it
/// at a divergence of about 0.3 nats.
const HARMLESS: f64 = 0.65;

#[derive(Module, Debug)]
struct Classifier {
    hidden: Perceptron,
    output: Linear,
}

impl Classifier {
    /// The log-odds that each point is a row, and not a sample.
    fn forward(&self, x: Tensor<2>) -> Tensor<2> {
        self.output.forward(self.hidden.features(&x))
    }

    fn loss(&self, rows: Tensor<2>, samples: Tensor<2>) -> Tensor<1> {
        let count = rows.dims()[0];
        let odds = self.forward(Tensor::cat(vec![rows, samples], 0));
        -(log_sigmoid(odds.clone().narrow(0, 0, count))
            + log_sigmoid(-odds.narrow(0, count, count)))
        .mean()
    }
}

/// Points of equal mass, to train on and to score by. No point is in both.
fn split(cloud: &Cloud<f32>, seed: Seed) -> [Points<f32>; 2] {
    [false, true].map(|is_held_out| {
        let numbers = 0..cloud.points.len();
        let part =
            cloud.part(numbers.filter(move |number| number.is_multiple_of(FOLDS) == is_held_out));
        part.draw(part.points.len().min(1 << 16), seed)
    })
}

/// How well `samples` are told from `rows`, which stand for so many `independent` ones.
pub(crate) fn check_shape(
    samples: &Cloud<f32>,
    rows: &Cloud<f32>,
    independent: f64,
    seed: Seed,
    engine: &Engine,
) -> ShapeCheck {
    if independent < FEWEST_ROWS {
        return ShapeCheck {
            accuracy: None,
            allowed: HARMLESS,
        };
    }
    let (whitening, device) = (Whitening::new(samples.moments()), engine.device());
    let [rows, held_out_rows] = split(rows, seed).map(|part| whitening.apply(&part));
    let [samples, held_out_samples] = split(samples, seed).map(|part| whitening.apply(&part));

    let classifier = Classifier {
        hidden: Perceptron::random(rows.dim(), WIDTH, 2, &mut seed.child("weights").rng()),
        output: layer(&DMatrix::zeros(1, WIDTH + 1)),
    };
    let fit = Fit {
        steps: STEPS,
        rates: &|_| RATE,
        round: STEPS / 3,
        seed,
    };
    let mut accuracy = 0.5f64;
    fit.run(
        classifier.to_device(&device),
        |classifier, _, seed| {
            classifier.loss(
                minibatch(&rows, BATCH, seed.at(0), &device),
                minibatch(&samples, BATCH, seed.at(1), &device),
            )
        },
        |classifier, _| {
            let [found, mistaken] = [&held_out_rows, &held_out_samples].map(|points| {
                let odds = evaluate(points, &device, |x| classifier.forward(x));
                odds.iter().filter(|&&odds| odds > 0.0).count() as f64 / odds.len() as f64
            });
            accuracy = accuracy.max(0.5 * (1.0 + found - mistaken));
            engine.proceed().is_ok()
        },
    );

    let scored = (independent / FOLDS as f64).min(held_out_samples.len() as f64);
    ShapeCheck {
        accuracy: Some(accuracy),
        allowed: HARMLESS + 0.5 / scored.sqrt(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::normal;

    /// Standard normal, but for the first two coordinates if they are put on a ring of the same variance.
    fn cloud(has_ring: bool, seed: u64) -> Cloud<f32> {
        let mut rng = Seed(seed).rng();
        let mut points = Points::collect(6, (0..6 * 8000).map(|_| normal(&mut rng)));
        if has_ring {
            for row in points.rows_mut() {
                let stretch = (1.4 + 0.2 * normal(&mut rng)) / row[0].hypot(row[1]);
                row[0] *= stretch;
                row[1] *= stretch;
            }
        }
        Cloud::even(points)
    }

    /// Integrating the two radial densities gives the best possible accuracy, 0.78.
    #[test]
    fn it_finds_a_ring_that_moments_hide_and_nothing_between_like_clouds() {
        let accuracy = |has_ring: bool, independent: f64| {
            check_shape(
                &cloud(false, 0),
                &cloud(has_ring, 1),
                independent,
                Seed(2),
                &Engine::default(),
            )
            .accuracy
        };
        let (ring, alike) = (
            accuracy(true, 8000.0).unwrap(),
            accuracy(false, 8000.0).unwrap(),
        );
        assert!(
            (0.73..0.80).contains(&ring) && alike < 0.53,
            "{ring}, {alike}"
        );
        assert_eq!(accuracy(true, 500.0), None);
    }
}
