//! What photos are matched to by subject: one photo, several, or a model.

use super::dino::FEATURES;
use super::finder::{Study, SubjectFinder};
use super::grouping::find_subjects;
use super::known::{Division, Exemplars};
use super::shared::Subjects;
use crate::recolour::palette::Palette;
use crate::recolour::regional::{Regional, palettes};
use frbary_core::{ColourSpace, Error, Model, Result, Seed, ensure};
use rayon::prelude::*;

#[derive(Clone, Debug)]
enum Source {
    /// Subjects are found anew in it and each photo together, so that they suit both.
    Photo(Study, ColourSpace),
    Known {
        exemplars: Exemplars,
        palettes: Vec<Palette>,
        whole: Palette,
    },
}

#[derive(Clone, Debug)]
pub(in crate::recolour) struct SubjectTarget {
    pub finder: SubjectFinder,
    source: Source,
}

impl SubjectTarget {
    pub fn of_photos(
        finder: &SubjectFinder,
        studies: Vec<Study>,
        space: ColourSpace,
    ) -> Result<Self> {
        let source = if let [only] = &studies[..] {
            Source::Photo(only.clone(), space)
        } else {
            let photos = Vec::from_iter(studies.iter().map(|study| (Some(study), 1.0)));
            let subjects = Subjects::new(&photos, space, finder.engine())?;
            let features =
                Vec::from_iter((0..subjects.count()).map(|subject| subjects.features(subject)));
            let (palettes, whole) = subjects.pooled()?;
            Source::Known {
                exemplars: Exemplars::new(&features),
                palettes,
                whole,
            }
        };
        Ok(Self {
            finder: finder.clone(),
            source,
        })
    }

    /// One target from several, each of which must be a single photo.
    pub fn joined(each: Vec<Self>) -> Result<Self> {
        let mut studies = Vec::new();
        let mut last = None;
        for target in each {
            let Source::Photo(study, space) = target.source else {
                return Err(Error::invalid(
                    "only single photos can be joined by subject",
                ));
            };
            studies.push(study);
            last = Some((target.finder, space));
        }
        let (finder, space) = last.ok_or_else(|| Error::invalid("there is no photo to match"))?;
        Self::of_photos(&finder, studies, space)
    }

    /// Colours are compared in `space`, or else in the model's own.
    pub fn of_model(
        finder: &SubjectFinder,
        model: &Model,
        seed: Seed,
        space: Option<ColourSpace>,
    ) -> Result<Self> {
        let no_subjects = || Error::invalid("the model has no subjects; train it by subject");
        let mut features = Vec::new();
        for part in model.parts() {
            let own = part.features.as_ref().ok_or_else(no_subjects)?;
            ensure!(
                own.dim() == FEATURES && !own.is_empty(),
                "the features of {:?} are not a subject's",
                part.name
            );
            features.push(own);
        }
        if features.is_empty() {
            return Err(no_subjects());
        }

        let engine = finder.engine();
        let palette =
            |model: &Model| Ok(Palette::of_model(model, seed, engine)?.compared_in(space));
        let palettes = model.parts().par_iter().map(|part| palette(&part.model));
        let source = Source::Known {
            exemplars: Exemplars::new(&features),
            palettes: palettes.collect::<Result<_>>()?,
            whole: palette(model)?,
        };
        Ok(Self {
            finder: finder.clone(),
            source,
        })
    }

    pub fn matched(&self, study: &Study, smoothness: f32) -> Result<Regional> {
        match &self.source {
            Source::Known {
                exemplars,
                palettes,
                whole,
            } => {
                let division = Division::new(study, &exemplars.recognise(study), whole.space())?;
                division.matched(|subject| palettes.get(subject), whole, smoothness)
            }
            Source::Photo(target, space) => {
                let labels = find_subjects(&[&study.patches, &target.patches]);
                let (own, other) = rayon::join(
                    || Division::new(study, &labels[0], *space),
                    || Division::new(target, &labels[1], *space),
                );
                let (own, other) = (own?, other?);
                let palettes = palettes(&other.colours)?;
                let counterpart = |subject: usize| palettes[other.region_of(subject)?].as_ref();
                own.matched(counterpart, other.whole(), smoothness)
            }
        }
    }
}
