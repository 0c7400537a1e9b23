//! A potential `f` that is a quadratic plus a network, whose gradient is a transport map.
//!
//! A row `y` goes to the `x` that maximises `x . y - f(x)`. A second network guesses that `x`
//! (Amos, 2023), and gradient steps polish the guess. Convexity is learnt, and not enforced.
//!
//! Rows are mapped by the same few steps that training took. Where `f` is nearly flat, more steps
//! would follow the network's noise to places that training never saw.

use crate::learning::tensors::{tensor, values, with_slope};
use crate::learning::{Parameters, Perceptron};
use crate::numeric::points::Points;
use burn::module::Module;
use burn::tensor::Tensor;
use rayon::prelude::*;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A step's size, relative to the one that suits the linear map: at first, its growth from one step
/// to the next, and its range.
const FIRST_SIZE: f32 = 0.8;
const MOST_GROWTH: f32 = 2.5;
const STEP_SIZES: [f32; 2] = [0.05, 4.0];
/// The longest step, in a frame where the rows have a total variance of 1.
const LONGEST_STEP: f32 = 0.5;
/// Rows at a time. Fewer are padded, so that a row's rounding does not depend on its company.
const SHARD: usize = 256;

/// What all inputs' potentials share.
#[derive(Module, Debug)]
pub(crate) struct Networks {
    pub potential: Perceptron,
    pub guesser: Perceptron,
    /// `(d, d)`, from a point to what both networks see.
    pub whitening: Tensor<2>,
    /// Steps that polish a guess, in training and in mapping alike.
    #[module(skip)]
    pub polishing_steps: usize,
}

/// The potentials of `k` inputs. Their points are `(k, n, d)`.
#[derive(Module, Debug)]
pub(crate) struct Potentials {
    pub networks: Networks,
    /// `(k, neurons, 1)`: the weight of each of the potential's neurons, layer after layer.
    pub heads: Tensor<3>,
    /// `A` `(k, d, d)` and `c` `(k, 1, d)` of `x' A x / 2 + c . x`.
    pub matrix: Tensor<3>,
    pub offset: Tensor<3>,
    /// `(k, d, d)`: the linear map to the barycenter, which the guesser corrects.
    pub inverse: Tensor<3>,
    /// `(k, width + d + 1, d)`: the guesser's last layer.
    pub guess: Tensor<3>,
    /// `(k, d, d)`, from a gradient to a step.
    pub preconditioner: Tensor<3>,
}

/// `(k, n, 1)`.
fn dot(a: Tensor<3>, b: Tensor<3>) -> Tensor<3> {
    (a * b).sum_dim(2)
}

impl Networks {
    fn input(&self, x: &Tensor<3>) -> Tensor<2> {
        x.clone().flatten(0, 1).matmul(self.whitening.clone())
    }
}

impl PartialEq for Networks {
    fn eq(&self, other: &Self) -> bool {
        Parameters::of(self) == Parameters::of(other)
            && self.polishing_steps == other.polishing_steps
            && values(self.whitening.clone()) == values(other.whitening.clone())
    }
}

impl Potentials {
    /// `f(x)`, `(k, n, 1)`.
    pub fn value(&self, x: &Tensor<3>) -> Tensor<3> {
        let [inputs, rows, _] = x.dims();
        let slope = x.clone().matmul(self.matrix.clone()) * 0.5 + self.offset.clone();
        let mut value = dot(slope, x.clone());
        let mut first = 0;
        for hidden in self.networks.potential.forward(&self.networks.input(x)) {
            let width = hidden.dims()[1];
            let head = self.heads.clone().narrow(1, first, width);
            value = value + hidden.reshape([inputs, rows, width]).matmul(head);
            first += width;
        }
        value
    }

    fn gradient(&self, x: Tensor<3>) -> Tensor<3> {
        with_slope(x, |x| self.value(x)).1
    }

