//! The coordinates `u` that a network or a grid lives in.
//!
//! Real columns differ in scale, and have sharp peaks, long tails and outliers. A chart gives each
//! axis a unit scale, and stretches it where the mass is dense. The mirror step multiplies
//! densities, so it is the same in any coordinates: only transport sees the original ones.

use crate::error::{Result, ensure};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Bounds, Points, Real};
use crate::numeric::seed::{Rng, normal};
use nalgebra::DVector;
use rayon::prelude::*;

/// Quantiles that an axis is judged by.
const QUANTILES: usize = 512;
/// The nearest quantiles whose distance is the local scale: about a twentieth of the mass.
const NEIGHBOURS: usize = 24;
/// The typical local scale, in deviations, below which an axis is warped. A Gaussian has 0.056
/// and an exponential 0.037, and a network resolves both.
const PEAKED: f64 = 0.032;
/// The least local scale, as a share of the axis's width, which keeps a repeated value finite.
const FINEST: f64 = 0.004;

/// A rising function through knots: the rational-quadratic spline of Gregory and Delbourgo, which
/// is smooth and has an explicit inverse. It is straight beyond its ends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Warp {
    /// Each knot's `x`, `u` and `du/dx`.
    pub knots: Vec<[f64; 3]>,
}

impl Warp {
    pub fn new(knots: Vec<[f64; 3]>) -> Result<Self> {
        let rises = knots
            .windows(2)
            .all(|pair| pair[0][0] < pair[1][0] && pair[0][1] < pair[1][1]);
        ensure!(
            rises && !knots.is_empty() && knots.iter().all(|knot| knot[2] > 0.0),
            "a warp does not rise"
        );
        Ok(Self { knots })
    }

    pub fn linear(slope: f64) -> Self {
        Self {
            knots: vec![[0.0, 0.0, slope]],
        }
    }

    /// The two knots around `value` in `column`, or else the nearest one.
    fn segment(&self, value: f64, column: usize) -> std::result::Result<[[f64; 3]; 2], [f64; 3]> {
        match self.knots.partition_point(|knot| knot[column] <= value) {
            0 => Err(self.knots[0]),
            after if after == self.knots.len() => Err(self.knots[after - 1]),
            after => Ok([self.knots[after - 1], self.knots[after]]),
        }
    }

    /// `u` and `du/dx`.
    pub fn enter(&self, x: f64) -> (f64, f64) {
        match self.segment(x, 0) {
            Err([x0, u0, slope]) => (u0 + slope * (x - x0), slope),
            Ok([[x0, u0, d0], [x1, u1, d1]]) => {
                let secant = (u1 - u0) / (x1 - x0);
                let t = (x - x0) / (x1 - x0);
                let bow = t * (1.0 - t);
                let below = secant + (d0 + d1 - 2.0 * secant) * bow;
                let slope = (secant / below).powi(2)
                    * (d1 * t * t + 2.0 * secant * bow + d0 * (1.0 - t).powi(2));
                (u0 + (u1 - u0) * (secant * t * t + d0 * bow) / below, slope)
            }
        }
    }

    pub fn leave(&self, u: f64) -> f64 {
        match self.segment(u, 1) {
            Err([x0, u0, slope]) => x0 + (u - u0) / slope,
            Ok([[x0, u0, d0], [x1, u1, d1]]) => {
                let secant = (u1 - u0) / (x1 - x0);
                let share = (u - u0) / (u1 - u0);
                let b = d0 - share * (d0 + d1 - 2.0 * secant);
                let root = (b * b + 4.0 * (secant - b) * secant * share)
                    .max(0.0)
                    .sqrt();
                x0 + (x1 - x0) * 2.0 * secant * share / (b + root)
            }
        }
    }

