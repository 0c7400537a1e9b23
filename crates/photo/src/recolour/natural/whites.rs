//! Keeping blown highlights clean.
//!
//! A clipped channel is a lower bound: the light there was at least that strong. A grade that lowers
//! the channel would take it for a value, and turn a white sky yellow or grey.

use super::change::Change;
use super::grade::Grade;
use super::light::Light;
use super::pair::Pair;
use crate::recolour::highlights::{CLIPPED, Untinting};
use frbary_core::colour::Colour;
use std::sync::Arc;

/// The level from which a target's brightest colour is its white.
const BRIGHT: f32 = 0.85;
/// Pairs that are fewer than this, or than this share of their kind, may be slips of alignment.
const FEWEST: usize = 4;
const LEAST_SHARE: f32 = 0.05;

fn is_white(colour: Colour) -> bool {
    colour.iter().all(|&level| level > CLIPPED)
}

/// The target's brightest colour, if that is a white.
fn white_of(target: &Light) -> Option<Colour> {
    let brightest = target.brightest();
    brightest
        .iter()
        .all(|&level| level > BRIGHT)
        .then_some(brightest)
}

fn untinted(change: Change, source: &Light, target: &Light) -> Change {
    let is_blown = source.brightest().map(|level| level > CLIPPED);
    if !is_blown.contains(&true) {
        return change;
    }
    let white = white_of(target).unwrap_or([1.0; 3]);
    Change::Untinted(Arc::new(change), Untinting { is_blown, white })
}

/// Takes the source's blown white to the target's white, if they have those.
fn whitened(change: Change, source: &Light, target: &Light) -> Change {
    match white_of(target) {
        Some(white) if is_white(source.brightest()) => change.with_white(white),
        _ => change,
    }
}

/// The target's white, if it shows that in enough of the places where the source is `blown`.
fn shared_white(blown: &[Pair]) -> Option<Colour> {
    let whites = Vec::from_iter(blown.iter().map(|pair| pair.to).filter(|&to| is_white(to)));
    let count = whites.len() as f32;
    if whites.len() < FEWEST || count < LEAST_SHARE * blown.len() as f32 {
        return None;
    }
    Some(std::array::from_fn(|c| {
        whites.iter().map(|white| white[c]).sum::<f32>() / count
    }))
}

/// `change`, with the source's blown highlights kept clean.
pub fn keeping_whites(change: Change, source: &Light, target: &Light) -> Change {
    whitened(untinted(change, source, target), source, target)
}

/// `grade`, corrected towards `pairs` that are worth `evidence` independent ones, with the
/// source's blown highlights kept clean.
pub fn following(
    grade: Grade,
    pairs: &[Pair],
    evidence: f32,
    source: &Light,
    target: &Light,
) -> Change {
    let (blown, seen): (Vec<Pair>, Vec<Pair>) = pairs.iter().partition(|pair| is_white(pair.from));
    let graded = untinted(Change::Grade(grade), source, target);
    // One colour cannot go two ways, and what is white in both photos must stay white.
    if let Some(white) = shared_white(&blown) {
        return graded.corrected(&seen, evidence).with_white(white);
    }
    let corrected = graded.corrected(pairs, evidence);
    if blown.len() < FEWEST {
        whitened(corrected, source, target)
    } else {
        corrected
    }
}
