//! A look: where each colour of one palette goes in another.

use super::Lut;
use super::fit::Pairs;
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Summary};
use crate::model::Model;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::photo::{ColourSpace, Srgb};
use crate::photo::{Mask, Photo, Profile};
use crate::transport::Simplex;
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// Colours that a palette is measured from, and the cells that they are summarised into.
const COLOURS: usize = 1 << 16;
const CELLS: usize = 640;
/// The sliced distance from the target that a flat photo gives up for a gentler map, by default.
const SLACK: f64 = 0.0062;
/// A palette whose channels differ by less than this, as a root mean square, is black and white.
const NEUTRAL: f64 = 1.5 / 255.0;

/// How strongly and how smoothly colours move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LookOptions {
    /// From 0, no change, to 1, the whole way.
    pub strength: f32,
    /// From 0, the closest match and no filter, to 4. Higher is cleaner and less exact.
    pub smoothness: f32,
    /// Changes hue and saturation only.
    pub keep_luminance: bool,
    /// Filters the change so that noise does not grow. Without it the result is the table's.
    pub filter: bool,
}

impl Default for LookOptions {
    fn default() -> Self {
        Self {
            strength: 1.0,
            smoothness: 1.0,
            keep_luminance: false,
            filter: true,
        }
    }
}

impl LookOptions {
    /// Refuses values out of range.
    pub fn check(&self) -> Result<()> {
        ensure!(
            (0.0..=1.0).contains(&self.strength),
            "strength is {}, but must be from 0 to 1",
            self.strength
        );

        ensure!(
            (0.0..=4.0).contains(&self.smoothness),
            "smoothness is {}, but must be from 0 to 4",
            self.smoothness
        );
        Ok(())
    }
}

/// A summary of some colours, in the space where they are compared.
#[derive(Clone, Debug)]
pub struct Palette {
    cells: Cloud<f32>,
    space: ColourSpace,
    /// From 0 to 1, how much of the photo is gentle gradients, in which a harsh map would show.
    flatness: f64,
}

impl Palette {
    /// From weighted points of `space`.
    pub fn new(colours: &Cloud, space: ColourSpace) -> Result<Self> {
        ensure!(
            colours.points.dim() == 3,
            "a palette has 3 dimensions, but this has {}",
            colours.points.dim()
        );

        let narrow = Cloud {
            points: colours.points.map(|_, x| x as f32),
            masses: colours.masses.clone(),
        };
        Ok(Self {
            cells: Summary::new(&narrow, CELLS).centres,
            space,
            flatness: 0.0,
        })
    }

    /// From the photo's pixels that `mask` selects.
    pub fn of_photo(photo: &Photo, space: ColourSpace, mask: Option<&Mask>) -> Result<Self> {
        Ok(Self {
            flatness: flatness(photo),
            ..Self::new(&photo.palette(COLOURS, space, mask)?, space)?
        })
    }

    /// From samples of a model. One that was not trained on photos is read as sRGB in `[0, 1]`.
    pub fn of_model(model: &Model, seed: Seed, engine: &Engine) -> Result<Self> {
        let space = model.provenance().space.unwrap_or_default();
        ensure!(
            model.dim() == 3,
            "the model has {} dimensions, so it is not a palette",
            model.dim()
        );

        let samples = Cloud::even(model.sample(COLOURS / 2, seed, engine));
        ensure!(
            space.is_near(samples.moments().mean()),
            "the model's points are not colours from 0 to 1"
        );
        Self::new(&samples, space)
    }

    /// The palette of several photos together, each counting equally. `None` if there are none.
    pub fn pooled(palettes: &[Self]) -> Option<Self> {
        let space = palettes.first()?.space;
        let points = Points::collect(
            3,
            palettes
                .iter()
                .flat_map(|palette| palette.cells.points.values())
                .copied(),
        );

        let masses = palettes
            .iter()
            .flat_map(|palette| &palette.cells.masses)
            .map(|mass| mass / palettes.len() as f64)
            .collect();
        let flatness =
            palettes.iter().map(|palette| palette.flatness).sum::<f64>() / palettes.len() as f64;
        Some(Self {
            cells: Summary::new(&Cloud { points, masses }, CELLS).centres,
            space,
            flatness,
        })
    }

    /// The space of the colours.
    pub fn space(&self) -> ColourSpace {
        self.space
    }

    /// The same colours in another space.
    #[must_use]
    pub fn in_space(self, space: ColourSpace) -> Self {
        let points = Points::collect(
            3,
            self.colours(&self.cells.points)
                .into_iter()
                .flat_map(|colour| space.encode(colour))
                .map(|x| x as f32),
        );

        Self {
            cells: Cloud {
                points,
                ..self.cells
            },
            space,
            ..self
        }
    }

    fn colours(&self, points: &Points<f32>) -> Vec<Srgb> {
        self.space.colours(&points.map(|_, x| x.into()))
    }

