//! Training with progress and warnings, on inputs in memory.

use super::resume::Checkpoint;
use super::{Config, Event, Listener, Stage, cautions};
use frbary_core::formats::checkpoint::Progress;
use frbary_core::{
    Diagnostics, Engine, Model, Problem, Result, Seed, Settings, Solver, State, ensure,
};
use frbary_core::{MapFit, MapKind, Starting, Sweep, fit_keeping_shares, fit_maps};

/// Shows and saves the training of maps.
struct MapProgress<'a> {
    checkpoint: &'a mut Checkpoint,
    /// The first error in saving.
    written: Result<()>,
}

impl<'a> MapProgress<'a> {
    fn new(checkpoint: &'a mut Checkpoint) -> Self {
        Self {
            checkpoint,
            written: Ok(()),
        }
    }

    fn follow(&mut self, fit: &MapFit, listener: Listener) {
        if self.written.is_ok() {
            self.written = self.checkpoint.offer_maps(fit);
        }
        listener(Event::Progress {
            stage: Stage::Mapping,
            done: fit.step,
            total: fit.end,
        });
    }
}

/// The saved state, or else the solver's start.
fn first_state(solver: &Solver, checkpoint: &mut Checkpoint, listener: Listener) -> Result<State> {
    let saved = match checkpoint.saved.take() {
        Some(Progress::Descent(state)) => {
            listener(Event::Resumed(state.history().len()));
            return Ok(*state);
        }
        Some(Progress::Maps(fit)) => {
            listener(Event::Resumed(0));
            Some(*fit)
        }
        None => None,
    };

    let mut maps = MapProgress::new(checkpoint);
    let state = solver.start_with(saved, &mut |starting| match starting {
        Starting::Maps(fit) => maps.follow(fit, listener),
        Starting::Envelope(done, total) => listener(Event::Progress {
            stage: Stage::Fitting,
            done,
            total,
        }),
        Starting::Network(done) => listener(Event::Progress {
            stage: Stage::Fitting,
            done,
            total: solver.settings().start_steps,
        }),
        _ => {}
    });
    maps.written?;
    let state = state?;
    checkpoint.offer(&state)?;
    Ok(state)
}

/// A model, and the steps that led to it.
pub(super) struct Trained {
    pub model: Model,
    pub history: Vec<Diagnostics>,
    /// The residual at which the cooldown might begin.
    pub tolerance: f64,
}

fn run_maps_only(
    problem: &Problem,
    config: &Config,
    settings: Settings,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    checkpoint.check_folder()?;
    let saved = match checkpoint.saved.take() {
        Some(Progress::Maps(fit)) => Some(*fit),
        _ => None,
    };
    let (tolerance, seed) = (settings.tolerance, Seed(config.seed));
    let mut maps = MapProgress::new(checkpoint);
    let model = fit_maps(problem, settings, seed, engine.clone(), saved, &mut |fit| {
        maps.follow(fit, listener)
    })?;
    maps.written?;
    Ok(Trained {
        model,
        history: Vec::new(),
        tolerance,
    })
}

/// Trains the model that `config` asks for, from what the `checkpoint` has saved.
pub(super) fn run(
    problem: &Problem,
    config: &Config,
    settings: Settings,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    if config.keep_shares {
        run_keeping_shares(problem, config, settings, checkpoint, engine, listener)
    } else if config.maps_only {
        run_maps_only(problem, config, settings, checkpoint, engine, listener)
    } else {
        run_solver(problem, config, settings, checkpoint, engine, listener)
    }
}

/// The density is that of all the mapped rows together.
fn run_keeping_shares(
    problem: &Problem,
    config: &Config,
    settings: Settings,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    ensure!(
        settings.maps.is_none_or(|kind| kind == MapKind::Mixture),
        "maps that keep shares are always of the kind \"mixture\""
    );
    checkpoint.check_folder()?;
    let (model, mapped) =
        fit_keeping_shares(problem, settings.clone(), Seed(config.seed), engine.clone())?;
    if config.maps_only {
        return Ok(Trained {
            model,
            history: Vec::new(),
            tolerance: settings.tolerance,
        });
    }
    let trained = run_solver(&mapped, config, settings, checkpoint, engine, listener)?;
    Ok(Trained {
        model: model.with_density_of(trained.model)?,
        ..trained
    })
}

fn run_solver(
    problem: &Problem,
    config: &Config,
    settings: Settings,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    let seed = Seed(config.seed);
    let solver = Solver::new(problem, config.method, settings, seed, engine.clone())?;
    checkpoint.check_folder()?;

    let mut state = first_state(&solver, checkpoint, listener)?;
    while !state.is_done() {
        let diagnostics = solver.step(&mut state)?;
        checkpoint.offer(&state)?;
        listener(Event::Step(diagnostics));
        listener(Event::Progress {
            stage: Stage::Descending,
            done: state.history().len(),
            total: state.planned_steps(),
        });
    }
    Ok(Trained {
        history: state.history().to_vec(),
        tolerance: solver.tolerance(),
        model: solver.try_finish(state)?,
    })
}

/// A barycenter of `problem`'s inputs for each of the `sets` of weights, in their order. They share
/// most of their work, so they are not the very models that [`solve`](super::solve) gives.
/// Standardised columns have the same units in all of them, which `problem`'s own weights set.
pub fn solve_each(
    problem: Problem,
    sets: &[Vec<f64>],
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Vec<Model>> {
    let count = problem.inputs().len();
    ensure!(
        sets.iter().all(|set| set.len() == count),
        "each set needs a weight for each of {count} inputs"
    );
    ensure!(
        !config.maps_only && !config.keep_shares,
        "maps alone, or maps that keep shares, share no work between sets of weights; fit them one set at a time"
    );
    let problem = config.prepare(problem)?;
    let settings = config.settings(problem.dim(), count)?;
    let mut progress = |done: usize| {
        listener(Event::Progress {
            stage: Stage::Barycenters,
            done,
            total: sets.len(),
        })
    };
    let sweep = Sweep {
        problem: &problem,
        method: config.method,
        settings,
        seed: Seed(config.seed),
        engine,
    };
    let models = sweep.run(sets, &mut progress)?;

    for caution in cautions::of_problem(&problem) {
        listener(Event::Warning(caution));
    }
    for (set, model) in sets.iter().zip(&models) {
        for caution in cautions::of_model(model) {
            listener(Event::Warning(format!(
                "with the weights {set:?}, {caution}"
            )));
        }
    }
    Ok(models)
}
