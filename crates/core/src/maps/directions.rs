//! The directions along which groups are compared.

use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, inverse_root, ridge};
use crate::numeric::points::{Frame, Points};
use crate::numeric::seed::{Seed, normal};
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::ops::Range;

/// Random directions for each dimension, and the most.
const RANDOM: [usize; 2] = [8, 64];
/// Directions that are searched for, and the rounds of that search.
const SOUGHT: usize = 16;
const ROUNDS: usize = 12;
/// Rows, of all groups together, in which directions are sought.
pub(super) const SEEKING_ROWS: usize = 1 << 16;
/// Rows at a time, which keeps their projections in cache.
const SHARD: usize = 256;
/// Skew and tails are measured within this many deviations, so that no outlier decides them.
const CLIP: f32 = 3.0;
/// Keeps the whitening of flat data from magnifying its rounding.
const THINNEST: f64 = 1e-4;

/// The columns, directions in which the groups' shapes differ, and random ones.
pub(super) struct Directions {
    frame: Frame,
    deviations: Vec<f64>,
    /// A row for each that is not a column, which applies to standardised points.
    mixed: DMatrix<f32>,
}

/// One step towards the directions, among `white` rows, in which the groups' third and fourth
/// moments differ most. In many dimensions random directions would see only Gaussians.
fn sharpened(directions: &DMatrix<f32>, white: &[DMatrix<f32>]) -> DMatrix<f32> {
    // Hermite polynomials, over their deviations under a Gaussian.
    let skew = |u: f32| u * (u * u - 3.0) * 6f32.sqrt().recip();
    let tails = |u: f32| (u * u * (u * u - 6.0) + 3.0) * 24f32.sqrt().recip();
    let count = directions.nrows();
    // For each direction, both terms' sums over a group's rows, and the gradients of those.
    let measure = |rows: &DMatrix<f32>| {
        let mut sums = DMatrix::<f32>::zeros(count, 2);
        let mut gradients = [directions * 0.0, directions * 0.0];
        for first in (0..rows.ncols()).step_by(SHARD) {
            let shard = rows.columns(first, SHARD.min(rows.ncols() - first));
            let mut slopes = [directions * shard, DMatrix::zeros(count, shard.ncols())];
            let [by_skew, by_tails] = slopes
                .each_mut()
                .map(|own| own.as_mut_slice().chunks_exact_mut(count));
            let (skews, tailings) = sums.as_mut_slice().split_at_mut(count);
            for (by_skew, by_tails) in by_skew.zip(by_tails) {
                for direction in 0..count {
                    let u = by_skew[direction].clamp(-CLIP, CLIP);
                    skews[direction] += skew(u);
                    tailings[direction] += tails(u);
                    by_skew[direction] = (u * u - 1.0) * 1.5f32.sqrt();
                    by_tails[direction] = 2.0 * skew(u);
                }
            }
            for (gradient, slopes) in gradients.iter_mut().zip(&slopes) {
                gradient.gemm(1.0, slopes, &shard.transpose(), 1.0);
            }
        }
        (sums, gradients)
    };

    let measured: Vec<_> = white.par_iter().map(measure).collect();
    let total = white.iter().map(DMatrix::ncols).sum::<usize>() as f32;
    let means = measured.iter().map(|own| &own.0).sum::<DMatrix<f32>>() / total;
    let mut pull = directions * 1e-6;
    for ((sums, gradients), rows) in measured.iter().zip(white) {
        let excess = sums / rows.ncols() as f32 - &means;
        for (term, gradient) in gradients.iter().enumerate() {
            pull +=
                gradient.map_with_location(|direction, _, slope| excess[(direction, term)] * slope);
        }
    }
    unit_rows(pull)
}

/// From each row of `starts`, a unit direction in which the groups' `white` rows differ in shape.
pub(super) fn sought(starts: DMatrix<f32>, white: &[DMatrix<f32>]) -> DMatrix<f32> {
    (0..ROUNDS).fold(unit_rows(starts), |directions, _| {
        sharpened(&directions, white)
    })
}

fn unit_rows(mut rows: DMatrix<f32>) -> DMatrix<f32> {
    for mut row in rows.row_iter_mut() {
        row /= row.norm().max(f32::MIN_POSITIVE);
    }
    rows
}

impl Directions {
    /// From each group's training rows, moved to one mean and covariance.
    pub fn new(images: &[Points], seed: Seed) -> Self {
        let dim = images[0].dim();
        let all = images.iter().flat_map(|rows| rows.values().iter().copied());
        let mut moments = Cloud::even(Points::collect(dim, all)).moments();
        let deviations = moments.deviations();
        let mut directions = Self {
            frame: Frame {
                origin: moments.mean().to_vec(),
                scale: 1.0,
            },
            deviations,
            mixed: DMatrix::zeros(0, dim),
        };
        if dim == 1 {
            return directions;
        }

        moments.scale(&Vec::from_iter(
            directions.deviations.iter().map(|own| own.recip()),
        ));
        let whitening: Matrix = inverse_root(&ridge(&moments.covariance, THINNEST));
        let whitening = whitening.cast::<f32>();
        let white = |rows: &Points| {
            &whitening
                * DMatrix::from_column_slice(
                    dim,
                    rows.len(),
                    directions.standardised(rows).values(),
                )
        };
        let white: Vec<DMatrix<f32>> = images.par_iter().map(white).collect();

        let mut rng = seed.rng();
        let count = SOUGHT + (RANDOM[0] * dim).min(RANDOM[1]);
        let mut all = unit_rows(DMatrix::from_fn(count, dim, |_, _| normal(&mut rng)));
        let found = sought(all.rows(0, SOUGHT).into(), &white);
        all.rows_mut(0, SOUGHT).copy_from(&found);
        directions.mixed = all * whitening;
        directions
    }

    fn standardised(&self, rows: &Points) -> Points<f32> {
        rows.map(|axis, x| ((x - self.frame.origin[axis]) / self.deviations[axis]) as f32)
    }

    pub fn dim(&self) -> usize {
        self.deviations.len()
    }

    /// The numbers of the columns, of the sought directions and of the random ones, where there are any.
    pub fn families(&self) -> Vec<Range<usize>> {
        let dim = self.dim();
        let end = dim + self.mixed.nrows();
        let families = [0..dim, dim..end.min(dim + SOUGHT), dim + SOUGHT..end];
        families
            .into_iter()
            .filter(|family| !family.is_empty())
            .collect()
    }

    /// A row for each of `rows` and a column for each direction, in deviations.
    pub fn project(&self, rows: &Points) -> DMatrix<f32> {
        let columns =
            DMatrix::from_row_slice(rows.len(), self.dim(), self.standardised(rows).values());
        let mixed = &columns * self.mixed.transpose();
        let values = [columns.as_slice(), mixed.as_slice()].concat();
        DMatrix::from_vec(rows.len(), self.dim() + mixed.ncols(), values)
    }
}
