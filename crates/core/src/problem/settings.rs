//! Every setting of the solver, its presets and its limits.

use crate::error::{Result, ensure};
use crate::learning::Optimiser;
use crate::maps::MapKind;
use crate::model::Method;
use crate::numeric::LOW_DIMENSIONS;
use crate::problem::Problem;
use serde::{Deserialize, Serialize};

/// A named set of [`Settings`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    /// Less work, for previews.
    Fast,
    /// Accurate and quick.
    #[default]
    Default,
    /// A larger network and more of everything.
    Best,
    /// The paper's step, loss and plain network, for comparison.
    Paper,
}

/// The density that mirror descent starts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    /// For histograms, the solution of the dual. For a network of tables, their mapped rows. Otherwise `Particles`.
    #[default]
    Auto,
    /// A barycenter of the inputs' k-means summaries.
    Particles,
    /// The inputs mixed, each moved by its Gaussian map onto the Gaussian barycenter.
    Affine,
    /// The barycenter of Gaussians with the inputs' moments.
    Gaussian,
    /// Uniform on the bounding box.
    Uniform,
}

/// What the network minimises on the buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Loss {
    /// A logistic loss on the density ratio, which weighs errors by the mass they move.
    #[default]
    Mass,
    /// The squared error of the log-density.
    Squared,
}

/// The solver's settings. Lengths are shares of the inputs' size: see [`Verdict`](crate::Verdict).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The first density.
    pub start: Start,
    /// Rounds of the particle start, for three or more inputs. For histograms, the dual takes up to 50 steps a round on each level.
    pub start_rounds: usize,
    /// The kind of the inputs' maps. By default held-out rows choose it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub maps: Option<MapKind>,
    /// The most optimiser steps that train ridges; neural maps take twice as many. Past 4 dimensions, 0 keeps the maps linear.
    pub map_steps: usize,
    /// Rows in each of those steps.
    pub map_batch: usize,
    /// Neurons in each layer of neural maps.
    pub map_width: usize,
    /// Tries every kind of map, however little seems left to gain.
    pub thorough_maps: bool,
    /// The most mirror steps.
    pub iterations: usize,
    /// The last steps, over which the step size falls to zero.
    pub cooldown: usize,
    /// The residual at which the cooldown may begin. It also sets how strict the final check is.
    pub tolerance: f64,
    /// Whether the cooldown begins as soon as the steps stop making progress.
    pub stop_early: bool,
    /// The mirror step size, divided by the barycenter's largest variance.
    pub step: f64,
    /// Takes `step` as it stands, in the data's units, and never shortens it.
    pub raw_step: bool,
    /// Step `k` is scaled by `k` to minus this power.
    pub step_decay: f64,
    /// Nesterov momentum.
    pub momentum: f64,
    /// The thinnest the starting density is in any direction.
    pub blur: f64,
    /// Points kept of each input.
    pub pool: usize,
    /// Atoms that stand for each input in semi-discrete transport.
    pub atoms: usize,
    /// Draws the atoms afresh at every step, in place of one k-means summary.
    pub fresh_atoms: bool,
    /// Samples of the current density at each step.
    pub chains: usize,
    /// Gradient steps of each semi-discrete solve. A cold solve takes eight times as many.
    pub transport_steps: usize,
    /// Samples in each of those steps.
    pub transport_batch: usize,
    /// Grid cells along each axis; 0 chooses.
    pub grid: usize,
    /// Rounds of two steps on the dual, in each solve of transport to a histogram.
    pub grid_rounds: usize,
    /// Sobol points in the buffer.
    pub buffer: usize,
    /// Places the buffer near the mass, in place of evenly over the box.
    pub adaptive_buffer: bool,
    /// Neurons in each hidden layer.
    pub width: usize,
    /// Hidden layers.
    pub depth: usize,
    /// Fourier features, each a sine and a cosine.
    pub frequencies: usize,
    /// The highest of them, in cycles per unit length.
    pub highest_frequency: f64,
    /// In up to 3 dimensions, the most cells of the finest level of the grid encoding; 0 gives it none.
    pub feature_cells: usize,
    /// Whitens the network's input and adds an envelope that falls away from the data.
    pub whiten: bool,
    /// The most optimiser steps that fit an autoregressive envelope to mapped rows; 0 fits none.
    pub envelope_steps: usize,
    /// Neurons in each of its hidden layers.
    pub envelope_width: usize,
    /// The regression loss.
    pub loss: Loss,
    /// The regression optimiser.
    pub optimiser: Optimiser,
    /// Optimiser steps that fit the network to the first density.
    pub start_steps: usize,
    /// Parts of that fit, each with new negatives.
    pub start_stages: usize,
    /// The peak learning rate of that fit.
    pub start_learning_rate: f64,
    /// Optimiser steps after each mirror step.
    pub fit_steps: usize,
    /// Their learning rate.
    pub learning_rate: f64,
    /// Buffer points in each optimiser step.
    pub fit_batch: usize,
    /// Langevin steps for each sample. Training takes half; a poorly covered density takes more.
    pub langevin_steps: usize,
    /// Corrects Langevin steps by a Metropolis test.
    pub metropolis: bool,
}

