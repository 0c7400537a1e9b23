//! Applying a table to a photo without amplifying its noise.
//!
//! Each pixel is split into a base, the mean of nearby blocks of like colour, and the detail that
//! is left. The base goes through the table. The detail goes through one linear map for the whole
//! photo, the table's mean slope with its gain capped at 1. Unlike colours hardly enter the base, so an
//! edge gets the table's own change on each side, and no halo.

use super::Lut;
use crate::numeric::lanes::LANES;
use crate::photo::{Sample, dither};
use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use rayon::prelude::*;

/// A pixel's own share of its base, which takes over when no block is like it.
const OWN_WEIGHT: f32 = 0.02;
/// The longest stride, in pixels, at which blocks of nearly one colour are averaged.
const DEBLOCK_REACH: usize = 16;
/// How near in colour those blocks must be.
const DEBLOCK_RANGE: f32 = 0.025;

/// How much counts as detail.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The side of a block in pixels: a divisor of 16.
    pub side: usize,
    /// The difference in colour at which a block's weight has fallen to a quarter; 0 is no filter.
    pub range: f32,
}

/// Red, green, blue and opacity, each along one row.
type Planes = [Vec<f32>; 4];

/// The mean colour and opacity of each block of a band of rows.
fn block_means<T: Sample>(band: &[T], width: usize, channels: usize, side: usize) -> Vec<[f32; 4]> {
    let mut sums = vec![[0.0f32; 4]; width.div_ceil(side)];
    for row in band.chunks_exact(width * channels) {
        for (sum, block) in sums.iter_mut().zip(row.chunks(side * channels)) {
            for pixel in block.chunks_exact(channels) {
                let alpha = pixel.get(3).map_or(1.0, |alpha| alpha.unit());
                let weighted = [
                    pixel[0].into() * alpha,
                    pixel[1].into() * alpha,
                    pixel[2].into() * alpha,
                    alpha,
                ];
                (0..4).for_each(|c| sum[c] += weighted[c]);
            }
        }
    }

    for sum in &mut sums {
        let share = (T::FULL * sum[3].max(1e-6)).recip();
        *sum = [
            sum[0] * share,
            sum[1] * share,
            sum[2] * share,
            sum[3] / (side * side) as f32,
        ];
    }
    sums
}

/// Averages each block with those of nearly its colour, at strides that double up to [`DEBLOCK_REACH`].
/// Compression leaves blotches of a few levels that are wider than a block, and this removes them.
fn deblock(mut means: Vec<Vec<[f32; 4]>>, side: usize) -> Vec<Vec<[f32; 4]>> {
    let blend = |own: [f32; 4], others: [Option<&[f32; 4]>; 2]| {
        let mut blended = own;
        for other in others.into_iter().flatten() {
            let gap: [f32; 4] = std::array::from_fn(|c| other[c] - own[c]);
            let weight = 0.3
                * (1.0
                    - (gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2])
                        * DEBLOCK_RANGE.powi(-2))
                .max(0.0)
                * other[3];
            (0..3).for_each(|c| blended[c] += weight * gap[c]);
        }
        blended
    };

    for stride in (0..4)
        .map(|doubling| 1 << doubling)
        .filter(|stride| stride * side <= DEBLOCK_REACH)
    {
        let band = |(y, band): (usize, &Vec<[f32; 4]>)| {
            let [above, below] = [y.wrapping_sub(stride), y + stride]
                .map(|y| means.get(y).map_or(&[][..], Vec::as_slice));
            let down: Vec<[f32; 4]> = band
                .iter()
                .enumerate()
                .map(|(x, &own)| blend(own, [above.get(x), below.get(x)]))
                .collect();
            down.iter()
                .enumerate()
                .map(|(x, &own)| {
                    blend(
                        own,
                        [down.get(x.wrapping_sub(stride)), down.get(x + stride)],
                    )
                })
                .collect()
        };
        means = means.par_iter().enumerate().map(band).collect();
    }
    means
}

/// The quadratic B-spline weights of the previous, own and next block at a pixel.
fn spline(pixel: usize, side: usize) -> [f32; 3] {
    let place = ((pixel % side) as f32 + 0.5) / side as f32;
    [
        0.5 * (1.0 - place).powi(2),
        0.75 - (place - 0.5).powi(2),
        0.5 * place * place,
    ]
}

struct Filter<'a> {
    lut: &'a Lut,
    width: usize,
    channels: usize,
    side: usize,
    means: Vec<Vec<[f32; 4]>>,
    range: f32,
}

