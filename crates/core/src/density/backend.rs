//! Choosing where the network runs.

use super::device_chains::OnDevice;
use super::fused::Fused;
use super::langevin::LogDensity;
use super::training::{self, Examples};
use super::{Cancel, Network};
use crate::error::Result;
use crate::learning::{Optimiser, OptimiserState, gradient};
use crate::numeric::seed::Seed;
use burn::module::Module;
use burn::tensor::Device;

/// Where the network runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Backend {
    /// Our own fused SIMD loops, which do not go through Burn.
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
    /// Whether the network runs in our own loops, and not through Burn.
    is_fused: bool,
    backend: Backend,
    device: Device,
    cancel: Cancel,
}

impl Default for Engine {
    fn default() -> Self {
        Self {
            is_fused: true,
            backend: Backend::Cpu,
            device: Device::flex(),
            cancel: Cancel::default(),
        }
    }
}

#[cfg(feature = "wgpu")]
struct GraphicsCard {
    device: Device,
    /// The adapter's name, if it only imitates a card on the CPU.
    software: Option<String>,
}

/// wgpu opens once in a process, so all engines share this.
#[cfg(feature = "wgpu")]
fn graphics_card() -> Result<&'static GraphicsCard> {
    use burn::tensor::wgpu::wgpu::DeviceType;
    use std::sync::LazyLock;
    static OPENED: LazyLock<std::result::Result<GraphicsCard, String>> = LazyLock::new(|| {
        let opened = Device::wgpu_options().init_with_setup();
        let (device, setup) = opened.map_err(|error| error.to_string())?;
        let adapter = setup.adapter.get_info();
        let software = (adapter.device_type == DeviceType::Cpu).then_some(adapter.name);
        Ok(GraphicsCard { device, software })
    });
    OPENED.as_ref().map_err(|error| {
        crate::error::Error::invalid(format!("no usable graphics adapter for wgpu: install a Vulkan, Metal or DirectX driver, or use the cpu backend ({error})"))
    })
}

impl Engine {
    /// Opens the backend, or says what it lacks.
    pub fn new(backend: Backend) -> Result<Self> {
        let device = match backend {
            Backend::Cpu => Device::flex(),
            #[cfg(feature = "ndarray")]
            #[allow(deprecated, reason = "this backend is offered for comparison")]
            Backend::Ndarray => Device::ndarray(),
            #[cfg(feature = "wgpu")]
            Backend::Wgpu => graphics_card()?.device.clone(),
            #[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
            missing => {
                let name = format!("{missing:?}").to_lowercase();
                return Err(crate::error::Error::invalid(format!(
                    "this build has no {name} backend: use the cpu backend, or build with the Cargo feature {name}"
                )));
            }
        };

        Ok(Self {
            is_fused: backend == Backend::Cpu,
            backend,
            device,
            cancel: Cancel::default(),
        })
    }

    /// What a user should know of the backend: that wgpu found only an adapter in software.
    pub fn warning(&self) -> Option<String> {
        #[cfg(feature = "wgpu")]
        if self.backend == Backend::Wgpu
            && let Some(name) = &graphics_card().ok()?.software
        {
            return Some(format!(
                "wgpu found no graphics card, only the software adapter {name}; the cpu backend is far quicker"
            ));
        }
        None
    }

