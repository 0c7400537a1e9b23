//! A finished barycenter, in the user's units.

mod discrete;
mod line;
mod maps;
mod parts;
mod row_sample;
mod samples;
pub(crate) mod unlike;
mod verdict;

pub use discrete::Grid;
pub(crate) use maps::StoredMap;
pub use parts::Part;
pub use row_sample::RowSample;
use samples::BLOCK;
pub use samples::Samples;
pub use verdict::{DensityCheck, ShapeCheck, Verdict};

use crate::colour::ColourSpace;
use crate::density::{Density, Engine};
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian, Line};
use crate::numeric::points::{Bounds, Frame, Points};
use crate::numeric::seed::Seed;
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

/// What a model holds of the barycenter, beside the inputs' maps. All are in the model's frame.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Content {
    Density(Density),
    /// A barycenter for each label, and the moments of all labels together, which files record.
    Parts(Vec<Part>, Gaussian),
    /// Only a mean and a covariance, which say nothing of the shape.
    MapsOnly(Gaussian),
}

/// A barycenter that can be sampled, evaluated, saved and loaded.
///
/// Most models have one density. One that goes label by label has [parts](Self::parts), and their
/// mixture is its density. One that was trained for its maps alone [has none](Self::has_density).
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) frame: Frame,
    pub(crate) content: Content,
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
    pub(crate) line: Option<Line>,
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
        match &self.content {
            Content::Density(Density::Neural(_)) => Method::Neural,
            Content::Density(Density::Grid(..)) => Method::Grid,
            Content::Density(Density::Gaussian(_)) | Content::MapsOnly(_) => Method::Gaussian,
            Content::Parts(parts, _) => parts[0].model.method(),
        }
    }

    /// Fails unless the model [has a density](Self::has_density).
    pub fn check_density(&self) -> Result<()> {
        ensure!(
            self.has_density(),
            "the model was trained for its maps only, and has no density; train it again in full"
        );
        Ok(())
    }

    /// Whether it can be sampled and evaluated. A model that was trained for its maps alone cannot.
    pub fn has_density(&self) -> bool {
        match &self.content {
            Content::Density(_) => true,
            Content::Parts(parts, _) => parts.iter().all(|part| part.model.has_density()),
            Content::MapsOnly(_) => false,
        }
    }

    /// The light of the album that it was trained on, as `frbary-photo` describes that. It is
    /// empty unless the photos were matched naturally.
    #[doc(hidden)]
    pub fn light(&self) -> &[f32] {
        &self.light
    }

    /// Stores an album's [`light`](Self::light) with the model.
    #[doc(hidden)]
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
        for part in self.parts() {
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

    /// The one density of a model that has no parts.
    pub(crate) fn density(&self) -> Option<&Density> {
        match &self.content {
            Content::Density(density) => Some(density),
            Content::Parts(..) | Content::MapsOnly(_) => None,
        }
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
        let inside = match &self.content {
            Content::Density(density) => density.bounds(),
            Content::Parts(parts, _) => return parts::bounds(parts),
            Content::MapsOnly(moments) => {
                let mut maps = self.maps.iter().flatten();
                if let Some(range) = maps.find_map(|stored| stored.map.range.as_ref()) {
                    return range.barycenter.map(|axis, x| x * self.units[axis]);
                }
                Density::Gaussian(moments.clone()).bounds()
            }
        };
        inside.map(|axis, x| self.leave(axis, x))
    }

    /// The mean and covariance: exact for a Gaussian or an even grid, and else from 16,384 samples.
    /// A model of maps only has them from its inputs.
    pub fn moments(&self, engine: &Engine) -> Gaussian {
        let known = match &self.content {
            Content::Density(density) => density.moments(),
            Content::Parts(_, _) if self.has_density() => None,
            Content::Parts(parts, _) => return parts::moments(parts, engine),
            Content::MapsOnly(moments) => Some(moments.clone()),
        };
        let Some(inside) = known else {
            return Cloud::even(self.blocks(BLOCK, Seed(0), engine).joined()).moments();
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
        match &mut self.content {
            Content::Density(Density::Neural(neural)) => {
                let langevin = &mut neural.langevin;
                langevin.metropolis = metropolis.unwrap_or(langevin.metropolis);
                langevin.steps = steps.map_or(langevin.steps, |steps| steps.get().into());
            }
            Content::Parts(parts, _) => {
                for part in parts {
                    part.model.tune_sampler(metropolis, steps);
                }
            }
            Content::Density(_) | Content::MapsOnly(_) => {}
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

        let Some(density) = self.density() else {
            return parts::log_density(self.parts(), points, engine);
        };

        let inside = points
            .map(|axis, x| (x / self.units[axis] - self.frame.origin[axis]) / self.frame.scale);
        let values = density.log_density(&inside, engine);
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
