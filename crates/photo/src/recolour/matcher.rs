//! The modes of matching, and the making of a [`Recolourer`] for each kind of target.

use super::edits::Learnt;
use super::look::{Look, LookOptions};
use super::lut::Lut;
use super::measured::MeasuredPhoto;
use super::natural::{Light, Tones};
use super::palette::{Palette, model_colours};
use super::pipeline::{Natural, Recolourer, Target};
use super::regional::Labelled;
use super::subjects::{Scenery, Study, SubjectFinder};
use crate::photo::{Mask, Photo, Regions};
use frbary_core::{ColourSpace, Engine, Error, Model, Result, Seed, ensure};

/// How photos are matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Each takes the whole palette.
    Palette,
    /// The grade is matched, and then scenery goes on to the palette of its like.
    BySubject,
    /// The grade is matched, and objects keep their colours.
    Natural,
}

impl Mode {
    /// The mode that the switches `natural` and `by_subject` choose. Fails if both are on.
    #[doc(hidden)]
    pub fn of_switches(natural: bool, by_subject: bool) -> Result<Self> {
        match (natural, by_subject) {
            (false, false) => Ok(Self::Palette),
            (false, true) => Ok(Self::BySubject),
            (true, false) => Ok(Self::Natural),
            (true, true) => Err(Error::invalid(
                "a natural match grades the whole photo, so it cannot go by subject",
            )),
        }
    }
}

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

impl Matching {
    fn matcher(self, finder: Option<&SubjectFinder>) -> Result<Matcher> {
        Ok(Matcher {
            mode: Mode::of_switches(self.natural, finder.is_some())?,
            options: self.look,
            space: self.space,
            finder: finder.cloned(),
        })
    }
}

/// The natural target that a model's samples make, in the light that it has stored.
fn style_of(model: &Model, seed: Seed, engine: &Engine) -> Result<Box<Natural>> {
    let (samples, space) = model_colours(model, seed, engine)?;
    let colours = space.colours(samples.points()).into_iter();
    let colours = Vec::from_iter(colours.map(|colour| (colour.0, 1.0)));
    let mut light = Light::new(&colours, std::iter::empty());
    light.restore(model.light());
    Ok(Box::new(Natural {
        tones: Tones::new(&colours, light),
        views: Vec::new(),
        is_masked: false,
    }))
}

/// A mode with all that it needs. It makes a [`Recolourer`] for any kind of target.
#[derive(Clone, Debug)]
pub struct Matcher {
    /// How photos are matched.
    pub mode: Mode,
    /// How strongly and how smoothly colours move.
    pub options: LookOptions,
    /// See [`Matching::space`].
    pub space: Option<ColourSpace>,
    /// Only a match by subject needs one.
    pub finder: Option<SubjectFinder>,
}

impl Matcher {
    /// Fails if there is none.
    pub fn finder(&self) -> Result<&SubjectFinder> {
        let missing = || Error::invalid("a match by subject needs the network that finds subjects");
        self.finder.as_ref().ok_or_else(missing)
    }

    fn to(&self, target: Target) -> Recolourer {
        Recolourer {
            target,
            options: self.options,
        }
    }

    /// Measures what a match will ask of `photo`, so that this can run beside other work. Subjects
    /// are left for later, since finding them takes every core.
    pub fn measure_ahead(&self, photo: &MeasuredPhoto) -> Result<()> {
        match self.mode {
            _ if photo.is_blank()? => Ok(()),
            Mode::Palette => photo.palette(self.space.unwrap_or_default()).map(drop),
            Mode::Natural => photo.page().map(drop),
            Mode::BySubject => Ok(()),
        }
    }

    /// To the pixels of `photo` that count.
    pub fn to_photo(&self, photo: &MeasuredPhoto) -> Result<Recolourer> {
        match self.mode {
            Mode::BySubject => self.to_study(&photo.study(self.finder()?)?),
            _ if photo.is_blank()? => self.to_card(photo),
            Mode::Natural => Recolourer::to_page(&photo.page()?, self.options),
            Mode::Palette => {
                let palette = photo.palette(self.space.unwrap_or_default())?;
                Ok(self.to(Target::Palette(palette)))
            }
        }
    }

    /// A card of one colour is a target that people choose. A black or white frame is not.
    fn to_card(&self, blank: &MeasuredPhoto) -> Result<Recolourer> {
        let pixels = blank.pixels()?;
        let card = pixels.photo.whole_if_blank();
        let colour = card.pixel(0).0;
        ensure!(
            colour.iter().any(|&level| level >= 0.1) && colour.iter().any(|&level| level <= 0.9),
            "the target is a blank frame; choose another, or have borders included"
        );
        self.to_photo(&MeasuredPhoto::borrowed("", &card, pixels.mask.as_deref()))
    }

