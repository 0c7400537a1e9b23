//! Adam, and SOAP: Adam run in the eigenbases of `E[G G']` and `E[G' G]` for each layer's gradient
//! `G`. On these small networks SOAP is no more accurate than Adam, and slower.

use crate::density::Layer;
use nalgebra::DMatrix;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Adam's usual first decay rate.
pub(super) const MOMENTUM: f32 = 0.9;
/// Adam's second decay rate, short because a fit takes only hundreds of steps.
pub(super) const MEMORY: f32 = 0.98;
/// Steps between updates of the eigenbases.
const TURN_EVERY: i32 = 10;

/// How the network's weights are updated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Optimiser {
    /// Adam in the eigenbasis of each layer's gradient covariance.
    #[default]
    Soap,
    /// Plain Adam.
    Adam,
}

/// A running second moment and its approximate eigenvectors.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub moment: DMatrix<f32>,
    pub axes: DMatrix<f32>,
}

impl Side {
    fn new(size: usize) -> Self {
        Self {
            moment: DMatrix::zeros(size, size),
            axes: DMatrix::identity(size, size),
        }
    }

    fn observe(&mut self, left: &DMatrix<f32>, right: &DMatrix<f32>, turn: bool) {
        self.moment.gemm(1.0 - MEMORY, left, right, MEMORY);
        let size = self.moment.trace();
        if turn && size > 1e-30 {
            // One power iteration follows the slowly turning eigenvectors and keeps their order.
            self.axes = (&self.moment * &self.axes / size + &self.axes * 1e-7)
                .qr()
                .q();
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LayerState {
    pub mean: DMatrix<f32>,
    pub square: DMatrix<f32>,
    pub left: Side,
    pub right: Side,
}

#[derive(Clone, Debug)]
pub(crate) struct OptimiserState {
    pub steps: i32,
    pub layers: Vec<LayerState>,
}

impl OptimiserState {
    pub fn new(layers: &[Layer]) -> Self {
        let state = |Layer(weights): &Layer| LayerState {
            mean: weights * 0.0,
            square: weights * 0.0,
            left: Side::new(weights.nrows()),
            right: Side::new(weights.ncols()),
        };

        Self {
            steps: 0,
            layers: layers.iter().map(state).collect(),
        }
    }

    /// Counts a step, and returns its rate corrected for the running means' start at zero.
    pub(super) fn advance(&mut self, rate: f32) -> f32 {
        self.steps = self.steps.saturating_add(1);
        rate * (1.0 - MEMORY.powi(self.steps)).sqrt() / (1.0 - MOMENTUM.powi(self.steps))
    }

    pub fn step(&mut self, kind: Optimiser, layers: &mut [Layer], gradients: &[Layer], rate: f32) {
        let rate = self.advance(rate);
        let turn = self.steps < TURN_EVERY || self.steps % TURN_EVERY == 0;
        self.layers
            .par_iter_mut()
            .zip(layers)
            .zip(gradients)
            .for_each(|((state, Layer(weights)), Layer(gradient))| {
                state.mean = &state.mean * MOMENTUM + gradient * (1.0 - MOMENTUM);
                let mut scaled = |gradient: &DMatrix<f32>, mean: &DMatrix<f32>| {
                    state.square.zip_apply(gradient, |square, g| {
                        *square = MEMORY * *square + (1.0 - MEMORY) * g * g + 1e-20
                    });
                    // A turned basis can pair a large mean with a stale variance, hence the clamp.
                    mean.zip_map(&state.square, |mean, square| {
                        rate * (mean / square.sqrt()).clamp(-3.0, 3.0)
                    })
                };
                *weights -= match kind {
                    Optimiser::Adam => scaled(gradient, &state.mean),
                    Optimiser::Soap => {
                        let left = state.left.axes.transpose();
                        let right = &state.right.axes;
                        let change = &state.left.axes
                            * scaled(&(&left * gradient * right), &(&left * &state.mean * right))
                            * right.transpose();
                        let transposed = gradient.transpose();
                        state.left.observe(gradient, &transposed, turn);
                        state.right.observe(&transposed, gradient, turn);
                        change
                    }
                };
            });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    #[test]
    fn both_reach_a_least_squares_solution_and_soap_gets_closer() {
        let mut rng = Seed(0).rng();
        let mut random =
            |rows: usize, columns: usize| DMatrix::from_fn(rows, columns, |_, _| normal(&mut rng));
        let truth = random(4, 8);
        let mixing = random(8, 8).add_scalar(1.0);
        let curvature = &mixing * mixing.transpose() + DMatrix::identity(8, 8) * 0.3;
        let error = |kind: Optimiser| {
            let mut layers = [Layer(&truth * 0.0)];
            let mut moments = OptimiserState::new(&layers);
            for step in 0..300 {
                let gradient = Layer((&layers[0].0 - &truth) * &curvature);
                moments.step(
                    kind,
                    &mut layers,
                    &[gradient],
                    0.1 * (1.0 - step as f32 / 300.0),
                );
            }
            (&layers[0].0 - &truth).norm() / truth.norm()
        };

        let adam = error(Optimiser::Adam);
        let soap = error(Optimiser::Soap);
        assert!(adam < 0.2 && soap < 0.5 * adam, "Adam {adam}, SOAP {soap}");
    }
}
