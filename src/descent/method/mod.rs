//! The three representations of the barycenter, behind the one trait that the loop sees.

mod gaussian;
mod grid;
mod neural;

use super::check::Checked;
use super::images::Images;
use super::mirror::Mirror;
use super::potentials::Inputs;
use super::problem::Problem;
use super::run::Run;
use super::start::Initialiser;
use super::state::Iterate;
use crate::density::Density;

use crate::error::{Error, Result};
use crate::measure::Cloud;
use crate::model::Method;
use crate::numeric::linalg::Matrix;
use crate::numeric::seed::Seed;
use crate::transport::{Transport, WarmStart};

/// One mirror step, as the loop asks for it.
pub(super) struct Step<'a> {
    /// Counted from 1.
    pub number: usize,
    pub size: f64,
    /// The share of the step that the cooldown leaves.
    pub cooling: f64,
    pub seed: Seed,
    pub warm_starts: &'a mut [WarmStart],
}

/// What a step measured of the density that it began from.
pub(super) struct Measured {
    pub residual: f64,
    /// Whether further steps can change little, whatever the residual.
    pub is_at_rest: bool,
    /// To each centred input.
    pub squared_distances: Vec<f64>,
}

/// One representation of the barycenter, prepared for a problem.
pub(super) trait Descent: Send + Sync {
    /// A guess at the barycenter's covariance, which sets the step size.
    fn covariance(&self) -> &Matrix;

    /// The inputs' summaries, if the method has any.
    fn initialiser(&self) -> Option<&Initialiser>;

    /// From the inputs' `images`, if the settings ask for that. `progress` hears how many of a
    /// network's `start_steps` are done. Fails if the run is cancelled.
    fn start(
        &self,
        run: &Run,
        seed: Seed,
        images: Option<Images>,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Iterate>;

    /// Fails with [`foreign`] if `iterate` is not of this method's kind and size.
    fn step(&self, run: &Run, iterate: &mut Iterate, step: Step) -> Result<Measured>;

    /// The density, and how it fares in the check. Fails as [`Self::step`] does.
    fn finish(
        &self,
        run: &Run,
        iterate: Iterate,
        images: Option<&Images>,
    ) -> Result<(Density, Checked)>;
}

/// The only place that asks which method it is. It may settle an automatic start in `run`.
pub(super) fn prepare(
    method: Method,
    problem: &Problem,
    run: &mut Run,
) -> Result<Box<dyn Descent>> {
    Ok(match method {
        Method::Neural => Box::new(neural::NeuralDescent::new(problem, run)?),
        Method::Grid => Box::new(grid::GridDescent::new(problem, run)?),
        Method::Gaussian => Box::new(gaussian::GaussianDescent::new(run)),
    })
}

pub(super) fn foreign() -> Error {
    Error::invalid("the state belongs to another solver")
}

impl Step<'_> {
    /// Solves transport from `draws` to the inputs, and takes the step on the buffer.
    fn take(
        &mut self,
        run: &Run,
        mirror: &mut Mirror,
        draws: Cloud<f32>,
        targets: &[Box<dyn Transport>],
    ) -> Measured {
        self.take_towards(run, mirror, draws, targets, &run.geometry.weights())
    }

    fn take_towards(
        &mut self,
        run: &Run,
        mirror: &mut Mirror,
        draws: Cloud<f32>,
        targets: &[Box<dyn Transport>],
        weights: &[f64],
    ) -> Measured {
        let inputs = Inputs {
            targets,
            warm_starts: &mut self.warm_starts[..targets.len()],
            weights,
            step: self.number,
            momentum: run.settings.momentum,
            seed: self.seed.child("transport"),
        };
        let gradient = mirror.gradient(draws, inputs, &run.settings);
        Measured {
            residual: mirror.step(&gradient, self.size, self.cooling, &run.settings),
            is_at_rest: mirror.radius.is_closed(),
            squared_distances: gradient.squared_distances,
        }
    }
}
