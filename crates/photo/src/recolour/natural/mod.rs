//! Making photos look shot and graded alike, without making their colours' proportions equal.
//!
//! The best evidence is content that two photos share. Failing that, their styles are compared.
//! Where the evidence is between the two, their changes are blended.

mod change;
mod correction;
mod features;
pub(super) mod grade;
mod guess;
mod levels;
mod light;
mod order;
mod overlap;
pub(super) mod pair;
mod partners;
mod restyle;
mod style;
mod survey;
mod whites;

pub(super) use change::Change;
pub use guess::Evidence;
pub(super) use guess::{Matched, match_model, match_regions, match_tones};
pub(super) use light::Light;
pub(super) use overlap::Overlap;
pub(super) use partners::candidates;
pub(super) use survey::{Tones, Undoing, View};
pub(super) use whites::{following, keeping_whites};

use super::skin::{Leeway, SkinGuard, SkinShares};
use frbary_core::colour::Colour;
use grade::Grade;
use nalgebra::Complex;
use pair::Pair;
use std::sync::Arc;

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
/// How far shared content may move skin that it does not show. It may take any cast off.
const UNSEEN_SKIN: Leeway = Leeway {
    turn: 0.35,
    drain: f32::INFINITY,
    glow: 0.5,
};
/// Skin counts as shown once the shared content has this much of the share that the photo has.
const SKIN_SEEN: f32 = 0.3;

/// Whether `pairs` turn hues by over a right angle, which no light or film does. The same badge on an orange
/// shirt and on a blue one would.
fn turn_hues(pairs: &[Pair]) -> bool {
    /// Tints that vary together by less than this show no hues.
    const FAINT: f32 = 0.1;
    // A cast only shifts these logarithms.
    let tint = |colour: Colour| {
        let [red, green, blue] = colour.map(|level| (level + 0.1).ln());
        Complex::new(red - green.midpoint(blue), 0.75f32.sqrt() * (green - blue))
    };
    let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
    let [mut before, mut after, mut product] = [Complex::<f32>::ZERO; 3];
    for pair in pairs {
        let (from, to, share) = (tint(pair.from), tint(pair.to), pair.weight / total);
        before += from * share;
        after += to * share;
        product += to * from.conj() * share;
    }
    let (size, turn) = (product - after * before.conj()).to_polar();
    size > FAINT * FAINT && turn.abs() > std::f32::consts::FRAC_PI_2
}

/// The grade that explains `pairs`, if one does.
pub(super) fn explain(pairs: &[Pair]) -> Option<Grade> {
    let grade = (!turn_hues(pairs)).then(|| Grade::fit(pairs, GRADE_EVIDENCE))?;
    (grade.misfit(pairs) < MOST_MISFIT).then_some(grade)
}

/// The pairs of several overlaps together.
pub(super) fn pooled_pairs<'a>(overlaps: impl Iterator<Item = &'a Overlap> + Clone) -> Vec<Pair> {
    let count: usize = overlaps.clone().map(|overlap| overlap.pairs.len()).sum();
    let all = overlaps.flat_map(|overlap| &overlap.pairs);
    all.step_by(count / MOST_PAIRS + 1).copied().collect()
}

/// A `change` that was fitted to `pairs`, held back on any skin of the `source` that they do not
/// show. What sunlight does to a lawn would turn a face yellow.
pub(super) fn sparing_unseen_skin(change: Change, source: &Tones, pairs: &[Pair]) -> Change {
    let masses = source.cells.masses().iter().map(|&mass| mass as f32);
    let own = SkinShares::of(source.colours().iter().copied().zip(masses));
    let seen = SkinShares::of(pairs.iter().map(|pair| (pair.from, pair.weight)));
    let unseen = std::array::from_fn(|band| (own.0[band] - seen.0[band] / SKIN_SEEN).max(0.0));
    let guard = SkinGuard {
        presence: SkinShares(unseen).presence(),
        leeway: UNSEEN_SKIN,
        balancing: [0.0; 3],
    };
    Change::Guarded(Arc::new(change), guard)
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
    let shared = Matched::by(
        Evidence::SharedContent,
        sparing_unseen_skin(change, source, &pairs),
    );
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
