//! Mirror descent among Gaussians, where the step is explicit:
//! `inv(S') = inv(S) + eta (I - sum_i w_i A_i)`, with `A_i` the Gaussian map from `S` to input `i`.

use super::{Descent, Hooks, Measured, Run, Step, foreign};
use crate::density::Density;
use crate::descent::check::Checked;
use crate::descent::{Start, problem::Geometry, start::Initialiser, state::Iterate};
use crate::error::Result;
use crate::measure::Gaussian;
use crate::numeric::linalg::{
    Matrix, gaussian_map, inverse_root, is_graded, ridge, root, spectral,
};
use crate::numeric::seed::Seed;
use rayon::prelude::*;

#[derive(Clone, Debug)]
pub(crate) struct GaussianIterate {
    pub precision: Matrix,
    pub velocity: Matrix,
}

impl GaussianIterate {
    fn new(covariance: &Matrix) -> Self {
        Self {
            precision: spectral(covariance, f64::recip),
            velocity: covariance * 0.0,
        }
    }

    fn gaussian(&self) -> Gaussian {
        Gaussian {
            mean: nalgebra::DVector::zeros(self.precision.nrows()),
            covariance: spectral(&self.precision, f64::recip),
        }
    }

    /// Takes one step. Returns the spread of the mean potential, and the squared distance to each
    /// centred input, both from before the step.
    fn step(&mut self, geometry: &Geometry, step: f64, momentum: f64) -> (f64, Vec<f64>) {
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

pub(super) struct GaussianDescent {
    covariance: Matrix,
}

impl GaussianDescent {
    pub fn new(run: &Run) -> Self {
        let guess = run.geometry.commuting_barycenter();
        // A step short enough for the widest axis never moves a far thinner one, so those start solved.
        Self {
            covariance: if is_graded(&guess) {
                run.geometry.gaussian_barycenter()
            } else {
                guess
            },
        }
    }

    fn open<'a>(&self, iterate: &'a mut Iterate) -> Result<&'a mut GaussianIterate> {
        match iterate {
            Iterate::Gaussian(gaussian)
                if gaussian.precision.shape() == self.covariance.shape() =>
            {
                Ok(gaussian)
            }
            _ => Err(foreign()),
        }
    }
}

impl Descent for GaussianDescent {
    fn covariance(&self) -> &Matrix {
        &self.covariance
    }

    fn initialiser(&self) -> Option<&Initialiser> {
        None
    }

    fn start(&self, run: &Run, _: Seed, _: Hooks) -> Iterate {
        let dim = self.covariance.nrows();
        Iterate::Gaussian(GaussianIterate::new(&match run.settings.start {
            Start::Uniform => Matrix::identity(dim, dim) / dim as f64,
            _ => self.covariance.clone(),
        }))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, step: Step) -> Result<Measured> {
        let size = step.cooling * step.size;
        let (residual, squared_distances) =
            self.open(iterate)?
                .step(&run.geometry, size, run.settings.momentum);
        Ok(Measured {
            residual,
            is_at_rest: false,
            squared_distances,
        })
    }

    fn finish(&self, run: &Run, mut iterate: Iterate) -> Result<(Density, Checked)> {
        let gaussian = self.open(&mut iterate)?.gaussian();
        let own = &gaussian.covariance;
        let shift = ridge(
            &run.geometry.average(|input| gaussian_map(own, input)),
            -1.0,
        );

        let displacement = (&shift * own * &shift).trace().max(0.0).sqrt();
        let squared_distance = |covariance: Matrix| {
            gaussian
                .distance(&Gaussian {
                    covariance,
                    ..gaussian.clone()
                })
                .powi(2)
        };

        let squared_distances = run
            .geometry
            .covariances()
            .into_par_iter()
            .map(squared_distance)
            .collect();
        let checked = Checked::new(run, &gaussian, displacement, 0.0, squared_distances);
        Ok((Density::Gaussian(gaussian), checked))
    }
}
