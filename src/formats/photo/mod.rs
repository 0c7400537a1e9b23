//! Photos: upright RGB or RGBA pixels of 8 or 16 bits, with their colour profile and EXIF.

mod decode;
mod encode;
mod jpeg;
mod mask;
mod pixels;
mod profile;
mod tiff;

pub use mask::Mask;
pub(crate) use pixels::{Pixels, Sample, dither};
pub use profile::Profile;

use super::extension;
use crate::error::{Result, ensure};
use crate::measure::Cloud;
use crate::points::Points;
use crate::seed::Seed;
use crate::space::ColourSpace;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// The largest photo that is read: 500 megapixels.
pub const MAX_PIXELS: usize = 500_000_000;

/// A file format for photos.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum PhotoFormat {
    /// 8 bits, lossy, no transparency.
    #[serde(alias = "jpeg")]
    #[value(alias = "jpeg", alias = "jpe", alias = "jfif")]
    Jpg,
    /// 8 or 16 bits.
    Png,
    /// 8 or 16 bits, uncompressed.
    #[serde(alias = "tiff")]
    #[value(alias = "tiff")]
    Tif,
    /// 8 bits, written lossless.
    Webp,
}

impl PhotoFormat {
    /// The format that the path's extension names.
    pub fn named_by(path: &Path) -> Option<Self> {
        clap::ValueEnum::from_str(&extension(path), true).ok()
    }

    /// The usual extension.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Jpg => "jpg",
            Self::Png => "png",
            Self::Tif => "tif",
            Self::Webp => "webp",
        }
    }
}

/// A decoded photo.
#[derive(Clone)]
pub struct Photo {
    pub(crate) width: usize,
    pub(crate) height: usize,
    /// 3, or 4 with alpha.
    pub(crate) channels: usize,
    pub(crate) pixels: Pixels,
    profile: Profile,
    exif: Option<Vec<u8>>,
    /// Whether the file had one colour channel. It is written with one while it stays grey.
    was_grey: bool,
    notes: Vec<String>,
}

impl Photo {
    /// Width and height in pixels.
    pub fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// What the pixel values mean.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// Anything in the file that could not be honoured.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The stored colour of a pixel, and its alpha.
    pub(crate) fn pixel(&self, index: usize) -> ([f32; 3], f32) {
        let value = |channel: usize| self.pixels.unit(index * self.channels + channel);
        ([value(0), value(1), value(2)], if self.channels == 4 { value(3) } else { 1.0 })
    }

    /// The brightness of a pixel, and its alpha.
    pub(crate) fn grey(&self, index: usize) -> (f32, f32) {
        let ([red, green, blue], alpha) = self.pixel(index);
        (green + 0.2126 * (red - green) + 0.0722 * (blue - green), alpha)
    }

    /// The colours of about `count` pixels, one from each equal share of the photo. Pixels count
    /// in proportion to their alpha and to `mask`.
    pub fn palette(&self, count: usize, space: ColourSpace, mask: Option<&Mask>) -> Result<Cloud> {
        mask.map_or(Ok(()), |mask| mask.check(self))?;
        let total = self.width * self.height;
        let weight =
            |index: usize| f64::from(self.pixel(index).1 * mask.map_or(1.0, |mask| mask.at(self.size(), index)));
        let mut rng = Seed(0).rng();
        let mut picks: Vec<usize> = Vec::new();
        if total <= count {
            picks.extend(0..total);
        } else if mask.is_none() && self.channels == 3 {
            picks.extend((0..count).map(|share| {
                ((share as u64 * total as u64 + rng.random_range(0..total as u64)) / count as u64) as usize
            }));
        } else {
            let share = (0..total).map(weight).sum::<f64>() / count as f64;
            let (mut reached, mut next) = (0.0, share * rng.random::<f64>());
            for index in 0..total {
                reached += weight(index);
                while next < reached && picks.len() < count {
                    picks.push(index);
                    next = share * (picks.len() as f64 + rng.random::<f64>());
                }
            }
        }
        let weights: Vec<f64> = picks.iter().map(|&index| if total <= count { weight(index) } else { 1.0 }).collect();
        ensure!(weights.iter().any(|&weight| weight > 0.0), "no pixel counts: all are transparent or masked out");
        let colours = self.profile.to_srgb(&picks.iter().map(|&index| self.pixel(index).0).collect::<Vec<_>>())?;
        Cloud::weighted(Points::collect(3, colours.into_iter().flat_map(|colour| space.encode(colour))), weights)
    }

    /// An sRGB preview at most `side` pixels long, over white.
    pub(crate) fn thumbnail(&self, side: usize) -> Result<image::RgbImage> {
        let shrink = self.width.max(self.height).div_ceil(side);
        let (width, height, taps) = ((self.width / shrink).max(1), (self.height / shrink).max(1), shrink.min(3));
        let mean = |cell: usize| {
            let along = |place: usize, tap: usize, length: usize| {
                (place * shrink + (2 * tap + 1) * shrink / (2 * taps)).min(length - 1)
            };
            (0..taps * taps).fold([0.0; 3], |sum, tap| {
                let (colour, alpha) = self.pixel(
                    along(cell / width, tap / taps, self.height) * self.width
                        + along(cell % width, tap % taps, self.width),
                );
                std::array::from_fn(|c| sum[c] + (colour[c] * alpha + 1.0 - alpha) / (taps * taps) as f32)
            })
        };
        let colours = self.profile.to_srgb(&(0..width * height).map(mean).collect::<Vec<_>>())?;
        Ok(image::RgbImage::from_fn(width as u32, height as u32, |x, y| {
            image::Rgb(colours[y as usize * width + x as usize].bytes())
        }))
    }
}
