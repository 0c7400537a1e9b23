//! The network on a Burn device, by automatic differentiation.

use super::Optimiser;
use super::fused::Fused;
use super::langevin::LogDensity;
use super::network::{Layer, Network, SQUASH};
use super::optimiser::{MEMORY, MOMENTUM, OptimiserState};
use super::training::{Examples, NOISE, Targets};
use crate::measure::Mixture;
use crate::numeric::bells::Bell;
use crate::numeric::seed::Seed;
use burn::tensor::activation::{sigmoid, silu};
use burn::tensor::{Device, Int, Tensor, TensorData};
use nalgebra::DMatrix;

fn matrix(values: Vec<f32>, columns: usize, device: &Device) -> Tensor<2> {
    let shape = [values.len() / columns, columns];
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// A matrix's transpose, which has the same order in memory.
pub(crate) fn upload(values: &DMatrix<f32>, device: &Device) -> Tensor<2> {
    matrix(values.as_slice().to_vec(), values.nrows(), device)
}

fn download<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor
        .into_data()
        .try_into_vec()
        .expect("every tensor here holds f32")
}

/// Each layer is `(inputs + 1, outputs)`, with the bias last.
fn mlp(features: Tensor<2>, layers: &[Tensor<2>]) -> Tensor<2> {
    layers
        .iter()
        .enumerate()
        .fold(features, |x, (index, layer)| {
            let inputs = layer.dims()[0] - 1;
            let x = if index == 0 { x } else { silu(x) };
            x.matmul(layer.clone().narrow(0, 0, inputs)) + layer.clone().narrow(0, inputs, 1)
        })
}

/// Examples on the device: each point's features, and its envelope followed by its targets.
struct Uploaded {
    features: Tensor<2>,
    columns: Tensor<2>,
}

impl Uploaded {
    fn new(network: &Network, examples: &Examples, device: &Device) -> Self {
        let (features, envelope) = Fused::encoder(network).encode(examples.points.values());
        let columns = match &examples.targets {
            Targets::Values(values) => matrix(
                envelope
                    .iter()
                    .zip(values)
                    .flat_map(|(&a, &b)| [a, b])
                    .collect(),
                2,
                device,
            ),
            Targets::Logistic(rows) => matrix(
                envelope
                    .iter()
                    .zip(rows)
                    .flat_map(|(&a, &[b, c, d])| [a, b, c, d])
                    .collect(),
                4,
                device,
            ),
        };

        Self {
            features: matrix(features, network.encoding.features(), device),
            columns,
        }
    }

    /// The gradient of the mean loss over `picks`. Only their numbers travel to the device.
    fn gradients(&self, layers: &[Tensor<2>], picks: Vec<usize>) -> Vec<Tensor<2>> {
        let count = picks.len();
        let picks = TensorData::new(picks.into_iter().map(|pick| pick as i32).collect(), [count]);
        let picks = Tensor::<1, Int>::from_data(picks, &self.features.device());
        let tracked: Vec<Tensor<2>> = layers
            .iter()
            .map(|layer| layer.clone().autodiff().require_grad())
            .collect();
        let output = mlp(
            self.features.clone().select(0, picks.clone()).autodiff(),
            &tracked,
        );

        let columns = self.columns.clone().select(0, picks);
        let column = |index: usize| columns.clone().narrow(1, index, 1);
        let excess = output.clone().inner() + column(0) - column(1);
        let slopes = match columns.dims()[1] {
            2 => excess,
            _ => (column(2) + column(3) * NOISE) * sigmoid(excess - NOISE.ln()) - column(2),
        };

        let gradients = (output * (slopes / count as f32).autodiff())
            .sum()
            .backward();
        tracked
            .iter()
            .map(|layer| {
                layer
                    .grad(&gradients)
                    .expect("the output depends on every layer")
            })
            .collect()
    }
}

/// Fits with the examples, the weights and Adam's state on the device throughout. SOAP's
/// eigenvectors are found on the CPU, so with it the weights travel at each step.
pub(super) fn fit(
    device: &Device,
    network: &mut Network,
    state: &mut OptimiserState,
    kind: Optimiser,
    examples: &Examples,
    steps: impl Iterator<Item = (f32, Seed)>,
) {
    let uploaded = Uploaded::new(network, examples, device);
    let weights_of = |network: &Network| -> Vec<Tensor<2>> {
        network
            .layers
            .iter()
            .map(|layer| upload(&layer.0, device))
            .collect()
    };

    if kind == Optimiser::Soap {
        for (rate, seed) in steps {
            let gradients = uploaded.gradients(&weights_of(network), examples.pick(seed));
            let gradients: Vec<Layer> = gradients
                .into_iter()
                .map(|gradient| Layer(fetch(gradient)))
                .collect();
            state.step(kind, &mut network.layers, &gradients, rate);
        }
        return;
    }

    let mut weights = weights_of(network);
    let mut moments: Vec<[Tensor<2>; 2]> = state
        .layers
        .iter()
        .map(|layer| [&layer.mean, &layer.square].map(|moment| upload(moment, device)))
        .collect();
    for (rate, seed) in steps {
        let rate = state.advance(rate);
        let gradients = uploaded.gradients(&weights, examples.pick(seed));
        for ((weights, [mean, square]), gradient) in
            weights.iter_mut().zip(&mut moments).zip(gradients)
        {
            *mean = mean.clone() * MOMENTUM + gradient.clone() * (1.0 - MOMENTUM);
            *square =
                square.clone() * MEMORY + gradient.clone() * gradient * (1.0 - MEMORY) + 1e-20;
            *weights =
                weights.clone() - (mean.clone() / square.clone().sqrt()).clamp(-3.0, 3.0) * rate;
        }
    }
    network.layers = weights
        .into_iter()
        .map(|weights| Layer(fetch(weights)))
        .collect();
    for (layer, [mean, square]) in state.layers.iter_mut().zip(moments) {
        layer.mean = fetch(mean);
        layer.square = fetch(square);
    }
}

