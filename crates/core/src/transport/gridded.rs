//! The potential from a grid to an input that is a histogram too.

use super::back_and_forth::{BackAndForth, GridDual};
use super::potential::{COLD, Solution, Source, Transport, WarmStart};
use super::simplex::Simplex;
use crate::measure::{Cloud, Gaussian};
use crate::numeric::linalg::{gaussian_map, half_form};
use crate::numeric::nearest::c_transform;
use crate::numeric::seed::Seed;
use std::sync::Arc;

/// A cell of less mass takes no part in the plan, and gets its potential from the others'.
const NEGLIGIBLE: f64 = 1e-6;

/// Exactly, to a small histogram's occupied cells.
pub(crate) struct ToCells(pub Cloud<f32>);

impl Transport for ToCells {
    fn needs_draws(&self) -> bool {
        false
    }

    fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
        let mut simplex = Simplex {
            parents: std::mem::take(&mut warm.basis),
        };
        let mut cells = source.cloud(0.0);
        for mass in cells.masses.iter_mut().filter(|mass| **mass < NEGLIGIBLE) {
            *mass = 0.0;
        }
        let kept: f64 = cells.masses.iter().sum();
        for mass in &mut cells.masses {
            *mass /= kept;
        }
        let plan = simplex.solve(&cells, &self.0);
        warm.basis = simplex.parents;

        let winners = c_transform(source.places, &self.0.points, &plan.psi);
        Solution {
            potential: winners.iter().map(|winner| winner.value).collect(),
            squared_distance: plan.squared_distance,
        }
    }
}

/// By back-and-forth, to a histogram on the barycenter's own large grid.
pub(crate) struct ToGrid {
    pub solver: Arc<BackAndForth>,
    pub masses: Vec<f64>,
    /// The histogram's moments on that grid.
    pub moments: Gaussian,
    /// Rounds of a warm solve.
    pub rounds: usize,
}

impl Transport for ToGrid {
    fn needs_draws(&self) -> bool {
        false
    }

    fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
        let centres = source.places;
        let along_mean = |x: &[f32]| {
            x.iter()
                .zip(self.moments.mean())
                .map(|(&x, mean)| f64::from(x) * mean)
                .sum::<f64>()
        };

        let (mut dual, rounds) = if warm.potentials.len() == centres.len() {
            (
                GridDual {
                    u: std::mem::take(&mut warm.potentials),
                    step: warm.step,
                },
                self.rounds,
            )
        } else {
            let map = gaussian_map(&source.moments.covariance, &self.moments.covariance);
            let u = centres
                .rows()
                .map(|x| half_form(&map, x) + along_mean(x))
                .collect();
            (GridDual::new(u), COLD * self.rounds)
        };

        let product = self
            .solver
            .solve(&mut dual, &source.weights.masses, &self.masses, rounds)
            - source.moments.mean.dot(&self.moments.mean);
        let potential = centres
            .rows()
            .zip(&dual.u)
            .map(|(x, u)| (u - along_mean(x)) as f32)
            .collect();
        warm.potentials = dual.u;
        warm.step = dual.step;
        Solution {
            potential,
            squared_distance: source.squared_distance(self.moments.variance(), product),
        }
    }
}
