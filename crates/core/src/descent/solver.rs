//! The solver: what is fixed for a run, and the public step.

use super::conclusion::conclude;
use super::method::{self, Descent, foreign};
use super::start::Starting;
use super::state::{Diagnostics, Iterate, State};
use super::steps::precision::GaussianIterate;
use super::steps::step::Step;
use crate::alignment;
use crate::density::{Cancel, Engine};
use crate::error::{Result, ensure};
use crate::maps::{MapFit, Training};
use crate::model::{Method, Model, StoredMap};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::seed::Seed;
use crate::problem::Problem;
use crate::problem::Run;
use crate::problem::Settings;
use crate::problem::SharedWork;
use crate::transport::WarmStart;
use std::sync::Arc;

/// Finds a barycenter. Call [`run`](Self::run), or drive the steps yourself:
///
/// ```
/// use frbary_core::{Engine, Gaussian, Input, Measure, Method, Preset, Problem, Seed, Settings, Solver};
///
/// let input = |mean: f64, variance: f64| -> frbary_core::Result<Input> {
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
/// let moments = solver.try_finish(state)?.moments(&Engine::default());
/// assert!((moments.mean()[0] - 5.0).abs() < 0.05 && (moments.variance() - 4.0).abs() < 0.1);
/// # Ok::<(), frbary_core::Error>(())
/// ```
pub struct Solver<'a> {
    run: Run<'a>,
    /// Only to make another solver like this one.
    method: Method,
    descent: Box<dyn Descent>,
}

impl<'a> Solver<'a> {
    /// Checks the settings and summarises the inputs.
    pub fn new(
        problem: &'a Problem,
        method: Method,
        settings: Settings,
        seed: Seed,
        engine: Engine,
    ) -> Result<Self> {
        Self::of(method, Run::new(problem, settings, seed, engine)?)
    }

    pub(super) fn of(method: Method, run: Run<'a>) -> Result<Self> {
        let descent = method::prepare(method, &run)?;
        Ok(Self {
            run,
            method,
            descent,
        })
    }

    /// The settings in use.
    pub fn settings(&self) -> &Settings {
        &self.run.settings
    }

    /// Whether the inputs spread over too many dimensions for their summaries to show their
    /// shapes. The network's shape then comes from the inputs' maps.
    pub fn is_under_resolved(&self) -> bool {
        self.descent
            .initialiser()
            .is_some_and(|initialiser| initialiser.is_coarse())
    }

    /// The residual at which the cooldown may begin: the setting, plus the roughness that potentials
    /// have from the size of the summaries' cells. It does not decide whether the run has converged.
    pub fn tolerance(&self) -> f64 {
        let dim = self.run.problem.dim();
        if dim > LOW_DIMENSIONS && self.is_under_resolved() {
            // No cells are used there, and an error's potential spreads less in more dimensions.
            return self.run.settings.tolerance / (dim as f64).sqrt();
        }

        let summaries = self
            .descent
            .initialiser()
            .into_iter()
            .flat_map(|initialiser| initialiser.summaries());
        let cells = summaries
            .zip(&self.run.geometry.marginals)
            .map(|(summary, marginal)| marginal.weight * summary.within().trace());
        self.run.settings.tolerance + 0.25 * cells.sum::<f64>()
    }

    /// Runs to the end.
    pub fn run(&self) -> Result<Model> {
        self.run_from(self.start_with(None, &mut |_| {})?, &mut |_| Ok(()))
    }

    /// Runs from `state` to the end. `after_step` sees each new state, to show or to save it, and
    /// stops the run if it fails.
    pub fn run_from(
        &self,
        mut state: State,
        after_step: &mut dyn FnMut(&State) -> Result<()>,
    ) -> Result<Model> {
        while !state.is_done() {
            self.step(&mut state)?;
            after_step(&state)?;
        }
        self.try_finish(state)
    }

    /// What later runs can take over, once this one has made its `model`.
    pub(super) fn shared_work(&self, model: &Model) -> SharedWork {
        let mut work = SharedWork {
            scale: self.run.geometry.frame.scale,
            inputs: self.run.problem.active_numbers(),
            summaries: Vec::new(),
            coupling: None,
            maps: None,
        };
        if let Some(initialiser) = self.descent.initialiser() {
            work.summaries = initialiser.summaries().to_vec();
            work.coupling = initialiser.coupling.get().cloned();
        }
        if self.descent.sees_shapes() && model.verdict.is_some_and(|verdict| verdict.maps_pass) {
            work.maps = model.map_verdict(work.inputs[0]).copied();
        }
        work
    }

    pub(super) fn may_skip_steps(&self) -> bool {
        self.descent.may_skip_steps(&self.run)
    }

