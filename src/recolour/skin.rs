//! Colours that could be skin, and how far a change takes them. People see a wrong face at once.

use crate::photo::{Colour, ColourSpace, Srgb};
use nalgebra::Complex;

/// Colours kept to judge a change by.
const KEPT: usize = 200;
/// The share of a photo below which skin-like colours are stray pixels, not a face.
const RARE: f64 = 0.002;
/// The turn of hue, in degrees, up to which skin still looks like skin in other light.
const TURN: f64 = 23.0;
/// The least share of its chroma that skin keeps before it looks grey, and the most before it glows.
const CHROMA: std::ops::Range<f64> = 0.7..1.9;
/// The most that its Oklab lightness changes.
const LIGHTNESS: f64 = 0.11;

/// Oklab lightness, and chroma with its hue.
fn appearance(colour: Colour) -> (f64, Complex<f64>) {
    let [lightness, a, b] = ColourSpace::Oklab.encode(Srgb(colour));
    (lightness, Complex::new(a, b))
}

/// From pink to olive, and from dark to fair.
fn is_like(colour: Colour) -> bool {
    colour[0] > colour[1].max(colour[2]) && {
        let (lightness, chroma) = appearance(colour);
        (0.28..0.93).contains(&lightness)
            && (0.058..0.22).contains(&(chroma.norm() / lightness))
            && (15.0..80.0).contains(&chroma.arg().to_degrees())
    }
}

/// Some of the skin-like ones among `colours`.
pub fn sample(colours: impl Iterator<Item = Colour>) -> Vec<Colour> {
    let mut count = 0.0;
    let found: Vec<Colour> = colours
        .inspect(|_| count += 1.0)
        .filter(|&colour| is_like(colour))
        .collect();
    if found.len() as f64 <= RARE * count {
        return Vec::new();
    }
    found
        .iter()
        .copied()
        .step_by(found.len().div_ceil(KEPT))
        .collect()
}

/// Whether nearly all of `skin` keeps its hue and chroma under `change`, and whether its lightness.
pub fn survives(skin: &[Colour], change: impl Fn(Colour) -> Colour) -> (bool, bool) {
    let mut discoloured = 0;
    let mut relit = 0;
    for &colour in skin {
        let before = appearance(colour);
        let after = appearance(change(colour));
        let ratio = after.1 / before.1;
        discoloured +=
            usize::from(ratio.arg().to_degrees().abs() > TURN || !CHROMA.contains(&ratio.norm()));
        relit += usize::from((after.0 - before.0).abs() > LIGHTNESS);
    }
    (5 * discoloured <= skin.len(), 5 * relit <= skin.len())
}

/// Whether a hundredth of a photo, and a third of what could be skin in it, turns twice too far.
pub fn moves_far(from: &[Srgb], to: &[Srgb], masses: &[f64]) -> bool {
    let mut skin = 0.0;
    let mut moved = 0.0;
    for ((from, to), mass) in from
        .iter()
        .zip(to)
        .zip(masses)
        .filter(|entry| is_like(entry.0.0.0))
    {
        skin += mass;
        if (appearance(to.0).1 / appearance(from.0).1)
            .arg()
            .to_degrees()
            .abs()
            > 2.0 * TURN
        {
            moved += mass;
        }
    }
    moved > f64::max(0.01, skin / 3.0)
}
