//! Mirror descent among Gaussians, where the step is explicit:
//! `inv(S') = inv(S) + eta (I - sum_i w_i A_i)`, with `A_i` the Gaussian map from `S` to input `i`.

use crate::measure::Gaussian;
use crate::numeric::linalg::{Matrix, inverse_root, ridge, root, spectral};
use crate::problem::Geometry;
use rayon::prelude::*;

#[derive(Clone, Debug)]
pub(crate) struct GaussianIterate {
    pub precision: Matrix,
    pub velocity: Matrix,
}

impl GaussianIterate {
    pub(crate) fn new(covariance: &Matrix) -> Self {
        Self {
            precision: spectral(covariance, f64::recip),
            velocity: covariance * 0.0,
        }
    }

    pub(crate) fn gaussian(&self) -> Gaussian {
        Gaussian {
            mean: nalgebra::DVector::zeros(self.precision.nrows()),
            covariance: spectral(&self.precision, f64::recip),
        }
    }

    /// Takes one step. Returns the spread of the mean potential, and the squared distance to each
    /// centred input, both from before the step.
    pub(crate) fn step(
        &mut self,
        geometry: &Geometry,
        step: f64,
        momentum: f64,
    ) -> (f64, Vec<f64>) {
        let half = inverse_root(&self.precision);
        let inverse = root(&self.precision);
        let covariance = &half * &half;
        let inputs = geometry.covariances();
        let means: Vec<Matrix> = inputs
            .par_iter()
            .map(|input| root(&(&half * input * &half)))
            .collect();
        let mean: Matrix = means
            .iter()
            .zip(&geometry.marginals)
            .map(|(mean, marginal)| mean * marginal.weight)
            .sum();
        let gradient = ridge(&-(&inverse * &mean * &inverse), 1.0);
        // Momentum restarts when it opposes the gradient in the Fisher metric.
        let agrees = (&covariance * &gradient).dot(&(&self.velocity * &covariance)) > 0.0;
        self.velocity = &self.velocity * if agrees { momentum } else { 0.0 } + &gradient;
        let change = (&gradient + &self.velocity * if agrees { momentum } else { 0.0 }) * step;
        // No precision may fall by more than half, which keeps the matrix positive definite.
        let fall = -(&half * &change * &half).symmetric_eigenvalues().min();
        self.precision += change / (2.0 * fall).max(1.0);
        let distances = inputs
            .iter()
            .zip(&means)
            .map(|(input, mean)| covariance.trace() + input.trace() - 2.0 * mean.trace());
        (
            (&covariance - mean).norm() * std::f64::consts::FRAC_1_SQRT_2,
            distances.collect(),
        )
    }
}
