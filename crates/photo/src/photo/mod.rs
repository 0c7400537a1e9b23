//! Photos in memory: upright RGB or RGBA pixels, with their colour profile. No files are read here.

mod backdrop;
mod border;
mod mask;
mod metadata;
pub(crate) mod pixels;
pub(crate) mod profile;
mod reduced;
mod regions;
pub(crate) mod window;

pub(crate) use backdrop::Backdrop;
pub use mask::Mask;
pub(crate) use metadata::{Metadata, Tag};
pub use pixels::Pixels;
pub(crate) use pixels::{Sample, dither};
pub use profile::Profile;
pub use regions::Regions;
pub use window::Window;

use frbary_core::colour::{Colour, luma};
use frbary_core::{Cloud, Points, Result, Seed, ensure};
use frbary_core::{ColourSpace, Srgb};
use rand::RngExt;
use rayon::prelude::*;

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
    /// The picture inside any border.
    pub(crate) window: Window,
    pub(crate) backdrop: Option<Backdrop>,
    pub(crate) profile: Profile,
    pub(crate) metadata: Metadata,
    /// The stored value of pixels that hold no data. With any, so do pixels that are not finite.
    pub(crate) nodata: Option<f32>,
    /// Whether the file had one colour channel. It is written with one while it stays grey.
    pub(crate) was_grey: bool,
    pub(crate) notes: Vec<String>,
}

impl Photo {
    /// From interleaved rows, the top one first, of grey, grey and alpha, RGB or RGBA.
    ///
    /// ```
    /// use frbary_photo::{Photo, Pixels};
    ///
    /// let photo = Photo::from_pixels(2, 1, Pixels::Eight(vec![10, 200]))?;
    /// assert_eq!(photo.channels(), 3);
    /// assert_eq!(photo.pixels(), &Pixels::Eight(vec![10, 10, 10, 200, 200, 200]));
    /// # Ok::<(), frbary_core::Error>(())
    /// ```
    pub fn from_pixels(width: usize, height: usize, pixels: Pixels) -> Result<Self> {
        Self::from_samples(width, height, pixels, None)
    }

