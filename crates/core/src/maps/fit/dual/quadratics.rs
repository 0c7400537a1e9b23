//! The quadratic part of each input's potential, which starts as that of its linear map.

use super::inputs::Inputs;
use crate::learning::tensors::{indices, tensor, upload};
use burn::module::{Module, Param};
use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;

/// The share of the learning rate that the quadratics take, since they start nearly right.
const RATE: f32 = 0.5;

#[derive(Module, Debug)]
pub(super) struct Quadratics {
    /// For each input, `d` rows of a matrix and one of an offset, along the barycenter's axes.
    entries: Param<Tensor<2>>,
    /// `(d + 1, d)`. It scales the entries so that none lets a wide axis swamp a thin one.
    scales: Tensor<2>,
    /// A row for each axis.
    axes: Tensor<2>,
    /// `(1, inputs)`.
    weights: Tensor<2>,
    /// `(inputs, d, d)`: the linear maps from the barycenter, and their inverses.
    linear: Tensor<3>,
    inverse: Tensor<3>,
}

/// `x' A x / 2 + c . x` for each of `k` inputs.
pub(super) struct Quadratic {
    /// `(k, d, d)`.
    pub matrix: Tensor<3>,
    /// `(k, 1, d)`.
    pub offset: Tensor<3>,
    /// Of the linear maps, `(k, d, d)`.
    pub linear: Tensor<3>,
    pub inverse: Tensor<3>,
}

impl Quadratics {
    pub fn new(inputs: &Inputs) -> Self {
        let (dim, count, cpu) = (inputs.dim(), inputs.each.len(), Device::flex());
        let deviations = &inputs.deviations;
        let scales = DMatrix::from_fn(dim, dim + 1, |i, j| match deviations.get(j) {
            Some(&other) => deviations[i].min(other) / deviations[i].max(other),
            None => deviations[i],
        });
        let (mut weights, mut linear, mut inverse) = (Vec::new(), Vec::new(), Vec::new());
        for input in &inputs.each {
            weights.push(input.weight);
            linear.extend(&input.linear);
            inverse.extend(&input.inverse);
        }
        Self {
            entries: Param::from_tensor(Tensor::zeros([count * (dim + 1), dim], &cpu)),
            scales: upload(&(scales * RATE), &cpu),
            axes: upload(&inputs.axes, &cpu),
            weights: tensor(weights, [1, count], &cpu),
            linear: tensor(linear, [count, dim, dim], &cpu),
            inverse: tensor(inverse, [count, dim, dim], &cpu),
        }
    }

    /// The `inputs`' rows of a parameter that has one for each, less the weighted mean of all.
    /// That keeps the potentials' weighted mean at `|x|^2 / 2`, whatever is learnt.
    pub fn centred(&self, rows: Tensor<2>, inputs: &[usize]) -> Tensor<2> {
        let mean = self.weights.clone().matmul(rows.clone());
        rows.select(0, indices(inputs, &self.axes.device())) - mean
    }

    pub fn of(&self, inputs: &[usize]) -> Quadratic {
        let [count, dim, _] = self.linear.dims();
        let entries = self.entries.val().reshape([count, (dim + 1) * dim]);
        let entries = self
            .centred(entries, inputs)
            .reshape([inputs.len(), dim + 1, dim]);
        let entries = entries * self.scales.clone().unsqueeze();
        let (square, offset) = (entries.clone().narrow(1, 0, dim), entries.narrow(1, dim, 1));
        let symmetric = (square.clone() + square.transpose()) * 0.5;

        let axes = self.axes.clone().unsqueeze::<3>();
        let picks = indices(inputs, &self.axes.device());
        let linear = self.linear.clone().select(0, picks.clone());
        Quadratic {
            matrix: axes
                .clone()
                .transpose()
                .matmul(symmetric)
                .matmul(axes.clone())
                + linear.clone(),
            offset: offset.matmul(axes),
            linear,
            inverse: self.inverse.clone().select(0, picks),
        }
    }
}
