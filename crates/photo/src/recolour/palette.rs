//! A palette: a few hundred weighted colours that stand for a photo or a model.

use crate::photo::{Mask, Photo};
use frbary_core::colour::Colour;
use frbary_core::{Cloud, ColourSpace, Engine, Model, Points, Result, Seed, Srgb, ensure};
use rand::RngExt;

/// Colours that a palette is measured from, and the cells that they are summarised into.
pub(super) const COLOURS: usize = 1 << 16;
pub(super) const CELLS: usize = 640;
/// Colours whose channels differ by less than this share of their brightness are black and white.
const NEUTRAL: f64 = 0.012;

/// Whether weighted colours are black and white, however dark.
pub(super) fn is_neutral(colours: impl Iterator<Item = (Colour, f64)>) -> bool {
    let mut tint = 0.0;
    let mut brightness = 0.0;
    for ([red, green, blue], mass) in colours {
        tint += mass * f64::from((red - green).abs().max((blue - green).abs())).powi(2);
        brightness += mass * f64::from(green).powi(2);
    }
    tint <= NEUTRAL * NEUTRAL * brightness
}

/// Samples of a model, and their space. One that was not trained on photos is read as sRGB.
pub(super) fn model_colours(
    model: &Model,
    seed: Seed,
    engine: &Engine,
) -> Result<(Cloud, ColourSpace)> {
    let space = model.provenance().space.unwrap_or_default();
    ensure!(
        model.dim() == 3,
        "the model has {} dimensions, so it is not a palette",
        model.dim()
    );

    let samples = Cloud::even(model.try_sample(COLOURS / 4, seed, engine)?);
    ensure!(
        space.is_near(samples.moments().mean()),
        "the model's points are not colours from 0 to 1"
    );
    Ok((samples, space))
}

/// A summary of some colours, in the space where they are compared.
#[derive(Clone, Debug)]
pub struct Palette {
    pub(super) cells: Cloud<f32>,
    pub(super) space: ColourSpace,
    /// From 0 to 1, how much of the photo is gentle gradients, in which a harsh map would show.
    pub(super) flatness: f64,
}

impl Palette {
    /// From weighted points of `space`.
    pub fn new(colours: &Cloud, space: ColourSpace) -> Result<Self> {
        Self::of_cells(colours, space, CELLS)
    }

    /// The same, in at most so many `cells`.
    pub(super) fn of_cells(colours: &Cloud, space: ColourSpace, cells: usize) -> Result<Self> {
        ensure!(
            colours.points().dim() == 3,
            "a palette has 3 dimensions, but this has {}",
            colours.points().dim()
        );

        let narrow = colours.points().map(|_, x| x as f32);
        Ok(Self {
            cells: Cloud::from_parts(narrow, colours.masses().to_vec()).k_means(cells),
            space,
            flatness: 0.0,
        })
    }

    /// From the photo's pixels that `mask` selects.
    pub fn of_photo(photo: &Photo, space: ColourSpace, mask: Option<&Mask>) -> Result<Self> {
        let palette = Self::new(&photo.palette(COLOURS, space, mask)?, space)?;
        Ok(Self {
            flatness: flatness(photo),
            ..palette
        })
    }

    /// From samples of a model. One that was not trained on photos is read as sRGB in `[0, 1]`.
    pub fn of_model(model: &Model, seed: Seed, engine: &Engine) -> Result<Self> {
        let (samples, space) = model_colours(model, seed, engine)?;
        Self::new(&samples, space)
    }

    /// The palette of several photos together, each counting equally. `None` if there are none.
    pub fn pooled(palettes: &[Self]) -> Option<Self> {
        let space = palettes.first()?.space;
        let share = (palettes.len() as f64).recip();
        Some(Self::mixed(
            space,
            &Vec::from_iter(palettes.iter().map(|palette| (share, palette))),
        ))
    }

    /// Of palettes in `space`, each with its share. Those sum to 1.
    pub(super) fn mixed(space: ColourSpace, parts: &[(f64, &Self)]) -> Self {
        let cells = parts
            .iter()
            .map(|&(share, palette)| (share, &palette.cells));
        Self {
            cells: Cloud::mixed(3, cells).k_means(CELLS),
            space,
            flatness: parts
                .iter()
                .map(|(share, palette)| share * palette.flatness)
                .sum(),
        }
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
            self.colours(self.cells.points())
                .into_iter()
                .flat_map(|colour| space.encode(colour))
                .map(|x| x as f32),
        );

        Self {
            cells: Cloud::from_parts(points, self.cells.masses().to_vec()),
            space,
            ..self
        }
    }

    /// In `space` if one is chosen.
    pub(super) fn compared_in(self, space: Option<ColourSpace>) -> Self {
        match space {
            Some(space) if space != self.space => self.in_space(space),
            _ => self,
        }
    }

    pub(super) fn colours(&self, points: &Points<f32>) -> Vec<Srgb> {
        self.space.colours(&points.map(|_, x| x.into()))
    }

    pub(super) fn is_neutral(&self) -> bool {
        let colours = self
            .colours(self.cells.points())
            .into_iter()
            .map(|colour| colour.0);
        is_neutral(colours.zip(self.cells.masses().iter().copied()))
    }
}

/// Rises from 0 to 1 as the share of pixels within 4 levels of one a little to their right rises
/// from 30% to 65%. Busier photos hide a harsh map, and lose more of the palette to the filter.
pub(super) fn flatness(photo: &Photo) -> f64 {
    const PROBES: usize = 8192;
    let area = photo.window.area();
    let mut rng = Seed(0).rng();
    let probe = |_: usize| {
        let index = rng.random_range(0..area);
        [index, (index + 4) % area]
            .map(|index| photo.pixel(photo.window.locate(index, photo.width)).0)
    };

    let colours = photo
        .profile
        .decode(&(0..PROBES).flat_map(probe).collect::<Vec<_>>());
    let step = 4.5 / 255.0 / super::table::zoom(&colours);
    let flat = colours
        .chunks(2)
        .filter(|pair| (0..3).all(|c| (pair[0][c] - pair[1][c]).abs() < step));
    ((flat.count() as f64 / PROBES as f64 - 0.3) / 0.35).clamp(0.0, 1.0)
}
