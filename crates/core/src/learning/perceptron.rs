//! The hidden layers that the networks of maps and of the check are made of.

use super::tensors::layer;
use crate::numeric::seed::{Rng, normal};
use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::Tensor;
use burn::tensor::activation::hard_sigmoid;
use nalgebra::DMatrix;

/// The deviation, at first, of what a neuron takes from the layer below, and from the input.
const GAIN: f32 = 0.7;

/// A rectifier with a rounded corner: the largest `s x - s^2 / 2` over slopes `s` from 0 to 1.
/// It has the continuous slope that a map needs, and costs a fraction of an exponential.
pub(crate) fn huber(x: Tensor<2>) -> Tensor<2> {
    // This clamps, and is several times quicker than `clamp` on the CPU.
    let slope = hard_sigmoid(x.clone().without_autodiff(), 1.0, 0.0);
    (x + slope.clone() * -0.5) * slope
}

/// Hidden layers, each of which also sees the input.
#[derive(Module, Debug)]
pub(crate) struct Perceptron {
    pub layers: Vec<Linear>,
}

impl Perceptron {
    /// For inputs of unit variance. Each row of `directions` is what one neuron of the first layer looks along.
    pub fn along(directions: DMatrix<f32>, depth: usize, rng: &mut Rng) -> Self {
        let (width, dim) = directions.shape();
        let mut first = (directions * GAIN).insert_column(dim, 0.0);
        first.column_mut(dim).apply(|bias| *bias = normal(rng));
        let mut layers = vec![layer(&first)];
        for _ in 1..depth {
            let deviation = |input: usize| match input {
                _ if input < width => GAIN / (width as f32).sqrt(),
                _ if input < width + dim => GAIN / (dim as f32).sqrt(),
                _ => 0.5,
            };
            let weights = DMatrix::from_fn(width, width + dim + 1, |_, input| {
                deviation(input) * normal(rng)
            });
            layers.push(layer(&weights));
        }
        Self { layers }
    }

    pub fn random(dim: usize, width: usize, depth: usize, rng: &mut Rng) -> Self {
        let directions = DMatrix::from_fn(width, dim, |_, _| normal(rng) / (dim as f32).sqrt());
        Self::along(directions, depth, rng)
    }

    /// Each layer's activations `(n, width)`, for an input `(n, d)`.
    pub fn forward(&self, input: &Tensor<2>) -> Vec<Tensor<2>> {
        let mut hidden = vec![huber(self.layers[0].forward(input.clone()))];
        for layer in &self.layers[1..] {
            let below = hidden[hidden.len() - 1].clone();
            hidden.push(huber(
                layer.forward(Tensor::cat(vec![below, input.clone()], 1)),
            ));
        }
        hidden
    }

    /// The last layer's activations.
    pub fn features(&self, input: &Tensor<2>) -> Tensor<2> {
        self.forward(input).pop().expect("a perceptron has a layer")
    }
}
