//! The subjects of several photos together.

use super::dino::FEATURES;
use super::finder::{PATCHES, Study};
use super::grouping::find_subjects;
use super::known::{Division, Exemplars};
use crate::recolour::look::{Look, LookOptions};
use crate::recolour::palette::Palette;
use frbary_core::numeric::seed::systematic;
use frbary_core::{Cloud, ColourSpace, Engine, Points, Result, Seed, ensure};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The most photos that subjects are found in. The others' patches are then recognised.
const MOST_SEARCHED: usize = 8;
/// The fewest patches that stand for a subject, if it has so many.
const FEWEST_EXEMPLARS: usize = 16;

/// The subjects of some photos, numbered from the largest.
#[derive(Clone, Debug)]
pub struct Subjects {
    /// For each photo that is not blank.
    divisions: Vec<Option<Division>>,
    weights: Vec<f64>,
    /// For each subject.
    features: Vec<Points<f32>>,
}

/// The features of some of the patches of each label that is found in the `studies`.
fn exemplars(studies: &[&Study], labels: &[Vec<usize>]) -> BTreeMap<usize, Points<f32>> {
    let mut found: BTreeMap<usize, (Vec<f32>, Vec<f64>)> = BTreeMap::new();
    for (study, labels) in studies.iter().zip(labels) {
        for (patch, &label) in labels.iter().enumerate() {
            let (values, masses) = found.entry(label).or_default();
            values.extend(&study.patches.features.column(patch));
            masses.push(f64::from(study.patches.masses[patch]) / studies.len() as f64);
        }
    }
    let mut exemplars = BTreeMap::new();
    for (label, (values, masses)) in found {
        let count = (2.0 * PATCHES as f64 * masses.iter().sum::<f64>()) as usize;
        let mut picks = systematic(&masses, count.max(FEWEST_EXEMPLARS), Seed(0));
        picks.dedup();
        exemplars.insert(label, Points::collect(FEATURES, values).select(picks));
    }
    exemplars
}

impl Subjects {
    /// Of photos with these weights. A blank one has no study. Colours are given in `space`.
    pub fn new(
        photos: &[(Option<&Study>, f64)],
        space: ColourSpace,
        engine: &Engine,
    ) -> Result<Self> {
        let mut searched = Vec::from_iter(
            (0..photos.len()).filter(|&photo| photos[photo].0.is_some() && photos[photo].1 > 0.0),
        );
        ensure!(
            !searched.is_empty(),
            "every photo is blank, so there are no subjects to find"
        );
        if searched.len() > MOST_SEARCHED {
            searched = Vec::from_iter(
                (0..MOST_SEARCHED).map(|pick| searched[pick * searched.len() / MOST_SEARCHED]),
            );
        }
        let studies = Vec::from_iter(searched.iter().filter_map(|&photo| photos[photo].0));
        let found = find_subjects(&Vec::from_iter(studies.iter().map(|study| &study.patches)));

        let features = exemplars(&studies, &found);
        let numbers = BTreeMap::from_iter(features.keys().copied().zip(0..));
        let known = Exemplars::new(&Vec::from_iter(features.values()));

        let divisions = photos.par_iter().enumerate().map(|(photo, &(study, _))| {
            engine.proceed()?;
            let Some(study) = study else {
                return Ok(None);
            };
            let labels = match searched.binary_search(&photo) {
                Ok(place) => found[place].iter().map(|label| numbers[label]).collect(),
                Err(_) => known.recognise(study),
            };
            Division::new(study, &labels, space).map(Some)
        });
        let subjects = Self {
            divisions: divisions.collect::<Result<_>>()?,
            weights: photos.iter().map(|photo| photo.1).collect(),
            features: features.into_values().collect(),
        };
        Ok(subjects.by_share())
    }

    /// Numbered from the largest, and without those that no pixel of any weight is left in.
    fn by_share(mut self) -> Self {
        let shares = Vec::from_iter((0..self.count()).map(|subject| self.share(subject)));
        let mut order = Vec::from_iter((0..self.count()).filter(|&subject| shares[subject] > 0.0));
        order.sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
        for subject in self
            .divisions
            .iter_mut()
            .flatten()
            .flat_map(|own| &mut own.subjects)
        {
            *subject = order
                .iter()
                .position(|old| old == subject)
                .unwrap_or(order.len());
        }
        self.features = order
            .iter()
            .map(|&old| self.features[old].clone())
            .collect();
        self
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
        self.weights = weights.into();
        Ok(())
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.features.len()
    }

    /// The features by which a `subject` is recognised, for its [`Part`](frbary_core::Part) of a model.
    pub fn features(&self, subject: usize) -> &Points<f32> {
        &self.features[subject]
    }

    /// The colours of a `subject` in photo number `photo`, if that shows it.
    pub fn colours(&self, photo: usize, subject: usize) -> Option<&Cloud> {
        Some(&self.divisions[photo].as_ref()?.colours_of(subject)?.cloud)
    }

    /// The weighted mean of a `subject`'s shares of the photos.
    pub fn share(&self, subject: usize) -> f64 {
        let mut share = 0.0;
        for (division, weight) in self.divisions.iter().zip(&self.weights) {
            if let Some(colours) = division.as_ref().and_then(|own| own.colours_of(subject)) {
                share += weight * colours.share;
            }
        }
        share / self.weights.iter().sum::<f64>()
    }

    /// The look that sends each subject of photo number `photo` to its own one of the `palettes`.
    /// What is like none of them follows only the light of the `whole` palette.
    pub fn look(
        &self,
        photo: usize,
        palettes: &[Palette],
        whole: &Palette,
        options: LookOptions,
    ) -> Result<Look> {
        options.check()?;
        let Some(division) = &self.divisions[photo] else {
            return Ok(Look::unchanged());
        };
        let counterpart = |subject: usize| palettes.get(subject);
        Ok(Look::regional(
            division.matched(counterpart, whole, options.smoothness)?,
            options,
        ))
    }

    /// Each subject's colours in all the photos that show it, and those of the whole photos.
    pub(super) fn pooled(&self) -> Result<(Vec<Palette>, Palette)> {
        let divisions = Vec::from_iter(self.divisions.iter().flatten());
        let mut palettes = Vec::new();
        for subject in 0..self.count() {
            let each = divisions
                .par_iter()
                .filter_map(|own| Some(own.colours_of(subject)?.palette()));
            palettes.extend(Palette::pooled(&each.collect::<Result<Vec<_>>>()?));
        }
        let wholes = Vec::from_iter(divisions.iter().map(|own| own.whole().clone()));
        Ok((
            palettes,
            Palette::pooled(&wholes).expect("a photo was searched"),
        ))
    }
}
