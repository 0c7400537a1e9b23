//! Training with progress and warnings, on inputs in memory.

use super::resume::Checkpoint;
use super::{Config, Event, Listener, Stage, cautions, progress};
use frbary_core::formats::checkpoint::Progress;
use frbary_core::{
    Diagnostics, Engine, Model, Problem, Result, Seed, Settings, Solver, State, ensure,
};
use frbary_core::{MapFit, MapKind, Starting, Sweep, fit_keeping_shares, fit_maps};

/// A model, and the steps that led to it.
pub(super) struct Trained {
    pub model: Model,
    pub history: Vec<Diagnostics>,
    /// The residual at which the cooldown might begin.
    pub tolerance: f64,
}

/// One run of training.
pub(super) struct Trainer<'a> {
    pub config: &'a Config,
    pub settings: Settings,
    pub checkpoint: &'a mut Checkpoint,
    pub engine: &'a Engine,
}

impl Trainer<'_> {
    /// Trains the model that the config asks for, from what the checkpoint has saved.
    pub fn run(&mut self, problem: &Problem, listener: Listener) -> Result<Trained> {
        let (settings, seed) = (self.settings.clone(), Seed(self.config.seed));
        if self.config.keep_shares {
            ensure!(
                settings.maps.is_none_or(|kind| kind == MapKind::Mixture),
                "maps that keep shares are always of the kind \"mixture\""
            );
            self.checkpoint.check_folder()?;
            let (model, mapped) = fit_keeping_shares(problem, settings, seed, self.engine.clone())?;
            if self.config.maps_only {
                return Ok(self.without_steps(model));
            }
            // The density is that of all the mapped rows together.
            let mut trained = self.descend(&mapped, listener)?;
            trained.model = model.with_density_of(trained.model)?;
            return Ok(trained);
        }
        if !self.config.maps_only {
            return self.descend(problem, listener);
        }

        self.checkpoint.check_folder()?;
        let saved = match self.checkpoint.saved.take() {
            Some(Progress::Maps(fit)) => Some(*fit),
            _ => None,
        };
        let mut written = Ok(());
        let model = fit_maps(
            problem,
            settings,
            seed,
            self.engine.clone(),
            saved,
            &mut |fit| self.follow_maps(fit, &mut written, listener),
        )?;
        written.map(|()| self.without_steps(model))
    }

    pub fn without_steps(&self, model: Model) -> Trained {
        Trained {
            model,
            history: Vec::new(),
            tolerance: self.settings.tolerance,
        }
    }

    /// Shows and saves the training of maps. `written` keeps the first error in saving.
    fn follow_maps(&mut self, fit: &MapFit, written: &mut Result<()>, listener: Listener) {
        if written.is_ok() {
            *written = self.checkpoint.offer_maps(fit);
        }
        progress(Stage::Mapping, fit.step, fit.end, listener);
    }

    /// The saved state, or else the solver's start.
    fn first_state(&mut self, solver: &Solver, listener: Listener) -> Result<State> {
        let saved = match self.checkpoint.saved.take() {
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

        let (mut written, steps) = (Ok(()), solver.settings().start_steps);
        let state = solver.start_with(saved, &mut |starting| match starting {
            Starting::Maps(fit) => self.follow_maps(fit, &mut written, listener),
            Starting::Envelope(done, total) => progress(Stage::Fitting, done, total, listener),
            Starting::Network(done) => progress(Stage::Fitting, done, steps, listener),
            _ => {}
        });
        let state = written.and(state)?;
        self.checkpoint.offer(&state)?;
        Ok(state)
    }

    fn descend(&mut self, problem: &Problem, listener: Listener) -> Result<Trained> {
        let (settings, seed) = (self.settings.clone(), Seed(self.config.seed));
        let solver = Solver::new(
            problem,
            self.config.method,
            settings,
            seed,
            self.engine.clone(),
        )?;
        self.checkpoint.check_folder()?;

        let state = self.first_state(&solver, listener)?;
        let mut history = state.history().to_vec();
        let model = solver.run_from(state, &mut |state| {
            self.checkpoint.offer(state)?;
            for &step in &state.history()[history.len()..] {
                history.push(step);
                listener(Event::Step(step));
            }
            progress(
                Stage::Descending,
                history.len(),
                state.planned_steps(),
                listener,
            );
            Ok(())
        })?;
        Ok(Trained {
            model,
            history,
            tolerance: solver.tolerance(),
        })
    }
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
    let sweep = Sweep {
        problem: &problem,
        method: config.method,
        settings,
        seed: Seed(config.seed),
        engine,
    };
    let models = sweep.run(sets, &mut |done| {
        progress(Stage::Barycenters, done, sets.len(), listener)
    })?;

    cautions::of_problem(&problem, listener);
    for (set, model) in sets.iter().zip(&models) {
        for caution in cautions::of_model(model) {
            listener(Event::Warning(format!(
                "with the weights {set:?}, {caution}"
            )));
        }
    }
    Ok(models)
}
