//! Training a barycenter for each label, as the parts of one model.

use super::palettes::Grouping;
use super::resume::Checkpoint;
use super::solve::{self, Trained};
use super::{Config, Event, Listener, Stage};
use frbary_core::{
    Engine, Input, Measure, Method, Part, Points, Problem, Result, Seed, Settings, Solver,
};
use frbary_photo::Subjects;

/// One label, and the inputs that have it.
struct Label {
    name: String,
    share: f64,
    problem: Problem,
    features: Option<Points<f32>>,
}

impl Label {
    /// One for each of the `subjects` of the photos, whose palettes are the inputs of `whole`.
    fn of_subjects(subjects: &Subjects, whole: &Problem, config: &Config) -> Result<Vec<Self>> {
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
            });
        }
        Ok(labels)
    }
}

/// The model of `whole` whose density is that of the `labels`. Each has a checkpoint beside the job's own.
fn run(
    whole: &Problem,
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

    let settings = Settings::new(Method::Gaussian, config.preset, whole);
    let moments = Solver::new(
        whole,
        Method::Gaussian,
        settings,
        Seed(config.seed),
        engine.clone(),
    )?
    .run()?;
    Ok(Trained {
        model: moments.with_parts(parts)?,
        history: Vec::new(),
        tolerance: config
            .settings(whole.dim(), whole.inputs().len())?
            .tolerance,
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
    if let Grouping::Subjects(subjects) = grouping {
        let labels = Label::of_subjects(subjects, problem, config)?;
        return run(problem, labels, config, checkpoint, engine, listener);
    }
    let mut trained = solve::run(problem, config, settings, checkpoint, engine, listener)?;
    if let Grouping::Album(album) = grouping {
        trained.model.set_light(album.light().to_vec());
    }
    Ok(trained)
}
