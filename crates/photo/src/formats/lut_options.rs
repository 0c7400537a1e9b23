//! The size and the colour space of a lookup table's file.

use super::lightroom;
use crate::photo::Profile;
use crate::recolour::Lut;
use frbary_core::formats::extension;
use frbary_core::{Error, Result};
use moxcms::ColorProfile;
use nalgebra::Matrix3;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// A `.cube` file of more nodes a side would take over 50 MB.
const MOST_NODES: usize = 129;

/// What the values mean that a written table takes and gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LutSpace {
    /// sRGB.
    Srgb,
    /// Adobe RGB (1998).
    AdobeRgb,
    /// Display P3.
    DisplayP3,
    /// ProPhoto RGB.
    Prophoto,
    /// Rec. 2020.
    Rec2020,
}

impl LutSpace {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Srgb => "sRGB",
            Self::AdobeRgb => "Adobe RGB",
            Self::DisplayP3 => "Display P3",
            Self::Prophoto => "ProPhoto RGB",
            Self::Rec2020 => "Rec. 2020",
        }
    }

    fn icc(self) -> ColorProfile {
        match self {
            Self::Srgb => ColorProfile::new_srgb(),
            Self::AdobeRgb => ColorProfile::new_adobe_rgb(),
            Self::DisplayP3 => ColorProfile::new_display_p3(),
            Self::Prophoto => ColorProfile::new_pro_photo_rgb(),
            Self::Rec2020 => ColorProfile::new_bt2020(),
        }
    }

    /// In linear light, from sRGB to this space, and back.
    pub(super) fn matrices(self) -> [Matrix3<f32>; 2] {
        let (srgb, own) = (Self::Srgb.icc(), self.icc());
        [srgb.transform_matrix(&own), own.transform_matrix(&srgb)]
            .map(|matrix| Matrix3::from_fn(|row, column| matrix.v[row][column] as f32))
    }
}

impl Lut {
    /// The same look, on the values of this `space`. A table from another program is taken to be for sRGB.
    pub(super) fn in_space(&self, space: LutSpace) -> Self {
        let icc = crate::photo::profile::encoded(space.icc(), "tables");
        let mut lut = self.clone();
        lut.storage.profile = Profile::from_icc(&icc).expect("a matrix profile converts both ways");
        lut.is_in_srgb = true;
        lut
    }
}

/// How a [`Lut`] is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LutOptions {
    /// Nodes along each channel. By default a `.cube` has 33, a profile 32, and a Hald image what it needs.
    pub size: Option<usize>,
    /// By default, the source photo's own. A Lightroom profile's is sRGB.
    pub space: Option<LutSpace>,
}

impl LutOptions {
    /// Refuses a name, or a size for that kind of file, that [`Lut::write_with`] would.
    pub fn check(&self, path: &Path) -> Result<()> {
        let fits = |most: usize| self.size.is_none_or(|size| (2..=most).contains(&size));
        let is_square = self.size.is_none_or(|size| size.isqrt().pow(2) == size);
        let cause = match extension(path).as_str() {
            "cube" if !fits(MOST_NODES) => format!("a .cube file has 2 to {MOST_NODES} nodes a side"),
            "xmp" if !fits(lightroom::MOST_NODES) => format!("a Lightroom profile has 2 to {} nodes a side", lightroom::MOST_NODES),
            "png" if !(fits(256) && is_square) => "a Hald image's nodes a side are a square from 4 to 256, such as 64 or 144".into(),
            "cube" | "xmp" | "png" => return Ok(()),
            _ => "a lookup table's name must end in .cube, .xmp for Lightroom, or .png for a Hald image".into(),
        };
        Err(Error::file(path, cause))
    }
}
