//! The solver: what is fixed for a run, and the public step.

use super::gaussian::GaussianIterate;
use super::grid::Grid;
use super::mirror::{CAUTIOUS, Mirror, WIDEST, emphasised_draws};
use super::neural::{Context, NeuralIterate};
use super::potential::{Dual, Target};
use super::problem::Geometry;
use super::start::Sketch;
use super::state::Iterate;
use super::{Diagnostics, Problem, Settings, Start, State};
use crate::density::{Density, Engine, InputRecord, Method, Model, Provenance};
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::measure::{Cloud, Histogram, Summary};
use crate::points::Bounds;
use crate::seed::Seed;
use crate::transport::SemiDiscrete;
use rayon::prelude::*;

/// Finds a barycenter. Call [`run`](Self::run), or drive the steps yourself:
///
/// ```
/// use frbary_nn::{Engine, Gaussian, Input, Measure, Method, Preset, Problem, Seed, Settings, Solver};
///
/// let input = |mean: f64, variance: f64| -> frbary_nn::Result<Input> {
///     let measure = Measure::Gaussian(Gaussian::new(&[mean], &[variance])?);
///     Ok(Input { name: format!("N({mean}, {variance})"), weight: 1.0, measure })
/// };
/// let problem = Problem::new(vec![input(0.0, 1.0)?, input(10.0, 9.0)?])?;
/// let settings = Settings::new(Method::Grid, Preset::Fast, &problem);
/// let solver = Solver::new(&problem, Method::Grid, settings, Seed(0), Engine::default())?;
///
/// let mut state = solver.start(&mut |_| {});
/// while !state.is_done() {
///     println!("residual {}", solver.step(&mut state)?.residual);
/// }
/// // The barycenter is N(5, 4).
/// let moments = solver.finish(state).moments(&Engine::default());
/// assert!((moments.mean()[0] - 5.0).abs() < 0.05 && (moments.variance() - 4.0).abs() < 0.1);
/// # Ok::<(), frbary_nn::Error>(())
/// ```
pub struct Solver<'a> {
    problem: &'a Problem,
    method: Method,
    settings: Settings,
    seed: Seed,
    engine: Engine,
    geometry: Geometry,
    sketch: Sketch,
    grid: Option<Grid>,
    targets: Vec<Target>,
}

impl<'a> Solver<'a> {
    /// Checks the settings and summarises the inputs.
    pub fn new(problem: &'a Problem, method: Method, settings: Settings, seed: Seed, engine: Engine) -> Result<Self> {
        settings.check()?;
        let (inputs, dim) = (problem.active(), problem.dim());
        ensure!(
            method != Method::Grid || dim <= 3,
            "the grid method takes 1 to 3 dimensions, not {dim}; use the neural method"
        );
        ensure!(
            method != Method::Neural || dim <= 64,
            "the neural method takes up to 64 dimensions, not {dim}; use the gaussian method"
        );
        let stored = inputs.len() * (settings.pool * (dim + 2) + settings.atoms * (4 * dim * dim + 400));
        ensure!(
            method == Method::Gaussian || stored <= 1 << 31,
            "solver.pool and solver.atoms need over 8 GB for {} inputs; lower them",
            inputs.len()
        );

        let geometry = Geometry::new(problem, settings.blur);
        let pool = |index: usize| {
            inputs[index]
                .measure
                .thin(settings.pool, seed.child("pool").at(index))
                .enter(&geometry.members[index].centred)
        };
        let pools: Vec<Cloud<f32>> =
            (0..if method == Method::Gaussian { 0 } else { inputs.len() }).into_par_iter().map(pool).collect();
        let walls = walls(problem, &geometry, &pools, settings.blur);
        let grid = (method == Method::Grid).then(|| Grid::new(&inputs, &geometry, &walls, &settings)).transpose()?;
        let on_grid =
            grid.as_ref().map_or_else(|| pools.iter().map(|_| None).collect(), |grid| grid.targets(&inputs, &geometry));
        let all_exact = on_grid.iter().all(|target| matches!(target, Some(Target::Exact(_))));
        let settings = Settings {
            start: if all_exact && !pools.is_empty() && settings.start == Start::Auto {
                Start::Gaussian
            } else {
                settings.start
            },
            ..settings
        };
        let summaries: Vec<Summary> = if all_exact && settings.start != Start::Particles {
            Vec::new()
        } else {
            pools.par_iter().map(|pool| Summary::new(pool, settings.atoms)).collect()
        };
        let target = |(index, on_grid): (usize, Option<Target>)| match on_grid {
            Some(target) => target,
            None if settings.fresh_atoms => Target::Redrawn(pools[index].clone()),
            None => Target::Summarised {
                solver: SemiDiscrete::new(summaries[index].centres.clone(), settings.transport_batch),
                within: summaries[index].within(),
            },
        };
        let targets = on_grid.into_par_iter().enumerate().map(target).collect();
        let covariance =
            if method == Method::Gaussian { geometry.commuting_barycenter() } else { geometry.gaussian_barycenter() };
        // A fine grid would show the cells as ripples, which a network cannot resolve.
        let blend = if grid.is_some() && dim <= 2 { 2.2 } else { 1.25 };
        let walls = grid.as_ref().map_or(walls, |grid| grid.lattice.bounds.clone());
        Ok(Self {
            problem,
            method,
            settings,
            seed,
            engine,
            geometry,
            sketch: Sketch { pools, summaries, covariance, walls, blend },
            grid,
            targets,
        })
    }

