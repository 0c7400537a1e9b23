//! Applying a table to a photo without amplifying its noise.
//!
//! Each pixel is split into a base, the mean of nearby blocks of like colour, and the detail that
//! is left. The base goes through the table. The detail goes through one linear map for the whole
//! photo, so it follows contrast; where it is as faint as noise, that map's gain is capped at 1.
//! Unlike colours do not enter the base, so an edge gets the table's own change, and no halo. Nor
//! do blown highlights: they have no noise to hide, and the table is steepest beside them.

use super::lut::{HEADROOM, Lut, capped};
use crate::numeric::lanes::LANES;
use crate::photo::pixels::{clipped, is_nodata};
use crate::photo::{Backdrop, Colour, Sample, Window, dither, luma};
use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use nalgebra::Matrix3;
use rayon::prelude::*;

/// The size of detail that gets half the gain: a level in each channel, as rounding and JPEG leave.
const FAINT: f32 = 1.7 / 255.0;
/// The difference in colour at which a block's weight ends, over that at which it is a quarter.
const CUT_OFF: f32 = 1.85;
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
    /// A factor on the gain of detail.
    pub gain: f32,
    /// The most that detail gains in any direction.
    pub most: f32,
}

/// How far the pixel at `x` and `y` changes.
pub(super) type Selection<'a> = &'a (dyn Fn(usize, usize) -> f32 + Sync);

/// Red, green, blue and opacity, each along one row.
type Planes = [Vec<f32>; 4];

/// How samples are laid out, and which of them are picture.
#[derive(Clone)]
pub(super) struct Layout {
    pub width: usize,
    pub channels: usize,
    pub window: Window,
    pub nodata: Option<f32>,
    /// A backdrop that stays as it is.
    pub backdrop: Option<Backdrop>,
}

/// Quicker than `min`, which must look out for NaN.
fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

impl Layout {
    fn picture<'a, T>(&self, row: &'a [T]) -> &'a [T] {
        &row[self.window.columns.start * self.channels..self.window.columns.end * self.channels]
    }

    fn is_nodata<T: Sample>(&self, pixel: &[T]) -> bool {
        self.nodata.is_some_and(|nodata| is_nodata(pixel, nodata))
    }

    /// A row's picture as stored colours, from black to white.
    fn colours<T: Sample>(&self, row: &[T]) -> Vec<Colour> {
        let level = |sample: T| {
            if T::FULL == 1.0 {
                clipped(sample.into())
            } else {
                sample.into() * T::FULL.recip()
            }
        };
        let samples = self.picture(row);
        if self.channels == 4 {
            let colour = |pixel: &[T]| [pixel[0], pixel[1], pixel[2]].map(level);
            return samples.chunks_exact(4).map(colour).collect();
        }
        let mut colours = vec![[0.0; 3]; samples.len() / 3];
        dispatch!(Level::new(), _simd => for (out, &sample) in colours.as_flattened_mut().iter_mut().zip(samples) {
            *out = level(sample);
        });
        colours
    }

    /// The mean sRGB colour and opacity of each block of a band of rows.
    fn block_means<T: Sample>(&self, band: &[T], lut: &Lut, side: usize) -> Vec<[f32; 4]> {
        let mut sums = vec![[0.0f32; 4]; self.window.columns.len().div_ceil(side)];
        for row in band.chunks_exact(self.width * self.channels) {
            let mut colours = self.colours(row);
            if !lut.storage.profile.is_srgb() {
                colours = lut.storage.profile.decode(&colours);
            }

            let pixels = self.picture(row).chunks_exact(self.channels);
            let unclipped = |colour: &Colour| {
                ((1.0 - lesser(lesser(colour[0], colour[1]), colour[2])) * HEADROOM.recip())
                    .min(1.0)
            };
            let mut weights = Vec::from_iter(colours.iter().map(unclipped));
            if self.channels == 4 || self.nodata.is_some() {
                for (weight, pixel) in weights.iter_mut().zip(pixels) {
                    let alpha = pixel.get(3).map_or(1.0, |alpha| alpha.unit());
                    *weight *= if self.is_nodata(pixel) { 0.0 } else { alpha };
                }
            }

            for (sum, (colours, weights)) in sums
                .iter_mut()
                .zip(colours.chunks(side).zip(weights.chunks(side)))
            {
                let mut block = *sum;
                for (&[red, green, blue], &weight) in colours.iter().zip(weights) {
                    block = [
                        block[0] + red * weight,
                        block[1] + green * weight,
                        block[2] + blue * weight,
                        block[3] + weight,
                    ];
                }
                *sum = block;
            }
        }

        for sum in &mut sums {
            let share = sum[3].max(1e-6).recip();
            *sum = [
                sum[0] * share,
                sum[1] * share,
                sum[2] * share,
                sum[3] / (side * side) as f32,
            ];
        }
        sums
    }
}

