//! A frame at the small size at which frames are compared.

use crate::photo::{Mask, Photo, Pixels, Window};
use crate::recolour::gains::Place;
use crate::recolour::highlights::CLIPPED;
use frbary_core::colour::{Colour, luma};

/// The longest side. Colours are measured no better on more pixels.
const SIDE: usize = 160;
/// The longest side of the copy that is averaged down to that.
pub(crate) const DETAIL: usize = 4 * SIDE;
/// The shortest side of the coarsest copy, on which any motion is a few pixels.
const COARSEST: usize = 10;
/// The fewest bits that data are taken to fill, in a file that has more.
const FEWEST_BITS: u32 = 10;

/// Brightness, row by row.
pub(super) struct Plane {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
}

impl Plane {
    fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height {
            for x in 0..width {
                let corner = &self.values[2 * (y * self.width + x)..];
                values.push(
                    0.25 * (corner[0] + corner[1] + corner[self.width] + corner[self.width + 1]),
                );
            }
        }
        Self {
            width,
            height,
            values,
        }
    }
}

/// A frame in small, as a [`Stabiliser`](super::Stabiliser) follows it.
pub struct Thumbnail {
    pub(super) colours: Vec<Colour>,
    /// How far each pixel counts.
    pub(super) weights: Vec<f32>,
    /// The share of each pixel's area in which each channel is clipped.
    pub(super) clipped: Vec<Colour>,
    /// From the finest to the coarsest, in units of the frame's own deviation.
    pub(super) planes: Vec<Plane>,
    /// The deviation of the brightness.
    pub(super) contrast: f32,
    /// The share of its area that is blown in all channels.
    pub(super) white: f32,
    /// The share of full scale that its data span, such as a 16th for 12 bits that are stored as 16.
    pub(super) range: f32,
}

impl Thumbnail {
    /// Its colours are judged where `mask` selects them.
    pub fn new(frame: &Photo, mask: Option<&Mask>) -> frbary_core::Result<Self> {
        if let Some(mask) = mask {
            mask.check(frame)?;
        }
        let bits = if matches!(frame.pixels(), Pixels::Eight(_)) {
            8
        } else {
            16
        };
        Ok(Self::of(frame, bits, mask, Self::size_for(frame.size())))
    }

    /// The size for a frame of this one.
    pub(crate) fn size_for((width, height): (usize, usize)) -> (usize, usize) {
        let longest = width.max(height).max(SIDE);
        (
            (width * SIDE / longest).max(1),
            (height * SIDE / longest).max(1),
        )
    }

    /// Of the whole photo, which had so many `bits`, at a size no larger than its own. `mask` says which pixels count.
    pub(crate) fn of(photo: &Photo, bits: u32, mask: Option<&Mask>, size: (usize, usize)) -> Self {
        let (width, height) = photo.size();
        let whole = Window::whole(width, height);
        let (columns, mut pixels) = photo.shrunk_with(&whole, DETAIL, |index| photo.opacity(index));
        if let Some(mask) = mask {
            let shrunk = (columns, pixels.len() / columns);
            for (index, pixel) in pixels.iter_mut().enumerate() {
                pixel.1 *= mask.at(shrunk, index);
            }
        }
        let mut small = Self::from_pixels(columns, &pixels, size);
        let top = small
            .colours
            .as_flattened()
            .iter()
            .copied()
            .fold(0.0, f32::max);
        let least = 0.5f32.powi(bits.saturating_sub(FEWEST_BITS) as i32);
        small.range = top.log2().ceil().exp2().clamp(least, 1.0);
        small
    }

