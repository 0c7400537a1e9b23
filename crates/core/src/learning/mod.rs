//! What every network here shares: tensors, gradients by automatic differentiation, and optimisers.
//!
//! A network is a Burn module. At rest it lies on the CPU with no tape, so it is cheap to clone.

mod fit;
mod optimiser;
mod parameters;
mod perceptron;
mod soap;
pub(crate) mod tensors;
mod whitening;

pub(crate) use fit::Fit;
pub use optimiser::Optimiser;
pub(crate) use optimiser::{OptimiserState, learning_rate};
pub(crate) use parameters::{Parameters, gradient};
pub(crate) use perceptron::{Perceptron, huber};
pub(crate) use soap::SoapState;
pub(crate) use whitening::Whitening;
