//! Each channel's quantiles, by which two masked regions are made alike.

use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantiles;

/// The shares at which quantiles are taken: close together near black and white, where looks differ most.
const SHARES: [f32; 16] = [
    0.002, 0.01, 0.03, 0.07, 0.14, 0.23, 0.33, 0.44, 0.56, 0.67, 0.77, 0.86, 0.93, 0.97, 0.99,
    0.998,
];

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