    /// A warp whose slope is one over the distance to the nearest twentieth of the mass. That evens
    /// out the mass, and shortens gaps and tails to their logarithm.
    fn evening(quantiles: &[f64], deviation: f64, [low, high]: [f64; 2]) -> Option<Self> {
        let quartiles = quantiles[3 * QUANTILES / 4] - quantiles[QUANTILES / 4];
        let finest = FINEST
            * if quartiles > 0.0 {
                quartiles.min(deviation)
            } else {
                deviation
            };
        let scale = |x: f64| {
            let square = |run: &[f64]| run.iter().map(|value| (value - x).powi(2)).sum::<f64>();
            let at = quantiles.partition_point(|&value| value < x);
            let near = &quantiles[at.saturating_sub(NEIGHBOURS)..(at + NEIGHBOURS).min(QUANTILES)];
            (near
                .windows(NEIGHBOURS)
                .map(square)
                .fold(f64::MAX, f64::min)
                / NEIGHBOURS as f64
                + finest * finest)
                .sqrt()
        };

        let typical =
            (quantiles.iter().map(|&x| scale(x).ln()).sum::<f64>() / QUANTILES as f64).exp();
        if typical >= PEAKED * deviation || finest <= 1e-9 * (high - low) {
            return None;
        }

        let mut knots = vec![[low, 0.0, scale(low).recip()]];
        while let Some(&[x, u, slope]) = knots.last().filter(|knot| knot[0] < high) {
            let next = x + 0.5 / slope;
            let next_slope = scale(next).recip();
            knots.push([
                next,
                u + (next - x) * (slope * next_slope).sqrt(),
                next_slope,
            ]);
        }
        Some(Self { knots })
    }

    /// The same warp, shifted and scaled so that `values` get mean 0 and this deviation.
    pub fn normalised(mut self, values: &[f64], deviation: f64) -> Self {
        let (mean, found) =
            mean_and_deviation(&values.iter().map(|&x| self.enter(x).0).collect::<Vec<_>>());
        for [_, u, slope] in &mut self.knots {
            *u = (*u - mean) * deviation / found;
            *slope *= deviation / found;
        }
        self
    }
}

