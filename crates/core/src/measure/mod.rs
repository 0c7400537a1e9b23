//! Probability measures: what goes into a barycenter.

mod cloud;
mod digest;
mod gaussian;
mod histogram;
mod line;
mod mixture;
mod smoothing;
mod summary;
mod valleys;

pub use cloud::Cloud;
pub(crate) use digest::Digest;
pub use gaussian::Gaussian;
pub use histogram::{Histogram, Lattice};
pub(crate) use line::Line;
pub(crate) use mixture::{Component, Mixture};
pub(crate) use summary::Summary;

use crate::error::{Result, ensure};
use crate::numeric::points::Points;
use crate::numeric::seed::{Rng, Seed};

/// One input distribution. Any mix of kinds can be averaged if their dimensions agree.
#[derive(Clone, Debug)]
pub enum Measure {
    /// Weighted points.
    Cloud(Cloud),
    /// A normal distribution.
    Gaussian(Gaussian),
    /// A piecewise-constant density on a regular grid.
    Histogram(Histogram),
}

impl Measure {
    /// A distribution known only through your own sampler, which fills in one point per call.
    ///
    /// ```
    /// use frbary_core::{Measure, Seed, rand::RngExt};
    ///
    /// let circle = Measure::from_sampler(2, 10_000, Seed(0), |rng, point| {
    ///     let angle = rng.random::<f64>() * std::f64::consts::TAU;
    ///     point.copy_from_slice(&[angle.cos(), angle.sin()]);
    /// })?;
    /// assert!((circle.moments().variance() - 1.0).abs() < 0.01);
    /// # Ok::<(), frbary_core::Error>(())
    /// ```
    pub fn from_sampler(
        dim: usize,
        count: usize,
        seed: Seed,
        mut sampler: impl FnMut(&mut Rng, &mut [f64]),
    ) -> Result<Self> {
        ensure!(dim > 0, "points need at least one coordinate");
        let mut values = vec![0.0; count * dim];
        let mut rng = seed.rng();
        values
            .chunks_exact_mut(dim)
            .for_each(|point| sampler(&mut rng, point));
        Ok(Self::Cloud(Cloud::uniform(Points::new(dim, values)?)?))
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        match self {
            Self::Cloud(cloud) => cloud.points().dim(),
            Self::Gaussian(gaussian) => gaussian.dim(),
            Self::Histogram(histogram) => histogram.lattice().dim(),
        }
    }

    /// The Gaussian with this measure's mean and covariance.
    pub fn moments(&self) -> Gaussian {
        match self {
            Self::Cloud(cloud) => cloud.moments(),
            Self::Gaussian(gaussian) => gaussian.clone(),
            Self::Histogram(histogram) => histogram.moments(),
        }
    }

    pub(crate) fn histogram(&self) -> Option<&Histogram> {
        match self {
            Self::Histogram(histogram) => Some(histogram),
            Self::Cloud(_) | Self::Gaussian(_) => None,
        }
    }

    /// Divides each axis by its unit.
    pub(crate) fn divide(&mut self, units: &[f64]) {
        match self {
            Self::Cloud(cloud) => cloud.points = cloud.points.map(|axis, x| x / units[axis]),
            Self::Histogram(Histogram { lattice, .. }) => {
                lattice.bounds = lattice.bounds.map(|axis, x| x / units[axis])
            }
            Self::Gaussian(gaussian) => {
                gaussian.scale(&units.iter().map(|unit| unit.recip()).collect::<Vec<_>>());
            }
        }
    }

    /// At most `count` weighted points that stand for the measure. A small cloud is kept exactly.
    pub fn thin(&self, count: usize, seed: Seed) -> Cloud {
        match self {
            Self::Cloud(cloud) => cloud.thin(count, seed),
            Self::Gaussian(gaussian) => Cloud::even(gaussian.draw(count, seed)),
            Self::Histogram(histogram) => Cloud::even(histogram.draw(count, seed)),
        }
    }
}

/// Scales `masses` to sum to 1, after checking that they can be.
pub(crate) fn normalised(mut masses: Vec<f64>, what: &str) -> Result<Vec<f64>> {
    for (index, &mass) in masses.iter().enumerate() {
        ensure!(
            mass >= 0.0 && mass.is_finite(),
            "{what} {} is {mass}, but must be finite and not negative",
            index + 1
        );
    }

    let largest = masses.iter().copied().fold(0.0, f64::max);
    ensure!(largest > 0.0, "every {what} is zero");
    let total: f64 = masses.iter().map(|mass| mass / largest).sum();
    masses
        .iter_mut()
        .for_each(|mass| *mass = *mass / largest / total);
    Ok(masses)
}
