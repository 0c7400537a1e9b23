//! Distributions as vectors, by linearised optimal transport (Wang et al., 2013).

use super::distance::{check_dimensions, points};
use super::simplex::barycentric_projection;
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian, Line, Measure, Summary};
use crate::numeric::linalg::{Matrix, gaussian_barycenter, linear_map};
use crate::numeric::points::{Frame, Points};
use crate::numeric::seed::Seed;
use nalgebra::DVector;
use rayon::prelude::*;

/// The most points of the barycenter.
const MOST_POINTS: usize = 16_384;
/// A larger input is summarised by so many cells for each of them.
const CELLS_EACH: usize = 4;
/// Rounds that move the points to the mean of their images. All but the last take only so many inputs.
const ROUNDS: usize = 8;
const FEW_INPUTS: usize = 32;

/// An input, as transport from the barycenter's points sees it.
enum Target {
    /// The means of its slices, which are their images.
    Line(Vec<f64>),
    Gaussian(Gaussian),
    /// Its cells in its own frame, and its moments.
    Cells(Cloud<f32>, Gaussian),
}

/// The `points` under the optimal affine map that gives them these moments.
fn with_moments(points: &Points, wanted: &Gaussian) -> Points {
    let own = Cloud::even(points.clone()).moments();
    let centred = points.map(|axis, x| x - own.mean[axis]);
    let columns = Matrix::from_column_slice(points.dim(), points.len(), centred.values());
    let moved = linear_map(&own.covariance, &wanted.covariance) * columns;
    Points::collect(points.dim(), moved.iter().copied()).map(|axis, x| x + wanted.mean[axis])
}

impl Target {
    fn new(measure: &Measure, count: usize) -> Self {
        match measure {
            _ if measure.dim() == 1 => Self::Line(Line::new(measure).slices(count)),
            Measure::Gaussian(gaussian) => Self::Gaussian(gaussian.clone()),
            Measure::Cloud(_) | Measure::Histogram(_) => {
                let cloud = points(measure);
                let mut cells = cloud.enter(&cloud.own_frame());
                if cells.points.len() > CELLS_EACH * count {
                    cells = Summary::new(&cells, CELLS_EACH * count).centres;
                }
                Self::Cells(cells, cloud.moments())
            }
        }
    }

    /// Where the optimal map takes each of the `points`.
    fn images(&self, points: &Points) -> Points {
        match self {
            Self::Line(slices) => Points::collect(1, slices.iter().copied()),
            Self::Gaussian(gaussian) => with_moments(points, gaussian),
            Self::Cells(cells, moments) => {
                let source = Cloud::even(points.clone());
                let frame = Frame {
                    origin: moments.mean().into(),
                    scale: moments.variance().sqrt(),
                };
                let means = barycentric_projection(&source.enter(&source.own_frame()), cells);
                // A point that stands for several goes to their mean, which narrows the images.
                with_moments(&frame.leave(&means), moments)
            }
        }
    }
}

/// The tangent space at a barycenter. A distribution's vector holds how far its optimal map moves each
/// of some points of the barycenter. Euclidean distances between vectors are near the 2-Wasserstein ones.
///
/// ```
/// use frbary_core::{Engine, Gaussian, Measure, Seed, TangentSpace};
///
/// let bell = |mean: f64, variance: f64| Gaussian::new(&[mean], &[variance]).map(Measure::Gaussian);
/// let (inputs, engine) = ([&bell(0.0, 1.0)?, &bell(6.0, 81.0)?], Engine::default());
/// let space = TangentSpace::fit(&inputs, 1000, Seed(0), &engine)?;
/// let vectors = space.transform(&inputs, &engine)?;
/// // The barycenter is N(3, 25), which is 5 from each.
/// assert!((vectors.row(0).iter().map(|x| x * x).sum::<f64>().sqrt() - 5.0).abs() < 0.01);
/// # Ok::<(), frbary_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TangentSpace {
    points: Points,
}