pub(crate) fn mean_and_deviation(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (
        mean,
        (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt(),
    )
}

/// One coordinate of some of the points, in rising order.
pub(crate) fn sorted_axis<T: Real>(points: &Points<T>, axis: usize) -> Vec<f64> {
    let mut values: Vec<f64> = points
        .rows()
        .step_by((points.len() >> 17) | 1)
        .map(|row| row[axis].into())
        .collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// `u_k = warp_k((M x)_k)`. The default is the identity.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Chart {
    /// `M` and its inverse, unless they are the identity. Only files of versions 2 and 3 have them.
    pub mixing: Option<[Matrix; 2]>,
    /// One for each axis, or none.
    pub warps: Vec<Warp>,
}

impl Chart {
    /// A chart in which `draws` have a total variance of 1, shared equally among the axes.
    pub fn around(draws: &Points<f32>, walls: &Bounds) -> Self {
        let wanted = (draws.dim() as f64).sqrt().recip();
        let axes: Vec<Vec<f64>> = (0..draws.dim())
            .into_par_iter()
            .map(|axis| sorted_axis(draws, axis))
            .collect();
        let deviations: Vec<f64> = axes
            .iter()
            .map(|values| mean_and_deviation(values).1)
            .collect();
        // A constant column gets a small share of the thinnest other's scale.
        let thinnest = deviations
            .iter()
            .copied()
            .filter(|&deviation| deviation > 1e-30)
            .fold(1.0, f64::min);

        let warp = |(axis, values): (usize, &Vec<f64>)| {
            if deviations[axis] <= 1e-30 {
                return Warp::linear(wanted / (1e-3 * thinnest));
            }
            let quantiles: Vec<f64> = (0..QUANTILES)
                .map(|rank| values[(2 * rank + 1) * values.len() / (2 * QUANTILES)])
                .collect();
            Warp::evening(
                &quantiles,
                deviations[axis],
                [walls.lower[axis], walls.upper[axis]],
            )
            .map_or(Warp::linear(wanted / deviations[axis]), |warp| {
                warp.normalised(values, wanted)
            })
        };

        Self {
            mixing: None,
            warps: axes.iter().enumerate().map(warp).collect(),
        }
    }

    /// The chart of [`Self::around`] the same `draws`, with no axis warped.
    pub fn straightened(mut self, draws: &Points<f32>) -> Self {
        for (axis, warp) in self.warps.iter_mut().enumerate() {
            if warp.knots.len() > 1 {
                let deviation = mean_and_deviation(&sorted_axis(draws, axis)).1;
                *warp = Warp::linear((deviation * (draws.dim() as f64).sqrt()).recip());
            }
        }
        self
    }

    pub fn with_mixing(mixing: Matrix, warps: Vec<Warp>) -> Option<Self> {
        let inverse = mixing.clone().try_inverse()?;
        Some(Self {
            mixing: Some([mixing, inverse]),
            warps,
        })
    }

    /// Whether it only scales each axis.
    pub fn is_linear(&self) -> bool {
        self.mixing.is_none() && self.warps.iter().all(|warp| warp.knots.len() == 1)
    }

    fn mixed<T: Real>(&self, points: &Points<T>, direction: usize) -> Points {
        let mut points = points.map(|_, x| x.into());
        if let Some(mixing) = &self.mixing {
            for row in points.rows_mut() {
                let mixed = &mixing[direction] * DVector::from_column_slice(row);
                row.copy_from_slice(mixed.as_slice());
            }
        }
        points
    }

    /// Each point's `u`, and the log of the volume that it gains there.
    pub fn enter<T: Real>(&self, points: &Points<T>) -> (Points<f32>, Vec<f64>) {
        let mut points = self.mixed(points, 0);
        let constant = self.mixing.as_ref().map_or(0.0, |mixing| {
            mixing[0]
                .clone()
                .lu()
                .u()
                .diagonal()
                .iter()
                .map(|pivot| pivot.abs().ln())
                .sum()
        });

        let warped = |row: &mut [f64]| {
            row.iter_mut()
                .zip(&self.warps)
                .fold(constant, |log_gain, (x, warp)| {
                    let (u, slope) = warp.enter(*x);
                    *x = u;
                    log_gain + slope.ln()
                })
        };

        let log_gains = points.rows_mut().map(warped).collect();
        (points.map(|_, u| u as f32), log_gains)
    }

    pub fn leave<T: Real>(&self, points: &Points<T>) -> Points {
        self.mixed(
            &points.map(|axis, u| {
                self.warps
                    .get(axis)
                    .map_or(u.into(), |warp| warp.leave(u.into()))
            }),
            1,
        )
    }

    /// A box of `u` as a box of `x`, where there is no mixing.
    pub fn leave_bounds(&self, bounds: &Bounds) -> Bounds {
        bounds.map(|axis, u| self.warps.get(axis).map_or(u, |warp| warp.leave(u)))
    }

    /// The inverse of [`Self::leave_bounds`].
    pub fn enter_bounds(&self, bounds: &Bounds) -> Bounds {
        bounds.map(|axis, x| self.warps.get(axis).map_or(x, |warp| warp.enter(x).0))
    }
}

/// A chart, and the box in it outside which there is no mass.
#[derive(Clone, Debug)]
pub(crate) struct Domain {
    pub chart: Chart,
    pub walls: Bounds,
}

impl Domain {
    /// Points of the chart, in the frame where transport is solved.
    pub fn places(&self, points: &Points<f32>) -> Points<f32> {
        self.chart.leave(points).map(|_, x| x as f32)
    }

    /// Adds Gaussian noise to points of the chart, and folds them back within the walls.
    pub fn blur(&self, points: &mut Points<f32>, deviation: f64, rng: &mut Rng) {
        for row in points.rows_mut() {
            for x in row.iter_mut() {
                *x += deviation as f32 * normal(rng);
            }
            self.walls.fold(row);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::Seed;

    #[test]
    fn a_chart_inverts_has_the_slope_it_claims_and_tames_an_outlier() {
        let mut rng = Seed(0).rng();
        let row = |index: usize| {
            [
                if index == 0 { 1e4 } else { normal(&mut rng) },
                1e-3 * normal(&mut rng),
            ]
        };

        let draws = Points::collect(2, (0..4000).flat_map(row));
        let chart = Chart::around(&draws, &draws.bounds());
        assert!(chart.warps[0].knots.len() > 1 && chart.warps[1].knots.len() == 1);

        let (inside, _) = chart.enter(&draws);
        assert!(inside.values().iter().all(|u| u.abs() < 4.0));
        for (found, wanted) in chart.leave(&inside).values().iter().zip(draws.values()) {
            assert!((found - f64::from(*wanted)).abs() < 1e-5 * (1.0 + found.abs()));
        }
        for x in [-9.0, -0.7, 0.1, 3.3, 500.0, 2e4] {
            let warp = &chart.warps[0];
            let numeric = (warp.enter(x + 1e-6).0 - warp.enter(x - 1e-6).0) / 2e-6;
            assert!((numeric / warp.enter(x).1 - 1.0).abs() < 1e-4, "at {x}");
        }
    }
}