    fn is_neutral(&self) -> bool {
        let tint = |Srgb([red, green, blue]): Srgb| {
            f64::from((red - green).abs().max((blue - green).abs()))
        };
        self.colours(&self.cells.points)
            .into_iter()
            .zip(&self.cells.masses)
            .map(|(colour, mass)| mass * tint(colour).powi(2))
            .sum::<f64>()
            .sqrt()
            < NEUTRAL
    }
}

/// Rises from 0 to 1 as the share of pixels within 4 levels of one a little to their right rises
/// from 30% to 65%. Busier photos hide a harsh map, and lose more of the palette to the filter.
fn flatness(photo: &Photo) -> f64 {
    const PROBES: usize = 8192;
    let (width, height) = photo.size();
    let mut rng = Seed(0).rng();
    let is_flat = |_: &usize| {
        let x = rng.random_range(0..width);
        let row = width * rng.random_range(0..height);
        let here = photo.pixel(row + x).0;
        let there = photo.pixel(row + (x + 4) % width).0;
        (0..3).all(|c| (here[c] - there[c]).abs() < 4.5 / 255.0)
    };
    (((0..PROBES).filter(is_flat).count() as f64 / PROBES as f64 - 0.3) / 0.35).clamp(0.0, 1.0)
}

/// The colour map from one palette to another.
///
/// ```no_run
/// use frbary_nn::{ColourSpace, Look, LookOptions, Palette, Photo, PhotoFormat};
///
/// let mut photo = Photo::read("meadow.jpg".as_ref())?;
/// let source = Palette::of_photo(&photo, ColourSpace::Srgb, None)?;
/// let target = Palette::of_photo(&Photo::read("sunset.jpg".as_ref())?, ColourSpace::Srgb, None)?;
/// Look::new(&source, &target, LookOptions::default())?.lut(photo.profile())?.apply(&mut photo, None)?;
/// photo.write("evening.jpg".as_ref(), PhotoFormat::Jpg, 95)?;
/// # Ok::<(), frbary_nn::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Look {
    from: Vec<Srgb>,
    to: Vec<Srgb>,
    masses: Vec<f64>,
    /// Whether the target is black and white, so that no tint may remain.
    neutral: bool,
    /// How far from the target the map may stray to be gentler.
    slack: f64,
    options: LookOptions,
}

impl Look {
    /// Pairs the colours of `source` with those of `target`.
    pub fn new(source: &Palette, target: &Palette, options: LookOptions) -> Result<Self> {
        options.check()?;
        ensure!(
            source.space == target.space,
            "the palettes are in different colour spaces"
        );

        let destinations = Simplex::default()
            .solve(&source.cells, &target.cells)
            .destinations(&source.cells, &target.cells);
        let from = source.colours(&source.cells.points);
        let to = target.colours(&destinations);
        let smoothness = f64::from(options.smoothness);
        let slack =
            SLACK * (source.flatness * smoothness.min(1.0) + 1.5 * (smoothness - 1.0).max(0.0));
        Ok(Self {
            neutral: target.is_neutral() && from != to,
            from,
            to,
            masses: source.cells.masses.clone(),
            slack,
            options,
        })
    }

    /// The map as a table on the values of a photo with this profile.
    pub fn lut(&self, profile: &Profile) -> Result<Lut> {
        let pairs = Pairs {
            from: profile.stored(&self.from)?,
            to: profile.stored(&self.to)?,
            masses: &self.masses,
        };

        let mut mapped = pairs.smooth_map(self.options.smoothness, self.slack);
        if self.neutral {
            mapped
                .iter_mut()
                .for_each(|colour| *colour = [colour.iter().sum::<f32>() / 3.0; 3]);
        }
        if self.options.keep_luminance {
            restore_luminance(&mut mapped, &Lut::nodes(), profile)?;
        }

        Ok(Lut::new(
            &mapped,
            pairs.detail_slope(&mapped),
            self.options,
            profile.is_srgb(),
        ))
    }
}

/// Lightens or darkens each mapped colour until it has its node's luminance.
fn restore_luminance(mapped: &mut [[f32; 3]], nodes: &[[f32; 3]], profile: &Profile) -> Result<()> {
    let greys = |colours: &[[f32; 3]]| -> Result<Vec<f32>> {
        let grey = |[red, green, blue]: [f64; 3]| {
            Srgb::from_linear([0.2126 * red + 0.7152 * green + 0.0722 * blue; 3]).0[0]
        };
        Ok(profile
            .to_srgb(colours)?
            .into_iter()
            .map(|colour| grey(colour.linear()))
            .collect())
    };

    let wanted = greys(nodes)?;
    for _ in 0..12 {
        let found = greys(mapped)?;
        for ((colour, wanted), found) in mapped.iter_mut().zip(&wanted).zip(found) {
            *colour = colour.map(|c| (c + wanted - found).clamp(0.0, 1.0));
        }
    }
    Ok(())
}
