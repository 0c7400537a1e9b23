//! Densities that can be sampled and evaluated: a network, a grid or a Gaussian.

mod backend;
mod buffer;
mod cancel;
pub(crate) mod chart;
pub(crate) mod device;
mod fused;
mod gaussianise;
pub(crate) mod langevin;
mod learned;
mod network;
mod neural;
pub(crate) mod optimiser;
mod proposal;
pub(crate) mod training;

pub use backend::{Backend, Engine};
pub(crate) use buffer::{Buffer, ImportanceWeights};
pub use cancel::Cancel;
pub(crate) use learned::Density;
pub(crate) use network::{Encoding, Layer, Network};
pub(crate) use neural::{NeuralDensity, metric_of};
pub use optimiser::Optimiser;
pub(crate) use proposal::Proposal;
