//! The log-density network.
//!
//! `h(x) = MLP(features(x)) - tail/2 * ln(1 + |z|^2 / dof)`, where `z = W x` is the whitened point.
//! The features are `z / sqrt(1 + z^2/25)` for each axis, then `sin(2 pi f . x)` for each
//! frequency `f`, then the cosines. They are bounded, so far from the data the MLP levels off and
//! the Student-t envelope makes the density fall. Hidden layers use SiLU.
//!
//! Where the mass lies in clusters, the envelope is the log-density of their Gaussian mixture
//! instead. A short fit would leave mass in the gaps between them, where few examples fall.

use crate::measure::Mixture;
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, normal};
use nalgebra::DMatrix;

/// Whitened coordinates level off at this many standard deviations.
pub(super) const SQUASH: f32 = 5.0;

/// The fixed part of the network: its features and envelope.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Encoding {
    /// The symmetric `W` `(d, d)`.
    pub whitening: DMatrix<f32>,
    /// `(f, d)`, in turns per unit.
    pub frequencies: Points<f32>,
    pub dof: f32,
    pub tail: f32,
    /// Adds its log-density to the envelope.
    pub clusters: Option<Mixture>,
}

impl Encoding {
    /// `count` frequencies in random directions, spaced geometrically up to `highest`.
    pub fn new(
        whitening: DMatrix<f32>,
        envelope: bool,
        count: usize,
        highest: f32,
        seed: Seed,
    ) -> Self {
        let dim = whitening.nrows();
        let mut rng = seed.rng();
        let mut frequencies = Points::zeros(count, dim);
        for (index, row) in frequencies.rows_mut().enumerate() {
            row.fill_with(|| normal(&mut rng));
            let length = highest * 16f32.powf((index + 1) as f32 / count as f32 - 1.0)
                / crate::numeric::points::dot(row, row).sqrt();
            row.iter_mut().for_each(|f| *f *= length);
        }

        let dof = 4.0 + 2.0 * dim as f32;
        Self {
            whitening,
            frequencies,
            dof,
            tail: if envelope { dof + dim as f32 } else { 0.0 },
            clusters: None,
        }
    }

    pub fn dim(&self) -> usize {
        self.whitening.nrows()
    }

    pub fn features(&self) -> usize {
        self.dim() + 2 * self.frequencies.len()
    }
}

/// Weights `(outputs, inputs + 1)` with the bias last. Stored by column, this is the row-major
/// `(inputs + 1, outputs)` array of the model file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layer(pub DMatrix<f32>);

impl Layer {
    pub fn inputs(&self) -> usize {
        self.0.ncols() - 1
    }

    pub fn outputs(&self) -> usize {
        self.0.nrows()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Network {
    pub encoding: Encoding,
    pub layers: Vec<Layer>,
}

impl Network {
    /// `depth` hidden layers whose output starts near zero, so that `h` starts as the envelope.
    pub fn new(encoding: Encoding, width: usize, depth: usize, seed: Seed) -> Self {
        let dim = encoding.dim();
        let mut rng = seed.rng();
        let layers = (0..=depth).map(|index| {
            let inputs = if index == 0 {
                encoding.features()
            } else {
                width
            };

            let size = |input: usize| match index {
                _ if index == depth => 0.01 / (inputs as f32).sqrt(),
                _ if input == inputs => 0.5,
                0 if input < dim => (dim as f32).sqrt().recip(),
                0 => 0.3 / (inputs as f32).sqrt(),
                _ => (2.0 / inputs as f32).sqrt(),
            };
            Layer(DMatrix::from_fn(
                if index == depth { 1 } else { width },
                inputs + 1,
                |_, input| size(input) * normal(&mut rng),
            ))
        });

        Self {
            layers: layers.collect(),
            encoding,
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// A random network, and points to try it on.
    pub fn example(dim: usize, waves: usize, width: usize, depth: usize) -> (Network, Points<f32>) {
        let mut rng = Seed(dim as u64).rng();
        let square = DMatrix::from_fn(dim, dim, |_, _| normal(&mut rng));
        let mut network = Network::new(
            Encoding::new(&square + square.transpose(), true, waves, 1.0, Seed(1)),
            width,
            depth,
            Seed(2),
        );
        network.layers[depth].0 *= 200.0;
        (
            network,
            Points::collect(dim, (0..300 * dim).map(|_| normal(&mut rng))),
        )
    }
}
