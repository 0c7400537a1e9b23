//! The solver: what is fixed for a run, and the public step.

use super::method::{self, Descent, Hooks, Run, Starting, Step, foreign};
use super::problem::Geometry;
use super::{Diagnostics, Input, Problem, Settings, State};
use crate::density::Engine;
use crate::error::{Result, ensure};

use super::state::Iterate;
use crate::density::Density;
use crate::measure::{Cloud, Measure};
use crate::model::StoredMap;
use crate::model::{InputRecord, Method, Model, Provenance};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::Frame;
use crate::numeric::seed::Seed;
use crate::transport::{Convex, MapKind, Purpose, TransportMap, WarmStart, linear_maps};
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
/// let moments = solver.try_finish(state)?.moments(&Engine::default());
/// assert!((moments.mean()[0] - 5.0).abs() < 0.05 && (moments.variance() - 4.0).abs() < 0.1);
/// # Ok::<(), frbary_nn::Error>(())
/// ```
pub struct Solver<'a> {
    problem: &'a Problem,
    run: Run,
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
        settings.check()?;
        let mut run = Run {
            geometry: Geometry::new(problem, settings.blur),
            settings,
            engine,
            seed,
        };

        let descent = method::prepare(method, problem, &mut run)?;
        Ok(Self {
            problem,
            run,
            descent,
        })
    }

    /// The settings in use.
    pub fn settings(&self) -> &Settings {
        &self.run.settings
    }

    /// Whether the inputs spread over too many dimensions for their summaries to show their
    /// shapes. The automatic start then learns each input's map instead.
    pub fn is_under_resolved(&self) -> bool {
        self.descent
            .initialiser()
            .is_some_and(|initialiser| initialiser.is_coarse())
    }

    /// The residual at which the cooldown may begin: the setting, plus the roughness that potentials
    /// have from the size of the summaries' cells. It does not decide whether the run has converged.
    pub fn tolerance(&self) -> f64 {
        let dim = self.problem.dim();
        if dim > LOW_DIMENSIONS && self.is_under_resolved() {
            // No cells are used there, and an error's potential spreads less in more dimensions.
            return self.run.settings.tolerance / (dim as f64).sqrt();
        }

        let summaries = self
            .descent
            .initialiser()
            .into_iter()
            .flat_map(|initialiser| &initialiser.summaries);
        let cells = summaries
            .zip(&self.run.geometry.marginals)
            .map(|(summary, marginal)| marginal.weight * summary.within().trace());
        self.run.settings.tolerance + 0.25 * cells.sum::<f64>()
    }

    /// Runs to the end.
    pub fn run(&self) -> Result<Model> {
        let mut state = self.start(&mut |_| {});
        while !state.is_done() {
            self.step(&mut state)?;
        }
        self.try_finish(state)
    }

    /// The first density. `progress` hears how many of the network's `start_steps` are done.
    /// Cancelling cuts the fit short, and the next step then fails.
    pub fn start(&self, progress: &mut dyn FnMut(usize)) -> State {
        self.start_with(Hooks {
            saved: None,
            progress: &mut |starting| {
                if let Starting::Network(done) = starting {
                    progress(done);
                }
            },
        })
    }

    pub(crate) fn start_with(&self, hooks: Hooks) -> State {
        let run = &self.run;
        State {
            problem: Some(run.geometry.identity()),
            iterate: self.descent.start(run, run.seed.child("start"), hooks),
            warm_starts: Vec::new(),
            history: Vec::new(),
            first: None,
            end: run.settings.iterations,
            settled: false,
        }
    }

    fn check(&self, state: &State) -> Result<()> {
        let is_own = state
            .problem
            .is_none_or(|problem| problem == self.run.geometry.identity());
        if is_own { Ok(()) } else { Err(foreign()) }
    }

    /// Takes one mirror step. Fails if the settings have made the run diverge, if it has been
    /// cancelled, or if `state` is another solver's.
    pub fn step(&self, state: &mut State) -> Result<Diagnostics> {
        let Run {
            settings,
            geometry,
            engine,
            seed,
        } = &self.run;
        engine.proceed()?;
        self.check(state)?;

        let scale = geometry.frame.scale;
        let number = state.history.len() + 1;
        let unit = if settings.raw_step {
            scale * scale
        } else {
            self.descent
                .covariance()
                .symmetric_eigenvalues()
                .max()
                .recip()
        };
        state
            .warm_starts
            .resize(geometry.marginals.len(), WarmStart::default());
        if state.history.is_empty() {
            state.first = Some(state.iterate.clone());
        }

        let step = Step {
            size: settings.step * unit * (number as f64).powf(-settings.step_decay),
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
        state.record(diagnostics, self.tolerance(), measured.is_at_rest, settings);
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
    pub fn finish(&self, state: State) -> Model {
        self.conclude(state)
            .or_else(|_| self.conclude(self.start(&mut |_| {})))
            .expect("a solver accepts its own start")
    }

    /// Each input's map to `density`, given the `potentials` that were learned for those of positive
    /// weight. Photos have their lookup tables instead.
    fn stored_maps(&self, density: &Density, potentials: Vec<Convex>) -> Vec<Option<StoredMap>> {
        /// The numbers that all maps together may hold: 64 MB.
        const MOST_VALUES: usize = 1 << 24;
        let Run {
            geometry,
            settings,
            engine,
            seed,
        } = &self.run;
        let inputs = self.problem.inputs();
        let dim = self.problem.dim();
        if self.problem.space.is_some() || 2 * inputs.len() * dim * dim > MOST_VALUES {
            return vec![None; inputs.len()];
        }

        let count = if dim == 1 { 1 << 17 } else { 1 << 15 };
        let needs_samples =
            !matches!(density, Density::Gaussian(_)) && potentials.len() < inputs.len();
        let samples = needs_samples.then(|| {
            Cloud::even(
                geometry
                    .frame
                    .leave(&density.draw(count, seed.child("maps"), engine)),
            )
        });

        let cells = if inputs.len() > 32 {
            settings.atoms / 2
        } else {
            settings.atoms
        }
        .max(256);
        let mut potentials = potentials.into_iter();
        let learned: Vec<Option<Convex>> = inputs
            .iter()
            .map(|input| {
                if input.weight > 0.0 {
                    potentials.next()
                } else {
                    None
                }
            })
            .collect();

        let one = |(input, learned): (&Input, Option<Convex>)| {
            let rows = match (&input.measure, &learned) {
                (Measure::Cloud(cloud), Some(_)) => Some(cloud.digest()),
                _ => None,
            };
            let own = input.measure.moments();
            let scale = geometry.frame.scale;
            let map = if let (None, Some(samples)) = (&learned, &samples) {
                let source = input
                    .measure
                    .thin(count.min(settings.pool), seed.child("maps"));
                // A density or a Gaussian is known whole, so none of its shape is chance.
                let purpose = match input.measure {
                    Measure::Cloud(_) => Purpose::NewRows,
                    _ => Purpose::OwnRows,
                };
                TransportMap::fit(&source, samples, purpose, cells, engine, &mut |_, _| {}).ok()?
            } else {
                let linear = || {
                    linear_maps(
                        &density.moments()?.covariance,
                        &[&own.covariance / scale / scale],
                    )
                    .pop()
                };
                TransportMap {
                    units: Vec::new(),
                    from: Frame {
                        origin: own.mean().to_vec(),
                        scale,
                    },
                    to: geometry.frame.clone(),
                    kind: MapKind::Convex {
                        back: Box::new(learned.or_else(linear)?),
                        forth: None,
                    },
                }
            };
            Some(StoredMap {
                map: TransportMap {
                    units: self.problem.units.clone(),
                    ..map
                },
                rows,
            })
        };
        inputs.par_iter().zip(learned).map(one).collect()
    }

    fn conclude(&self, state: State) -> Result<Model> {
        self.check(&state)?;
        let potentials = match &state.iterate {
            Iterate::Neural(_, _, Some(maps)) => maps.potentials.clone(),
            _ => Vec::new(),
        };
        let (mut density, mut checked) = self.descent.finish(&self.run, state.iterate)?;
        if let Some(first) = state.first.filter(|_| !checked.is_at_floor()) {
            let start = self.descent.finish(&self.run, first)?;
            if start.1.beats(&checked) {
                (density, checked) = start;
                checked.verdict.kept_start = true;
            }
        }

        let mut distances = self
            .run
            .geometry
            .distances(&checked.squared_distances)
            .into_iter();
        let record = |input: &Input| InputRecord {
            name: input.name.clone(),
            weight: input.weight,
            distance: if input.weight > 0.0 {
                distances.next()
            } else {
                None
            },
        };

        let provenance = Provenance {
            space: self.problem.space,
            inputs: self.problem.inputs().iter().map(record).collect(),
            seed: self.run.seed.0,
            iterations: state.history.len(),
            converged: checked.verdict.passes(),
            settings: serde_json::to_value(&self.run.settings).unwrap_or_default(),
        };

        let maps = self.stored_maps(&density, potentials);
        Ok(Model {
            maps,
            columns: self.problem.columns.clone(),
            frame: self.run.geometry.frame.clone(),
            density,
            provenance,
            light: Vec::new(),
            units: self.problem.units.clone(),
            verdict: Some(checked.verdict),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::descent::Preset;
    use crate::descent::state::Iterate;
    use crate::measure::Measure;
    use crate::numeric::seed::normal;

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
        assert!(solver.finish(start.clone()).provenance.converged);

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
            assert!(!solver.finish(state.clone()).provenance.converged, "{name}");

            state.first = Some(start.iterate.clone());
            let model = solver.finish(state);
            assert!(
                model.provenance.converged && model.verdict.unwrap().kept_start,
                "{name}"
            );
        }
    }
}
