//! The two curves that keep blown highlights clean, in a photo after its grade and in a frame after its correction.

use frbary_core::colour::Colour;

/// The level from which a channel counts as clipped.
pub const CLIPPED: f32 = 0.985;
/// Highlights lose their tint from this level on, so that no edge shows where clipping begins.
const ROLL_OFF: f32 = 0.88;
/// The level from which all is white, so that JPEG's noise in a blown area does not show.
const PLATEAU: f32 = 31.0 / 32.0;
/// How much a shoulder lifts for each level that it spans.
const STEEPNESS: f32 = 2.0;

/// From 0 to 1, how far a channel at this `level` is treated as clipped.
#[inline(always)]
pub fn clippedness(level: f32) -> f32 {
    ((level - ROLL_OFF) / (1.0 - ROLL_OFF))
        .clamp(0.0, 1.0)
        .powi(2)
}

/// Raises clipped channels until they leave no tint.
#[derive(Clone, Copy, Debug)]
pub struct Untinting {
    /// For each channel, whether the source has clipped it.
    pub is_blown: [bool; 3],
    /// What has no tint in the target.
    pub white: Colour,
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
            let tint = brightest.min(1.0) * self.white[c] - changed[c];
            changed[c] + clippedness(colour[c]) * tint.max(0.0)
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
    /// For a grade that takes white to `reached`, where it should become `white`.
    pub fn new(reached: Colour, white: Colour) -> Self {
        let lift: Colour = std::array::from_fn(|c| white[c] - reached[c]);
        let largest = lift.into_iter().map(f32::abs).fold(1e-3, f32::max);
        let foot = PLATEAU - largest / STEEPNESS;
        Self { lift, foot }
    }

    /// For a `colour` that a grade has `changed`.
    pub fn apply(&self, colour: Colour, changed: Colour) -> Colour {
        let lowest = colour.into_iter().fold(1.0, f32::min);
        let height = ((lowest - self.foot) / (PLATEAU - self.foot)).clamp(0.0, 1.0);
        std::array::from_fn(|c| (changed[c] + height * height * self.lift[c]).clamp(0.0, 1.0))
    }
}
