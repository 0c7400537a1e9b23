//! The main job: read, train, recolour, report.

use super::average::Average;
use super::averaged::AveragedFiles;
use super::config::Config;
use super::event::{Event, Listener};
use super::map::Map;
use super::outputs::Outputs;
use super::photos::fail_if_any;
use super::report::{self, Report};
use super::resume::Checkpoint;
use super::solve::Trainer;
use super::{beside, cautions, inputs};
use frbary_core::{Engine, Model, Result, Seed};
use std::cell::RefCell;
use std::time::Instant;

const MIXED: &str = "colours have moved to where they do not belong, higher up or lower down; natural mode leaves things their colours";

fn map_tables(
    config: &Config,
    outputs: &Outputs,
    model: &Model,
    engine: &Engine,
    listener: Listener,
) -> Result<()> {
    for table in &outputs.tables {
        let mut map = Map::new(table.source.clone(), table.mapped.clone());
        map.reading = config.inputs[table.input].reading();
        map.seed = Seed(config.seed);
        if model.within().is_some() && map.reading.by.is_none() {
            map.input = Some(inputs::table_name(&table.source, config));
        }
        map.run(model, engine, listener)?;
    }
    Ok(())
}

/// Trains the model that `config` describes, and writes it with the other results.
///
/// With `resume`, a checkpoint in the output folder is continued, to the same result as an
/// unbroken run. The checkpoint is removed once everything is written.
pub fn train(config: &Config, engine: &Engine, resume: bool, listener: Listener) -> Result<Model> {
    let began = Instant::now();
    let warnings = RefCell::new(Vec::new());
    let listener: Listener = &mut |event: Event| {
        let mut warnings = warnings.borrow_mut();
        let warning = match event {
            Event::SubjectsMixed(_) => Some(MIXED.into()),
            _ => event.warning(),
        };
        let warning = warning.filter(|text| !warnings.contains(text));
        warnings.extend(warning);
        listener(event);
    };
    config.check()?;
    let outputs = Outputs::plan(config)?;

    let photos = inputs::photos(config);
    let average = Average {
        photos: &Vec::from_iter(&photos),
        matcher: config.matcher(engine, listener)?,
        pool: config.settings(3, config.inputs.len())?.pool,
        seed: Seed(config.seed),
        engine,
    };
    let (problem, grouping) = inputs::load(config, &average, listener)?;
    cautions::of_problem(&problem, listener);
    let mut settings = config.settings(problem.dim(), problem.inputs().len())?;
    let mut checkpoint = Checkpoint::open(config, &mut settings, resume, listener)?;

    // The solver's start leaves a core idle. A photo that fails here fails again when it is written.
    let files = AveragedFiles::new(&outputs.photos);
    let mut trainer = Trainer {
        config,
        settings,
        checkpoint: &mut checkpoint,
        engine,
    };
    let (_, trained) = beside(
        || files.measure_ahead(&average),
        || trainer.run_grouped(&problem, &grouping, listener),
    );
    let trained = trained?;
    let model = &trained.model;
    model.save(&outputs.model)?;
    listener(Event::Wrote(&outputs.model));
    for caution in cautions::of_model(model) {
        listener(Event::Warning(caution));
    }
    if let Some(caution) = cautions::of_ties(model) {
        listener(Event::TiesKept(caution));
    }
    if let Some(caution) = cautions::of_gaps(&problem, model) {
        listener(Event::SentAcross(caution));
    }
    let training_seconds = began.elapsed().as_secs_f64();

    let (tiles, comparisons) = beside(
        || report::tiles(&problem, model, engine),
        || files.write(&average, &grouping, model, listener),
    );
    let comparisons = comparisons?;
    map_tables(config, &outputs, model, engine, listener)?;

    let report = Report {
        problem: &problem,
        labels: grouping.labels(),
        model,
        history: &trained.history,
        tolerance: trained.tolerance,
        warnings: &warnings.take(),
        strength: config.recolour.strength,
        training_seconds,
        comparisons: &comparisons,
        tiles: &tiles?,
        parts: &report::parts(model, engine)?,
    };
    report.write(&outputs.report, &outputs.metrics)?;
    listener(Event::Wrote(&outputs.metrics));
    listener(Event::Wrote(&outputs.report));
    fail_if_any(
        outputs.photos.len() - comparisons.len(),
        outputs.photos.len(),
    )?;
    checkpoint.remove()?;
    Ok(trained.model)
}
