//! What version 3 adds to a checkpoint's body. These names and shapes are the format.

use super::v2;
use crate::formats::records::MapVerdict;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct State {
    /// Its maps have no potentials.
    pub descent: v2::State,
    /// A safetensors file in Base64, with a [`Header`]. Its tensors are a version-3 model's maps
    /// and clusters.
    pub tensors: String,
    /// If the inputs take turns, each one's last potential on the buffer and its squared distance.
    pub potentials: Vec<(Vec<f32>, f64)>,
}

#[derive(Serialize, Deserialize)]
pub struct Header {
    /// If there are maps, each axis's unit.
    pub units: Vec<f64>,
    /// For each input's map, the digest of its rows and its verdict.
    pub maps: Vec<(Option<String>, Option<MapVerdict>)>,
}
