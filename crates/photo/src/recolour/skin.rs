//! Colours that could be skin, and how far a change takes them. People see a wrong face at once.

use frbary_core::colour::Colour;
use frbary_core::{ColourSpace, Srgb};
use nalgebra::Complex;

/// Colours that are looked at, and those kept to judge a change by.
const PROBES: usize = 8192;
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
pub fn appearance(colour: Colour) -> (f64, Complex<f64>) {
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

/// A colour that could be skin.
#[derive(Clone, Copy, Debug)]
pub struct Skin {
    as_shot: Colour,
    /// With the colour of its photo's light taken off.
    in_white_light: Colour,
}

/// Some of the `colours` that look like skin, as they are or once `balance` has made their light white.
pub fn sample(colours: &[(Colour, f32)], balance: impl Fn(Colour) -> Colour) -> Vec<Skin> {
    let probes = colours.iter().step_by(colours.len().div_ceil(PROBES) | 1);
    let fewest = RARE * probes.len() as f64;
    let both = probes.map(|&(as_shot, _)| Skin {
        as_shot,
        in_white_light: balance(as_shot),
    });
    let found: Vec<Skin> = both
        .filter(|own| is_like(own.as_shot) || is_like(own.in_white_light))
        .collect();
    if found.len() as f64 <= fewest {
        Vec::new()
    } else {
        thinned(&found)
    }
}

pub fn thinned(skin: &[Skin]) -> Vec<Skin> {
    skin.iter()
        .copied()
        .step_by(skin.len().div_ceil(KEPT).max(1))
        .collect()
}

/// What nearly all skin keeps under a change.
pub struct Kept {
    /// Its hue and chroma as shot, or those that it has in white light.
    pub colour: bool,
    pub lightness: bool,
}

impl Kept {
    pub fn under(skin: &[Skin], change: impl Fn(Colour) -> Colour) -> Self {
        let mut discoloured = 0;
        let mut relit = 0;
        for own in skin {
            let (before, shot) = appearance(own.as_shot);
            let (after, reached) = appearance(change(own.as_shot));
            let is_like = |wanted: Complex<f64>| {
                let ratio = reached / wanted;
                ratio.arg().to_degrees().abs() <= TURN && CHROMA.contains(&ratio.norm())
            };
            // Under a cast, grey things look like skin too. They have no hue to keep.
            let balanced = appearance(own.in_white_light).1;
            let is_balanced =
                is_like(balanced) || (reached - balanced).norm() < 0.5 * (shot - balanced).norm();
            discoloured += usize::from(!is_like(shot) && !is_balanced);
            relit += usize::from((after - before).abs() > LIGHTNESS);
        }
        Self {
            colour: 5 * discoloured <= skin.len(),
            lightness: 5 * relit <= skin.len(),
        }
    }

    pub fn is_all(&self) -> bool {
        self.colour && self.lightness
    }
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
