//! Points as an `(n, d)` row-major array, and axis-aligned boxes.

use crate::error::{Result, ensure};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// A coordinate type: `f64` in the user's units, `f32` inside the solvers.
pub trait Real: Copy + Default + Into<f64> + Send + Sync + 'static {}
impl Real for f32 {}
impl Real for f64 {}

/// `n` points in `d` dimensions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Points<T = f64> {
    dim: usize,
    values: Vec<T>,
}

impl<T: Real> Points<T> {
    /// Wraps row-major `values`, which must be finite and fill whole rows.
    pub fn new(dim: usize, values: Vec<T>) -> Result<Self> {
        ensure!(dim > 0, "points need at least one coordinate");
        ensure!(
            values.len().is_multiple_of(dim),
            "{} values do not fill rows of {dim}",
            values.len()
        );

        for (index, &value) in values.iter().enumerate() {
            let value: f64 = value.into();
            ensure!(
                value.abs() < 1e100,
                "row {}, column {}: {value:e} is not a finite number below 1e100",
                index / dim + 1,
                index % dim + 1
            );
        }
        Ok(Self { dim, values })
    }

    /// As [`Self::new`], for `values` that are known to be finite and to fill whole rows.
    #[doc(hidden)]
    pub fn collect(dim: usize, values: impl IntoIterator<Item = T>) -> Self {
        Self {
            dim,
            values: values.into_iter().collect(),
        }
    }

    /// `count` points at the origin.
    #[doc(hidden)]
    pub fn zeros(count: usize, dim: usize) -> Self {
        Self {
            dim,
            values: vec![T::default(); count * dim],
        }
    }

    /// The number of coordinates of each point.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// All coordinates, row by row.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// All coordinates, to be changed in place.
    #[doc(hidden)]
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// Point number `index`.
    pub fn row(&self, index: usize) -> &[T] {
        &self.values[index * self.dim..][..self.dim]
    }

    /// The points, in order.
    pub fn rows(&self) -> std::slice::ChunksExact<'_, T> {
        self.values.chunks_exact(self.dim)
    }

    /// The points, to be changed in place.
    #[doc(hidden)]
    pub fn rows_mut(&mut self) -> std::slice::ChunksExactMut<'_, T> {
        self.values.chunks_exact_mut(self.dim)
    }

    /// Adds whole rows at the end.
    #[doc(hidden)]
    pub fn append(&mut self, values: &[T]) {
        self.values.extend_from_slice(values);
    }

    /// With only the coordinates of these `axes`.
    pub(crate) fn along(&self, axes: &[usize]) -> Self {
        let values = self
            .rows()
            .flat_map(|row| axes.iter().map(|&axis| row[axis]));
        Self::collect(axes.len(), values)
    }

    /// The points of these numbers, in their order.
    #[doc(hidden)]
    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let indices = indices.into_iter();
        let mut chosen = Self::zeros(0, self.dim);
        chosen.values.reserve(indices.size_hint().0 * self.dim);
        for index in indices {
            for &x in self.row(index) {
                chosen.values.push(x);
            }
        }
        chosen
    }

    /// Applies `change(axis, value)` to every coordinate.
    #[doc(hidden)]
    pub fn map<U: Real>(&self, change: impl Fn(usize, T) -> U) -> Points<U> {
        let mut values = Vec::with_capacity(self.values.len());
        for row in self.rows() {
            values.extend(
                row.iter()
                    .enumerate()
                    .map(|(axis, &value)| change(axis, value)),
            );
        }
        Points {
            dim: self.dim,
            values,
        }
    }

    /// One coordinate of every point.
    pub fn column(&self, axis: usize) -> impl Iterator<Item = T> + Clone {
        self.rows().map(move |row| row[axis])
    }

    /// The smallest box that holds every point.
    pub fn bounds(&self) -> Bounds {
        let mut bounds = Bounds {
            lower: vec![f64::INFINITY; self.dim],
            upper: vec![f64::NEG_INFINITY; self.dim],
        };
        for row in self.rows() {
            for (axis, &value) in row.iter().enumerate() {
                bounds.lower[axis] = bounds.lower[axis].min(value.into());
                bounds.upper[axis] = bounds.upper[axis].max(value.into());
            }
        }
        bounds
    }
}

/// An axis-aligned box.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    /// The smallest coordinate on each axis.
    pub lower: Vec<f64>,
    /// The largest coordinate on each axis.
    pub upper: Vec<f64>,
}

