//! An autoregressive density, as a Burn module. It is normalised, and can be drawn from exactly.
//!
//! A linear layer turns a point into `z`. A masked network (Germain et al., 2015) then gives each
//! coordinate of `z` a mixture of Gaussians, given the coordinates before it.

use super::encoding::squashed;
use crate::error::{Result, ensure};
use crate::learning::tensors::{
    self, fetch, indices, layer, layer_matrix, log_sum_exp, rows, upload,
};
use crate::learning::{Parameters, huber};
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, Sobol, normal};
use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::module::linear;
use burn::tensor::{Device, Tensor};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// Gaussians for each coordinate.
const COMPONENTS: usize = 8;
const DEPTH: usize = 3;
/// Points that are drawn together.
const SHARD: usize = 256;

/// A layer in which each output sees only the inputs that come before it.
#[derive(Module, Debug)]
struct Masked {
    layer: Linear,
    mask: Tensor<2>,
}

#[derive(Module, Debug)]
pub(crate) struct Autoregressive {
    mixing: Linear,
    hidden: Vec<Masked>,
    /// The Gaussians' logits, means and log-precisions. Output `k d + j` is Gaussian `k` of coordinate `j`.
    outputs: Vec<Masked>,
}

impl UnwindSafe for Autoregressive {}
impl RefUnwindSafe for Autoregressive {}

impl PartialEq for Autoregressive {
    fn eq(&self, other: &Self) -> bool {
        Parameters::of(self) == Parameters::of(other)
    }
}

/// For each of a hidden layer's neurons, how many coordinates it may see: from 1 to all but one.
fn degrees(width: usize, dim: usize) -> Vec<usize> {
    (0..width)
        .map(|neuron| 1 + neuron * (dim - 1) / width)
        .collect()
}

/// The deviations of the first weights of a neuron of this `degree`, with its bias last.
///
/// A coordinate hears of the one just before it only through the few neurons of one degree. Their
/// weights start larger, since a signal that faded on the way would never be learnt.
fn deviations(below: &[usize], degree: usize) -> DVector<f32> {
    let peers = below.iter().filter(|&&other| other == degree).count();
    let mut deviations = DVector::repeat(below.len() + 1, 0.5);
    for (deviation, &other) in deviations.iter_mut().zip(below) {
        let count = if other == degree { peers } else { below.len() };
        *deviation = (2.0 / count as f32).sqrt();
    }
    deviations
}

impl Masked {
    /// `below` and `above` say how many coordinates each input depends on, and each output may.
    fn new(layer: Linear, below: &[usize], above: &[usize]) -> Self {
        let mask = DMatrix::from_fn(above.len(), below.len(), |to, from| {
            f32::from(below[from] <= above[to])
        });
        Self {
            layer,
            mask: upload(&mask, &Device::flex()),
        }
    }

    fn weight(&self) -> Tensor<2> {
        self.layer.weight.val() * self.mask.clone()
    }

    fn bias(&self) -> Tensor<1> {
        self.layer
            .bias
            .as_ref()
            .expect("every layer has a bias")
            .val()
    }

    /// With the weights that are masked at zero.
    fn plain(&self) -> Linear {
        layer(&fetch(Tensor::cat(
            vec![self.weight(), self.bias().unsqueeze()],
            0,
        )))
    }
}

/// `ln |det A|`, to first order about the present `A`. That has its exact value and gradient.
fn log_determinant(matrix: Tensor<2>) -> Tensor<1> {
    let present = matrix.clone().without_autodiff();
    let factors = fetch(present.clone()).cast::<f64>().lu();
    let value: f64 = factors
        .u()
        .diagonal()
        .iter()
        .map(|pivot| pivot.abs().ln())
        .sum();
    match factors.try_inverse() {
        Some(inverse) => {
            let slope = upload(&inverse.transpose().cast(), &present.device());
            ((matrix - present) * slope).sum() + value
        }
        None => Tensor::full([1], f32::NEG_INFINITY, &present.device()),
    }
}

