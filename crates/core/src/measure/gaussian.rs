//! Normal distributions, with their closed-form Wasserstein geometry.

use crate::error::{Result, ensure};
use crate::numeric::linalg::{Matrix, root};
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, Sobol};
use nalgebra::DVector;

/// A normal distribution. Its covariance may be singular.
#[derive(Clone, Debug, PartialEq)]
pub struct Gaussian {
    pub(crate) mean: DVector<f64>,
    pub(crate) covariance: Matrix,
}

impl Gaussian {
    /// From a mean `(d)` and a symmetric positive semi-definite covariance `(d, d)`, row by row.
    pub fn new(mean: &[f64], covariance: &[f64]) -> Result<Self> {
        let dim = mean.len();
        ensure!(dim > 0, "the mean is empty");
        ensure!(
            covariance.len() == dim * dim,
            "the covariance must be {dim} by {dim} to match the mean"
        );

        ensure!(
            mean.iter().chain(covariance).all(|x| x.abs() < 1e100),
            "the mean and covariance must be finite"
        );
        let covariance = Matrix::from_row_slice(dim, dim, covariance);
        let slack = 1e-9 * covariance.amax();
        ensure!(
            (&covariance - covariance.transpose()).amax() <= slack,
            "the covariance is not symmetric"
        );

        ensure!(
            covariance.symmetric_eigenvalues().min() >= -slack,
            "the covariance has a negative eigenvalue"
        );
        Ok(Self {
            mean: DVector::from_column_slice(mean),
            covariance,
        })
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.mean.len()
    }

    /// The mean.
    pub fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    /// The covariance, row by row.
    pub fn covariance(&self) -> &[f64] {
        self.covariance.as_slice()
    }

    /// The total variance: the trace of the covariance.
    pub fn variance(&self) -> f64 {
        self.covariance.trace()
    }

    /// Each axis's deviation, as a scale to divide by: a constant one takes the thinnest other's.
    pub(crate) fn deviations(&self) -> Vec<f64> {
        let own = self.covariance.diagonal().map(f64::sqrt);
        let thinnest = (own.iter().copied().filter(|&own| own > 0.0)).reduce(f64::min);
        let usable = |&own: &f64| {
            if own > 0.0 {
                own
            } else {
                thinnest.unwrap_or(1.0)
            }
        };
        own.iter().map(usable).collect()
    }

    /// Multiplies each axis by its factor.
    pub(crate) fn scale(&mut self, factors: &[f64]) {
        self.mean = self.mean.map_with_location(|axis, _, x| x * factors[axis]);
        self.covariance =
            (self.covariance).map_with_location(|i, j, entry| entry * (factors[i] * factors[j]));
    }

    /// The 2-Wasserstein distance to a Gaussian of the same dimension.
    pub fn distance(&self, other: &Self) -> f64 {
        let size = self.variance().max(other.variance()).max(f64::MIN_POSITIVE);
        let half = root(&(&self.covariance / size));
        let shared = size * root(&(&half * (&other.covariance / size) * &half)).trace();
        let bures = (self.variance() + other.variance() - 2.0 * shared).max(0.0);
        ((&self.mean - &other.mean).norm_squared() + bures).sqrt()
    }

    /// `count` low-discrepancy draws.
    pub fn draw(&self, count: usize, seed: Seed) -> Points {
        let sobol = Sobol::new(seed);
        let half = root(&self.covariance);
        let mut noise = vec![0.0; self.dim()];
        let mut points = Points::zeros(count, self.dim());
        for (index, row) in points.rows_mut().enumerate() {
            sobol.normal(index, &mut noise);
            for (axis, x) in row.iter_mut().enumerate() {
                *x = self.mean[axis]
                    + half
                        .column(axis)
                        .iter()
                        .zip(&noise)
                        .map(|(a, &z)| a * f64::from(z))
                        .sum::<f64>();
            }
        }
        points
    }
}
