//! What version 2 adds to a checkpoint's body. These names and shapes are the format.

use super::v1;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct State {
    /// The identity of the problem.
    pub problem: Option<u64>,
    pub iterate: Iterate,
    pub first: Option<Iterate>,
    pub warm_starts: Vec<WarmStart>,
    pub history: Vec<v1::Diagnostics>,
    pub end: usize,
    pub settled: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Iterate {
    pub density: v1::Iterate,
    /// A Gaussian has none.
    pub domain: Option<Domain>,
    pub maps: Option<Maps>,
}

#[derive(Serialize, Deserialize)]
pub struct Maps {
    pub potentials: Vec<Convex>,
    pub covariance: v1::Rows<f64>,
    pub squared_distances: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Convex {
    pub quadratic: v1::Rows<f32>,
    pub ridges: v1::Rows<f32>,
    pub heights: v1::Rows<f32>,
    pub inverse: v1::Rows<f32>,
}

/// What is saved in place of a [`State`] while the maps are trained.
#[derive(Deserialize)]
pub struct MapFit {
    pub parameters: Vec<v1::Rows<f32>>,
    pub optimiser: v1::Moments,
    pub mean: Vec<v1::Rows<f32>>,
    pub approved: Vec<v1::Rows<f32>>,
    pub gain: f64,
    pub step: usize,
    pub end: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Domain {
    pub mixing: Option<v1::Rows<f64>>,
    pub warps: Vec<Vec<[f64; 3]>>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct WarmStart {
    pub potentials: Vec<f64>,
    pub basis: Vec<u32>,
    pub step: f64,
}

/// Version 1 had no chart, and its walls were those that its buffer fills.
fn plain_domain(mirror: &v1::Mirror, is_grid: bool) -> Domain {
    let v1::Points { dim, values } = &mirror.buffer.points;
    let side = |axis: usize| {
        let mut ticks: Vec<f64> = values
            .iter()
            .skip(axis)
            .step_by(*dim)
            .map(|&x| x.into())
            .collect();
        ticks.sort_by(f64::total_cmp);
        ticks.dedup();
        let [low, high] = [ticks.first(), ticks.last()].map(|end| end.copied().unwrap_or(0.0));
        let half_cell = if is_grid {
            0.5 * (high - low) / (ticks.len().max(2) - 1) as f64
        } else {
            0.0
        };
        (low - half_cell, high + half_cell)
    };

    let (lower, upper) = (0..*dim).map(side).unzip();
    Domain {
        mixing: None,
        warps: Vec::new(),
        lower,
        upper,
    }
}

impl From<v1::State> for State {
    fn from(old: v1::State) -> Self {
        let domain = match &old.iterate {
            v1::Iterate::Neural(_, mirror) => Some(plain_domain(mirror, false)),
            v1::Iterate::Grid(mirror) => Some(plain_domain(mirror, true)),
            v1::Iterate::Gaussian { .. } => None,
        };

        let warm_start = |dual: v1::Dual| {
            let cold = WarmStart {
                potentials: Vec::new(),
                basis: Vec::new(),
                step: 0.0,
            };
            match dual {
                v1::Dual::Cold => cold,
                v1::Dual::Atoms(psi) => WarmStart {
                    potentials: psi.into_iter().map(f64::from).collect(),
                    ..cold
                },
                v1::Dual::Basis { parents } => WarmStart {
                    basis: parents,
                    ..cold
                },
                v1::Dual::Grid { u, step } => WarmStart {
                    potentials: u,
                    step,
                    ..cold
                },
            }
        };

        Self {
            problem: None,
            iterate: Iterate {
                density: old.iterate,
                domain,
                maps: None,
            },
            first: None,
            warm_starts: old.duals.into_iter().map(warm_start).collect(),
            history: old.history,
            end: old.end,
            settled: old.converged,
        }
    }
}