/// Picks one of some Gaussians by the uniform `level`, and moves it by the normal `noise`.
fn draw_coordinate([logits, means, log_precisions]: [&[f32]; 3], level: f32, noise: f32) -> f32 {
    let top = logits.iter().copied().fold(f32::MIN, f32::max);
    let share = |logit: &f32| (logit - top).exp();
    let mut left = level * logits.iter().map(share).sum::<f32>();
    let mut pick = 0;
    while pick + 1 < logits.len() && left > share(&logits[pick]) {
        left -= share(&logits[pick]);
        pick += 1;
    }
    means[pick] + noise * (-log_precisions[pick]).exp()
}

impl Autoregressive {
    /// The first two parameters are the mixing's weight and bias.
    pub const MIXING_PARAMETERS: usize = 2;

    /// Close to the standard normal density.
    pub fn new(dim: usize, width: usize, seed: Seed) -> Self {
        let mut rng = seed.rng();
        let mut random = |outputs: usize, inputs: usize, deviation: f32| {
            DMatrix::from_fn(outputs, inputs + 1, |_, _| deviation * normal(&mut rng))
        };
        let (mut below, above) = (Vec::from_iter(1..=dim), degrees(width, dim));
        let mut hidden = Vec::new();
        for _ in 0..DEPTH {
            let mut weights = random(width, below.len(), 1.0);
            for (mut row, &degree) in weights.row_iter_mut().zip(&above) {
                row.component_mul_assign(&deviations(&below, degree).transpose());
            }
            hidden.push(layer(&weights));
            below.clone_from(&above);
        }
        let mut outputs = [0; 3].map(|_| random(COMPONENTS * dim, width, 0.003));
        for output in 0..COMPONENTS * dim {
            let mean = 3.6 * ((output / dim) as f32 / (COMPONENTS - 1) as f32 - 0.5);
            outputs[0][(output, width)] = -0.5 * mean * mean;
            outputs[1][(output, width)] = mean;
            outputs[2][(output, width)] = 0.7;
        }
        let mixing = layer(&DMatrix::identity(dim, dim + 1));
        Self::of_layers(mixing, hidden, outputs.iter().map(layer).collect())
            .expect("the layers fit each other")
    }

    /// The inverse of [`Self::layers`]. Each layer takes what the one below it gives.
    pub fn of_layers(mixing: Linear, hidden: Vec<Linear>, outputs: Vec<Linear>) -> Result<Self> {
        let size = |layer: &Linear| layer.weight.val().dims()[1];
        let dim = mixing.weight.val().dims()[0];
        ensure!(
            size(&mixing) == dim
                && layer_matrix(&mixing)
                    .columns(0, dim)
                    .clone_owned()
                    .cast::<f64>()
                    .lu()
                    .is_invertible(),
            "the envelope's mixing has no inverse"
        );
        ensure!(
            outputs.len() == 3
                && outputs
                    .iter()
                    .all(|layer| size(layer) == size(&outputs[0]) && size(layer) % dim == 0),
            "the envelope's outputs do not fit its coordinates"
        );

        let mut below = Vec::from_iter(1..=dim);
        let mut masked = Vec::new();
        for layer in hidden {
            let above = degrees(size(&layer), dim);
            masked.push(Masked::new(layer, &below, &above));
            below = above;
        }
        let above = Vec::from_iter((0..size(&outputs[0])).map(|output| output % dim));
        Ok(Self {
            mixing,
            hidden: masked,
            outputs: outputs
                .into_iter()
                .map(|layer| Masked::new(layer, &below, &above))
                .collect(),
        })
    }

    /// The mixing, the hidden layers and the three outputs.
    pub fn layers(&self) -> (&Linear, Vec<Linear>, Vec<Linear>) {
        let [hidden, outputs] =
            [&self.hidden, &self.outputs].map(|layers| layers.iter().map(Masked::plain).collect());
        (&self.mixing, hidden, outputs)
    }

    /// The same density, for points that were first moved to `whitening (x - mean)`.
    pub fn unwhitened(&self, mean: &DVector<f32>, whitening: &DMatrix<f32>) -> Self {
        let (mixing, hidden, outputs) = self.layers();
        let (mut matrix, dim) = (layer_matrix(mixing), mean.len());
        let weight = matrix.columns(0, dim) * whitening;
        let bias = matrix.column(dim) - &weight * mean;
        matrix.columns_mut(0, dim).copy_from(&weight);
        matrix.set_column(dim, &bias);
        Self::of_layers(layer(&matrix), hidden, outputs).expect("whitening has an inverse")
    }

