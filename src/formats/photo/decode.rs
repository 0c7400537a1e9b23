//! From a file's bytes to a [`Photo`]. The format comes from the content, never the name.

use super::raster::{Decoded, RAW_ADVICE, damaged};
use super::{PhotoFormat, jpeg, tiff};
use crate::error::{Error, Result};
use crate::formats::{extension, parse_file};
use crate::photo::pixels::with_samples;
use crate::photo::profile::flatten;
use crate::photo::{MAX_PIXELS, Mask, Photo, Pixels, Profile, check_size};
use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer, ImageDecoder, ImageFormat, ImageReader};
use std::io::{Cursor, Read};
use std::path::Path;

const RAW: [&str; 18] = [
    "3fr", "arw", "cr2", "cr3", "crw", "dng", "erf", "iiq", "nef", "nrw", "orf", "pef", "raf",
    "raw", "rw2", "sr2", "srw", "x3f",
];
const HEIF: [&str; 4] = ["heic", "heif", "hif", "avif"];

impl PhotoFormat {
    /// The format of a file's content, from its first bytes.
    pub fn of(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(32).read_to_end(&mut start))
            .map_err(|error| Error::io(path, error))?;
        let name = extension(path);
        let brand = start.get(4..12).unwrap_or_default();
        let cause = match image::guess_format(&start) {
            Ok(ImageFormat::Jpeg) => return Ok(Self::Jpg),
            Ok(ImageFormat::Png) => return Ok(Self::Png),
            Ok(ImageFormat::WebP) => return Ok(Self::Webp),
            _ if RAW.contains(&name.as_str())
                || brand == b"ftypcrx "
                || brand.get(4..6) == Some(b"CR") =>
            {
                RAW_ADVICE
            }
            _ if [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]
                .iter()
                .any(|magic| start.starts_with(*magic)) =>
            {
                return Ok(Self::Tif);
            }
            _ if HEIF.contains(&name.as_str()) || brand.starts_with(b"ftyp") => {
                "HEIC and AVIF files are not read; convert with `heif-convert FILE out.png`, or on macOS `sips -s format tiff FILE --out out.tif`"
            }
            _ if start.is_empty() => "the file is empty",
            _ => "this is not a JPEG, PNG, TIFF or WebP image",
        };
        Err(Error::file(path, cause))
    }

    /// Whether the name is a photo's, counting the kinds that must be converted first.
    pub(crate) fn looks_like_photo(path: &Path) -> bool {
        Self::named_by(path).is_some()
            || RAW
                .iter()
                .chain(&HEIF)
                .any(|known| *known == extension(path))
    }
}

fn with_image_crate(bytes: &[u8], format: ImageFormat) -> Result<Decoded> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(10 * MAX_PIXELS as u64);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let width = decoder.dimensions().0 as usize;
    let height = decoder.dimensions().1 as usize;
    let colour = decoder.color_type();
    check_size(width, height)?;
    let icc = decoder.icc_profile().map_err(damaged)?;
    let exif = decoder.exif_metadata().map_err(damaged)?;
    let count = width * height * usize::from(colour.channel_count());
    let mut pixels = if colour.bytes_per_pixel() == colour.channel_count() {
        Pixels::Eight(vec![0; count])
    } else {
        Pixels::Sixteen(vec![0; count])
    };

    decoder
        .read_image(with_samples!(&mut pixels, samples => bytemuck::cast_slice_mut(samples)))
        .map_err(damaged)?;
    Ok(Decoded {
        width,
        height,
        inks: if colour.has_color() { 3 } else { 1 },
        alpha: colour.has_alpha(),
        pixels,
        icc,
        exif,
        orientation: None,
    })
}

impl Photo {
    /// Reads a JPEG, PNG, TIFF or WebP file and turns it upright. Grey and CMYK become sRGB.
    pub fn read(path: &Path) -> Result<Self> {
        let format = PhotoFormat::of(path)?;
        parse_file(path, |bytes| {
            let decoded = match format {
                PhotoFormat::Jpg => jpeg::decode(&bytes),
                PhotoFormat::Tif => tiff::decode(bytes),
                PhotoFormat::Png => with_image_crate(&bytes, ImageFormat::Png),
                PhotoFormat::Webp => with_image_crate(&bytes, ImageFormat::WebP),
            };
            Self::from_decoded(decoded?)
        })
    }

    fn from_decoded(
        Decoded {
            width,
            height,
            inks,
            alpha,
            mut pixels,
            icc,
            exif,
            orientation,
        }: Decoded,
    ) -> Result<Self> {
        let mut notes = Vec::new();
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

        let mut exif = exif.map(|exif| exif.strip_prefix(b"Exif\0\0").unwrap_or(&exif).to_vec());
        let tagged = exif
            .as_mut()
            .and_then(|exif| Orientation::remove_from_exif_chunk(exif));
        exif.as_deref_mut().and_then(tiff::unlink_thumbnail);
        let channels = 3 + usize::from(alpha);
        let (width, height, pixels) =
            upright(width, height, channels, pixels, orientation.or(tagged));
        let photo = Self::from_pixels(width, height, pixels)?;
        Ok(Self {
            profile: kept.unwrap_or_default(),
            exif,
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

/// Turns and flips RGB or RGBA pixels. Returns them with their new width and height.
fn upright(
    width: usize,
    height: usize,
    channels: usize,
    pixels: Pixels,
    orientation: Option<Orientation>,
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
    image.apply_orientation(orientation.unwrap_or(Orientation::NoTransforms));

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
