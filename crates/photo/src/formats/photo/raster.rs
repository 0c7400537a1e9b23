//! What passes between the codecs and a [`Photo`](crate::Photo).

use crate::photo::{Metadata, Pixels};
use frbary_core::Error;
use image::metadata::Orientation;
use std::borrow::Cow;

pub(super) const RAW_ADVICE: &str = "camera RAW files are not read; export a 16-bit TIFF from your RAW developer, or run `darktable-cli FILE out.tif`";

pub(super) const MOTION_VIDEO: &str = "its Motion Photo video";

/// Pixels as the file stores them.
pub(super) struct Decoded {
    pub width: usize,
    pub height: usize,
    /// Colour channels: 1 grey, 3 RGB, 4 CMYK with 0 for no ink.
    pub inks: usize,
    pub alpha: bool,
    pub pixels: Pixels,
    pub icc: Option<Vec<u8>>,
    pub metadata: Metadata,
    /// The turn that is still needed, where the container and not EXIF decides it.
    pub orientation: Option<Orientation>,
    /// The stored value of pixels that hold no data.
    pub nodata: Option<f32>,
    /// What the file holds that is not read.
    pub notes: Vec<String>,
}

impl Decoded {
    /// Grey or RGB, with alpha if `channels` is even, and nothing else yet.
    pub fn new(width: usize, height: usize, channels: usize, pixels: Pixels) -> Self {
        Self {
            width,
            height,
            inks: if channels < 3 { 1 } else { 3 },
            alpha: channels.is_multiple_of(2),
            pixels,
            icc: None,
            metadata: Metadata::default(),
            orientation: None,
            nodata: None,
            notes: Vec::new(),
        }
    }

    pub fn note_dropped(&mut self, what: &str) {
        let note = format!("{what} {}", crate::formats::DROPPED);
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}

/// Pixels in a layout that the chosen format holds, and the metadata that it holds.
pub(super) struct Image<'a> {
    pub width: usize,
    pub height: usize,
    /// Grey, grey and alpha, RGB or RGBA.
    pub channels: usize,
    pub pixels: Cow<'a, Pixels>,
    pub icc: Option<Vec<u8>>,
    pub metadata: Metadata,
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "the image is truncated, damaged or of an unsupported kind: {}",
        cause.to_string().trim()
    ))
}
