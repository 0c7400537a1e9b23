//! The light that a photo was shot in, judged without knowing what it shows.
//!
//! Edges and highlights both take the colour of the light more than that of the objects, and their
//! errors differ, so the two estimates are blended.

use super::grade::{BALANCE, BLACK_IN, BLACK_OUT, EXPOSURE, Grade, SATURATION};
use crate::recolour::palette::is_neutral;
use frbary_core::colour::{Colour, decode_gamma, encode_gamma};
use frbary_core::numeric::quantile::quantile;

/// The share of a measured difference that is followed. The rest is more likely the content's.
const TRUST: f32 = 0.8;
/// The same for black points, which a coloured or missing shadow misleads more often.
const BLACK_TRUST: f32 = 0.6;
/// The weight of highlights beside edges. Between unrelated photos they are the better guess.
const HIGHLIGHTS: f32 = 0.75;
/// The most that exposure changes: 0.8 stop. A night scene is not a day scene underexposed.
const MOST_EXPOSURE: f32 = 0.8 * std::f32::consts::LN_2;
/// The most that a black point moves. A misty scene has no black to measure.
const MOST_BLACK: f32 = 0.08;

#[derive(Clone, Debug)]
pub struct Light {
    /// The log of each channel's steps between neighbours in linear light, as a fourth-power
    /// mean: the strongest edges depend least on what is shown. A palette has none.
    pub edges: Option<Colour>,
    /// The log of each channel's 99.9th percentile.
    highlights: Colour,
    /// Each channel's 0.5th percentile, as a level.
    black: Colour,
    /// Whether the photo is black and white.
    pub neutral: bool,
}

impl Light {
    pub fn new(
        colours: &[(Colour, f32)],
        edges: impl Iterator<Item = (Colour, Colour, f32)>,
    ) -> Self {
        let percentile = |share: f32| -> Colour {
            std::array::from_fn(|c| {
                quantile(
                    colours
                        .iter()
                        .map(|(colour, weight)| (colour[c], *weight))
                        .collect(),
                    share,
                )
            })
        };

        let mut steps = [0.0; 3];
        let mut total = 0.0;
        for (a, b, weight) in edges {
            (0..3).for_each(|c| {
                steps[c] += weight * (decode_gamma(a[c]) - decode_gamma(b[c])).powi(4)
            });
            total += weight;
        }

        Self {
            edges: steps
                .iter()
                .all(|&step| step > 0.0)
                .then(|| steps.map(|step| 0.25 * (step / total).ln())),
            highlights: percentile(0.999).map(|level| (decode_gamma(level) + 1e-4).ln()),
            black: percentile(0.005),
            neutral: is_neutral(
                colours
                    .iter()
                    .map(|&(colour, weight)| (colour, weight.into())),
            ),
        }
    }

    pub fn mean<'a>(lights: impl Iterator<Item = (&'a Self, f32)> + Clone) -> Self {
        let mean = |part: fn(&Self) -> Option<Colour>| -> Option<Colour> {
            let known = || {
                lights
                    .clone()
                    .filter_map(|(light, weight)| Some((part(light)?, weight)))
            };

            let total: f32 = known().map(|entry| entry.1).sum();
            (total > 0.0).then(|| {
                std::array::from_fn(|c| {
                    known()
                        .map(|(value, weight)| value[c] * weight)
                        .sum::<f32>()
                        / total
                })
            })
        };

        Self {
            edges: mean(|light| light.edges),
            highlights: mean(|light| Some(light.highlights)).unwrap_or_default(),
            black: mean(|light| Some(light.black)).unwrap_or_default(),
            neutral: lights
                .clone()
                .all(|(light, weight)| light.neutral || weight == 0.0),
        }
    }

    /// Each channel's highlights, as levels.
    pub fn brightest(&self) -> Colour {
        self.highlights.map(|log| encode_gamma(log.exp() - 1e-4))
    }

    /// The grade that would make this light white, at the same exposure.
    pub fn balancing(&self) -> Grade {
        let grey = |colour: Colour| [frbary_core::colour::luma(colour); 3];
        let white = Self {
            edges: self.edges.map(grey),
            highlights: grey(self.highlights),
            black: self.black,
            neutral: false,
        };
        self.grade(&white, 1.0, 0.0)
    }

    /// As a model stores it: highlights, black, then edges if known.
    pub fn to_values(&self) -> Vec<f32> {
        [Some(self.highlights), Some(self.black), self.edges]
            .into_iter()
            .flatten()
            .flatten()
            .collect()
    }

    /// Takes what a model stored.
    pub fn restore(&mut self, values: &[f32]) {
        if let [highlights, black, edges @ ..] = values.as_chunks().0 {
            self.highlights = *highlights;
            self.black = *black;
            self.edges = edges.first().copied();
        }
    }

    /// The grade towards `target`'s light, with these shares of its change in tint and in tone.
    pub fn grade(&self, target: &Self, tint: f32, tone: f32) -> Grade {
        let gains: Colour = std::array::from_fn(|c| {
            let highlights = target.highlights[c] - self.highlights[c];
            let edges = self
                .edges
                .zip(target.edges)
                .map_or(highlights, |(own, wanted)| wanted[c] - own[c]);
            TRUST * (edges + HIGHLIGHTS * (highlights - edges))
        });

        let exposure = frbary_core::colour::luma(gains);
        let tint = if target.neutral { 0.0 } else { tint };

        let mut grade = Grade::default();
        grade.0[EXPOSURE] = tone * exposure.clamp(-MOST_EXPOSURE, MOST_EXPOSURE);
        grade.0[SATURATION] = if target.neutral { -1.0 } else { 0.0 };
        (0..3).for_each(|c| grade.0[BALANCE + c] = tint * (gains[c] - exposure));

        let lifts: Colour = std::array::from_fn(|c| {
            let reached = encode_gamma(
                decode_gamma(self.black[c]) * (grade.0[EXPOSURE] + grade.0[BALANCE + c]).exp(),
            );
            (BLACK_TRUST * (target.black[c] - reached)).clamp(-MOST_BLACK, MOST_BLACK)
        });
        let lift = frbary_core::colour::luma(lifts);
        // Haze is taken off before the gains, and a matte look is put on after them.
        let black = if lift < 0.0 { BLACK_IN } else { BLACK_OUT };
        (0..3).for_each(|c| grade.0[black + c] = tone * lift + tint * (lifts[c] - lift));
        grade
    }
}
