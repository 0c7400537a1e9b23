//! Photo files. Codecs know only `raster`; `container` and `encode` choose among them.

mod colour;
mod container;
mod decode;
mod directory;
mod encode;
mod exif;
#[cfg(feature = "heif")]
mod heif;
mod jpeg;
#[cfg(feature = "jxl")]
mod jxl;
mod plain;
mod png;
mod raster;
mod tag;
mod tiff;
mod webp;

use frbary_core::formats::extension;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// A file format for photos.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum PhotoFormat {
    /// 8 bits, lossy, no transparency.
    #[serde(alias = "jpeg")]
    #[cfg_attr(feature = "clap", value(alias = "jpeg", alias = "jpe", alias = "jfif"))]
    Jpg,
    /// 8 or 16 bits.
    Png,
    /// 8 or 16 bits or floating point, deflated.
    #[serde(alias = "tiff")]
    #[cfg_attr(feature = "clap", value(alias = "tiff"))]
    Tif,
    /// 8 bits, lossy or lossless.
    Webp,
}

impl PhotoFormat {
    const NAMES: [(&str, Self); 8] = [
        ("jpg", Self::Jpg),
        ("jpeg", Self::Jpg),
        ("jpe", Self::Jpg),
        ("jfif", Self::Jpg),
        ("png", Self::Png),
        ("tif", Self::Tif),
        ("tiff", Self::Tif),
        ("webp", Self::Webp),
    ];

    /// The format that the path's extension names.
    pub fn named_by(path: &Path) -> Option<Self> {
        let own = extension(path);
        Self::NAMES
            .iter()
            .find(|name| name.0 == own)
            .map(|name| name.1)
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
