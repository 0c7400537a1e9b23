//! Keeping a colour map from amplifying noise.
//!
//! The map is split into a linear part, `slope * colour`, and a residual. A pixel keeps its own
//! linear part, so detail gains what contrast does. Its residual is replaced by the mean of those
//! of nearby pixels of nearly its colour: a joint bilateral filter, computed on blocks. Unlike
//! colours never mix, so an edge gets the map's own change and no halo.

use super::table::{Planes, Table, planes};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use frbary_core::Srgb;
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::lanes::LANES;
use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

/// The distance in colour at which a block stops counting for a pixel. The weight falls as a
/// Gaussian of 12 levels does, which covers a camera's noise.
const PIXEL_RANGE: f32 = 0.14;
/// The same between two blocks. Their means have lost most noise, and differ by JPEG's blotches.
const BLOCK_RANGE: f32 = 0.04;
/// A pixel's own weight, which takes over when no block is like it.
const OWN_WEIGHT: f32 = 0.05;
/// About so many blocks lie along the side of a square photo, so that any size looks alike.
const BLOCKS_ACROSS: f32 = 600.0;

/// What the filter needs to know of a look.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// From 0 to 4. Each unit doubles the reach.
    pub smoothness: f32,
    /// The linear part of the map.
    pub slope: Matrix3<f32>,
}

impl Filter {
    /// For a photo of these weighted `colours`. The slope is the table's by least squares, but
    /// stretches no direction more than brightness, so that tints stay quiet.
    pub(super) fn new(table: &Table, colours: &[Srgb], masses: &[f64], smoothness: f32) -> Self {
        // Points around each colour give a slope even where the colours do not vary.
        let step = 0.5 * table.spacing();
        let mut before: Vec<Colour> = Vec::new();
        let mut weights = Vec::new();
        for (colour, &mass) in colours.iter().zip(masses) {
            for channel in 0..3 {
                for offset in [-step, step] {
                    let mut near = colour.0;
                    near[channel] = (near[channel] + offset).clamp(0.0, 1.0);
                    before.push(near);
                    weights.push(mass / 6.0);
                }
            }
        }
        let after = table.look_up(before.clone());

        let spread = covariance(&before, &before, &weights);
        let inverse = spread.try_inverse().unwrap_or_default();
        let slope = covariance(&after, &before, &weights) * inverse;
        let contrast_gain =
            (luma_variance(covariance(&after, &after, &weights)) / luma_variance(spread)).sqrt();
        let mut factors = slope.svd(true, true);
        for gain in &mut factors.singular_values {
            *gain = gain.min(contrast_gain.max(1.0));
        }
        Self {
            smoothness,
            slope: factors.recompose().unwrap_or(slope).cast(),
        }
    }
}

/// Between two lists of colours, under weights that sum to 1.
fn covariance(first: &[Colour], second: &[Colour], weights: &[f64]) -> Matrix3<f64> {
    let mut products = Matrix3::zeros();
    let mut first_mean = Vector3::zeros();
    let mut second_mean = Vector3::zeros();
    for ((&a, &b), &weight) in first.iter().zip(second).zip(weights) {
        let (a, b) = (Vector3::from(a).cast::<f64>(), Vector3::from(b).cast());
        products += a * b.transpose() * weight;
        first_mean += a * weight;
        second_mean += b * weight;
    }
    products - first_mean * second_mean.transpose()
}

fn luma_variance(covariance: Matrix3<f64>) -> f64 {
    let shares = Vector3::from_fn(|channel, _| f64::from(luma(Vector3::ith(channel, 1.0).into())));
    shares.dot(&(covariance * shares))
}

/// One row of pixels, as the filter measures it.
pub(super) struct Row {
    pub colours: Planes,
    /// What the map adds to each.
    pub changes: Planes,
    /// How far each counts, from 0 to 1.
    pub opacities: Vec<f32>,
}

/// The means of one square of pixels.
#[derive(Clone, Copy, Default)]
struct Block {
    colour: Colour,
    change: Colour,
    opacity: f32,
}

impl Block {
    /// Moved towards those of its `neighbours` that have nearly its colour.
    fn blended(self, neighbours: [Option<&Self>; 2], range: f32) -> Self {
        let mut blended = self;
        for other in neighbours.into_iter().flatten() {
            let distance: f32 = (0..3)
                .map(|c| (other.colour[c] - self.colour[c]).powi(2))
                .sum();
            let nearness = (1.0 - distance / (range * range)).max(0.0);
            let share = nearness * nearness * other.opacity / 3.0;
            for c in 0..3 {
                blended.colour[c] += share * (other.colour[c] - self.colour[c]);
                blended.change[c] += share * (other.change[c] - self.change[c]);
            }
        }
        blended
    }
}

