//! A small change of colour, in a form that chains by adding.
//!
//! It gives the displacement of a colour as a function of the point halfway along: a curve for each
//! channel, and a little of the other two. Taken halfway, the reverse change is simply its negative,
//! and noise in either frame does not flatten contrast.

use super::motion::Pair;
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

/// Where a colour goes.
pub(super) fn shifted(shift: &Shift, colour: Colour) -> Colour {
    let mut moved = [0.0; 3];
    for _ in 0..4 {
        moved = displacement(shift, std::array::from_fn(|c| colour[c] + 0.5 * moved[c]));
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

fn halfway(pair: &Pair) -> Colour {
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
    shift
}

/// A shift, and for each channel how far white stays white under it.
#[derive(Clone, Debug)]
pub(super) struct Correction {
    pub shift: Shift,
    pub whites: Colour,
}

impl Correction {
    /// How far it moves a colour, in levels of 255.
    pub fn size_at(&self, colour: Colour) -> f32 {
        distance(colour, self.apply(colour))
    }

    pub fn apply(&self, colour: Colour) -> Colour {
        /// Where the curve begins to bend towards white.
        const SHOULDER: f32 = 0.875;
        let moved = shifted(&self.shift, colour);
        std::array::from_fn(|c| {
            let nearness = ((colour[c] - SHOULDER) / (1.0 - SHOULDER)).clamp(0.0, 1.0);
            moved[c] + self.whites[c] * nearness * nearness * (colour[c] - moved[c]).max(0.0)
        })
    }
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
            }
        };
        let pairs = Vec::from_iter((0..800).map(pair));
        let shift = fit(&pairs);
        for Pair { from, .. } in pairs {
            assert!(
                distance(shifted(&shift, from), truth(from)) < 1.2,
                "{from:?}"
            );
            assert!(distance(shifted(&-shift, shifted(&shift, from)), from) < 0.05);
        }
    }
}