    fn to_study(&self, study: &Study) -> Result<Recolourer> {
        let scenery = Scenery::of_photo(self.finder()?, study, self.space.unwrap_or_default())?;
        let natural = Natural::of_page(&study.page)?;
        Ok(self.to(Target::Subjects(Box::new(natural), Box::new(scenery))))
    }

    /// To samples of a model.
    pub fn to_model(&self, model: &Model, seed: Seed, engine: &Engine) -> Result<Recolourer> {
        Ok(self.to(match self.mode {
            Mode::Palette => {
                Target::Palette(Palette::of_model(model, seed, engine)?.compared_in(self.space))
            }
            Mode::BySubject => {
                let scenery = Scenery::of_model(self.finder()?, model, seed, self.space)?;
                Target::Subjects(style_of(model, seed, engine)?, Box::new(scenery))
            }
            Mode::Natural => Target::Natural(style_of(model, seed, engine)?),
        }))
    }

    /// Through a table, whatever the photo.
    pub fn to_table(&self, table: Lut) -> Result<Recolourer> {
        let refused = match self.mode {
            Mode::Palette => return Ok(Recolourer::through(table, self.options)),
            Mode::Natural => "be matched naturally",
            Mode::BySubject => "go by subject",
        };
        Err(Error::Invalid(format!(
            "a table is applied as it is, so it cannot {refused}"
        )))
    }

    /// Sends each of a photo's `regions` to the region of the `target` that has the same label.
    pub fn to_regions(
        &self,
        regions: &Regions,
        target: &MeasuredPhoto,
        target_regions: &Regions,
    ) -> Result<Recolourer> {
        ensure!(
            self.mode == Mode::Palette,
            "a natural match or one by subject cannot go by regions too"
        );
        ensure!(
            !target.is_blank()?,
            "the target is a blank frame, and has no regions"
        );
        let pixels = target.pixels()?;
        let labelled = Labelled::new(
            regions,
            (&pixels.photo, target_regions),
            pixels.mask.as_deref(),
            self.space.unwrap_or_default(),
        )?;
        Ok(self.to(Target::Labelled(Box::new(labelled))))
    }
}

impl Recolourer {
    /// To the pixels of `photo` that `mask` selects.
    pub fn to_photo(photo: &Photo, mask: Option<&Mask>, matching: Matching) -> Result<Self> {
        let photo = MeasuredPhoto::borrowed("", photo, mask);
        matching.matcher(None)?.to_photo(&photo)
    }

    /// To samples of a model.
    pub fn to_model(
        model: &Model,
        seed: Seed,
        engine: &Engine,
        matching: Matching,
    ) -> Result<Self> {
        matching.matcher(None)?.to_model(model, seed, engine)
    }

    /// Sends each of a photo's `regions` to the region of the `target` that has the same label.
    /// Only the target's pixels that `mask` selects count.
    pub fn by_regions(
        regions: &Regions,
        target: &Photo,
        target_regions: &Regions,
        mask: Option<&Mask>,
        matching: Matching,
    ) -> Result<Self> {
        let target = MeasuredPhoto::borrowed("", target, mask);
        (matching.matcher(None)?).to_regions(regions, &target, target_regions)
    }

    /// Grades a photo naturally, and sends its scenery on to its like in the `targets`,
    /// which the `finder` has studied.
    pub fn by_subject(
        finder: &SubjectFinder,
        targets: &[Study],
        matching: Matching,
    ) -> Result<Self> {
        let matcher = matching.matcher(Some(finder))?;
        let each = targets.iter().map(|study| matcher.to_study(study));
        Self::to_all(each.collect::<Result<Vec<_>>>()?)
    }

    /// The same, to samples of a `model` that was trained by subject.
    pub fn by_subject_to_model(
        finder: &SubjectFinder,
        model: &Model,
        seed: Seed,
        matching: Matching,
    ) -> Result<Self> {
        (matching.matcher(Some(finder))?).to_model(model, seed, finder.engine())
    }

    /// Through a table, whatever the photo.
    pub fn through(table: Lut, options: LookOptions) -> Self {
        Self {
            target: Target::Fixed(Box::new(Look::tabulated(table, options))),
            options,
        }
    }

    /// Through a look that was learnt from edits, whatever the photo.
    pub fn learnt(learnt: &Learnt, options: LookOptions) -> Self {
        Self {
            target: Target::Fixed(Box::new(Look::learnt(learnt.change.clone(), options))),
            options,
        }
    }
}
