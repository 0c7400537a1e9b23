//! Matching photos that share no content.

use super::change::Change;
use super::grade::Grade;
use super::pair::Pair;
use super::restyle::{Restyling, SETS, SINGLE, Trust};
use super::survey::Tones;
use super::whites::keeping_whites;
use crate::recolour::appearance::ramp;
use frbary_core::colour::Colour;
use frbary_core::numeric::points::squared_distance;
use frbary_core::{Cloud, Points, barycentric_projection};
use std::sync::Arc;

/// The photos in the smaller of two sets up to which their average shows mostly content, and from
/// which it shows their look.
const SET: [f32; 2] = [2.0, 10.0];
/// The independent pairs that two regions' quantiles are worth.
const REGION_EVIDENCE: f32 = 8.0;
/// How far a graded photo may miss a model's colours, as a share of their spread about grey, before
/// it is surely another scene, and up to where it is surely the same.
const SAME_VIEW: [f32; 2] = [0.5, 0.3];

/// What a natural match rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    /// The photos show some of the same things.
    SharedContent,
    /// Only in looks that earlier releases stored: the photos held much the same colours.
    SimilarPalettes,
    /// Only in looks that earlier releases stored: white balance, exposure and the black point.
    LightAndTone,
    /// The photo shares content with others of its batch, which lead to the target.
    OtherPhotos,
    /// There were enough photos on both sides for what they show to average away.
    ManyPhotos,
    /// Masks on both photos marked what should be alike.
    MaskedRegions,
    /// They share no content, so their blacks, whites, greys and hues were compared.
    TonesAndHues,
}

impl std::fmt::Display for Evidence {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::SharedContent => "shared content",
            Self::SimilarPalettes => "similar palettes",
            Self::LightAndTone => "light and tone",
            Self::OtherPhotos => "shared content, through other photos",
            Self::ManyPhotos => "the averages of both sets",
            Self::MaskedRegions => "the masked regions",
            Self::TonesAndHues => "tones and hues",
        })
    }
}

#[derive(Clone, Debug)]
pub struct Matched {
    pub change: Change,
    pub evidence: Evidence,
    /// Whether skin-like colours kept the change from going all the way.
    pub is_held_back: bool,
}

impl Matched {
    pub fn by(evidence: Evidence, change: Change) -> Self {
        Self {
            change,
            evidence,
            is_held_back: false,
        }
    }
}

/// The change towards the `target`'s style. The more photos there are on both sides, the further it goes.
pub fn match_tones(source: &Tones, target: &Tones) -> Matched {
    let restyling =
        |trust: &Trust| Restyling::new(&source.style, &target.style, target.light.neutral, trust);
    let (single, sets) = (restyling(&SINGLE), restyling(&SETS));
    let many = ramp(source.photos.min(target.photos), SET);
    let (evidence, is_held_back) = match many > 0.5 {
        true => (Evidence::ManyPhotos, sets.is_held_back),
        false => (Evidence::TonesAndHues, single.is_held_back),
    };
    let change = Change::Restyled(Arc::new(single)).mixed(many, Change::Restyled(Arc::new(sets)));
    Matched {
        change: keeping_whites(change, &source.light, &target.light),
        evidence,
        is_held_back,
    }
}

/// The grade that makes two regions alike, whatever they show.
pub fn match_regions(source: &Tones, target: &Tones) -> Matched {
    let pair = |(from, to): (Colour, Colour)| Pair::new(from, to, 1.0);
    let pairs: Vec<Pair> = source
        .levels
        .0
        .into_iter()
        .zip(target.levels.0)
        .map(pair)
        .collect();
    // The outer quantiles are whatever the masks' edges caught.
    let pairs = &pairs[3..pairs.len() - 3];
    let mut grade = Grade::fit(pairs, REGION_EVIDENCE);
    grade.centre(pairs);
    Matched::by(
        Evidence::MaskedRegions,
        keeping_whites(Change::Grade(grade), &source.light, &target.light),
    )
}

/// For a target that is a model, which has no landmarks to show that a photo is another view of its
/// scene. The photo counts as one if a plain grade makes its colours the model's, cell for cell.
pub fn match_model(source: &Tones, target: &Tones) -> Matched {
    let (styled, graded) = (match_tones(source, target), match_regions(source, target));
    let colours = source
        .colours()
        .iter()
        .flat_map(|&colour| graded.change.apply(colour));
    let cells = Cloud::from_parts(Points::collect(3, colours), source.cells.masses().into());
    let ends = barycentric_projection(&cells, &target.cells);
    let moves = cells.points().rows().zip(ends.rows()).zip(cells.masses());
    let miss: f64 = moves
        .map(|((from, to), mass)| mass * squared_distance(from, to))
        .sum();
    // Any two palettes that are nearly grey can be made alike, so only their colour is evidence.
    let spread = target.cells.moments();
    let along_grey = spread.covariance().iter().sum::<f64>() / 3.0;
    let miss = (miss / (spread.variance() - along_grey).max(1e-9)).sqrt();
    let sureness = ramp(miss as f32, SAME_VIEW);
    let change = styled.change.clone().mixed(sureness, graded.change);
    if sureness > 0.5 {
        return Matched::by(Evidence::SharedContent, change);
    }
    Matched { change, ..styled }
}
