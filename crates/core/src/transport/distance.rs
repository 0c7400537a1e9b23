//! The 2-Wasserstein distance between any two measures.

use super::Simplex;
use super::simplex::{TransportPlan, precise_plan};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Line, Measure, Summary};
use crate::numeric::points::{Frame, squared_distance};
use crate::numeric::seed::Seed;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::borrow::Cow;

/// Exact transport of this size takes a fraction of a second.
pub(crate) const EXACT_CELLS: usize = 2048;
/// The most points that are transported as they are, which takes some seconds.
const EXACT_POINTS: usize = 10_000;
/// Draws that stand for a distribution.
const DRAWS: usize = 1 << 16;

pub(crate) fn check_dimensions(source: usize, target: usize) -> Result<()> {
    ensure!(
        source == target,
        "the points have {source} coordinates, but their target has {target}"
    );
    Ok(())
}

/// A cloud's own points, a histogram's cells as their centres, or draws of a Gaussian.
pub(super) fn points(measure: &Measure) -> Cow<'_, Cloud> {
    match measure {
        Measure::Cloud(cloud) => Cow::Borrowed(cloud),
        Measure::Histogram(histogram) => Cow::Owned(histogram.atoms()),
        Measure::Gaussian(_) => Cow::Owned(measure.thin(DRAWS, Seed(0))),
    }
}

/// Summaries of two parts of a cloud that share no chance.
fn halves(cloud: &Cloud<f32>) -> [Cloud<f32>; 2] {
    let mut order: Vec<usize> = (0..cloud.points.len()).collect();
    order.shuffle(&mut Seed(0).rng());
    let half = |half: usize| {
        let part = match cloud.is_even() {
            true => cloud.part(order.iter().copied().skip(half).step_by(2)),
            false => Cloud::even(cloud.draw(DRAWS, Seed(0).at(half))),
        };
        Summary::new(&part, EXACT_CELLS).centres
    };
    rayon::join(|| half(0), || half(1)).into()
}

/// An estimate of the squared distance between two centred clouds, of which at least one is large.
fn centred(a: &Cloud<f32>, b: &Cloud<f32>, engine: &Engine) -> f64 {
    let exact = |a: &Cloud<f32>, b: &Cloud<f32>| {
        Simplex::default()
            .solve_while(a, b, &|| engine.proceed().is_ok())
            .squared_distance
    };
    let by_moments = |a: &Cloud<f32>, b: &Cloud<f32>| a.moments().distance(&b.moments()).powi(2);
    // Means and covariances are known exactly, so summaries need only tell what the shapes add.
    let by_shape = |a: &Cloud<f32>, b: &Cloud<f32>| (exact(a, b) - by_moments(a, b)).max(0.0);
    let summary = |cloud: &Cloud<f32>| Summary::new(cloud, 2 * EXACT_CELLS).centres;
    match [a, b].map(|cloud| cloud.points.len() <= EXACT_POINTS) {
        [true, _] => by_moments(a, b) + by_shape(a, &summary(b)),
        [false, true] => by_moments(a, b) + by_shape(b, &summary(a)),
        [false, false] => {
            // Two summaries of one distribution differ too, and in many dimensions by much.
            let ([a1, a2], [b1, b2]) = (halves(a), halves(b));
            let pairs = [(&a1, &b1), (&a1, &a2), (&b1, &b2)];
            let found: Vec<f64> = pairs.par_iter().map(|(a, b)| by_shape(a, b)).collect();
            by_moments(a, b) + (found[0] - (found[1] * found[2]).sqrt()).max(0.0)
        }
    }
}

impl TransportPlan {
    /// Exactly, by the network simplex method. Each side can have up to 10,000 points.
    pub fn new(source: &Cloud, target: &Cloud, engine: &Engine) -> Result<Self> {
        check_dimensions(source.points.dim(), target.points.dim())?;
        let most = source.points.len().max(target.points.len());
        ensure!(
            most <= EXACT_POINTS,
            "a plan can have up to {EXACT_POINTS} points a side, not {most}"
        );
        let plan = precise_plan(source, target, &|| engine.proceed().is_ok());
        engine.proceed().map(|()| plan)
    }
}

fn between_clouds(a: &Cloud, b: &Cloud, engine: &Engine) -> Result<f64> {
    check_dimensions(a.points.dim(), b.points.dim())?;
    if a.points.dim() == 1 {
        return Ok(Line::of_cloud(a)
            .squared_distance(&Line::of_cloud(b))
            .sqrt());
    }
    if a.points.len().max(b.points.len()) <= EXACT_POINTS {
        return Ok(TransportPlan::new(a, b, engine)?.distance);
    }
    let [first, second] = [a, b].map(Cloud::moments);
    let scale = first
        .variance()
        .max(second.variance())
        .sqrt()
        .max(f64::MIN_POSITIVE);
    let frame = |mean: &[f64]| Frame {
        origin: mean.to_vec(),
        scale,
    };
    let shapes = centred(
        &a.enter(&frame(first.mean())),
        &b.enter(&frame(second.mean())),
        engine,
    );
    engine.proceed()?;
    Ok((scale * scale * shapes + squared_distance(first.mean(), second.mean())).sqrt())
}

/// The 2-Wasserstein distance between two clouds, as [`distance_between`] gives it.
pub fn distance(a: &Cloud, b: &Cloud) -> Result<f64> {
    between_clouds(a, b, &Engine::default())
}

/// The 2-Wasserstein distance between two measures. [`Model::to_measure`](crate::Model::to_measure) makes one of a model.
///
/// It is exact for two Gaussians, for points on a line, and for up to 10,000 points a side. A
/// histogram's cells count as points at their centres. Anything larger is taken as a sample, and
/// the distance is estimated from its mean, its covariance and a summary of its shape.
///
/// ```
/// use frbary_core::{Cloud, Engine, Gaussian, Measure, Points, distance_between};
///
/// let point = Measure::Cloud(Cloud::uniform(Points::new(1, vec![4.0])?)?);
/// let bell = Measure::Gaussian(Gaussian::new(&[0.0], &[9.0])?);
/// assert!((distance_between(&point, &bell, &Engine::default())? - 5.0).abs() < 1e-3);
/// # Ok::<(), frbary_core::Error>(())
/// ```
pub fn distance_between(a: &Measure, b: &Measure, engine: &Engine) -> Result<f64> {
    check_dimensions(a.dim(), b.dim())?;
    match (a, b) {
        (Measure::Gaussian(a), Measure::Gaussian(b)) => Ok(a.distance(b)),
        _ => between_clouds(&points(a), &points(b), engine),
    }
}
