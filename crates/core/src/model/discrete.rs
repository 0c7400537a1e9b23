//! A model as finitely many masses: a grid's cells, a few points, or a measure.

use super::Model;
use crate::density::{Density, Engine};
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Histogram, Lattice, Measure, Summary};
use crate::numeric::seed::Seed;

/// The most points of [`Model::quantise`].
const MOST_POINTS: usize = 16_384;
/// Samples for each of them, and the fewest and most in all.
const SAMPLES_EACH: usize = 128;
const SAMPLES: [usize; 2] = [1 << 17, 1 << 20];
/// The most rounds of k-means, and the most distances that all of them together may take.
const ROUNDS: usize = 40;
const DISTANCES: usize = 1 << 33;

/// The cells of a model of the grid method, in the inputs' units.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// Each cell's mass, with the last axis varying fastest. They sum to 1.
    pub masses: Vec<f64>,
    /// For each axis, where its cells begin and end: one more value than it has cells. The cells
    /// are even if an input was a histogram, and else may be narrower where there is more mass.
    pub edges: Vec<Vec<f64>>,
}

impl Grid {
    /// The number of cells along each axis.
    pub fn shape(&self) -> Vec<usize> {
        self.edges.iter().map(|edges| edges.len() - 1).collect()
    }

    /// For each axis, the middles of its cells.
    pub fn axes(&self) -> Vec<Vec<f64>> {
        let middles = |edges: &Vec<f64>| {
            edges
                .windows(2)
                .map(|pair| pair[0].midpoint(pair[1]))
                .collect()
        };
        self.edges.iter().map(middles).collect()
    }
}

impl Model {
    /// The cells, if the model is of the grid method and has no parts.
    pub fn grid(&self) -> Option<Grid> {
        let Density::Grid(Histogram { lattice, masses }, chart) = self.density()? else {
            return None;
        };
        let leave = |axis: usize, even: f64| {
            self.leave(
                axis,
                chart.warps.get(axis).map_or(even, |warp| warp.leave(even)),
            )
        };
        let edges = |axis: usize| {
            lattice
                .edges(axis)
                .into_iter()
                .map(|even| leave(axis, even))
                .collect()
        };
        Some(Grid {
            masses: masses.clone(),
            edges: (0..self.dim()).map(edges).collect(),
        })
    }

    /// The model as an input: a Gaussian or an even grid as it is, and anything else as 131,072 samples.
    pub fn to_measure(&self, seed: Seed, engine: &Engine) -> Result<Measure> {
        Ok(match self.density() {
            Some(Density::Gaussian(_)) => Measure::Gaussian(self.moments(engine)),
            Some(Density::Grid(grid, chart)) if chart.warps.is_empty() => {
                Measure::Histogram(Histogram {
                    lattice: Lattice {
                        bounds: self.bounds(),
                        shape: grid.lattice.shape.clone(),
                    },
                    masses: grid.masses.clone(),
                })
            }
            _ => Measure::Cloud(Cloud::even(self.try_sample(SAMPLES[0], seed, engine)?)),
        })
    }

    /// `count` weighted points that stand for the barycenter, up to 16,384. They are the k-means
    /// centres of its samples, and lie much nearer to it than as many samples do.
    pub fn quantise(&self, count: usize, seed: Seed, engine: &Engine) -> Result<Cloud> {
        ensure!(
            (1..=MOST_POINTS).contains(&count),
            "{count} points were asked for, but there can be 1 to {MOST_POINTS}"
        );
        let samples = (SAMPLES_EACH * count).clamp(SAMPLES[0], SAMPLES[1]);
        let points = self.in_units(&self.try_sample(samples, seed, engine)?);
        let cloud = Cloud::even(points).enter(&self.frame);

        let mut centres = Summary::new(&cloud, count).centres;
        for _ in 0..(DISTANCES / (samples * count)).clamp(1, ROUNDS) {
            engine.proceed()?;
            let moved = Summary::recentred(&cloud, &centres.points);
            if moved.masses.len() < centres.masses.len() {
                break;
            }
            centres = moved;
        }
        Ok(Cloud {
            points: centres.points.map(|axis, x| self.leave(axis, x.into())),
            masses: centres.masses,
        })
    }
}
