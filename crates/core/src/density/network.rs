//! The log-density network, as a Burn module: `h(x) = MLP(features(x)) + envelope(x)`.

use super::Encoding;
use super::grids::{FEATURES, FeatureGrid};
use super::langevin::LogDensity;
use crate::learning::Parameters;
use crate::learning::tensors::{self, layer, layer_matrix, rows};
use crate::measure::Lattice;
use crate::numeric::seed::{Seed, normal};
use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::Tensor;
use burn::tensor::activation::silu;
use nalgebra::{DMatrix, DVector};
use std::panic::{RefUnwindSafe, UnwindSafe};

#[derive(Module, Debug)]
pub(crate) struct Network {
    pub layers: Vec<Linear>,
    /// The levels of the grid encoding. Their features follow the `encoding`'s.
    pub grids: Vec<FeatureGrid>,
    #[module(skip)]
    pub encoding: Encoding,
}

impl UnwindSafe for Network {}
impl RefUnwindSafe for Network {}

impl PartialEq for Network {
    fn eq(&self, other: &Self) -> bool {
        let mut grids = self.grids.iter().zip(&other.grids);
        self.encoding == other.encoding
            && Parameters::of(self) == Parameters::of(other)
            && grids.all(|(a, b)| a.lattice == b.lattice)
    }
}

impl Network {
    /// `depth` hidden layers whose output starts near zero, so that `h` starts as the envelope.
    pub fn new(encoding: Encoding, width: usize, depth: usize, seed: Seed) -> Self {
        let dim = encoding.dim();
        let mut rng = seed.rng();
        let mut layers = Vec::new();
        for index in 0..=depth {
            let inputs = if index == 0 {
                encoding.feature_count()
            } else {
                width
            };
            let outputs = if index == depth { 1 } else { width };
            let deviation = |input: usize| match index {
                _ if index == depth => 0.01 / (inputs as f32).sqrt(),
                _ if input == inputs => 0.5,
                0 if input < dim => (dim as f32).sqrt().recip(),
                0 => 0.3 / (inputs as f32).sqrt(),
                _ => (2.0 / inputs as f32).sqrt(),
            };
            let weights = DMatrix::from_fn(outputs, inputs + 1, |_, input| {
                deviation(input) * normal(&mut rng)
            });
            layers.push(layer(&weights));
        }
        Self {
            layers,
            grids: Vec::new(),
            encoding,
        }
    }

    /// Adds a level of the grid encoding on each of the `lattices`. Their features start at zero, so `h` stays as it is.
    pub fn add_levels(&mut self, lattices: Vec<Lattice>, seed: Seed) {
        let mut rng = seed.rng();
        let first = layer_matrix(&self.layers[0]);
        let (inputs, added) = (first.ncols() - 1, FEATURES * lattices.len());
        let mut first = first.insert_columns(inputs, added, 0.0);
        for weight in first.columns_mut(inputs, added).iter_mut() {
            *weight = (added as f32).sqrt().recip() * normal(&mut rng);
        }
        self.layers[0] = layer(&first);
        for lattice in lattices {
            let features = vec![0.0; FEATURES * lattice.cells()];
            self.grids.push(FeatureGrid::new(lattice, &features));
        }
    }

    /// `h` `(n, 1)` at points `(n, d)`.
    pub(super) fn forward(&self, x: &Tensor<2>) -> Tensor<2> {
        let mut features = vec![self.encoding.features(x)];
        features.extend(self.grids.iter().map(|grid| grid.forward(x)));
        let mut output = self.layers[0].forward(Tensor::cat(features, 1));
        for layer in &self.layers[1..] {
            output = layer.forward(silu(output));
        }
        output + self.encoding.envelope(x)
    }

    /// Adds `change` to the last layer's weights and, with its last entry, to the bias.
    pub(super) fn shift_output(&mut self, change: &DVector<f32>) {
        let last = self.layers.last_mut().expect("a network has a layer");
        let mut weights = layer_matrix(last);
        weights += change.transpose();
        *last = layer(&weights);
    }

    /// Adds `amount` to `h` everywhere.
    pub fn raise(&mut self, amount: f32) {
        let last = self.layers.last().expect("a network has a layer");
        let inputs = last.weight.val().dims()[0];
        self.shift_output(&DVector::zeros(inputs).push(amount));
    }
}

/// On the module's own device, with the score by automatic differentiation.
impl LogDensity for Network {
    fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>) {
        let x = rows(
            points,
            self.encoding.dim(),
            &self.layers[0].weight.val().device(),
        );
        let Some(scores) = scores else {
            return values.copy_from_slice(&tensors::values(self.forward(&x)));
        };
        let (output, slope) = tensors::with_slope(x, |x| self.forward(x));
        values.copy_from_slice(&tensors::values(output));
        scores.copy_from_slice(&tensors::values(slope));
    }

    fn batch(&self) -> usize {
        4096
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::numeric::points::Points;

    /// Gives a `network` two random levels, over part of where its points lie.
    pub fn add_random_levels(network: &mut Network) {
        let dim = network.encoding.dim();
        let bounds = crate::numeric::points::Bounds::unit(dim).map(|_, x| 3.0 * x - 1.5);
        let lattice =
            |shape: [usize; 3]| Lattice::new(bounds.clone(), shape[..dim].into()).unwrap();
        network.add_levels(vec![lattice([7, 4, 5]), lattice([3, 1, 2])], Seed(3));
        for grid in &mut network.grids {
            *grid = Parameters::of(grid)
                .jittered(0.5, Seed(4))
                .put_in(grid.clone());
        }
    }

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
        network.layers[depth] = layer(&(layer_matrix(&network.layers[depth]) * 200.0));
        (
            network,
            Points::collect(dim, (0..300 * dim).map(|_| normal(&mut rng))),
        )
    }
}
