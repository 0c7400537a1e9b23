//! All that natural matching needs of a photo, small enough to keep for a whole album.

use super::features::{Features, Plane};
use super::levels::Levels;
use super::light::Light;
use super::style::Style;
use crate::photo::{Mask, Photo, Sample, Window};
use frbary_core::colour::{Colour, luma};
use frbary_core::{Cloud, Points, Result, ensure};
use rayon::prelude::*;

/// The longest side at which landmarks are found. More pixels add time, and hardly any matches.
const SIDE: usize = 800;
/// Colours that stand for a photo's palette.
const CELLS: usize = 200;
/// Colours that the cells and the light are measured from.
const COLOURS: usize = 32_768;

/// What is undone of an edit before its picture is compared with the original.
#[derive(Clone, Copy)]
pub struct Undoing {
    pub mirror: bool,
    pub negative: bool,
}

impl Undoing {
    /// From the likeliest on, which is nothing.
    pub const ALL: [Self; 4] = [
        Self {
            mirror: false,
            negative: false,
        },
        Self {
            mirror: true,
            negative: false,
        },
        Self {
            mirror: false,
            negative: true,
        },
        Self {
            mirror: true,
            negative: true,
        },
    ];
}

/// A small sRGB copy of the picture, and its landmarks.
#[derive(Clone, Debug)]
pub struct View {
    /// The copy has half the resolution of the landmarks' places.
    width: usize,
    /// Each colour, and how far it counts.
    pixels: Vec<(Colour, f32)>,
    /// One of the four colours that each is the mean of, in 16 bits.
    samples: Vec<[u16; 3]>,
    /// Which pixels are backdrop. Empty if none is.
    backdrop: Vec<bool>,
    /// Of the brightness.
    pub deviation: f32,
    pub features: Features,
}

impl View {
    pub fn new(photo: &Photo, mask: Option<&Mask>) -> Result<Self> {
        mask.map_or(Ok(()), |mask| mask.check(photo))?;
        let (full_width, full) = photo.shrunk(SIDE, mask);
        let mut view = Self::of(full_width, &full)?;
        if mask.is_none()
            && let Some(backdrop) = photo.shrunk_backdrop(SIDE)
        {
            let rows = backdrop.chunks(full_width).step_by(2);
            view.backdrop = rows
                .flat_map(|row| row.iter().step_by(2))
                .copied()
                .collect();
            // A subject of thin lines may vanish in the copy.
            if (view.pixels.iter().zip(&view.backdrop))
                .all(|(pixel, &is_backdrop)| is_backdrop || pixel.1 == 0.0)
            {
                view.backdrop.clear();
            }
        }
        Ok(view)
    }

    /// Of all that is not transparent, with any border and backdrop.
    pub fn whole(photo: &Photo, undoing: Undoing) -> Result<Self> {
        let (width, height) = photo.size();
        let (full_width, mut full) =
            photo.shrunk_with(&Window::whole(width, height), SIDE, |index| {
                photo.opacity(index)
            });
        if undoing.mirror {
            full.chunks_mut(full_width).for_each(<[_]>::reverse);
        }
        if undoing.negative {
            for (colour, _) in &mut full {
                *colour = colour.map(|level| 1.0 - level);
            }
        }
        Self::of(full_width, &full)
    }

    fn of(full_width: usize, full: &[(Colour, f32)]) -> Result<Self> {
        let luma_plane = Plane {
            width: full_width,
            values: full.iter().map(|pixel| luma(pixel.0)).collect(),
        };

        let full_height = full.len() / full_width;
        let width = full_width.div_ceil(2);
        let block = |index: usize| {
            let corner = |right: usize, down: usize| {
                full[(index / width * 2 + down).min(full_height - 1) * full_width
                    + (index % width * 2 + right).min(full_width - 1)]
            };

            let corners = [corner(0, 0), corner(1, 0), corner(0, 1), corner(1, 1)];
            let weight: f32 = corners.iter().map(|corner| corner.1).sum();
            let mean = |c: usize| {
                corners
                    .iter()
                    .map(|corner| corner.0[c] * corner.1)
                    .sum::<f32>()
                    / weight.max(1e-9)
            };
            let sample = corners
                .iter()
                .find(|corner| corner.1 > 0.0)
                .unwrap_or(&corners[0]);
            (
                (std::array::from_fn(mean), 0.25 * weight),
                sample.0.map(u16::nearest),
            )
        };

        let (pixels, samples): (Vec<(Colour, f32)>, Vec<[u16; 3]>) = (0..width
            * full_height.div_ceil(2))
            .into_par_iter()
            .map(block)
            .unzip();
        ensure!(
            pixels.iter().any(|pixel| pixel.1 > 0.0),
            "no pixel counts: all are transparent or masked out"
        );

        let brightness = Points::collect(1, luma_plane.values.iter().step_by(7).copied());
        let deviation = Cloud::even(brightness)
            .moments()
            .variance()
            .sqrt()
            .max(1e-6) as f32;
        Ok(Self {
            width,
            pixels,
            samples,
            backdrop: Vec::new(),
            deviation,
            features: Features::new(&luma_plane),
        })
    }

