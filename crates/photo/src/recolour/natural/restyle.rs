//! The change from one photo's [`Style`] towards another's.
//!
//! Two photos differ by what they show as well as by their looks, so each difference is followed
//! only in part. `docs/method.md` says how the shares were fitted.

use super::style::{CHROMA_POWER, HUES, Mean, SHARES, Style, ZONES, hue_windows};
use crate::recolour::appearance::{Appearance, BLACK, soft_limit};
use crate::recolour::skin::{self, Leeway, SkinGuard, share_within};
use frbary_core::colour::{Colour, luma};
use nalgebra::{Complex, Matrix4, RowSVector, SMatrix, Vector4};
use std::f32::consts::PI;

/// How far each kind of difference between two styles is followed.
pub struct Trust {
    /// The factor on a slight difference of casts, that on a strong one, and the difference that is halfway.
    cast: [f32; 2],
    strong_cast: f32,
    /// The weights of the quantiles in the curve of lightness, and those that hold its [`shapes`] at zero.
    tones: [f32; SHARES.len()],
    tone_prior: [f32; 4],
    /// The same for the curve of tint, which rests on the greys too.
    tints: [f32; SHARES.len()],
    greys: [f32; ZONES],
    tint_prior: [f32; 4],
    /// The share of the mean difference over all hues, and that of each hue's own beyond it.
    turn: [f32; 2],
    saturation: [f32; 2],
    /// The most that counts of a difference in lightness, in tint and in log saturation.
    most_tone: f32,
    most_tint: f32,
    most_saturation: f32,
    /// The same for shadows that get lighter and highlights that get darker. Open sea has no black
    /// or white, and that is no reason to fade a photo.
    most_fading: f32,
    /// What the curve of lightness is multiplied by, to make up for those limits.
    tone_gain: f32,
    /// The hues' shares shrink by this power of the overlap between the two photos' hues.
    overlap_power: f32,
    skin: Leeway,
    skin_lightness: f32,
}

/// Between two single photos.
pub const SINGLE: Trust = Trust {
    cast: [0.67, 1.63],
    strong_cast: 0.18,
    tones: [60.0, 0.18, 2.2, 0.6, 0.0, 0.57, 3.4, 0.79, 6.4],
    tone_prior: [0.02, 0.02, 12.0, 3.1],
    tints: [3.7, 0.036, 0.0, 0.0, 0.0, 0.058, 1.0, 0.0, 0.25],
    greys: [2.5, 0.0, 12.0],
    tint_prior: [2.3, 2.9, 58.0, 2.8],
    turn: [1.5, 1.3],
    saturation: [1.0, 0.99],
    most_tone: 0.40,
    most_tint: 0.06,
    most_saturation: 0.42,
    most_fading: 0.15,
    tone_gain: 1.1,
    overlap_power: 1.0,
    skin: Leeway {
        turn: 0.28,
        drain: 0.3,
        glow: 0.55,
    },
    skin_lightness: 0.115,
};

/// Between two sets of many photos, in which much of the content has averaged away.
pub const SETS: Trust = Trust {
    cast: [0.02, 2.60],
    strong_cast: 0.20,
    tones: [60.0, 0.08, 3.1, 0.0, 0.0, 5.3, 0.0, 3.2, 60.0],
    tone_prior: [0.26, 0.02, 1.9, 0.02],
    tints: [60.0, 0.0, 0.26, 0.03, 0.0, 1.4, 0.0, 0.0, 0.4],
    greys: [2.6, 8.6, 5.3],
    tint_prior: [0.56, 0.02, 0.14, 0.02],
    turn: [0.0, 0.81],
    saturation: [0.28, 1.2],
    most_tone: 1.00,
    most_tint: 0.20,
    most_saturation: 1.00,
    most_fading: 1.0,
    tone_gain: 1.0,
    overlap_power: 0.0,
    skin: Leeway {
        turn: 0.7,
        drain: 0.8,
        glow: 0.55,
    },
    skin_lightness: 0.25,
};

/// The cast that is half sure to be the light's, and not the colour of a face that fills the photo.
const SURE_CAST: f32 = 0.3;
/// The most that a hue turns, in radians.
const MOST_TURN: f32 = 0.4;
/// The share of a photo at which its greys are half believed, and the same for a hue.
const FEW_GREYS: f32 = 0.06;
const FEW_OF_HUE: f32 = 0.002;
/// The concentration of the window by which a colour takes the changes of the hues around it.
const BLENDING: f32 = 8.0;
/// The guard takes skin back from a change of colour that goes up to this many times its leeway.
/// Beyond that, skin would stand out from its surroundings, so the whole change is weakened.
const MOST_GUARDED: f32 = 2.2;
/// The share of a change below which it is worth saying that skin held it back.
const HELD_BACK: f32 = 0.8;

