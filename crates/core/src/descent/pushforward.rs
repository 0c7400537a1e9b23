//! The barycenter as the inputs' pushforwards: their rows, moved by their maps.
//!
//! They are the network's start. Where summaries are too coarse for transport they also judge it:
//! the maps average to the identity, so if every mapped input has the model's distribution, that
//! is the barycenter.

use super::alignment;
use super::check::Checked;
use super::run::Run;
use crate::density::chart::Chart;
use crate::maps::TransportMap;
use crate::measure::Cloud;
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::{Seed, systematic};
use rayon::prelude::*;

/// Rows of each input that a model is judged by.
pub(super) const PROBES: usize = 16_384;

/// What the mirror steps aim at where summaries are too coarse for transport.
#[derive(Clone, Debug)]
pub(crate) struct MomentTarget {
    /// Of the mapped inputs together.
    pub covariance: Matrix,
    /// From each centred input to its image.
    pub squared_distances: Vec<f64>,
}

/// For each input of positive weight, in the frame.
pub(super) struct Pushforwards {
    pub clouds: Vec<Cloud<f32>>,
    /// How many independent rows each stands for.
    rows: Vec<f64>,
    pub squared_distances: Vec<f64>,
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

impl Pushforwards {
    /// At most `count` rows of each input through its map, with ties split.
    fn new(run: &Run, maps: &[&TransportMap], count: usize) -> Self {
        let inputs = run.problem.active();
        let one = |index: usize| {
            let seed = run.seed.child("images").at(index);
            let rows = inputs[index].measure.thin(count, seed);
            let independent = rows.effective_rows();
            let [rows, image] = maps[index].image_of(rows, seed);
            let image = run.geometry.frame.enter(&image.points);
            let centred = run.geometry.marginals[index].centred.enter(&rows.points);
            let moves = centred.rows().zip(image.rows()).zip(&rows.masses);
            let squared_distance: f64 = moves
                .map(|((y, x), mass)| mass * squared_distance(y, x))
                .sum();
            (
                Cloud {
                    points: image,
                    masses: rows.masses,
                },
                (independent, squared_distance),
            )
        };
        let (clouds, (rows, squared_distances)) =
            (0..inputs.len()).into_par_iter().map(one).unzip();
        Self {
            clouds,
            rows,
            squared_distances,
        }
    }

    /// The same through the linear maps.
    pub fn linear(run: &Run, count: usize) -> Self {
        Self::new(run, &Vec::from_iter(&alignment::linear_maps(run)), count)
    }

    /// The same through each input's stored map.
    pub fn of_stored(run: &Run, maps: &[StoredMap], count: usize) -> Self {
        Self::new(run, &alignment::active(run, maps), count)
    }

    /// All inputs' images, by their weights.
    pub fn pooled(&self, run: &Run) -> Cloud<f32> {
        Cloud::mixed(
            self.clouds[0].points.dim(),
            run.geometry.weights().into_iter().zip(&self.clouds),
        )
    }

    pub fn moment_target(&self, run: &Run) -> MomentTarget {
        MomentTarget {
            covariance: self.pooled(run).moments().covariance,
            squared_distances: self.squared_distances.clone(),
        }
    }

    /// Compares two draws of a model with every mapped input: along the coordinate axes, and along
    /// the chart's, where shape shows most. Random directions would see only Gaussians.
    pub fn check(&self, run: &Run, chart: &Chart, [samples, again]: &[Cloud<f32>; 2]) -> Checked {
        let dim = samples.points.dim();
        let axes = Matrix::identity(dim, dim);

        let measure = |directions: &Matrix| {
            let model = quantiles(samples, directions);
            let mut squares = [0.0; 2];
            for (index, (image, marginal)) in
                self.clouds.iter().zip(&run.geometry.marginals).enumerate()
            {
                // As few of the model's own samples show what so few rows can.
                let rows = self.rows[index].round() as usize;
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
