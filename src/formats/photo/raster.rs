//! What passes between the codecs and a [`Photo`](crate::Photo).

use crate::error::Error;
use crate::photo::Pixels;
use image::metadata::Orientation;
use std::borrow::Cow;

pub(super) const RAW_ADVICE: &str = "camera RAW files are not read; export a 16-bit TIFF from your RAW developer, or run `darktable-cli FILE out.tif`";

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

/// Pixels in a layout that the chosen format holds.
pub(super) struct Image<'a> {
    pub width: usize,
    pub height: usize,
    /// Grey, grey and alpha, RGB or RGBA.
    pub channels: usize,
    pub pixels: Cow<'a, Pixels>,
    pub icc: Option<Vec<u8>>,
    pub exif: Option<&'a [u8]>,
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "the image is truncated, damaged or of an unsupported kind: {}",
        cause.to_string().trim()
    ))
}