/// The inverse of [`upload`].
pub(crate) fn fetch(tensor: Tensor<2>) -> DMatrix<f32> {
    let [columns, rows] = tensor.dims();
    DMatrix::from_vec(rows, columns, download(tensor))
}

fn log_density(clusters: &Mixture, x: &Tensor<2>, device: &Device) -> Tensor<2> {
    let dim = x.dims()[1];
    let term = |bell: Bell| {
        let offsets = x.clone() - matrix(bell.mean, dim, device);
        let z = offsets.matmul(matrix(bell.whitening, dim, device));
        (z.clone() * z).sum_dim(1) * -0.5 + bell.log_peak
    };
    let terms = Tensor::cat(clusters.bells().bells.into_iter().map(term).collect(), 1);
    let top = terms.clone().detach().max_dim(1);
    (terms - top.clone()).exp().sum_dim(1).log() + top
}

/// The whole network as tensor operations, with its score by automatic differentiation.
pub(super) struct OnDevice {
    pub network: Network,
    pub device: Device,
}

impl OnDevice {
    fn forward(&self, x: Tensor<2>, device: &Device) -> Tensor<2> {
        let encoding = &self.network.encoding;
        let z = x.clone().matmul(matrix(
            encoding.whitening.as_slice().to_vec(),
            encoding.dim(),
            device,
        ));

        let squares = z.clone() * z.clone();
        let mut features = vec![z / (squares.clone() / (SQUASH * SQUASH) + 1.0).sqrt()];
        if !encoding.frequencies.is_empty() {
            let phases = x.clone().matmul(
                matrix(
                    encoding.frequencies.values().to_vec(),
                    encoding.dim(),
                    device,
                )
                .transpose(),
            ) * std::f32::consts::TAU;
            features.extend([phases.clone().sin(), phases.cos()]);
        }

        let layers: Vec<Tensor<2>> = self
            .network
            .layers
            .iter()
            .map(|layer| upload(&layer.0, device))
            .collect();
        let output = mlp(Tensor::cat(features, 1), &layers)
            - (squares.sum_dim(1) / encoding.dof + 1.0).log() * (0.5 * encoding.tail);
        match &encoding.clusters {
            Some(clusters) => output + log_density(clusters, &x, device),
            None => output,
        }
    }
}

impl LogDensity for OnDevice {
    fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>) {
        let device = self.device.clone().autodiff();
        let x = matrix(points.to_vec(), self.network.encoding.dim(), &device).require_grad();
        let output = self.forward(x.clone(), &device);
        values.copy_from_slice(&download(output.clone()));
        if let Some(scores) = scores {
            scores.copy_from_slice(&download(
                x.grad(&output.sum().backward())
                    .expect("the output depends on the points"),
            ));
        }
    }

    fn batch(&self) -> usize {
        4096
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::Engine;
    use crate::density::network::tests::example;
    use crate::measure::Cloud;

    #[test]
    fn fitting_on_a_device_takes_the_same_steps_as_on_the_cpu() {
        let (start, points) = example(2, 4, 8, 2);
        let logistic = || {
            Targets::Logistic(
                (0..points.len())
                    .map(|j| [-1.0, (j % 3) as f32, 1.0])
                    .collect(),
            )
        };

        for (targets, kind) in [
            (logistic(), Optimiser::Adam),
            (Targets::Values(vec![1.0; points.len()]), Optimiser::Adam),
            (logistic(), Optimiser::Soap),
        ] {
            let examples = Examples {
                points: &points,
                targets,
                batch: 64,
            };

            let steps =
                || (0..if kind == Optimiser::Adam { 5 } else { 1 }).map(|step| (0.01, Seed(step)));
            let [mut here, mut there] =
                [0; 2].map(|_| (start.clone(), OptimiserState::new(&start.layers)));
            // Two calls, so that the state must also come back whole.
            for _ in 0..if kind == Optimiser::Adam { 2 } else { 1 } {
                Engine::default().fit(&mut here.0, &mut here.1, kind, &examples, steps());
                fit(
                    &Device::flex(),
                    &mut there.0,
                    &mut there.1,
                    kind,
                    &examples,
                    steps(),
                );
            }

            for ((here, there), start) in
                here.0.layers.iter().zip(&there.0.layers).zip(&start.layers)
            {
                assert!((&here.0 - &there.0).norm() < 0.01 * (&here.0 - &start.0).norm());
            }
        }
    }

    #[test]
    fn fused_values_and_scores_match_automatic_differentiation() {
        for (dim, waves, width, depth) in [(1, 3, 5, 1), (3, 32, 64, 2), (7, 0, 18, 3)] {
            let (mut network, points) = example(dim, waves, width, depth);
            if dim < 5 {
                let parted = points.map(|_, x| x + 3.0 * x.signum());
                network.encoding.clusters =
                    Some(Mixture::fit(&Cloud::even(parted), 300.0, &|| true));
            }
            let run = |density: &dyn LogDensity| {
                let mut values = vec![0.0; points.len()];
                let mut scores = vec![0.0; points.values().len()];
                density.evaluate(points.values(), &mut values, Some(&mut scores));
                [values, scores].concat()
            };

            let reference = run(&OnDevice {
                network: network.clone(),
                device: Device::flex(),
            });
            for (fused, reference) in run(&Fused::new(&network)).into_iter().zip(reference) {
                assert!(
                    (fused - reference).abs() < 5e-4 * (1.0 + reference.abs()),
                    "{fused} against {reference}"
                );
            }
        }
    }
}
