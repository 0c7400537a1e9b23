//! The barycenter as the inputs' pushforwards: their rows, moved by their maps.
//!
//! They are the network's start. Where summaries are too coarse for transport they also judge it:
//! the maps average to the identity, so if every mapped input has the model's distribution, that
//! is the barycenter.

use super::alignment;
use super::check::Checked;
use super::classifier::check_shape;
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

/// Evenly spaced quantiles of a cloud along each axis.
fn quantiles(cloud: &Cloud<f32>) -> Vec<Vec<f64>> {
    const LEVELS: usize = 1000;
    let along = |axis: usize| {
        let values = cloud.points.column(axis).map(f64::from);
        let mut sorted: Vec<(f64, f64)> = values.zip(cloud.masses.iter().copied()).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (values, masses): (Vec<f64>, Vec<f64>) = sorted.into_iter().unzip();
        let picks = systematic(&masses, LEVELS, Seed(0));
        picks.into_iter().map(|pick| values[pick]).collect()
    };
    (0..cloud.points.dim()).into_par_iter().map(along).collect()
}

/// The mean over axes of the squared distance between two sets of quantiles, over the variance.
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

    /// Compares two draws of a model with every mapped input along the axes, and with all of them
    /// together by a classifier, which looks at them in the model's `chart`.
    pub fn check(&self, run: &Run, chart: &Chart, [samples, again]: &[Cloud<f32>; 2]) -> Checked {
        let model = quantiles(samples);
        let (mut found, mut floor, mut variance) = (0.0, 0.0, 0.0);
        for (index, weight) in run.geometry.weights().into_iter().enumerate() {
            // As few of the model's own samples show what so few rows can.
            let rows = (self.rows[index].round() as usize).max(1);
            let stand_in = again.thin(rows, run.seed.child("stand-in").at(index));
            found += weight * sliced(&model, &quantiles(&self.clouds[index]));
            floor += weight * sliced(&model, &quantiles(&stand_in));
            variance += weight * weight / self.rows[index];
        }
        let distances = self.squared_distances.clone();
        let mut checked = Checked::new(
            run,
            &samples.moments(),
            found.sqrt(),
            floor.sqrt(),
            distances,
        );

        let both = Cloud::mixed(samples.points.dim(), [(0.5, samples), (0.5, again)]);
        let [samples, rows] = [both, self.pooled(run)]
            .map(|cloud| Cloud::from_parts(chart.enter(&cloud.points).0, cloud.masses));
        checked.verdict.shape = Some(check_shape(
            &samples,
            &rows,
            variance.recip(),
            run.seed.child("shape"),
            &run.engine,
        ));
        checked
    }
}
