//! Maps and distances between two clouds.

use super::{Cells, Convex, MapTrainer, Simplex, linear_maps};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::gaussian_map;
use crate::numeric::points::{Frame, Points};
use crate::numeric::seed::Seed;
use nalgebra::DMatrix;

/// Exact transport of this size takes a fraction of a second.
const CELLS: usize = 2048;
/// The most knots of a map on a line, and the most rows that potentials are trained on.
const KNOTS: usize = 2048;
const ROWS: usize = 1 << 17;
/// Steps of that training, as many as the default preset takes.
const STEPS: usize = 4000;

fn check_dimensions(source: usize, target: usize) -> Result<()> {
    ensure!(
        source == target,
        "the points have {source} coordinates, but their target has {target}"
    );
    Ok(())
}

/// The 2-Wasserstein distance between two clouds: exact up to 2,048 distinct points each, and
/// between summaries of that size beyond.
pub fn distance(a: &Cloud, b: &Cloud) -> Result<f64> {
    check_dimensions(a.points.dim(), b.points.dim())?;
    let first = a.own_frame();
    let second = b.own_frame();
    let scale = [a, b]
        .map(|cloud| cloud.moments().variance().sqrt())
        .into_iter()
        .fold(f64::MIN_POSITIVE, f64::max);
    let centred = |cloud: &Cloud, frame: &Frame| {
        Summary::new(
            &cloud.enter(&Frame {
                scale,
                ..frame.clone()
            }),
            CELLS,
        )
        .centres
    };

    let shape = Simplex::default()
        .solve(&centred(a, &first), &centred(b, &second))
        .squared_distance;
    Ok((scale * scale * shape
        + crate::numeric::points::squared_distance(&first.origin, &second.origin))
    .sqrt())
}

/// An estimate of the optimal map from one distribution to another.
///
/// On a line it joins quantiles, and is monotone. In a few dimensions a point goes to its cell's
/// mean destination, plus its offset in the cell under a linear map. Where cells are too coarse to
/// show shape, it is the gradient of a learned convex potential, or linear if there are few points.
///
/// ```
/// use frbary_nn::{Cloud, Points, TransportMap};
///
/// let source = Cloud::uniform(Points::new(1, vec![0.0, 1.0, 2.0])?)?;
/// let target = Cloud::uniform(Points::new(1, vec![30.0, 10.0, 11.0])?)?;
/// let moved = TransportMap::new(&source, &target)?.apply(source.points())?;
/// assert!((moved.row(1)[0] - 11.0).abs() < 1e-5);
/// # Ok::<(), frbary_nn::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TransportMap {
    /// What each axis is divided by on the way in, and multiplied by on the way out.
    pub(crate) units: Vec<f64>,
    pub(crate) from: Frame,
    pub(crate) to: Frame,
    pub(crate) kind: MapKind,
}

/// Whether a map is for the rows that it is fitted to, or for others of their kind.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    OwnRows,
    NewRows,
}

/// A map between the two frames.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum MapKind {
    /// Straight between knots, and beyond them the ratio of the frames' scales.
    Line {
        knots: Vec<[f64; 2]>,
    },
    Cells(Box<Cells>),
    /// Back through one gradient, then forth through another.
    Convex {
        back: Box<Convex>,
        forth: Option<Box<Convex>>,
    },
}

fn sorted(cloud: &Cloud, frame: &Frame) -> Vec<(f64, f64)> {
    let values = cloud
        .points
        .values()
        .iter()
        .map(|x| (x - frame.origin[0]) / frame.scale);
    let mut sorted: Vec<(f64, f64)> = values.zip(cloud.masses.iter().copied()).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    sorted
}

impl MapKind {
    /// Sends each value to the mean of the target's same range of quantiles.
    fn line(source: &[(f64, f64)], target: &[(f64, f64)]) -> Self {
        let mut knots = Vec::new();
        let mut next = 0;
        let mut left = target[0].1;
        for same in source.chunk_by(|a, b| a.0 == b.0) {
            let mass: f64 = same.iter().map(|point| point.1).sum();
            let mut wanted = mass;
            let mut sum = 0.0;
            while wanted > left && next + 1 < target.len() {
                sum += left * target[next].0;
                wanted -= left;
                next += 1;
                left = target[next].1;
            }
            left -= wanted;
            let earlier = knots.last().map_or(f64::MIN, |knot: &[f64; 2]| knot[1]);
            knots.push([
                same[0].0,
                ((sum + wanted * target[next].0) / mass).max(earlier),
            ]);
        }

        // Tails change fastest, so knots thin out towards the middle.
        let last = knots.len() - 1;
        let mut kept: Vec<usize> = (0..=KNOTS)
            .map(|step| {
                ((step as f64 / KNOTS as f64 * std::f64::consts::FRAC_PI_2)
                    .sin()
                    .powi(2)
                    * last as f64)
                    .round() as usize
            })
            .collect();
        kept.dedup();
        Self::Line {
            knots: if last <= KNOTS {
                knots
            } else {
                kept.into_iter().map(|index| knots[index]).collect()
            },
        }
    }

