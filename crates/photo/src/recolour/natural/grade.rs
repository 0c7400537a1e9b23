//! A grade: the few controls of a photo editor, and their robust fit to pairs of colours.
//!
//! In order: a black point and tone curve on the way in; saturation, channel mixing, white balance
//! and exposure in linear light; then a shared tone curve and a gentle curve for each channel. Few
//! controls cannot paint one object's colour on another, and they extend to colours not seen.

use super::pair::{Pair, contrast_gain, squared_gap};
use crate::recolour::highlights::CLIPPED;
use frbary_core::colour::{Colour, decode_gamma, encode_gamma};
use frbary_core::numeric::points::dot;
use frbary_core::numeric::quantile::quantile;
use nalgebra::{DMatrix, SMatrix, SVector};

// Where each group of controls starts. All zero is no change.
/// Three offsets that fade towards white.
const BLACK_IN: usize = 0;
/// Brightness and contrast.
const TONE_IN: usize = 3;
/// The log of a gain.
const EXPOSURE: usize = 5;
/// The log of each channel's gain.
const BALANCE: usize = 6;
/// From -1 for black and white.
const SATURATION: usize = 9;
/// For each channel, how much it takes of the other two.
const MIXING: usize = 10;
/// The heights of a quadratic spline.
const TONE_OUT: usize = 16;
const KNOTS: usize = 9;
/// Three each of black, white, brightness and contrast.
const BLACK_OUT: usize = TONE_OUT + KNOTS;
const CONTROLS: usize = BLACK_OUT + 12;

/// Spline intervals for each unit. The spline reaches past white, to hold a shoulder.
const INTERVALS: f32 = 5.0;
const LUMINANCE: Colour = [0.2126, 0.7152, 0.0722];
/// Misfits count as at least half a level, which rounding alone gives.
pub const LEAST_MISFIT: f32 = 0.002;

/// Plenty for a few dozen controls.
const MOST_PAIRS: usize = 1500;

type Controls = SVector<f32, CONTROLS>;

#[derive(Clone, Debug)]
pub struct Grade(pub Controls);

impl Default for Grade {
    fn default() -> Self {
        Self(Controls::zeros())
    }
}

/// Black, white, brightness and contrast, as functions of a level.
fn shapes(level: f32) -> [f32; 4] {
    let x = level.clamp(0.0, 1.0);
    [1.0 - x, x, x * (1.0 - x), x * (1.0 - x) * (2.0 * x - 1.0)]
}

/// The first of the three knots around a level, and their weights.
fn spline(level: f32) -> (usize, [f32; 3]) {
    let place = (level * INTERVALS).clamp(0.0, (KNOTS - 2) as f32 - 1e-3);
    let t = place.fract();
    (
        place as usize,
        [
            0.5 * (1.0 - t).powi(2),
            0.75 - (t - 0.5).powi(2),
            0.5 * t * t,
        ],
    )
}

/// The inverse covariance of the controls over the grades that people make.
fn prior() -> SMatrix<f32, CONTROLS, CONTROLS> {
    let deviation = |control: usize| match control {
        BLACK_IN..TONE_IN => 0.025,
        TONE_IN..EXPOSURE => 0.15,
        EXPOSURE => 1.0,
        BALANCE..MIXING => 0.3,
        MIXING..TONE_OUT => 0.03,
        TONE_OUT..BLACK_OUT => 0.15,
        _ => 0.035f32,
    };

    let mut precision =
        SMatrix::from_diagonal(&Controls::from_fn(|control, _| deviation(control).powi(-2)));
    for first in TONE_OUT..BLACK_OUT - 2 {
        let mut bend = Controls::zeros();
        bend.rows_mut(first, 3).copy_from_slice(&[1.0, -2.0, 1.0]);
        precision += bend * bend.transpose() / 0.04f32.powi(2);
    }
    precision
}

impl Grade {
    fn curve_in(&self, level: f32, c: usize) -> f32 {
        let [black, _, brightness, contrast] = shapes(level);
        level
            + self.0[BLACK_IN + c] * black
            + self.0[TONE_IN] * brightness
            + self.0[TONE_IN + 1] * contrast
    }

    /// How much of each channel's light goes into channel `c`, before its gain.
    fn mixture(&self, c: usize) -> Colour {
        let mut row = LUMINANCE.map(|share| -self.0[SATURATION] * share);
        row[c] += 1.0 + self.0[SATURATION];
        for other in 0..2 {
            row[(c + 1 + other) % 3] += self.0[MIXING + 2 * c + other];
            row[c] -= self.0[MIXING + 2 * c + other];
        }
        row
    }

    fn gain(&self, c: usize) -> f32 {
        (self.0[EXPOSURE] + self.0[BALANCE + c]).exp()
    }

