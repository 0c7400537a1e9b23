//! Lookup tables as `.cube` files and Hald images.

use super::{atomic, extension, picture};
use crate::error::{Error, Result};
use crate::photo::Sample;
use crate::recolour::lut::{Lut, SIDE, lattice};
use std::io::Write;
use std::path::Path;

/// Nodes along each channel of a level-8 Hald image, which is 512 pixels square.
const HALD_SIDE: usize = 64;

impl Lut {
    /// Refuses a name that [`Self::write`] would.
    pub fn check_name(path: &Path) -> Result<()> {
        if ["cube", "png"].contains(&extension(path).as_str()) {
            Ok(())
        } else {
            Err(Error::file(
                path,
                "a lookup table's name must end in .cube, or .png for a Hald image",
            ))
        }
    }

    /// Writes a `.cube` file, or a 16-bit level-8 Hald image if the name ends in `.png`.
    pub fn write(&self, path: &Path) -> Result<()> {
        Self::check_name(path)?;
        if extension(path) == "png" {
            let colours = self.map(lattice(HALD_SIDE));
            let hald = image::ImageBuffer::from_fn(512, 512, |x, y| {
                image::Rgb(colours[(y * 512 + x) as usize].map(u16::nearest))
            });
            return atomic::write(path, |out| {
                picture::write_png(out, &image::DynamicImage::ImageRgb16(hald))
            });
        }
        atomic::write(path, |out| {
            writeln!(
                out,
                "# Made by frbary-nn for {}\nLUT_3D_SIZE {SIDE}",
                if self.srgb {
                    "sRGB"
                } else {
                    "the source photo's own colour profile"
                }
            )?;

            self.map(Self::nodes())
                .into_iter()
                .try_for_each(|[red, green, blue]| writeln!(out, "{red:.6} {green:.6} {blue:.6}"))
        })
    }
}