    /// The first density. `progress` hears how many of the network's `start_steps` are done.
    /// If the run is cancelled it returns early, and the next step fails.
    pub fn start(&self, progress: &mut dyn FnMut(usize)) -> State {
        let started = self.start_with(None, &mut |starting| {
            if let Starting::Network(done) = starting {
                progress(done);
            }
        });
        let unfitted = || Iterate::Gaussian(GaussianIterate::new(self.descent.covariance()));
        started.unwrap_or_else(|_| self.state(unfitted(), None))
    }

    fn state(&self, iterate: Iterate, maps: Option<Arc<[StoredMap]>>) -> State {
        State {
            problem: Some(self.run.geometry.identity()),
            iterate,
            maps,
            warm_starts: Vec::new(),
            history: Vec::new(),
            first: None,
            end: if self.descent.starts_exactly(&self.run) {
                0
            } else {
                self.run.settings.iterations
            },
            settled: false,
        }
    }

    /// The inputs' maps, if they come before the density.
    fn first_maps(&self, training: &mut Training) -> Result<Option<Arc<[StoredMap]>>> {
        if !self.descent.sees_shapes() || !alignment::come_first(self.run.problem) {
            return Ok(None);
        }
        Ok(Some(alignment::by_contest(&self.run, training)?.into()))
    }

    /// As [`Self::start`], but it goes on with any `saved` training of the maps, and fails if it
    /// is cancelled.
    pub fn start_with(
        &self,
        saved: Option<MapFit>,
        progress: &mut dyn FnMut(Starting),
    ) -> Result<State> {
        let maps = self.first_maps(&mut Training::new(saved, |fit| {
            progress(Starting::Maps(fit))
        }))?;
        let iterate = self.descent.start(&self.run, maps.as_deref(), progress)?;
        self.run.engine.proceed()?;
        Ok(self.state(iterate, maps))
    }

    fn check(&self, state: &State) -> Result<()> {
        let is_own = state
            .problem
            .is_none_or(|problem| problem == self.run.geometry.identity());
        if is_own { Ok(()) } else { Err(foreign()) }
    }

    /// The paper's `eta_k`, in the frame.
    fn step_size(&self, number: usize) -> f64 {
        let settings = &self.run.settings;
        let unit = if settings.raw_step {
            self.run.geometry.frame.scale.powi(2)
        } else {
            let variances = self.descent.covariance().symmetric_eigenvalues();
            variances.max().recip()
        };
        settings.step * unit * (number as f64).powf(-settings.step_decay)
    }

    /// Takes one mirror step. Fails if the settings have made the run diverge, if it has been
    /// cancelled, or if `state` is another solver's.
    pub fn step(&self, state: &mut State) -> Result<Diagnostics> {
        let Run {
            settings,
            geometry,
            engine,
            seed,
            ..
        } = &self.run;
        engine.proceed()?;
        self.check(state)?;

        let number = state.history.len() + 1;
        state
            .warm_starts
            .resize(geometry.marginals.len(), WarmStart::default());
        if state.history.is_empty() {
            state.first = Some(state.iterate.clone());
        }

        let step = Step {
            number,
            size: self.step_size(number),
            cooling: state.cooling(settings),
            seed: seed.child("step").at(number),
            warm_starts: &mut state.warm_starts,
        };

        let measured = self.descent.step(&self.run, &mut state.iterate, step)?;
        ensure!(
            measured.residual.is_finite(),
            "the run diverged at step {number}; lower solver.step or solver.learning_rate"
        );

        let distances = geometry.distances(&measured.squared_distances);
        let objective = distances
            .iter()
            .zip(&geometry.marginals)
            .map(|(distance, marginal)| 0.5 * marginal.weight * distance * distance)
            .sum();
        let diagnostics = Diagnostics {
            objective,
            residual: measured.residual,
        };
        state.record(diagnostics, self.tolerance(), &measured, settings);
        Ok(diagnostics)
    }

    /// The checked model at `state`, or at its start if the steps made that worse. Fails
    /// if the run has been cancelled, or if `state` is another solver's.
    pub fn try_finish(&self, state: State) -> Result<Model> {
        self.run.engine.proceed()?;
        let model = self.conclude(state)?;
        self.run.engine.proceed().map(|()| model)
    }

    /// As [`Self::try_finish`], which can say what went wrong. Another solver's state is set
    /// aside here: the model is then this solver's start, with no steps taken.
    #[doc(hidden)]
    #[deprecated(note = "it can return an untrained model; use `try_finish`")]
    pub fn finish(&self, state: State) -> Model {
        let Run {
            settings,
            seed,
            engine,
            ..
        } = &self.run;
        let steady = engine.clone().with_cancel(Cancel::default());
        let finished = Self::new(
            self.run.problem,
            self.method,
            settings.clone(),
            *seed,
            steady,
        )
        .and_then(|solver| {
            solver
                .conclude(state)
                .or_else(|_| solver.conclude(solver.start(&mut |_| {})))
        });
        finished.expect("a solver accepts its own settings and start")
    }

