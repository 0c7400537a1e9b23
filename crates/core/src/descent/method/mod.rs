//! The three representations of the barycenter, behind the one trait that the loop sees.

mod gaussian;
mod grid;
mod interface;
mod neural;

pub(super) use interface::{Descent, foreign};

use crate::error::Result;
use crate::model::Method;
use crate::problem::Run;

/// The only place that asks which method it is.
pub(super) fn prepare(method: Method, run: &Run) -> Result<Box<dyn Descent>> {
    Ok(match method {
        Method::Neural => Box::new(neural::NeuralDescent::new(run)?),
        Method::Grid => Box::new(grid::GridDescent::new(run)?),
        Method::Gaussian => Box::new(gaussian::GaussianDescent::new(run)),
    })
}
