//! A finished barycenter, in the user's units.

mod discrete;
mod maps;
mod parts;
mod row_sample;
mod unlike;
mod verdict;

pub use discrete::Grid;
pub(crate) use maps::StoredMap;
pub use parts::Part;
pub use row_sample::RowSample;
pub use verdict::{ShapeCheck, Verdict};

use crate::colour::ColourSpace;
use crate::density::{Density, Engine};
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian};
use crate::numeric::points::{Bounds, Frame, Points};
use crate::numeric::seed::Seed;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// How the barycenter is represented while it is learned, and afterwards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// A network's log-density, in any dimension.
    #[default]
    Neural,
    /// A mass for each cell of a grid, in 1 to 3 dimensions.
    Grid,
    /// A Gaussian, from the inputs' means and covariances alone.
    Gaussian,
}

/// One input of the run that made a model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputRecord {
    /// The input's name.
    pub name: String,
    /// Its normalised weight.
    pub weight: f64,
    /// Its estimated 2-Wasserstein distance to the barycenter; none at weight zero.
    pub distance: Option<f64>,
}

/// How a model was made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// The colour space of the points, if they are colours.
    pub space: Option<ColourSpace>,
    /// The inputs.
    pub inputs: Vec<InputRecord>,
    /// The seed.
    pub seed: u64,
    /// Mirror steps taken.
    pub iterations: usize,
    /// Whether the finished model passed its check: see [`Verdict`].
    pub converged: bool,
    /// The solver's settings, as a record only.
    pub settings: serde_json::Value,
}

/// A barycenter that can be sampled, evaluated, saved and loaded.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) frame: Frame,
    pub(crate) density: Density,
    /// If not, `density` is only the Gaussian barycenter.
    pub(crate) has_density: bool,
    pub(crate) provenance: Provenance,
    /// The light of a naturally matched album, or nothing.
    pub(crate) light: Vec<f32>,
    /// Each axis's unit in the cost: 1 unless the problem was standardised.
    pub(crate) units: Vec<f64>,
    pub(crate) verdict: Option<Verdict>,
    pub(crate) columns: Vec<String>,
    /// One for each input. A version-1 model has no list.
    pub(crate) maps: Vec<Option<StoredMap>>,
    /// In one dimension, the exact barycenter, divided by the unit.
    pub(crate) line: Option<Cloud>,
    /// If there are any, their mixture takes the place of `density`.
    pub(crate) parts: Vec<Part>,
    /// If the maps keep them, each input's share of each cluster.
    pub(crate) shares: Option<Points>,
    /// If the parts are labels of rows, the heading of their column.
    pub(crate) within: Option<String>,
}