impl Filter<'_> {
    /// A band's means repeated across their pixels, with one empty block before the first.
    fn spread(&self, band: Option<&Vec<[f32; 4]>>) -> Planes {
        std::array::from_fn(|c| {
            let mut plane = vec![0.0; self.width + 2 * self.side + LANES];
            plane[self.side..]
                .chunks_mut(self.side)
                .zip(band.into_iter().flatten())
                .for_each(|(block, mean)| block.fill(mean[c]));
            plane
        })
    }

    /// The detail of the 16 pixels from `x` on.
    #[inline(always)]
    fn detail<S: Simd>(
        &self,
        simd: S,
        colour: [f32x16<S>; 3],
        around: &[Planes; 3],
        across: &[f32x16<S>; 3],
        x: usize,
        y: usize,
    ) -> [f32x16<S>; 3] {
        let mut sums = [f32x16::splat(simd, 0.0); 3];
        let mut total = f32x16::splat(simd, OWN_WEIGHT);
        for (planes, down) in around.iter().zip(spline(y, self.side)) {
            for (block, &across) in across.iter().enumerate() {
                let span = x + block * self.side..x + block * self.side + LANES;
                let mut gaps = colour;
                let mut far = f32x16::splat(simd, self.range * self.range);
                for c in 0..3 {
                    gaps[c] -= f32x16::from_slice(simd, &planes[c][span.clone()]);
                    far = gaps[c].mul_add(gaps[c], far);
                }
                let weight = across
                    * f32x16::from_slice(simd, &planes[3][span])
                    * (down * self.range.powi(4))
                    / (far * far);
                total += weight;
                for c in 0..3 {
                    sums[c] = weight.mul_add(gaps[c], sums[c]);
                }
            }
        }
        [sums[0] / total, sums[1] / total, sums[2] / total]
    }

    #[inline(always)]
    fn band<S: Simd, T: Sample>(
        &self,
        simd: S,
        index: usize,
        band: &mut [T],
        selected: &impl Fn(usize, usize) -> f32,
    ) {
        let around =
            [index.wrapping_sub(1), index, index + 1].map(|band| self.spread(self.means.get(band)));
        let across = [0, 1, 2].map(|block| f32x16::from_fn(simd, |x| spline(x, self.side)[block]));
        let mut stored = [[0.0; LANES]; 3];
        for (y, row) in (index * self.side..).zip(band.chunks_exact_mut(self.width * self.channels))
        {
            for (x, pixels) in (0..)
                .step_by(LANES)
                .zip(row.chunks_mut(LANES * self.channels))
            {
                for (lane, pixel) in pixels.chunks_exact(self.channels).enumerate().take(LANES) {
                    (0..3).for_each(|c| stored[c][lane] = pixel[c].into());
                }
                let mut base = [f32x16::splat(simd, 0.0); 3];
                let mut change = base;
                for c in 0..3 {
                    base[c] = crate::numeric::lanes::load(simd, &stored[c]) * T::FULL.recip();
                }
                if self.range > 0.0 {
                    let detail = self.detail(simd, base, &around, &across, x, y);
                    for c in 0..3 {
                        base[c] -= detail[c];
                        let slope = self.lut.detail_change[c];
                        change[c] =
                            detail[0] * slope[0] + detail[1] * slope[1] + detail[2] * slope[2];
                    }
                }
                let mapped = self.lut.changes(simd, base);
                for (lane, pixel) in pixels
                    .chunks_exact_mut(self.channels)
                    .enumerate()
                    .take(LANES)
                {
                    let share = T::FULL * selected(x + lane, y);
                    let noise = dither(x + lane, y);
                    (0..3).for_each(|c| {
                        pixel[c] = T::from_level(
                            stored[c][lane] + noise + share * (mapped[lane][c] + change[c][lane]),
                        )
                    });
                }
            }
        }
    }
}

/// Recolours interleaved samples in place, as far as `selected(x, y)` says.
pub(super) fn run<T: Sample>(
    lut: &Lut,
    Reach { side, range }: Reach,
    samples: &mut [T],
    width: usize,
    channels: usize,
    selected: impl Fn(usize, usize) -> f32 + Sync,
) {
    let band = side * width * channels;
    let means = samples
        .par_chunks(band)
        .map(|band| block_means(band, width, channels, side))
        .collect();
    let filter = Filter {
        lut,
        width,
        channels,
        side,
        means: deblock(means, side),
        range,
    };
    samples.par_chunks_mut(band).enumerate().for_each(
        |(index, band)| dispatch!(Level::new(), simd => filter.band(simd, index, band, &selected)),
    );
}
