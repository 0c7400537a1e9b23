//! The barycenter of summaries, as particles.

use super::{Plan, Simplex};
use crate::density::Engine;
use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::root;
use crate::numeric::points::{Points, add_product};
use crate::numeric::seed::{Seed, Sobol, systematic};
use nalgebra::DMatrix;
use rayon::prelude::*;

pub(crate) struct Particles<'a> {
    pub summaries: &'a [Summary],
    pub weights: &'a [f64],
    /// The most particles.
    pub atoms: usize,
    /// For three or more inputs. With two, one round is exact.
    pub rounds: usize,
    pub engine: &'a Engine,
}

/// Which cells of the inputs belong together: each input's plan from one set of particles.
pub(crate) struct Coupling {
    plans: Vec<Plan>,
}

impl Coupling {
    fn new(particles: &Cloud<f32>, summaries: &[Summary]) -> Self {
        let plan = |summary: &Summary| Simplex::default().solve(particles, &summary.centres);
        Self {
            plans: summaries.par_iter().map(plan).collect(),
        }
    }

    /// Weighted sums of points that belong together. Cells are drawn `blend` times as wide as they are.
    pub fn draw(
        &self,
        summaries: &[Summary],
        weights: &[f64],
        blend: f64,
        count: usize,
        seed: Seed,
    ) -> Points<f32> {
        let dim = summaries[0].centres.points.dim();
        let mut noise = Points::zeros(count, dim);
        let sobol = Sobol::new(seed);
        for (index, row) in noise.rows_mut().enumerate() {
            sobol.normal(index, row);
        }

        let roots = |summary: &Summary| {
            Vec::from_iter(
                summary
                    .covariances
                    .iter()
                    .map(|cell| (root(cell) * blend).cast()),
            )
        };
        let roots: Vec<Vec<DMatrix<f32>>> = summaries.par_iter().map(roots).collect();
        let mut draws = Points::zeros(count, dim);
        for (input, plan) in self.plans.iter().enumerate() {
            // Flows are ordered by particle, so one systematic comb meets the same particle in every plan.
            let masses: Vec<f64> = plan.flows.iter().map(|flow| flow.mass).collect();
            let picks = systematic(&masses, count, seed.child("comb"));
            let weight = weights[input] as f32;
            for ((row, noise), pick) in draws.rows_mut().zip(noise.rows()).zip(picks) {
                let cell = plan.flows[pick].target;
                add_product(
                    row,
                    summaries[input].centres.points.row(cell),
                    &[weight],
                    1.0,
                );
                add_product(row, roots[input][cell].as_slice(), noise, weight);
            }
        }
        draws
    }
}

impl Particles<'_> {
    /// Up to so many inputs, their barycenter is cheap enough to find just to judge another by.
    pub const FEW_INPUTS: usize = 16;

    /// Couples every summary to one set of particles, moves the mass to the weighted mean of where
    /// it goes, and summarises that as the next particles. Returns the last round's coupling.
    pub fn couple(&self, blend: f64, seed: Seed) -> Coupling {
        let Self {
            summaries,
            weights,
            atoms,
            ..
        } = *self;
        let richness = |index: usize| weights[index] * summaries[index].covariances.len() as f64;
        let first = (0..weights.len())
            .max_by(|&a, &b| richness(a).total_cmp(&richness(b)))
            .unwrap_or(0);

        let mut coupling = Coupling::new(&summaries[first].centres, summaries);
        let rounds = if weights.len() > 2 { self.rounds } else { 1 };
        for round in 1..rounds {
            if self.engine.proceed().is_err() {
                break;
            }
            let draws = coupling.draw(
                summaries,
                weights,
                blend,
                24 * atoms.max(256),
                seed.at(round),
            );
            coupling = Coupling::new(&Summary::new(&Cloud::even(draws), atoms).centres, summaries);
        }
        coupling
    }
}
