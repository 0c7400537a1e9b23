//! Making photos look shot and graded alike, without making their colours' proportions equal.
//!
//! The best evidence is content that two photos share. Failing that, similar palettes are matched
//! by relaxed transport, and failing that only light and tone are. Each gives a [`Grade`], and
//! where the evidence is between two kinds their grades are blended.

mod album;
mod features;
mod grade;
mod light;
mod overlap;
mod relaxed;
mod survey;

pub use album::{Album, Page};
pub(super) use overlap::Overlap;
pub(super) use survey::{Tones, View};

use super::skin;
use crate::photo::Colour;
use grade::{Grade, Pair};

/// The independent pairs that an overlap is worth. Neighbouring places err alike.
const OVERLAP_EVIDENCE: f32 = 60.0;
/// The median miss beyond which no one grade relates two views, as when the light itself has moved.
const MOST_MISFIT: f32 = 0.12;

/// What a natural match rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    /// The photos show some of the same things.
    SharedContent,
    /// They hold much the same colours.
    SimilarPalettes,
    /// Only white balance, exposure and the black point could be compared.
    LightAndTone,
}

impl std::fmt::Display for Evidence {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::SharedContent => "shared content",
            Self::SimilarPalettes => "similar palettes",
            Self::LightAndTone => "light and tone",
        })
    }
}

/// A weighted mean of grades' changes. What the weights leave of 1 is no change.
#[derive(Clone, Debug, Default)]
pub(super) struct Blend(Vec<(f32, Grade)>);

impl Blend {
    pub fn apply(&self, colour: Colour) -> Colour {
        self.0.iter().fold(colour, |sum, (weight, grade)| {
            let graded = grade.apply(colour);
            std::array::from_fn(|c| sum[c] + weight * (graded[c] - colour[c]))
        })
    }

    fn scaled(mut self, share: f32) -> Self {
        self.0.iter_mut().for_each(|part| part.0 *= share);
        self.0.retain(|part| part.0 > 0.0);
        self
    }

    /// Gives `share` of the whole to `grade`.
    fn mixed(self, share: f32, grade: Grade) -> Self {
        let mut blend = self.scaled(1.0 - share);
        blend.0.extend((share > 0.0).then_some((share, grade)));
        blend
    }
}

/// The largest share up to 1 that `allows`, in twentieths.
fn largest_share(allows: impl Fn(f32) -> bool) -> f32 {
    (1..=20)
        .rev()
        .map(|step| step as f32 / 20.0)
        .find(|&share| allows(share))
        .unwrap_or(0.0)
}

/// The match between photos that share no content, held back as far as skin needs.
fn match_tones(source: &Tones, target: &Tones) -> (Blend, Evidence) {
    let light = |tint: f32, tone: f32| source.light.grade(&target.light, tint, tone);
    let survives = |grade: Grade| skin::survives(&source.skin, |colour| grade.apply(colour));
    let tone = largest_share(|tone| {
        let (colour, lightness) = survives(light(0.0, tone));
        lightness && (colour || target.light.neutral)
    });

    let tint = largest_share(|tint| survives(light(tint, tone)) == (true, true));
    let cautious = Blend::default().mixed(1.0, light(tint, tone));
    // Two black and white palettes always look alike, whatever they show.
    if source.light.neutral || target.light.neutral {
        return (cautious, Evidence::LightAndTone);
    }

    let (settled, agreement) = relaxed::settle(&light(1.0, 1.0), source, target);
    let blend = |share: f32| cautious.clone().mixed(share * agreement, settled.clone());
    let share = largest_share(|share| {
        let blend = blend(share);
        skin::survives(&source.skin, |colour| blend.apply(colour)) == (true, true)
    });
    (
        blend(share),
        if share * agreement > 0.5 {
            Evidence::SimilarPalettes
        } else {
            Evidence::LightAndTone
        },
    )
}

/// The grade that explains `pairs`, if one does.
fn explain(pairs: &[Pair]) -> Option<Grade> {
    Some(Grade::fit(pairs, OVERLAP_EVIDENCE)).filter(|grade| grade.misfit(pairs) < MOST_MISFIT)
}

/// One match for all of `sources`, each with what it has in common with the target.
pub(super) fn match_photos(sources: &[(&Tones, &Overlap)], target: &Tones) -> (Blend, Evidence) {
    /// Pairs from many frames are thinned to this many.
    const MOST_PAIRS: usize = 6000;
    let overlaps = || {
        sources
            .iter()
            .map(|source| source.1)
            .filter(|overlap| overlap.confidence() > 0.0)
    };

    let count: usize = overlaps().map(|overlap| overlap.pairs.len()).sum();
    let pairs: Vec<Pair> = overlaps()
        .flat_map(|overlap| &overlap.pairs)
        .step_by(count / MOST_PAIRS + 1)
        .copied()
        .collect();
    let confidence = overlaps().map(Overlap::confidence).fold(0.0, f32::max);
    let by_tones = || {
        match_tones(
            &Tones::pooled(
                &sources
                    .iter()
                    .map(|source| (source.0, 1.0))
                    .collect::<Vec<_>>(),
            ),
            target,
        )
    };

    match (confidence > 0.0).then(|| explain(&pairs)).flatten() {
        None => by_tones(),
        Some(grade) if confidence == 1.0 => {
            (Blend::default().mixed(1.0, grade), Evidence::SharedContent)
        }
        Some(grade) => {
            let (blend, evidence) = by_tones();
            (
                blend.mixed(confidence, grade),
                if confidence > 0.5 {
                    Evidence::SharedContent
                } else {
                    evidence
                },
            )
        }
    }
}
