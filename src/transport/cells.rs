//! A map between the cells of two summaries, carried on to the points around and beyond them.

use super::Simplex;
use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::{Matrix, gaussian_map, spectral};
use crate::numeric::nearest::nearest;
use crate::numeric::points::{Bounds, Points, add_product};
use crate::numeric::quantile::quantile;
use crate::numeric::seed::Seed;
use nalgebra::DMatrix;

/// How far a cell reaches, in the deviations inside cells. Nothing was measured beyond that.
const REACH: f32 = 3.0;
/// The source's share of both sides' variance in a direction, below which it is only rounding.
const FLAT: f64 = 1e-6;
/// The squared departure from the linear map, over that between halves, between which it comes to
/// be believed. Chance alone gives about a third for few rows, and nearer 1 where cells set the error.
const BELIEVED: [f32; 2] = [0.8, 1.3];

/// With `o` a point's offset from the nearest centre, it goes to that centre's destination plus
/// `linear o + bend clamp(whitening o)`. Both sides have mean zero.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cells {
    pub centres: Points<f32>,
    pub destinations: Points<f32>,
    /// The optimal linear map between the two sides as wholes.
    pub linear: DMatrix<f32>,
    /// From an offset to deviations inside cells.
    pub whitening: DMatrix<f32>,
    /// What the slope inside cells adds to `linear`.
    pub bend: DMatrix<f32>,
}

fn covariance(summary: &Summary) -> Matrix {
    summary.centres.moments().covariance + summary.within()
}

/// A factor `G` with `G G' = covariance`, and its inverse. Both are zero for a single point.
fn axes_of(covariance: &Matrix) -> [Matrix; 2] {
    // Keeps a flat direction from failing the factorisation.
    let floor = covariance
        .diagonal()
        .map(|variance| 1e-9 * variance + 1e-30);
    let factor = (covariance + Matrix::from_diagonal(&floor))
        .cholesky()
        .filter(|_| covariance.trace() > 0.0)
        .map(|cholesky| cholesky.unpack());

    let identity = Matrix::identity(covariance.nrows(), covariance.nrows());
    factor
        .and_then(|factor| Some([factor.clone(), factor.solve_lower_triangular(&identity)?]))
        .unwrap_or_else(|| [covariance * 0.0, covariance * 0.0])
}

/// The optimal linear map, but with slope 1 where the source is flat and no slope can be measured.
fn linear_map(source: &Matrix, target: &Matrix) -> Matrix {
    if source.trace() <= 0.0 {
        return source.clone();
    }
    let [axes, whitening] = axes_of(&(source + target));
    let shares = &whitening * source * whitening.transpose();
    let filled = spectral(&shares, |share| if share < FLAT { 1.0 } else { share });
    gaussian_map(&(&axes * filled * axes.transpose()), target)
}

impl Cells {
    pub fn new(source: &Summary, target: &Summary) -> Self {
        let plan = Simplex::default().solve(&source.centres, &target.centres);
        let mut destinations = plan.destinations(&source.centres, &target.centres);
        let within = source.within();
        let mut slope = gaussian_map(&within, &target.within());

        // A point that stands for several goes to their mean, which narrows a small file.
        if destinations.len() > 2 * destinations.dim() {
            let between = Cloud {
                points: destinations.clone(),
                masses: source.centres.masses.clone(),
            };
            let reached = between.moments().covariance + &slope * &within * &slope;
            let widening = spectral(&gaussian_map(&reached, &covariance(target)), |gain| {
                gain.clamp(1.0, 2.0)
            });

            destinations = destinations.multiplied(&widening.clone().cast());
            slope = widening * slope;
        }

        let linear = linear_map(&covariance(source), &covariance(target));
        let [axes, whitening] = axes_of(&within);
        Self {
            centres: source.centres.points.clone(),
            destinations,
            bend: ((slope - &linear) * axes).cast(),
            whitening: whitening.cast(),
            linear: linear.cast(),
        }
    }

    /// For rows that it has not seen. A plan follows the chance arrangement of its `rows`, so along
    /// each axis it is kept only if it departs further from the linear map than the plan between
    /// two halves of them does. Centres still land within the target's `range`.
    pub fn for_new_rows(
        source: &Summary,
        target: &Summary,
        rows: &Cloud<f32>,
        range: &Bounds,
    ) -> Self {
        let mut map = Self::new(source, target);
        let shuffled = rows.draw(rows.points.len().max(2), Seed(0));
        let carried = Cloud::even(shuffled.multiplied(&map.linear));
        let cells = target.centres.points.len();
        let [first, second] = [0, 1].map(|half| Summary::new(&carried.select(half, 2), cells));
        let chance = Self::new(&first, &second).departures(&first.centres.masses);

        let belief = |(own, chance): (&[f32; 3], &[f32; 3])| {
            let ratio = (0..3).map(|k| own[k] / chance[k]).fold(0.0, f32::max);
            ((ratio - BELIEVED[0]) / (BELIEVED[1] - BELIEVED[0])).clamp(0.0, 1.0)
        };
        let own = map.departures(&source.centres.masses);
        let straight = map.centres.multiplied(&map.linear);
        for (axis, share) in own.iter().zip(&chance).map(belief).enumerate() {
            for (bent, straight) in map.destinations.rows_mut().zip(straight.rows()) {
                let blend = straight[axis] + share * (bent[axis] - straight[axis]);
                bent[axis] = blend.clamp(range.lower[axis] as f32, range.upper[axis] as f32);
            }
            map.bend.row_mut(axis).scale_mut(share);
        }
        map
    }

    /// For each axis, the mean, median and ninth decile of the squared departure from the linear
    /// map. Rows that chance sends across a gap swamp the mean, and would hide a cluster's shift.
    fn departures(&self, masses: &[f64]) -> Vec<[f32; 3]> {
        let straight = self.centres.multiplied(&self.linear);
        let along = |axis: usize| {
            let squares: Vec<(f32, f32)> = (self.destinations.rows().zip(straight.rows()))
                .zip(masses)
                .map(|((bent, straight), &mass)| {
                    ((bent[axis] - straight[axis]).powi(2), mass as f32)
                })
                .collect();
            [
                squares.iter().map(|(square, mass)| square * mass).sum(),
                quantile(squares.clone(), 0.5),
                quantile(squares, 0.9),
            ]
        };
        (0..self.centres.dim()).map(along).collect()
    }

    pub fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let cells = nearest(points, &self.centres);
        let mut moved = self.destinations.select(cells.iter().copied());
        let mut offset = vec![0.0; points.dim()];
        let mut deviations = offset.clone();
        for ((out, point), cell) in moved.rows_mut().zip(points.rows()).zip(cells) {
            let centre = self.centres.row(cell);
            (0..offset.len()).for_each(|axis| offset[axis] = point[axis] - centre[axis]);

            deviations.fill(0.0);
            add_product(&mut deviations, self.whitening.as_slice(), &offset, 1.0);
            deviations
                .iter_mut()
                .for_each(|x| *x = x.clamp(-REACH, REACH));

            add_product(out, self.linear.as_slice(), &offset, 1.0);
            add_product(out, self.bend.as_slice(), &deviations, 1.0);
        }
        moved
    }
}
