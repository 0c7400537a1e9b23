//! The one way from a photo to its recoloured self: survey it, fit a look, and apply that.

use super::album::Page;
use super::batch::{self, Member, Scene};
use super::look::{Look, LookOptions};
use super::measured::MeasuredPhoto;
use super::natural::{
    Overlap, PLACES, Tones, View, match_model, match_photos, match_regions, match_tones,
};
use super::palette::Palette;
use super::regional::{Labelled, Regional};
use super::subjects::{Scenery, Study};
use crate::photo::{Mask, Photo};
use frbary_core::{ColourSpace, Engine, Error, Result, ensure};
use rayon::prelude::*;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) enum Target {
    Palette(Palette),
    Natural(Box<Natural>),
    Labelled(Box<Labelled>),
    Subjects(Box<Natural>, Box<Scenery>),
    /// The same look, whatever the photo.
    Fixed(Box<Look>),
}

#[derive(Clone, Debug)]
pub(super) struct Natural {
    pub tones: Tones,
    /// One for each photo, up to [`MOST_VIEWS`]. A model has none.
    pub views: Vec<View>,
    pub is_masked: bool,
}

impl Natural {
    pub fn of_page(page: &Page) -> Result<Self> {
        let Some(view) = page.view.clone() else {
            return Err(Error::invalid("the target is a blank frame"));
        };
        Ok(Self {
            tones: view.tones(|colour| colour),
            views: vec![Arc::unwrap_or_clone(view)],
            is_masked: page.is_masked,
        })
    }

