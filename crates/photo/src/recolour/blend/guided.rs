//! Memberships at full size, by the guided filter (He, Sun and Tang, 2010).
//!
//! Round each pixel of the small copy, a membership is fitted as an affine function of colour. A
//! pixel of the photo then gets it from its own colour, so borders are as sharp as the photo is,
//! and a pixel that mixes two things gets a mix of their regions.

use super::cover::between;
use super::{Guide, Run};
use frbary_core::numeric::lanes::{LANES, Lanes};
use nalgebra::{Matrix3, SMatrix, Vector3, Vector4};
use rayon::prelude::*;

/// Half a window's side, in pixels of the copy.
const RADIUS: usize = 1;
/// Colours that vary less than this within a window show no edge.
const FLAT: f32 = 0.02;
/// A membership counts only above this. What leaks across an edge would be seen as a glow.
const LEAK: f32 = 0.13;

pub(super) struct Memberships {
    size: (usize, usize),
    /// The photo's pixels along each of the copy's.
    shrink: usize,
    /// For each region and pixel of the copy: the weights of red, green, blue and 1.
    functions: Vec<Vec<Vector4<f32>>>,
    /// For each pixel of the copy, a bit for each region that is near it.
    present: Vec<u64>,
}

/// The mean over each pixel's window. Pixels at the border are repeated.
fn window_means<const R: usize, const C: usize>(
    values: &[SMatrix<f32, R, C>],
    width: usize,
) -> Vec<SMatrix<f32, R, C>> {
    let height = values.len() / width;
    let near = |place: usize, step: usize, length: usize| {
        (place + step).saturating_sub(RADIUS).min(length - 1)
    };
    let scale = ((2 * RADIUS + 1).pow(2) as f32).recip();
    let mut means = Vec::with_capacity(values.len());
    let mut columns = vec![SMatrix::zeros(); width];
    for y in 0..height {
        columns.fill(SMatrix::zeros());
        for step in 0..=2 * RADIUS {
            for (sum, value) in columns
                .iter_mut()
                .zip(&values[near(y, step, height) * width..])
            {
                *sum += value;
            }
        }
        for x in 0..width {
            let window = (0..=2 * RADIUS).map(|step| &columns[near(x, step, width)]);
            means.push(window.sum::<SMatrix<f32, R, C>>() * scale);
        }
    }
    means
}

/// The colours of each window.
struct Windows {
    width: usize,
    colours: Vec<Vector3<f32>>,
    means: Vec<Vector3<f32>>,
    /// The inverse of their covariance, with a ridge.
    precisions: Vec<Matrix3<f32>>,
}

impl Windows {
    fn new(guide: &Guide, zoom: f32) -> Self {
        let colours = Vec::from_iter(
            guide
                .colours
                .iter()
                .map(|&colour| Vector3::from(colour) * zoom),
        );
        let means = window_means(&colours, guide.width);
        let squares = Vec::from_iter(colours.iter().map(|colour| colour * colour.transpose()));
        let mut precisions = window_means(&squares, guide.width);
        (precisions.par_iter_mut().zip(&means)).for_each(|(square, mean)| {
            let covariance = *square - mean * mean.transpose() + Matrix3::identity() * FLAT * FLAT;
            *square = covariance.try_inverse().unwrap_or_default();
        });
        Self {
            width: guide.width,
            colours,
            means,
            precisions,
        }
    }

    /// The affine function at each pixel, averaged over the windows that hold it.
    fn fit(&self, shares: impl Iterator<Item = f32>, zoom: f32) -> Vec<Vector4<f32>> {
        let products = self
            .colours
            .iter()
            .zip(shares)
            .map(|(colour, share)| colour.push(1.0) * share);
        let mut functions = window_means(&Vec::from_iter(products), self.width);
        for ((function, mean), precision) in
            functions.iter_mut().zip(&self.means).zip(&self.precisions)
        {
            let slope = precision * (function.xyz() - mean * function.w);
            *function = (slope * zoom).push(function.w - slope.dot(mean));
        }
        window_means(&functions, self.width)
    }
}

impl Memberships {
    /// For a photo `shrink` times as large as its `guide`, whose levels reach up to `1 / zoom`.
    pub fn new(guide: &Guide, shares: &[f32], zoom: f32, shrink: usize) -> Self {
        let regions = shares.len() / guide.colours.len();
        let windows = Windows::new(guide, zoom);
        let functions: Vec<Vec<Vector4<f32>>> = (0..regions)
            .into_par_iter()
            .map(|region| windows.fit(shares[region..].iter().step_by(regions).copied(), zoom))
            .collect();

        let mut present = vec![0; guide.colours.len()];
        for (region, functions) in functions.iter().enumerate() {
            for ((bits, function), &colour) in present.iter_mut().zip(functions).zip(&guide.colours)
            {
                let share = function.dot(&Vector3::from(colour).push(1.0));
                // The photo's own pixels may differ from the copy's by half the range.
                let most = share + 0.5 / zoom * function.xyz().abs().sum();
                *bits |= u64::from(most > LEAK.min(0.5 / regions as f32)) << region;
            }
        }
        Self {
            size: guide.size(),
            shrink,
            functions,
            present,
        }
    }

    /// Adds a run for each region of the pixels from column `first` of row `y`, which have these `colours`.
    #[inline(always)]
    pub(super) fn add_runs(
        &self,
        first: usize,
        y: usize,
        colours: &[Lanes; 3],
        runs: &mut Vec<Run>,
    ) {
        let (width, height) = self.size;
        let scale = (self.shrink as f32).recip();
        let rows = between((y as f32 + 0.5) * scale, height);
        let columns = |lane: usize| between(((first + lane) as f32 + 0.5) * scale, width);
        let span = columns(0)[0].0..columns(LANES - 1)[1].0 + 1;
        let mut bits = 0;
        for (row, _) in rows {
            bits |= self.present[row * width..][span.clone()]
                .iter()
                .fold(0, |all, own| all | own);
        }
        if bits.is_power_of_two() {
            runs.push(Run {
                first,
                region: bits.trailing_zeros() as usize,
                shares: [1.0; LANES],
            });
            return;
        }

        let before = runs.len();
        let columns: [_; LANES] = std::array::from_fn(columns);
        let mut totals = [0.0; LANES];
        for (region, functions) in self.functions.iter().enumerate() {
            if bits >> region & 1 == 0 {
                continue;
            }
            let mut line = [Vector4::zeros(); LANES + 1];
            for (row, weight) in rows {
                for (sum, function) in line.iter_mut().zip(&functions[row * width..][span.clone()])
                {
                    *sum += function * weight;
                }
            }
            let mut shares = [0.0; LANES];
            for (lane, [(left, near), (right, far)]) in columns.into_iter().enumerate() {
                let function = line[left - span.start] * near + line[right - span.start] * far;
                let colour =
                    Vector4::new(colours[0][lane], colours[1][lane], colours[2][lane], 1.0);
                let share = function.dot(&colour);
                // The faint part decides where no region passes the leak.
                shares[lane] = (share - LEAK).max(0.0) + 1e-4 * share.max(1e-4);
                totals[lane] += shares[lane];
            }
            runs.push(Run {
                first,
                region,
                shares,
            });
        }
        for run in &mut runs[before..] {
            for (share, total) in run.shares.iter_mut().zip(totals) {
                *share /= total;
            }
        }
    }
}
