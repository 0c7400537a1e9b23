//! A Gaussian as mirror descent's iterate.

use super::interface::{Descent, foreign};
use crate::alignment::Pushforwards;
use crate::density::Density;
use crate::descent::check::Checked;
use crate::descent::start::Starting;
use crate::descent::start::initialiser::Initialiser;
use crate::descent::state::Iterate;
use crate::descent::steps::precision::GaussianIterate;
use crate::descent::steps::step::{Ending, Measured, Step};
use crate::error::Result;
use crate::measure::Gaussian;
use crate::model::StoredMap;
use crate::numeric::linalg::{
    Matrix, average, commuting_barycenter, gaussian_map, is_graded, ridge,
};
use crate::problem::Run;
use crate::problem::Start;
use rayon::prelude::*;

pub(super) struct GaussianDescent {
    covariance: Matrix,
}

impl GaussianDescent {
    pub fn new(run: &Run) -> Self {
        let guess = commuting_barycenter(&run.geometry.covariances(), &run.geometry.weights());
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

    fn sees_shapes(&self) -> bool {
        false
    }

    fn may_skip_steps(&self, _: &Run) -> bool {
        false
    }

    fn start(
        &self,
        run: &Run,
        _: Option<&[StoredMap]>,
        _: &mut dyn FnMut(Starting),
    ) -> Result<Iterate> {
        let dim = self.covariance.nrows();
        Ok(Iterate::Gaussian(GaussianIterate::new(
            &match run.settings.start {
                Start::Uniform => Matrix::identity(dim, dim) / dim as f64,
                _ => self.covariance.clone(),
            },
        )))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, step: Step) -> Result<Measured> {
        let size = step.cooling * step.size;
        let (residual, squared_distances) =
            self.open(iterate)?
                .step(&run.geometry, size, run.settings.momentum);
        Ok(Measured {
            residual,
            is_at_rest: false,
            ending: Ending::AfterCooldown,
            squared_distances,
        })
    }

    fn finish(
        &self,
        run: &Run,
        mut iterate: Iterate,
        _: Option<&Pushforwards>,
    ) -> Result<(Density, Checked)> {
        let gaussian = self.open(&mut iterate)?.gaussian();
        let covariance = &gaussian.covariance;
        let shift = ridge(
            &average(
                &run.geometry.covariances(),
                &run.geometry.weights(),
                |input| gaussian_map(covariance, input),
            ),
            -1.0,
        );

        let displacement = (&shift * covariance * &shift).trace().max(0.0).sqrt();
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