impl Bounds {
    /// The cube `[0, 1]^dim`.
    pub fn unit(dim: usize) -> Self {
        Self {
            lower: vec![0.0; dim],
            upper: vec![1.0; dim],
        }
    }

    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.lower.len()
    }

    /// The length of the box along `axis`.
    pub fn width(&self, axis: usize) -> f64 {
        self.upper[axis] - self.lower[axis]
    }

    pub(crate) fn check(&self, dim: usize) -> Result<()> {
        ensure!(
            self.dim() == dim && self.upper.len() == dim,
            "the extent needs one range for each of {dim} axes"
        );
        for axis in 0..dim {
            let width = self.width(axis);
            ensure!(
                width > 0.0 && width < 1e100,
                "the extent of axis {} must rise and be finite",
                axis + 1
            );
        }
        Ok(())
    }

    pub(crate) fn log_volume(&self) -> f64 {
        (0..self.dim()).map(|axis| self.width(axis).ln()).sum()
    }

    /// Whether `point` lies in the box or on its walls.
    pub fn contains<T: Real>(&self, point: &[T]) -> bool {
        point
            .iter()
            .enumerate()
            .all(|(axis, &x)| (self.lower[axis]..=self.upper[axis]).contains(&x.into()))
    }

    /// The box whose sides are the weighted means of these boxes'. It holds their barycenter.
    pub(crate) fn mean<'a>(boxes: impl Iterator<Item = (f64, &'a Self)> + Clone) -> Self {
        let (_, first) = boxes.clone().next().expect("there is an input");
        // Sums run from the first box, so that a side which all share stays exact.
        let side = |of: fn(&Self) -> &[f64]| -> Vec<f64> {
            let mean = |(axis, &anchor): (usize, &f64)| {
                let shifts = boxes
                    .clone()
                    .map(|(weight, own)| weight * (of(own)[axis] - anchor));
                anchor + shifts.sum::<f64>()
            };
            of(first).iter().enumerate().map(mean).collect()
        };
        let lower = side(|own| &own.lower);
        let upper = side(|own| &own.upper).into_iter().zip(&lower);
        Self {
            upper: upper.map(|(upper, &lower)| upper.max(lower)).collect(),
            lower,
        }
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        Self {
            lower: self
                .lower
                .iter()
                .zip(&other.lower)
                .map(|(a, b)| a.min(*b))
                .collect(),
            upper: self
                .upper
                .iter()
                .zip(&other.upper)
                .map(|(a, b)| a.max(*b))
                .collect(),
        }
    }

    pub(crate) fn map(&self, change: impl Fn(usize, f64) -> f64) -> Self {
        let side = |values: &[f64]| {
            values
                .iter()
                .enumerate()
                .map(|(axis, &x)| change(axis, x))
                .collect()
        };

        Self {
            lower: side(&self.lower),
            upper: side(&self.upper),
        }
    }

    /// The box with `margin(axis)` more on every side.
    pub(crate) fn grown(&self, margin: impl Fn(usize) -> f64) -> Self {
        Self {
            lower: self.map(|axis, x| x - margin(axis)).lower,
            upper: self.map(|axis, x| x + margin(axis)).upper,
        }
    }

    /// Mirrors a point that lies outside back in.
    pub(crate) fn fold(&self, point: &mut [f32]) {
        for (axis, x) in point.iter_mut().enumerate() {
            let low = self.lower[axis] as f32;
            let high = self.upper[axis] as f32;
            *x = (*x + 2.0 * (x.clamp(low, high) - *x)).clamp(low, high);
        }
    }
}

/// The shift and uniform scaling between the user's units and a solver's.
///
/// Solvers see `(x - origin) / scale`: numbers near 1 that fit `f32` whatever the units. The
/// scaling is the same on every axis, so optimal transport is unchanged.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    pub origin: Vec<f64>,
    pub scale: f64,
}

impl Frame {
    pub fn enter<T: Real>(&self, points: &Points<T>) -> Points<f32> {
        points.map(|axis, x| ((x.into() - self.origin[axis]) / self.scale) as f32)
    }

    pub fn leave<T: Real>(&self, points: &Points<T>) -> Points {
        points.map(|axis, x| self.origin[axis] + self.scale * x.into())
    }

    pub fn enter_bounds(&self, bounds: &Bounds) -> Bounds {
        bounds.map(|axis, x| (x - self.origin[axis]) / self.scale)
    }
}

/// The inner product.
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

/// The squared Euclidean distance.
pub fn squared_distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(&x, &y)| (x.into() - y.into()).powi(2))
        .sum()
}

impl Points<f32> {
    /// Each point under a square matrix.
    pub(crate) fn multiplied(&self, matrix: &DMatrix<f32>) -> Self {
        let columns = DMatrix::from_column_slice(self.dim(), self.len(), self.values());
        Self::collect(self.dim(), (matrix * columns).iter().copied())
    }
}

/// Adds `factor * matrix * vector` to `out`, for a column-major matrix.
pub(crate) fn add_product(out: &mut [f32], matrix: &[f32], vector: &[f32], factor: f32) {
    for (column, &x) in matrix.chunks_exact(out.len()).zip(vector) {
        out.iter_mut()
            .zip(column)
            .for_each(|(out, entry)| *out += factor * x * entry);
    }
}