/// What a curve over lightness is made of: its black, its white, its middle and its contrast.
fn shapes(lightness: f32) -> Vector4<f32> {
    let x = ((lightness - BLACK) / (1.0 - BLACK)).clamp(0.0, 1.0);
    Vector4::new(1.0 - x, x, (PI * x).sin(), (2.0 * PI * x).sin())
}

/// Ridge regression on the [`shapes`]. Each of the `points` is a lightness, values and a weight.
fn fit_curve<const VALUES: usize>(
    points: &[(f32, [f32; VALUES], f32)],
    prior: [f32; 4],
) -> SMatrix<f32, 4, VALUES> {
    let mut gram = Matrix4::from_diagonal(&prior.into());
    let mut sums = SMatrix::<f32, 4, VALUES>::zeros();
    for &(lightness, values, weight) in points {
        let shapes = shapes(lightness);
        gram += shapes * shapes.transpose() * weight;
        sums += shapes * RowSVector::from_row_slice(&values) * weight;
    }
    gram.cholesky()
        .map_or(SMatrix::zeros(), |factor| factor.solve(&sums))
}

fn tone_curve(source: &Style, target: &Style, trust: &Trust) -> Vector4<f32> {
    let (own, wanted) = (source.quantiles(), target.quantiles());
    let mut points = Vec::new();
    for (index, share) in SHARES.into_iter().enumerate() {
        let rise = wanted[index].value - own[index].value;
        let fades = (share <= 0.1 && rise > 0.0) || (share >= 0.9 && rise < 0.0);
        let most = if fades {
            trust.most_fading
        } else {
            trust.most_tone
        };
        points.push((
            own[index].value,
            [soft_limit(rise, most)],
            trust.tones[index],
        ));
    }
    fit_curve(&points, trust.tone_prior) * trust.tone_gain
}

fn tint_curve(source: &Style, target: &Style, trust: &Trust) -> SMatrix<f32, 4, 2> {
    let point = |own: &Mean, wanted: Mean, weight: f32| {
        let shift = wanted.tint - own.tint;
        let shift = shift / (shift.norm() / trust.most_tint).hypot(1.0);
        (own.value, [shift.re, shift.im], weight)
    };
    let mut points = Vec::new();
    for ((own, wanted), weight) in source
        .quantiles()
        .iter()
        .zip(target.quantiles())
        .zip(trust.tints)
    {
        points.push(point(own, wanted, weight));
    }
    for ((own, wanted), weight) in source.greys().iter().zip(target.greys()).zip(trust.greys) {
        let [here, there] = [own.share, wanted.share].map(|share| share / (share + FEW_GREYS));
        points.push(point(own, wanted, weight * here * there));
    }
    fit_curve(&points, trust.tint_prior)
}

/// For each hue, the log of what its tints are multiplied by: the real part changes their
/// saturation, and the imaginary part turns them. A hue that either photo lacks follows the rest.
fn hue_changes(source: &Style, target: &Style, trust: &Trust) -> [Complex<f32>; HUES] {
    let (own, wanted) = (source.hues(), target.hues());
    let (mut overlap, mut totals) = (0.0, [0.0; 2]);
    let (mut differences, mut evidence) = ([Complex::ZERO; HUES], [0.0; HUES]);
    for (hue, (own, wanted)) in own.iter().zip(&wanted).enumerate() {
        let turn = (wanted.tint * own.tint.conj()).arg();
        differences[hue] = Complex::new(wanted.value - own.value, turn);
        evidence[hue] = own.share * wanted.share / (own.share + wanted.share + 1e-6);
        let shares = [own.share + 1e-3, wanted.share + 1e-3];
        overlap += (shares[0] * shares[1]).sqrt();
        totals = [totals[0] + shares[0], totals[1] + shares[1]];
    }
    let gate = (overlap / (totals[0] * totals[1]).sqrt()).powf(trust.overlap_power);
    let sum: Complex<f32> = differences
        .iter()
        .zip(evidence)
        .map(|(own, weight)| own * weight)
        .sum();
    let mean = sum / (evidence.iter().sum::<f32>() + FEW_OF_HUE);

    std::array::from_fn(|hue| {
        let beyond = (differences[hue] - mean) * evidence[hue] / (evidence[hue] + FEW_OF_HUE);
        let saturation = trust.saturation[0] * mean.re + trust.saturation[1] * beyond.re;
        let turn = trust.turn[0] * mean.im + trust.turn[1] * beyond.im;
        Complex::new(
            soft_limit(gate * saturation, trust.most_saturation),
            soft_limit(gate * turn, MOST_TURN),
        )
    })
}