/// Averages each block with those of nearly its colour, at strides that double up to [`DEBLOCK_REACH`].
/// Compression leaves blotches of a few levels that are wider than a block, and this removes them.
fn deblock(mut means: Vec<Vec<[f32; 4]>>, side: usize, zoom: f32) -> Vec<Vec<[f32; 4]>> {
    let sharpness = (zoom / DEBLOCK_RANGE).powi(2);
    let blend = |own: [f32; 4], others: [Option<&[f32; 4]>; 2]| {
        let mut blended = own;
        for other in others.into_iter().flatten() {
            let gap = [other[0] - own[0], other[1] - own[1], other[2] - own[2], 0.0];
            let far = lesser(
                (gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]) * sharpness,
                1.0,
            );
            let weight = 0.3 * (1.0 - far) * other[3];
            blended = std::array::from_fn(|c| blended[c] + weight * gap[c]);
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

/// Adds its change to every pixel of row `y`, from column `first` on.
#[inline(always)]
fn add_all<T: Sample>(pixels: &mut [[T; 3]], changes: &[Colour], first: usize, y: usize) {
    for (index, (pixel, change)) in pixels.iter_mut().zip(changes).enumerate() {
        let noise = dither(first + index, y);
        for c in 0..3 {
            pixel[c] = T::from_level(pixel[c].into() + T::FULL * change[c], noise);
        }
    }
}

struct Filter<'a> {
    lut: &'a Lut,
    layout: &'a Layout,
    side: usize,
    means: Vec<Vec<[f32; 4]>>,
    range: f32,
    /// What is added to faint detail, and what more to strong detail, as matrices on it.
    gains: [Matrix3<f32>; 2],
    faint: f32,
    /// Whether results are black and white, so that rounding must not part their channels.
    is_grey: bool,
}

impl Filter<'_> {
    /// A band's means repeated across their pixels, with one empty block before the first.
    fn spread(&self, band: Option<&Vec<[f32; 4]>>) -> Planes {
        std::array::from_fn(|c| {
            let mut plane = vec![0.0; self.layout.window.columns.len() + 2 * self.side + LANES];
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
                let mut far = f32x16::splat(simd, 0.0);
                for c in 0..3 {
                    gaps[c] -= f32x16::from_slice(simd, &planes[c][span.clone()]);
                    far = gaps[c].mul_add(gaps[c], far);
                }
                let near = far.mul_add(-(CUT_OFF * self.range).powi(-2), 1.0).max(0.0);
                let near = near * near;
                let weight =
                    across * f32x16::from_slice(simd, &planes[3][span]) * down * near * near;
                total += weight;
                for c in 0..3 {
                    sums[c] = weight.mul_add(gaps[c], sums[c]);
                }
            }
        }
        let scale = total.recip() * HEADROOM.recip();
        for c in 0..3 {
            sums[c] *= (-colour[c] + 1.0).min(HEADROOM) * scale;
        }
        sums
    }

    /// What the table and the filter add to one row of sRGB colours.
    #[inline(always)]
    fn row_changes<S: Simd>(
        &self,
        simd: S,
        colours: &[Colour],
        around: &[Planes; 3],
        y: usize,
    ) -> Vec<Colour> {
        let across = [0, 1, 2].map(|block| f32x16::from_fn(simd, |x| spline(x, self.side)[block]));
        let mut changes = vec![[0.0; 3]; colours.len()];
        let mut planes = [[0.0; LANES]; 3];
        for (x, (colours, changes)) in (0..)
            .step_by(LANES)
            .zip(colours.chunks(LANES).zip(changes.chunks_mut(LANES)))
        {
            for (lane, colour) in colours.iter().enumerate().take(LANES) {
                (0..3).for_each(|c| planes[c][lane] = colour[c]);
            }

            let mut base = [f32x16::splat(simd, 0.0); 3];
            let mut added = base;
            for c in 0..3 {
                base[c] = crate::numeric::lanes::load(simd, &planes[c]);
            }

            if self.range > 0.0 {
                let detail = self.detail(simd, base, around, &across, x, y);
                let energy = detail[0] * detail[0] + detail[1] * detail[1] + detail[2] * detail[2];
                let strength = energy / (energy + self.faint * self.faint);
                for c in 0..3 {
                    base[c] -= detail[c];
                    for (along, &detail) in detail.iter().enumerate() {
                        let gain =
                            strength.mul_add(self.gains[1][(c, along)], self.gains[0][(c, along)]);
                        added[c] = gain.mul_add(detail, added[c]);
                    }
                }
            }

            let mapped = self.lut.table.changes(simd, base);
            for (lane, change) in changes.iter_mut().enumerate().take(LANES) {
                (0..3).for_each(|c| change[c] = mapped[lane][c] + added[c][lane]);
            }
        }
        changes
    }

    /// Adds the grey that takes back what the filter did to luminance.
    fn restore_luminance(&self, colours: &[Colour], changes: &mut [Colour]) {
        for ((colour, change), plain) in colours
            .iter()
            .zip(changes)
            .zip(self.lut.table.look_up(colours.into()))
        {
            // The slope of a channel's light is close to proportional to its level.
            let slopes = plain.map(|level| level + 0.05);
            let lacking = luma(std::array::from_fn(|c| {
                slopes[c] * (plain[c] - colour[c] - change[c])
            })) / luma(slopes);
            *change = change.map(|c| c + lacking);
        }
    }

    fn band<T: Sample>(&self, index: usize, band: &mut [T], selected: Option<Selection>) {
        let Layout {
            width,
            channels,
            window,
            nodata,
            backdrop,
        } = self.layout;
        let around =
            [index.wrapping_sub(1), index, index + 1].map(|band| self.spread(self.means.get(band)));
        for (y, row) in (index * self.side..).zip(band.chunks_exact_mut(width * channels)) {
            let changes_of = |colours: &[Colour]| {
                let mut changes =
                    dispatch!(Level::new(), simd => self.row_changes(simd, colours, &around, y));
                if self
                    .lut
                    .filtering
                    .as_ref()
                    .is_some_and(|own| own.keeps_luminance)
                {
                    self.restore_luminance(colours, &mut changes);
                }
                changes
            };

            let stored = self.layout.colours(row);
            let changes = if self.lut.storage.profile.is_srgb() {
                changes_of(&stored)
            } else {
                let before = self.lut.storage.profile.decode(&stored);
                let mut after = changes_of(&before);
                after
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(before.as_flattened())
                    .for_each(|(after, before)| *after += before);
                self.lut.storage.changes(&stored, &before, &after)
            };

            if *channels == 3
                && nodata.is_none()
                && backdrop.is_none()
                && selected.is_none()
                && !self.is_grey
            {
                let pixels = &mut row.as_chunks_mut().0[window.columns.clone()];
                dispatch!(Level::new(), _simd => add_all(pixels, &changes, window.columns.start, y));
                continue;
            }

            let pixels = row[window.columns.start * channels..].chunks_exact_mut(*channels);
            for ((x, pixel), change) in window.columns.clone().zip(pixels).zip(changes) {
                if self.layout.is_nodata(pixel) {
                    continue;
                }
                let mut share =
                    T::FULL * selected.map_or(1.0, |selected| selected(x, window.rows.start + y));
                if let Some(backdrop) = backdrop {
                    share *= backdrop.change_of(stored[x - window.columns.start]);
                }
                let noise = dither(x, y);
                let mut levels: Colour =
                    std::array::from_fn(|c| pixel[c].into() + share * change[c]);
                if self.is_grey
                    && levels
                        .iter()
                        .all(|level| (level - levels[1]).abs() < 1e-4 * T::FULL)
                {
                    levels = [levels[1]; 3];
                }
                for c in 0..3 {
                    let old = pixel[c].into();
                    pixel[c] = T::from_level(levels[c], noise);
                    // A value that lands on nodata would be a hole, so it stops a level short.
                    if *nodata == Some(pixel[c].into()) && *nodata != Some(old) {
                        let level = if T::FULL == 1.0 { 1e-6f32 } else { 1.0 };
                        pixel[c] = T::from_level(
                            pixel[c].into() + level.copysign(old - pixel[c].into()),
                            0.5,
                        );
                    }
                }
            }
        }
    }
}

