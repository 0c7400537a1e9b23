//! Densities that can be sampled and evaluated: a network, a grid or a Gaussian.

mod backend;
mod buffer;
mod fused;
mod model;
mod network;
mod neural;
mod proposal;

pub use backend::{Backend, Engine};
pub(crate) use buffer::{Buffer, Weights};
pub(crate) use model::Density;
pub use model::{InputRecord, Method, Model, Provenance, Samples};
pub(crate) use network::{Encoding, Layer, Network};
pub(crate) use neural::{NeuralDensity, metric_of};
pub(crate) use proposal::Proposal;
