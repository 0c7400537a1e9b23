//! A small change of colour, in a form that chains by adding.
//!
//! It gives the displacement of a colour as a function of the point halfway along: a curve for each
//! channel, and a little of the other two. Taken halfway, the reverse change is simply its negative,
//! and noise in either frame does not flatten contrast.

use super::motion::Pair;
use crate::recolour::highlights::{Shoulder, Untinting};
use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantile;
use nalgebra::{SMatrix, SVector};

const KNOTS: usize = 9;
/// For each channel: the knots, and then how much it takes of each other channel.
const TERMS: usize = KNOTS + 2;
/// What the priors weigh beside all the pairs together: on a curve's bends, on mixing, and on moving black.
const STRAIGHT: f32 = 1e-2;
const UNMIXED: f32 = 4e-4;
const BLACK_STAYS: f32 = 3e-4;
const ROUNDS: usize = 6;
/// Misses count as at least a tenth of a level.
const LEAST_MISS: f32 = 4e-4;

/// A column for each channel.
pub(super) type Shift = SMatrix<f32, TERMS, 3>;

/// The four terms of a channel that are not zero at a colour, with their values.
fn terms(colour: Colour, c: usize) -> [(usize, f32); 4] {
    let place = colour[c].clamp(0.0, 1.0) * (KNOTS - 1) as f32;
    let below = (place as usize).min(KNOTS - 2);
    let along = place - below as f32;
    [
        (below, 1.0 - along),
        (below + 1, along),
        (KNOTS, colour[(c + 1) % 3] - colour[c]),
        (KNOTS + 1, colour[(c + 2) % 3] - colour[c]),
    ]
}

/// The displacement whose halfway point is `colour`.
pub(super) fn displacement(shift: &Shift, colour: Colour) -> Colour {
    std::array::from_fn(|c| {
        terms(colour, c)
            .iter()
            .map(|&(term, value)| shift[(term, c)] * value)
            .sum()
    })
}

/// Where a colour goes, if channels mix no further than for colours of these [`widest_tints`].
fn shifted(shift: &Shift, colour: Colour, tints: Colour) -> Colour {
    let mut moved = [0.0; 3];
    for _ in 0..4 {
        let halfway = std::array::from_fn(|c| colour[c] + 0.5 * moved[c]);
        moved = std::array::from_fn(|c| {
            let [below, above, next, last] = terms(halfway, c);
            let held =
                |(term, tint): (usize, f32), widest: f32| (term, tint.clamp(-widest, widest));
            let terms = [
                below,
                above,
                held(next, tints[c]),
                held(last, tints[(c + 2) % 3]),
            ];
            terms
                .iter()
                .map(|&(term, value)| shift[(term, c)] * value)
                .sum()
        });
    }
    std::array::from_fn(|c| (colour[c] + moved[c]).clamp(0.0, 1.0))
}

/// In levels of 255, as a root mean square over the channels.
pub(super) fn distance(a: Colour, b: Colour) -> f32 {
    255.0 * ((0..3).map(|c| (a[c] - b[c]).powi(2)).sum::<f32>() / 3.0).sqrt()
}

fn prior() -> SMatrix<f64, TERMS, TERMS> {
    let weight = |term: usize| match term {
        0 => BLACK_STAYS,
        KNOTS.. => UNMIXED,
        _ => 1e-7,
    };
    let mut prior = SMatrix::from_diagonal(&SVector::from_fn(|term, _| weight(term)));
    for first in 0..KNOTS - 2 {
        let mut bend = SVector::<f32, TERMS>::zeros();
        bend.rows_mut(first, 3).copy_from_slice(&[1.0, -2.0, 1.0]);
        prior += bend * bend.transpose() * STRAIGHT;
    }
    prior.cast()
}

pub(super) fn halfway(pair: &Pair) -> Colour {
    std::array::from_fn(|c| 0.5 * (pair.from[c] + pair.to[c]))
}

/// The median gain of each channel.
fn first_guess(pairs: &[Pair]) -> Shift {
    let gains = [0, 1, 2].map(|c| {
        let gain = |pair: &Pair| {
            (
                (pair.to[c] - pair.from[c]) / halfway(pair)[c].max(0.02),
                pair.weights[c] + 1e-6,
            )
        };
        quantile(pairs.iter().map(gain).collect(), 0.5)
    });
    Shift::from_fn(|term, c| {
        if term < KNOTS {
            gains[c] * term as f32 / (KNOTS - 1) as f32
        } else {
            0.0
        }
    })
}

/// The shift that explains most of the `pairs`.
pub(super) fn fit(pairs: &[Pair]) -> Shift {
    if pairs.is_empty() {
        return Shift::zeros();
    }
    let mut shift = first_guess(pairs);

    for _ in 0..ROUNDS {
        let miss = |pair: &Pair| {
            let moved = displacement(&shift, halfway(pair));
            let counted = (0..3).filter(|&c| pair.weights[c] > 0.0);
            let square: f32 = counted
                .map(|c| (pair.to[c] - pair.from[c] - moved[c]).powi(2))
                .sum();
            (square.sqrt(), pair.weights.iter().sum::<f32>() + 1e-6)
        };
        let misses = Vec::from_iter(pairs.iter().map(miss));
        let scale = quantile(misses.clone(), 0.5).max(LEAST_MISS);

        for c in 0..3 {
            let mut gram = SMatrix::<f64, TERMS, TERMS>::zeros();
            let mut right = SVector::<f64, TERMS>::zeros();
            let mut total = 1e-9;
            for (pair, (miss, _)) in pairs.iter().zip(&misses) {
                // Cauchy's weights set aside what has changed for another reason.
                let weight = pair.weights[c] / (1.0 + (miss / scale).powi(2));
                let terms = terms(halfway(pair), c);
                total += f64::from(weight);
                for (row, value) in terms {
                    right[row] += f64::from(weight * value * (pair.to[c] - pair.from[c]));
                    for (column, other) in terms {
                        gram[(row, column)] += f64::from(weight * value * other);
                    }
                }
            }
            if let Some(factor) = (gram / total + prior()).cholesky() {
                shift.set_column(c, &factor.solve(&(right / total)).cast());
            }
        }
    }
    continue_as_gain(&mut shift, pairs);
    shift
}