    pub(crate) fn from_samples(
        width: usize,
        height: usize,
        pixels: Pixels,
        mut nodata: Option<f32>,
    ) -> Result<Self> {
        check_size(width, height)?;
        let given = pixels.len() / (width * height);
        ensure!(
            (1..=4).contains(&given) && given * width * height == pixels.len(),
            "{} samples are not 1 to 4 for each of {width} by {height} pixels",
            pixels.len()
        );

        if let Pixels::Float(samples) = &pixels {
            // Highlights may lie far above white, but not most of a picture.
            let data = || {
                samples
                    .iter()
                    .filter(|&&value| value.is_finite() && Some(value) != nodata)
            };

            ensure!(
                2 * data().filter(|&&value| value > 4.0).count() <= data().count(),
                "most of its floating-point values are far above 1, so their scale is unknown; divide them so that white is 1"
            );
            nodata = nodata.or(samples
                .iter()
                .any(|value| !value.is_finite())
                .then_some(f32::NAN));
        }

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
            window: Window::whole(width, height),
            backdrop: None,
            profile: Profile::default(),
            metadata: Metadata::default(),
            nodata,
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

    /// Each pixel's brightness, and its alpha if it has one.
    pub fn grey_pixels(&self) -> Pixels {
        fn greys<T: Sample>(samples: &[T], channels: usize) -> Vec<T> {
            let grey = |pixel: &[T]| T::nearest(luma([0, 1, 2].map(|c| pixel[c].unit())));
            samples
                .chunks_exact(channels)
                .flat_map(|pixel| [grey(pixel)].into_iter().chain(pixel.get(3).copied()))
                .collect()
        }
        pixels::map_samples!(&self.pixels, samples => greys(samples, self.channels))
    }

    /// The interleaved rows, without a copy.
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

    /// The brightness and the alpha of a pixel, counted row by row.
    #[doc(hidden)]
    pub fn grey(&self, index: usize) -> (f32, f32) {
        let (colour, alpha) = self.pixel(index);
        (luma(colour), alpha)
    }

    /// Whether a thousandth of its values are floats well above 1. Its highlights are then not clipped.
    pub(crate) fn goes_past_white(&self) -> bool {
        let Pixels::Float(samples) = &self.pixels else {
            return false;
        };
        let is_past =
            |&&value: &&f32| value > 1.05 && value.is_finite() && Some(value) != self.nodata;
        1000 * samples.iter().filter(is_past).count() > samples.len()
    }

    /// Whether every pixel counts in full.
    fn is_solid(&self) -> bool {
        self.channels == 3 && self.nodata.is_none() && self.backdrop.is_none()
    }

    /// How far a pixel counts. A mask takes the place of the search for a backdrop.
    fn weight(&self, index: usize, mask: Option<&Mask>) -> f32 {
        let selected = match (mask, &self.backdrop) {
            (Some(mask), _) => mask.at(self.size(), index),
            (None, Some(backdrop)) => f32::from(!backdrop.holds(self.pixel(index).0)),
            (None, None) => 1.0,
        };
        selected * self.opacity(index)
    }

    pub(crate) fn opacity(&self, index: usize) -> f32 {
        let is_nodata = self.nodata.is_some_and(|nodata| pixels::with_samples!(&self.pixels, samples => pixels::is_nodata(&samples[index * self.channels..][..self.channels], nodata)));
        if is_nodata {
            return 0.0;
        }
        self.pixel(index).1.clamp(0.0, 1.0)
    }

    /// About `count` pixels as [`Self::palette`] picks them: each one's number in the window, its
    /// sRGB colour and its weight.
    pub(crate) fn sample(
        &self,
        count: usize,
        mask: Option<&Mask>,
    ) -> Result<(Vec<usize>, Vec<Colour>, Vec<f64>)> {
        mask.map_or(Ok(()), |mask| mask.check(self))?;
        let total = self.window.area();
        let locate = |index: usize| self.window.locate(index, self.width);
        let weight = |index: usize| f64::from(self.weight(locate(index), mask));
        let mut rng = Seed(0).rng();
        let mut picks: Vec<usize> = Vec::new();
        if total <= count {
            picks.extend(0..total);
        } else if mask.is_none() && self.is_solid() {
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

        let stored: Vec<Colour> = picks
            .iter()
            .map(|&index| self.pixel(locate(index)).0)
            .collect();
        Ok((picks, self.profile.decode(&stored), weights))
    }

    /// The colours of about `count` pixels, one from each equal share of the photo. Pixels count
    /// in proportion to their alpha and to `mask`.
    pub fn palette(&self, count: usize, space: ColourSpace, mask: Option<&Mask>) -> Result<Cloud> {
        let (_, colours, weights) = self.sample(count, mask)?;
        Cloud::weighted(
            Points::collect(
                3,
                colours
                    .into_iter()
                    .flat_map(|colour| space.encode(Srgb(colour))),
            ),
            weights,
        )
    }

    /// A copy of the picture at most `side` pixels long: its width, and each sRGB colour with how far
    /// it counts. A backdrop counts here.
    pub(crate) fn shrunk(&self, side: usize, mask: Option<&Mask>) -> (usize, Vec<(Colour, f32)>) {
        match mask {
            None if self.is_solid() => self.shrunk_with(&self.window, side, |_| 1.0),
            None => self.shrunk_with(&self.window, side, |index| self.opacity(index)),
            Some(_) => self.shrunk_with(&self.window, side, |index| self.weight(index, mask)),
        }
    }

    /// Which pixels of that copy are mostly backdrop, if there is one.
    pub(crate) fn shrunk_backdrop(&self, side: usize) -> Option<Vec<bool>> {
        self.backdrop?;
        let (_, pixels) = self.shrunk_with(&self.window, side, |index| self.weight(index, None));
        Some(pixels.iter().map(|pixel| pixel.1 < 0.5).collect())
    }

    /// The same of any `window`, given each pixel's `weight` by its number.
    pub(crate) fn shrunk_with(
        &self,
        window: &Window,
        side: usize,
        weight: impl Fn(usize) -> f32 + Sync,
    ) -> (usize, Vec<(Colour, f32)>) {
        let Window { columns, rows } = window;
        let shrink = columns.len().max(rows.len()).div_ceil(side);
        let width = (columns.len() / shrink).max(1);
        let taps = shrink.min(3);

        let along = |range: &std::ops::Range<usize>, place: usize| {
            let start = range.start + place * shrink;
            let last = range.end - 1;
            (0..taps).map(move |tap| (start + (2 * tap + 1) * shrink / (2 * taps)).min(last))
        };

        let line = |y: usize| {
            let mean = |x: usize| {
                let mut sums = [0.0; 3];
                let mut total = 0.0;
                for row in along(rows, y) {
                    for index in along(columns, x).map(|column| row * self.width + column) {
                        let colour: Colour = pixels::with_samples!(&self.pixels, samples => {
                            let pixel = &samples[index * self.channels..][..3];
                            [pixel[0].unit(), pixel[1].unit(), pixel[2].unit()]
                        });
                        let weight = weight(index);
                        if weight > 0.0 {
                            (0..3).for_each(|c| sums[c] += weight * colour[c]);
                            total += weight;
                        }
                    }
                }
                (
                    sums.map(|sum| sum / f32::max(total, 1e-9)),
                    total / (taps * taps) as f32,
                )
            };

            let (stored, weights): (Vec<Colour>, Vec<f32>) = (0..width).map(mean).unzip();
            self.profile.decode(&stored).into_iter().zip(weights)
        };
        (
            width,
            (0..(rows.len() / shrink).max(1))
                .into_par_iter()
                .flat_map_iter(line)
                .collect(),
        )
    }

    /// An sRGB preview at most `side` pixels long, over white.
    pub fn thumbnail(&self, side: usize) -> image::RgbImage {
        if side >= self.width.max(self.height) {
            return self.displayed();
        }
        let whole = Window::whole(self.width, self.height);
        let (width, pixels) = match self.channels == 3 && self.nodata.is_none() {
            true => self.shrunk_with(&whole, side, |_| 1.0),
            false => self.shrunk_with(&whole, side, |index| self.opacity(index)),
        };
        image::RgbImage::from_fn(width as u32, (pixels.len() / width) as u32, |x, y| {
            let (colour, alpha) = pixels[y as usize * width + x as usize];
            image::Rgb(over_white(colour, alpha))
        })
    }

    /// Every pixel in sRGB, over white.
    fn displayed(&self) -> image::RgbImage {
        let mut image = image::RgbImage::new(self.width as u32, self.height as u32);
        if let Pixels::Eight(samples) = &self.pixels
            && self.channels == 3
            && self.nodata.is_none()
            && self.profile.is_srgb()
        {
            image.copy_from_slice(samples);
            return image;
        }
        let rows = image.par_chunks_mut(3 * self.width).enumerate();
        rows.for_each(|(y, row)| {
            let indices = y * self.width..(y + 1) * self.width;
            let stored = indices.clone().map(|index| self.pixel(index).0);
            let stored = Vec::from_iter(stored.map(|colour| colour.map(pixels::clipped)));
            let colours = indices.zip(self.profile.decode(&stored));
            for (pixel, (index, colour)) in row.as_chunks_mut().0.iter_mut().zip(colours) {
                *pixel = over_white(colour, self.opacity(index));
            }
        });
        image
    }
}

fn over_white(colour: Colour, alpha: f32) -> [u8; 3] {
    colour.map(|level| u8::nearest(level * alpha + 1.0 - alpha))
}
