//! Training a barycenter for each label, as the parts of one model.

use super::average::Grouping;
use super::resume::Checkpoint;
use super::solve::{Trained, Trainer};
use super::{Config, Event, Listener, Stage, cautions, progress};
use frbary_core::{
    Engine, Input, Labelled, Measure, Method, Model, Part, Points, Problem, Result, RowLabels,
    Seed, Settings, Solver, ensure, fit_maps,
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
    /// Whether its rows are so few that a network would learn a spike for each.
    fn is_tiny(&self) -> bool {
        /// In one input, which is then too small to be smoothed, and in all.
        const FEWEST_ROWS: [usize; 2] = [30, 100];
        let rows = |input: &Input| match &input.measure {
            Measure::Cloud(cloud) if self.features.is_none() => cloud.points().len(),
            _ => FEWEST_ROWS[0],
        };
        let mut each = self.problem.inputs().iter().map(rows);
        each.clone().sum::<usize>() < FEWEST_ROWS[1] && each.all(|rows| rows < FEWEST_ROWS[0])
    }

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
                name: subjects.name(subject).into(),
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
            // The rows of rare labels have no shape in common.
            method: own.is_remainder.then_some(Method::Gaussian),
        }
    }
}

/// The Gaussian barycenter. That of whole photos holds those of their subjects as its parts.
pub(super) fn moments(problem: &Problem, config: &Config, engine: &Engine) -> Result<Model> {
    let settings = Settings::new(Method::Gaussian, config.preset, problem);
    let seed = Seed(config.seed);
    Solver::new(problem, Method::Gaussian, settings, seed, engine.clone())?.run()
}

impl Trainer<'_> {
    /// The `whole` model, with the `labels` as its parts. Each has a checkpoint beside the job's own.
    fn run_parts(
        &mut self,
        whole: Model,
        labels: Vec<Label>,
        listener: Listener,
    ) -> Result<Trained> {
        let total = labels.len();
        let (mut parts, mut normal) = (Vec::new(), 0);
        for (done, label) in labels.into_iter().enumerate() {
            progress(Stage::Barycenters, done, total, listener);
            let config = &Config {
                method: label.method.unwrap_or(self.config.method),
                ..self.config.clone()
            };
            let mut settings = config.settings(whole.dim(), label.problem.inputs().len())?;
            let checkpoint = &mut self.checkpoint.of_part(done, config, &mut settings)?;
            let mut trainer = Trainer {
                config,
                settings,
                checkpoint,
                engine: self.engine,
            };
            let model = if config.method == Method::Neural && !config.maps_only && label.is_tiny() {
                normal += 1;
                let (settings, seed) = (trainer.settings, Seed(config.seed));
                let maps = fit_maps(
                    &label.problem,
                    settings,
                    seed,
                    self.engine.clone(),
                    None,
                    &mut |_| {},
                )?;
                maps.with_density_of(moments(&label.problem, config, self.engine)?)?
            } else {
                let trained = trainer.run(&label.problem, &mut |event| {
                    if matches!(event, Event::Resumed(_)) {
                        listener(event);
                    }
                });
                trained?.model
            };
            let mut part = Part::new(label.name, label.share, model);
            part.features = label.features;
            parts.push(part);
        }
        progress(Stage::Barycenters, total, total, listener);
        if normal > 0 {
            listener(Event::Note(format!(
                "{normal} of {total} labels have too few rows to show a shape, so their densities are normal"
            )));
        }
        Ok(self.without_steps(whole.with_parts(parts)?))
    }

    /// Trains one barycenter of `problem`, or one for each label if its `grouping` has labels.
    pub fn run_grouped(
        &mut self,
        problem: &Problem,
        grouping: &Grouping,
        listener: Listener,
    ) -> Result<Trained> {
        let (config, engine) = (self.config, self.engine);
        match grouping {
            Grouping::Palette => self.run(problem, listener),
            Grouping::Album(album) => {
                let mut trained = self.run(problem, listener)?;
                trained.model.set_light(album.light().to_vec());
                Ok(trained)
            }
            Grouping::Subjects(subjects) => {
                let labels = Label::of_subjects(subjects, problem, config)?;
                let mut whole = moments(problem, config, engine)?;
                whole.set_light(subjects.light().to_vec());
                self.run_parts(whole, labels, listener)
            }
            Grouping::Labels(labels) => {
                ensure!(
                    !config.keep_shares,
                    "aligning within labels keeps their shares already; choose one of the two"
                );
                cautions::of_labels(labels, listener);
                let (settings, seed) = (self.settings.clone(), Seed(config.seed));
                let (shifts, labels) = labels.split(problem, settings, seed, engine.clone())?;
                let labels = labels.into_iter().map(Label::from).collect();
                self.run_parts(shifts, labels, listener)
            }
        }
    }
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
    let mut trainer = Trainer {
        config,
        settings: config.settings(problem.dim(), problem.inputs().len())?,
        checkpoint: &mut Checkpoint::default(),
        engine,
    };
    let model = trainer.run_grouped(&problem, grouping, listener)?.model;
    cautions::announce(&problem, &model, listener);
    Ok(model)
}
