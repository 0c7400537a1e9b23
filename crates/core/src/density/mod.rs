//! Densities that can be sampled and evaluated: a network, a grid or a Gaussian.

mod autoregressive;
mod backend;
mod buffer;
mod cancel;
pub(crate) mod chart;
mod device_chains;
mod encoding;
mod fused;
mod gaussianise;
pub(crate) mod grids;
pub(crate) mod langevin;
mod learned;
mod network;
mod neural;
mod proposal;
pub(crate) mod training;

pub(crate) use autoregressive::Autoregressive;
pub use backend::{Backend, Engine};
pub(crate) use buffer::{Buffer, ImportanceWeights};
pub use cancel::Cancel;
pub(crate) use encoding::Encoding;
pub(crate) use learned::Density;
pub(crate) use network::Network;
pub(crate) use neural::{NeuralDensity, metric_of};
pub(crate) use proposal::Proposal;
