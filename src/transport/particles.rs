//! The barycenter of summaries, as particles.

use super::{Plan, Simplex};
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
    /// How much wider than they are cells are drawn, so that neighbours blend.
    pub blend: f64,
}

impl Particles<'_> {
    /// Couples every summary to one set of particles, moves the mass to the weighted mean of where
    /// it goes, and summarises that as the next particles. Returns draws of the last round.
    pub fn draw(&self, count: usize, seed: Seed) -> Points<f32> {
        let weights = self.weights;
        let dim = self.summaries[0].centres.points.dim();
        let richness =
            |index: usize| weights[index] * self.summaries[index].covariances.len() as f64;
        let first = (0..weights.len())
            .max_by(|&a, &b| richness(a).total_cmp(&richness(b)))
            .unwrap_or(0);
        let roots: Vec<Vec<DMatrix<f32>>> = self
            .summaries
            .par_iter()
            .map(|summary| {
                summary
                    .covariances
                    .iter()
                    .map(|cell| (root(cell) * self.blend).cast())
                    .collect()
            })
            .collect();
        let couple = |particles: &Cloud<f32>, count: usize, seed: Seed| {
            let plans: Vec<Plan> = self
                .summaries
                .par_iter()
                .map(|summary| Simplex::default().solve(particles, &summary.centres))
                .collect();
            let mut noise = Points::zeros(count, dim);
            let sobol = Sobol::new(seed);
            noise
                .rows_mut()
                .enumerate()
                .for_each(|(index, row)| sobol.normal(index, row));
            let mut draws = Points::zeros(count, dim);
            for (input, plan) in plans.iter().enumerate() {
                // Flows are ordered by particle, so one systematic comb meets the same particle in every plan.
                let masses: Vec<f64> = plan.flows.iter().map(|flow| flow.mass).collect();
                for ((row, noise), pick) in draws.rows_mut().zip(noise.rows()).zip(systematic(
                    &masses,
                    count,
                    seed.child("comb"),
                )) {
                    let cell = plan.flows[pick].target;
                    let weight = weights[input] as f32;
                    add_product(
                        row,
                        self.summaries[input].centres.points.row(cell),
                        &[weight],
                        1.0,
                    );
                    add_product(row, roots[input][cell].as_slice(), noise, weight);
                }
            }
            draws
        };

        let mut particles = self.summaries[first].centres.clone();
        let rounds = if weights.len() > 2 { self.rounds } else { 1 };
        for round in 1..rounds {
            particles = Summary::new(
                &Cloud::even(couple(&particles, 24 * self.atoms.max(256), seed.at(round))),
                self.atoms,
            )
            .centres;
        }
        couple(&particles, count, seed)
    }
}
