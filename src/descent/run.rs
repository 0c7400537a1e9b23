//! What every part of a run shares.

use super::precedent::Precedent;
use super::problem::{Geometry, Problem};
use super::settings::Settings;
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::seed::Seed;

/// What is fixed for a run, whatever the method.
pub(super) struct Run {
    pub settings: Settings,
    pub geometry: Geometry,
    pub engine: Engine,
    pub seed: Seed,
    pub precedent: Option<Precedent>,
}

impl Run {
    pub fn new(problem: &Problem, settings: Settings, seed: Seed, engine: Engine) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            geometry: Geometry::new(problem, settings.blur),
            settings,
            engine,
            seed,
            precedent: None,
        })
    }
}
