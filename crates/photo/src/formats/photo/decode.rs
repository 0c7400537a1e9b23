//! From a file to a [`Photo`]: upright, in RGB, and with metadata that is true of that.

use super::container::{Container, guarded};
use super::directory::Structure;
use super::raster::{Decoded, MOTION_VIDEO};
use super::{colour, exif, tag};
use crate::photo::profile::flatten;
use crate::photo::{Mask, Photo, Pixels, Profile, Regions};
use frbary_core::formats::parse_file;
use frbary_core::{Result, ensure};
use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer};
use std::path::Path;

impl Decoded {
    /// Takes what EXIF says of the pixels, and amends the metadata for their turn, which it returns.
    fn settle_metadata(&mut self) -> Orientation {
        let block = self.metadata.exif.take().unwrap_or_default();
        let structure = Structure::new(block.strip_prefix(b"Exif\0\0").unwrap_or(&block));
        let parsed = structure.and_then(|structure| Some((structure, structure.first()?)));
        let tagged = parsed
            .as_ref()
            .and_then(|(_, first)| Orientation::from_exif(first.word(tag::ORIENTATION)? as u8));
        let turn = self
            .orientation
            .or(tagged)
            .unwrap_or(Orientation::NoTransforms);
        // A container that has turned the pixels itself leaves EXIF describing the stored ones.
        let swaps = [Some(turn), tagged]
            .into_iter()
            .flatten()
            .any(|turn| turn.to_exif() >= 5);

        if let Some((structure, first)) = parsed {
            self.metadata.resolution = self.metadata.resolution.or(exif::resolution(&first));
            if self.icc.is_none() && self.inks == 3 && exif::says_adobe_rgb(&structure, &first) {
                self.icc = Some(colour::adobe_rgb());
            }
            let (block, lost_notes) = exif::cleaned(&structure, &first, swaps);
            self.metadata.exif = Some(block);
            if lost_notes {
                self.note_dropped("its maker note, which holds a picture of its own,");
            }
        } else if !block.is_empty() {
            self.note_dropped("its damaged EXIF");
        }

        if self
            .metadata
            .xmp
            .as_deref()
            .is_some_and(exif::promises_video)
        {
            self.note_dropped(MOTION_VIDEO);
        }
        self.metadata.xmp = self
            .metadata
            .xmp
            .take()
            .map(|xmp| exif::cleaned_xmp(xmp, swaps));
        self.metadata
            .resolution
            .iter_mut()
            .filter(|_| swaps)
            .for_each(|resolution| resolution.reverse());
        turn
    }
}

impl Photo {
    /// Reads a JPEG, PNG, TIFF, WebP, HEIC, AVIF, JPEG XL, BMP or GIF file and turns it upright.
    /// Grey and CMYK become sRGB.
    pub fn read(path: &Path) -> Result<Self> {
        let container = Container::of(path)?;
        parse_file(path, |bytes| {
            guarded(|| {
                let decoded = container.decode(&bytes)?;
                drop(bytes);
                Self::from_decoded(decoded)
            })
        })
    }

    pub(super) fn from_decoded(mut decoded: Decoded) -> Result<Self> {
        let turn = decoded.settle_metadata();
        let Decoded {
            width,
            height,
            inks,
            alpha,
            mut pixels,
            icc,
            metadata,
            nodata,
            mut notes,
            ..
        } = decoded;
        ensure!(
            metadata.geo.is_empty() || turn == Orientation::NoTransforms,
            "a GeoTIFF that must be turned is not read, since its georeferencing would no longer hold"
        );

        let kept = icc
            .as_deref()
            .map_or(Ok(Profile::default()), Profile::from_icc)
            .ok()
            .filter(|_| inks == 3);
        if kept.is_none() {
            pixels = flatten(&pixels, inks, alpha, icc.as_deref()).or_else(|error| {
                notes.push(format!(
                    "its colour profile cannot be used and was ignored: {error}"
                ));
                flatten(&pixels, inks, alpha, None)
            })?;
        }

        let (width, height, pixels) = upright(width, height, 3 + usize::from(alpha), pixels, turn);
        let photo = Self::from_samples(width, height, pixels, nodata)?;
        Ok(Self {
            profile: kept.unwrap_or_default(),
            metadata,
            was_grey: inks == 1,
            notes,
            ..photo
        })
    }
}

impl Mask {
    /// Reads any supported image as a mask.
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::from_photo(
            &Photo::read(path)?,
            &path.display().to_string(),
        ))
    }
}

impl Regions {
    /// Reads any supported image as labels.
    pub fn read(path: &Path) -> Result<Self> {
        Self::from_photo(&Photo::read(path)?, &path.display().to_string())
    }
}

/// Turns and flips RGB or RGBA pixels. Returns them with their new width and height.
fn upright(
    width: usize,
    height: usize,
    channels: usize,
    pixels: Pixels,
    orientation: Orientation,
) -> (usize, usize, Pixels) {
    let across = width as u32;
    let down = height as u32;
    let mut image = match (pixels, channels) {
        (Pixels::Eight(samples), 3) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgb8)
        }
        (Pixels::Eight(samples), _) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgba8)
        }
        (Pixels::Sixteen(samples), 3) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgb16)
        }
        (Pixels::Sixteen(samples), _) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgba16)
        }
        (Pixels::Float(samples), 3) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgb32F)
        }
        (Pixels::Float(samples), _) => {
            ImageBuffer::from_raw(across, down, samples).map(DynamicImage::ImageRgba32F)
        }
    }
    .expect("a decoder fills every pixel");
    image.apply_orientation(orientation);

    let width = image.width() as usize;
    let height = image.height() as usize;
    let pixels = match image {
        DynamicImage::ImageRgb16(image) => Pixels::Sixteen(image.into_raw()),
        DynamicImage::ImageRgba16(image) => Pixels::Sixteen(image.into_raw()),
        DynamicImage::ImageRgb32F(image) => Pixels::Float(image.into_raw()),
        DynamicImage::ImageRgba32F(image) => Pixels::Float(image.into_raw()),
        eight => Pixels::Eight(eight.into_bytes()),
    };
    (width, height, pixels)
}
