//! A chart for many dimensions, in which each axis's marginal is Gaussian. The network then has only
//! the dependence between the axes left to learn.

use super::chart::{Chart, Warp, sorted_axis};
use crate::numeric::points::Points;
use rayon::prelude::*;

/// Knots lie at normal levels this far apart, as many on each side as leave a few dozen draws beyond.
const SPACING: f64 = 0.3;
const KNOTS: i32 = 11;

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

impl Chart {
    /// Makes `draws` Gaussian along each axis. Axes where that cannot be done are as in `plain`.
    pub fn gaussianising(draws: &Points<f32>, plain: Self) -> Self {
        let deviation = (draws.dim() as f64).sqrt().recip();
        let warp = |(axis, plain): (usize, Warp)| {
            gaussianising(&sorted_axis(draws, axis), deviation).unwrap_or(plain)
        };
        Self {
            mixing: None,
            warps: plain.warps.into_par_iter().enumerate().map(warp).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::Seed;
    use rand::RngExt;

    #[test]
    fn flat_and_skewed_axes_become_gaussian() {
        let mut rng = Seed(0).rng();
        let source = |index: usize, u: f32| {
            if index % 5 < 3 {
                u
            } else {
                -0.3 * (1.0 - u).ln()
            }
        };
        let draws = Points::collect(5, (0..150_000).map(|index| source(index, rng.random())));
        let chart = Chart::gaussianising(&draws, Chart::around(&draws, &draws.bounds()));
        let inside = chart.enter(&draws).0;
        let fourth: f64 = inside
            .values()
            .iter()
            .map(|u| f64::from(25.0 * u.powi(4)))
            .sum();
        assert!((fourth / 150_000.0 - 3.0).abs() < 0.15, "{fourth}");
    }
}
