//! Potentials that are a quadratic plus one deep network, with a head for each input.

use super::inputs::{Batch, Inputs};
use super::quadratics::Quadratics;
use super::trainer::Dual;
use crate::learning::tensors::{indices, tensor, upload};
use crate::learning::{Optimiser, Perceptron};
use crate::maps::MapKind;
use crate::maps::map::Shape;
use crate::maps::stages::neural::{Networks, NeuralMap, Potentials};
use crate::numeric::linalg::{ridge, spectral};
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, normal};
use burn::module::{Module, Param};
use burn::tensor::{Device, Tensor};
use nalgebra::{DMatrix, DVector};

/// The potential has four layers, or three from this width on, where a fourth costs more than it gains.
const WIDE: usize = 128;
/// The guesser's width and depth. Polishing makes up for a small one.
const GUESSER: [usize; 2] = [64, 2];
/// Steps that polish its guess. Two leave a bias.
const POLISHING_STEPS: usize = 3;
/// The networks see no axis as thinner than this share of the mean variance. Full whitening would
/// let a small change of weights bend a thin axis without limit.
const THINNEST: f32 = 0.5;
/// The heads are scaled by this over the neurons that they read, so that they do not outrun the layers.
const HEAD_SCALE: f32 = 110.0;

#[derive(Module, Debug)]
pub(super) struct NeuralDual {
    pub networks: Networks,
    /// `(inputs, neurons)`.
    heads: Param<Tensor<2>>,
    /// The guesser's last layer for each input, one below the other.
    guesses: Param<Tensor<2>>,
    quadratics: Quadratics,
    /// `(inputs, d, d)`.
    preconditioners: Tensor<3>,
}

impl NeuralDual {
    /// With both networks' last layers at zero, which gives the linear maps.
    pub fn new(inputs: &Inputs, width: usize, seed: Seed) -> Self {
        let (dim, count, cpu) = (inputs.dim(), inputs.each.len(), Device::flex());
        let mut rng = seed.child("networks").rng();
        let depth = if width < WIDE { 4 } else { 3 };

        let scales = inputs.deviations.iter().map(|deviation| {
            ((1.0 + THINNEST) / (deviation * deviation + THINNEST / dim as f32)).sqrt()
        });
        let whitening =
            DMatrix::from_diagonal(&DVector::from_iterator(dim, scales)) * inputs.axes.transpose();
        let directions =
            DMatrix::from_fn(width, dim, |_, _| normal(&mut rng) / (dim as f32).sqrt());
        let directions = inputs.directions_of_difference(directions);

        // The network adds about the same curvature along every axis, however little the linear map has there.
        let mut preconditioners = Vec::new();
        for input in &inputs.each {
            let typical = ridge(&(input.linear.clone().cast::<f64>() * 0.5), 0.5);
            preconditioners.extend(&spectral(&typical, f64::recip).cast::<f32>());
        }
        let [guesser_width, guesser_depth] = GUESSER;
        Self {
            networks: Networks {
                potential: Perceptron::along(directions, depth, &mut rng),
                guesser: Perceptron::random(dim, guesser_width, guesser_depth, &mut rng),
                whitening: upload(&whitening, &cpu),
                polishing_steps: POLISHING_STEPS,
            },
            heads: Param::from_tensor(Tensor::zeros([count, depth * width], &cpu)),
            guesses: Param::from_tensor(Tensor::zeros(
                [count * (guesser_width + dim + 1), dim],
                &cpu,
            )),
            quadratics: Quadratics::new(inputs),
            preconditioners: tensor(preconditioners, [count, dim, dim], &cpu),
        }
    }

    fn potentials(&self, inputs: &[usize]) -> Potentials {
        let [count, dim, _] = self.preconditioners.dims();
        let picks = indices(inputs, &self.preconditioners.device());
        let quadratic = self.quadratics.of(inputs);
        let guesses = self.guesses.val();
        let features = guesses.dims()[0] / count;
        // An axis's variance is `1 / d`. These scales give the weights the size of a curvature, and of a deviation.
        let variance = (dim as f32).recip();
        Potentials {
            networks: self.networks.clone(),
            heads: self
                .quadratics
                .centred(self.heads.val(), inputs)
                .unsqueeze_dim(2)
                * (variance * HEAD_SCALE / self.heads.val().dims()[1] as f32),
            matrix: quadratic.matrix,
            offset: quadratic.offset,
            inverse: quadratic.inverse,
            guess: guesses
                .reshape([count, features, dim])
                .select(0, picks.clone())
                * variance.sqrt(),
            preconditioner: self.preconditioners.clone().select(0, picks),
        }
    }

    fn on_cpu(&self, input: usize) -> Potentials {
        self.potentials(&[input]).to_device(&Device::flex())
    }
}

impl Dual for NeuralDual {
    const KIND: MapKind = MapKind::Neural;
    const OPTIMISER: Optimiser = Optimiser::Soap;
    const STEPS: usize = 2;
    const RATE: f64 = 0.005;

    /// `f*(y) = x . y - f(x)` at the best `x`, which counts as fixed because it is the best. The
    /// guesser regresses onto that `x`.
    fn loss(&self, batch: &Batch) -> Tensor<1> {
        let potentials = self.potentials(&batch.inputs);
        let guess = potentials.guess(&batch.rows);
        let best = potentials
            .valid()
            .polish(guess.clone().without_autodiff(), &batch.rows);
        let dual = -(potentials.value(&best) * batch.weights.clone()).mean();
        dual + (guess - best).square().sum_dim(2).mean()
    }

    /// The guesser only follows, and cannot overfit.
    fn decayed(mut self, kept: f32) -> Self {
        for layer in &mut self.networks.potential.layers {
            layer.weight = layer.weight.clone().map(|weight| weight * kept);
        }
        self.heads = self.heads.map(|heads| heads * kept);
        self
    }

    fn conjugates(&self, input: usize, rows: &Points<f32>) -> Vec<f32> {
        self.potentials(&[input]).conjugate(rows)
    }

    fn shape(&self, input: usize, anchor: Option<usize>) -> Shape {
        Shape::Neural(Box::new(NeuralMap {
            back: self.on_cpu(input),
            forth: anchor.map(|anchor| self.on_cpu(anchor)),
        }))
    }
}
