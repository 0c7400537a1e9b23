//! Turning mapped rows into draws of a density, where they are too sparse to be one.
//!
//! Each row is spread by a kernel that keeps the mean and covariance of its own cluster.

use crate::density::Engine;
use crate::density::chart::mean_and_deviation;
use crate::measure::{Cloud, Component, Mixture};
use crate::numeric::linalg::root;
use crate::numeric::points::{Bounds, Points, add_product};
use crate::numeric::seed::{Seed, normal};
use rand::RngExt;

/// Rows are spread fully up to the first count, and not at all from the second, where there are
/// too many for a network to learn one by one.
const FEW: f64 = 2000.0;
const PLENTY: f64 = 40_000.0;

/// Spreads `draws` of the `rows`, and keeps them within the `walls`.
pub(crate) fn spread(
    draws: &mut Points<f32>,
    rows: &Cloud<f32>,
    walls: &Bounds,
    seed: Seed,
    engine: &Engine,
) {
    let count = rows.distinct_rows();
    let fade = ((PLENTY / count).ln() / (PLENTY / FEW).ln()).min(1.0);
    if fade <= 0.0 {
        return;
    }

    let clusters = Mixture::fit(rows, count, &|| engine.proceed().is_ok());
    let mut members = vec![Vec::new(); clusters.components.len()];
    let mut rng = seed.rng();
    for (draw, shares) in clusters.shares(draws).rows().enumerate() {
        let mut left: f32 = rng.random();
        let reached = shares.iter().position(|share| {
            left -= share;
            left <= 0.0
        });
        if let Some(cluster) = reached {
            members[cluster].push(draw);
        }
    }

    let dim = draws.dim();
    let mut noise = vec![0.0; dim];
    for (Component { share, gaussian }, members) in clusters.components.iter().zip(members) {
        // Scott's rule, in the cluster's deviations.
        let width = (fade * (share * count).max(1.0).powf(-1.0 / (dim as f64 + 4.0))) as f32;
        let root = root(&gaussian.covariance).cast::<f32>();
        let mut own = draws.select(members.iter().copied());
        for row in own.rows_mut() {
            for (x, &mean) in row.iter_mut().zip(gaussian.mean()) {
                *x = mean as f32 + (1.0 - width * width).sqrt() * (*x - mean as f32);
            }
            noise.fill_with(|| normal(&mut rng));
            add_product(row, root.as_slice(), &noise, width);
        }
        for (draw, row) in members
            .into_iter()
            .zip(fold_keeping_moments(&own, walls).rows())
        {
            draws.values_mut()[draw * dim..][..dim].copy_from_slice(row);
        }
    }
}

/// Folds in what a wide kernel has put beyond the walls. That narrows and shifts the draws, so
/// they are first stretched and moved by as much as it takes back.
fn fold_keeping_moments(draws: &Points<f32>, walls: &Bounds) -> Points<f32> {
    /// Enough for the variance to come within a few percent, where the walls allow it.
    const ROUNDS: usize = 5;
    let moments = |points: &Points<f32>| -> Vec<(f64, f64)> {
        (0..points.dim())
            .map(|axis| {
                mean_and_deviation(
                    &points
                        .rows()
                        .map(|row| f64::from(row[axis]))
                        .collect::<Vec<_>>(),
                )
            })
            .collect()
    };

    let wanted = moments(draws);
    let mut lines: Vec<(f64, f64)> = wanted.iter().map(|&(mean, _)| (mean, 1.0)).collect();
    let mut folded = draws.clone();
    for _ in 0..ROUNDS {
        folded = draws.map(|axis, x| {
            (lines[axis].0 + lines[axis].1 * (f64::from(x) - wanted[axis].0)) as f32
        });
        folded.rows_mut().for_each(|row| walls.fold(row));
        for (((shift, gain), wanted), found) in lines.iter_mut().zip(&wanted).zip(moments(&folded))
        {
            *shift += wanted.0 - found.0;
            if found.1 > 0.0 {
                *gain = (*gain * (wanted.1 / found.1).powf(1.5)).clamp(1.0, 2.0);
            }
        }
    }
    folded
}
