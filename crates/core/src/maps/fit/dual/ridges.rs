//! Potentials that are a quadratic plus ridges. The inputs share the ridges, and each has its own heights.

use super::inputs::{Batch, Inputs};
use super::quadratics::Quadratics;
use super::trainer::Dual;
use crate::density::Engine;
use crate::learning::Optimiser;
use crate::learning::tensors::{fetch, upload};
use crate::maps::MapKind;
use crate::maps::map::Shape;
use crate::maps::stages::convex::{Convex, Gradients, Inverted};
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, normal};
use burn::module::{Module, Param};
use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;

/// Ridges for each dimension, and the most in all.
const RIDGES: usize = 8;
const MOST_RIDGES: usize = 384;
/// A ridge's first slope for each deviation: it bends over about one.
const RIDGE_SLOPE: f32 = 1.5;
/// The most heavy-ball steps in training. Fewer leave the tails, where curvature is low, unsolved.
const INNER_STEPS: usize = 22;
/// How many times faster than their heights the ridges learn. They have further to travel.
const RIDGE_RATE: f32 = 6.0;
/// The curvatures, relative to the linear map's, outside which a penalty keeps `f` convex and
/// its inversion quick.
const CURVATURE: [f32; 2] = [0.1, 2.6];
const PENALTY: f32 = 4.0;

#[derive(Module, Debug)]
pub(super) struct RidgeDual {
    /// `(d + 1, ridges)`, on whitened points, so that one learning rate suits any units.
    ridges: Param<Tensor<2>>,
    /// `(inputs, ridges)`.
    heights: Param<Tensor<2>>,
    quadratics: Quadratics,
    /// `(d + 1, d + 1)`, from `ridges` to the same on plain points.
    unwhitening: Tensor<2>,
    /// `(1, ridges)`: the height at which each one's curvature is 1.
    unit_heights: Tensor<2>,
}

/// One input's [`Convex`], as tensors. Each is the transpose of its matrix there.
struct Potential {
    quadratic: Tensor<2>,
    ridges: Tensor<2>,
    heights: Tensor<2>,
    linear: Tensor<2>,
    inverse: Tensor<2>,
}

impl Potential {
    fn convex(&self) -> Convex {
        Convex {
            quadratic: fetch(self.quadratic.clone()),
            ridges: fetch(self.ridges.clone()),
            heights: fetch(self.heights.clone()),
            inverse: fetch(self.inverse.clone()),
        }
    }

    /// `x' A x + c . x t`, for rows `[x t]`.
    fn form(&self, rows: Tensor<2>) -> Tensor<2> {
        let dim = self.linear.dims()[0];
        (rows.clone().matmul(self.quadratic.clone()) * rows.narrow(1, 0, dim)).sum_dim(1)
    }

    /// At rows `[x 1]`.
    fn value(&self, x: &DMatrix<f32>) -> Tensor<2> {
        let device = self.linear.device();
        let lengths = (upload(x, &device).matmul(self.ridges.clone()).square() + 1.0).sqrt();
        let mut doubled = x.clone();
        doubled.row_mut(x.nrows() - 1).fill(2.0);
        lengths.matmul(self.heights.clone().transpose())
            + self.form(upload(&doubled, &device)) * 0.5
    }

    /// The sum over points of how far the curvature is out of range. The inversion's last step is a
    /// power iteration for the worst curvature, and its secant shows which points to look at.
    fn penalty(&self, inverted: &Inverted) -> Option<Tensor<1>> {
        let Inverted { x, step, change } = inverted;
        let (dim, device) = (step.nrows(), self.linear.device());
        let lengths = (fetch(self.linear.clone()) * step)
            .component_mul(step)
            .row_sum();
        let secants = change.component_mul(step).row_sum();
        let safe = 1.5 * CURVATURE[0]..CURVATURE[1];
        let strained = (0..x.ncols())
            .filter(|&n| lengths[n] > 1e-10 && !safe.contains(&(secants[n] / lengths[n])));
        let strained = Vec::from_iter(strained);
        if strained.is_empty() {
            return None;
        }

        let mut along = step.select_columns(&strained).insert_row(dim, 0.0);
        for (mut direction, &n) in along.column_iter_mut().zip(&strained) {
            direction /= lengths[n].sqrt();
        }
        let along = upload(&along, &device);
        let places = upload(&x.select_columns(&strained), &device);
        let stretch = places.matmul(self.ridges.clone()).square() + 1.0;
        let bends =
            along.clone().matmul(self.ridges.clone()).square() / (stretch.clone() * stretch.sqrt());
        let curvature = bends.matmul(self.heights.clone().transpose()) + self.form(along);
        let excess = relu(-curvature.clone() + CURVATURE[0]) + relu(curvature - CURVATURE[1]);
        Some(excess.square().sum() * (PENALTY / dim as f32))
    }
}

