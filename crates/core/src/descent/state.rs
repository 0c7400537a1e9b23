//! Everything that changes during a run. Saved and restored, it continues the run exactly.

use super::steps::mirror::Mirror;
use super::steps::precision::GaussianIterate;
use super::steps::regression::NeuralIterate;
use super::steps::step::{Ending, Measured};
use crate::alignment::MomentTarget;
use crate::model::StoredMap;
use crate::problem::Settings;
use crate::transport::WarmStart;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Steps before the residual's running mean is trusted.
const SETTLING: usize = 4;

/// Measurements of the density that one step began from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Diagnostics {
    /// The estimate of `sum_i w_i W2^2 / 2`, in the data's units squared.
    pub objective: f64,
    /// The spread of the mean potential over the inputs' spread squared. Zero at the barycenter.
    pub residual: f64,
}

/// The density being learned.
#[derive(Clone, Debug)]
pub(crate) enum Iterate {
    /// With what it aims at, if summaries are too coarse for transport.
    Neural(Box<NeuralIterate>, Mirror, Option<MomentTarget>),
    Grid(Mirror),
    Gaussian(GaussianIterate),
}

/// The state of a run: see [`Solver`](super::Solver).
#[derive(Clone, Debug)]
pub struct State {
    /// The [`Geometry::identity`](crate::problem::Geometry::identity) of its problem, if known.
    pub(crate) problem: Option<u64>,
    pub(crate) iterate: Iterate,
    /// The start, once a step has left it. A run that ends worse goes back to it.
    pub(crate) first: Option<Iterate>,
    pub(crate) warm_starts: Vec<WarmStart>,
    pub(crate) history: Vec<Diagnostics>,
    /// Each input's map, unless those are fitted at the end.
    pub(crate) maps: Option<Arc<[StoredMap]>>,

    /// The step count at which the run ends.
    pub(crate) end: usize,
    /// Whether the steps have stopped making progress.
    pub(crate) settled: bool,
}

impl State {
    /// The diagnostics of every step so far.
    pub fn history(&self) -> &[Diagnostics] {
        &self.history
    }

    /// The number of steps the run will end at. It falls when the run converges.
    pub fn planned_steps(&self) -> usize {
        self.end
    }

    /// Whether no steps are left.
    pub fn is_done(&self) -> bool {
        self.history.len() >= self.end
    }

    /// The share of the step size left by the cooldown.
    pub(super) fn cooling(&self, settings: &Settings) -> f64 {
        (self.end.saturating_sub(self.history.len()) as f64
            / (settings.cooldown.min(self.end) + 1) as f64)
            .min(1.0)
    }

    pub(super) fn record(
        &mut self,
        diagnostics: Diagnostics,
        tolerance: f64,
        measured: &Measured,
        settings: &Settings,
    ) {
        self.history.push(diagnostics);
        let is_low = diagnostics.residual <= tolerance * if self.settled { 2.0 } else { 1.0 };
        self.settled = self.history.len() >= SETTLING && (is_low || measured.is_at_rest);
        self.end = if settings.stop_early && self.settled {
            match measured.ending {
                Ending::AtOnce => self.history.len(),
                Ending::AfterCooldown => self.end.min(self.history.len() + settings.cooldown),
                Ending::AtTheLimit => self.end,
            }
        } else {
            settings.iterations
        };
    }
}