    fn mixed(&self, light: Colour, c: usize) -> f32 {
        self.gain(c) * dot(&self.mixture(c), &light)
    }

    fn curve_out(&self, level: f32, c: usize) -> f32 {
        let (first, weights) = spline(level);
        let shared: f32 = (0..3)
            .map(|knot| weights[knot] * self.0[TONE_OUT + first + knot])
            .sum();
        let own: f32 = shapes(level)
            .iter()
            .enumerate()
            .map(|(shape, value)| value * self.0[BLACK_OUT + 3 * shape + c])
            .sum();
        level + shared + own
    }

    fn unclipped(&self, colour: Colour) -> Colour {
        let light = std::array::from_fn(|c| decode_gamma(self.curve_in(colour[c], c)));
        std::array::from_fn(|c| self.curve_out(encode_gamma(self.mixed(light, c)), c))
    }

    pub fn apply(&self, colour: Colour) -> Colour {
        self.unclipped(colour).map(|level| level.clamp(0.0, 1.0))
    }

    /// The derivative of each channel of the unclipped result in each control.
    fn linearise(&self, colour: Colour) -> [Controls; 3] {
        const NUDGE: f32 = 1e-3;
        let levels: Colour = std::array::from_fn(|c| self.curve_in(colour[c], c));
        let light = levels.map(decode_gamma);
        let light_slopes: Colour = std::array::from_fn(|c| gamma_slope(levels[c], light[c]));
        let grey = dot(&LUMINANCE, &light);

        std::array::from_fn(|c| {
            let mixed = self.mixed(light, c);
            let level = encode_gamma(mixed);
            let result = self.curve_out(level, c);
            let by_mixed =
                (self.curve_out(level + NUDGE, c) - result) / NUDGE / gamma_slope(level, mixed);
            let by_light = by_mixed * self.gain(c);

            let mut slopes = Controls::zeros();
            for (source, share) in self.mixture(c).into_iter().enumerate() {
                let by_level = by_light * share * light_slopes[source];
                let [black, _, brightness, contrast] = shapes(colour[source]);
                slopes[BLACK_IN + source] = by_level * black;
                slopes[TONE_IN] += by_level * brightness;
                slopes[TONE_IN + 1] += by_level * contrast;
            }
            slopes[EXPOSURE] = by_mixed * mixed;
            slopes[BALANCE + c] = by_mixed * mixed;
            slopes[SATURATION] = by_light * (light[c] - grey);
            for other in 0..2 {
                slopes[MIXING + 2 * c + other] = by_light * (light[(c + 1 + other) % 3] - light[c]);
            }

            let (first, weights) = spline(level);
            slopes
                .rows_mut(TONE_OUT + first, 3)
                .copy_from_slice(&weights);
            for (shape, value) in shapes(level).into_iter().enumerate() {
                slopes[BLACK_OUT + 3 * shape + c] = value;
            }
            slopes
        })
    }

    /// The median distance by which the pairs are missed.
    pub fn misfit(&self, pairs: &[Pair]) -> f32 {
        let miss = |pair: &Pair| {
            (
                squared_gap(self.apply(pair.from), pair.to).sqrt(),
                pair.weight,
            )
        };
        quantile(pairs.iter().map(miss).collect(), 0.5)
    }

    /// Takes `rounds` Gauss-Newton steps towards the most probable grade, if the pairs are worth
    /// `evidence` independent ones. A Cauchy loss sets wrong pairs aside.
    pub fn refine(&mut self, pairs: &[Pair], evidence: f32, rounds: usize) {
        let prior = prior().cast::<f64>();
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        let gain = contrast_gain(pairs);
        let mut design = DMatrix::<f32>::zeros(CONTROLS + 1, 3 * pairs.len());
        for _ in 0..rounds {
            let scale = self.misfit(pairs).max(LEAST_MISFIT);
            for (pair, columns) in pairs
                .iter()
                .zip(design.as_mut_slice().chunks_exact_mut(3 * (CONTROLS + 1)))
            {
                let levels = self.unclipped(pair.from);
                let reached = levels.map(|level| level.clamp(0.0, 1.0));
                let channels = self.linearise(pair.midway(reached, gain, 4.0 * scale));
                let trust = 1.0 / (1.0 + squared_gap(reached, pair.to) / (2.5 * scale).powi(2));
                let weight = (evidence * pair.weight / total * trust).sqrt() / scale;
                for (c, column) in columns.chunks_exact_mut(CONTROLS + 1).enumerate() {
                    let (level, wanted, slopes) = (levels[c], pair.to[c], channels[c]);
                    // A clipped level is a bound, and says nothing of how far past it the colour lies.
                    let is_bound = (wanted > CLIPPED && level > wanted)
                        || (pair.from[c] > CLIPPED && wanted > level)
                        || (level < 0.0 && wanted < 0.01);
                    let weight = if is_bound { 0.0 } else { weight };
                    column[..CONTROLS].copy_from_slice((slopes * weight).as_slice());
                    column[CONTROLS] = weight * (wanted - level);
                }
            }

            let products = (&design * design.transpose()).cast::<f64>();
            let curvature = products.fixed_view::<CONTROLS, CONTROLS>(0, 0) + prior;
            let pull =
                products.fixed_view::<CONTROLS, 1>(0, CONTROLS) - prior * self.0.cast::<f64>();
            // A little damping keeps rounding from making a flat direction negative.
            let damped = curvature + SMatrix::from_diagonal(&curvature.diagonal()) * 1e-5;
            let Some(step) = damped
                .cholesky()
                .map(|factor| factor.solve(&pull).cast::<f32>())
            else {
                return;
            };
            self.0 += step / (2.0 * step.amax()).max(1.0);
        }
    }

