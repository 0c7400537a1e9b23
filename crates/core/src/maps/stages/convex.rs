//! A convex potential with few parameters, whose gradient is a transport map in any dimension:
//! `f(x) = x' A x / 2 + c . x + sum_k a_k sqrt(1 + (v_k . x + b_k)^2)`.
//!
//! Matrices of points have a column for each, and `x` carries a last row of ones.

use crate::numeric::lanes::{LANES, Lanes, gather, load, scatter};
use crate::numeric::packed::{BLOCK, Packed};
use crate::numeric::points::Points;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// The heavy-ball step and momentum. They suit curvatures from 0.15 to 2.6 times the linear map's.
const STEP: f32 = 0.9;
const MOMENTUM: f32 = 0.4;
/// Steps that invert the gradient to a hundred-thousandth over that range.
pub const EXACT: usize = 60;
/// Points for each task, which keeps their ridges in cache.
pub const SHARD: usize = 128;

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
pub struct Inverted {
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

/// A [`Convex`] laid out for 16 points at a time.
pub struct Inverter {
    dim: usize,
    ridges: Packed,
    /// `[A, a_k v_k]` with the offset `c`, which takes a point and its ridges' slopes to the gradient.
    gradient: Packed,
    inverse: Packed,
    linear_inverse: DMatrix<f32>,
}

/// Room for 16 points. Each part is padded to whole blocks.
struct Tile {
    y: Vec<Lanes>,
    /// The point, followed by each ridge's slope at it.
    x: Vec<Lanes>,
    step: Vec<Lanes>,
    lacking: Vec<Lanes>,
    earlier: Vec<Lanes>,
    pull: Vec<Lanes>,
}

impl Inverter {
    fn tile(&self) -> Tile {
        let room = vec![[0.0; LANES]; self.dim.next_multiple_of(BLOCK)];
        Tile {
            x: vec![[0.0; LANES]; self.gradient.inputs + BLOCK],
            y: room.clone(),
            step: room.clone(),
            lacking: room.clone(),
            earlier: room.clone(),
            pull: room,
        }
    }

    #[inline(always)]
    fn gradient<S: Simd>(&self, simd: S, x: &mut [Lanes], gradient: &mut [Lanes]) {
        let (point, slopes) = x.split_at_mut(self.dim);
        self.ridges.apply(simd, point, slopes);
        for slope in &mut slopes[..self.gradient.inputs - self.dim] {
            let t = load(simd, slope);
            *slope = (t / t.mul_add(t, 1.0).sqrt()).to_array();
        }
        self.gradient.apply(simd, x, gradient);
    }

    /// Takes heavy-ball steps, and stops early once every point's is shorter than `least`.
    #[inline(always)]
    fn descend<S: Simd>(&self, simd: S, tile: &mut Tile, steps: usize, least: f32) {
        let mut is_moving = true;
        for taken in 0..=steps {
            std::mem::swap(&mut tile.lacking, &mut tile.earlier);
            self.gradient(simd, &mut tile.x, &mut tile.lacking);
            for (lacking, y) in tile.lacking.iter_mut().zip(&tile.y) {
                *lacking = (load(simd, y) - load(simd, lacking)).to_array();
            }
            if taken == steps || !is_moving {
                break;
            }

            self.inverse.apply(simd, &tile.lacking, &mut tile.pull);
            let mut longest = f32x16::splat(simd, 0.0);
            for ((x, step), pull) in tile.x[..self.dim]
                .iter_mut()
                .zip(&mut tile.step)
                .zip(&tile.pull)
            {
                let next = load(simd, pull).mul_add(STEP, load(simd, step) * MOMENTUM);
                longest = longest.max(next.abs());
                *step = next.to_array();
                *x = (load(simd, x) + next).to_array();
            }
            is_moving = longest.to_array().iter().any(|&length| length >= least);
        }
    }

