//! A finished barycenter, in the user's units.

use crate::density::langevin::LogDensity;
use crate::density::{Engine, NeuralDensity};
use crate::error::{Result, ensure};
use crate::measure::{Gaussian, Histogram};
use crate::numeric::linalg::{inverse_root, log_determinant};
use crate::numeric::points::{Bounds, Frame, Points};
use crate::numeric::seed::Seed;
use crate::photo::ColourSpace;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

/// How the barycenter is represented while it is learned, and afterwards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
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
    /// The last estimate of its 2-Wasserstein distance to the barycenter; none at weight zero.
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
    /// Whether the residual reached the tolerance.
    pub converged: bool,
    /// The solver's settings, as a record only.
    pub settings: serde_json::Value,
}

/// A density in the solver's frame.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Density {
    Neural(Box<NeuralDensity>),
    Grid(Histogram),
    Gaussian(Gaussian),
}

/// A barycenter that can be sampled, evaluated, saved and loaded.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) frame: Frame,
    pub(crate) density: Density,
    pub(crate) provenance: Provenance,
    /// The light of a naturally matched album, or nothing.
    pub(crate) light: Vec<f32>,
}

impl Model {
    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.frame.origin.len()
    }

    /// The kind of model.
    pub fn method(&self) -> Method {
        match self.density {
            Density::Neural(_) => Method::Neural,
            Density::Grid(_) => Method::Grid,
            Density::Gaussian(_) => Method::Gaussian,
        }
    }

    /// How the model was made.
    pub fn provenance(&self) -> &Provenance {
        &self.provenance
    }

    /// The box outside which the density is zero; for a Gaussian, five deviations each way.
    pub fn bounds(&self) -> Bounds {
        self.frame.leave_bounds(&match &self.density {
            Density::Neural(neural) => neural.proposal.walls.clone(),
            Density::Grid(grid) => grid.lattice.bounds.clone(),
            Density::Gaussian(gaussian) => Bounds::unit(self.dim()).map(|axis, side| {
                gaussian.mean[axis] + (10.0 * side - 5.0) * gaussian.covariance[(axis, axis)].sqrt()
            }),
        })
    }

    /// The mean and covariance: exact for a grid or a Gaussian, from 16,384 samples for a network.
    pub fn moments(&self, engine: &Engine) -> Gaussian {
        let inside = match &self.density {
            Density::Neural(_) => {
                return crate::measure::Cloud::even(self.sample(BLOCK, Seed(0), engine)).moments();
            }
            Density::Grid(grid) => grid.moments(),
            Density::Gaussian(gaussian) => gaussian.clone(),
        };

        let origin = nalgebra::DVector::from_column_slice(&self.frame.origin);
        Gaussian {
            mean: origin + inside.mean * self.frame.scale,
            covariance: inside.covariance * self.frame.scale.powi(2),
        }
    }

    /// Turns a network sampler's Metropolis correction on or off, and sets its steps per sample.
    pub fn tune_sampler(&mut self, metropolis: Option<bool>, steps: Option<std::num::NonZeroU16>) {
        if let Density::Neural(neural) = &mut self.density {
            neural.langevin.metropolis = metropolis.unwrap_or(neural.langevin.metropolis);
            neural.langevin.steps = steps.map_or(neural.langevin.steps, |steps| steps.get().into());
        }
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
        }
    }

    /// The normalised log-density at each point: minus infinity where there is no mass.
    pub fn log_density(&self, points: &Points, engine: &Engine) -> Result<Vec<f64>> {
        ensure!(
            points.dim() == self.dim(),
            "the points have {} coordinates, but the model has {}",
            points.dim(),
            self.dim()
        );

        let inside = self.frame.enter(points);
        let bounds = self.bounds();
        let values: Vec<f64> = match &self.density {
            Density::Neural(neural) => {
                let network: Box<dyn LogDensity> = engine.log_density(&neural.network);
                network
                    .values(&inside)
                    .into_iter()
                    .map(|h| f64::from(h) - neural.log_total)
                    .collect()
            }
            Density::Grid(grid) => inside
                .rows()
                .map(|x| (grid.masses[grid.lattice.cell_of(x)] / grid.lattice.cell_volume()).ln())
                .collect(),
            Density::Gaussian(gaussian) => {
                let whiten = inverse_root(&gaussian.covariance);
                let peak = -0.5
                    * (log_determinant(&gaussian.covariance)
                        + self.dim() as f64 * std::f64::consts::TAU.ln());
                let offset = |x: &[f64]| {
                    nalgebra::DVector::from_fn(x.len(), |axis, _| {
                        (x[axis] - self.frame.origin[axis]) / self.frame.scale - gaussian.mean[axis]
                    })
                };
                points
                    .rows()
                    .map(|x| peak - 0.5 * (&whiten * offset(x)).norm_squared())
                    .collect()
            }
        };

        let unbounded = self.method() == Method::Gaussian;
        let log_volume = self.dim() as f64 * self.frame.scale.ln();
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
}

impl Iterator for Samples<'_> {
    type Item = Points;

    fn next(&mut self) -> Option<Points> {
        let count = self.left.min(BLOCK);
        let seed = self.seed.at(self.blocks);
        let model = self.model;
        if count == 0 {
            return None;
        }
        (self.left, self.blocks) = (self.left - count, self.blocks + 1);
        let draws = match &model.density {
            Density::Neural(neural) => neural
                .proposal
                .sample(
                    &*self.engine.log_density(&neural.network),
                    &neural.langevin,
                    count,
                    seed,
                )
                .0
                .map(|_, x| x.into()),
            Density::Grid(grid) => grid.draw(count, seed),
            Density::Gaussian(gaussian) => gaussian.draw(count, seed),
        };

        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(&mut seed.child("order").rng());
        let mut points = model.frame.leave(&draws.select(order));
        if model.method() != Method::Gaussian {
            // Rounding on the way out of the frame must not carry a point past a wall.
            let bounds = model.bounds();
            points = points.map(|axis, x| x.clamp(bounds.lower[axis], bounds.upper[axis]));
        }
        Some(points)
    }
}