/// Each input, for so many points of `dim` dimensions.
fn targets(inputs: &[&Measure], count: usize, dim: usize) -> Result<Vec<Target>> {
    for input in inputs {
        check_dimensions(input.dim(), dim)?;
    }
    Ok(inputs
        .par_iter()
        .map(|input| Target::new(input, count))
        .collect())
}

/// The images of the `points` in each of the `targets`, a row for each.
fn images<'a>(
    points: &Points,
    targets: impl ParallelIterator<Item = &'a Target>,
    engine: &Engine,
) -> Result<Points> {
    let each = targets.map(|target| {
        engine
            .proceed()
            .map(|()| target.images(points).values().to_vec())
    });
    Ok(Points::collect(
        points.values().len(),
        each.collect::<Result<Vec<_>>>()?.concat(),
    ))
}

impl TangentSpace {
    /// At `count` points of like mass, which stand for the barycenter of the `inputs` under equal
    /// weights. They are found directly, by the fixed point of Álvarez-Esteban et al. (2016).
    pub fn fit(inputs: &[&Measure], count: usize, seed: Seed, engine: &Engine) -> Result<Self> {
        ensure!(!inputs.is_empty(), "there are no inputs");
        let dim = inputs[0].dim();
        ensure!(
            (dim + 1..=MOST_POINTS).contains(&count),
            "{count} points were asked for, but there can be {} to {MOST_POINTS}",
            dim + 1
        );
        let targets = targets(inputs, count, dim)?;
        let stride = targets.len().div_ceil(FEW_INPUTS);
        let some = inputs
            .iter()
            .step_by(stride)
            .map(|input| input.moments().covariance);
        let covariances = Vec::from_iter(some);
        let spread: f64 = covariances.iter().map(Matrix::trace).sum();
        let floor = Matrix::identity(dim, dim) * (1e-9 * spread).max(1e-100);
        let covariances = Vec::from_iter(covariances.iter().map(|own| own + &floor));
        let start = Gaussian {
            mean: DVector::zeros(dim),
            covariance: gaussian_barycenter(
                &covariances,
                &vec![1.0 / covariances.len() as f64; covariances.len()],
            ),
        };

        let mut points = start.draw(count, seed);
        for round in (0..if dim == 1 { 1 } else { ROUNDS }).rev() {
            let stride = if round == 0 { 1 } else { stride };
            let found = images(
                &points,
                targets.par_iter().skip(round % stride).step_by(stride),
                engine,
            )?;
            let mean = |entry: usize| found.column(entry).sum::<f64>() / found.len() as f64;
            points = Points::collect(dim, (0..count * dim).map(mean));
        }
        Ok(Self { points })
    }

    /// At these `points` of like mass. On a line they must be in rising order.
    pub fn at(points: Points) -> Result<Self> {
        ensure!(!points.is_empty(), "there are no points");
        ensure!(
            points.dim() > 1 || points.values().is_sorted(),
            "the points do not rise"
        );
        Ok(Self { points })
    }

    /// The barycenter's points.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// A row for each input, seen or new: each point's displacement, over the root of their number.
    pub fn transform(&self, inputs: &[&Measure], engine: &Engine) -> Result<Points> {
        let targets = targets(inputs, self.points.len(), self.points.dim())?;
        let scale = (self.points.len() as f64).sqrt();
        let found = images(&self.points, targets.par_iter(), engine)?;
        Ok(found.map(|entry, x| (x - self.points.values()[entry]) / scale))
    }

    /// The distribution that a `vector` stands for: the points, displaced.
    pub fn inverse_transform(&self, vector: &[f64]) -> Result<Cloud> {
        let (own, scale) = (self.points.values(), (self.points.len() as f64).sqrt());
        ensure!(
            vector.len() == own.len(),
            "a vector needs {} values, not {}",
            own.len(),
            vector.len()
        );
        let moved = own.iter().zip(vector).map(|(x, shift)| x + scale * shift);
        Cloud::uniform(Points::new(self.points.dim(), moved.collect())?)
    }
}
