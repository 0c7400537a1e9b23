//! Weighted point clouds: `sum_j m_j delta(x_j)`.

use super::{Digest, Gaussian, normalised};
use crate::error::{Result, ensure};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Frame, Points, Real};
use crate::numeric::seed::{Seed, systematic};
use nalgebra::DVector;
use rand::seq::SliceRandom;

/// Points with masses that sum to 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Cloud<T = f64> {
    pub(crate) points: Points<T>,
    pub(crate) masses: Vec<f64>,
}

impl<T: Real> Cloud<T> {
    /// Points of equal mass.
    pub fn uniform(points: Points<T>) -> Result<Self> {
        ensure!(!points.is_empty(), "there are no points");
        Ok(Self::even(points))
    }

    /// Points with one weight each. Weights are normalised; points of weight zero are dropped.
    pub fn weighted(points: Points<T>, weights: Vec<f64>) -> Result<Self> {
        ensure!(!points.is_empty(), "there are no points");
        ensure!(
            weights.len() == points.len(),
            "there are {} weights for {} points",
            weights.len(),
            points.len()
        );

        let mut masses = normalised(weights, "point weight")?;
        let points = points.select((0..masses.len()).filter(|&index| masses[index] > 0.0));
        masses.retain(|&mass| mass > 0.0);
        Ok(Self { points, masses })
    }

    /// Points and masses as they are, such as those of another cloud. The masses must sum to 1.
    ///
    /// # Panics
    /// If there is not one mass for each point.
    #[doc(hidden)]
    pub fn from_parts(points: Points<T>, masses: Vec<f64>) -> Self {
        assert_eq!(points.len(), masses.len(), "each point needs a mass");
        Self { points, masses }
    }

    /// The same cloud, with masses that sum to 1 again.
    #[must_use]
    #[doc(hidden)]
    pub fn normalised(&self) -> Self {
        self.select(0, 1)
    }

    /// As [`Self::uniform`], for `points` that are known not to be empty.
    #[doc(hidden)]
    pub fn even(points: Points<T>) -> Self {
        Self {
            masses: vec![1.0 / points.len() as f64; points.len()],
            points,
        }
    }

    /// The points.
    pub fn points(&self) -> &Points<T> {
        &self.points
    }

    /// The mass of each point.
    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    /// The Gaussian with this cloud's mean and covariance.
    pub fn moments(&self) -> Gaussian {
        let dim = self.points.dim();
        // Sums run from the first point, so that a large offset costs no precision.
        let anchor: Vec<f64> = self.points.row(0).iter().map(|&x| x.into()).collect();
        let mut mean = vec![0.0; dim];
        for (row, mass) in self.points.rows().zip(&self.masses) {
            (0..dim).for_each(|axis| mean[axis] += mass * (row[axis].into() - anchor[axis]));
        }

        let mut covariance = vec![0.0; dim * dim];
        let mut offset = vec![0.0; dim];
        for (row, &mass) in self.points.rows().zip(&self.masses) {
            (0..dim).for_each(|axis| offset[axis] = row[axis].into() - anchor[axis] - mean[axis]);
            add_outer(&mut covariance, &offset, mass);
        }
        Gaussian {
            mean: DVector::from_vec(mean) + DVector::from_vec(anchor),
            covariance: Matrix::from_vec(dim, dim, covariance),
        }
    }

    /// How many rows of equal mass would tell as much.
    pub(crate) fn effective_rows(&self) -> f64 {
        self.masses
            .iter()
            .map(|mass| mass * mass)
            .sum::<f64>()
            .recip()
    }

    /// The same, with repeated rows taken as one.
    pub(crate) fn distinct_rows(&self) -> f64 {
        let bits = |&index: &usize| self.points.row(index).iter().map(|&x| x.into().to_bits());
        let mut order: Vec<usize> = (0..self.points.len()).collect();
        order.sort_unstable_by(|a, b| bits(a).cmp(bits(b)));
        let mass = |same: &[usize]| same.iter().map(|&index| self.masses[index]).sum::<f64>();
        let runs = order.chunk_by(|a, b| bits(a).eq(bits(b)));
        runs.map(|same| mass(same).powi(2)).sum::<f64>().recip()
    }

    /// The clouds mixed with these weights, which sum to 1.
    #[doc(hidden)]
    pub fn mixed<'a>(dim: usize, parts: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut mixed = Self {
            points: Points::zeros(0, dim),
            masses: Vec::new(),
        };
        for (weight, part) in parts {
            mixed.points.append(part.points.values());
            mixed
                .masses
                .extend(part.masses.iter().map(|mass| weight * mass));
        }
        mixed
    }

    pub(crate) fn is_even(&self) -> bool {
        self.masses.iter().all(|&mass| mass == self.masses[0])
    }

    /// The cloud itself if it has at most `count` points, else `count` draws from it.
    #[doc(hidden)]
    pub fn thin(&self, count: usize, seed: Seed) -> Self {
        if self.points.len() <= count {
            self.clone()
        } else {
            Self::even(self.draw(count, seed))
        }
    }

    /// `count` draws. The order is shuffled first, since a regular stride can alias with a file's.
    pub fn draw(&self, count: usize, seed: Seed) -> Points<T> {
        let mut order: Vec<usize> = (0..self.points.len()).collect();
        order.shuffle(&mut seed.child("order").rng());
        let masses: Vec<f64> = order.iter().map(|&index| self.masses[index]).collect();
        self.points.select(
            systematic(&masses, count, seed)
                .into_iter()
                .map(|pick| order[pick]),
        )
    }

    /// Every `stride`-th point from `first` on, with masses normalised again.
    pub(crate) fn select(&self, first: usize, stride: usize) -> Self {
        self.part((first..self.masses.len()).step_by(stride))
    }

    /// The points of these numbers, with masses normalised again.
    pub(crate) fn part(&self, indices: impl Iterator<Item = usize> + Clone) -> Self {
        let total: f64 = indices.clone().map(|index| self.masses[index]).sum();
        Self {
            points: self.points.select(indices.clone()),
            masses: indices.map(|index| self.masses[index] / total).collect(),
        }
    }

    /// A hash of the points and their masses.
    pub(crate) fn digest(&self) -> String {
        let mut digest = Digest::default();
        digest.add(self.points.values());
        digest.add(&self.masses);
        digest.finish()
    }

    /// The frame in which the cloud has mean 0 and, unless it is one point, total variance 1.
    pub(crate) fn own_frame(&self) -> Frame {
        let moments = self.moments();
        let spread = moments.variance().sqrt();
        Frame {
            origin: moments.mean().to_vec(),
            scale: if spread > 0.0 { spread } else { 1.0 },
        }
    }

    pub(crate) fn enter(&self, frame: &Frame) -> Cloud<f32> {
        Cloud {
            points: frame.enter(&self.points),
            masses: self.masses.clone(),
        }
    }
}

/// Adds `mass * x x'` to a square matrix.
pub(super) fn add_outer(matrix: &mut [f64], x: &[f64], mass: f64) {
    for (column, &scale) in matrix.chunks_exact_mut(x.len()).zip(x) {
        column
            .iter_mut()
            .zip(x)
            .for_each(|(entry, &x)| *entry += mass * scale * x);
    }
}
