//! A chart for many dimensions, in which the mass is close to a Gaussian.
//!
//! There a network finds edges and skew along a few dozen directions only slowly. Independent
//! component analysis finds those directions at once, and a warp of each makes its marginal
//! Gaussian. The network then has only the dependence between them left to learn.

use super::chart::{Chart, Warp, sorted_axis};
use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, inverse_root, log_determinant, ridge};
use crate::numeric::points::Points;
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Knots lie at normal levels this far apart, as many on each side as leave a few dozen draws beyond.
const SPACING: f64 = 0.3;
const KNOTS: i32 = 11;
/// Fixed-point rounds. Convergence is quadratic once the directions have parted.
const ROUNDS: usize = 60;

/// The warp that takes sorted `values` to a normal distribution of this deviation.
fn gaussianising(values: &[f64], deviation: f64) -> Option<Warp> {
    let knot = |step: i32| {
        let level = SPACING * f64::from(step);
        // Page's logistic approximation of the normal distribution function.
        let share = 1.0 / (1.0 + (-1.5976 * level - 0.070_566 * level.powi(3)).exp());
        [
            values[(share * values.len() as f64) as usize],
            level * deviation,
        ]
    };

    let all: Vec<[f64; 2]> = (-KNOTS..=KNOTS).map(knot).collect();
    // A repeated value takes the middle of its levels.
    let tie = 1e-4 * (all[all.len() - 1][0] - all[0][0]);
    let knots: Vec<[f64; 2]> = all
        .chunk_by(|a, b| b[0] - a[0] <= tie)
        .map(|same| [same[0][0], 0.5 * (same[0][1] + same[same.len() - 1][1])])
        .collect();

    let last = knots.len() - 1;
    let slope = |index: usize| {
        let [before, after] = [knots[index.saturating_sub(1)], knots[(index + 1).min(last)]];
        (after[1] - before[1]) / (after[0] - before[0])
    };
    Warp::new(
        (0..=last)
            .map(|index| [knots[index][0], knots[index][1], slope(index)])
            .collect(),
    )
    .ok()
}

/// The rows that turn `draws` into components as independent as can be: symmetric FastICA
/// (Hyvarinen, 1999), with a skew and a tail contrast each weighted by how clearly it shows.
fn unmixing(draws: &Points<f32>) -> Option<Matrix> {
    let dim = draws.dim();
    let moments = Cloud::even(draws.clone()).moments();
    let scales = Matrix::from_diagonal(
        &moments
            .covariance
            .diagonal()
            .map(|variance| variance.sqrt().recip()),
    );

    let correlation = &scales * &moments.covariance * &scales;
    if correlation.iter().any(|entry| !entry.is_finite())
        || correlation.symmetric_eigenvalues().min() < 1e-6
    {
        return None;
    }
    let whitening = inverse_root(&correlation) * scales;
    let centred = draws.map(|axis, x| x - moments.mean[axis] as f32);
    let white = centred.multiplied(&whitening.clone().cast());
    let white = DMatrix::from_row_slice(draws.len(), dim, white.values());

    let count = draws.len() as f32;
    let mut turn = DMatrix::<f32>::identity(dim, dim);
    for _ in 0..ROUNDS {
        let mut scores = &white * &turn;
        scores
            .as_mut_slice()
            .par_chunks_mut(draws.len())
            .for_each(|values| {
                let mean =
                    |term: fn(f32) -> f32| values.iter().map(|&u| term(u)).sum::<f32>() / count;
                let bend = mean(|u| (1.0 + u * u).sqrt().powi(-3));
                // Each contrast's excess over a Gaussian's, divided by its variance there.
                let skew = mean(|u| u * u * u).clamp(-3.0, 3.0) / 2.0;
                let tails = (mean(|u| u * u / (1.0 + u * u).sqrt()) - bend) / 0.025;
                values.iter_mut().for_each(|u| {
                    *u =
                        (skew * *u * *u + tails * (*u / (1.0 + *u * *u).sqrt() - bend * *u)) / count
                });
            });
        let pulled = (scores.transpose() * &white).transpose() + &turn * 1e-5;
        let factors = pulled.svd(true, true);
        turn = factors.u? * factors.v_t?;
    }
    Some(turn.transpose().cast::<f64>() * whitening)
}

impl Chart {
    /// The mean log-density of `draws` under the best Gaussian   in this chart, up to a constant.
    fn likelihood(&self, draws: &Points<f32>) -> f64 {
        let (inside, log_gains) = self.enter(draws);
        let covariance = ridge(&Cloud::even(inside).moments().covariance, 1e-9);
        log_gains.iter().sum::<f64>() / draws.len() as f64 - 0.5 * log_determinant(&covariance)
    }

    /// Makes `draws` Gaussian along the coordinate axes or along their independent components,
    /// whichever explains them better. Axes where that cannot be done are as in `plain`.
    pub fn gaussianising(draws: &Points<f32>, plain: Self) -> Self {
        let deviation = (draws.dim() as f64).sqrt().recip();
        let warps = |points: &Points<f32>| -> Vec<Option<Warp>> {
            (0..draws.dim())
                .into_par_iter()
                .map(|axis| gaussianising(&sorted_axis(points, axis), deviation))
                .collect()
        };

        let along_axes = Self {
            mixing: None,
            warps: warps(draws)
                .into_iter()
                .zip(plain.warps)
                .map(|(own, plain)| own.unwrap_or(plain))
                .collect(),
        };

        let along_components = || {
            let mut chart = Self::with_mixing(unmixing(draws)?, Vec::new())?;
            chart.warps = warps(&chart.enter(draws).0)
                .into_iter()
                .collect::<Option<_>>()?;
            // The axes keep their walls exactly, so they win a near tie.
            (chart.likelihood(draws) > along_axes.likelihood(draws) + 0.002 * draws.dim() as f64)
                .then_some(chart)
        };
        along_components().unwrap_or(along_axes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};
    use rand::RngExt;

    #[test]
    fn mixed_uniform_and_skewed_components_are_found_and_made_gaussian() {
        let mut rng = Seed(0).rng();
        let mixing = DMatrix::from_fn(5, 5, |_, _| normal(&mut rng));
        let source = |row: usize, u: f32| if row < 3 { u } else { -0.3 * (1.0 - u).ln() };
        let mixed = &mixing * DMatrix::from_fn(5, 30_000, |row, _| source(row, rng.random()));
        let draws = Points::collect(5, mixed.iter().copied());
        let chart = Chart::gaussianising(&draws, Chart::around(&draws, &draws.bounds()));

        let recovered = &chart.mixing.as_ref().unwrap()[0] * mixing.cast::<f64>();
        assert!(
            recovered
                .row_iter()
                .all(|row| row.amax() > 0.998 * row.norm()),
            "{recovered}"
        );

        let inside = chart.enter(&draws).0;
        let kurtosis = inside
            .values()
            .iter()
            .map(|u| f64::from(25.0 * u.powi(4)))
            .sum::<f64>()
            / 150_000.0;
        assert!((kurtosis - 3.0).abs() < 0.15, "{kurtosis}");
    }
}