    /// The settings in use.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether the inputs spread over too many dimensions for their summaries to show their
    /// shapes. The result is then accurate only as far as they are linear images of one shape.
    pub fn is_under_resolved(&self) -> bool {
        self.sketch.is_coarse()
    }

    /// The residual at which the run counts as converged: the setting, plus the roughness that
    /// potentials have from the size of the summaries' cells.
    pub fn tolerance(&self) -> f64 {
        let cells = self
            .sketch
            .summaries
            .iter()
            .zip(&self.geometry.members)
            .map(|(summary, member)| member.weight * summary.within().trace());
        self.settings.tolerance + 0.25 * cells.sum::<f64>()
    }

    /// Runs to the end.
    pub fn run(&self) -> Result<Model> {
        let mut state = self.start(&mut |_| {});
        while !state.is_done() {
            self.step(&mut state)?;
        }
        Ok(self.finish(state))
    }

    fn context(&self) -> Context<'_> {
        Context { settings: &self.settings, walls: &self.sketch.walls, engine: &self.engine }
    }

    /// The first density. `progress` hears how many of the network's `start_steps` are done.
    pub fn start(&self, progress: &mut dyn FnMut(usize)) -> State {
        let (settings, seed, dim) = (&self.settings, self.seed.child("start"), self.problem.dim());
        let draws =
            |count: usize| self.sketch.draw(settings.start, &self.geometry, settings, count, seed.child("draws"));

        let radius = if matches!(settings.start, Start::Gaussian | Start::Uniform) { WIDEST } else { CAUTIOUS };
        let iterate = match &self.grid {
            Some(grid) => {
                let buffer = grid.buffer();
                let log_density = match settings.start {
                    Start::Uniform => buffer.log_q.clone(),
                    _ => grid.count(&draws((32 * grid.lattice.cells()).clamp(1 << 18, 1 << 21))),
                };
                Iterate::Grid(Mirror::new((buffer, log_density), radius))
            }
            None if self.method == Method::Gaussian => Iterate::Gaussian(GaussianIterate::new(&match settings.start {
                Start::Uniform => Matrix::identity(dim, dim) / dim as f64,
                _ => self.sketch.covariance.clone(),
            })),
            None => {
                let (network, buffer, log_density) = NeuralIterate::new(
                    &draws(2 * settings.buffer),
                    &self.sketch.covariance,
                    self.context(),
                    seed,
                    progress,
                );
                Iterate::Neural(Box::new(network), Mirror::new((buffer, log_density), radius))
            }
        };
        State {
            iterate,
            duals: vec![Dual::Cold; self.targets.len()],
            history: Vec::new(),
            distances: Vec::new(),
            end: settings.iterations,
            converged: false,
        }
    }

    /// Takes one mirror step. Fails if the settings have made the run diverge.
    pub fn step(&self, state: &mut State) -> Result<Diagnostics> {
        let (settings, scale, number) = (&self.settings, self.geometry.frame.scale, state.history.len() + 1);
        let (seed, cooling) = (self.seed.child("step").at(number), state.cooling(settings));
        let unit = if settings.raw_step {
            scale * scale
        } else {
            self.sketch.covariance.symmetric_eigenvalues().max().recip()
        };
        let step = settings.step * unit * (number as f64).powf(-settings.step_decay);
        let mut descend = |mirror: &mut Mirror, draws: Cloud<f32>| {
            let gradient = mirror.gradient(
                draws,
                &self.targets,
                &mut state.duals,
                &self.geometry,
                settings,
                seed.child("transport"),
            );
            (mirror.step(&gradient, step, cooling, settings), gradient.squared_distances)
        };
        let (residual, centred_distances) = match (&mut state.iterate, &self.grid) {
            (Iterate::Gaussian(gaussian), _) => gaussian.step(&self.geometry, cooling * step, settings.momentum),
            (Iterate::Neural(network, mirror), _) => {
                if let Some(placed) = network.refresh(
                    &mirror.buffer,
                    mirror.weights().efficiency(),
                    self.context(),
                    seed.child("refresh"),
                ) {
                    *mirror = Mirror::new(placed, mirror.radius);
                }
                let measured =
                    descend(mirror, network.draw(&mirror.buffer, settings.chains, self.context(), seed.child("draws")));
                network.fit(&mirror.buffer, &mirror.log_density, cooling, self.context(), seed.child("fit"));
                measured
            }
            (Iterate::Grid(mirror), Some(grid)) => {
                let count = if self.targets.iter().any(Target::needs_draws) { settings.chains } else { 0 };
                let draw = |masses: &[f64]| grid.lattice.draw(masses, count, seed.child("draws")).map(|_, x| x as f32);
                let measured = descend(mirror, emphasised_draws(&mirror.buffer, &mirror.weights().masses, draw));
                grid.floor(&mut mirror.log_density);
                measured
            }
            (Iterate::Grid(_), None) => return Err(crate::Error::invalid("the state belongs to another solver")),
        };
        ensure!(residual.is_finite(), "the run diverged at step {number}; lower solver.step or solver.learning_rate");
        let members = || self.geometry.members.iter();
        state.distances = centred_distances
            .iter()
            .zip(members())
            .map(|(centred, member)| scale * (centred + member.moments.mean.norm_squared()).max(0.0).sqrt())
            .collect();
        let objective = state
            .distances
            .iter()
            .zip(members())
            .map(|(distance, member)| 0.5 * member.weight * distance * distance)
            .sum();
        let diagnostics = Diagnostics { objective, residual };
        state.record(diagnostics, self.tolerance(), settings);
        Ok(diagnostics)
    }

    /// The model at `state`, which must come from this solver.
    pub fn finish(&self, state: State) -> Model {
        let density = match state.iterate {
            Iterate::Gaussian(gaussian) => Density::Gaussian(gaussian.gaussian()),
            Iterate::Neural(network, mirror) => {
                Density::Neural(Box::new(network.finish(&mirror.buffer, self.context(), self.seed.child("finish"))))
            }
            Iterate::Grid(mut mirror) => {
                if !self.settings.raw_step && self.targets.iter().any(Target::needs_draws) {
                    mirror.recentre(self.settings.blur);
                }
                let lattice = self.grid.as_ref().expect("a grid state comes from a grid solver").lattice.clone();
                Density::Grid(Histogram { lattice, masses: mirror.weights().masses })
            }
        };
        let mut distances = state.distances.into_iter();
        let record = |input: &super::Input| InputRecord {
            name: input.name.clone(),
            weight: input.weight,
            distance: if input.weight > 0.0 { distances.next() } else { None },
        };
        let provenance = Provenance {
            space: self.problem.space,
            inputs: self.problem.inputs().iter().map(record).collect(),
            seed: self.seed.0,
            iterations: state.history.len(),
            converged: state.converged,
            settings: serde_json::to_value(&self.settings).unwrap_or_default(),
        };
        Model { frame: self.geometry.frame.clone(), density, provenance }
    }
}

/// A box around the barycenter: the weighted mean of the inputs' boxes, with a margin.
fn walls(problem: &Problem, geometry: &Geometry, pools: &[Cloud<f32>], blur: f64) -> Bounds {
    let mut walls = Bounds::unit(problem.dim()).map(|_, _| 0.0);
    for (pool, member) in pools.iter().zip(&geometry.members) {
        let bounds = pool.points.bounds();
        for axis in 0..problem.dim() {
            let margin = 0.04 * bounds.width(axis) + 5.0 * blur;
            walls.lower[axis] += member.weight * (bounds.lower[axis] - margin);
            walls.upper[axis] += member.weight * (bounds.upper[axis] + margin);
        }
    }
    if let Some(gamut) = problem.space.map(|space| geometry.frame.enter_bounds(&space.gamut())) {
        for axis in 0..problem.dim() {
            let (lower, upper) = (walls.lower[axis].max(gamut.lower[axis]), walls.upper[axis].min(gamut.upper[axis]));
            if upper - lower > blur {
                (walls.lower[axis], walls.upper[axis]) = (lower, upper);
            }
        }
    }
    walls
}
