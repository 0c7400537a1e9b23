//! Densities that can be sampled and evaluated: a network, a grid or a Gaussian.

mod backend;
mod buffer;
mod cancel;
mod fused;
pub(crate) mod langevin;
mod network;
mod neural;
mod proposal;

pub use backend::{Backend, Engine};
pub(crate) use buffer::{Buffer, ImportanceWeights};
pub use cancel::Cancel;
pub(crate) use network::{Encoding, Layer, Network};
pub(crate) use neural::{NeuralDensity, metric_of};
pub(crate) use proposal::Proposal;