    /// A photo's `view`, and what it has in common with this target.
    fn scene(&self, view: Arc<View>, is_masked: bool) -> Arc<Scene> {
        let overlap = |other: &View| Overlap::new(&view, other, PLACES);
        let (tones, overlaps) = rayon::join(
            || view.tones(|colour| colour),
            || self.views.par_iter().map(overlap).collect(),
        );
        let guess = if is_masked && self.is_masked {
            match_regions
        } else if self.views.is_empty() {
            match_model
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
    #[doc(hidden)]
    pub fn of_palette(photo: &Photo, space: ColourSpace, mask: Option<&Mask>) -> Result<Self> {
        if photo.is_blank() {
            return Ok(Self::default());
        }
        Ok(Palette::of_photo(photo, space, mask)?.into())
    }

    /// Drops what one shared look does not need, which is most of a survey's memory.
    #[must_use]
    #[doc(hidden)]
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
    pub(super) target: Target,
    pub(super) options: LookOptions,
}

impl Recolourer {
    /// By exact transport to a palette.
    pub fn to_palette(palette: Palette, options: LookOptions) -> Self {
        Self {
            target: Target::Palette(palette),
            options,
        }
    }

    /// Naturally, to the photo that a `page` was made of.
    #[doc(hidden)]
    pub fn to_page(page: &Page, options: LookOptions) -> Result<Self> {
        let target = Target::Natural(Box::new(Natural::of_page(page)?));
        Ok(Self { target, options })
    }

    /// Drops what [`Self::to_all`] would not keep of its target number `index`, to save memory.
    #[must_use]
    #[doc(hidden)]
    pub fn kept_at(mut self, index: usize) -> Self {
        if let Target::Natural(natural) | Target::Subjects(natural, _) = &mut self.target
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
        let mut sceneries = Vec::new();
        for (index, one) in each.into_iter().enumerate() {
            options = Some(one.options);
            match one.kept_at(index).target {
                Target::Palette(palette) => palettes.push(palette),
                Target::Natural(natural) => naturals.push(*natural),
                Target::Subjects(natural, scenery) => {
                    naturals.push(*natural);
                    sceneries.push(*scenery);
                }
                Target::Fixed(_) => {
                    return Err(Error::invalid("a table cannot be one of several targets"));
                }
                Target::Labelled(_) => {
                    return Err(Error::invalid("targets with regions cannot be joined"));
                }
            }
        }

        let options = options.ok_or_else(|| Error::invalid("there is no photo to match"))?;
        let is_alike = |own: &Palette| naturals.is_empty() && own.space() == palettes[0].space();
        ensure!(
            palettes.iter().all(is_alike) && [0, naturals.len()].contains(&sceneries.len()),
            "the targets are not all matched in the same way"
        );
        if let Some(palette) = Palette::pooled(&palettes) {
            return Ok(Self::to_palette(palette, options));
        }
        let natural = Box::new(Natural {
            tones: Tones::of_all(naturals.iter().map(|own| &own.tones)),
            is_masked: naturals.iter().all(|own| own.is_masked),
            views: naturals.into_iter().flat_map(|own| own.views).collect(),
        });
        let target = match Scenery::joined(sceneries) {
            Some(scenery) => Target::Subjects(natural, Box::new(scenery)),
            None => Target::Natural(natural),
        };
        Ok(Self { target, options })
    }

    /// Measures the pixels that `mask` selects.
    pub fn survey(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Survey> {
        self.survey_measured(&MeasuredPhoto::borrowed("", photo, mask))
    }

    /// Takes those of the photo's measurements that this target needs.
    #[doc(hidden)]
    pub fn survey_measured(&self, photo: &MeasuredPhoto) -> Result<Survey> {
        match &self.target {
            Target::Fixed(_) => Ok(Survey::default()),
            _ if photo.is_blank()? => Ok(Survey::default()),
            Target::Palette(target) => Ok(photo.palette(target.space())?.into()),
            Target::Natural(_) => self.survey_page(&photo.page()?),
            Target::Subjects(_, scenery) => self.survey_study(&photo.study(&scenery.finder)?),
            Target::Labelled(target) => {
                let (pixels, smoothness) = (photo.pixels()?, self.options.smoothness);
                let regional = target.matched(&pixels.photo, pixels.mask.as_deref(), smoothness)?;
                Ok(Survey {
                    regional: Some(regional),
                    ..Survey::default()
                })
            }
        }
    }

    /// [`Self::survey`] for a natural match, from a photo's `page`.
    #[doc(hidden)]
    pub fn survey_page(&self, page: &Page) -> Result<Survey> {
        let Target::Natural(target) = &self.target else {
            return Err(Error::invalid("a page serves only a natural match"));
        };
        Ok(Survey {
            scene: (page.view.clone()).map(|view| target.scene(view, page.is_masked)),
            ..Survey::default()
        })
    }

    /// [`Self::survey`] for a match by subject, from a photo's `study`.
    #[doc(hidden)]
    pub fn survey_study(&self, study: &Study) -> Result<Survey> {
        let (Target::Subjects(natural, scenery), Some(view)) = (&self.target, &study.page.view)
        else {
            return Err(Error::invalid("a study serves only a match by subject"));
        };
        let grade = natural
            .scene(view.clone(), study.page.is_masked)
            .matched(&[], &natural.tones);
        Ok(Survey {
            regional: Some(scenery.matched(study, grade, self.options.smoothness)?),
            ..Survey::default()
        })
    }

    /// One look for all these photos. Blank frames have no say in it. Several photos that are
    /// matched by regions get the nearest single table.
    pub fn look(&self, surveys: &[Survey]) -> Result<Look> {
        self.look_of_scenes(surveys, usize::MAX)
    }

    /// Whether the look is the same whatever the photo.
    #[doc(hidden)]
    pub fn is_fixed(&self) -> bool {
        matches!(self.target, Target::Fixed(_))
    }

    /// Whether a photo's look can rest on the others of its [batch](Self::batch).
    #[doc(hidden)]
    pub fn is_natural(&self) -> bool {
        matches!(self.target, Target::Natural(_))
    }

    /// For a target of frames that show only so many different scenes.
    #[must_use]
    #[doc(hidden)]
    pub fn of_scenes(mut self, count: usize) -> Self {
        if let Target::Natural(natural) | Target::Subjects(natural, _) = &mut self.target {
            natural.tones.photos = natural.tones.photos.min(count as f32);
        }
        self
    }

    /// One look for frames of at most `count` scenes. Many frames of one scene count as one photo.
    #[doc(hidden)]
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
            (Target::Labelled(_) | Target::Subjects(..), _) => {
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
