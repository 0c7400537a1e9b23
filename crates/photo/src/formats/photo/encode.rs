//! From a [`Photo`] to a file, keeping all that the format can hold and saying what it cannot.

use super::container::Container;
use super::directory::Structure;
use super::raster::Image;
use super::{PhotoFormat, exif, jpeg, png, tiff, webp};
use crate::photo::{Metadata, Photo, Pixels};
use frbary_core::formats::atomic;
use frbary_core::{Result, ensure};
use std::borrow::Cow;
use std::path::Path;

/// The qualities at which each format's loss is hard to see.
const JPEG_QUALITY: u8 = 95;
const WEBP_QUALITY: u8 = 85;

/// The EXIF that fits a JPEG's segment: without maker notes, and then without its longest values.
fn trimmed(block: &[u8]) -> Vec<u8> {
    let mut tree = exif::tree(Some(block));
    let mut longest = jpeg::MOST_EXIF;
    while longest > 0 && tree.to_bytes().len() > jpeg::MOST_EXIF {
        longest /= 2;
        let lists = tree
            .children
            .iter_mut()
            .map(|child| &mut child.1.tags)
            .chain([&mut tree.tags]);
        lists.for_each(|tags| tags.retain(|tag| tag.bytes.len() < longest));
    }
    tree.to_bytes()
}

/// The metadata that `format` can hold, and the names of what it cannot.
fn fitted(mut metadata: Metadata, format: PhotoFormat) -> (Metadata, Vec<&'static str>) {
    use PhotoFormat::{Jpg, Png, Tif, Webp};
    let mut lost = Vec::new();
    let first = metadata
        .exif
        .as_deref()
        .and_then(Structure::new)
        .and_then(|structure| Some((structure, structure.first()?)));
    if format == Tif
        && first
            .as_ref()
            .is_some_and(|(structure, first)| exif::has_maker_note(structure, first))
    {
        lost.push("its maker note");
    }

    // WebP has no place for the resolution but EXIF, which is written anew only if nothing would break.
    let can_rewrite = first
        .as_ref()
        .is_none_or(|(structure, first)| !exif::has_maker_note(structure, first));
    if let Some(resolution) = metadata
        .resolution
        .filter(|_| format == Webp && can_rewrite)
    {
        let mut tree = exif::tree(metadata.exif.as_deref());
        exif::set_resolution(&mut tree, resolution);
        metadata.exif = Some(tree.to_bytes());
    }

    if let Some(block) = metadata
        .exif
        .take_if(|block| format == Jpg && block.len() > jpeg::MOST_EXIF)
    {
        metadata.exif = Some(trimmed(&block));
        lost.push("the largest part of its EXIF");
    }

    lost.extend(
        metadata
            .xmp
            .take_if(|xmp| format == Jpg && xmp.len() > jpeg::MOST_XMP)
            .map(|_| "XMP so large"),
    );
    lost.extend(
        metadata
            .iptc
            .take_if(|iptc| format == Webp || (format == Jpg && iptc.len() > jpeg::MOST_IPTC))
            .map(|_| "its IPTC"),
    );
    lost.extend((format != Png && !metadata.texts.is_empty()).then_some("its PNG text"));
    lost.extend(
        (matches!(format, Tif | Webp) && !metadata.comments.is_empty()).then_some("its comment"),
    );
    lost.extend(
        (format != Tif && !metadata.geo.is_empty()).then_some("its georeferencing and nodata"),
    );
    (metadata, lost)
}

impl Photo {
    /// Whether `source`, the file that it was read from, holds it in a lossy `format`. An unchanged
    /// photo is then better copied than saved.
    #[doc(hidden)]
    pub fn is_lossy_in(&self, source: &Path, format: PhotoFormat) -> Result<bool> {
        Ok(self.metadata.is_lossy
            && matches!(format, PhotoFormat::Jpg | PhotoFormat::Webp)
            && Container::of(source)? == Container::Writable(format))
    }

    /// Refuses a format that would lose the photo's transparency or cannot hold its size.
    pub fn check_format(&self, format: PhotoFormat) -> Result<()> {
        let (width, height) = self.size();
        let longest = match format {
            PhotoFormat::Jpg => jpeg::LONGEST_SIDE,
            PhotoFormat::Webp => 16_383,
            PhotoFormat::Tif | PhotoFormat::Png => usize::MAX,
        };

        ensure!(
            width.max(height) <= longest,
            "{width} by {height} pixels is too large for {}; use png",
            format.extension()
        );
        let opaque =
            || self.channels == 3 || (0..width * height).all(|index| self.pixel(index).1 == 1.0);
        ensure!(
            format != PhotoFormat::Jpg || opaque(),
            "the photo has transparency, which JPEG would lose; use png, tif or webp"
        );
        Ok(())
    }

    /// Writes the photo with its profile and metadata. `quality`, from 1 to 100, is for JPEG, and
    /// for WebP if the photo came from a lossy file. [`Self::save`] also tells what was lost.
    pub fn write(&self, path: &Path, format: PhotoFormat, quality: u8) -> Result<()> {
        let is_lossy = format == PhotoFormat::Jpg || self.metadata.is_lossy;
        self.save(path, format, is_lossy.then_some(quality))
            .map(drop)
    }

    /// Writes the photo, and returns a warning for each thing that the format cannot hold. WebP is
    /// lossless at quality 100, and with no quality if the photo came from a lossless file.
    pub fn save(
        &self,
        path: &Path,
        format: PhotoFormat,
        quality: Option<u8>,
    ) -> Result<Vec<String>> {
        self.check_format(format)
            .map_err(|error| error.in_file(path))?;
        // Few programs read grey TIFF with alpha, and WebP has no grey.
        let grey = self.was_grey
            && format != PhotoFormat::Webp
            && (format != PhotoFormat::Tif || self.channels == 3)
            && (0..self.width * self.height)
                .map(|index| self.pixel(index).0.map(f32::to_bits))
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

        let (metadata, mut lost) = fitted(self.metadata.clone(), format);
        if format != PhotoFormat::Tif
            && matches!(&*pixels, Pixels::Float(samples) if samples.iter().any(|&value| value > 1.001))
        {
            lost.push("its values above white");
        }
        match (&*pixels, format) {
            (Pixels::Eight(_), _)
            | (_, PhotoFormat::Tif)
            | (Pixels::Sixteen(_), PhotoFormat::Png) => {}
            (_, PhotoFormat::Png) => {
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
            metadata,
        };

        let webp_quality = quality
            .or(self.metadata.is_lossy.then_some(WEBP_QUALITY))
            .filter(|&quality| quality < 100);
        atomic::write(path, |out| match format {
            PhotoFormat::Jpg => jpeg::encode(out, &image, quality.unwrap_or(JPEG_QUALITY)),
            PhotoFormat::Tif => tiff::encode(out, &image),
            PhotoFormat::Png => png::encode(out, &image),
            PhotoFormat::Webp => webp::encode(out, &image, webp_quality),
        })?;

        Ok(lost
            .into_iter()
            .map(|what| {
                format!(
                    "{} cannot hold {what}, which was dropped",
                    format.extension()
                )
            })
            .collect())
    }
}