    fn conclude(&self, mut state: State) -> Result<Model> {
        self.check(&state)?;
        if state.maps.is_none() {
            // A checkpoint of version 1 or 2 has none.
            state.maps = self.first_maps(&mut Training::unwatched())?;
        }
        conclude(&self.run, &*self.descent, state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::{Cloud, Measure};
    use crate::numeric::points::Points;
    use crate::numeric::seed::normal;
    use crate::problem::Input;
    use crate::problem::Preset;

    /// Clusters of 5/8, 2/8 and 1/8 of the mass, `apart` from each other.
    fn clusters(apart: f64) -> Input {
        let mut index = 0;
        let measure = Measure::from_sampler(2, 4000, Seed(apart as u64), |rng, point| {
            index += 1;
            let centre = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]][[0, 0, 0, 0, 0, 1, 1, 2][index % 8]];
            (0..2).for_each(|axis| point[axis] = apart * centre[axis] + f64::from(normal(rng)));
        });
        Input {
            name: String::new(),
            weight: 1.0,
            measure: measure.unwrap(),
        }
    }

    /// The model pairs the wrong clusters, so that 8% of its mass is in the wrong place. Its
    /// maps to the inputs still average to the identity.
    #[test]
    fn a_local_optimum_fails_the_check() {
        let bytes = include_bytes!("../../tests/fixtures/lost-cluster.f32");
        let values = bytes.as_chunks().0.iter();
        let values = Vec::from_iter(values.map(|&bytes| f64::from(f32::from_le_bytes(bytes))));
        let input = |values: &[f64]| Input {
            name: String::new(),
            weight: 1.0,
            measure: Measure::Cloud(Cloud::even(Points::collect(2, values.iter().copied()))),
        };
        let problem = Problem::new(values.chunks(values.len() / 2).map(input).collect()).unwrap();
        let bytes = include_bytes!("../../tests/fixtures/lost-cluster.safetensors");
        let wrong = Model::from_bytes(bytes).unwrap();
        assert!(wrong.provenance.converged);

        let settings = Settings::new(Method::Neural, Preset::Fast, &problem);
        let solver = Solver::new(
            &problem,
            Method::Neural,
            settings,
            Seed(0),
            Engine::default(),
        )
        .unwrap();
        let initialiser = solver.descent.initialiser().unwrap();
        let verdict = initialiser
            .check(&solver.run, wrong.density().unwrap())
            .verdict;
        assert!(verdict.displacement > verdict.allowed, "{verdict}");
        assert!(solver.run().unwrap().provenance.converged);
    }

    #[test]
    fn a_spoiled_model_is_never_converged_and_never_replaces_a_good_start() {
        type Spoiler = fn(&[f32]) -> f32;
        let spoilers: [(&str, Spoiler); 5] = [
            ("a lost cluster", |x| if x[1] > 0.8 { -20.0 } else { 0.0 }),
            ("a light cluster", |x| if x[1] > 0.8 { -0.2 } else { 0.0 }),
            ("one cluster", |x| {
                if x[0].max(x[1]) > 0.3 { -20.0 } else { 0.0 }
            }),
            ("a tilt", |x| 0.3 * x[0]),
            ("a blob at the mean", |x| {
                -200.0 * (x[0] * x[0] + x[1] * x[1])
            }),
        ];

        let problem = Problem::new(vec![clusters(20.0), clusters(30.0)]).unwrap();
        let settings = Settings::new(Method::Grid, Preset::Fast, &problem);
        let solver =
            Solver::new(&problem, Method::Grid, settings, Seed(0), Engine::default()).unwrap();
        let start = solver.start(&mut |_| {});
        assert!(
            solver
                .try_finish(start.clone())
                .unwrap()
                .provenance
                .converged
        );

        for (name, spoil) in spoilers {
            let mut state = start.clone();
            let Iterate::Grid(mirror) = &mut state.iterate else {
                panic!("a grid was asked for")
            };
            mirror
                .log_density
                .iter_mut()
                .zip(mirror.places.rows())
                .for_each(|(h, x)| *h += spoil(x));
            assert!(
                !solver
                    .try_finish(state.clone())
                    .unwrap()
                    .provenance
                    .converged,
                "{name}"
            );

            state.first = Some(start.iterate.clone());
            let model = solver.try_finish(state).unwrap();
            assert!(
                model.provenance.converged && model.verdict.unwrap().kept_start,
                "{name}"
            );
        }
    }
}
