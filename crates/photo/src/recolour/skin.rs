//! Colours that could be skin, and how far a change may take them. People see a wrong face at once.

use super::appearance::{Appearance, ramp};
use frbary_core::Srgb;
use frbary_core::colour::Colour;
use nalgebra::Complex;

/// The middle of skin's hues, in radians, and its usual chroma for each unit of lightness.
const HUE: f32 = 0.9;
const SATURATION: f32 = 0.08;
/// Skin is counted in bands of lightness, from dark to fair: the first one's middle, and the step.
const BANDS: usize = 6;
const DARKEST: f32 = 0.36;
const STEP: f32 = 0.1;
/// The share of a photo below which skin-like colours are stray pixels, and not a face.
const RARE: f32 = 0.002;

/// The colour's tint for each unit of lightness, turned so that skin's hue is the real axis.
fn beside_skin(colour: Appearance) -> Complex<f32> {
    colour.tint * Complex::cis(-HUE) / colour.lightness
}

/// From 0 to 1, how much a colour is like skin: from pink to olive, and neither grey nor vivid.
pub fn likeness(colour: Appearance) -> f32 {
    let Complex { re, im } = beside_skin(colour);
    ramp(re, [0.035, 0.06]) * ramp(re, [0.24, 0.19]) * ramp(im.abs() / re.max(1e-3), [0.8, 0.5])
}

/// The same, but it fades out more slowly, so that a guard draws no edge on a face.
fn nearness(colour: Appearance) -> f32 {
    let (saturation, turn) = beside_skin(colour).to_polar();
    let is_coloured = ramp(saturation, [0.015, 0.05]) * ramp(saturation, [0.27, 0.19]);
    is_coloured * ramp(turn.cos(), [0.5, 0.87]) * ramp(colour.lightness, [0.22, 0.32])
}

/// How far a `lightness` lies in each band.
fn bands(lightness: f32) -> [f32; BANDS] {
    let place = (lightness - DARKEST) / STEP;
    std::array::from_fn(|band| (1.0 - (place - band as f32).abs()).max(0.0))
}

/// A typical skin for each band.
pub fn typical() -> [Appearance; BANDS] {
    std::array::from_fn(|band| {
        let lightness = DARKEST + STEP * band as f32;
        Appearance {
            lightness,
            tint: Complex::from_polar(SATURATION * lightness, HUE),
        }
    })
}

/// The share of a photo that could be skin, in each band.
#[derive(Clone, Copy, Debug, Default)]
pub struct SkinShares(pub [f32; BANDS]);

impl SkinShares {
    /// Counts this `share` of the photo as skin of this `lightness`.
    pub fn add(&mut self, lightness: f32, share: f32) {
        for (sum, weight) in self.0.iter_mut().zip(bands(lightness)) {
            *sum += weight * share;
        }
    }

    /// Of weighted colours.
    pub fn of(colours: impl Iterator<Item = (Colour, f32)>) -> Self {
        let (mut shares, mut total) = (Self::default(), f32::MIN_POSITIVE);
        for (colour, weight) in colours {
            let colour = Appearance::of(colour);
            shares.add(colour.lightness, weight * likeness(colour));
            total += weight;
        }
        Self(shares.0.map(|sum| sum / total))
    }

    /// From 0 to 1, whether each band has enough to be a face.
    pub fn presence(&self) -> [f32; BANDS] {
        self.0.map(|share| share / (share + RARE))
    }
}

/// How far skin's tint may move, each as a share of its own chroma.
#[derive(Clone, Copy, Debug)]
pub struct Leeway {
    /// Towards another hue.
    pub turn: f32,
    /// Towards grey, and away from it.
    pub drain: f32,
    pub glow: f32,
}

/// The share that is kept of a change which goes `strain` times as far as it may. It is nearly 1
/// up to there, and then holds the change at its limit.
pub fn share_within(strain: f32) -> f32 {
    (1.0 + strain.min(1e4).powi(6)).powf(-1.0 / 6.0)
}

/// Keeps skin-like colours near their own tint, and leaves all others to the change.
#[derive(Clone, Debug)]
pub struct SkinGuard {
    /// From 0 to 1, how far each band is guarded.
    pub presence: [f32; BANDS],
    pub leeway: Leeway,
    /// The gains that would take the photo's own cast off. Skin may always go that way.
    pub balancing: Colour,
}

impl SkinGuard {
    /// The part of a `colour`'s move to `tint` that balancing does not explain, and how many
    /// times its leeway that is.
    fn excess(&self, colour: Colour, tint: Complex<f32>) -> (Complex<f32>, f32) {
        let own = Appearance::of(colour).tint;
        let (moved, free) = (
            tint - own,
            Appearance::under(colour, self.balancing).tint - own,
        );
        let along = (moved * free.conj()).re / (free.norm_sqr() + 1e-8);
        let excess = moved - free * along.clamp(0.0, 1.0);
        let Complex { re, im } = excess * own.conj() / (own.norm_sqr() + 1e-8);
        let Leeway { turn, drain, glow } = self.leeway;
        (
            excess,
            (im / turn).hypot(re / if re > 0.0 { glow } else { drain }),
        )
    }

    /// How many times its leeway `change` moves the photo's most affected skin.
    pub fn strain(&self, change: impl Fn(Colour) -> Colour) -> f32 {
        let mut most = 0.0f32;
        for (skin, presence) in typical().into_iter().zip(self.presence) {
            let colour = skin.colour();
            most = most.max(presence * self.excess(colour, Appearance::of(change(colour)).tint).1);
        }
        most
    }

    /// For a `colour` that a grade has `changed`.
    pub fn apply(&self, colour: Colour, changed: Colour) -> Colour {
        let own = Appearance::of(colour);
        let lightness = own
            .lightness
            .clamp(DARKEST, DARKEST + STEP * (BANDS - 1) as f32);
        let in_bands = bands(lightness).into_iter().zip(self.presence);
        let weight = nearness(own)
            * in_bands
                .map(|(share, presence)| share * presence)
                .sum::<f32>();
        if weight == 0.0 {
            return changed;
        }
        let mut result = Appearance::of(changed);
        let (excess, strain) = self.excess(colour, result.tint);
        result.tint -= excess * weight * (1.0 - share_within(strain));
        result.colour()
    }
}

/// Whether a hundredth of a photo, and a third of what could be skin in it, turns by over 45 degrees.
pub fn moves_far(from: &[Srgb], to: &[Srgb], masses: &[f64]) -> bool {
    let (mut skin, mut moved) = (0.0, 0.0);
    for ((from, to), mass) in from.iter().zip(to).zip(masses) {
        let [from, to] = [from, to].map(|colour| Appearance::of(colour.0));
        let mass = mass * f64::from(likeness(from));
        skin += mass;
        if (to.tint * from.tint.conj()).arg().abs() > std::f32::consts::FRAC_PI_4 {
            moved += mass;
        }
    }
    moved > f64::max(0.01, skin / 3.0)
}
