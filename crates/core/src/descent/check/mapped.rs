//! Checking a model against the mapped inputs, where summaries are too coarse for transport.
//!
//! The maps average to the identity. So if every mapped input has the model's distribution, the
//! model is the barycenter.

use super::classifier::check_shape;
use super::transport::Checked;
use crate::alignment::Pushforwards;
use crate::density::chart::Chart;
use crate::measure::Cloud;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::{Seed, systematic};
use crate::problem::Run;
use rayon::prelude::*;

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

impl Checked {
    /// Compares two draws of a model with every mapped input along the axes, and with all of them
    /// together by a classifier, which looks at them in the model's `chart`.
    pub fn by_mapped_inputs(
        run: &Run,
        mapped: &Pushforwards,
        chart: &Chart,
        [samples, again]: &[Cloud<f32>; 2],
    ) -> Self {
        let model = quantiles(samples);
        let (mut found, mut floor, mut variance) = (0.0, 0.0, 0.0);
        for (index, weight) in run.geometry.weights().into_iter().enumerate() {
            // As few of the model's own samples show what so few rows can.
            let rows = (mapped.rows[index].round() as usize).max(1);
            let stand_in = again.thin(rows, run.seed.child("stand-in").at(index));
            found += weight * sliced(&model, &quantiles(&mapped.clouds[index]));
            floor += weight * sliced(&model, &quantiles(&stand_in));
            variance += weight * weight / mapped.rows[index];
        }
        let distances = mapped.squared_distances.clone();
        let mut checked = Self::new(
            run,
            &samples.moments(),
            found.sqrt(),
            floor.sqrt(),
            distances,
        );

        let both = Cloud::mixed(samples.points.dim(), [(0.5, samples), (0.5, again)]);
        // A density must have some width where the rows have none, and that alone would give it away.
        let redundant = run.problem.redundant_axes();
        let [samples, rows] = [both, mapped.pooled(run)].map(|cloud| {
            if redundant.is_empty() || redundant.len() == model.len() {
                return Cloud::from_parts(chart.enter(&cloud.points).0, cloud.masses);
            }
            let axes = Vec::from_iter((0..model.len()).filter(|axis| !redundant.contains(axis)));
            Cloud::from_parts(cloud.points.along(&axes), cloud.masses)
        });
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
