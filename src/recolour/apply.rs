//! Applying a table to a photo without amplifying its noise.

use super::Lut;
use super::fit::knob;
use crate::error::Result;
use crate::formats::{Mask, Photo, Pixels, Sample, dither};
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

const BLOCK: usize = 8;
type Row = [f32; BLOCK];

/// The mean colour of each block, with a border of one block repeated around them.
struct Blocks {
    columns: usize,
    /// Colour, and the share of the block that is opaque.
    means: Vec<[f32; 4]>,
}

impl Blocks {
    fn new<T: Sample>(samples: &[T], width: usize, channels: usize) -> Self {
        let columns = width.div_ceil(BLOCK) + 2;
        let band = |band: &[T]| {
            let mut sums = vec![[0.0f32; 4]; columns];
            for row in band.chunks_exact(width * channels) {
                for (sum, block) in sums[1..].iter_mut().zip(row.chunks(BLOCK * channels)) {
                    for pixel in block.chunks_exact(channels) {
                        let alpha = pixel.get(3).map_or(1.0, |alpha| alpha.unit());
                        let weighted =
                            [pixel[0].into() * alpha, pixel[1].into() * alpha, pixel[2].into() * alpha, alpha];
                        (0..4).for_each(|c| sum[c] += weighted[c]);
                    }
                }
            }
            for sum in &mut sums {
                let total = T::FULL * sum[3].max(1e-6);
                *sum = [sum[0] / total, sum[1] / total, sum[2] / total, sum[3] / (BLOCK * BLOCK) as f32];
            }
            (sums[0], sums[columns - 1]) = (sums[1], sums[columns - 2]);
            sums
        };
        let bands: Vec<Vec<[f32; 4]>> = samples.par_chunks(BLOCK * width * channels).map(band).collect();
        Self {
            columns,
            means: bands.first().into_iter().chain(&bands).chain(bands.last()).flatten().copied().collect(),
        }
    }
}

/// The quadratic B-spline weights of the previous, own and next block at each pixel of a block.
fn spline() -> [Row; 3] {
    let place = |pixel: usize| (pixel as f32 + 0.5) / BLOCK as f32;
    [
        std::array::from_fn(|pixel| 0.5 * (1.0 - place(pixel)).powi(2)),
        std::array::from_fn(|pixel| 0.75 - (place(pixel) - 0.5).powi(2)),
        std::array::from_fn(|pixel| 0.5 * place(pixel).powi(2)),
    ]
}

struct Filter<'a> {
    lut: &'a Lut,
    blocks: Blocks,
    spline: [Row; 3],
    inverse_range: f32,
    own: f32,
    gain: f32,
    floor: f32,
}

impl Filter<'_> {
    #[inline(always)]
    fn details(&self, colours: &[Row; 3], column: usize, y: usize) -> [Row; 3] {
        let (mut sums, mut total) = ([[0.0; BLOCK]; 3], [self.own; BLOCK]);
        for (down, vertical) in self.spline.iter().enumerate() {
            let means = &self.blocks.means[(y / BLOCK + down) * self.blocks.columns + column..][..3];
            for (mean, horizontal) in means.iter().zip(&self.spline) {
                let reach = vertical[y % BLOCK] * mean[3];
                for x in 0..BLOCK {
                    let gap = [colours[0][x] - mean[0], colours[1][x] - mean[1], colours[2][x] - mean[2]];
                    let far = 1.0 + (gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]) * self.inverse_range;
                    let weight = reach * horizontal[x] / (far * far);
                    total[x] += weight;
                    (0..3).for_each(|c| sums[c][x] += weight * gap[c]);
                }
            }
        }
        sums.map(|sums| std::array::from_fn(|x| sums[x] / total[x]))
    }

    #[inline(always)]
    fn change(&self, colour: [f32; 3], detail: [f32; 3]) -> [f32; 3] {
        let (whole, base) = (self.lut.change(colour), self.lut.change(std::array::from_fn(|c| colour[c] - detail[c])));
        let mapped: [f32; 3] = std::array::from_fn(|c| detail[c] + whole[c] - base[c]);
        let kept = (self.gain
            * ((crate::points::dot(&detail, &detail) + 1e-12) / (crate::points::dot(&mapped, &mapped) + 1e-12)).sqrt())
        .min(1.0);
        std::array::from_fn(|c| base[c] + (1.0 - self.floor) * (kept * mapped[c] - detail[c]))
    }

    #[inline(always)]
    fn row<T: Sample>(&self, row: &mut [T], y: usize, channels: usize, selected: &impl Fn(usize, usize) -> f32) {
        for (column, block) in row.chunks_mut(BLOCK * channels).enumerate() {
            let mut colours = [[0.0; BLOCK]; 3];
            for (x, pixel) in block.chunks_exact(channels).enumerate() {
                (0..3).for_each(|c| colours[c][x] = pixel[c].into() * T::FULL.recip());
            }
            let details = if self.lut.filter > 0.0 { self.details(&colours, column, y) } else { [[0.0; BLOCK]; 3] };
            for (x, pixel) in block.chunks_exact_mut(channels).enumerate() {
                let colour = [colours[0][x], colours[1][x], colours[2][x]];
                let change = self.change(colour, [details[0][x], details[1][x], details[2][x]]);
                let (share, noise) = (T::FULL * selected(column * BLOCK + x, y), dither(column * BLOCK + x, y));
                (0..3).for_each(|c| pixel[c] = T::from_level(pixel[c].into() + share * change[c] + noise));
            }
        }
    }
}

impl Lut {
    /// Recolours the photo in place, as far as `mask` selects each pixel. Alpha is untouched.
    pub fn apply(&self, photo: &mut Photo, mask: Option<&Mask>) -> Result<()> {
        mask.map_or(Ok(()), |mask| mask.check(photo))?;
        let (size, channels) = (photo.size(), photo.channels);
        let selected = |x: usize, y: usize| mask.map_or(1.0, |mask| mask.at(size, y * size.0 + x));
        match &mut photo.pixels {
            Pixels::Eight(samples) => self.apply_to(samples, size.0, channels, selected),
            Pixels::Sixteen(samples) => self.apply_to(samples, size.0, channels, selected),
        }
        Ok(())
    }

    fn apply_to<T: Sample>(
        &self,
        samples: &mut [T],
        width: usize,
        channels: usize,
        selected: impl Fn(usize, usize) -> f32 + Sync,
    ) {
        let range = knob("RANGE", 0.1) as f32 * self.filter;
        let filter = Filter {
            lut: self,
            blocks: Blocks::new(samples, width, channels),
            spline: spline(),
            inverse_range: range.powi(-2),
            own: knob("OWN", 0.05) as f32,
            gain: knob("GAIN", 1.0) as f32,
            floor: knob("FLOOR", 0.0) as f32,
        };
        samples
            .par_chunks_mut(width * channels)
            .enumerate()
            .for_each(|(y, row)| dispatch!(Level::new(), _simd => filter.row(row, y, channels, &selected)));
    }
}