/// The blocks of some `rows`, which are `side` pixels wide.
#[inline(always)]
fn band_of(rows: impl Iterator<Item = Row>, width: usize, side: usize) -> Vec<Block> {
    let mut colours = planes(width);
    let mut changes = planes(width);
    let mut opacities = vec![0.0; width];
    for row in rows {
        for c in 0..3 {
            add_weighted(&mut colours[c], &row.colours[c], &row.opacities);
            add_weighted(&mut changes[c], &row.changes[c], &row.opacities);
        }
        for (sum, opacity) in opacities.iter_mut().zip(&row.opacities) {
            *sum += opacity;
        }
    }

    let mut band = Vec::with_capacity(width.div_ceil(side));
    for left in (0..width).step_by(side) {
        let total = |plane: &[f32]| plane[left..width.min(left + side)].iter().sum::<f32>();
        let opacity = total(&opacities);
        let share = opacity.max(f32::EPSILON).recip();
        band.push(Block {
            colour: [0, 1, 2].map(|c| share * total(&colours[c])),
            change: [0, 1, 2].map(|c| share * total(&changes[c])),
            opacity: opacity / (side * side) as f32,
        });
    }
    band
}

#[inline(always)]
fn add_weighted(sums: &mut [f32], values: &[f32], weights: &[f32]) {
    for ((sum, value), weight) in sums.iter_mut().zip(values).zip(weights) {
        *sum += value * weight;
    }
}

/// Band number `index`, blended with the blocks `stride` away in each direction.
fn blended_band(bands: &[Vec<Block>], index: usize, stride: usize, range: f32) -> Vec<Block> {
    let above = bands.get(index.wrapping_sub(stride));
    let below = bands.get(index + stride);
    let mut down = bands[index].clone();
    for (x, block) in down.iter_mut().enumerate() {
        *block = block.blended([above, below].map(|band| band?.get(x)), range);
    }
    let mut across = down.clone();
    for (x, block) in across.iter_mut().enumerate() {
        let neighbours = [down.get(x.wrapping_sub(stride)), down.get(x + stride)];
        *block = block.blended(neighbours, range);
    }
    across
}

/// A photo's colours and changes, averaged over blocks.
pub(super) struct Blocks {
    bands: Vec<Vec<Block>>,
    /// Of a block, in pixels. It divides [`LANES`].
    side: usize,
    width: usize,
    range: f32,
    /// The linear part of the change: the slope less the identity.
    gain: Matrix3<f32>,
}

/// A band of blocks with each repeated across its pixels, from half a block before the first.
struct Stretched {
    colours: Planes,
    changes: Planes,
    opacities: Vec<f32>,
}

/// The filter for the rows of one band.
pub(super) struct Band<'a> {
    blocks: &'a Blocks,
    index: usize,
    /// The band above, this one, and the one below.
    around: [Stretched; 3],
}

impl Blocks {
    /// Of a picture of this size, whose rows `row_at` gives. Its levels reach up to `1 / zoom`.
    pub fn new(
        filter: &Filter,
        (width, height): (usize, usize),
        zoom: f32,
        row_at: impl Fn(usize) -> Row + Sync,
    ) -> Self {
        let doublings = (((width * height) as f32).sqrt() / BLOCKS_ACROSS).log2();
        let side = (1 << doublings.round() as usize).clamp(4, LANES);
        let mut bands: Vec<Vec<Block>> = (0..height.div_ceil(side))
            .into_par_iter()
            .map(|band| {
                let rows = (band * side..height.min((band + 1) * side)).map(&row_at);
                dispatch!(Level::new(), _simd => band_of(rows, width, side))
            })
            .collect();

        for pass in 0..=filter.smoothness.round() as usize {
            bands = (0..bands.len())
                .into_par_iter()
                .map(|index| blended_band(&bands, index, 1 << pass, BLOCK_RANGE / zoom))
                .collect();
        }
        Self {
            bands,
            side,
            width,
            range: PIXEL_RANGE / zoom,
            gain: filter.slope - Matrix3::identity(),
        }
    }

    fn stretched(&self, index: usize) -> Stretched {
        match self.side {
            4 => self.stretched_by::<4>(index),
            8 => self.stretched_by::<8>(index),
            _ => self.stretched_by::<LANES>(index),
        }
    }

    fn stretched_by<const SIDE: usize>(&self, index: usize) -> Stretched {
        let length = self.width + 2 * SIDE + LANES;
        let mut stretched = Stretched {
            colours: planes(length),
            changes: planes(length),
            opacities: vec![0.0; length],
        };
        for (x, block) in self.bands.get(index).into_iter().flatten().enumerate() {
            let first = x * SIDE + SIDE / 2;
            let span = first..first + SIDE;
            for c in 0..3 {
                stretched.colours[c][span.clone()].fill(block.colour[c]);
                stretched.changes[c][span.clone()].fill(block.change[c]);
            }
            stretched.opacities[span].fill(block.opacity);
        }
        stretched
    }

