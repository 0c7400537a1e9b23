//! What every part of a run shares.

use super::inputs::{Geometry, Problem};
use super::settings::Settings;
use super::shared::SharedWork;
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

/// What is fixed for a run, whatever the method.
pub(crate) struct Run<'a> {
    pub problem: &'a Problem,
    pub settings: Settings,
    pub geometry: Geometry,
    pub engine: Engine,
    pub seed: Seed,
    /// From an earlier run under other weights.
    pub shared: Option<&'a SharedWork>,
}

impl<'a> Run<'a> {
    pub fn new(
        problem: &'a Problem,
        settings: Settings,
        seed: Seed,
        engine: Engine,
    ) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            geometry: Geometry::new(problem, settings.blur),
            problem,
            settings,
            engine,
            seed,
            shared: None,
        })
    }

    /// Draws of the barycenter in the frame, if an earlier run has coupled the inputs.
    pub fn shared_draws(&self, blend: f64, count: usize, seed: Seed) -> Option<Points<f32>> {
        self.shared?
            .draw(self.problem, self.geometry.frame.scale, blend, count, seed)
    }
}
