//! A 33-node colour lookup table with tetrahedral interpolation, and its `.cube` and Hald files.

use crate::error::{Error, Result};
use crate::formats::{Sample, atomic, extension, picture};
use std::io::Write;
use std::path::Path;

pub(super) const SIDE: usize = 33;
/// Nodes along each channel of a level-8 Hald image, which is 512 pixels square.
const HALD_SIDE: u32 = 64;

/// A colour map on one photo's stored values.
#[derive(Clone, Debug)]
pub struct Lut {
    /// The change at each node, red fastest, padded to a SIMD word.
    changes: Vec<[f32; 4]>,
    /// The strength of the edge-aware filter; 0 is off.
    pub(super) filter: f32,
    srgb: bool,
}

impl Lut {
    pub(super) fn new(changes: impl Iterator<Item = [f32; 3]>, filter: f32, srgb: bool) -> Self {
        Self { changes: changes.map(|[red, green, blue]| [red, green, blue, 0.0]).collect(), filter, srgb }
    }

    /// The colour of every node.
    pub(super) fn nodes() -> Vec<[f32; 3]> {
        (0..SIDE.pow(3))
            .map(|node| {
                [node % SIDE, node / SIDE % SIDE, node / SIDE / SIDE].map(|step| step as f32 / (SIDE - 1) as f32)
            })
            .collect()
    }

    /// What the map adds to a colour.
    #[inline(always)]
    pub(super) fn change(&self, colour: [f32; 3]) -> [f32; 4] {
        let place = colour.map(|c| c.clamp(0.0, 1.0) * (SIDE - 1) as f32);
        let cell = place.map(|place| (place as i32).min(SIDE as i32 - 2));
        let [r, g, b]: [f32; 3] = std::array::from_fn(|c| place[c] - cell[c] as f32);
        let (high, low) = (r.max(g).max(b), r.min(g).min(b));
        let middle = r + g + b - high - low;
        let first = cell[0] as usize + SIDE * (cell[1] as usize + SIDE * cell[2] as usize);
        let last = first + 1 + SIDE + SIDE * SIDE;
        let stride = |of: f32| {
            if r == of {
                1
            } else if g == of {
                SIDE
            } else {
                SIDE * SIDE
            }
        };
        let corners = [first, first + stride(high), last - stride(low), last].map(|node| self.changes[node]);
        let shares = [1.0 - high, high - middle, middle - low, low];
        std::array::from_fn(|c| (0..4).map(|corner| shares[corner] * corners[corner][c]).sum())
    }

    /// The mapped colour, without the filter.
    pub fn map(&self, colour: [f32; 3]) -> [f32; 3] {
        let change = self.change(colour);
        std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0))
    }

    /// Refuses a name that [`Self::write`] would.
    pub fn check_name(path: &Path) -> Result<()> {
        if ["cube", "png"].contains(&extension(path).as_str()) {
            Ok(())
        } else {
            Err(Error::file(path, "a lookup table's name must end in .cube, or .png for a Hald image"))
        }
    }

    /// Writes a `.cube` file, or a 16-bit level-8 Hald image if the name ends in `.png`.
    pub fn write(&self, path: &Path) -> Result<()> {
        Self::check_name(path)?;
        if extension(path) == "png" {
            let hald = image::ImageBuffer::from_fn(512, 512, |x, y| {
                let node = y * 512 + x;
                let colour = [node % HALD_SIDE, node / HALD_SIDE % HALD_SIDE, node / HALD_SIDE / HALD_SIDE]
                    .map(|step| step as f32 / (HALD_SIDE - 1) as f32);
                image::Rgb(self.map(colour).map(u16::nearest))
            });
            return atomic::write(path, |out| picture::write_png(out, &image::DynamicImage::ImageRgb16(hald)));
        }
        atomic::write(path, |out| {
            writeln!(
                out,
                "# Made by frbary-nn for {}\nLUT_3D_SIZE {SIDE}",
                if self.srgb { "sRGB" } else { "the source photo's own colour profile" }
            )?;
            Self::nodes()
                .into_iter()
                .map(|node| self.map(node))
                .try_for_each(|[red, green, blue]| writeln!(out, "{red:.6} {green:.6} {blue:.6}"))
        })
    }
}
