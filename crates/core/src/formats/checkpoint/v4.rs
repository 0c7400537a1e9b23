//! What version 4 adds to a checkpoint's body. These names and shapes are the format.
//!
//! A state has the shape of version 3, but its optimiser is among its tensors.

use crate::formats::records::MapKind;
use serde::{Deserialize, Serialize};

/// What is saved in place of a state while the maps are trained.
#[derive(Serialize, Deserialize)]
pub struct MapFit {
    /// A safetensors file in Base64, with a [`Header`]. Its tensors are the `parameters`, their
    /// running `mean`, any `approved` mean, and the `optimiser`.
    pub training: String,
    pub earlier: Option<Box<MapFit>>,
}

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub kind: MapKind,
    pub gain: f64,
    pub step: usize,
    pub end: usize,
}