    /// From rows of `source_width` weighted colours, averaged down to a size no larger than theirs.
    fn from_pixels(
        source_width: usize,
        pixels: &[(Colour, f32)],
        (width, height): (usize, usize),
    ) -> Self {
        let source_height = pixels.len() / source_width;
        let mut colours = vec![[0.0; 3]; width * height];
        let mut clipped = colours.clone();
        let mut weights = vec![0.0; width * height];
        let mut counts = weights.clone();
        let mut white = 0.0;
        let columns = Vec::from_iter((0..source_width).map(|x| x * width / source_width));
        for (y, row) in pixels.chunks_exact(source_width).enumerate() {
            for ((colour, weight), column) in row.iter().zip(&columns) {
                let index = y * height / source_height * width + column;
                for c in 0..3 {
                    colours[index][c] += colour[c].min(1.0);
                    clipped[index][c] += f32::from(colour[c] > CLIPPED);
                }
                white += f32::from(colour.iter().all(|&level| level > CLIPPED));
                weights[index] += weight;
                counts[index] += 1.0;
            }
        }
        for (index, count) in counts.into_iter().enumerate() {
            let share = f32::max(count, 1.0).recip();
            colours[index] = colours[index].map(|sum| sum * share);
            clipped[index] = clipped[index].map(|sum| sum * share);
            weights[index] *= share;
        }

        let count = colours.len() as f32;
        let mean = colours.iter().copied().map(luma).sum::<f32>() / count;
        let contrast = (colours
            .iter()
            .map(|&colour| (luma(colour) - mean).powi(2))
            .sum::<f32>()
            / count)
            .sqrt();
        let values = colours
            .iter()
            .map(|&colour| (luma(colour) - mean) / contrast.max(1e-6))
            .collect();
        let mut planes = vec![Plane {
            width,
            height,
            values,
        }];
        while let Some(last) = planes
            .last()
            .filter(|last| last.width.min(last.height) >= 2 * COARSEST)
        {
            planes.push(last.halved());
        }
        Self {
            colours,
            weights,
            clipped,
            planes,
            contrast,
            white: white / pixels.len() as f32,
            range: 1.0,
        }
    }

    pub(crate) fn size(&self) -> (usize, usize) {
        (self.planes[0].width, self.planes[0].height)
    }

    /// Whether it shows no more than rounding and noise would, as at the end of a fade.
    pub(crate) fn is_blank(&self) -> bool {
        self.contrast < 1.5 / 255.0 * self.range
    }

    /// The weighted mean of `values`, one for each pixel.
    pub(super) fn mean_of(&self, values: &[Colour]) -> Colour {
        let total = self.weights.iter().sum::<f32>().max(1e-9);
        let sum = |c: usize| {
            values
                .iter()
                .zip(&self.weights)
                .map(|(value, weight)| value[c] * weight)
                .sum::<f32>()
        };
        std::array::from_fn(|c| sum(c) / total)
    }

    /// The middles and mean colours of a few equal parts of it, but for those in which nothing counts.
    pub(super) fn parts(&self) -> Vec<(Place, Colour)> {
        const PARTS: usize = 5;
        let (width, height) = self.size();
        let mut sums = [(0.0, [0.0; 3]); PARTS * PARTS];
        for (index, (colour, weight)) in self.colours.iter().zip(&self.weights).enumerate() {
            let (total, sum) =
                &mut sums[index / width * PARTS / height * PARTS + index % width * PARTS / width];
            *total += weight;
            *sum = std::array::from_fn(|c| sum[c] + weight * colour[c]);
        }
        let mut parts = Vec::new();
        for (part, (total, sum)) in sums.into_iter().enumerate().filter(|part| part.1.0 > 0.0) {
            let place = [part % PARTS, part / PARTS].map(|step| (step as f32 + 0.5) / PARTS as f32);
            parts.push((place, sum.map(|sum| sum / total)));
        }
        parts
    }

    /// Whether any pixel counts.
    pub(crate) fn counts(&self) -> bool {
        self.weights.iter().any(|&weight| weight > 0.0)
    }

    /// The mean colour of what counts.
    pub fn mean(&self) -> Colour {
        self.mean_of(&self.colours)
    }
}