impl Settings {
    /// The preset's settings for this method and problem.
    pub fn new(method: Method, preset: Preset, problem: &Problem) -> Self {
        Self::sized(method, preset, problem.dim(), problem.inputs().len())
    }

    /// The preset's settings for so many `inputs` of `dim` dimensions.
    #[doc(hidden)]
    pub fn sized(method: Method, preset: Preset, dim: usize, inputs: usize) -> Self {
        let effort = |fast: usize, default: usize, best: usize| match preset {
            Preset::Fast => fast,
            Preset::Default | Preset::Paper => default,
            Preset::Best => best,
        };
        let high = dim > LOW_DIMENSIONS;
        let neural = Self {
            start: Start::Auto,
            start_rounds: effort(2, 4, 8),
            maps: None,
            map_steps: effort(1200, 3000, if dim > 32 { 18_000 } else { 8000 }),
            map_batch: 512,
            map_width: if dim > effort(64, 16, LOW_DIMENSIONS) {
                128
            } else {
                64
            },
            thorough_maps: preset == Preset::Best,
            iterations: effort(20, 80, 200),
            cooldown: effort(5, 6, 40),
            tolerance: 0.01,
            stop_early: true,
            step: 0.4,
            raw_step: false,
            step_decay: 0.0,
            momentum: 0.5,
            blur: 0.004,
            pool: pool_size(inputs),
            atoms: effort(512, 1024, 2048) / sharing(dim, inputs),
            fresh_atoms: false,
            chains: effort(4096, 4096, 16_384),
            transport_steps: effort(12, 16, 64),
            transport_batch: 1024 / sharing(dim, inputs).min(4),
            grid: 0,
            grid_rounds: 1,
            buffer: effort(16_384, 32_768, 131_072) * if high { 2 } else { 1 }
                / if dim == 1 {
                    sharing(dim, inputs).min(4)
                } else {
                    1
                },
            adaptive_buffer: true,
            width: effort(48, 64, 96) * if high { 3 } else { 2 } / 2,
            depth: 2,
            frequencies: if high { 0 } else { effort(16, 24, 48) },
            highest_frequency: if dim > 3 { 0.5 } else { 3.0 },
            feature_cells: effort(1 << 16, 1 << 18, 1 << 20),
            whiten: true,
            envelope_steps: if dim >= LOW_DIMENSIONS {
                effort(800, 2000, 9000)
            } else {
                effort(0, 0, 6000)
            },
            envelope_width: if dim > effort(64, 32, 8) { 128 } else { 64 },
            loss: Loss::Mass,
            optimiser: Optimiser::Adam,
            start_steps: if high {
                effort(200, 300, 1000)
            } else {
                effort(200, 300, 2000)
            },
            start_stages: 2,
            // In many dimensions, long steps and long fits raise false modes where no point looks.
            start_learning_rate: if high { 0.003 } else { 0.02 },
            fit_steps: effort(6, 8, 16),
            learning_rate: if high { 0.0005 } else { 0.003 },
            fit_batch: 1024,
            langevin_steps: if high { 8 } else { effort(2, 2, 8) },
            metropolis: true,
        };

        let tuned = match method {
            Method::Neural => neural,
            Method::Grid => Self {
                iterations: effort(60, 200, 1500),
                cooldown: effort(30, 100, 1000),
                momentum: 0.95,
                ..neural
            },
            Method::Gaussian => Self {
                iterations: 5000,
                cooldown: 0,
                tolerance: 1e-7,
                step: 1.0,
                momentum: 0.9,
                blur: 1e-4,
                ..neural
            },
        };

        if preset == Preset::Paper {
            tuned.plain()
        } else {
            tuned
        }
    }

