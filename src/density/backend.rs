//! The network on a Burn device: gradients for training everywhere, and evaluation off the CPU path.

use super::Cancel;
use super::fused::Fused;
use super::network::{Layer, Network, SQUASH};
use crate::density::langevin::LogDensity;
use crate::error::Result;
use crate::numeric::lanes::{self, LANES, load};
use burn_tensor::activation::silu;
use burn_tensor::module::linear;
use burn_tensor::{Device, Tensor, TensorData};
use fearless_simd::{Level, dispatch, prelude::*};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Where the network runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Backend {
    /// Burn's flex backend for training, and fused SIMD loops for sampling.
    #[default]
    Cpu,
    /// Burn's ndarray backend. Needs the `ndarray` Cargo feature.
    Ndarray,
    /// A graphics card, through wgpu. Needs the `wgpu` Cargo feature.
    Wgpu,
}

/// An opened [`Backend`]. The default is the CPU, which always opens.
#[derive(Clone, Debug)]
pub struct Engine {
    backend: Backend,
    device: Device,
    cancel: Cancel,
}

impl Default for Engine {
    fn default() -> Self {
        Self {
            backend: Backend::Cpu,
            device: Device::flex(),
            cancel: Cancel::default(),
        }
    }
}

/// Rows per CPU task. Fixed, so that sums do not depend on the number of threads.
const SHARD: usize = 256;

impl Engine {
    /// Opens the backend, or says what it lacks.
    pub fn new(backend: Backend) -> Result<Self> {
        let device = match backend {
            Backend::Cpu => Device::flex(),
            #[cfg(feature = "ndarray")]
            #[allow(deprecated, reason = "this backend is offered for comparison")]
            Backend::Ndarray => Device::ndarray(),
            #[cfg(feature = "wgpu")]
            Backend::Wgpu => Device::wgpu_options().init().map_err(|error| {
                crate::error::Error::invalid(format!("no usable graphics adapter for wgpu: install a Vulkan, Metal or DirectX driver, or use the cpu backend ({error})"))
            })?,
            #[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
            missing => {
                let name = format!("{missing:?}").to_lowercase();
                return Err(crate::error::Error::invalid(format!("this build has no {name} backend: use the cpu backend, or build with the Cargo feature {name}")));
            }
        };

        Ok(Self {
            backend,
            device,
            cancel: Cancel::default(),
        })
    }

    /// The same engine, whose work `cancel` can stop.
    #[must_use]
    pub fn with_cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    /// Fails once the work has been cancelled. Call it between the steps of a loop of your own.
    pub fn proceed(&self) -> Result<()> {
        self.cancel.check()
    }

    pub(crate) fn log_density(&self, network: &Network) -> Box<dyn LogDensity> {
        match self.backend {
            Backend::Cpu => Box::new(Fused::new(network)),
            _ => Box::new(OnDevice {
                network: network.clone(),
                device: self.device.clone(),
            }),
        }
    }

    /// The gradient of `sum_j loss_j(h(x_j))` in each layer, given `slope(j, h) = loss_j'(h)`.
    pub(crate) fn gradients(
        &self,
        network: &Network,
        points: &[f32],
        slope: impl Fn(usize, f32) -> f32 + Sync,
    ) -> Vec<Layer> {
        let device = self.device.clone().autodiff();
        let dim = network.encoding.dim();
        let encoder = Fused::new(&Network {
            encoding: network.encoding.clone(),
            layers: Vec::new(),
        });

        let shard = if self.backend == Backend::Wgpu {
            points.len() / dim
        } else {
            SHARD
        };
        let activation = if self.backend == Backend::Cpu {
            tangent_silu
        } else {
            silu
        };

        let one_shard = |(index, rows): (usize, &[f32])| -> Vec<Vec<f32>> {
            let (features, envelope) = encoder.encode(rows);
            let layers: Vec<LayerTensors> = network
                .layers
                .iter()
                .map(|layer| upload(layer, &device))
                .map(|(w, b)| (w.require_grad(), b.require_grad()))
                .collect();
            let output = mlp(
                matrix(features, network.encoding.features(), &device),
                &layers,
                activation,
            );

            let outputs = download(output.clone())
                .into_iter()
                .zip(envelope)
                .enumerate();
            let slopes = outputs
                .map(|(row, (output, envelope))| slope(index * shard + row, output + envelope))
                .collect();
            let gradients = (output * matrix(slopes, 1, &device)).sum().backward();
            layers
                .iter()
                .map(|(w, b)| {
                    w.grad(&gradients)
                        .map(download)
                        .into_iter()
                        .chain(b.grad(&gradients).map(download))
                        .flatten()
                        .collect()
                })
                .collect()
        };

        let shards: Vec<Vec<Vec<f32>>> = points
            .par_chunks(shard * dim)
            .enumerate()
            .map(one_shard)
            .collect();
        let total = |(index, layer): (usize, &Layer)| {
            Layer(
                shards
                    .iter()
                    .map(|shard| {
                        DMatrix::from_column_slice(
                            layer.outputs(),
                            layer.inputs() + 1,
                            &shard[index],
                        )
                    })
                    .sum(),
            )
        };
        network.layers.iter().enumerate().map(total).collect()
    }
}

