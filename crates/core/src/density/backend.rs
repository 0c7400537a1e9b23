//! Choosing where the network runs.

use super::device::{self, OnDevice};
use super::fused::Fused;
use super::langevin::LogDensity;
use super::optimiser::OptimiserState;
use super::training::{self, Examples};
use super::{Cancel, Network, Optimiser};
use crate::error::Result;
use crate::numeric::seed::Seed;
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
    device: Device,
    cancel: Cancel,
}

impl Default for Engine {
    fn default() -> Self {
        Self {
            is_fused: true,
            device: Device::flex(),
            cancel: Cancel::default(),
        }
    }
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
            is_fused: backend == Backend::Cpu,
            device,
            cancel: Cancel::default(),
        })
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

    pub(crate) fn device(&self) -> Device {
        self.device.clone()
    }

    pub(crate) fn log_density(&self, network: &Network) -> Box<dyn LogDensity> {
        if self.is_fused {
            return Box::new(Fused::new(network));
        }
        Box::new(OnDevice {
            network: network.clone(),
            device: self.device.clone(),
        })
    }

    /// Takes an optimiser step at each learning rate, each on a minibatch of its own seed.
    pub(crate) fn fit(
        &self,
        network: &mut Network,
        state: &mut OptimiserState,
        kind: Optimiser,
        examples: &Examples,
        steps: impl Iterator<Item = (f32, Seed)>,
    ) {
        let steps = steps.take_while(|_| self.proceed().is_ok());
        if !self.is_fused {
            return device::fit(&self.device, network, state, kind, examples, steps);
        }

        for (rate, seed) in steps {
            let gradients = training::gradients(network, examples, &examples.pick(seed));
            state.step(kind, &mut network.layers, &gradients, rate);
        }
    }
}
