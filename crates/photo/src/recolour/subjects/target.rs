//! The scenery that photos are matched to by subject: that of one photo, of several, or of a model.

use super::dino::FEATURES;
use super::finder::SubjectFinder;
use super::kinds::{KINDS, THINGS, chances};
use super::study::{Counterpart, Study, Subject};
use crate::recolour::natural::Matched;
use crate::recolour::palette::Palette;
use crate::recolour::regional::Regional;
use frbary_core::{ColourSpace, Error, Model, Result, Seed, ensure};
use nalgebra::DMatrix;

#[derive(Clone, Debug)]
pub(in crate::recolour) struct Scenery {
    pub finder: SubjectFinder,
    space: ColourSpace,
    /// At most one of each kind.
    counterparts: Vec<Counterpart>,
}

/// One counterpart for each kind among `all`, which have these weights.
fn pooled(all: &[(f64, Counterpart)], space: ColourSpace) -> Vec<Counterpart> {
    let mut counterparts = Vec::new();
    for kind in 0..KINDS.len() {
        let own = all.iter().filter(|(_, own)| own.subject.kind == kind);
        let total: f64 = own.clone().map(|(weight, _)| weight).sum();
        let subjects = own.clone().map(|(weight, own)| (*weight, &own.subject));
        if let Some(subject) = Subject::pooled(&Vec::from_iter(subjects)) {
            let palettes = own.map(|(weight, own)| (weight / total, &own.palette));
            let palette = Palette::mixed(space, &Vec::from_iter(palettes));
            counterparts.push(Counterpart { subject, palette });
        }
    }
    counterparts
}

impl Scenery {
    pub fn of_photo(finder: &SubjectFinder, study: &Study, space: ColourSpace) -> Result<Self> {
        let mut counterparts = Vec::new();
        for (subject, colours) in study.subjects.iter().zip(study.colours(space)) {
            if let Some(colours) =
                colours.filter(|_| subject.kind != THINGS && subject.sureness > 0.0)
            {
                counterparts.push(Counterpart {
                    subject: subject.clone(),
                    palette: colours.palette()?,
                });
            }
        }
        Ok(Self {
            finder: finder.clone(),
            space,
            counterparts,
        })
    }

    /// Of several photos together. `None` if there are none.
    pub fn joined(each: Vec<Self>) -> Option<Self> {
        let Self { finder, space, .. } = each.first()?.clone();
        let all = each.into_iter().flat_map(|own| own.counterparts);
        let all = Vec::from_iter(all.map(|own| (f64::from(own.subject.sureness), own)));
        Some(Self {
            finder,
            space,
            counterparts: pooled(&all, space),
        })
    }

    /// Each part's kind is told from its features. Colours are compared in `space`, or else in the model's own.
    pub fn of_model(
        finder: &SubjectFinder,
        model: &Model,
        seed: Seed,
        space: Option<ColourSpace>,
    ) -> Result<Self> {
        let no_subjects = || Error::invalid("the model has no subjects; train it by subject");
        if model.parts().is_empty() {
            return Err(no_subjects());
        }
        let space = space.or(model.provenance().space).unwrap_or_default();
        let mut all = Vec::new();
        for part in model.parts() {
            let features = part.features.as_ref().ok_or_else(no_subjects)?;
            ensure!(
                features.dim() == FEATURES && !features.is_empty(),
                "the features of {:?} are not a subject's",
                part.name
            );
            let features = DMatrix::from_column_slice(FEATURES, features.len(), features.values());
            let named = KINDS.iter().position(|&kind| kind == part.name);
            let subject = Subject {
                kind: named.unwrap_or_else(|| chances(&features).column_sum().imax()),
                feature: features.column_sum().normalize(),
                sureness: 1.0,
                things: 0.0,
            };
            // What only one of the averaged photos showed was graded there, and not repainted.
            let counts = [&part.model, model].map(|own| own.provenance().inputs.len());
            let is_alone = named.is_some() && counts[0] == 1 && counts[1] > 1;
            if subject.kind != THINGS && !is_alone {
                let palette = Palette::of_model(&part.model, seed, finder.engine())?;
                let palette = palette.compared_in(Some(space));
                all.push((part.share, Counterpart { subject, palette }));
            }
        }
        Ok(Self {
            finder: finder.clone(),
            space,
            counterparts: pooled(&all, space),
        })
    }

    /// See [`Study::matched`].
    pub fn matched(&self, study: &Study, grade: Matched, smoothness: f32) -> Result<Regional> {
        study.matched(
            &study.colours(self.space),
            grade,
            &self.counterparts,
            smoothness,
        )
    }
}
