//! Sums of Gaussian bells, evaluated on 16 points at a time.

use super::lanes::{LANES, Lanes, exp, gather, load, scatter};
use super::linalg::{Matrix, inverse_root, log_determinant};
use super::points::Points;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use rayon::prelude::*;

/// Points for each task: enough to outweigh handing it to a thread.
const CHUNK: usize = 2048;
/// A bell with less than this share of a point's density adds nothing to its gradient.
const NEGLIGIBLE: f32 = 1e-7;

/// `exp(log_peak - |whitening (x - mean)|^2 / 2)`.
#[derive(Clone, Debug)]
pub(crate) struct Bell {
    pub mean: Vec<f32>,
    /// Symmetric, `(d, d)`.
    pub whitening: Vec<f32>,
    pub log_peak: f32,
    /// A triangular root of the same form, row by row, which takes half the work.
    triangle: Vec<f32>,
}

impl Bell {
    /// A Gaussian of this mass.
    pub fn new(mass: f64, mean: Vec<f32>, covariance: &Matrix) -> Self {
        let log_volume =
            log_determinant(covariance) + mean.len() as f64 * std::f64::consts::TAU.ln();
        let whitening = inverse_root(covariance);
        let upper = whitening.clone().qr().r();
        let row = |first: usize| {
            Vec::from_iter(
                upper
                    .row(first)
                    .iter()
                    .skip(first)
                    .map(|&entry| entry as f32),
            )
        };
        Self {
            triangle: (0..mean.len()).flat_map(row).collect(),
            mean,
            whitening: whitening.cast().data.into(),
            log_peak: (mass.ln() - 0.5 * log_volume) as f32,
        }
    }

    /// One coordinate of the whitened points, given that row of the whitening.
    #[inline(always)]
    fn whitened<S: Simd>(&self, simd: S, row: &[f32], axes: &[Lanes]) -> f32x16<S> {
        let mut z = f32x16::splat(simd, 0.0);
        for ((axis, &mean), &entry) in axes.iter().zip(&self.mean).zip(row) {
            z = (load(simd, axis) - mean).mul_add(entry, z);
        }
        z
    }
}

/// The bells, on top of a flat density of `exp(log_floor)`.
#[derive(Clone, Debug)]
pub(crate) struct Bells {
    pub bells: Vec<Bell>,
    pub log_floor: f32,
}

impl Bells {
    /// Leaves each bell's share of the density in `shares`, and returns the density's log.
    #[inline(always)]
    fn weigh<S: Simd>(
        &self,
        simd: S,
        axes: &[Lanes],
        offsets: &mut [Lanes],
        shares: &mut [Lanes],
    ) -> Lanes {
        let floor = f32x16::splat(simd, self.log_floor);
        let mut top = floor;
        for (bell, term) in self.bells.iter().zip(shares.iter_mut()) {
            let mut squares = f32x16::splat(simd, 0.0);
            for ((offset, axis), &mean) in offsets.iter_mut().zip(axes).zip(&bell.mean) {
                *offset = (load(simd, axis) - mean).to_array();
            }
            let mut entries = &bell.triangle[..];
            for first in 0..axes.len() {
                let (row, later) = entries.split_at(axes.len() - first);
                let mut z = f32x16::splat(simd, 0.0);
                for (offset, &entry) in offsets[first..].iter().zip(row) {
                    z = load(simd, offset).mul_add(entry, z);
                }
                squares = z.mul_add(z, squares);
                entries = later;
            }
            let log_density = squares.mul_add(-0.5, bell.log_peak);
            top = top.max(log_density);
            *term = log_density.to_array();
        }

        let mut sum = exp(floor - top);
        for term in shares.iter_mut() {
            let density = exp(load(simd, term) - top);
            sum += density;
            *term = density.to_array();
        }
        let scale = sum.recip();
        for share in shares {
            *share = (load(simd, share) * scale).to_array();
        }
        std::array::from_fn(|lane| top[lane] + sum[lane].ln())
    }

    /// Adds the gradient of the log-density to `scores`.
    #[inline(always)]
    fn pull<S: Simd>(&self, simd: S, axes: &[Lanes], shares: &[Lanes], scores: &mut [Lanes]) {
        for (bell, share) in self.bells.iter().zip(shares) {
            if share.iter().all(|&share| share < NEGLIGIBLE) {
                continue;
            }
            for row in bell.whitening.chunks_exact(axes.len()) {
                let pull = -bell.whitened(simd, row, axes) * load(simd, share);
                for (score, &entry) in scores.iter_mut().zip(row) {
                    *score = pull.mul_add(entry, load(simd, score)).to_array();
                }
            }
        }
    }

