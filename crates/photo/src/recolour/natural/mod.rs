//! Making photos look shot and graded alike, without making their colours' proportions equal.
//!
//! The best evidence is content that two photos share. Failing that, many photos are matched by
//! their average, similar palettes by relaxed transport, and anything else by light and tone alone.
//! Where the evidence is between two kinds, their changes are blended.

mod change;
mod correction;
mod curves;
mod features;
pub(super) mod grade;
mod guess;
mod light;
mod order;
mod overlap;
pub(super) mod pair;
mod partners;
mod relaxed;
mod survey;
mod whites;

pub(super) use change::Change;
pub use guess::Evidence;
pub(super) use guess::{Matched, match_regions, match_tones};
pub(super) use light::Light;
pub(super) use overlap::Overlap;
pub(super) use partners::candidates;
pub(super) use survey::{Tones, Undoing, View};
pub(super) use whites::{following, keeping_whites};

use grade::Grade;
use pair::Pair;

/// The independent pairs that an overlap is worth to a grade, since neighbouring places err alike,
/// and to a table, which gives each colour only its own.
pub(super) const GRADE_EVIDENCE: f32 = 60.0;
pub(super) const TABLE_EVIDENCE: f32 = 600.0;
/// Places that are compared for one photo's match.
pub(super) const PLACES: f32 = 8000.0;
/// Pairs from many photos are thinned to this many.
const MOST_PAIRS: usize = 30_000;
/// The median miss beyond which no one look relates two views, as when the light itself has moved.
const MOST_MISFIT: f32 = 0.12;

/// The grade that explains `pairs`, if one does.
pub(super) fn explain(pairs: &[Pair]) -> Option<Grade> {
    Some(Grade::fit(pairs, GRADE_EVIDENCE)).filter(|grade| grade.misfit(pairs) < MOST_MISFIT)
}

/// The pairs of several overlaps together.
pub(super) fn pooled_pairs<'a>(overlaps: impl Iterator<Item = &'a Overlap> + Clone) -> Vec<Pair> {
    let count: usize = overlaps.clone().map(|overlap| overlap.pairs.len()).sum();
    let all = overlaps.flat_map(|overlap| &overlap.pairs);
    all.step_by(count / MOST_PAIRS + 1).copied().collect()
}

/// The match from `source` to `target`, given what they have in common. `guess` stands in as far
/// as that is too little.
pub(super) fn match_photos(
    source: &Tones,
    overlaps: &[&Overlap],
    target: &Tones,
    guess: fn(&Tones, &Tones) -> Matched,
) -> Matched {
    let overlaps = overlaps
        .iter()
        .copied()
        .filter(|overlap| overlap.confidence() > 0.0);
    let confidence = overlaps
        .clone()
        .map(Overlap::confidence)
        .fold(0.0, f32::max);
    let pairs = pooled_pairs(overlaps);
    let Some(grade) = (confidence > 0.0).then(|| explain(&pairs)).flatten() else {
        return guess(source, target);
    };

    let change = following(grade, &pairs, TABLE_EVIDENCE, &source.light, &target.light);
    let shared = Matched::by(Evidence::SharedContent, change);
    if confidence == 1.0 {
        return shared;
    }
    let guessed = guess(source, target);
    let change = guessed
        .change
        .clone()
        .mixed(confidence, shared.change.clone());
    Matched {
        change,
        ..if confidence > 0.5 { shared } else { guessed }
    }
}
