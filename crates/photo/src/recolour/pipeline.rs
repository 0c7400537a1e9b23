//! The one way from a photo to its recoloured self: survey it, fit a look, and apply that.

use super::album::Page;
use super::batch::{self, Member, Scene};
use super::edits::Learnt;
use super::look::{Look, LookOptions};
use super::lut::Lut;
use super::natural::{Overlap, PLACES, Tones, View, match_photos, match_regions, match_tones};
use super::palette::Palette;
use super::regional::{Labelled, Regional};
use super::subjects::{Study, SubjectFinder, SubjectTarget};
use crate::photo::{Mask, Photo, Regions};
use frbary_core::colour::Colour;
use frbary_core::{ColourSpace, Engine, Error, Model, Result, Seed, ensure};
use rayon::prelude::*;
use std::sync::Arc;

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
    Natural(Box<Natural>),
    Labelled(Box<Labelled>),
    Subjects(Box<SubjectTarget>),
    /// The same look, whatever the photo.
    Fixed(Box<Look>),
}

#[derive(Clone, Debug)]
struct Natural {
    tones: Tones,
    /// One for each photo, up to [`MOST_VIEWS`]. A model has none.
    views: Vec<View>,
    is_masked: bool,
}

impl Natural {
    fn of_view(view: View, is_masked: bool) -> Self {
        Self {
            tones: view.tones(|colour| colour),
            views: vec![view],
            is_masked,
        }
    }

    /// A photo's `view`, and what it has in common with this target.
    fn scene(&self, view: View, is_masked: bool) -> Arc<Scene> {
        let overlap = |other: &View| Overlap::new(&view, other, PLACES);
        let (tones, overlaps) = rayon::join(
            || view.tones(|colour| colour),
            || self.views.par_iter().map(overlap).collect(),
        );
        let guess = if is_masked && self.is_masked {
            match_regions
        } else {
            match_tones
        };
        Arc::new(Scene {
            view: Some(view),
            tones,
            overlaps,
            guess,
        })
    }
}

/// The most photos of a target that are searched for shared content, and the most of a batch that
/// carry a match over to its next part.
const MOST_VIEWS: usize = 32;
const CARRIED: usize = 8;

/// What a [`Recolourer`] has learned of one photo. It holds a few megabytes at most.
/// The default is that of a blank frame.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    palette: Option<Palette>,
    scene: Option<Arc<Scene>>,
    regional: Option<Regional>,
}

impl From<Palette> for Survey {
    fn from(palette: Palette) -> Self {
        Self {
            palette: Some(palette),
            ..Self::default()
        }
    }
}

impl Survey {
    /// For exact transport in `space`, which needs nothing else of the target.
    pub fn of_palette(photo: &Photo, space: ColourSpace, mask: Option<&Mask>) -> Result<Self> {
        if photo.is_blank() {
            return Ok(Self::default());
        }
        Ok(Palette::of_photo(photo, space, mask)?.into())
    }

    /// With only what one look for many photos needs, which is far less.
    #[must_use]
    pub fn without_view(mut self) -> Self {
        /// Pairs kept of each overlap.
        const PAIRS: usize = 2000;
        if let Some(regional) = &mut self.regional {
            regional.cover = None;
        }
        if let Some(scene) = self.scene.as_mut().map(Arc::make_mut) {
            scene.view = None;
            for Overlap { pairs, .. } in &mut scene.overlaps {
                *pairs = pairs
                    .iter()
                    .copied()
                    .step_by(pairs.len() / PAIRS + 1)
                    .collect();
            }
        }
        self
    }
}

