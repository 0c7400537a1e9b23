//! Keeping blown highlights clean.
//!
//! A clipped channel is a lower bound: the light there was at least that strong. A grade that lowers
//! the channel would take it for a value, and turn a white sky yellow or grey.

use super::change::Change;
use super::correction::Correction;
use super::grade::{Grade, Pair};
use super::light::Light;
use crate::photo::Colour;
use std::sync::Arc;

/// The level from which a channel counts as clipped.
pub const CLIPPED: f32 = 0.985;
/// Highlights lose their tint from this level on, so that no edge shows where clipping begins.
const ROLL_OFF: f32 = 0.88;
/// The level from which a target's brightest colour is its white.
const BRIGHT: f32 = 0.85;
/// The level from which all is white, so that JPEG's noise in a blown area does not show.
const PLATEAU: f32 = 31.0 / 32.0;
/// How much a shoulder lifts for each level that it spans.
const STEEPNESS: f32 = 2.0;
/// Pairs that are fewer than this, or than this share of their kind, may be slips of alignment.
const FEWEST: usize = 4;
const LEAST_SHARE: f32 = 0.05;

/// Raises clipped channels until they leave no tint.
#[derive(Clone, Copy, Debug)]
pub struct Untinting {
    /// For each channel, whether the source has clipped it.
    is_blown: [bool; 3],
    /// What has no tint in the target.
    white: Colour,
}

impl Untinting {
    /// For a `colour` that a grade has `changed`.
    pub fn apply(&self, colour: Colour, changed: Colour) -> Colour {
        let brightest = (0..3)
            .map(|c| changed[c] / self.white[c])
            .fold(0.0, f32::max);
        std::array::from_fn(|c| {
            if !self.is_blown[c] {
                return changed[c];
            }
            let depth = ((colour[c] - ROLL_OFF) / (1.0 - ROLL_OFF)).clamp(0.0, 1.0);
            let tint = brightest.min(1.0) * self.white[c] - changed[c];
            changed[c] + depth * depth * tint.max(0.0)
        })
    }
}

/// Moves the brightest colours with blown white.
#[derive(Clone, Copy, Debug)]
pub struct Shoulder {
    /// What is added to white.
    lift: Colour,
    /// The level at which it begins: lower, the further it has to go.
    foot: f32,
}

impl Shoulder {
    fn after(change: Change, white: Colour) -> Change {
        let reached = change.apply([1.0; 3]);
        let lift: Colour = std::array::from_fn(|c| white[c] - reached[c]);
        let largest = lift.into_iter().map(f32::abs).fold(1e-3, f32::max);
        let foot = PLATEAU - largest / STEEPNESS;
        Change::Shouldered(Arc::new(change), Self { lift, foot })
    }

    /// For a `colour` that a grade has `changed`.
    pub fn apply(&self, colour: Colour, changed: Colour) -> Colour {
        let lowest = colour.into_iter().fold(1.0, f32::min);
        let height = ((lowest - self.foot) / (PLATEAU - self.foot)).clamp(0.0, 1.0);
        std::array::from_fn(|c| (changed[c] + height * height * self.lift[c]).clamp(0.0, 1.0))
    }
}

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
        Some(white) if is_white(source.brightest()) => Shoulder::after(change, white),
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
        return Shoulder::after(Correction::after(graded, &seen, evidence), white);
    }
    let corrected = Correction::after(graded, pairs, evidence);
    if blown.len() < FEWEST {
        whitened(corrected, source, target)
    } else {
        corrected
    }
}
