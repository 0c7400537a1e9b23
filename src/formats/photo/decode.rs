//! From a file's bytes to a [`Photo`]. The format comes from the content, never the name.

use super::profile::flatten;
use super::{MAX_PIXELS, Photo, PhotoFormat, Pixels, Profile, jpeg, tiff};
use crate::error::{Error, Result, ensure};
use crate::formats::{extension, parse_file};
use image::metadata::Orientation;
use image::{ImageDecoder, ImageFormat, ImageReader};
use std::io::{Cursor, Read};
use std::path::Path;

const RAW: [&str; 18] = [
    "3fr", "arw", "cr2", "cr3", "crw", "dng", "erf", "iiq", "nef", "nrw", "orf", "pef", "raf", "raw", "rw2", "sr2",
    "srw", "x3f",
];
const HEIF: [&str; 4] = ["heic", "heif", "hif", "avif"];
pub(super) const RAW_ADVICE: &str =
    "camera RAW files are not read; export a 16-bit TIFF from your RAW developer, or run `darktable-cli FILE out.tif`";

/// Pixels as the file stores them.
pub(super) struct Decoded {
    pub width: usize,
    pub height: usize,
    /// Colour channels: 1 grey, 3 RGB, 4 CMYK with 0 for no ink.
    pub inks: usize,
    pub alpha: bool,
    pub pixels: Pixels,
    pub icc: Option<Vec<u8>>,
    pub exif: Option<Vec<u8>>,
    pub orientation: Option<Orientation>,
}

pub(super) fn check_size(width: usize, height: usize) -> Result<()> {
    ensure!(width > 0 && height > 0, "the image has no pixels");
    ensure!(
        width.saturating_mul(height) <= MAX_PIXELS,
        "{width} by {height} pixels is past the limit of {} megapixels",
        MAX_PIXELS / 1_000_000
    );
    Ok(())
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the image is truncated, damaged or of an unsupported kind: {}", cause.to_string().trim()))
}

impl PhotoFormat {
    /// The format of a file's content, from its first bytes.
    pub fn of(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(32).read_to_end(&mut start))
            .map_err(|error| Error::io(path, error))?;
        let (name, brand) = (extension(path), start.get(4..12).unwrap_or_default());
        let cause = match image::guess_format(&start) {
            Ok(ImageFormat::Jpeg) => return Ok(Self::Jpg),
            Ok(ImageFormat::Png) => return Ok(Self::Png),
            Ok(ImageFormat::WebP) => return Ok(Self::Webp),
            _ if RAW.contains(&name.as_str()) || brand == b"ftypcrx " || brand.get(4..6) == Some(b"CR") => RAW_ADVICE,
            _ if [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| start.starts_with(*magic)) => {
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
        Self::named_by(path).is_some() || RAW.iter().chain(&HEIF).any(|known| *known == extension(path))
    }
}

fn with_image_crate(bytes: &[u8], format: ImageFormat) -> Result<Decoded> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(10 * MAX_PIXELS as u64);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height, colour) =
        (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize, decoder.color_type());
    check_size(width, height)?;
    let (icc, exif) = (decoder.icc_profile().map_err(damaged)?, decoder.exif_metadata().map_err(damaged)?);
    let count = width * height * usize::from(colour.channel_count());
    let mut pixels = if colour.bytes_per_pixel() == colour.channel_count() {
        Pixels::Eight(vec![0; count])
    } else {
        Pixels::Sixteen(vec![0; count])
    };
    match &mut pixels {
        Pixels::Eight(samples) => decoder.read_image(samples),
        Pixels::Sixteen(samples) => decoder.read_image(bytemuck::cast_slice_mut(samples)),
    }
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
        Decoded { width, height, inks, alpha, mut pixels, icc, exif, orientation }: Decoded,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let kept = icc.as_deref().map_or(Ok(Profile::default()), Profile::new).ok().filter(|_| inks == 3);
        if kept.is_none() {
            pixels = flatten(&pixels, inks, alpha, icc.as_deref()).or_else(|error| {
                notes.push(format!("its colour profile cannot be used and was ignored: {error}"));
                flatten(&pixels, inks, alpha, None)
            })?;
        }
        let mut exif = exif.map(|exif| exif.strip_prefix(b"Exif\0\0").unwrap_or(&exif).to_vec());
        let tagged = exif.as_mut().and_then(|exif| Orientation::remove_from_exif_chunk(exif));
        exif.as_deref_mut().and_then(tiff::unlink_thumbnail);
        let channels = 3 + usize::from(alpha);
        let new_width =
            pixels.orient(width, height, channels, orientation.or(tagged).unwrap_or(Orientation::NoTransforms));
        Ok(Self {
            width: new_width,
            height: width * height / new_width,
            channels,
            pixels,
            profile: kept.unwrap_or_default(),
            exif,
            was_grey: inks == 1,
            notes,
        })
    }
}