    /// In the units of the landmarks' places.
    pub fn size(&self) -> [f32; 2] {
        [self.width, self.pixels.len() / self.width].map(|side| 2.0 * side as f32)
    }

    /// The colour at a landmark's place, unless it is outside or does not count.
    pub fn at(&self, place: [f32; 2]) -> Option<Colour> {
        let [x, y] = place.map(|x| 0.5 * x - 0.25);
        if !(x >= 0.0 && y >= 0.0 && x + 1.0 < self.width as f32 && y < 1e6) {
            return None;
        }
        let corner = y as usize * self.width + x as usize;
        let below = self
            .pixels
            .get(corner + self.width..corner + self.width + 2)?;
        let above = &self.pixels[corner..corner + 2];
        let [right, down] = [x, y].map(|x| x - (x as i32) as f32);
        let along =
            |row: &[(Colour, f32)], c: usize| row[0].0[c] + right * (row[1].0[c] - row[0].0[c]);
        let counts = above.iter().chain(below).all(|pixel| pixel.1 >= 0.25);
        counts.then(|| {
            std::array::from_fn(|c| along(above, c) + down * (along(below, c) - along(above, c)))
        })
    }

    /// The number of the pixel nearest to a place that is [inside](Self::at).
    pub fn nearest(&self, place: [f32; 2]) -> usize {
        let [x, y] = place.map(|x| (0.5 * x + 0.25) as usize);
        y * self.width + x
    }

    /// A colour there that is not averaged.
    pub fn sample(&self, pixel: usize) -> Colour {
        self.samples[pixel].map(Sample::unit)
    }

    pub fn is_backdrop(&self, pixel: usize) -> bool {
        self.backdrop.get(pixel) == Some(&true)
    }

    /// The statistics of the picture as `change` would leave it.
    pub fn tones(&self, change: impl Fn(Colour) -> Colour) -> Tones {
        let counted: Vec<usize> = (0..self.pixels.len())
            .filter(|&index| self.pixels[index].1 > 0.0 && !self.is_backdrop(index))
            .collect();
        let picks = || {
            counted
                .iter()
                .copied()
                .step_by(counted.len().div_ceil(COLOURS) | 1)
        };

        let colours: Vec<(Colour, f32)> = picks()
            .map(|index| (change(self.pixels[index].0), self.pixels[index].1))
            .collect();
        let edges = picks()
            .zip(&colours)
            .enumerate()
            .filter_map(|(turn, (index, own))| {
                let next = index + if turn % 2 == 0 { 1 } else { self.width };
                let other = self.pixels.get(next).filter(|_| !self.is_backdrop(next))?;
                Some((own.0, change(other.0), own.1.min(other.1)))
            });
        Tones::new(&colours, Light::new(&colours, edges))
    }
}

/// What can be compared between photos that share no content.
#[derive(Clone, Debug)]
pub struct Tones {
    pub cells: Cloud<f32>,
    pub light: Light,
    pub style: Style,
    pub levels: Levels,
    /// How many photos these are the average of.
    pub photos: f32,
}

impl Tones {
    /// From weighted colours in this `light`.
    pub fn new(colours: &[(Colour, f32)], light: Light) -> Self {
        let cloud = Cloud::from_parts(
            Points::collect(3, colours.iter().flat_map(|colour| colour.0)),
            colours.iter().map(|colour| colour.1.into()).collect(),
        );

        Self {
            cells: cloud.normalised().k_means(CELLS),
            style: Style::new(colours, light.cast()),
            light,
            levels: Levels::new(colours),
            photos: 1.0,
        }
    }

    /// Several together, by weights that need not sum to 1.
    pub fn pooled(parts: &[(&Self, f32)]) -> Self {
        if let [(only, _)] = parts {
            return (*only).clone();
        }
        let counted = parts.iter().filter(|part| part.1 > 0.0);
        let cloud = Cloud::mixed(
            3,
            counted.map(|(part, weight)| (f64::from(*weight), &part.cells)),
        );

        Self {
            cells: cloud.normalised().k_means(CELLS),
            light: Light::mean(parts.iter().map(|(part, weight)| (&part.light, *weight))),
            style: Style::mean(parts.iter().map(|(part, weight)| (&part.style, *weight))),
            levels: Levels::mean(parts.iter().map(|(part, weight)| (&part.levels, *weight))),
            photos: parts.iter().map(|part| part.0.photos).sum(),
        }
    }

    /// Several together, each counting alike.
    pub fn of_all<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        Self::pooled(&Vec::from_iter(parts.map(|part| (part, 1.0))))
    }

    pub fn colours(&self) -> &[Colour] {
        self.cells.points().values().as_chunks().0
    }
}