    /// Through the midpoint of the two, which is their barycenter.
    fn convex(
        clouds: [Cloud<f32>; 2],
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Self {
        let covariances = clouds.each_ref().map(|cloud| {
            let covariance = cloud.moments().covariance;
            &covariance
                + DMatrix::from_diagonal(
                    &covariance
                        .diagonal()
                        .map(|variance| 1e-6 * variance + 1e-20),
                )
        });

        let halfway =
            crate::numeric::linalg::ridge(&gaussian_map(&covariances[0], &covariances[1]), 1.0)
                * 0.5;
        let middle = &halfway * &covariances[0] * &halfway;
        let linear = linear_maps(&middle, &covariances);
        let trainer = MapTrainer::new(&clouds, &[0.5; 2], &linear, &middle, Seed(0));
        let rows = clouds[0].points.len().min(clouds[1].points.len());
        let trained = trainer.run(
            trainer.begin(STEPS.min(200 + rows / 4)),
            engine,
            &mut |fit| progress(fit.step, fit.end),
        );

        let mut potentials = trained.unwrap_or(linear);
        Self::Convex {
            forth: potentials.pop().map(Box::new),
            back: Box::new(potentials.remove(0)),
        }
    }
}

impl TransportMap {
    /// Fits the map.
    pub fn new(source: &Cloud, target: &Cloud) -> Result<Self> {
        let engine = Engine::default();
        Self::fit(
            source,
            target,
            Purpose::OwnRows,
            CELLS,
            &engine,
            &mut |_, _| {},
        )
    }

    /// With at most `cells` cells. If a potential is trained, `progress` hears its steps and their total.
    pub(crate) fn fit(
        source: &Cloud,
        target: &Cloud,
        purpose: Purpose,
        cells: usize,
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<Self> {
        let dim = source.points.dim();
        check_dimensions(dim, target.points.dim())?;
        let from = source.own_frame();
        let to = target.own_frame();
        let kind = if dim == 1 {
            MapKind::line(&sorted(source, &from), &sorted(target, &to))
        } else {
            let clouds = [source.enter(&from), target.enter(&to)];
            let (here, there) = rayon::join(
                || Summary::new(&clouds[0], cells),
                || Summary::new(&clouds[1], cells),
            );

            if here.is_coarse() || (dim > LOW_DIMENSIONS && there.is_coarse()) {
                MapKind::convex(
                    clouds.map(|cloud| cloud.thin(ROWS, Seed(0))),
                    engine,
                    progress,
                )
            } else {
                MapKind::Cells(Box::new(match purpose {
                    Purpose::OwnRows => Cells::new(&here, &there),
                    Purpose::NewRows => {
                        Cells::for_new_rows(&here, &there, &clouds[0], &clouds[1].points.bounds())
                    }
                }))
            }
        };
        engine.proceed()?;
        Ok(Self {
            units: vec![1.0; dim],
            from,
            to,
            kind,
        })
    }

    /// Moves `points`, keeping their order.
    pub fn apply(&self, points: &Points) -> Result<Points> {
        check_dimensions(points.dim(), self.units.len())?;
        let points = points.map(|axis, x| x / self.units[axis]);
        let moved = match &self.kind {
            MapKind::Line { knots } => self.to.leave(&points.map(|_, x| {
                let x = (x - self.from.origin[0]) / self.from.scale;
                match knots.partition_point(|knot| knot[0] <= x) {
                    0 => knots[0][1] + (x - knots[0][0]),
                    after if after == knots.len() => {
                        knots[after - 1][1] + (x - knots[after - 1][0])
                    }
                    after => {
                        let [[x0, y0], [x1, y1]] = [knots[after - 1], knots[after]];
                        (y0 + (y1 - y0) * (x - x0) / (x1 - x0)).min(y1)
                    }
                }
            })),
            MapKind::Cells(cells) => self.to.leave(&cells.apply(&self.from.enter(&points))),
            MapKind::Convex { back, forth } => {
                let middle = back.backward(&self.from.enter(&points));
                self.to.leave(
                    &forth
                        .as_ref()
                        .map_or_else(|| middle.clone(), |forth| forth.forward(&middle)),
                )
            }
        };

        let moved = moved.map(|axis, x| x * self.units[axis]);
        let lost = moved.values().iter().position(|x| !x.is_finite());
        lost.map_or(Ok(()), |at| {
            Err(crate::error::Error::invalid(format!(
                "row {} lies too far from the data to be mapped",
                at / self.units.len() + 1
            )))
        })?;
        Ok(moved)
    }
}
