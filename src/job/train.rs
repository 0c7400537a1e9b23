//! The main job: read, train, recolour, report.

use super::cautions;
use super::inputs;
use super::photos::{destination, named_after, verdict};
use super::recolouring::{Looks, Outcome, Task, chosen_quality, read_mask};
use super::report::{self, Comparison, Report};
use super::resume::Checkpoint;
use super::solve::{self, Trained};
use super::{Config, Event, InputConfig, Kind, Listener, Map, Stage, each};
use crate::density::Engine;
use crate::error::Result;
use crate::formats::atomic;
use crate::model::Model;
use crate::numeric::seed::Seed;

use crate::photo::Photo;
use crate::recolour::{Album, Survey};
use std::sync::OnceLock;

use std::path::{Path, PathBuf};
use std::time::Instant;

/// The model's name in the output folder.
pub const MODEL_FILE: &str = "barycenter.safetensors";
const REPORT_FILE: &str = "report.html";
const METRICS_FILE: &str = "metrics.json";

/// One input photo, and where its results go.
struct PhotoTask {
    /// Its place among the inputs.
    index: usize,
    task: Task,
    lut: Option<PathBuf>,
    early: OnceLock<Early>,
}

/// What can be made of a photo before there is a model.
#[derive(Clone)]
struct Early {
    preview: String,
    /// None in natural mode.
    survey: Option<Survey>,
}

impl Early {
    fn new(photo: &Photo, input: &InputConfig, config: &Config, photos: usize) -> Result<Self> {
        let survey = || {
            Survey::of_palette(
                photo,
                config.space,
                read_mask(input.mask.as_deref())?.as_ref(),
            )
        };
        Ok(Self {
            preview: Comparison::preview(photo, photos)?,
            survey: (!config.natural).then(survey).transpose()?,
        })
    }
}

/// The places and files of the inputs of one kind, each only once however often it is listed.
fn distinct(config: &Config, kind: Kind) -> Vec<(usize, &Path)> {
    let mut seen = Vec::new();
    let mut found = Vec::new();
    for (index, input) in config.inputs.iter().enumerate() {
        let Some(path) = input.path.as_deref().filter(|_| input.kind() == kind) else {
            continue;
        };

        let key = InputConfig {
            path: Some(atomic::resolve(path)),
            weight: None,
            ..input.clone()
        };
        if !seen.contains(&key) {
            seen.push(key);
            found.push((index, path));
        }
    }
    found
}