    #[inline(always)]
    fn add_with<S: Simd>(
        &self,
        simd: S,
        room: &mut [Lanes],
        points: &[f32],
        values: &mut [f32],
        scores: &mut [f32],
    ) {
        let (axes, offsets) = room.split_at_mut(room.len() / 2);
        let tile = LANES * axes.len();
        let mut shares = vec![[0.0; LANES]; self.bells.len()];
        let mut gradient = axes.to_vec();
        let mut scores = scores.chunks_mut(tile);
        for (rows, values) in points.chunks(tile).zip(values.chunks_mut(LANES)) {
            gather(rows, axes);
            for (value, own) in values
                .iter_mut()
                .zip(self.weigh(simd, axes, offsets, &mut shares))
            {
                *value += own;
            }
            if let Some(scores) = scores.next() {
                gather(scores, &mut gradient);
                self.pull(simd, axes, &shares, &mut gradient);
                scatter(&gradient, scores);
            }
        }
    }

    /// Adds the log-density of row-major `points` to `values`, and its gradient to any `scores`.
    pub fn add_log_density(&self, points: &[f32], values: &mut [f32], scores: &mut [f32]) {
        // A literal dimension lets the compiler keep colours in registers.
        dispatch!(Level::new(), simd => match points.len() / values.len().max(1) {
            0 => {}
            3 => self.add_with(simd, &mut [[0.0; LANES]; 6], points, values, scores),
            dim => self.add_with(simd, &mut vec![[0.0; LANES]; 2 * dim], points, values, scores),
        });
    }

    pub fn log_density(&self, points: &Points<f32>) -> Vec<f32> {
        let mut values = vec![0.0; points.len()];
        let rows = points.values().par_chunks(CHUNK * points.dim());
        (values.par_chunks_mut(CHUNK).zip(rows))
            .for_each(|(values, rows)| self.add_log_density(rows, values, &mut []));
        values
    }

    /// A row for each point, with each bell's share of its density.
    pub fn shares(&self, points: &Points<f32>) -> Points<f32> {
        let (dim, count) = (points.dim(), self.bells.len());
        let mut all = Points::zeros(points.len(), count);
        let rows = points.values().par_chunks(CHUNK * dim);
        let chunks = all.values_mut().par_chunks_mut(CHUNK * count).zip(rows);
        chunks.for_each(|(out, rows)| {
            let mut axes = vec![[0.0; LANES]; dim];
            let mut offsets = axes.clone();
            let mut shares = vec![[0.0; LANES]; count];
            for (out, rows) in out.chunks_mut(LANES * count).zip(rows.chunks(LANES * dim)) {
                gather(rows, &mut axes);
                dispatch!(Level::new(), simd => self.weigh(simd, &axes, &mut offsets, &mut shares));
                scatter(&shares, out);
            }
        });
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_bells_have_their_closed_form_shares_density_and_gradient() {
        let covariance = Matrix::from_row_slice(2, 2, &[2.0, 1.0, 1.0, 2.0]);
        let bells = Bells {
            bells: vec![
                Bell::new(0.25, vec![0.0, 0.0], &covariance),
                Bell::new(0.75, vec![1.0, 1.0], &covariance),
            ],
            log_floor: f32::MIN,
        };

        // Halfway, both bells are `exp(-1/12) / (2 pi sqrt 3)` and pull with a sixth along each axis.
        let halfway = Points::collect(2, [0.5; 2 * 17]);
        let mut values = [1.0; 17];
        let mut scores = [1.0; 2 * 17];
        bells.add_log_density(halfway.values(), &mut values, &mut scores);
        let wanted = 1.0 - 1.0 / 12.0 - (std::f32::consts::TAU * 3f32.sqrt()).ln();
        assert!(values.iter().all(|value| (value - wanted).abs() < 1e-4));
        assert!(
            scores
                .iter()
                .all(|score| (score - 13.0 / 12.0).abs() < 1e-4)
        );
        assert!((bells.shares(&halfway).row(16)[0] - 0.25).abs() < 1e-4);
    }
}
