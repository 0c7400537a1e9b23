//! The one way from a photo to its recoloured self: survey it, fit a look, and apply that.

use super::natural::{self, Overlap, Tones, View};
use super::{Look, LookOptions, Lut, Palette};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::model::Model;
use crate::numeric::seed::Seed;
use crate::photo::{Colour, ColourSpace, Mask, Photo};

/// How photos are matched to a target.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Matching {
    /// How strongly and how smoothly colours move.
    pub look: LookOptions,
    /// Matches the grade, and leaves each photo its own proportions of colours.
    pub natural: bool,
    /// Where exact transport compares colours. A model has its own; for a photo the default is sRGB.
    pub space: Option<ColourSpace>,
}

#[derive(Clone, Debug)]
enum Target {
    Palette(Palette),
    /// A photo has a view, and a model has none.
    Natural(Box<Tones>, Option<Box<View>>),
    Table(Lut),
}

/// What a [`Recolourer`] has learned of one photo. It is small.
#[derive(Clone, Debug)]
pub struct Survey {
    palette: Option<Palette>,
    scene: Option<(Tones, Overlap)>,
}

/// Recolours photos to one target.
///
/// ```
/// use frbary_nn::{Matching, Photo, Pixels, Recolourer};
///
/// let target = Photo::from_pixels(2, 1, Pixels::Eight(vec![90, 60, 30, 210, 180, 150]))?;
/// let mut photo = Photo::from_pixels(2, 1, Pixels::Eight(vec![200, 50]))?;
/// Recolourer::to_photo(&target, None, Matching::default())?.recolour(&mut photo, None, None)?;
/// let Pixels::Eight(samples) = photo.pixels() else { unreachable!() };
/// assert!(samples[0].abs_diff(210) < 6 && samples[5].abs_diff(30) < 6);
/// # Ok::<(), frbary_nn::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Recolourer {
    target: Target,
    options: LookOptions,
}

impl Recolourer {
    /// To the pixels of `photo` that `mask` selects.
    pub fn to_photo(photo: &Photo, mask: Option<&Mask>, matching: Matching) -> Result<Self> {
        if photo.is_blank() {
            // A card of one colour is a target that people choose. A black or white frame is not.
            let mut card = photo.clone();
            card.include_borders();
            let colour = card.pixel(0).0;
            let is_empty =
                colour.iter().all(|&level| level < 0.1) || colour.iter().all(|&level| level > 0.9);
            ensure!(
                !is_empty,
                "the target is a blank frame; choose another, or have borders included"
            );
            return Self::to_photo(&card, mask, matching);
        }

        let target = if matching.natural {
            let view = View::new(photo, mask)?;
            Target::Natural(Box::new(view.tones(|colour| colour)), Some(Box::new(view)))
        } else {
            Target::Palette(Palette::of_photo(
                photo,
                matching.space.unwrap_or_default(),
                mask,
            )?)
        };

        Ok(Self {
            target,
            options: matching.look,
        })
    }

    /// To samples of a model.
    pub fn to_model(
        model: &Model,
        seed: Seed,
        engine: &Engine,
        matching: Matching,
    ) -> Result<Self> {
        let target = if matching.natural {
            let (samples, space) = super::palette::model_colours(model, seed, engine)?;
            let colours: Vec<(Colour, f32)> = space
                .colours(samples.points())
                .iter()
                .map(|colour| (colour.0, 1.0))
                .collect();
            let mut tones = Tones::new(&colours, std::iter::empty());
            tones.light.restore(&model.light);
            Target::Natural(Box::new(tones), None)
        } else {
            let palette = Palette::of_model(model, seed, engine)?;
            let space = matching.space.unwrap_or(palette.space());
            Target::Palette(if space == palette.space() {
                palette
            } else {
                palette.in_space(space)
            })
        };

        Ok(Self {
            target,
            options: matching.look,
        })
    }

    /// Through a table, whatever the photo.
    pub fn through(table: Lut, options: LookOptions) -> Self {
        Self {
            target: Target::Table(table),
            options,
        }
    }

    /// Measures the pixels that `mask` selects.
    pub fn survey(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Survey> {
        let mut survey = Survey {
            palette: None,
            scene: None,
        };
        match &self.target {
            _ if photo.is_blank() => {}
            Target::Table(_) => {}
            Target::Palette(target) => {
                survey.palette = Some(Palette::of_photo(photo, target.space(), mask)?)
            }
            Target::Natural(_, target) => {
                let view = View::new(photo, mask)?;
                let overlap = || {
                    target
                        .as_ref()
                        .map(|target| Overlap::new(&view, target))
                        .unwrap_or_default()
                };
                survey.scene = Some(rayon::join(|| view.tones(|colour| colour), overlap));
            }
        }
        Ok(survey)
    }

    /// One look for all these photos. Blank frames have no say in it.
    pub fn look(&self, surveys: &[Survey]) -> Result<Look> {
        self.options.check()?;
        let palettes: Vec<Palette> = surveys
            .iter()
            .filter_map(|survey| survey.palette.clone())
            .collect();
        let scenes: Vec<(&Tones, &Overlap)> = surveys
            .iter()
            .flat_map(|survey| &survey.scene)
            .map(|(tones, overlap)| (tones, overlap))
            .collect();
        match (&self.target, &palettes[..]) {
            (Target::Table(table), _) => Ok(Look::tabulated(table.clone(), self.options)),
            (Target::Palette(target), [only]) => Look::new(only, target, self.options),
            (Target::Palette(target), _) => Palette::pooled(&palettes)
                .map_or(Ok(Look::unchanged()), |source| {
                    Look::new(&source, target, self.options)
                }),
            (Target::Natural(..), _) if scenes.is_empty() => Ok(Look::unchanged()),
            (Target::Natural(target, _), _) => {
                let (blend, evidence) = natural::match_photos(&scenes, target);
                Ok(Look::graded(vec![blend], evidence, self.options))
            }
        }
    }

    /// Recolours the photo in place by a look of its own, and returns that. `mask` selects the
    /// pixels that count, and `change_mask` those that change.
    pub fn recolour(
        &self,
        photo: &mut Photo,
        mask: Option<&Mask>,
        change_mask: Option<&Mask>,
    ) -> Result<Look> {
        let look = self.look(&[self.survey(photo, mask)?])?;
        look.lut(photo.profile())?.apply(photo, change_mask)?;
        Ok(look)
    }
}