/// From 0 for `gains` that are slight to 1 for those far past `strong`.
fn strength_of(gains: Colour, strong: f32) -> f32 {
    let square: f32 = gains.iter().map(|gain| gain * gain).sum();
    square / (square + strong * strong)
}

/// Takes a photo's cast off, changes its tones, its hues and its tints, and puts a cast back on.
#[derive(Clone, Debug)]
pub struct Restyling {
    own_cast: Colour,
    /// What is added to that.
    cast: Colour,
    tones: Vector4<f32>,
    hues: [Complex<f32>; HUES],
    tints: SMatrix<f32, 4, 2>,
    /// A change to black and white has none.
    guard: Option<SkinGuard>,
    /// Whether it was much weakened for the sake of skin.
    pub is_held_back: bool,
}

impl Restyling {
    /// If the target `is_neutral`, the result is black and white.
    pub fn new(source: &Style, target: &Style, is_neutral: bool, trust: &Trust) -> Self {
        let difference = [0, 1, 2].map(|c| target.cast[c] - source.cast[c]);
        let [slight, strong] = trust.cast;
        let share = slight + (strong - slight) * strength_of(difference, trust.strong_cast);
        let mut restyling = Self {
            own_cast: source.cast,
            cast: difference.map(|gain| share * gain),
            tones: tone_curve(source, target, trust),
            hues: hue_changes(source, target, trust),
            tints: tint_curve(source, target, trust),
            guard: None,
            is_held_back: false,
        };

        let presence = source.skin.presence();
        let mut relit = 0.0f32;
        for (skin, presence) in skin::typical().iter().zip(presence) {
            relit = relit.max(presence * shapes(skin.lightness).dot(&restyling.tones).abs());
        }
        let mut share = share_within(relit / trust.skin_lightness);
        restyling.tones *= share;
        if !is_neutral {
            let sureness = strength_of(source.cast, SURE_CAST);
            let guard = SkinGuard {
                presence,
                leeway: trust.skin,
                balancing: source.cast.map(|gain| -sureness * gain),
            };
            let kept =
                share_within(guard.strain(|colour| restyling.unguarded(colour)) / MOST_GUARDED);
            restyling.cast = restyling.cast.map(|gain| kept * gain);
            restyling.hues = restyling.hues.map(|change| kept * change);
            restyling.tints *= kept;
            restyling.guard = Some(guard);
            share = share.min(kept);
        }
        restyling.is_held_back = share < HELD_BACK;
        restyling
    }

    fn toned(&self, lightness: f32) -> f32 {
        lightness + shapes(lightness).dot(&self.tones)
    }

    fn unguarded(&self, colour: Colour) -> Colour {
        let own = Appearance::under(colour, self.own_cast.map(|gain| -gain));
        let lightness = self.toned(own.lightness).max(0.1);
        // An editor's contrast saturates colours too.
        let slope = (self.toned(own.lightness + 0.05) - self.toned(own.lightness - 0.05)) / 0.1;
        let gain = (lightness / own.lightness * slope.max(0.2)).powf(CHROMA_POWER);

        let windows = hue_windows(own.tint, BLENDING);
        let change: Complex<f32> = self
            .hues
            .iter()
            .zip(windows)
            .map(|(own, weight)| own * weight)
            .sum();
        let [a, b] = self.tints.tr_mul(&shapes(own.lightness)).into();
        let tint =
            own.tint * gain * (change / windows.iter().sum::<f32>()).exp() + Complex::new(a, b);
        Appearance { lightness, tint }
            .colour_under([0, 1, 2].map(|c| self.own_cast[c] + self.cast[c]))
    }

    pub fn apply(&self, colour: Colour) -> Colour {
        if let Some(guard) = &self.guard {
            return guard.apply(colour, self.unguarded(colour));
        }
        let grey = Appearance {
            lightness: self.toned(Appearance::of(colour).lightness),
            tint: Complex::ZERO,
        };
        [luma(grey.colour()); 3]
    }
}