    /// The band that holds row `y`.
    pub fn band_at(&self, y: usize) -> Band<'_> {
        let index = y / self.side;
        Band {
            blocks: self,
            index,
            around: [index.wrapping_sub(1), index, index + 1].map(|band| self.stretched(band)),
        }
    }
}

/// How far a pixel lies from the middle of the block before it to that of the block after it.
fn place_between(pixel: usize, side: usize) -> f32 {
    (((pixel + side / 2) % side) as f32 + 0.5) / side as f32
}

impl Band<'_> {
    /// Moves down to the band that holds row `y`.
    pub fn move_to(&mut self, y: usize) {
        while self.index < y / self.blocks.side {
            self.index += 1;
            self.around.rotate_left(1);
            self.around[2] = self.blocks.stretched(self.index + 1);
        }
    }

    /// Smooths the `changes` of the `colours` in row `y`. `details` gets how far each colour lies
    /// from the mean that it was smoothed with.
    pub fn smooth(
        &self,
        y: usize,
        colours: &Planes,
        changes: &mut Planes,
        details: Option<&mut Planes>,
    ) {
        dispatch!(Level::new(), simd => self.smooth_lanes(simd, y, colours, changes, details));
    }

    #[inline(always)]
    fn smooth_lanes<S: Simd>(
        &self,
        simd: S,
        y: usize,
        colours: &Planes,
        changes: &mut Planes,
        mut details: Option<&mut Planes>,
    ) {
        let Blocks {
            side, range, gain, ..
        } = *self.blocks;
        let upper = usize::from(y % side >= side / 2);
        let down = place_between(y, side);
        let right = f32x16::from_fn(simd, |x| place_between(x, side));
        let left = -right + 1.0;
        // The four blocks around a pixel: band, offset along it, and bilinear weight.
        let corners = [
            (&self.around[upper], 0, left * (1.0 - down)),
            (&self.around[upper], side, right * (1.0 - down)),
            (&self.around[upper + 1], 0, left * down),
            (&self.around[upper + 1], side, right * down),
        ];

        let zero = f32x16::splat(simd, 0.0);
        for x in (0..colours[0].len()).step_by(LANES) {
            let mut total = zero + OWN_WEIGHT;
            let mut colour = [zero; 3];
            let mut change = [zero; 3];
            let mut detail = [zero; 3];
            for c in 0..3 {
                colour[c] = lanes_at(simd, &colours[c], x);
                change[c] = lanes_at(simd, &changes[c], x) * OWN_WEIGHT;
            }

            for (band, offset, share) in corners {
                let mut gap = colour;
                let mut distance = zero;
                for (gap, plane) in gap.iter_mut().zip(&band.colours) {
                    *gap -= lanes_at(simd, plane, x + offset);
                    distance = gap.mul_add(*gap, distance);
                }
                let nearness = distance.mul_add(-range.powi(-2), 1.0).max(0.0);
                let nearness = nearness * nearness;
                let weight =
                    share * lanes_at(simd, &band.opacities, x + offset) * nearness * nearness;
                total += weight;
                for c in 0..3 {
                    let its_change = lanes_at(simd, &band.changes[c], x + offset);
                    change[c] = weight.mul_add(its_change, change[c]);
                    detail[c] = weight.mul_add(gap[c], detail[c]);
                }
            }

            let scale = total.recip();
            for c in 0..3 {
                for along in 0..3 {
                    change[c] = detail[along].mul_add(gain[(c, along)], change[c]);
                }
                (change[c] * scale).store_slice(&mut changes[c][x..x + LANES]);
                if let Some(details) = &mut details {
                    (detail[c] * scale).store_slice(&mut details[c][x..x + LANES]);
                }
            }
        }
    }
}

#[inline(always)]
fn lanes_at<S: Simd>(simd: S, plane: &[f32], x: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &plane[x..x + LANES])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recolour::table::{SIDE, lattice};

    #[test]
    fn the_slope_of_an_affine_map_is_found_even_from_one_colour() {
        let table = Table::of(|[r, g, b]| [0.1 + 0.7 * r + 0.1 * g, 0.9 * g, 0.5 * b + 0.1 * r]);
        let wanted = Matrix3::new(0.7, 0.1, 0.0, 0.0, 0.9, 0.0, 0.1, 0.0, 0.5);
        let many = Vec::from_iter(lattice(SIDE / 8).into_iter().map(Srgb));
        for colours in [&many[..], &[Srgb([0.4; 3])]] {
            let masses = vec![1.0 / colours.len() as f64; colours.len()];
            let found = Filter::new(&table, colours, &masses, 1.0).slope;
            assert!((found - wanted).norm() < 1e-3, "{found}");
        }
    }
}
