//! Pictures of palettes and densities.

use frbary_core::{Bounds, ColourSpace, Error, Lattice, Points, Result, Srgb};
use image::codecs::png::PngEncoder;
use image::{DynamicImage, Rgb, RgbImage};
use std::io::{self, Write};

/// From no mass to the most: paper, through teal, to ink.
const RAMP: [[f64; 3]; 4] = [
    [252.0, 251.0, 247.0],
    [140.0, 200.0, 190.0],
    [36.0, 110.0, 150.0],
    [18.0, 24.0, 64.0],
];

pub(crate) fn image_error(error: image::ImageError) -> io::Error {
    if let image::ImageError::IoError(error) = error {
        error
    } else {
        io::Error::other(error)
    }
}

/// Writes the image as a PNG.
pub fn write_png(out: impl Write, image: &DynamicImage) -> io::Result<()> {
    image
        .write_with_encoder(PngEncoder::new(out))
        .map_err(image_error)
}

/// The image as a JPEG. From a `quality` of 90 on, colours keep their full resolution.
pub fn jpeg(image: &RgbImage, quality: u8) -> Result<Vec<u8>> {
    let (Ok(width), Ok(height)) = (image.width().try_into(), image.height().try_into()) else {
        return Err(Error::invalid(
            "a picture over 65,535 pixels long cannot be shown",
        ));
    };
    let mut jpeg = Vec::new();
    jpeg_encoder::Encoder::new(&mut jpeg, quality)
        .encode(image, width, height, jpeg_encoder::ColorType::Rgb)
        .map_err(Error::invalid)?;
    Ok(jpeg)
}

/// A swatch if the points are colours, else a plot of where they are.
pub fn of_points(points: &Points, space: Option<ColourSpace>, side: u32) -> RgbImage {
    match space {
        Some(space) => swatch(&space.colours(points), side),
        None => plot(points, side),
    }
}

/// Tiles of equal share, darker to the left and sorted by hue down each column.
fn swatch(colours: &[Srgb], side: u32) -> RgbImage {
    let tiles = colours.len().isqrt().min(side as usize);
    let mut keyed: Vec<([f64; 3], Srgb)> = colours[..tiles * tiles]
        .iter()
        .map(|&colour| (ColourSpace::Oklab.encode(colour), colour))
        .collect();
    keyed.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    let hue = |lab: &[f64; 3]| (-lab[2]).atan2(lab[1]).rem_euclid(std::f64::consts::TAU);
    for column in keyed.chunks_mut(tiles) {
        // Hues are not negative, so they order as their bits do.
        column.sort_by_cached_key(|(lab, _)| hue(lab).abs().to_bits());
    }
    let tile = |pixel: u32| pixel as usize * tiles / side as usize;
    RgbImage::from_fn(side, side, |x, y| {
        Rgb(keyed[tile(x) * tiles + tile(y)].1.bytes())
    })
}

/// A histogram of the first two coordinates, in a square around them.
fn plot(points: &Points, side: u32) -> RgbImage {
    let dim = points.dim().min(2);
    let bounds = points.bounds();
    let width = (0..dim)
        .map(|axis| bounds.width(axis))
        .fold(f64::MIN_POSITIVE, f64::max);
    let in_square = points
        .map(|axis, x| 0.5 + (x - bounds.lower[axis] - 0.5 * bounds.width(axis)) / (1.05 * width));

    let shape = vec![(points.len().isqrt() / 2).clamp(48, 256); dim];
    let lattice = Lattice::new(Bounds::unit(dim), shape).expect("the lattice is small");
    let mut counts = vec![0.0; lattice.cells()];
    for row in in_square.rows() {
        counts[lattice.cell_of(&row[..dim])] += 1.0;
    }
    of_masses(&lattice, &counts, side)
}

/// A curve in one dimension; else a heat map over the first two axes, the others summed.
pub fn of_masses(lattice: &Lattice, masses: &[f64], side: u32) -> RgbImage {
    let columns = lattice.shape()[0];
    let rows = lattice.shape().get(1).copied().unwrap_or(1);
    let flat: Vec<f64> = masses
        .chunks(masses.len() / (columns * rows))
        .map(|line| line.iter().sum())
        .collect();
    let top = flat.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let side = side.max(columns.max(rows).min(4096) as u32);
    let aspect = if lattice.dim() == 1 {
        0.5
    } else {
        (lattice.bounds().width(1) / lattice.bounds().width(0)).clamp(0.125, 8.0)
    };

    let width = (f64::from(side) / aspect.max(1.0)) as u32;
    let height = (f64::from(side) * aspect.min(1.0)) as u32;
    RgbImage::from_fn(width, height, |x, y| {
        let column = x as usize * columns / width as usize;
        let up = (height - 1 - y) as usize;
        let share = flat[column * rows + up * rows / height as usize] / top;
        let level = if lattice.dim() > 1 {
            3.0 * share.powf(0.7)
        } else {
            2.0 * f64::from((up as f64) < 0.95 * share * f64::from(height))
        };

        let stop = (level as usize).min(2);
        Rgb(std::array::from_fn(|c| {
            (RAMP[stop][c] + (level - stop as f64) * (RAMP[stop + 1][c] - RAMP[stop][c])) as u8
        }))
    })
}
