//! The body of a version-1 checkpoint. These names and shapes are the format: they never change.

use serde::{Deserialize, Serialize};

/// A matrix, row by row.
pub type Rows<T> = Vec<Vec<T>>;

#[derive(Serialize, Deserialize)]
pub struct Saved<S> {
    /// What the model depends on, as names and values.
    pub fingerprint: Vec<(String, String)>,
    pub state: S,
}

#[derive(Serialize, Deserialize)]
pub struct State {
    pub iterate: Iterate,
    pub duals: Vec<Dual>,
    pub history: Vec<Diagnostics>,
    pub distances: Vec<f64>,
    pub end: usize,
    pub converged: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Diagnostics {
    pub objective: f64,
    pub residual: f64,
}

#[derive(Serialize, Deserialize)]
pub enum Iterate {
    Neural(Box<Neural>, Mirror),
    Grid(Mirror),
    Gaussian {
        precision: Rows<f64>,
        velocity: Rows<f64>,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Dual {
    Cold,
    Atoms(Vec<f32>),
    Basis { parents: Vec<u32> },
    Grid { u: Vec<f64>, step: f64 },
}

#[derive(Serialize, Deserialize)]
pub struct Points {
    pub dim: usize,
    pub values: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Buffer {
    pub points: Points,
    pub log_q: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Mirror {
    pub buffer: Buffer,
    pub log_density: Vec<f32>,
    pub velocity: Vec<f32>,
    pub trend: Vec<f32>,
    pub radius: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Neural {
    pub network: Network,
    pub moments: Moments,
    pub langevin: Langevin,
    pub placed_efficiency: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Network {
    pub encoding: Encoding,
    pub layers: Vec<Rows<f32>>,
}

#[derive(Serialize, Deserialize)]
pub struct Encoding {
    pub whitening: Rows<f32>,
    pub frequencies: Points,
    pub dof: f32,
    pub tail: f32,
}

#[derive(Serialize, Deserialize)]
pub struct Moments {
    pub steps: i32,
    pub layers: Vec<LayerState>,
}

#[derive(Serialize, Deserialize)]
pub struct LayerState {
    pub mean: Rows<f32>,
    pub square: Rows<f32>,
    pub left: Side,
    pub right: Side,
}

#[derive(Serialize, Deserialize)]
pub struct Side {
    pub moment: Rows<f32>,
    pub axes: Rows<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Langevin {
    pub metric: Rows<f32>,
    pub step: f32,
    pub steps: usize,
    pub metropolis: bool,
}
