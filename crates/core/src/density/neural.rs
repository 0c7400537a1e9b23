//! The density `exp(h) / Z` of a trained network, and how it is sampled.
//!
//! Chains start from Sobol points resampled by `exp(h) / q`, which sets the weights of separate
//! modes. Langevin steps on `h` then set the local shape and part the duplicates.

use super::chart::Chart;
use super::{Engine, Network, Proposal};
use crate::density::langevin::{Langevin, LogDensity};
use crate::measure::Cloud;
use crate::numeric::linalg::{ridge, root};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::Seed;
use nalgebra::DMatrix;
use rand::seq::SliceRandom;

/// Candidate starts for each chain.
const CANDIDATES: usize = 2;
/// Fewer candidates than this would bias the resampling.
const FEWEST_CANDIDATES: usize = 16_384;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NeuralDensity {
    /// The network and its sampler work in these coordinates.
    pub chart: Chart,
    /// For a chart that mixes the axes, the box in the frame to which the density is cut.
    pub support: Option<Bounds>,
    pub network: Network,
    pub proposal: Proposal,
    pub langevin: Langevin,
    /// `ln Z` over the proposal's box and the support.
    pub log_total: f64,
}

impl NeuralDensity {
    fn draw_uncut(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        let density = engine.log_density(&self.network);
        self.chart.leave(
            &self
                .proposal
                .sample(&*density, &self.langevin, count, seed)
                .0,
        )
    }

    pub(super) fn draw(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        let mut draws = self.draw_uncut(count, seed, engine);
        let Some(support) = &self.support else {
            return draws;
        };
        // Each round replaces the draws that fell outside. A chart that leaks so much that eight are
        // too few fails its check, and the model then moves the rest onto the walls.
        for round in 0..8 {
            let outside = draws.rows().filter(|x| !support.contains(x)).count();
            if outside == 0 {
                break;
            }

            let spares = self.draw_uncut(2 * outside + 16, seed.child("spares").at(round), engine);
            let mut order: Vec<usize> = (0..spares.len())
                .filter(|&index| support.contains(spares.row(index)))
                .collect();
            order.shuffle(&mut seed.child("order").at(round).rng());
            draws
                .rows_mut()
                .filter(|x| !support.contains(x))
                .zip(order)
                .for_each(|(x, spare)| x.copy_from_slice(spares.row(spare)));
        }
        draws
    }

    /// Cuts the density to a box, if its own walls do not.
    pub fn cut_to(&mut self, support: &Bounds, seed: Seed, engine: &Engine) {
        if self.chart.mixing.is_some() {
            let kept = self
                .draw_uncut(FEWEST_CANDIDATES, seed, engine)
                .rows()
                .filter(|x| support.contains(x))
                .count();
            self.log_total += (kept.max(1) as f64 / FEWEST_CANDIDATES as f64).ln();
            self.support = Some(support.clone());
        }
    }

    pub(super) fn log_density(&self, points: &Points, engine: &Engine) -> Vec<f64> {
        let (inside, log_gains) = self.chart.enter(points);
        let values = engine.log_density(&self.network).values(&inside);
        // A mixing chart's own walls lie where samples end, and a mapped row may be just beyond them.
        let pairs = values.into_iter().zip(log_gains);
        pairs
            .map(|(h, gain)| f64::from(h) - self.log_total + gain)
            .collect()
    }
}

/// A Langevin metric that whitens `draws`.
pub(crate) fn metric_of(draws: &Points<f32>, blur: f64) -> DMatrix<f32> {
    root(&ridge(
        &Cloud::even(draws.clone()).moments().covariance,
        blur * blur,
    ))
    .cast()
}

impl Proposal {
    /// `count` draws of `density`, and the chains' mean acceptance.
    pub fn sample(
        &self,
        density: &dyn LogDensity,
        langevin: &Langevin,
        count: usize,
        seed: Seed,
    ) -> (Points<f32>, f32) {
        let candidates = self
            .draw(
                (CANDIDATES * count).max(FEWEST_CANDIDATES),
                seed.child("candidates"),
            )
            .0;
        let mut chains = candidates.resample(
            &candidates.weigh(&density.values(&candidates.points)),
            count,
            seed.child("starts"),
        );

        let acceptance = langevin.run(density, &self.walls, &mut chains, seed.child("chains"));
        (chains, acceptance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::langevin::tests::Separable;

    /// Modes 80 deviations apart, which no chain crosses, under a proposal that has them wrong.
    #[test]
    fn separate_modes_get_their_true_weights() {
        let modes = Separable(|x| {
            let (centre, weight) = if x < 0.0 {
                (-4.0, 0.85f32)
            } else {
                (4.0, 0.15)
            };
            (
                weight.ln() - 50.0 * (x - centre).powi(2),
                -100.0 * (x - centre),
            )
        });

        let guesses = Points::collect(
            1,
            (0..2000).map(|i| if i < 400 { -4.5 } else { 3.5 } + (i % 100) as f32 * 0.01),
        );
        let proposal = Proposal::around(
            &guesses,
            Bounds {
                lower: vec![-6.0],
                upper: vec![6.0],
            },
            0.01,
        );

        let langevin = Langevin {
            metric: DMatrix::identity(1, 1),
            step: 0.1,
            steps: 10,
            metropolis: true,
        };
        let draws = proposal.sample(&modes, &langevin, 20_000, Seed(0)).0;
        let left = Cloud::even(Points::collect(
            1,
            draws.values().iter().copied().filter(|&x| x < 0.0),
        ));

        assert!((left.points.len() as f64 / 20_000.0 - 0.85).abs() < 0.005);
        assert!((left.moments().variance() - 0.01).abs() < 5e-4);
    }
}