impl RidgeDual {
    /// With all heights at zero, which gives the linear maps.
    pub fn new(inputs: &Inputs, seed: Seed) -> Self {
        let (dim, cpu) = (inputs.dim(), Device::flex());
        let count = (RIDGES * dim).min(MOST_RIDGES);
        let mut rng = seed.child("ridges").rng();
        let mut ridges = DMatrix::from_fn(count, dim + 1, |_, _| RIDGE_SLOPE * normal(&mut rng));
        let random = ridges.columns(0, dim) / (dim as f32).sqrt();
        let slopes = &random * inputs.whitening();
        let unit_heights = DMatrix::from_fn(count, 1, |k, _| slopes.row(k).norm_squared().recip());
        let aimed = inputs.directions_of_difference(random) * RIDGE_SLOPE;
        ridges.columns_mut(0, dim).copy_from(&aimed);

        let mut unwhitening = inputs.whitening().resize(dim + 1, dim + 1, 0.0);
        unwhitening[(dim, dim)] = 1.0;
        Self {
            ridges: Param::from_tensor(upload(&(ridges / RIDGE_RATE), &cpu)),
            heights: Param::from_tensor(Tensor::zeros([inputs.each.len(), count], &cpu)),
            quadratics: Quadratics::new(inputs),
            unwhitening: upload(&(unwhitening * RIDGE_RATE), &cpu),
            unit_heights: upload(&unit_heights, &cpu),
        }
    }

    fn potential(&self, input: usize) -> Potential {
        let quadratic = self.quadratics.of(&[input]);
        Potential {
            quadratic: Tensor::cat(vec![quadratic.matrix, quadratic.offset], 1).squeeze_dim(0),
            ridges: self.unwhitening.clone().matmul(self.ridges.val()),
            heights: self.quadratics.centred(self.heights.val(), &[input])
                * self.unit_heights.clone(),
            linear: quadratic.linear.squeeze_dim(0),
            inverse: quadratic.inverse.squeeze_dim(0),
        }
    }
}

impl Dual for RidgeDual {
    const KIND: MapKind = MapKind::Ridges;
    const OPTIMISER: Optimiser = Optimiser::Adam;
    const STEPS: usize = 1;
    const RATE: f64 = 0.004;

    /// Most of a step is the inversion, which runs on the CPU. A graphics card would only be waited for.
    fn device(_: &Engine) -> Device {
        Device::flex()
    }

    /// `f*(y) = x . y - f(x)` at the best `x`, which counts as fixed because it is the best.
    fn loss(&self, batch: &Batch) -> Tensor<1> {
        let mut losses = Vec::new();
        for (place, &input) in batch.inputs.iter().enumerate() {
            let potential = self.potential(input);
            let y = fetch(batch.rows.clone().narrow(0, place, 1).squeeze_dim(0));
            let inverted = potential.convex().inverter().invert(&y, INNER_STEPS);
            let mut loss = -potential.value(&inverted.x).sum();
            if let Some(penalty) = potential.penalty(&inverted) {
                loss = loss + penalty;
            }
            losses.push(loss / y.ncols() as f32);
        }
        (Tensor::cat(losses, 0) * batch.weights.clone().flatten(0, 2)).mean()
    }

    fn conjugates(&self, input: usize, rows: &Points<f32>) -> Vec<f32> {
        self.potential(input).convex().conjugate(rows)
    }

    fn shape(&self, input: usize, anchor: Option<usize>) -> Shape {
        Shape::Ridges(Box::new(Gradients {
            back: self.potential(input).convex(),
            forth: anchor.map(|anchor| self.potential(anchor).convex()),
        }))
    }
}
