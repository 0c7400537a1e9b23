//! Between Burn's tensors and the matrices of the rest of the crate.

use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use burn::module::Param;
use burn::nn::Linear;
use burn::tensor::{Device, Int, Tensor, TensorData};
use nalgebra::DMatrix;
use rand::RngExt;
use rayon::prelude::*;

/// From values in row-major order.
pub fn tensor<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// From row-major rows of `width` values.
pub fn rows(values: &[f32], width: usize, device: &Device) -> Tensor<2> {
    tensor(values.to_vec(), [values.len() / width, width], device)
}

pub fn indices(numbers: &[usize], device: &Device) -> Tensor<1, Int> {
    let values = Vec::from_iter(numbers.iter().map(|&number| number as i32));
    Tensor::from_data(TensorData::new(values, [numbers.len()]), device)
}

/// In row-major order.
pub fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    let data = tensor.into_data();
    data.try_into_vec().expect("every tensor here holds f32")
}

/// A matrix's transpose, which has the same order in memory.
pub fn upload(matrix: &DMatrix<f32>, device: &Device) -> Tensor<2> {
    let shape = [matrix.ncols(), matrix.nrows()];
    tensor(matrix.as_slice().to_vec(), shape, device)
}

/// The inverse of [`upload`].
pub fn fetch(tensor: Tensor<2>) -> DMatrix<f32> {
    let [columns, rows] = tensor.dims();
    DMatrix::from_vec(rows, columns, values(tensor))
}

/// The weight `(inputs, outputs)` and the bias `(1, outputs)` in a matrix `(outputs, inputs + 1)`.
pub fn weight_and_bias(matrix: &DMatrix<f32>) -> [Tensor<2>; 2] {
    let outputs = matrix.nrows();
    let (weight, bias) = matrix.as_slice().split_at(matrix.len() - outputs);
    [weight, bias].map(|part| rows(part, outputs, &Device::flex()))
}

/// A layer from a matrix `(outputs, inputs + 1)` whose last column is the bias. Stored by column,
/// that is the row-major `(inputs + 1, outputs)` array of the model file.
pub fn layer(matrix: &DMatrix<f32>) -> Linear {
    let [weight, bias] = weight_and_bias(matrix);
    Linear {
        weight: Param::from_tensor(weight),
        bias: Some(Param::from_tensor(bias.reshape([matrix.nrows()]))),
    }
}

/// The inverse of [`layer`].
pub fn layer_matrix(layer: &Linear) -> DMatrix<f32> {
    let [inputs, outputs] = layer.weight.val().dims();
    let mut all = values(layer.weight.val());
    match &layer.bias {
        Some(bias) => all.extend(values(bias.val())),
        None => all.resize((inputs + 1) * outputs, 0.0),
    }
    DMatrix::from_vec(outputs, inputs + 1, all)
}

/// `ln sum exp` along `axis`, which keeps a length of 1.
pub fn log_sum_exp(terms: Tensor<2>, axis: usize) -> Tensor<2> {
    let top = terms.clone().without_autodiff().max_dim(axis);
    (terms - top.clone()).exp().sum_dim(axis).log() + top
}

/// A `function` that has one value for each point of `x`, and its gradient at each.
pub fn with_slope<const D: usize>(
    x: Tensor<D>,
    function: impl FnOnce(&Tensor<D>) -> Tensor<D>,
) -> (Tensor<D>, Tensor<D>) {
    let x = x.autodiff().require_grad();
    let output = function(&x);
    let slope = x.grad(&output.clone().sum().backward());
    (
        output.without_autodiff(),
        slope.expect("the function depends on the points"),
    )
}

/// `count` of the `points`, picked at random.
pub fn minibatch(points: &Points<f32>, count: usize, seed: Seed, device: &Device) -> Tensor<2> {
    let mut rng = seed.rng();
    let picked = points.select((0..count).map(|_| rng.random_range(0..points.len())));
    rows(picked.values(), points.dim(), device)
}

/// A `function` that has one value for each row, at all the `points`.
pub fn evaluate(
    points: &Points<f32>,
    device: &Device,
    function: impl Fn(Tensor<2>) -> Tensor<2> + Sync,
) -> Vec<f32> {
    let shards = points.values().par_chunks(256 * points.dim());
    shards
        .flat_map_iter(|shard| values(function(rows(shard, points.dim(), device))))
        .collect()
}