/// Trains the model that `config` describes, and writes it with the other results.
///
/// With `resume`, a checkpoint in the output folder is continued, to the same result as an
/// unbroken run. The checkpoint is removed once everything is written.
pub fn train(config: &Config, engine: &Engine, resume: bool, listener: Listener) -> Result<Model> {
    let began = Instant::now();
    config.check()?;
    let output = &config.output;
    let folder = &config.output.dir;
    let mut photos = Vec::new();
    for (index, source) in distinct(config, Kind::Palette)
        .into_iter()
        .filter(|_| output.photos)
    {
        let folder = &folder.join(&config.inputs[index].subfolder);
        let (path, format) = destination(source, folder, output.format)?;
        photos.push(PhotoTask {
            index,
            task: Task {
                source: source.into(),
                output: path,
                format,
                quality: chosen_quality(output.quality, output.lossy),
            },
            lut: output.luts.then(|| named_after(source, folder, "cube")),
            early: OnceLock::new(),
        });
    }

    let clouds = distinct(config, Kind::Points)
        .into_iter()
        .filter(|_| output.mapped_points);
    let clouds: Vec<_> = clouds
        .map(|(index, source)| {
            (
                &config.inputs[index],
                source,
                named_after(source, folder, "mapped.npy"),
            )
        })
        .collect();
    let [model_file, report_file, metrics_file] =
        [MODEL_FILE, REPORT_FILE, METRICS_FILE].map(|name| folder.join(name));
    let fixed = [
        &model_file,
        &report_file,
        &metrics_file,
        &Checkpoint::path(folder),
    ];

    let results = photos
        .iter()
        .flat_map(|photo| [Some(&photo.task.output), photo.lut.as_ref()])
        .flatten()
        .chain(clouds.iter().map(|cloud| &cloud.2));
    atomic::check_outputs(
        config.inputs.iter().flat_map(InputConfig::files),
        results.chain(fixed).map(PathBuf::as_path),
    )?;

    let (problem, read) = inputs::load(config, engine, listener)?;
    let mut warnings = cautions::of_problem(&problem);
    for warning in &warnings {
        listener(Event::Warning(warning.clone()));
    }
    let mut settings = config.settings(problem.dim(), problem.inputs().len())?;
    let saved = if resume {
        Checkpoint::load(config, &mut settings)?
    } else {
        None
    };

    if resume && saved.is_none() {
        listener(Event::Warning(
            "there is no checkpoint to resume, so the run starts afresh".into(),
        ));
    }
    let mut checkpoint = Some(Checkpoint::new(config, &settings)?);

    // The solver's start leaves a core idle. What fails here fails again later, and is reported then.
    let prepare = || {
        for PhotoTask { index, early, .. } in &photos {
            let made = read.decoded[*index]
                .peek(|photo| Early::new(photo, &config.inputs[*index], config, photos.len()));
            if let Some(Ok(made)) = made {
                early.get_or_init(|| made);
            }
        }
    };
    let Trained {
        mut model,
        history,
        tolerance,
    } = rayon::in_place_scope(|scope| {
        scope.spawn(|_| prepare());
        solve::run(
            &problem,
            config,
            settings,
            (&mut checkpoint, saved),
            engine,
            listener,
        )
    })?;
    model.light = read.album.iter().flat_map(Album::light).copied().collect();
    model.save(&model_file)?;
    listener(Event::Wrote(&model_file));
    for warning in cautions::of_model(&model) {
        listener(Event::Warning(warning.clone()));
        warnings.push(warning);
    }
    if let Some(warning) = cautions::of_ties(&model) {
        listener(Event::TiesKept(warning.clone()));
        warnings.push(warning);
    }
    let training_seconds = began.elapsed().as_secs_f64();

    let mut tiles = Ok(String::new());
    let (comparisons, failed) = rayon::in_place_scope(|scope| {
        scope.spawn(|_| tiles = report::tiles(&problem, &model, engine));
        recolour(&photos, &model, &read, config, engine, listener)
    })?;
    for (input, source, path) in &clouds {
        Map {
            reading: input.reading(),
            seed: Seed(config.seed),
            ..Map::new(source.into(), path.clone())
        }
        .run(&model, engine, listener)?;
    }

    let report = Report {
        problem: &problem,
        model: &model,
        history: &history,
        tolerance,
        warnings: &warnings,
        training_seconds,
        comparisons: &comparisons,
        tiles: &tiles?,
    };
    report.write(&report_file, &metrics_file)?;
    [&metrics_file, &report_file]
        .into_iter()
        .for_each(|path| listener(Event::Wrote(path)));
    verdict(failed, photos.len())?;
    checkpoint.map_or(Ok(()), Checkpoint::remove)?;
    Ok(model)
}

/// Maps every photo to samples of the model, or grades it as its album says.
/// Returns previews, and how many photos failed.
fn recolour(
    photos: &[PhotoTask],
    model: &Model,
    read: &inputs::Photos,
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<(Vec<Comparison>, usize)> {
    let mut comparisons = Vec::new();
    let mut failed = 0;
    if photos.is_empty() {
        return Ok((comparisons, failed));
    }

    let looks = Looks::new(read.album.as_ref(), model, config, engine)?;
    let one = |PhotoTask {
                   index,
                   task,
                   lut,
                   early,
               }: &PhotoTask|
     -> Result<(Comparison, Outcome)> {
        let input = &config.inputs[*index];
        let mut photo = read.decoded[*index].take_or_read(&task.source, config.include_borders)?;
        let Early {
            preview: before,
            survey,
        } = match early.get() {
            Some(early) => early.clone(),
            None => Early::new(&photo, input, config, photos.len())?,
        };
        let look = looks.of(*index, || Ok(survey.expect("only an album goes without")))?;
        let outcome = task.finish(
            &mut photo,
            &look,
            read_mask(input.change_mask.as_deref())?.as_ref(),
        )?;
        lut.as_ref()
            .map_or(Ok(()), |path| outcome.lut.write(path))?;

        let after = Comparison::preview(&photo, photos.len())?;
        Ok((
            Comparison {
                name: inputs::file_name(&task.source),
                before,
                after,
                evidence: outcome.evidence,
            },
            outcome,
        ))
    };
    each(
        Stage::Recolouring,
        photos,
        engine,
        listener,
        one,
        |PhotoTask { task, lut, .. }, result, listener| {
            match result {
                Ok((comparison, outcome)) => {
                    comparisons.push(comparison);
                    task.announce(&outcome, listener);
                    lut.iter().for_each(|path| listener(Event::Wrote(path)));
                }
                Err(error) => {
                    failed += 1;
                    listener(Event::Failed(&error.in_file(&task.source)));
                }
            }
            Ok(())
        },
    )?;
    Ok((comparisons, failed))
}