    /// Adjusts the white balance and exposure until the `pairs` are met on average.
    pub fn centre(&mut self, pairs: &[Pair]) {
        let light = |level: f32| (decode_gamma(level) + 1e-3).ln();
        for _ in 0..8 {
            let mut shortfall = [0.0; 3];
            for pair in pairs {
                let reached = self.apply(pair.from);
                for c in 0..3 {
                    shortfall[c] += (light(pair.to[c]) - light(reached[c])) / pairs.len() as f32;
                }
            }
            for (c, shortfall) in shortfall.into_iter().enumerate() {
                self.0[BALANCE + c] += 0.7 * shortfall.clamp(-1.0, 1.0);
            }
        }
    }

    /// The grade that best explains `pairs`, from the median gain of each channel.
    pub fn fit(pairs: &[Pair], evidence: f32) -> Self {
        let mut grade = Self::default();
        let gains: Colour = std::array::from_fn(|c| {
            let ratio = |pair: &Pair| {
                (
                    ((decode_gamma(pair.to[c]) + 1e-3) / (decode_gamma(pair.from[c]) + 1e-3)).ln(),
                    pair.weight,
                )
            };
            quantile(pairs.iter().map(ratio).collect(), 0.5)
        });
        grade.0[EXPOSURE] = gains.iter().sum::<f32>() / 3.0;
        (0..3).for_each(|c| grade.0[BALANCE + c] = gains[c] - grade.0[EXPOSURE]);
        let few: Vec<Pair> = pairs
            .iter()
            .copied()
            .step_by(pairs.len().div_ceil(MOST_PAIRS).max(1) | 1)
            .collect();
        grade.refine(&few, evidence, 10);
        grade
    }
}

/// The derivative of linear light in the level that encodes it.
fn gamma_slope(level: f32, light: f32) -> f32 {
    if level <= 0.04045 {
        1.0 / 12.92
    } else {
        2.4 * light / (level + 0.055)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use frbary_core::Seed;
    use frbary_core::numeric::seed::normal;
    use rand::RngExt;

    #[test]
    fn slopes_match_finite_differences() {
        let mut rng = Seed(0).rng();
        for _ in 0..20 {
            let grade = Grade(Controls::from_fn(|_, _| 0.02 * normal(&mut rng)));
            let colour = [0; 3].map(|_| rng.random_range(0.25..0.8));
            for control in 0..CONTROLS {
                let nudged =
                    |by: f32| Grade(grade.0 + Controls::ith(control, by)).unclipped(colour);
                for (c, slopes) in grade.linearise(colour).into_iter().enumerate() {
                    let numeric = (nudged(2e-3)[c] - nudged(-2e-3)[c]) / 4e-3;
                    assert!(
                        (slopes[control] - numeric).abs() < 5e-3,
                        "control {control}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_power_law_is_found_although_a_quarter_of_the_pairs_are_wrong() {
        let truth = |[r, g, b]: Colour| {
            [
                0.05 + 0.9 * r.powf(1.2),
                0.8 * g.powf(1.2),
                0.7 * b.powf(1.2),
            ]
        };

        let mut rng = Seed(1).rng();
        let pair = |index: usize| {
            let from: Colour = rng.random();
            let to = if index.is_multiple_of(4) {
                rng.random()
            } else {
                truth(from)
            };
            Pair::new(from, to, 1.0)
        };

        let pairs: Vec<Pair> = (0..600).map(pair).collect();
        let grade = Grade::fit(&pairs, 100.0);
        assert!(
            pairs
                .iter()
                .all(|pair| squared_gap(grade.apply(pair.from), truth(pair.from)).sqrt() < 0.012)
        );
    }
}