    /// The same engine, but with the network trained, evaluated and sampled through Burn. On the CPU
    /// that is Burn's flex backend, which needs no Cargo feature and is slower than the fused loops.
    #[must_use]
    pub fn through_burn(self) -> Self {
        Self {
            is_fused: false,
            ..self
        }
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

    /// Where Burn runs, for networks of your own.
    #[doc(hidden)]
    pub fn device(&self) -> Device {
        self.device.clone()
    }

    pub(crate) fn log_density(&self, network: &Network) -> Box<dyn LogDensity> {
        if self.is_fused {
            return Box::new(Fused::new(network));
        }
        let module = network.clone().to_device(&self.device);
        if self.backend == Backend::Wgpu {
            return Box::new(OnDevice(module));
        }
        Box::new(module)
    }

    /// Takes an optimiser step at each learning rate, each on a minibatch of its own seed.
    pub(crate) fn fit(
        &self,
        network: &mut Network,
        state: &mut OptimiserState,
        kind: Optimiser,
        examples: &Examples,
        steps: impl Iterator<Item = (f64, Seed)>,
    ) {
        let steps = steps.take_while(|_| self.proceed().is_ok());
        let mut module = network.clone().to_device(&self.device);
        for (rate, seed) in steps {
            let picks = examples.pick(seed);
            let gradient = if self.is_fused {
                training::fused_gradient(&module, examples, &picks)
            } else {
                let mut whole = gradient(&module, 1, |module, _| {
                    examples.loss(module, &picks, &self.device)
                });
                if !examples.trains_grids {
                    whole.0.truncate(whole.0.len() - module.grids.len());
                }
                whole
            };
            module = state.step(kind, rate, module, gradient);
        }
        *network = module.to_device(&Device::flex());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::autoregressive;
    use crate::density::network::tests::{add_random_levels, example};
    use crate::density::training::Targets;
    use crate::learning::Parameters;
    use crate::learning::tensors::fetch;
    use crate::measure::{Cloud, Mixture};

    #[test]
    fn fused_loops_take_the_same_steps_as_automatic_differentiation() {
        let (mut start, points) = example(2, 4, 8, 2);
        add_random_levels(&mut start);
        let logistic = Vec::from_iter((0..points.len()).map(|j| [-1.0, (j % 3) as f32, 1.0]));
        for (targets, kind, steps) in [
            (Targets::Logistic(logistic.clone()), Optimiser::Adam, 5),
            (Targets::Values(vec![1.0; points.len()]), Optimiser::Adam, 5),
            (Targets::Logistic(logistic), Optimiser::Soap, 1),
        ] {
            let examples = Examples {
                points: &points,
                targets,
                batch: 60,
                trains_grids: steps > 1,
            };
            let [fused, reference] =
                [Engine::default(), Engine::default().through_burn()].map(|engine| {
                    let mut network = start.clone();
                    let steps = (0..steps).map(|step| (0.01, Seed(step)));
                    engine.fit(
                        &mut network,
                        &mut OptimiserState::default(),
                        kind,
                        &examples,
                        steps,
                    );
                    network
                });
            let all = [&start, &fused, &reference].map(Parameters::of);
            for index in 0..all[0].0.len() {
                let [start, fused, reference] =
                    all.each_ref().map(|own| fetch(own.0[index].clone()));
                let is_trained = examples.trains_grids || index < 6;
                assert_eq!(fused != start, is_trained);
                assert!((&fused - reference).norm() <= 0.01 * (&fused - start).norm());
            }
        }
    }

    /// It needs an adapter, which may be one in software.
    #[cfg(feature = "wgpu")]
    #[test]
    fn two_engines_share_the_graphics_card() {
        let (network, points) = example(2, 4, 8, 2);
        let expected = Engine::default().log_density(&network).values(&points);
        for _ in 0..2 {
            let engine = Engine::new(Backend::Wgpu).unwrap();
            let found = engine.log_density(&network).values(&points);
            for (found, expected) in found.iter().zip(&expected) {
                assert!((found - expected).abs() < 1e-3 * (1.0 + expected.abs()));
            }
        }
    }

    #[test]
    fn fused_values_and_scores_match_automatic_differentiation() {
        for (dim, waves, width, depth) in [(1, 3, 5, 1), (3, 32, 64, 2), (7, 0, 18, 3)] {
            let (mut network, points) = example(dim, waves, width, depth);
            if dim < 5 {
                add_random_levels(&mut network);
                let parted = points.map(|_, x| x + 3.0 * x.signum());
                network.encoding.clusters =
                    Some(Mixture::fit(&Cloud::even(parted), 300.0, &|| true));
            } else {
                network.encoding.autoregressive = Some(autoregressive::tests::example(dim));
            }
            let [fused, reference] =
                [Engine::default(), Engine::default().through_burn()].map(|engine| {
                    let mut values = vec![0.0; points.len()];
                    let mut scores = vec![0.0; points.values().len()];
                    engine.log_density(&network).evaluate(
                        points.values(),
                        &mut values,
                        Some(&mut scores),
                    );
                    [values, scores].concat()
                });
            for (fused, reference) in fused.into_iter().zip(reference) {
                assert!(
                    (fused - reference).abs() < 5e-4 * (1.0 + reference.abs()),
                    "{fused} against {reference}"
                );
            }
        }
    }
}
