//! Keeping blown highlights clean.
//!
//! A clipped channel is a lower bound: the light there was at least that strong. A grade that lowers
//! the channel would take it for a value, and turn a white sky yellow or grey.

use super::change::Change;
use super::light::Light;
use crate::photo::Colour;
use std::sync::Arc;

/// The level from which a channel counts as clipped.
pub const CLIPPED: f32 = 0.985;
/// Highlights roll off towards white from this level, so that no edge shows where clipping begins.
const SHOULDER: f32 = 0.88;
/// The level from which a target's brightest colour is its white.
const BRIGHT: f32 = 0.85;

#[derive(Clone, Copy, Debug)]
pub struct Whites {
    /// For each channel, whether the source has clipped it.
    is_blown: [bool; 3],
    /// The target's white, if it has one.
    white: Option<Colour>,
}

impl Whites {
    /// Follows `change` where `source` has blown highlights.
    pub fn after(change: Change, source: &Light, target: &Light) -> Change {
        let is_blown = source.brightest().map(|level| level > CLIPPED);
        let white =
            Some(target.brightest()).filter(|white| white.iter().all(|&level| level > BRIGHT));
        match is_blown.contains(&true) {
            true => Change::Whitened(Arc::new(change), Self { is_blown, white }),
            false => change,
        }
    }

    /// Raises the channels of `changed` that were clipped in `colour`: until they leave no tint,
    /// and if all were, to the target's white.
    pub fn restore(&self, colour: Colour, changed: Colour) -> Colour {
        let clipping: Colour = std::array::from_fn(|c| {
            let depth = ((colour[c] - SHOULDER) / (1.0 - SHOULDER)).clamp(0.0, 1.0);
            f32::from(self.is_blown[c]) * depth * depth
        });
        let white = self.white.unwrap_or([1.0; 3]);
        let mut level = (0..3)
            .map(|c| changed[c] / white[c])
            .fold(0.0, f32::max)
            .min(1.0);
        if self.white.is_some() {
            level += clipping.into_iter().fold(1.0, f32::min) * (1.0 - level);
        }
        std::array::from_fn(|c| changed[c] + clipping[c] * (level * white[c] - changed[c]).max(0.0))
    }
}
