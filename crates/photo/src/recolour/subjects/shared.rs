//! The subjects of several photos that are averaged.

use super::dino::FEATURES;
use super::kinds::{KINDS, THINGS};
use super::study::{Counterpart, Study, Subject};
use crate::recolour::album::{Album, Page};
use crate::recolour::look::{Look, LookOptions};
use crate::recolour::palette::Palette;
use crate::recolour::regional::Colours;
use frbary_core::{Cloud, ColourSpace, Engine, Points, Result, ensure};
use rayon::prelude::*;

/// Scenery that is less sure than this takes no part in its kind's barycenter.
const SURE: f32 = 0.5;

/// The subjects of some photos, numbered from the largest. Each is one kind of scenery, or all the things.
#[derive(Clone, Debug)]
pub struct Subjects {
    /// For each photo that is not blank, with the colours of each of its subjects.
    studies: Vec<Option<(Study, Vec<Option<Colours>>)>>,
    weights: Vec<f64>,
    /// The grades that the photos start from.
    album: Album,
    /// For each subject.
    kinds: Vec<usize>,
    features: Vec<Points<f32>>,
}

fn album<'a>(
    studies: impl Iterator<Item = Option<&'a Study>>,
    weights: &[f64],
    engine: &Engine,
) -> Result<Album> {
    let pages = studies.map(|study| study.map_or_else(Page::blank, |study| study.page.clone()));
    let pages = Vec::from_iter(pages.zip(weights.iter().copied()));
    Album::new(&pages, LookOptions::default(), engine)
}

impl Subjects {
    /// Of photos with these weights. A blank one has no study. Colours are given in `space`.
    pub fn new(
        photos: &[(Option<&Study>, f64)],
        space: ColourSpace,
        engine: &Engine,
    ) -> Result<Self> {
        ensure!(
            photos
                .iter()
                .any(|&(study, weight)| study.is_some() && weight > 0.0),
            "every photo is blank, so there are no subjects to find"
        );
        let weights = Vec::from_iter(photos.iter().map(|photo| photo.1));
        let divided = |study: &Study| (study.clone(), study.colours(space));
        let mut subjects = Self {
            album: album(photos.iter().map(|photo| photo.0), &weights, engine)?,
            studies: photos
                .par_iter()
                .map(|photo| photo.0.map(divided))
                .collect(),
            weights,
            kinds: Vec::new(),
            features: Vec::new(),
        };

        let mut kinds = Vec::from_iter(0..KINDS.len());
        kinds.sort_by(|&a, &b| subjects.share_of(b).total_cmp(&subjects.share_of(a)));
        for kind in kinds {
            if let Some(pooled) = subjects.pooled(kind, None) {
                subjects.kinds.push(kind);
                subjects
                    .features
                    .push(Points::collect(FEATURES, pooled.feature.iter().copied()));
            }
        }
        Ok(subjects)
    }

    /// A `kind` in photo number `photo`, if it counts there. The photo's largest always does.
    fn find(&self, photo: usize, kind: usize) -> Option<(&Subject, &Colours)> {
        let (study, colours) = self.studies[photo].as_ref()?;
        let region = study.subjects.iter().position(|own| own.kind == kind)?;
        let (subject, own) = (&study.subjects[region], colours[region].as_ref()?);
        let is_largest = colours
            .iter()
            .flatten()
            .all(|other| other.share <= own.share);
        (kind == THINGS || subject.sureness >= SURE || is_largest).then_some((subject, own))
    }

    /// A `kind` in all the photos that have weight, but for the one that is `left_out`.
    fn pooled(&self, kind: usize, left_out: Option<usize>) -> Option<Subject> {
        let mut all = Vec::new();
        for (photo, &weight) in self.weights.iter().enumerate() {
            if weight > 0.0 && Some(photo) != left_out {
                all.extend(self.find(photo, kind).map(|found| (weight, found.0)));
            }
        }
        Subject::pooled(&all)
    }

    fn share_of(&self, kind: usize) -> f64 {
        let mut share = 0.0;
        for (photo, weight) in self.weights.iter().enumerate() {
            share += weight * self.find(photo, kind).map_or(0.0, |found| found.1.share);
        }
        share / self.weights.iter().sum::<f64>()
    }

    /// Gives the photos other `weights`, and keeps the subjects and their numbers. They were found
    /// in the photos of some weight, so the same ones must have none.
    #[doc(hidden)]
    pub fn reweigh(&mut self, weights: &[f64]) -> Result<()> {
        let counted = |weights: &[f64]| Vec::from_iter(weights.iter().map(|&weight| weight > 0.0));
        ensure!(
            counted(weights) == counted(&self.weights),
            "other photos have weight than those that the subjects were found in"
        );
        let studies = self
            .studies
            .iter()
            .map(|own| own.as_ref().map(|own| &own.0));
        self.album = album(studies, weights, &Engine::default())?;
        self.weights = weights.into();
        Ok(())
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.kinds.len()
    }

    /// What a `subject` is: "things", "sky", "water", "foliage", "ground" or "buildings".
    pub fn name(&self, subject: usize) -> &'static str {
        KINDS[self.kinds[subject]]
    }

    /// The features by which a `subject` is recognised, for its [`Part`](frbary_core::Part) of a model.
    pub fn features(&self, subject: usize) -> &Points<f32> {
        &self.features[subject]
    }

    /// The colours of a `subject` in photo number `photo`, if that shows it.
    pub fn colours(&self, photo: usize, subject: usize) -> Option<&Cloud> {
        Some(&self.find(photo, self.kinds[subject])?.1.cloud)
    }

    /// The weighted mean of a `subject`'s shares of the photos.
    pub fn share(&self, subject: usize) -> f64 {
        self.share_of(self.kinds[subject])
    }

    /// The photos' mean light, as a model stores it.
    #[doc(hidden)]
    pub fn light(&self) -> &[f32] {
        self.album.light()
    }

    /// The look of photo number `photo`. It is graded as in an [`Album`], and each kind of scenery
    /// that other photos show too goes on to its own one of the subjects' `palettes`.
    pub fn look_among(
        &self,
        photo: usize,
        palettes: &[Palette],
        options: LookOptions,
    ) -> Result<Look> {
        options.check()?;
        let (Some((study, colours)), Some(grade)) =
            (&self.studies[photo], self.album.looks()[photo].grade())
        else {
            return Ok(Look::unchanged());
        };
        let mut counterparts = Vec::new();
        for (&kind, palette) in self.kinds.iter().zip(palettes) {
            if let Some(subject) = self.pooled(kind, Some(photo)) {
                let palette = palette.clone();
                counterparts.push(Counterpart { subject, palette });
            }
        }
        let mut regional =
            study.matched(colours, grade.clone(), &counterparts, options.smoothness)?;
        // An average has no target to lack anything.
        regional.notes.clear();
        Ok(Look::regional(regional, options))
    }

    /// As [`Self::look_among`]. The palette of the whole photos is not needed.
    #[doc(hidden)]
    pub fn look(
        &self,
        photo: usize,
        palettes: &[Palette],
        _: &Palette,
        options: LookOptions,
    ) -> Result<Look> {
        self.look_among(photo, palettes, options)
    }
}
