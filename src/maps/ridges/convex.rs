//! A convex potential with few parameters, whose gradient is a transport map in any dimension:
//! `f(x) = x' A x / 2 + c . x + sum_k a_k sqrt(1 + (v_k . x + b_k)^2)`.
//!
//! Matrices of points have a column for each, and `x` carries a last row of ones.

use crate::numeric::points::Points;
use fearless_simd::{Level, dispatch};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// The heavy-ball step and momentum. They suit curvatures from 0.15 to 2.6 times the linear map's.
const STEP: f32 = 0.9;
const MOMENTUM: f32 = 0.4;
/// Steps that invert the gradient to a hundred-thousandth over that range.
pub(super) const EXACT: usize = 60;
/// Points for each task, which keeps their ridges in cache.
pub(super) const SHARD: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Convex {
    /// `[A c]`, `(d, d + 1)`.
    pub quadratic: DMatrix<f32>,
    /// `[v b]`, `(k, d + 1)`.
    pub ridges: DMatrix<f32>,
    /// `a`, `(k, 1)`.
    pub heights: DMatrix<f32>,
    /// The inverse of the linear map, which preconditions the inversion.
    pub inverse: DMatrix<f32>,
}

/// Where a gradient takes some given values.
pub(super) struct Inverted {
    pub x: DMatrix<f32>,
    /// The last step, which lies along the direction that converges worst.
    pub step: DMatrix<f32>,
    /// How the gradient changed over it.
    pub change: DMatrix<f32>,
}

/// Applies `change` to shards of the points, as columns.
fn by_shards(points: &Points<f32>, change: impl Fn(DMatrix<f32>) -> Vec<f32> + Sync) -> Vec<f32> {
    let dim = points.dim();
    let shards = points.values().par_chunks(SHARD * dim);
    shards
        .flat_map_iter(|rows| change(DMatrix::from_column_slice(dim, rows.len() / dim, rows)))
        .collect()
}

impl Convex {
    pub fn dim(&self) -> usize {
        self.inverse.nrows()
    }

    fn gradient(&self, x: &DMatrix<f32>, directions: &DMatrix<f32>) -> DMatrix<f32> {
        let mut gradient = &self.quadratic * x;
        if !self.heights.is_empty() {
            let mut slopes = &self.ridges * x;
            dispatch!(Level::new(), _simd => slopes.as_mut_slice().iter_mut().for_each(|t| *t /= (1.0 + *t * *t).sqrt()));
            gradient.gemm(1.0, directions, &slopes, 1.0);
        }
        gradient
    }

    /// `a_k v_k`, a column for each ridge.
    fn directions(&self) -> DMatrix<f32> {
        DMatrix::from_fn(self.dim(), self.heights.len(), |axis, k| {
            self.heights[k] * self.ridges[(k, axis)]
        })
    }

    /// Takes heavy-ball steps from `x`, whose last step was `step`.
    fn descend(
        &self,
        y: &DMatrix<f32>,
        mut x: DMatrix<f32>,
        mut step: DMatrix<f32>,
        steps: usize,
    ) -> Inverted {
        let directions = self.directions();
        let mut lacking = y - self.gradient(&x, &directions);
        let mut earlier = lacking.clone();
        for _ in 0..steps {
            step.gemm(STEP, &self.inverse, &lacking, MOMENTUM);
            let mut moving = x.rows_mut(0, self.dim());
            moving += &step;
            earlier = lacking;
            lacking = y - self.gradient(&x, &directions);
        }
        Inverted {
            x,
            step,
            change: earlier - lacking,
        }
    }

    /// The `x` with `grad f(x) = y`, from the linear map's answer. A third of the steps serve most
    /// points, and only those still moving take the rest.
    pub(super) fn invert(&self, y: &DMatrix<f32>, steps: usize) -> Inverted {
        let first = if self.heights.is_empty() {
            0
        } else {
            steps / 3
        };

        let mut all = self.descend(
            y,
            (&self.inverse * y).insert_row(self.dim(), 1.0),
            y * 0.0,
            first,
        );
        let least = if steps < EXACT { 3e-3 } else { 1e-6 };
        let slow: Vec<usize> = (0..y.ncols())
            .filter(|&n| all.step.column(n).amax() > least)
            .collect();
        if !slow.is_empty() {
            let rest = self.descend(
                &y.select_columns(&slow),
                all.x.select_columns(&slow),
                all.step.select_columns(&slow),
                steps - first,
            );

            for (place, &n) in slow.iter().enumerate() {
                all.x.set_column(n, &rest.x.column(place));
                all.step.set_column(n, &rest.step.column(place));
                all.change.set_column(n, &rest.change.column(place));
            }
        }
        all
    }

    /// Each point through the inverse of the gradient.
    pub fn backward(&self, points: &Points<f32>) -> Points<f32> {
        let dim = self.dim();
        Points::collect(
            dim,
            by_shards(points, |y| {
                self.invert(&y, EXACT).x.remove_row(dim).data.into()
            }),
        )
    }

    /// Each point through the gradient.
    pub fn forward(&self, points: &Points<f32>) -> Points<f32> {
        let dim = self.dim();
        let directions = self.directions();
        Points::collect(
            dim,
            by_shards(points, |x| {
                self.gradient(&x.insert_row(dim, 1.0), &directions)
                    .data
                    .into()
            }),
        )
    }

    /// The conjugate `max_x (x . y - f(x))` at each point.
    pub(super) fn conjugate(&self, points: &Points<f32>) -> Vec<f32> {
        let dim = self.dim();
        by_shards(points, |y| {
            // The value is stationary in `x`, so a third of the steps give it as exactly.
            let x = self.invert(&y, EXACT / 3).x;
            let linear: DVector<f32> = self.quadratic.column(dim).into();
            let pulled = &self.quadratic * &x;
            let ridges = (&self.ridges * &x)
                .map(|t| (1.0 + t * t).sqrt())
                .tr_mul(&self.heights);
            let value = |n: usize| {
                x.column(n)
                    .rows(0, dim)
                    .dot(&(y.column(n) - (pulled.column(n) + &linear) * 0.5))
                    - ridges[n]
            };
            (0..y.ncols()).map(value).collect()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    #[test]
    fn backward_inverts_forward_and_is_the_gradient_of_the_conjugate() {
        let mut rng = Seed(0).rng();
        let mut random = |rows: usize, columns: usize, size: f32| {
            DMatrix::from_fn(rows, columns, |_, _| size * normal(&mut rng))
        };
        let mut quadratic = DMatrix::identity(3, 4);
        quadratic.set_column(3, &random(3, 1, 0.3).column(0));
        let convex = Convex {
            quadratic,
            ridges: random(9, 4, 0.7),
            heights: random(9, 1, 0.1),
            inverse: DMatrix::identity(3, 3),
        };

        let y = Points::collect(3, random(3, 200, 1.0).iter().copied());
        let x = convex.backward(&y);
        assert!(
            crate::numeric::points::squared_distance(convex.forward(&x).values(), y.values())
                < 1e-8
        );

        for axis in 0..3 {
            let [lower, upper] = [-0.01, 0.01]
                .map(|by| convex.conjugate(&y.map(|own, y| if own == axis { y + by } else { y })));
            for ((x, lower), upper) in x.rows().zip(lower).zip(upper) {
                assert!(((upper - lower) / 0.02 - x[axis]).abs() < 1e-3);
            }
        }
    }
}
