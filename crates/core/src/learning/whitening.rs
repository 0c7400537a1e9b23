//! Networks learn best from points of mean zero and unit covariance.

use crate::measure::Gaussian;
use crate::numeric::linalg::{Matrix, inverse_root, ridge};
use crate::numeric::points::Points;
use nalgebra::DVector;

pub struct Whitening {
    pub mean: DVector<f64>,
    pub matrix: Matrix,
}

impl Whitening {
    pub fn new(moments: Gaussian) -> Self {
        Self {
            matrix: inverse_root(&ridge(&moments.covariance, 1e-12)),
            mean: moments.mean,
        }
    }

    pub fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let centred = points.map(|axis, x| x - self.mean[axis] as f32);
        centred.multiplied(&self.matrix.clone().cast())
    }
}