impl Model {
    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.frame.origin.len()
    }

    /// The kind of model.
    pub fn method(&self) -> Method {
        self.parts
            .first()
            .map_or(self, |part| &part.model)
            .own_method()
    }

    /// That of `density`, whatever the parts are.
    pub(crate) fn own_method(&self) -> Method {
        match self.density {
            Density::Neural(_) => Method::Neural,
            Density::Grid(..) => Method::Grid,
            Density::Gaussian(_) => Method::Gaussian,
        }
    }

    /// Fails for a model that was trained for its maps alone. In the place of a density that has
    /// the barycenter of Gaussians with the inputs' moments, which is what [`Self::sample`] draws.
    pub fn check_density(&self) -> Result<()> {
        ensure!(
            self.has_density(),
            "the model was trained for its maps only, and has no density; train it again in full"
        );
        Ok(())
    }

    /// Whether it has a density, and not only maps.
    pub fn has_density(&self) -> bool {
        if self.parts.is_empty() {
            return self.has_density;
        }
        self.parts.iter().all(|part| part.model.has_density)
    }

    /// The light of the album that it was trained on, as `frbary-photo` describes that. It is
    /// empty unless the photos were matched naturally.
    pub fn light(&self) -> &[f32] {
        &self.light
    }

    /// Stores an album's [`light`](Self::light) with the model.
    pub fn set_light(&mut self, light: Vec<f32>) {
        self.light = light;
    }

    /// How the model was made.
    pub fn provenance(&self) -> &Provenance {
        &self.provenance
    }

    /// The coordinates' names, if they had any.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// All that the model records of itself and its run.
    pub fn describe(&self) -> serde_json::Value {
        let provenance = &self.provenance;
        let mut parts = Vec::new();
        for part in &self.parts {
            let mut own = part.model.describe();
            own["name"] = part.name.clone().into();
            own["share"] = part.share.into();
            parts.push(own);
        }
        serde_json::json!({
            "parts": parts,
            "within": self.within,
            "shares": self.shares.as_ref().map(|shares| Vec::from_iter(shares.rows())),
            "method": self.method(),
            "dimensions": self.dim(),
            "columns": self.columns,
            "space": provenance.space,
            "seed": provenance.seed,
            "iterations": provenance.iterations,
            "converged": provenance.converged,
            "too_few_rows": self.too_few_rows().is_some(),
            "check": self.verdict,
            "maps_only": !self.has_density(),
            "maps": (0..provenance.inputs.len()).map(|input| self.map_verdict(input)).collect::<Vec<_>>(),
            "bounds": self.bounds(),
            "inputs": provenance.inputs,
            "settings": provenance.settings,
        })
    }

    /// The check that decided whether the model converged. A version-1 model has none, nor
    /// has one of maps only. Each of a model's [parts](Self::parts) has its own.
    pub fn verdict(&self) -> Option<&Verdict> {
        self.verdict.as_ref()
    }

    /// The density, unless parts take its place.
    fn whole_density(&self) -> Option<&Density> {
        self.parts.is_empty().then_some(&self.density)
    }

    /// The length along `axis` that is 1 in the frame.
    fn scale(&self, axis: usize) -> f64 {
        self.frame.scale * self.units[axis]
    }

    fn leave(&self, axis: usize, x: f64) -> f64 {
        self.units[axis] * (self.frame.origin[axis] + self.frame.scale * x)
    }

    /// The box outside which the density is zero; for a Gaussian, five deviations each way. For
    /// a model of maps only, the range of the barycenter.
    pub fn bounds(&self) -> Bounds {
        if let Some(bounds) = parts::bounds(&self.parts) {
            return bounds;
        }
        let mut ranges = self
            .maps
            .iter()
            .flatten()
            .filter_map(|stored| stored.map.range.as_ref());
        if let Some(range) = ranges.next().filter(|_| !self.has_density) {
            return range.barycenter.map(|axis, x| x * self.units[axis]);
        }
        self.density.bounds().map(|axis, x| self.leave(axis, x))
    }

    /// The mean and covariance: exact for a Gaussian or an even grid, and else from 16,384 samples.
    pub fn moments(&self, engine: &Engine) -> Gaussian {
        let Some(inside) = self.whole_density().and_then(Density::moments) else {
            return Cloud::even(self.sample(BLOCK, Seed(0), engine)).moments();
        };
        Gaussian {
            mean: inside
                .mean
                .map_with_location(|axis, _, x| self.leave(axis, x)),
            covariance: inside
                .covariance
                .map_with_location(|i, j, entry| entry * (self.scale(i) * self.scale(j))),
        }
    }

    /// Turns a network sampler's Metropolis correction on or off, and sets its steps per sample.
    pub fn tune_sampler(&mut self, metropolis: Option<bool>, steps: Option<std::num::NonZeroU16>) {
        for part in &mut self.parts {
            part.model.tune_sampler(metropolis, steps);
        }
        if let Density::Neural(neural) = &mut self.density {
            neural.langevin.metropolis = metropolis.unwrap_or(neural.langevin.metropolis);
            neural.langevin.steps = steps.map_or(neural.langevin.steps, |steps| steps.get().into());
        }
    }

    /// Samples in the order that they are drawn in.
    fn draw(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        let Some(density) = self.whole_density() else {
            return parts::draw(&self.parts, count, seed, engine);
        };
        let points = density
            .draw(count, seed, engine)
            .map(|axis, x| self.leave(axis, x));
        if self.method() == Method::Gaussian {
            return points;
        }
        // Rounding on the way out of the frame must not carry a point past a wall.
        let bounds = self.bounds();
        points.map(|axis, x| x.clamp(bounds.lower[axis], bounds.upper[axis]))
    }

    /// `count` samples in random order.
    pub fn sample(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        let mut points = Points::zeros(0, self.dim());
        self.samples(count, seed, engine)
            .for_each(|block| points.append(block.values()));
        points
    }

    /// The same samples as [`Self::sample`], a block at a time, in constant memory.
    pub fn samples(&self, count: usize, seed: Seed, engine: &Engine) -> Samples<'_> {
        Samples {
            model: self,
            engine: engine.clone(),
            seed: seed.child("samples"),
            blocks: 0,
            left: count,
            ready: Vec::new().into_iter(),
        }
    }

    /// The normalised log-density at each point: minus infinity where there is no mass.
    pub fn log_density(&self, points: &Points, engine: &Engine) -> Result<Vec<f64>> {
        self.check_density()?;
        ensure!(
            points.dim() == self.dim(),
            "the points have {} coordinates, but the model has {}",
            points.dim(),
            self.dim()
        );

        if !self.parts.is_empty() {
            return parts::log_density(&self.parts, points, engine);
        }

        let inside = points
            .map(|axis, x| (x / self.units[axis] - self.frame.origin[axis]) / self.frame.scale);
        let values = self.density.log_density(&inside, engine);
        // The walls were placed in `f32`, and a row that is mapped onto one must count as inside.
        let bounds = self.bounds();
        let bounds =
            bounds.grown(|axis| 2e-7 * bounds.width(axis) + 1e-14 * bounds.lower[axis].abs());
        let unbounded = self.method() == Method::Gaussian;
        let log_volume: f64 = (0..self.dim()).map(|axis| self.scale(axis).ln()).sum();
        Ok(points
            .rows()
            .zip(values)
            .map(|(x, value)| {
                if unbounded || bounds.contains(x) {
                    value - log_volume
                } else {
                    f64::NEG_INFINITY
                }
            })
            .collect())
    }
}

/// Samples drawn at once: enough to stratify well, and little memory.
const BLOCK: usize = 16_384;

/// An iterator over blocks of samples.
pub struct Samples<'a> {
    model: &'a Model,
    engine: Engine,
    seed: Seed,
    blocks: usize,
    left: usize,
    ready: std::vec::IntoIter<Points>,
}

impl Samples<'_> {
    fn block(&self, number: usize, count: usize) -> Points {
        let seed = self.seed.at(number);
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(&mut seed.child("order").rng());
        self.model.draw(count, seed, &self.engine).select(order)
    }
}

impl Iterator for Samples<'_> {
    type Item = Points;

    /// Parts of a block's drawing use one core, so two blocks for each core are drawn side by side.
    fn next(&mut self) -> Option<Points> {
        if self.ready.len() == 0 {
            let count = self
                .left
                .div_ceil(BLOCK)
                .min(2 * rayon::current_num_threads());
            let block = |index: usize| {
                self.block(self.blocks + index, (self.left - index * BLOCK).min(BLOCK))
            };
            self.ready = (0..count)
                .into_par_iter()
                .map(block)
                .collect::<Vec<_>>()
                .into_iter();
            self.blocks += count;
            self.left = self.left.saturating_sub(count * BLOCK);
        }
        self.ready.next()
    }
}