/// Above the brightest patch, a curve's last slope is only a guess, and such guesses would add up
/// from frame to frame. There it goes on as a plain gain.
fn continue_as_gain(shift: &mut Shift, pairs: &[Pair]) {
    for c in 0..3 {
        let levels = pairs
            .iter()
            .filter(|pair| pair.weights[c] > 0.0)
            .map(|pair| halfway(pair)[c]);
        let top = levels.fold(0.0, f32::max);
        let last = ((top * (KNOTS - 1) as f32).ceil() as usize).max(1);
        for knot in last + 1..KNOTS {
            shift[(knot, c)] = shift[(last, c)] * knot as f32 / last as f32;
        }
    }
}

/// The most by which any patch's red and green, green and blue, and blue and red differ.
pub(super) fn widest_tints(pairs: &[Pair]) -> Colour {
    std::array::from_fn(|c| {
        let tints = pairs
            .iter()
            .map(|pair| (pair.to[c] - pair.to[(c + 1) % 3]).abs());
        tints.fold(0.0, f32::max)
    })
}

/// A shift as it is applied to a frame.
#[derive(Clone, Debug)]
pub(super) struct Correction {
    pub shift: Shift,
    /// The [`widest_tints`] that it was learnt from. Channels mix no further for a stronger colour.
    pub tints: Colour,
    /// From 0 to 1, how far the frame counts as having clipped channels.
    pub is_blown: f32,
    /// From 0 to 1, how far white stays white.
    pub keeps_white: f32,
}

impl Correction {
    fn untinted(&self, colour: Colour) -> Colour {
        let untinting = Untinting {
            is_blown: [true; 3],
            white: [1.0; 3],
        };
        let moved = shifted(&self.shift, colour, self.tints.map(|widest| 1.25 * widest));
        blend(moved, untinting.apply(colour, moved), self.is_blown)
    }

    /// The function from a colour to its corrected self.
    pub fn map(&self) -> impl Fn(Colour) -> Colour + '_ {
        let shoulder = Shoulder::new(self.untinted([1.0; 3]), [1.0; 3]);
        move |colour| {
            let moved = self.untinted(colour);
            blend(moved, shoulder.apply(colour, moved), self.keeps_white)
        }
    }
}

fn blend(from: Colour, to: Colour, share: f32) -> Colour {
    std::array::from_fn(|c| from[c] + share * (to[c] - from[c]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use frbary_core::Seed;
    use rand::RngExt;

    #[test]
    fn a_change_is_found_among_wrong_pairs_and_its_negative_undoes_it() {
        let truth =
            |[red, green, blue]: Colour| [0.8 * red + 0.1 * green, green.powf(1.1), 1.1 * blue];
        let mut rng = Seed(0).rng();
        let pair = |index: usize| {
            let from = [0; 3].map(|_| rng.random_range(0.1..0.85));
            Pair {
                from,
                to: if index.is_multiple_of(4) {
                    rng.random()
                } else {
                    truth(from)
                },
                weights: [1.0; 3],
                place: [0.0; 2],
                motion: [0.0; 2],
            }
        };
        let pairs = Vec::from_iter((0..800).map(pair));
        let shift = fit(&pairs);
        let shifted = |shift: &Shift, colour: Colour| shifted(shift, colour, [1.0; 3]);
        for Pair { from, .. } in pairs {
            assert!(
                distance(shifted(&shift, from), truth(from)) < 1.2,
                "{from:?}"
            );
            assert!(distance(shifted(&-shift, shifted(&shift, from)), from) < 0.05);
        }
    }

    /// The patches are dark and nearly grey, and show a little contrast and mixing.
    #[test]
    fn a_colour_that_no_patch_showed_moves_about_as_the_patches_do() {
        let mut rng = Seed(0).rng();
        let pair = |_| {
            let grey = rng.random_range(0.15..0.3);
            let from = [grey + rng.random_range(-0.02..0.02), grey, grey];
            let to = from.map(|level| level + 0.02 * (level - 0.25) + 0.05 * (from[0] - grey));
            Pair {
                from,
                to,
                weights: [1.0; 3],
                place: [0.0; 2],
                motion: [0.0; 2],
            }
        };
        let pairs = Vec::from_iter((0..800).map(pair));
        let correction = Correction {
            shift: fit(&pairs) * 20.0,
            tints: widest_tints(&pairs),
            is_blown: 0.0,
            keeps_white: 0.0,
        };
        let horizon = [0.3, 0.6, 0.75];
        let moved = correction.map()(horizon);
        let gains = [0, 1, 2].map(|c| moved[c] / horizon[c]);
        assert!(
            gains.iter().all(|gain| (0.95..1.2).contains(gain)),
            "{gains:?}"
        );
    }
}
