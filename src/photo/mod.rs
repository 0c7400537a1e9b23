//! Photos in memory: upright RGB or RGBA pixels, with their colour profile. No files are read here.

mod mask;
pub(crate) mod pixels;
pub(crate) mod profile;
mod space;

pub use mask::Mask;
pub use pixels::Pixels;
pub(crate) use pixels::{Sample, dither};
pub use profile::Profile;
pub use space::{ColourSpace, Srgb};

use crate::error::{Result, ensure};
use crate::measure::Cloud;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::RngExt;

/// The largest photo that is read: 500 megapixels.
pub const MAX_PIXELS: usize = 500_000_000;

pub(crate) fn check_size(width: usize, height: usize) -> Result<()> {
    ensure!(width > 0 && height > 0, "the image has no pixels");
    ensure!(
        width.saturating_mul(height) <= MAX_PIXELS,
        "{width} by {height} pixels is past the limit of {} megapixels",
        MAX_PIXELS / 1_000_000
    );
    Ok(())
}

/// A decoded photo.
#[derive(Clone)]
pub struct Photo {
    pub(crate) width: usize,
    pub(crate) height: usize,
    /// 3, or 4 with alpha.
    pub(crate) channels: usize,
    pub(crate) pixels: Pixels,
    pub(crate) profile: Profile,
    pub(crate) exif: Option<Vec<u8>>,
    /// Whether the file had one colour channel. It is written with one while it stays grey.
    pub(crate) was_grey: bool,
    pub(crate) notes: Vec<String>,
}

impl Photo {
    /// From interleaved rows, the top one first, of grey, grey and alpha, RGB or RGBA.
    ///
    /// ```
    /// use frbary_nn::{Photo, Pixels};
    ///
    /// let photo = Photo::from_pixels(2, 1, Pixels::Eight(vec![10, 200]))?;
    /// assert_eq!(photo.channels(), 3);
    /// assert_eq!(photo.pixels(), &Pixels::Eight(vec![10, 10, 10, 200, 200, 200]));
    /// # Ok::<(), frbary_nn::Error>(())
    /// ```
    pub fn from_pixels(width: usize, height: usize, pixels: Pixels) -> Result<Self> {
        check_size(width, height)?;
        let given = pixels.len() / (width * height);
        ensure!(
            (1..=4).contains(&given) && given * width * height == pixels.len(),
            "{} samples are not 1 to 4 for each of {width} by {height} pixels",
            pixels.len()
        );

        let channels = if given.is_multiple_of(2) { 4 } else { 3 };
        let was_grey = given < 3;
        let pixels = if was_grey {
            pixels.pick(given, &[0, 0, 0, 1][..channels])
        } else {
            pixels
        };

        Ok(Self {
            width,
            height,
            channels,
            pixels,
            profile: Profile::default(),
            exif: None,
            was_grey,
            notes: Vec::new(),
        })
    }

    /// The same values, taken to be in `profile`.
    #[must_use]
    pub fn with_profile(self, profile: Profile) -> Self {
        Self { profile, ..self }
    }

    /// The samples of each pixel: 3, or 4 with alpha.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The interleaved rows, the top one first.
    pub fn pixels(&self) -> &Pixels {
        &self.pixels
    }

    /// The same, without a copy.
    pub fn into_pixels(self) -> Pixels {
        self.pixels
    }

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
        (
            [value(0), value(1), value(2)],
            if self.channels == 4 { value(3) } else { 1.0 },
        )
    }

    /// The brightness of a pixel, and its alpha.
    pub(crate) fn grey(&self, index: usize) -> (f32, f32) {
        let ([red, green, blue], alpha) = self.pixel(index);
        (
            green + 0.2126 * (red - green) + 0.0722 * (blue - green),
            alpha,
        )
    }

    /// The colours of about `count` pixels, one from each equal share of the photo. Pixels count
    /// in proportion to their alpha and to `mask`.
    pub fn palette(&self, count: usize, space: ColourSpace, mask: Option<&Mask>) -> Result<Cloud> {
        mask.map_or(Ok(()), |mask| mask.check(self))?;
        let total = self.width * self.height;
        let weight = |index: usize| {
            f64::from(self.pixel(index).1 * mask.map_or(1.0, |mask| mask.at(self.size(), index)))
        };

        let mut rng = Seed(0).rng();
        let mut picks: Vec<usize> = Vec::new();
        if total <= count {
            picks.extend(0..total);
        } else if mask.is_none() && self.channels == 3 {
            picks.extend((0..count).map(|share| {
                ((share as u64 * total as u64 + rng.random_range(0..total as u64)) / count as u64)
                    as usize
            }));
        } else {
            let share = (0..total).map(weight).sum::<f64>() / count as f64;
            let mut reached = 0.0;
            let mut next = share * rng.random::<f64>();
            for index in 0..total {
                reached += weight(index);
                while next < reached && picks.len() < count {
                    picks.push(index);
                    next = share * (picks.len() as f64 + rng.random::<f64>());
                }
            }
        }

        let weights: Vec<f64> = picks
            .iter()
            .map(|&index| if total <= count { weight(index) } else { 1.0 })
            .collect();
        ensure!(
            weights.iter().any(|&weight| weight > 0.0),
            "no pixel counts: all are transparent or masked out"
        );

        let colours = self.profile.to_srgb(
            &picks
                .iter()
                .map(|&index| self.pixel(index).0)
                .collect::<Vec<_>>(),
        )?;
        Cloud::weighted(
            Points::collect(
                3,
                colours.into_iter().flat_map(|colour| space.encode(colour)),
            ),
            weights,
        )
    }

    /// An sRGB preview at most `side` pixels long, over white.
    pub(crate) fn thumbnail(&self, side: usize) -> Result<image::RgbImage> {
        let shrink = self.width.max(self.height).div_ceil(side);
        let width = (self.width / shrink).max(1);
        let height = (self.height / shrink).max(1);
        let taps = shrink.min(3);
        let mean = |cell: usize| {
            let along = |place: usize, tap: usize, length: usize| {
                (place * shrink + (2 * tap + 1) * shrink / (2 * taps)).min(length - 1)
            };
            (0..taps * taps).fold([0.0; 3], |sum, tap| {
                let (colour, alpha) = self.pixel(
                    along(cell / width, tap / taps, self.height) * self.width
                        + along(cell % width, tap % taps, self.width),
                );
                std::array::from_fn(|c| {
                    sum[c] + (colour[c] * alpha + 1.0 - alpha) / (taps * taps) as f32
                })
            })
        };

        let colours = self
            .profile
            .to_srgb(&(0..width * height).map(mean).collect::<Vec<_>>())?;
        Ok(image::RgbImage::from_fn(
            width as u32,
            height as u32,
            |x, y| image::Rgb(colours[y as usize * width + x as usize].bytes()),
        ))
    }
}
