//! The light that a photo was shot in, judged without knowing what it shows.
//!
//! Edges and highlights both take the colour of the light more than that of the objects, and their
//! errors differ, so the two estimates are blended.

use crate::recolour::palette::is_neutral;
use frbary_core::colour::{Colour, decode_gamma, encode_gamma, luma};
use frbary_core::numeric::quantile::quantile;

/// The shares of the highlights' tint and of the edges' that are taken for the light's. The rest is
/// more likely the content's.
const HIGHLIGHTS: f32 = 0.12;
const EDGES: f32 = 0.33;

#[derive(Clone, Debug)]
pub struct Light {
    /// The log of each channel's steps between neighbours in linear light, as a fourth-power
    /// mean: the strongest edges depend least on what is shown. A palette has none.
    edges: Option<Colour>,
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
                .any(|&step| step > 0.0)
                .then(|| steps.map(|step| ((step / total).powf(0.25) + 1e-4).ln())),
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

    /// The log of each channel's gain, at the same exposure.
    pub fn cast(&self) -> Colour {
        let edges = self.edges.unwrap_or(self.highlights);
        let gains = [0, 1, 2].map(|c| HIGHLIGHTS * self.highlights[c] + EDGES * edges[c]);
        gains.map(|gain| gain - luma(gains))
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
}
