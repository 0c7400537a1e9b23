//! From a [`Photo`] to a file, keeping all that the format can hold.

use super::raster::Image;
use super::{PhotoFormat, jpeg, tiff};
use crate::error::{Result, ensure};
use crate::formats::{atomic, picture::image_error};
use crate::photo::{Photo, Pixels};
use image::codecs::{png::PngEncoder, webp::WebPEncoder};
use image::{ColorType, ImageEncoder};
use std::borrow::Cow;
use std::io;
use std::path::Path;

impl Image<'_> {
    fn encode(&self, mut encoder: impl ImageEncoder) -> io::Result<()> {
        use ColorType::{L8, L16, La8, La16, Rgb8, Rgb16, Rgba8, Rgba16};
        let kinds = if matches!(*self.pixels, Pixels::Eight(_)) {
            [L8, La8, Rgb8, Rgba8]
        } else {
            [L16, La16, Rgb16, Rgba16]
        };

        self.icc
            .clone()
            .map_or(Ok(()), |icc| encoder.set_icc_profile(icc))
            .map_err(io::Error::other)?;
        self.exif
            .map_or(Ok(()), |exif| encoder.set_exif_metadata(exif.to_vec()))
            .map_err(io::Error::other)?;
        encoder
            .write_image(
                self.pixels.bytes(),
                self.width as u32,
                self.height as u32,
                kinds[self.channels - 1].into(),
            )
            .map_err(image_error)
    }
}

impl Photo {
    /// Refuses a format that would lose the photo's transparency or cannot hold its size.
    pub fn check_format(&self, format: PhotoFormat) -> Result<()> {
        let width = self.width;
        let height = self.height;
        let name = format.extension();
        let fits = match format {
            PhotoFormat::Jpg => width.max(height) <= 65_535,
            PhotoFormat::Webp => width.max(height) <= 16_383,
            PhotoFormat::Tif => self.pixels.bytes().len() < 4_200_000_000,
            PhotoFormat::Png => true,
        };

        ensure!(
            fits,
            "{width} by {height} pixels is too large for {name}; use png"
        );
        let opaque =
            || self.channels == 3 || (0..width * height).all(|index| self.pixel(index).1 == 1.0);
        ensure!(
            format != PhotoFormat::Jpg || opaque(),
            "the photo has transparency, which JPEG would lose; use png, tif or webp"
        );
        Ok(())
    }

    /// Writes the photo with its profile and EXIF. `quality`, from 1 to 100, is for JPEG.
    pub fn write(&self, path: &Path, format: PhotoFormat, quality: u8) -> Result<()> {
        self.check_format(format)
            .map_err(|error| error.in_file(path))?;
        // Few programs read grey TIFF with alpha.
        let grey = self.was_grey
            && (format != PhotoFormat::Tif || self.channels == 3)
            && (0..self.width * self.height)
                .map(|index| self.pixel(index).0)
                .all(|[r, g, b]| r == g && g == b);
        let keep_alpha = self.channels == 4 && format != PhotoFormat::Jpg;
        let picks: Vec<usize> = (0..if grey { 1 } else { 3 })
            .chain(keep_alpha.then_some(3))
            .collect();
        let mut pixels = if picks.len() == self.channels {
            Cow::Borrowed(&self.pixels)
        } else {
            Cow::Owned(self.pixels.pick(self.channels, &picks))
        };

        match (&*pixels, format) {
            (Pixels::Eight(_), _) | (Pixels::Sixteen(_), PhotoFormat::Png | PhotoFormat::Tif) => {}
            (_, PhotoFormat::Png | PhotoFormat::Tif) => {
                pixels = Cow::Owned(Pixels::Sixteen(pixels.narrowed(self.width, picks.len())))
            }
            _ => pixels = Cow::Owned(Pixels::Eight(pixels.narrowed(self.width, picks.len()))),
        }

        let icc = (!grey).then(|| self.profile.icc());
        let image = Image {
            width: self.width,
            height: self.height,
            channels: picks.len(),
            pixels,
            icc,
            exif: self.exif.as_deref(),
        };
        atomic::write(path, |out| match format {
            PhotoFormat::Jpg => jpeg::encode(out, &image, quality),
            PhotoFormat::Tif => tiff::encode(out, &image),
            PhotoFormat::Png => image.encode(PngEncoder::new(out)),
            PhotoFormat::Webp => image.encode(WebPEncoder::new_lossless(out)),
        })
    }
}
