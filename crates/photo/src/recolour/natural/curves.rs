//! A look from many photos: a curve for each channel, between two sets' average quantiles.
//!
//! On a line, the average of quantiles is the Wasserstein barycenter. What the photos show averages
//! away in it, and how they were graded stays.

use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantiles;

/// The shares at which quantiles are taken: close together near black and white, where looks differ most.
const SHARES: [f32; 16] = [
    0.002, 0.01, 0.03, 0.07, 0.14, 0.23, 0.33, 0.44, 0.56, 0.67, 0.77, 0.86, 0.93, 0.97, 0.99,
    0.998,
];
/// The share of a difference in the middle tones that is followed, in brightness and in tint. The
/// rest is more likely what the photos show.
const MIDDLE_TONE: f32 = 0.55;
const MIDDLE_TINT: f32 = 0.9;

/// Each channel's quantiles.
#[derive(Clone, Debug)]
pub struct Levels(pub [Colour; SHARES.len()]);

impl Levels {
    pub fn new(colours: &[(Colour, f32)]) -> Self {
        let channel = |c: usize| {
            quantiles(
                colours
                    .iter()
                    .map(|(colour, weight)| (colour[c], *weight))
                    .collect(),
                SHARES,
            )
        };
        let channels = [0, 1, 2].map(channel);
        Self(std::array::from_fn(|level| channels.map(|own| own[level])))
    }

    pub fn mean<'a>(parts: impl Iterator<Item = (&'a Self, f32)> + Clone) -> Self {
        let total: f32 = parts.clone().map(|part| part.1).sum();
        let mean = |level: usize, c: usize| {
            parts
                .clone()
                .map(|(own, weight)| own.0[level][c] * weight / total)
                .sum()
        };
        Self(std::array::from_fn(|level| {
            std::array::from_fn(|c| mean(level, c))
        }))
    }
}

#[derive(Debug)]
pub struct Curves {
    from: Levels,
    to: Levels,
}

impl Curves {
    pub fn new(source: &Levels, target: &Levels) -> Self {
        let mut to = source.clone();
        let mut below = [0.0f32; 3];
        for ((level, wanted), share) in to.0.iter_mut().zip(target.0).zip(SHARES) {
            let shift: Colour = std::array::from_fn(|c| wanted[c] - level[c]);
            let tone = shift.iter().sum::<f32>() / 3.0;
            let trust =
                |in_middle: f32| 1.0 - (1.0 - in_middle) * (std::f32::consts::PI * share).sin();
            for c in 0..3 {
                level[c] = below[c].max(
                    level[c] + trust(MIDDLE_TONE) * tone + trust(MIDDLE_TINT) * (shift[c] - tone),
                );
            }
            below = *level;
        }
        Self {
            from: source.clone(),
            to,
        }
    }

    pub fn apply(&self, colour: Colour) -> Colour {
        std::array::from_fn(|c| {
            let after = self.from.0.partition_point(|level| level[c] <= colour[c]);
            let [low, high] = [after.saturating_sub(1), after.min(SHARES.len() - 1)];
            let shift = |knot: usize| self.to.0[knot][c] - self.from.0[knot][c];
            let along = (colour[c] - self.from.0[low][c])
                / (self.from.0[high][c] - self.from.0[low][c]).max(1e-9);
            (colour[c] + shift(low) + along * (shift(high) - shift(low))).clamp(0.0, 1.0)
        })
    }
}
