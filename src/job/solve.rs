//! Training with progress and warnings, on inputs in memory.

use super::inputs::{assemble, measure_photo};
use super::recolouring::Looks;
use super::resume::Checkpoint;
use super::{Config, Event, Listener, Stage, cautions, each};
use crate::density::Engine;
use crate::descent::{
    Diagnostics, Input, Problem, Settings, Solver, Starting, State, Sweep, maps_alone,
};
use crate::error::{Error, Result, ensure};
use crate::formats::checkpoint::Progress;
use crate::maps::{MapFit, Training};
use crate::model::Model;
use crate::numeric::seed::Seed;
use crate::photo::{Mask, Photo};
use crate::recolour::{Album, Survey};
use rayon::prelude::*;

/// Shows and saves the training of maps, and keeps the first error in saving.
fn follow(
    fit: &MapFit,
    checkpoint: &mut Option<Checkpoint>,
    written: &mut Result<()>,
    listener: Listener,
) {
    if let (Some(checkpoint), true) = (checkpoint, written.is_ok()) {
        *written = checkpoint.offer_maps(fit);
    }
    listener(Event::Progress {
        stage: Stage::Mapping,
        done: fit.step,
        total: fit.end,
    });
}

fn start(
    solver: &Solver,
    checkpoint: &mut Option<Checkpoint>,
    saved: Option<MapFit>,
    engine: &Engine,
    listener: Listener,
) -> Result<State> {
    let mut written = Ok(());
    let state = solver.start_with(saved, &mut |starting| match starting {
        Starting::Maps(fit) => follow(fit, checkpoint, &mut written, listener),
        Starting::Network(done) => listener(Event::Progress {
            stage: Stage::Fitting,
            done,
            total: solver.settings().start_steps,
        }),
    });
    written?;
    let state = state?;
    engine.proceed()?;
    checkpoint
        .iter_mut()
        .try_for_each(|checkpoint| checkpoint.offer(&state))?;
    Ok(state)
}

/// Runs the solver to its end, from `saved` if there is that.
fn descend(
    solver: &Solver,
    checkpoint: &mut Option<Checkpoint>,
    saved: Option<Progress>,
    engine: &Engine,
    listener: Listener,
) -> Result<State> {
    let mut state = match saved {
        Some(Progress::Descent(state)) => {
            listener(Event::Resumed(state.history().len()));
            *state
        }
        Some(Progress::Maps(fit)) => {
            listener(Event::Resumed(0));
            start(solver, checkpoint, Some(*fit), engine, listener)?
        }
        None => start(solver, checkpoint, None, engine, listener)?,
    };

    while !state.is_done() {
        let diagnostics = solver.step(&mut state)?;
        checkpoint
            .iter_mut()
            .try_for_each(|checkpoint| checkpoint.offer(&state))?;
        listener(Event::Step(diagnostics));
        listener(Event::Progress {
            stage: Stage::Descending,
            done: state.history().len(),
            total: state.planned_steps(),
        });
    }
    Ok(state)
}

/// A model, and the steps that led to it.
pub(super) struct Trained {
    pub model: Model,
    pub history: Vec<Diagnostics>,
    /// The residual at which the cooldown might begin.
    pub tolerance: f64,
}

/// Trains the model that `config` asks for, from `saved` if there is that.
pub(super) fn run(
    problem: &Problem,
    config: &Config,
    settings: Settings,
    (checkpoint, saved): (&mut Option<Checkpoint>, Option<Progress>),
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    if config.maps_only {
        checkpoint.iter().try_for_each(Checkpoint::check_folder)?;
        let tolerance = settings.tolerance;
        let saved = match saved {
            Some(Progress::Maps(fit)) => Some(*fit),
            _ => None,
        };
        let mut written = Ok(());
        let progress = &mut |fit: &MapFit| follow(fit, checkpoint, &mut written, listener);
        let model = maps_alone(
            problem,
            settings,
            Seed(config.seed),
            engine.clone(),
            &mut Training { saved, progress },
        )?;
        return written.map(|()| Trained {
            model,
            history: Vec::new(),
            tolerance,
        });
    }

    let solver = Solver::new(
        problem,
        config.method,
        settings,
        Seed(config.seed),
        engine.clone(),
    )?;
    checkpoint.iter().try_for_each(Checkpoint::check_folder)?;
    let state = descend(&solver, checkpoint, saved, engine, listener)?;
    Ok(Trained {
        history: state.history().to_vec(),
        tolerance: solver.tolerance(),
        model: solver.try_finish(state)?,
    })
}

