//! The fixed part of the log-density network: its features and its envelope.
//!
//! With `z = W x` the whitened point, the features are `z / sqrt(1 + z^2/25)` for each axis, then
//! `sin(2 pi f . x)` for each frequency `f`, then the cosines. They are bounded, so far from the
//! data the network levels off and the envelope `-tail/2 * ln(1 + |z|^2 / dof)` makes the density fall.
//!
//! Where the mass lies in clusters, the envelope is the log-density of their Gaussian mixture
//! instead. A short fit would leave mass in the gaps between them, where few examples fall. Where
//! it is curved in many dimensions, the envelope is an autoregressive density.

use super::Autoregressive;
use crate::learning::tensors::{log_sum_exp, rows, upload};
use crate::measure::Mixture;
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, normal};
use burn::module::Module;
use burn::tensor::Tensor;
use nalgebra::DMatrix;

/// Whitened coordinates level off at this many standard deviations.
pub(super) const SQUASH: f32 = 5.0;

/// Nearly `z`, but bounded.
pub(super) fn squashed(z: Tensor<2>) -> Tensor<2> {
    z.clone() / (z.square() / (SQUASH * SQUASH) + 1.0).sqrt()
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Encoding {
    /// The symmetric `W` `(d, d)`.
    pub whitening: DMatrix<f32>,
    /// `(f, d)`, in turns per unit.
    pub frequencies: Points<f32>,
    pub dof: f32,
    pub tail: f32,
    /// Adds its log-density to the envelope.
    pub clusters: Option<Mixture>,
    /// So does this.
    pub autoregressive: Option<Autoregressive>,
}

impl Encoding {
    /// `count` frequencies in random directions, spaced geometrically up to `highest`.
    pub fn new(
        whitening: DMatrix<f32>,
        envelope: bool,
        count: usize,
        highest: f32,
        seed: Seed,
    ) -> Self {
        let dim = whitening.nrows();
        let mut rng = seed.rng();
        let mut frequencies = Points::zeros(count, dim);
        for (index, row) in frequencies.rows_mut().enumerate() {
            row.fill_with(|| normal(&mut rng));
            let length = highest * 16f32.powf((index + 1) as f32 / count as f32 - 1.0)
                / crate::numeric::points::dot(row, row).sqrt();
            row.iter_mut().for_each(|f| *f *= length);
        }

        let dof = 4.0 + 2.0 * dim as f32;
        Self {
            whitening,
            frequencies,
            dof,
            tail: if envelope { dof + dim as f32 } else { 0.0 },
            clusters: None,
            autoregressive: None,
        }
    }

    pub fn dim(&self) -> usize {
        self.whitening.nrows()
    }

    pub fn feature_count(&self) -> usize {
        self.dim() + 2 * self.frequencies.len()
    }

    fn whitened(&self, x: &Tensor<2>) -> Tensor<2> {
        x.clone().matmul(upload(&self.whitening, &x.device()))
    }

    /// `(n, features)`, of points `(n, d)`.
    pub(super) fn features(&self, x: &Tensor<2>) -> Tensor<2> {
        let squashed = squashed(self.whitened(x));
        if self.frequencies.is_empty() {
            return squashed;
        }
        let frequencies = rows(self.frequencies.values(), self.dim(), &x.device());
        let phases = x.clone().matmul(frequencies.transpose()) * std::f32::consts::TAU;
        Tensor::cat(vec![squashed, phases.clone().sin(), phases.cos()], 1)
    }

    /// `(n, 1)`, of points `(n, d)`.
    pub(super) fn envelope(&self, x: &Tensor<2>) -> Tensor<2> {
        let radius = self.whitened(x).square().sum_dim(1) / self.dof;
        let mut envelope = radius.log1p() * (-0.5 * self.tail);
        if let Some(clusters) = &self.clusters {
            envelope = envelope + mixture_log_density(clusters, x);
        }
        if let Some(autoregressive) = &self.autoregressive {
            envelope = envelope
                + autoregressive
                    .clone()
                    .to_device(&x.device())
                    .forward(x.clone());
        }
        envelope
    }
}

fn mixture_log_density(clusters: &Mixture, x: &Tensor<2>) -> Tensor<2> {
    let (dim, device) = (x.dims()[1], x.device());
    let mut terms = Vec::new();
    for bell in clusters.bells().bells {
        let offsets = x.clone() - rows(&bell.mean, dim, &device);
        let z = offsets.matmul(rows(&bell.whitening, dim, &device));
        terms.push(z.square().sum_dim(1) * -0.5 + bell.log_peak);
    }
    log_sum_exp(Tensor::cat(terms, 1), 1)
}