    /// Takes the `columns` of `found` further.
    fn advance(
        &self,
        y: &DMatrix<f32>,
        found: &mut Inverted,
        columns: &[usize],
        steps: usize,
        least: f32,
    ) {
        let mut tile = self.tile();
        for columns in columns.chunks(LANES) {
            for (lane, &column) in columns.iter().enumerate() {
                for axis in 0..self.dim {
                    tile.y[axis][lane] = y[(axis, column)];
                    tile.x[axis][lane] = found.x[(axis, column)];
                    tile.step[axis][lane] = found.step[(axis, column)];
                }
            }
            dispatch!(Level::new(), simd => self.descend(simd, &mut tile, steps, least));
            for (lane, &column) in columns.iter().enumerate() {
                for axis in 0..self.dim {
                    found.x[(axis, column)] = tile.x[axis][lane];
                    found.step[(axis, column)] = tile.step[axis][lane];
                    found.change[(axis, column)] =
                        tile.earlier[axis][lane] - tile.lacking[axis][lane];
                }
            }
        }
    }

    /// The `x` with `grad f(x) = y`, from the linear map's answer. A third of the steps serve most
    /// points, and only those still moving take the rest.
    pub fn invert(&self, y: &DMatrix<f32>, steps: usize) -> Inverted {
        let mut found = Inverted {
            x: (&self.linear_inverse * y).insert_row(self.dim, 1.0),
            step: DMatrix::zeros(self.dim, y.ncols()),
            change: DMatrix::zeros(self.dim, y.ncols()),
        };
        let mut columns = Vec::from_iter(0..y.ncols());
        self.advance(y, &mut found, &columns, steps / 3, 0.0);
        let least = if steps < EXACT { 3e-3 } else { 1e-6 };
        columns.retain(|&column| found.step.column(column).amax() > least);
        self.advance(y, &mut found, &columns, steps - steps / 3, least);
        found
    }

    fn forward(&self, mut points: DMatrix<f32>) -> Vec<f32> {
        let mut tile = self.tile();
        for rows in points.as_mut_slice().chunks_mut(LANES * self.dim) {
            gather(rows, &mut tile.x[..self.dim]);
            dispatch!(Level::new(), simd => self.gradient(simd, &mut tile.x, &mut tile.y));
            scatter(&tile.y[..self.dim], rows);
        }
        points.data.into()
    }
}

impl Convex {
    pub fn dim(&self) -> usize {
        self.inverse.nrows()
    }

    pub fn inverter(&self) -> Inverter {
        let dim = self.dim();
        let gradient = DMatrix::from_fn(dim, dim + self.heights.len(), |axis, input| {
            match input.checked_sub(dim) {
                Some(ridge) => self.heights[ridge] * self.ridges[(ridge, axis)],
                None => self.quadratic[(axis, input)],
            }
        });
        let offsets = |matrix: &DMatrix<f32>| Vec::from_iter(matrix.column(dim).iter().copied());
        Inverter {
            dim,
            ridges: Packed::new(self.ridges.columns(0, dim), &offsets(&self.ridges)),
            gradient: Packed::new(gradient.as_view(), &offsets(&self.quadratic)),
            inverse: Packed::new(self.inverse.as_view(), &[]),
            linear_inverse: self.inverse.clone(),
        }
    }

    /// Each point through the inverse of the gradient.
    pub fn backward(&self, points: &Points<f32>) -> Points<f32> {
        let dim = self.dim();
        let inverter = self.inverter();
        Points::collect(
            dim,
            by_shards(points, |y| {
                inverter.invert(&y, EXACT).x.remove_row(dim).data.into()
            }),
        )
    }

    /// Each point through the gradient.
    pub fn forward(&self, points: &Points<f32>) -> Points<f32> {
        let inverter = self.inverter();
        Points::collect(self.dim(), by_shards(points, |x| inverter.forward(x)))
    }

    /// The conjugate `max_x (x . y - f(x))` at each point.
    pub fn conjugate(&self, points: &Points<f32>) -> Vec<f32> {
        let dim = self.dim();
        let inverter = self.inverter();
        by_shards(points, |y| {
            // The value is stationary in `x`, so a third of the steps give it as exactly.
            let x = inverter.invert(&y, EXACT / 3).x;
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

/// Back through one gradient to the barycenter, then perhaps forth through another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gradients {
    pub back: Convex,
    pub forth: Option<Convex>,
}

impl Gradients {
    pub fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let middle = self.back.backward(points);
        match &self.forth {
            Some(forth) => forth.forward(&middle),
            None => middle,
        }
    }

    pub fn invert(&self, points: &Points<f32>) -> Points<f32> {
        match &self.forth {
            Some(forth) => self.back.forward(&forth.backward(points)),
            None => self.back.forward(points),
        }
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