/// Recolours photos to one target.
///
/// ```
/// use frbary_photo::{Matching, Photo, Pixels, Recolourer};
///
/// let target = Photo::from_pixels(2, 1, Pixels::Eight(vec![90, 60, 30, 210, 180, 150]))?;
/// let mut photo = Photo::from_pixels(2, 1, Pixels::Eight(vec![200, 50]))?;
/// Recolourer::to_photo(&target, None, Matching::default())?.recolour(&mut photo, None, None)?;
/// let Pixels::Eight(samples) = photo.pixels() else { unreachable!() };
/// assert!(samples[0].abs_diff(210) < 6 && samples[5].abs_diff(30) < 6);
/// # Ok::<(), frbary_core::Error>(())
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

        if matching.natural {
            return Ok(Self::to_view(
                View::new(photo, mask)?,
                mask.is_some(),
                matching.look,
            ));
        }
        let palette = Palette::of_photo(photo, matching.space.unwrap_or_default(), mask)?;
        Ok(Self::to_palette(palette, matching.look))
    }

    /// By exact transport to a palette.
    pub fn to_palette(palette: Palette, options: LookOptions) -> Self {
        Self {
            target: Target::Palette(palette),
            options,
        }
    }

    fn to_view(view: View, is_masked: bool, options: LookOptions) -> Self {
        Self {
            target: Target::Natural(Box::new(Natural::of_view(view, is_masked))),
            options,
        }
    }

    /// Naturally, to the whole photo that a `page` was made of.
    pub fn to_page(page: &Page, options: LookOptions) -> Result<Self> {
        match &page.view {
            Some(view) => Ok(Self::to_view(view.clone(), false, options)),
            None => Err(Error::invalid("the target is a blank frame")),
        }
    }

    /// With only what [`Self::to_all`] keeps of its target number `index`, to save memory.
    #[must_use]
    pub fn kept_at(mut self, index: usize) -> Self {
        if let Target::Natural(natural) = &mut self.target
            && index >= MOST_VIEWS
        {
            natural.views.clear();
        }
        self
    }

    /// To the look of many photos, from a recolourer [to each](Self::to_photo). They count alike.
    pub fn to_all(each: impl IntoIterator<Item = Self>) -> Result<Self> {
        let mut options = None;
        let mut palettes = Vec::new();
        let mut naturals: Vec<Natural> = Vec::new();
        for (index, one) in each.into_iter().enumerate() {
            options = Some(one.options);
            match one.kept_at(index).target {
                Target::Palette(palette) => palettes.push(palette),
                Target::Natural(natural) => naturals.push(*natural),
                Target::Fixed(_) => {
                    return Err(Error::invalid("a table cannot be one of several targets"));
                }
                Target::Labelled(_) | Target::Subjects(_) => {
                    return Err(Error::invalid("targets with regions cannot be joined"));
                }
            }
        }

        let options = options.ok_or_else(|| Error::invalid("there is no photo to match"))?;
        let is_alike =
            |palette: &Palette| naturals.is_empty() && palette.space() == palettes[0].space();
        ensure!(
            palettes.iter().all(is_alike),
            "the targets are not all matched in the same way"
        );
        let target = match Palette::pooled(&palettes) {
            Some(palette) => Target::Palette(palette),
            None => Target::Natural(Box::new(Natural {
                tones: Tones::of_all(naturals.iter().map(|own| &own.tones)),
                is_masked: naturals.iter().all(|own| own.is_masked),
                views: naturals.into_iter().flat_map(|own| own.views).collect(),
            })),
        };
        Ok(Self { target, options })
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
            tones.light.restore(model.light());
            Target::Natural(Box::new(Natural {
                tones,
                views: Vec::new(),
                is_masked: false,
            }))
        } else {
            Target::Palette(Palette::of_model(model, seed, engine)?.compared_in(matching.space))
        };

        Ok(Self {
            target,
            options: matching.look,
        })
    }

    fn by_region(target: Target, matching: Matching) -> Result<Self> {
        ensure!(
            !matching.natural,
            "a natural match grades the whole photo, so it cannot go by regions or by subject"
        );
        Ok(Self {
            target,
            options: matching.look,
        })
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
        ensure!(
            !target.is_blank(),
            "the target is a blank frame, and has no regions"
        );
        let labelled = Labelled::new(
            regions,
            (target, target_regions),
            mask,
            matching.space.unwrap_or_default(),
        )?;
        Self::by_region(Target::Labelled(Box::new(labelled)), matching)
    }

    /// Sends each subject of a photo to its like in the `targets`, which the `finder` has studied.
    pub fn by_subject(
        finder: &SubjectFinder,
        targets: &[Study],
        matching: Matching,
    ) -> Result<Self> {
        let target = SubjectTarget::of_photos(finder, targets, matching.space.unwrap_or_default())?;
        Self::by_region(Target::Subjects(Box::new(target)), matching)
    }

    /// Sends each subject of a photo to samples of its like in a `model` that was trained by subject.
    pub fn by_subject_to_model(
        finder: &SubjectFinder,
        model: &Model,
        seed: Seed,
        matching: Matching,
    ) -> Result<Self> {
        let target = SubjectTarget::of_model(finder, model, seed, matching.space)?;
        Self::by_region(Target::Subjects(Box::new(target)), matching)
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

    /// Measures the pixels that `mask` selects.
    pub fn survey(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Survey> {
        let mut survey = Survey::default();
        match &self.target {
            _ if photo.is_blank() => {}
            Target::Fixed(_) => {}
            Target::Palette(target) => return Survey::of_palette(photo, target.space(), mask),
            Target::Labelled(target) => {
                survey.regional = Some(target.matched(photo, mask, self.options.smoothness)?)
            }
            Target::Subjects(target) => {
                return self.survey_study(&target.finder.study(photo, mask)?);
            }
            Target::Natural(target) => {
                survey.scene = Some(target.scene(View::new(photo, mask)?, mask.is_some()));
            }
        }
        Ok(survey)
    }

    /// [`Self::survey`] for a natural match, from a whole photo's `page`.
    pub fn survey_page(&self, page: &Page) -> Result<Survey> {
        let Target::Natural(target) = &self.target else {
            return Err(Error::invalid("a page serves only a natural match"));
        };
        Ok(Survey {
            scene: page.view.clone().map(|view| target.scene(view, false)),
            ..Survey::default()
        })
    }

    /// [`Self::survey`] for a match by subject, from a photo's `study`.
    pub fn survey_study(&self, study: &Study) -> Result<Survey> {
        let Target::Subjects(target) = &self.target else {
            return Err(Error::invalid("a study serves only a match by subject"));
        };
        Ok(Survey {
            regional: Some(target.matched(study, self.options.smoothness)?),
            ..Survey::default()
        })
    }

    /// One look for all these photos. Blank frames have no say in it. Several photos that are
    /// matched by regions get the nearest single table.
    pub fn look(&self, surveys: &[Survey]) -> Result<Look> {
        self.look_of_scenes(surveys, usize::MAX)
    }

    /// Whether the look is the same whatever the photo.
    pub fn is_fixed(&self) -> bool {
        matches!(self.target, Target::Fixed(_))
    }

    /// For a target of frames that show only so many different scenes.
    #[must_use]
    pub fn of_scenes(mut self, count: usize) -> Self {
        if let Target::Natural(natural) = &mut self.target {
            natural.tones.photos = natural.tones.photos.min(count as f32);
        }
        self
    }

    /// One look for frames of at most `count` scenes. What one scene shows does not average away.
    pub fn look_of_scenes(&self, surveys: &[Survey], count: usize) -> Result<Look> {
        self.options.check()?;
        let palettes: Vec<Palette> = surveys
            .iter()
            .filter_map(|survey| survey.palette.clone())
            .collect();
        let scenes: Vec<&Scene> = (surveys.iter())
            .filter_map(|survey| survey.scene.as_deref())
            .collect();
        match (&self.target, &palettes[..]) {
            (Target::Fixed(look), _) => Ok(Look::clone(look)),
            (Target::Palette(target), [only]) => Look::new(only, target, self.options),
            (Target::Palette(target), _) => Palette::pooled(&palettes)
                .map_or(Ok(Look::unchanged()), |source| {
                    Look::new(&source, target, self.options)
                }),
            (Target::Labelled(_) | Target::Subjects(_), _) => {
                let all =
                    Vec::from_iter(surveys.iter().filter_map(|survey| survey.regional.as_ref()));
                Ok(
                    Regional::together(&all).map_or_else(Look::unchanged, |regional| {
                        Look::regional(regional, self.options)
                    }),
                )
            }
            (Target::Natural(..), _) if scenes.is_empty() => Ok(Look::unchanged()),
            (Target::Natural(target), _) => {
                let mut tones = Tones::of_all(scenes.iter().map(|scene| &scene.tones));
                tones.photos = tones.photos.min(count as f32);
                let overlaps = Vec::from_iter(scenes.iter().flat_map(|scene| &scene.overlaps));
                let matched = match_photos(&tones, &overlaps, &target.tones, scenes[0].guess);
                Ok(Look::graded(matched, self.options))
            }
        }
    }

    /// A way to give each photo of a shoot its own look, helped by the others.
    pub fn batch(&self) -> Batch<'_> {
        Batch {
            recolourer: self,
            carried: Vec::new(),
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

/// Looks for the photos of a shoot. A natural match is carried through the photos' overlaps with
/// each other, so it reaches those that share nothing with the target.
#[derive(Debug)]
pub struct Batch<'a> {
    recolourer: &'a Recolourer,
    /// The last photos that were matched by content.
    carried: Vec<Member>,
}

impl Batch<'_> {
    /// A look for each of `surveys`. To save memory, a long shoot may be passed in parts, in order.
    pub fn looks(&mut self, surveys: &[Survey], engine: &Engine) -> Result<Vec<Look>> {
        let mut members = std::mem::take(&mut self.carried);
        let earlier = members.len();
        members.extend(
            surveys
                .iter()
                .filter_map(|survey| Some((survey.scene.clone()?, None))),
        );
        if let Target::Natural(target) = &self.recolourer.target {
            batch::carry(&mut members, &target.tones, engine)?;
        }

        let mut found = members[earlier..].iter();
        let matches = surveys
            .iter()
            .map(|survey| survey.scene.as_ref().and_then(|_| found.next()?.1.clone()));
        let look = |(survey, matched): (&Survey, Option<_>)| match matched {
            Some(matched) => Ok(Look::graded(matched, self.recolourer.options)),
            None => engine
                .proceed()
                .and_then(|()| self.recolourer.look(std::slice::from_ref(survey))),
        };
        self.recolourer.options.check()?;
        let looks = surveys
            .par_iter()
            .zip(Vec::from_iter(matches))
            .map(look)
            .collect();

        members.retain(|member| member.1.is_some());
        self.carried = members.split_off(members.len().saturating_sub(CARRIED));
        looks
    }
}