/// Recolours interleaved samples in place, as far as they are `selected`.
pub(super) fn run<T: Sample>(
    lut: &Lut,
    reach: Reach,
    samples: &mut [T],
    layout: &Layout,
    selected: Option<Selection>,
) {
    let Reach {
        side,
        range,
        gain,
        most,
    } = reach;
    let stride = layout.width * layout.channels;
    let rows = &mut samples[layout.window.rows.start * stride..layout.window.rows.end * stride];
    let mut means = Vec::new();
    if range > 0.0 {
        means = rows
            .par_chunks(side * stride)
            .map(|band| layout.block_means(band, lut, side))
            .collect();
    }

    let slope = lut
        .filtering
        .as_ref()
        .map_or(Matrix3::identity(), |own| own.slope);
    let slope = capped(slope * gain, most);
    let quiet = capped(slope, 1.0);
    let filter = Filter {
        lut,
        layout,
        side,
        means: deblock(means, side, lut.table.zoom),
        range: range / lut.table.zoom,
        gains: [quiet - Matrix3::identity(), slope - quiet],
        faint: FAINT / lut.table.zoom,
        is_grey: lut.table.is_grey(),
    };
    rows.par_chunks_mut(side * stride)
        .enumerate()
        .for_each(|(index, band)| filter.band(index, band, selected));
}
