//! A learned density of any kind, in the solver's frame.

use super::chart::Chart;
use super::{Engine, NeuralDensity};
use crate::measure::{Gaussian, Histogram};
use crate::numeric::linalg::{inverse_root, log_determinant};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::Seed;
use nalgebra::DVector;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Density {
    Neural(Box<NeuralDensity>),
    /// Cells that are even in the chart.
    Grid(Histogram, Chart),
    Gaussian(Gaussian),
}

impl Density {
    /// The box outside which it is zero; for a Gaussian, five deviations each way.
    pub fn bounds(&self) -> Bounds {
        match self {
            Self::Neural(neural) => neural
                .support
                .clone()
                .unwrap_or_else(|| neural.chart.leave_bounds(&neural.proposal.walls)),
            Self::Grid(grid, chart) => chart.leave_bounds(&grid.lattice.bounds),
            Self::Gaussian(gaussian) => Bounds::unit(gaussian.dim()).map(|axis, side| {
                gaussian.mean[axis] + (10.0 * side - 5.0) * gaussian.covariance[(axis, axis)].sqrt()
            }),
        }
    }

    /// The mean and covariance, where they have a closed form.
    pub fn moments(&self) -> Option<Gaussian> {
        match self {
            Self::Grid(grid, chart) if chart.warps.is_empty() => Some(grid.moments()),
            Self::Gaussian(gaussian) => Some(gaussian.clone()),
            _ => None,
        }
    }

    /// Stratified draws, in no random order.
    pub fn draw(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        match self {
            Self::Neural(neural) => neural.draw(count, seed, engine),
            Self::Grid(grid, chart) => chart.leave(&grid.draw(count, seed)),
            Self::Gaussian(gaussian) => gaussian.draw(count, seed),
        }
    }

    /// The normalised log-density at points within the bounds.
    pub fn log_density(&self, points: &Points, engine: &Engine) -> Vec<f64> {
        match self {
            Self::Neural(neural) => neural.log_density(points, engine),
            Self::Grid(Histogram { lattice, masses }, chart) => {
                let (inside, log_gains) = chart.enter(points);
                inside
                    .rows()
                    .zip(log_gains)
                    .map(|(u, gain)| {
                        (masses[lattice.cell_of(u)] / lattice.cell_volume()).ln() + gain
                    })
                    .collect()
            }
            Self::Gaussian(gaussian) => {
                let whiten = inverse_root(&gaussian.covariance);
                let peak = -0.5
                    * (log_determinant(&gaussian.covariance)
                        + gaussian.dim() as f64 * std::f64::consts::TAU.ln());
                points
                    .rows()
                    .map(|x| {
                        peak - 0.5
                            * (&whiten * (DVector::from_column_slice(x) - &gaussian.mean))
                                .norm_squared()
                    })
                    .collect()
            }
        }
    }
}