type LayerTensors = (Tensor<2>, Tensor<1>);

fn matrix(values: Vec<f32>, columns: usize, device: &Device) -> Tensor<2> {
    let shape = [values.len() / columns, columns];
    Tensor::from_data(TensorData::new(values, shape), device)
}

fn upload(layer: &Layer, device: &Device) -> LayerTensors {
    let (weights, bias) = layer
        .0
        .as_slice()
        .split_at(layer.inputs() * layer.outputs());
    (
        matrix(weights.to_vec(), layer.outputs(), device),
        Tensor::from_data(TensorData::new(bias.to_vec(), [bias.len()]), device),
    )
}

fn download<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor
        .into_data()
        .try_into_vec()
        .expect("every tensor here holds f32")
}

/// SiLU written as its tangent line at `x`, which has the same value and derivative there. The
/// line comes from a SIMD loop, where flex's own sigmoid is scalar and takes most of a step.
fn tangent_silu(x: Tensor<2>) -> Tensor<2> {
    let [rows, columns] = x.dims();
    let device = x.device();
    let mut slopes = download(x.clone());
    slopes.resize(slopes.len().next_multiple_of(LANES), 0.0);
    let mut intercepts = slopes.clone();
    dispatch!(Level::new(), simd => for (slope, intercept) in slopes.as_chunks_mut().0.iter_mut().zip(intercepts.as_chunks_mut().0) {
        let at = load(simd, slope);
        let (value, derivative) = lanes::silu(at);
        (*slope, *intercept) = (derivative.to_array(), (value - derivative * at).to_array());
    });

    let [slopes, intercepts] = [slopes, intercepts].map(|mut values| {
        values.truncate(rows * columns);
        matrix(values, columns, &device)
    });
    x * slopes + intercepts
}

fn mlp(
    features: Tensor<2>,
    layers: &[LayerTensors],
    activation: fn(Tensor<2>) -> Tensor<2>,
) -> Tensor<2> {
    layers
        .iter()
        .enumerate()
        .fold(features, |x, (index, (weights, bias))| {
            linear(
                if index == 0 { x } else { activation(x) },
                weights.clone(),
                Some(bias.clone()),
            )
        })
}

/// The whole network as tensor operations, with its score by automatic differentiation.
struct OnDevice {
    network: Network,
    device: Device,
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
            let phases = x.matmul(
                matrix(
                    encoding.frequencies.values().to_vec(),
                    encoding.dim(),
                    device,
                )
                .transpose(),
            ) * std::f32::consts::TAU;
            features.extend([phases.clone().sin(), phases.cos()]);
        }

        let layers: Vec<LayerTensors> = self
            .network
            .layers
            .iter()
            .map(|layer| upload(layer, device))
            .collect();
        mlp(Tensor::cat(features, 1), &layers, silu)
            - (squares.sum_dim(1) / encoding.dof + 1.0).log() * (0.5 * encoding.tail)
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
    use crate::density::Encoding;
    use crate::numeric::points::Points;
    use crate::numeric::seed::{Seed, normal};

    fn example(dim: usize, waves: usize, width: usize, depth: usize) -> (Network, Points<f32>) {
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

    #[test]
    fn fused_values_and_scores_match_automatic_differentiation() {
        for (dim, waves, width, depth) in [(1, 3, 5, 1), (3, 32, 64, 2), (7, 0, 18, 3)] {
            let (network, points) = example(dim, waves, width, depth);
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

    #[test]
    fn weight_gradients_match_finite_differences() {
        let (network, points) = example(2, 4, 8, 2);
        let loss = |network: &Network| {
            Fused::new(network)
                .values(&points)
                .iter()
                .enumerate()
                .map(|(j, &h)| 0.5 * (f64::from(h) - (j % 3) as f64).powi(2))
                .sum::<f64>()
        };

        let gradients =
            Engine::default().gradients(&network, points.values(), |j, h| h - (j % 3) as f32);
        for (index, gradient) in gradients.iter().enumerate() {
            for entry in [0, 3, gradient.0.len() - 1] {
                let nudged = |by: f32| {
                    let mut network = network.clone();
                    network.layers[index].0[entry] += by;
                    loss(&network)
                };
                let numeric = (nudged(0.01) - nudged(-0.01)) / 0.02;
                assert!(
                    (f64::from(gradient.0[entry]) - numeric).abs() < 0.05 + 0.002 * numeric.abs(),
                    "layer {index}: {numeric}"
                );
            }
        }
    }
}