    /// The same, but with no coordinate of `z` depending on another.
    pub fn independent(&self) -> Self {
        let mut independent = self.clone();
        for output in &mut independent.outputs {
            output.mask = output.mask.zeros_like();
        }
        independent
    }

    fn dim(&self) -> usize {
        self.mixing.weight.val().dims()[0]
    }

    /// The log-density `(n, 1)` at points `(n, d)`.
    pub fn forward(&self, x: Tensor<2>) -> Tensor<2> {
        let [count, dim] = x.dims();
        let z = self.mixing.forward(x);
        let mut hidden = squashed(z.clone());
        for layer in &self.hidden {
            hidden = huber(linear(hidden, layer.weight(), Some(layer.bias())));
        }

        // A row for each Gaussian, and a column for each coordinate of each point.
        let [logits, means, log_precisions] = [0, 1, 2].map(|part| {
            let layer = &self.outputs[part];
            let output = layer
                .weight()
                .transpose()
                .matmul(hidden.clone().transpose())
                + layer.bias().unsqueeze_dim(1);
            let components = output.dims()[0] / dim;
            output.reshape([components, dim * count])
        });
        let deviations =
            (means - z.transpose().reshape([1, dim * count])) * log_precisions.clone().exp();
        let terms = deviations.square() * -0.5 + log_precisions + logits.clone();
        let conditionals =
            log_sum_exp(terms, 0) - log_sum_exp(logits, 0) - 0.5 * std::f32::consts::TAU.ln();
        let sums = conditionals.reshape([dim, count]).sum_dim(0).transpose();
        sums + log_determinant(self.mixing.weight.val()).unsqueeze()
    }

    /// Adds the log-density at row-major `points` to `values` and, unless there are none, its gradient to `scores`.
    pub(super) fn add_log_density(&self, points: &[f32], values: &mut [f32], scores: &mut [f32]) {
        let add = |sums: &mut [f32], terms: Tensor<2>| {
            for (sum, term) in sums.iter_mut().zip(tensors::values(terms)) {
                *sum += term;
            }
        };
        let x = rows(points, self.dim(), &Device::flex());
        if scores.is_empty() {
            return add(values, self.forward(x));
        }
        let (output, slope) = tensors::with_slope(x, |x| self.forward(x.clone()));
        add(values, output);
        add(scores, slope);
    }

    /// The `z` of the Sobol points of these `numbers`, a coordinate at a time.
    fn draw_mixed(&self, numbers: &[usize], sobol: Sobol) -> Points<f32> {
        let (dim, cpu) = (self.dim(), Device::flex());
        // Normal coordinates are made in pairs, and must share no pair with the levels.
        let first_noise = dim.next_multiple_of(2);
        let [mut levels, mut noise] =
            [0; 2].map(|_| Points::<f32>::zeros(numbers.len(), first_noise + dim));
        for ((&number, levels), noise) in
            numbers.iter().zip(levels.rows_mut()).zip(noise.rows_mut())
        {
            sobol.uniform(number, &mut levels[..dim]);
            sobol.normal(number, noise);
        }

        let (_, hidden_layers, outputs) = self.layers();
        let components = outputs[0].weight.val().dims()[1] / dim;
        let mut z = Points::zeros(numbers.len(), dim);
        for axis in 0..dim {
            let mut hidden = squashed(rows(z.values(), dim, &cpu));
            for layer in &hidden_layers {
                hidden = huber(layer.forward(hidden));
            }
            let columns = indices(
                &Vec::from_iter((0..components).map(|k| k * dim + axis)),
                &cpu,
            );
            let parts = [0, 1, 2].map(|part| {
                let weight = outputs[part].weight.val().select(1, columns.clone());
                let bias = self.outputs[part].bias().select(0, columns.clone());
                tensors::values(linear(hidden.clone(), weight, Some(bias)))
            });
            for (row, z) in z.rows_mut().enumerate() {
                let mixture = parts
                    .each_ref()
                    .map(|part| &part[row * components..][..components]);
                z[axis] = draw_coordinate(
                    mixture,
                    levels.row(row)[axis],
                    noise.row(row)[first_noise + axis],
                );
            }
        }
        z
    }

