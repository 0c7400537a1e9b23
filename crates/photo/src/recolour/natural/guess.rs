//! Matching photos that share no content.

use super::change::Change;
use super::curves::Curves;
use super::grade::{Grade, SATURATION};
use super::pair::Pair;
use super::relaxed;
use super::survey::Tones;
use super::whites::keeping_whites;
use crate::recolour::skin::{Kept, appearance};
use frbary_core::colour::Colour;
use std::sync::Arc;

/// The photos in the smaller of two sets up to which their average shows mostly content, and from
/// which it shows their look.
const SET: [f32; 2] = [2.0, 10.0];
/// The independent pairs that two regions' quantiles are worth.
const REGION_EVIDENCE: f32 = 8.0;
/// The Oklab chroma from which a colour has a hue to lose, and the share of it that must stay if
/// the target has nothing like it.
const COLOURFUL: f64 = 0.02;
const UNDRAINED: f64 = 0.85;
/// The share of a grade below which it is worth saying that skin held it back.
const HELD_BACK: f32 = 0.8;

/// What a natural match rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    /// The photos show some of the same things.
    SharedContent,
    /// They hold much the same colours.
    SimilarPalettes,
    /// Only white balance, exposure and the black point could be compared.
    LightAndTone,
    /// The photo shares content with others of its batch, which lead to the target.
    OtherPhotos,
    /// There were enough photos on both sides for what they show to average away.
    ManyPhotos,
    /// Masks on both photos marked what should be alike.
    MaskedRegions,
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

/// The largest share up to 1 that `allows`, in twentieths.
fn largest_share(allows: impl Fn(f32) -> bool) -> f32 {
    (1..=20)
        .rev()
        .map(|step| step as f32 / 20.0)
        .find(|&share| allows(share))
        .unwrap_or(0.0)
}

/// The colours of `source` that have a hue which `target` lacks after `change`, each with its chroma then.
fn lacking(source: &Tones, change: &Change, target: &Tones) -> Vec<(Colour, f64)> {
    let theirs: Vec<_> = (target.colours().iter())
        .map(|&colour| appearance(colour))
        .collect();
    let unmatched = |&colour: &Colour| {
        let (lightness, own) = appearance(change.apply(colour));
        let is_like = |&(its_lightness, its): &(f64, nalgebra::Complex<f64>)| {
            let ratio = its / own;
            ratio.arg().to_degrees().abs() < 30.0
                && ratio.norm() > 0.5
                && (its_lightness - lightness).abs() < 0.15
        };
        (own.norm() > COLOURFUL && !theirs.iter().any(is_like)).then_some((colour, own.norm()))
    };
    source.colours().iter().filter_map(unmatched).collect()
}

/// By light and perhaps by palette, as far as skin allows.
fn match_light(source: &Tones, target: &Tones) -> Matched {
    let light = |tint: f32, tone: f32| source.light.grade(&target.light, tint, tone);
    let kept = |grade: Grade| Kept::under(&source.skin, |colour| grade.apply(colour));
    let tone = largest_share(|tone| {
        let kept = kept(light(0.0, tone));
        kept.lightness && (kept.colour || target.light.neutral)
    });
    let tint = largest_share(|tint| target.light.neutral || kept(light(tint, tone)).is_all());
    let cautious = Matched {
        change: Change::Grade(light(tint, tone)),
        evidence: Evidence::LightAndTone,
        is_held_back: tint.min(tone) < HELD_BACK,
    };
    // Two black and white palettes always look alike, whatever they show.
    if source.light.neutral || target.light.neutral {
        return cautious;
    }

    let (settled, agreement) = relaxed::settle(&light(1.0, 1.0), source, target);
    let blend = |share: f32| {
        (cautious.change.clone()).mixed(share * agreement, Change::Grade(settled.clone()))
    };
    let own = lacking(source, &cautious.change, target);
    let share = largest_share(|share| {
        let blend = blend(share);
        let is_drained = |&&(colour, chroma): &&(Colour, f64)| {
            appearance(blend.apply(colour)).1.norm() < UNDRAINED * chroma
        };
        5 * own.iter().filter(is_drained).count() <= own.len()
            && Kept::under(&source.skin, |colour| blend.apply(colour)).is_all()
    });
    match share * agreement > 0.5 {
        true => Matched::by(Evidence::SimilarPalettes, blend(share)),
        false => Matched {
            change: blend(share),
            ..cautious
        },
    }
}

fn match_sets(source: &Tones, target: &Tones) -> Change {
    if !target.light.neutral {
        return Change::Curves(Arc::new(Curves::new(&source.levels, &target.levels)));
    }
    let mut greying = Grade::default();
    greying.0[SATURATION] = -1.0;
    let mut greys = source.levels.clone();
    greys.0 = greys.0.map(|level| greying.apply(level));
    Change::Grade(greying).then(Change::Curves(Arc::new(Curves::new(
        &greys,
        &target.levels,
    ))))
}

/// The best guess from all the colours of both sides.
pub fn match_tones(source: &Tones, target: &Tones) -> Matched {
    let trust = (source.photos.min(target.photos) - SET[0]) / (SET[1] - SET[0]);
    let light = match_light(source, target);
    let change = light
        .change
        .clone()
        .mixed(trust, match_sets(source, target));
    let change = keeping_whites(change, &source.light, &target.light);
    match trust > 0.5 {
        true => Matched::by(Evidence::ManyPhotos, change),
        false => Matched { change, ..light },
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