/// Trains on `problem` as [`train`](super::train) would on its files. `config`'s inputs and
/// output are not used.
pub fn solve(
    problem: Problem,
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    let problem = config.prepare(problem)?;
    let settings = config.settings(problem.dim(), problem.inputs().len())?;
    let model = run(
        &problem,
        config,
        settings,
        (&mut None, None),
        engine,
        listener,
    )?
    .model;
    for caution in cautions::of_problem(&problem)
        .into_iter()
        .chain(cautions::of_model(&model))
    {
        listener(Event::Warning(caution));
    }
    Ok(model)
}

/// A barycenter of `problem`'s inputs for each of the `sets` of weights, in their order. They share
/// most of their work, so they are not the very models that [`solve`] gives. Standardised columns
/// have the same units in all of them, which `problem`'s own weights set.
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
        !config.maps_only,
        "maps alone share no work between sets of weights; fit them one set at a time"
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

/// One of the photos that [`average`] recolours.
#[derive(Clone)]
#[non_exhaustive]
pub struct AlbumPhoto {
    /// What messages and the model call it.
    pub name: String,
    /// The photo, and afterwards its result.
    pub photo: Photo,
    /// Weights are normalised.
    pub weight: f64,
    /// Which pixels count.
    pub mask: Option<Mask>,
    /// Which pixels change.
    pub change_mask: Option<Mask>,
}

impl AlbumPhoto {
    /// Of weight 1, with no masks.
    pub fn new(name: String, photo: Photo) -> Self {
        Self {
            name,
            photo,
            weight: 1.0,
            mask: None,
            change_mask: None,
        }
    }

    fn blame(&self, error: Error) -> Error {
        error.in_file(self.name.as_ref())
    }
}

/// Trains on photos in memory and recolours them in place, as [`train`](super::train) would their files.
pub fn average(
    photos: &mut [AlbumPhoto],
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    config.recolour.check()?;
    let settings = config.settings(3, photos.len())?;
    let measure = |one: &AlbumPhoto| {
        one.change_mask
            .iter()
            .try_for_each(|mask| mask.check(&one.photo))?;
        measure_photo(&one.photo, one.mask.as_ref(), config, &settings)
    };

    let mut inputs = Vec::new();
    let mut pages = Vec::new();
    each(
        Stage::Reading,
        photos,
        engine,
        listener,
        measure,
        |one, measured, _| {
            let (measure, page) = measured.map_err(|error| one.blame(error))?;
            inputs.push(Input {
                name: one.name.clone(),
                weight: one.weight,
                measure,
            });
            pages.extend(page);
            Ok(())
        },
    )?;

    let blank: Vec<Option<bool>> = photos
        .iter()
        .map(|one| Some(one.photo.is_blank()))
        .collect();
    let (problem, album) = assemble(config, inputs, &blank, pages, engine)?;
    let mut model = solve(problem, config, engine, listener)?;
    model.light = album.iter().flat_map(Album::light).copied().collect();

    let looks = Looks::new(album.as_ref(), &model, config, engine)?;
    photos
        .par_iter_mut()
        .enumerate()
        .try_for_each(|(index, one)| {
            engine.proceed()?;
            let lut = looks
                .of(index, || {
                    Survey::of_palette(&one.photo, config.space, one.mask.as_ref())
                })?
                .lut(one.photo.profile())?;
            lut.apply(&mut one.photo, one.change_mask.as_ref())
        })?;
    Ok(model)
}
