//! Where to put Sobol points: a mixture of the uniform density on a box and Gaussians near the mass.
//! A network with an autoregressive envelope takes most of its points from that.
//!
//! It only decides where the network is looked at. Importance weights divide it out again.

use super::{Autoregressive, Buffer};
use crate::density::langevin::LogDensity;
use crate::learning::tensors::evaluate;
use crate::measure::{Cloud, Mixture, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::bells::{Bell, Bells};
use crate::numeric::linalg::{Matrix, ridge, root};
use crate::numeric::points::{Bounds, Points, add_product};
use crate::numeric::seed::{Seed, Sobol, systematic};
use burn::tensor::Device;
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Points for each task: enough to outweigh handing it to a thread.
const CHUNK: usize = 2048;
/// The share of the points that an autoregressive envelope gives.
const ENVELOPE_SHARE: f32 = 0.875;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Proposal {
    pub walls: Bounds,
    /// The Gaussians' shares `(k)`. What they leave of 1 is uniform, and finds false modes.
    pub shares: Vec<f32>,
    /// `(k, d)`.
    pub means: Points<f32>,
    /// `(k, d * d)`.
    pub covariances: Points<f64>,
    /// It gives [`ENVELOPE_SHARE`] of the points, and the mixture the rest.
    pub envelope: Option<Autoregressive>,
}

impl Proposal {
    pub fn uniform(walls: Bounds) -> Self {
        let dim = walls.dim();
        Self {
            walls,
            shares: Vec::new(),
            means: Points::zeros(0, dim),
            covariances: Points::zeros(0, dim * dim),
            envelope: None,
        }
    }

    /// Covers `draws` closely, loosely and as a whole, no direction thinner than `blur`.
    pub fn around(draws: &Points<f32>, walls: Bounds, blur: f64) -> Self {
        let finest = if walls.dim() <= LOW_DIMENSIONS {
            96
        } else {
            24
        };

        let cloud = Cloud::even(draws.clone());
        let mut proposal = Self::uniform(walls);
        for (cells, share, widening) in
            [(finest, 0.66, 2.0), (finest / 4, 0.2, 8.0), (1, 0.08, 4.0)]
        {
            proposal.cover(&Summary::new(&cloud, cells), share, widening, blur);
        }
        proposal
    }

    /// Gives half the draws to `clusters`, which cells of like size would not part.
    pub fn with_clusters(mut self, clusters: &Mixture) -> Self {
        let half = 0.5 * (1.0 - self.uniform_share());
        let widening = 1.0 + 1.0 / self.walls.dim() as f64;
        for share in &mut self.shares {
            *share *= 0.5;
        }
        for cluster in &clusters.components {
            self.shares.push((half * cluster.share) as f32);
            self.means
                .append(cluster.gaussian.mean.clone().cast().as_slice());
            self.covariances
                .append((&cluster.gaussian.covariance * widening).as_slice());
        }
        self
    }

    /// Adds Gaussians where `density`, of which `draws` are samples, most exceeds the mixture.
    /// Without them a spike, such as a clipped highlight, gets too few points to be weighed.
    pub fn sharpened(mut self, draws: &Points<f32>, density: &dyn LogDensity, blur: f64) -> Self {
        let points = draws.select((0..draws.len()).step_by(draws.len().div_ceil(16_384)));
        let values = density.values(&points);
        for round in 0..2 {
            let draws = Buffer {
                log_q: self.log_density(&points, 0.0),
                points: points.clone(),
            };

            let neglected = Cloud::even(draws.resample(&draws.weigh(&values), 4096, Seed(round)));
            let share = 0.15 * (1.0 - self.uniform_share());
            self.shares.iter_mut().for_each(|share| *share *= 0.85);
            self.cover(&Summary::by_mass(&neglected, 24), share, 2.0, blur);
        }
        self
    }

    fn cover(&mut self, cells: &Summary, share: f64, widening: f64, blur: f64) {
        let dim = self.walls.dim() as f64;
        let count = cells.covariances.len() as f64;

        self.means.append(cells.centres.points.values());
        for (mass, covariance) in cells.centres.masses.iter().zip(&cells.covariances) {
            // Light cells get more than their mass, so that rare colours are learned too.
            self.shares
                .push((share * (0.75 * mass + 0.25 / count)) as f32);
            self.covariances.append(
                (ridge(covariance, blur * blur + 1e-3 * covariance.trace())
                    * (1.0 + widening / dim)
                    * (1.0 + 1.0 / dim))
                    .as_slice(),
            );
        }
    }

    fn uniform_share(&self) -> f64 {
        (1.0 - self
            .shares
            .iter()
            .map(|&share| f64::from(share))
            .sum::<f64>())
        .max(1e-9)
    }

    fn covariance(&self, index: usize) -> Matrix {
        let dim = self.walls.dim();
        Matrix::from_column_slice(dim, dim, self.covariances.row(index))
    }

    /// `count` Sobol points of the mixture, less those outside the box.
    fn draw_mixture(&self, count: usize, seed: Seed) -> Points<f32> {
        let dim = self.walls.dim();
        let roots: Vec<DMatrix<f32>> = (0..self.shares.len())
            .map(|index| root(&self.covariance(index)).cast())
            .collect();
        let sobol = Sobol::new(seed.child("sobol"));
        let shares: Vec<f64> = self
            .shares
            .iter()
            .map(|&share| share.into())
            .chain([self.uniform_share()])
            .collect();
        let picks = systematic(&shares, count, seed);
        let chunk = |(chunk, picks): (usize, &[usize])| {
            let mut kept = Vec::new();
            let mut noise = vec![0.0; dim];
            let mut point = vec![0.0; dim];
            for (index, &pick) in (chunk * CHUNK..).zip(picks) {
                if let Some(root) = roots.get(pick) {
                    sobol.normal(index, &mut noise);
                    point.copy_from_slice(self.means.row(pick));
                    add_product(&mut point, root.as_slice(), &noise, 1.0);
                } else {
                    sobol.uniform(index, &mut noise);
                    (0..dim).for_each(|axis| {
                        point[axis] = (self.walls.lower[axis]
                            + f64::from(noise[axis]) * self.walls.width(axis))
                            as f32
                    });
                }
                if self.walls.contains(&point) {
                    kept.extend_from_slice(&point);
                }
            }
            kept
        };

        let chunks: Vec<Vec<f32>> = picks.par_chunks(CHUNK).enumerate().map(chunk).collect();
        Points::collect(dim, chunks.concat())
    }

    /// `count` points, less those outside the box, and `ln(kept / count)`.
    pub fn draw(&self, count: usize, seed: Seed) -> (Buffer, f32) {
        let points = match &self.envelope {
            None => self.draw_mixture(count, seed),
            Some(envelope) => {
                let draws = envelope.draw(
                    (ENVELOPE_SHARE * count as f32) as usize,
                    seed.child("envelope"),
                );
                let mut points = self.draw_mixture(count - draws.len(), seed);
                for row in draws.rows().filter(|row| self.walls.contains(row)) {
                    points.append(row);
                }
                points
            }
        };
        let log_kept = (points.len() as f32 / count as f32).ln();
        (
            Buffer {
                log_q: self.log_density(&points, log_kept),
                points,
            },
            log_kept,
        )
    }

    /// The log-density of the points that [`Self::draw`] keeps.
    pub fn log_density(&self, points: &Points<f32>, log_kept: f32) -> Vec<f32> {
        let bell = |(index, &share): (usize, &f32)| {
            Bell::new(
                share.into(),
                self.means.row(index).to_vec(),
                &self.covariance(index),
            )
        };
        let bells = Bells {
            bells: self.shares.iter().enumerate().map(bell).collect(),
            log_floor: (self.uniform_share().ln() - self.walls.log_volume()) as f32,
        };
        let mut values = bells.log_density(points);
        if let Some(envelope) = &self.envelope {
            let others = evaluate(points, &Device::flex(), |x| envelope.forward(x));
            for (value, other) in values.iter_mut().zip(others) {
                let (a, b) = (
                    *value + (1.0 - ENVELOPE_SHARE).ln(),
                    other + ENVELOPE_SHARE.ln(),
                );
                *value = a.max(b) + (-(a - b).abs()).exp().ln_1p();
            }
        }
        values.into_iter().map(|value| value - log_kept).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::normal;

    #[test]
    fn importance_weights_integrate_a_gaussian_cut_by_a_wall() {
        for dim in [1, 3, 5] {
            let mut rng = Seed(0).rng();
            let draws = Points::collect(dim, (0..4000 * dim).map(|_| normal(&mut rng).abs()));
            let walls = Bounds {
                lower: vec![0.0; dim],
                upper: vec![6.0; dim],
            };

            let buffer = Proposal::around(&draws, walls, 0.01)
                .draw(60_000, Seed(1))
                .0;
            let log_density: Vec<f32> = buffer
                .points
                .rows()
                .map(|x| -0.5 * crate::numeric::points::dot(x, x))
                .collect();
            let exact = 0.5 * dim as f64 * std::f64::consts::FRAC_PI_2.ln();
            assert!(
                (buffer.weigh(&log_density).log_total - exact).abs() < 0.01,
                "{dim} dimensions"
            );
        }
    }
}
