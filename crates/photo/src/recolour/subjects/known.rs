//! Subjects that have been found before, and a photo's division into subjects.

use super::dino::FEATURES;
use super::finder::Study;
use super::grouping::{Patches, recognise};
use crate::recolour::blend::{Cover, Guide};
use crate::recolour::palette::Palette;
use crate::recolour::regional::{Colours, PixelSample, Regional};
use crate::recolour::transported::Transported;
use frbary_core::{ColourSpace, Points, Result};
use nalgebra::DMatrix;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Some patches of each subject, by which a photo's are recognised.
#[derive(Clone, Debug)]
pub(super) struct Exemplars {
    patches: Patches,
    labels: Vec<usize>,
    count: usize,
}

impl Exemplars {
    /// From the features of each subject's patches.
    pub fn new(subjects: &[&Points<f32>]) -> Self {
        let (mut values, mut labels) = (Vec::new(), Vec::new());
        for (subject, features) in subjects.iter().enumerate() {
            values.extend_from_slice(features.values());
            labels.resize(labels.len() + features.len(), subject);
        }
        let masses = vec![(labels.len() as f32).recip(); labels.len()];
        Self {
            patches: Patches::new(DMatrix::from_vec(FEATURES, labels.len(), values), masses),
            labels,
            count: subjects.len(),
        }
    }

    /// The subject of each patch. What is like none of them has the number after the last.
    pub fn recognise(&self, study: &Study) -> Vec<usize> {
        recognise(&study.patches, &self.patches, &self.labels, self.count)
    }
}

/// A subject's colours spread out by at most this many times as much as the whole photo's would.
/// A plain wall or a lawn that took all the variety of a busier one would be mottled.
const MOST_SPREAD: f64 = 2.5;

/// One photo, divided into its subjects.
#[derive(Clone, Debug)]
pub(super) struct Division {
    /// The subject that each region of the cover shows.
    pub subjects: Vec<usize>,
    cover: Cover,
    pub colours: Vec<Option<Colours>>,
    whole: Palette,
    sample: Arc<PixelSample>,
    guide: Arc<Guide>,
}

impl Division {
    /// From the subject of each patch.
    pub fn new(study: &Study, labels: &[usize], space: ColourSpace) -> Result<Self> {
        let subjects = Vec::from_iter(BTreeSet::from_iter(labels.iter().copied()));
        let regions = Vec::from_iter(
            labels
                .iter()
                .map(|label| subjects.partition_point(|subject| subject < label)),
        );
        let cover = Cover::of_patches(study.size, &regions, subjects.len());
        let (colours, whole) = rayon::join(
            || study.sample.divided(&cover, space),
            || study.sample.whole(space),
        );
        Ok(Self {
            subjects,
            cover,
            colours,
            whole: whole?,
            sample: study.sample.clone(),
            guide: study.guide.clone(),
        })
    }

    /// The region of the cover that shows a `subject`.
    pub fn region_of(&self, subject: usize) -> Option<usize> {
        self.subjects.iter().position(|&own| own == subject)
    }

    pub fn colours_of(&self, subject: usize) -> Option<&Colours> {
        self.colours[self.region_of(subject)?].as_ref()
    }

    pub fn whole(&self) -> &Palette {
        &self.whole
    }

    /// Sends each subject to its `counterpart`. Those that have none follow only the light of the `whole` target.
    pub fn matched<'a>(
        &self,
        counterpart: impl Fn(usize) -> Option<&'a Palette>,
        whole: &Palette,
        smoothness: f32,
    ) -> Result<Regional> {
        let counterparts = Vec::from_iter(
            self.subjects
                .iter()
                .map(|&subject| (subject, counterpart(subject))),
        );
        let gentle = || Ok(Transported::gentle(&self.whole, whole));
        let cover = self.cover.settled(&self.guide);
        let colours = self.sample.divided(&cover, self.whole.space());
        let mut regional = Regional::new(cover, &colours, &counterparts, gentle, smoothness)?;
        let overall = Transported::spread_between(&self.whole, whole).max(1.0);
        for region in &mut regional.regions {
            region.pairs.limit_spread(MOST_SPREAD * overall);
        }

        let unmatched = regional.regions.iter().filter(|region| !region.is_matched);
        let percent = 100.0 * unmatched.map(|region| region.share).sum::<f64>();
        if percent >= 0.5 {
            regional.notes.push(format!(
                "{percent:.0}% of it shows subjects that the target has nothing like; they keep their colours, and follow only its light"
            ));
        }
        Ok(regional)
    }
}
