//! The barycenter where summaries are too coarse: as each input's map to it.
//!
//! The mapped inputs are the network's start. They also judge it: the maps average to the identity,
//! so if every mapped input has the model's distribution, that is the barycenter.

use super::check::Checked;
use super::method::Run;
use crate::density::chart::Chart;
use crate::measure::{Cloud, Gaussian};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::{Seed, systematic};
use crate::transport::Convex;
use rayon::prelude::*;

/// Rows of each input that the maps are measured on.
const PROBES: usize = 16_384;

#[derive(Clone, Debug)]
pub(crate) struct Maps {
    /// For each input of positive weight.
    pub potentials: Vec<Convex>,
    /// Of the mapped inputs together.
    pub covariance: Matrix,
    /// From each centred input to its image.
    pub squared_distances: Vec<f64>,
}

/// Some of a pool's rows, and their images.
fn probe(pool: &Cloud<f32>, potential: &Convex) -> [Cloud<f32>; 2] {
    let rows = pool.thin(PROBES, Seed(0));
    let image = Cloud {
        points: potential.backward(&rows.points),
        masses: rows.masses.clone(),
    };
    [rows, image]
}

/// Evenly spaced quantiles of a cloud along each row of `directions`.
fn quantiles(cloud: &Cloud<f32>, directions: &Matrix) -> Vec<Vec<f64>> {
    const LEVELS: usize = 1000;
    let along = |row: usize| {
        let project = |x: &[f32]| {
            x.iter()
                .zip(directions.row(row).iter())
                .map(|(&x, share)| f64::from(x) * share)
                .sum::<f64>()
        };

        let mut sorted: Vec<(f64, f64)> = cloud
            .points
            .rows()
            .map(project)
            .zip(cloud.masses.iter().copied())
            .collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (values, masses): (Vec<f64>, Vec<f64>) = sorted.into_iter().unzip();
        systematic(&masses, LEVELS, Seed(0))
            .into_iter()
            .map(|pick| values[pick])
            .collect()
    };
    (0..directions.nrows()).into_par_iter().map(along).collect()
}

/// The mean over directions of the squared distance between two sets of quantiles, over the variance.
fn sliced(model: &[Vec<f64>], other: &[Vec<f64>]) -> f64 {
    let relative = |(model, other): (&Vec<f64>, &Vec<f64>)| {
        let variance = Cloud::even(Points::collect(1, other.iter().copied()))
            .moments()
            .variance();
        if variance > 0.0 {
            squared_distance(model, other) / other.len() as f64 / variance
        } else {
            0.0
        }
    };
    model.iter().zip(other).map(relative).sum::<f64>() / model.len() as f64
}

impl Maps {
    pub(super) fn new(run: &Run, pools: &[Cloud<f32>], potentials: Vec<Convex>) -> Self {
        let dim = pools[0].points.dim();
        let mut covariance = Matrix::zeros(dim, dim);
        let mut squared_distances = Vec::new();
        for ((pool, potential), marginal) in
            pools.iter().zip(&potentials).zip(&run.geometry.marginals)
        {
            let [rows, image] = probe(pool, potential);
            let Gaussian {
                covariance: own, ..
            } = Cloud {
                points: potential.backward(&pool.points),
                masses: pool.masses.clone(),
            }
            .moments();
            covariance += own * marginal.weight;
            let moves = rows
                .points
                .rows()
                .zip(image.points.rows())
                .zip(&rows.masses);
            squared_distances.push(
                moves
                    .map(|((y, x), mass)| mass * squared_distance(y, x))
                    .sum(),
            );
        }

        Self {
            potentials,
            covariance,
            squared_distances,
        }
    }

    /// Compares two draws of a model with every mapped input: along the coordinate axes, and along
    /// the chart's, where shape shows most. Random directions would see only Gaussians.
    pub(super) fn check(
        &self,
        run: &Run,
        pools: &[Cloud<f32>],
        chart: &Chart,
        [samples, again]: &[Cloud<f32>; 2],
    ) -> Checked {
        let images: Vec<Cloud<f32>> = pools
            .iter()
            .zip(&self.potentials)
            .map(|(pool, potential)| {
                let [_, image] = probe(pool, potential);
                image
            })
            .collect();
        let dim = self.covariance.nrows();
        let axes = Matrix::identity(dim, dim);

        let measure = |directions: &Matrix| {
            let model = quantiles(samples, directions);
            let mut squares = [0.0; 2];
            for (index, (image, marginal)) in images.iter().zip(&run.geometry.marginals).enumerate()
            {
                // As few of the model's own samples show what so few rows can.
                let rows = image
                    .masses
                    .iter()
                    .map(|mass| mass * mass)
                    .sum::<f64>()
                    .recip()
                    .round() as usize;
                let stand_in = again.thin(rows.max(1), run.seed.child("stand-in").at(index));
                squares[0] += marginal.weight * sliced(&model, &quantiles(image, directions));
                squares[1] += marginal.weight * sliced(&model, &quantiles(&stand_in, directions));
            }
            squares
        };

        let measured = [&axes]
            .into_iter()
            .chain(chart.mixing.as_ref().map(|mixing| &mixing[0]))
            .map(measure);
        let [found, floor] = measured
            .max_by(|a, b| (a[0] - a[1]).total_cmp(&(b[0] - b[1])))
            .unwrap_or_default();
        Checked::new(
            run,
            &samples.moments(),
            found.sqrt(),
            floor.sqrt(),
            self.squared_distances.clone(),
        )
    }
}