    /// Roughly, the `x` at which the gradient is `y`.
    pub fn guess(&self, y: &Tensor<3>) -> Tensor<3> {
        let [inputs, rows, _] = y.dims();
        let linear = y.clone().matmul(self.inverse.clone());
        let input = self.networks.input(&linear);
        let ones = Tensor::ones([inputs * rows, 1], &y.device());
        let features = Tensor::cat(vec![self.networks.guesser.features(&input), input, ones], 1);
        let width = features.dims()[1];
        features
            .reshape([inputs, rows, width])
            .matmul(self.guess.clone())
            + linear
    }

    /// Gradient ascent on `x . y - f(x)`. Each row sizes its next step by how much the last one
    /// changed its gradient (Barzilai and Borwein, 1988).
    pub fn polish(&self, mut x: Tensor<3>, y: &Tensor<3>) -> Tensor<3> {
        let [inputs, rows, _] = y.dims();
        let mut size = Tensor::full([inputs, rows, 1], FIRST_SIZE, &y.device());
        let mut last: Option<[Tensor<3>; 2]> = None;
        for _ in 0..self.networks.polishing_steps {
            let ascent = y.clone() - self.gradient(x.clone());
            if let Some([step, expected_rise]) = last {
                let left = dot(step, ascent.clone()) / (expected_rise + 1e-20);
                size = (size / (-left + 1.0).clamp_min(MOST_GROWTH.recip()))
                    .clamp(STEP_SIZES[0], STEP_SIZES[1]);
            }
            let direction = ascent.clone().matmul(self.preconditioner.clone());
            let length = dot(direction.clone(), direction.clone()).sqrt() * size.clone();
            size = size / (length / LONGEST_STEP).clamp_min(1.0);
            let step = direction * size.clone();
            x = x + step.clone();
            last = Some([step.clone(), dot(step, ascent)]);
        }
        x
    }

    /// For the potential of one input: applies `change` to shards of `points`, and joins the results.
    fn by_shards(
        &self,
        points: &Points<f32>,
        change: impl Fn(Tensor<3>) -> Tensor<3> + Sync,
    ) -> Vec<f32> {
        let (dim, device) = (points.dim(), self.heads.device());
        let of_shard = |rows: &[f32]| {
            let mut padded = rows.to_vec();
            padded.resize(SHARD * dim, 0.0);
            let mut changed = values(change(tensor(padded, [1, SHARD, dim], &device)));
            changed.truncate(changed.len() / SHARD * (rows.len() / dim));
            changed
        };
        points
            .values()
            .par_chunks(SHARD * dim)
            .flat_map_iter(of_shard)
            .collect()
    }

    /// For the potential of one input, `f*(y) = max_x (x . y - f(x))` at each point.
    pub fn conjugate(&self, points: &Points<f32>) -> Vec<f32> {
        self.by_shards(points, |y| {
            let x = self.polish(self.guess(&y), &y);
            dot(x.clone(), y) - self.value(&x)
        })
    }

    fn own_values(&self) -> [Vec<f32>; 6] {
        [
            &self.heads,
            &self.matrix,
            &self.offset,
            &self.inverse,
            &self.guess,
            &self.preconditioner,
        ]
        .map(|part| values(part.clone()))
    }
}

impl PartialEq for Potentials {
    fn eq(&self, other: &Self) -> bool {
        self.networks == other.networks && self.own_values() == other.own_values()
    }
}

/// Back through one potential's gradient to the barycenter, then perhaps forth through another's.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NeuralMap {
    pub back: Potentials,
    pub forth: Option<Potentials>,
}

impl UnwindSafe for NeuralMap {}
impl RefUnwindSafe for NeuralMap {}

impl NeuralMap {
    pub fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let moved = self.back.by_shards(points, |y| {
            let middle = self.back.polish(self.back.guess(&y), &y);
            match &self.forth {
                Some(forth) => forth.gradient(middle),
                None => middle,
            }
        });
        Points::collect(points.dim(), moved)
    }

    pub fn invert(&self, points: &Points<f32>) -> Points<f32> {
        let moved = self.back.by_shards(points, |z| match &self.forth {
            Some(forth) => self.back.gradient(forth.polish(forth.guess(&z), &z)),
            None => self.back.gradient(z),
        });
        Points::collect(points.dim(), moved)
    }
}