    /// The same settings with another start. From a Gaussian or uniform one the steps must build
    /// the whole shape, so they get more steps and more momentum.
    #[must_use]
    pub fn starting_from(self, start: Start) -> Self {
        // The paper's schedule and the Gaussian method's, which have no cooldown, are made for it.
        if !matches!(start, Start::Gaussian | Start::Uniform) || self.cooldown == 0 {
            return Self { start, ..self };
        }

        let iterations = (5 * self.iterations).min(400).max(self.iterations);
        Self {
            start,
            iterations,
            cooldown: self.cooldown.max(iterations / 4),
            stop_early: false,
            step: 0.7,
            momentum: 0.95,
            // Momentum gathers noise too, so potentials get more work and the network shorter steps.
            chains: 2 * self.chains,
            transport_steps: 2 * self.transport_steps,
            learning_rate: 0.6 * self.learning_rate,
            ..self
        }
    }

    /// The paper's recipe, with its schedule for palettes. Transport, the start of chains, the chart
    /// and the final check stay ours.
    fn plain(self) -> Self {
        Self {
            start: Start::Uniform,
            iterations: 200,
            cooldown: 0,
            stop_early: false,
            step: 3.0,
            raw_step: true,
            step_decay: 0.1,
            momentum: 0.0,
            fresh_atoms: true,
            adaptive_buffer: false,
            frequencies: 0,
            feature_cells: 0,
            whiten: false,
            loss: Loss::Squared,
            optimiser: Optimiser::Adam,
            start_steps: 0,
            start_stages: 1,
            fit_steps: 50,
            learning_rate: 0.01,
            metropolis: false,
            ..self
        }
    }

    /// Refuses values that make no sense or would exhaust memory.
    pub fn check(&self) -> Result<()> {
        let counts = [
            ("start_rounds", self.start_rounds, 1, 1000),
            ("map_steps", self.map_steps, 0, 1_000_000),
            ("map_batch", self.map_batch, 256, 65_536),
            ("map_width", self.map_width, 1, 1024),
            ("iterations", self.iterations, 1, 1_000_000),
            ("cooldown", self.cooldown, 0, 1_000_000),
            ("pool", self.pool, 16, 1 << 24),
            ("atoms", self.atoms, 1, 16_384),
            ("chains", self.chains, 64, 1 << 22),
            ("transport_steps", self.transport_steps, 1, 100_000),
            ("transport_batch", self.transport_batch, 16, 1 << 22),
            ("grid", self.grid, 0, 1 << 16),
            ("grid_rounds", self.grid_rounds, 1, 1000),
            ("buffer", self.buffer, 1024, 1 << 22),
            ("width", self.width, 1, 1024),
            ("depth", self.depth, 1, 16),
            ("frequencies", self.frequencies, 0, 512),
            ("feature_cells", self.feature_cells, 0, 1 << 24),
            ("envelope_steps", self.envelope_steps, 0, 1_000_000),
            ("envelope_width", self.envelope_width, 1, 1024),
            ("start_steps", self.start_steps, 0, 1_000_000),
            ("start_stages", self.start_stages, 1, 1000),
            ("fit_steps", self.fit_steps, 1, 100_000),
            ("fit_batch", self.fit_batch, 16, 65_536),
            ("langevin_steps", self.langevin_steps, 1, 5000),
        ];

        for (name, value, low, high) in counts {
            ensure!(
                (low..=high).contains(&value),
                "solver.{name} is {value}, but must be from {low} to {high}"
            );
        }
        let gradients =
            self.width * (self.width * self.depth + 2 * self.frequencies) * self.fit_batch;
        ensure!(
            gradients <= 1 << 37,
            "solver.width, depth and fit_batch together need over 2 GB; lower one of them"
        );

        let reals = [
            ("tolerance", self.tolerance, 0.0, 1e3),
            ("step", self.step, 0.0, 1e30),
            ("step_decay", self.step_decay, 0.0, 2.0),
            ("momentum", self.momentum, 0.0, 0.999),
            ("blur", self.blur, 1e-5, 1.0),
            ("highest_frequency", self.highest_frequency, 1e-3, 1e3),
            ("start_learning_rate", self.start_learning_rate, 1e-9, 1.0),
            ("learning_rate", self.learning_rate, 1e-9, 1.0),
        ];

        for (name, value, low, high) in reals {
            ensure!(
                (low..=high).contains(&value),
                "solver.{name} is {value}, but must be from {low:?} to {high:?}"
            );
        }
        Ok(())
    }
}

/// How many times less work each of many inputs gets, since their errors average out. A line needs least.
fn sharing(dim: usize, inputs: usize) -> usize {
    match dim {
        _ if inputs <= 32 => 1,
        1 => 8,
        2 => 4,
        _ => 2,
    }
}

/// Points kept of each of so many inputs. With many, their errors average out, and memory counts.
fn pool_size(inputs: usize) -> usize {
    ((1 << 22) / inputs.max(1)).clamp(8192, 131_072)
}