    /// `count` exact draws.
    pub fn draw(&self, count: usize, seed: Seed) -> Points<f32> {
        let (dim, sobol) = (self.dim(), Sobol::new(seed));
        let numbers = Vec::from_iter(0..count);
        let shards = numbers
            .par_chunks(SHARD)
            .map(|numbers| self.draw_mixed(numbers, sobol));
        let shards: Vec<Points<f32>> = shards.collect();

        let mixing = layer_matrix(&self.mixing).cast::<f64>();
        let inverse = mixing
            .columns(0, dim)
            .clone_owned()
            .try_inverse()
            .expect("the mixing has an inverse");
        let z = Points::collect(
            dim,
            shards
                .iter()
                .flat_map(|shard| shard.values().iter().copied()),
        );
        z.map(|axis, z| z - mixing[(axis, dim)] as f32)
            .multiplied(&inverse.cast())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::learning::gradient;
    use crate::learning::tensors::evaluate;
    use crate::measure::Cloud;

    /// A bent density, with a mixing that is neither a turn nor symmetric.
    pub fn example(dim: usize) -> Autoregressive {
        let plain = Autoregressive::new(dim, 12, Seed(0));
        let bent = Parameters::of(&plain).jittered(0.12, Seed(1)).put_in(plain);
        bent.unwhitened(
            &DVector::repeat(dim, 0.3),
            &(DMatrix::identity(dim, dim) * 1.3),
        )
    }

    #[test]
    fn it_integrates_to_one_and_its_draws_have_its_moments() {
        for (dim, side) in [(2, 160usize), (3, 56)] {
            let density = example(dim);
            let spacing = 12.0 / side as f32;
            let place = |index: usize| {
                spacing * (index / dim / side.pow((index % dim) as u32) % side) as f32 - 6.0
            };
            let grid = Points::collect(dim, (0..dim * side.pow(dim as u32)).map(place));
            let values = evaluate(&grid, &Device::flex(), |x| density.forward(x));
            let masses = Vec::from_iter(
                values
                    .iter()
                    .map(|h| f64::from(h.exp() * spacing.powi(dim as i32))),
            );
            assert!((masses.iter().sum::<f64>() - 1.0).abs() < 0.005);

            let exact = Cloud::from_parts(grid, masses).normalised().moments();
            let drawn = Cloud::even(density.draw(30_000, Seed(2))).moments();
            assert!((exact.mean - drawn.mean).amax() < 0.01);
            assert!((exact.covariance - drawn.covariance).amax() < 0.02);
        }
    }

    #[test]
    fn each_coordinate_is_heard_at_first_by_the_neurons_that_the_next_depends_on() {
        let (dim, width) = (16, 64);
        let (_, hidden, _) = Autoregressive::new(dim, width, Seed(0)).layers();
        let last_layer = |z: &Points<f32>| {
            let mut activations = rows(z.values(), dim, &Device::flex());
            for layer in &hidden {
                activations = huber(layer.forward(activations));
            }
            tensors::values(activations)
        };
        let mut rng = Seed(1).rng();
        let z = Points::collect(dim, (0..200 * dim).map(|_| normal(&mut rng)));
        let (before, degrees) = (last_layer(&z), degrees(width, dim));
        let mut heard = Vec::new();
        for axis in 0..dim - 1 {
            let after = last_layer(&z.map(|own, z| if own == axis { -z } else { z }));
            let narrowest = (0..after.len()).filter(|index| degrees[index % width] == axis + 1);
            heard.push(
                narrowest
                    .map(|index| (after[index] - before[index]).abs())
                    .sum::<f32>()
                    / 200.0,
            );
        }
        heard.sort_by(f32::total_cmp);
        assert!(heard[dim / 2] > 0.3, "{heard:?}");
    }

    #[test]
    fn its_likelihood_has_the_gradient_that_finite_differences_give() {
        let density = example(3);
        let points = rows(density.draw(50, Seed(3)).values(), 3, &Device::flex());
        let likelihood = |density: &Autoregressive| density.forward(points.clone()).mean();
        gradient(&density, 1, |density, _| likelihood(density)).assert_gradient_of(
            |weights| tensors::values(likelihood(&weights.put_in(density.clone())))[0].into(),
            &Parameters::of(&density),
            5e-4,
        );
    }
}
