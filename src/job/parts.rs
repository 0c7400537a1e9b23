//! Training a barycenter for each label, as the parts of one model.

use super::palettes::Grouping;
use super::resume::Checkpoint;
use super::solve::{self, Trained};
use super::{Config, Event, Listener, Stage, cautions};
use frbary_core::{
    Engine, Input, Labelled, Measure, Method, Model, Part, Points, Problem, Result, RowLabels,
    Seed, Settings, Solver, ensure,
};
use frbary_photo::Subjects;

/// One label, and the inputs that have it.
pub(super) struct Label {
    pub name: String,
    pub share: f64,
    pub problem: Problem,
    features: Option<Points<f32>>,
    /// In place of the job's own.
    method: Option<Method>,
}

impl Label {
    /// One for each of the `subjects` of the photos, whose palettes are the inputs of `whole`.
    pub fn of_subjects(subjects: &Subjects, whole: &Problem, config: &Config) -> Result<Vec<Self>> {
        let mut labels = Vec::new();
        for subject in 0..subjects.count() {
            let mut inputs = Vec::new();
            for (photo, input) in whole.inputs().iter().enumerate() {
                if let Some(colours) = subjects.colours(photo, subject) {
                    let measure = Measure::Cloud(colours.clone());
                    inputs.push(Input {
                        name: input.name.clone(),
                        weight: input.weight,
                        measure,
                    });
                }
            }
            labels.push(Self {
                name: format!("subject {}", subject + 1),
                share: subjects.share(subject),
                problem: config.prepare(Problem::new(inputs)?.of_colours(config.space)?)?,
                features: Some(subjects.features(subject).clone()),
                method: None,
            });
        }
        Ok(labels)
    }
}

impl From<Labelled> for Label {
    fn from(own: Labelled) -> Self {
        Self {
            name: own.name,
            share: own.share,
            problem: own.problem,
            features: None,
            // Odd rows show no shape.
            method: own.is_remainder.then_some(Method::Gaussian),
        }
    }
}

/// The Gaussian barycenter of the whole photos, which holds those of their subjects as its parts.
pub(super) fn moments(problem: &Problem, config: &Config, engine: &Engine) -> Result<Model> {
    let settings = Settings::new(Method::Gaussian, config.preset, problem);
    let seed = Seed(config.seed);
    Solver::new(problem, Method::Gaussian, settings, seed, engine.clone())?.run()
}

/// The `whole` model, with the `labels` as its parts. Each has a checkpoint beside the job's own.
fn run(
    whole: Model,
    labels: Vec<Label>,
    config: &Config,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    let total = labels.len();
    let mut parts = Vec::new();
    for (done, label) in labels.into_iter().enumerate() {
        listener(Event::Progress {
            stage: Stage::Barycenters,
            done,
            total,
        });
        let config = &Config {
            method: label.method.unwrap_or(config.method),
            ..config.clone()
        };
        let mut settings = config.settings(whole.dim(), label.problem.inputs().len())?;
        let mut own = checkpoint.of_part(done, config, &mut settings)?;
        let mut follow = |event: Event| {
            if matches!(event, Event::Resumed(_)) {
                listener(event);
            }
        };
        let trained = solve::run(
            &label.problem,
            config,
            settings,
            &mut own,
            engine,
            &mut follow,
        )?;
        let mut part = Part::new(label.name, label.share, trained.model);
        part.features = label.features;
        parts.push(part);
    }
    listener(Event::Progress {
        stage: Stage::Barycenters,
        done: total,
        total,
    });

    Ok(Trained {
        tolerance: config
            .settings(whole.dim(), whole.provenance().inputs.len())?
            .tolerance,
        model: whole.with_parts(parts)?,
        history: Vec::new(),
    })
}

/// Trains one barycenter of `problem`, or one for each label if its `grouping` has labels.
pub(super) fn run_grouped(
    problem: &Problem,
    grouping: &Grouping,
    config: &Config,
    settings: Settings,
    checkpoint: &mut Checkpoint,
    engine: &Engine,
    listener: Listener,
) -> Result<Trained> {
    let seed = Seed(config.seed);
    if let Grouping::Subjects(subjects) = grouping {
        let labels = Label::of_subjects(subjects, problem, config)?;
        let moments = moments(problem, config, engine)?;
        return run(moments, labels, config, checkpoint, engine, listener);
    }
    if let Grouping::Labels(labels) = grouping {
        ensure!(
            !config.keep_shares,
            "aligning within labels keeps their shares already; choose one of the two"
        );
        let (shifts, labels) = labels.split(problem, settings, seed, engine.clone())?;
        let labels = labels.into_iter().map(Label::from).collect();
        return run(shifts, labels, config, checkpoint, engine, listener);
    }
    let mut trained = solve::run(problem, config, settings, checkpoint, engine, listener)?;
    if let Grouping::Album(album) = grouping {
        trained.model.set_light(album.light().to_vec());
    }
    Ok(trained)
}

/// Trains on `problem` as [`train`](super::train) would on its files. `config`'s inputs and
/// output are not used.
pub fn solve(
    problem: Problem,
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    in_memory(problem, &Grouping::Palette, config, engine, listener)
}

/// As [`solve()`], with a barycenter for each of the rows' `labels`.
pub fn solve_within(
    problem: Problem,
    labels: RowLabels,
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    in_memory(problem, &Grouping::Labels(labels), config, engine, listener)
}

/// Prepares `problem`, trains without a checkpoint, and tells the cautions about the result.
pub(super) fn in_memory(
    problem: Problem,
    grouping: &Grouping,
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    let problem = config.prepare(problem)?;
    let settings = config.settings(problem.dim(), problem.inputs().len())?;
    let model = run_grouped(
        &problem,
        grouping,
        config,
        settings,
        &mut Checkpoint::default(),
        engine,
        listener,
    )?
    .model;
    cautions::tell(&problem, &model, listener);
    Ok(model)
}
