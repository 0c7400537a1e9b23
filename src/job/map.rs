//! Moving the rows of a point file onto a model.

use super::{Event, Listener, Stage, cautions, progress};
use crate::formats::{Column, Part, PointFormat, Reading, Source, Table, TableOptions, is_parquet};
use frbary_core::formats::extension;
use frbary_core::{Cloud, Engine, MapOptions, Model, Points, Result, RowSample, Seed, ensure};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// In a file of fewer rows, the draws that split ties do not even out.
const FEW_DRAWS: usize = 100;

/// A mapping job. Unless `input` or the table's groups name stored maps, one is fitted to the file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Map {
    /// The point file.
    pub source: PathBuf,
    /// How it is read. The model's headings choose the columns unless this names others.
    pub reading: Reading,
    /// The input through whose stored map every row goes.
    pub input: Option<String>,
    /// The input that the rows go on to, from the barycenter.
    pub onto: Option<String>,
    /// Where the rows go, in their order.
    pub output: PathBuf,
    /// The seed of the model's samples, for a fitted map.
    pub seed: Seed,
    /// How far the rows go, and whether ties are split.
    pub options: MapOptions,
}

/// Which map rows take to a model.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Route<'a> {
    /// The stored map of the input of this number.
    Input(usize),
    /// For each row, the stored map of the input of that number.
    Groups(&'a [usize]),
    /// The same within each row's label, for a model that was trained so.
    Within(&'a [usize], &'a [&'a str]),
    /// One that is fitted from this cloud to the model's samples of this seed.
    Fitted(&'a Cloud, Seed),
}

fn show_training(listener: Listener) -> impl FnMut(usize, usize) {
    move |done, total| progress(Stage::Mapping, done, total, listener)
}

/// Warns of what could make mapped rows mislead.
fn caution(
    model: &Model,
    is_stored: bool,
    strays: Option<String>,
    options: MapOptions,
    listener: Listener,
) {
    if is_stored && options.split_ties.is_some() && model.map_verdict(0).is_none() {
        listener(Event::Warning(
            "the model is of format version 2, whose maps cannot split ties; train it again".into(),
        ));
    }
    if options.strength == 1.0 {
        if let Some(warning) = strays {
            listener(Event::Warning(warning));
        }
        if let Some(warning) = cautions::of_ties(model).filter(|_| options.split_ties.is_none()) {
            listener(Event::TiesKept(warning));
        }
    }
}

/// The rows that get only their input's overall shift.
fn count_shifted(model: &Model, inputs: &[usize], labels: &[&str]) -> usize {
    let mut counts = HashMap::new();
    for kind in inputs.iter().zip(labels) {
        *counts.entry(kind).or_insert(0) += 1;
    }
    counts.retain(|&(&input, label), _| !model.aligns_label(input, label));
    counts.values().sum()
}

fn tell_of_shifted(count: usize, total: usize, listener: Listener) {
    let text = format!(
        "{count} of {total} rows have a label that is rare, new or in one group only, and got their group's overall shift"
    );
    if count == total {
        listener(Event::Warning(text));
    } else if count > 0 {
        listener(Event::Note(text));
    }
}

/// Moves rows onto a model, and warns of what could make the result mislead.
pub fn move_points(
    model: &Model,
    points: &Points,
    route: Route,
    options: MapOptions,
    engine: &Engine,
    listener: Listener,
) -> Result<Points> {
    options.check()?;
    let moved = match route {
        Route::Input(input) => {
            model.check_unlabelled()?;
            model.map_of(input)?.apply_with(points, options)?
        }
        Route::Within(inputs, labels) => {
            let moved = model.map_within(points, inputs, labels, 0, options)?;
            tell_of_shifted(count_shifted(model, inputs, labels), points.len(), listener);
            moved
        }
        Route::Groups(inputs) => model.map_groups(points, inputs, 0, options)?,
        Route::Fitted(cloud, seed) => {
            let map = model.fit_map(cloud, seed, engine, &mut show_training(listener))?;
            map.apply_with(points, options)?
        }
    };
    let is_stored = !matches!(route, Route::Fitted(..));
    caution(model, is_stored, model.strays(&moved), options, listener);
    Ok(moved)
}

fn whole_way(mut options: MapOptions) -> MapOptions {
    options.strength = 1.0;
    options
}

/// Rows on their way to an input.
struct Journey<'a> {
    points: &'a Points,
    /// Each row's own input, if they have any.
    inputs: Option<&'a [usize]>,
    labels: Option<&'a [&'a str]>,
}

impl Journey<'_> {
    /// From their `images` in the barycenter, so far along their way to the `target`. Its own rows stay.
    fn finish(
        &self,
        model: &Model,
        images: &Points,
        target: usize,
        strength: f64,
    ) -> Result<Points> {
        let mut moved = match self.labels {
            Some(labels) => model.map_to_within(images, target, labels)?,
            None => model.map_to(images, target)?,
        };
        for (row, (end, start)) in moved.rows_mut().zip(self.points.rows()).enumerate() {
            if self.inputs.is_some_and(|inputs| inputs[row] == target) {
                end.copy_from_slice(start);
            } else if strength < 1.0 {
                for (y, x) in end.iter_mut().zip(start) {
                    *y = x + strength * (*y - x);
                }
            }
        }
        Ok(moved)
    }
}

/// As [`move_points`], but the rows go on from the barycenter to input number `target`.
pub fn move_points_onto(
    model: &Model,
    points: &Points,
    (route, target): (Route, usize),
    options: MapOptions,
    engine: &Engine,
    listener: Listener,
) -> Result<Points> {
    options.check()?;
    model.map_of(target)?;
    let images = move_points(model, points, route, whole_way(options), engine, listener)?;
    let (inputs, labels) = match route {
        Route::Input(input) => (Some(vec![input; points.len()]), None),
        Route::Groups(inputs) => (Some(inputs.into()), None),
        Route::Within(inputs, labels) => (Some(inputs.into()), Some(labels)),
        Route::Fitted(..) => (None, None),
    };
    let inputs = inputs.as_deref();
    Journey {
        points,
        inputs,
        labels,
    }
    .finish(model, &images, target, options.strength)
}

fn open_for(model: &Model, path: &Path, reading: &Reading) -> Result<Source> {
    let mut reading = Reading {
        expected: model.columns().to_vec(),
        ..reading.clone()
    };
    if reading.by.is_some() {
        let names = model.provenance().inputs.iter().map(|input| &input.name);
        reading.known_groups = names
            .map(|name| name.rsplit('/').next().unwrap_or(name).into())
            .collect();
    }
    let mut source = Source::open(path, &reading)?;

    // Columns that were asked for by the model's own names may come in any order.
    let is_named = |own: &String| {
        model
            .columns()
            .iter()
            .any(|name| name.eq_ignore_ascii_case(own))
    };
    if source.headings.iter().all(is_named) {
        source.align(model.columns())?;
    }
    Ok(source)
}

/// Reads a file whose coordinates are a model's, and reports what it leaves out.
pub fn read_for(
    model: &Model,
    path: &Path,
    reading: &Reading,
    listener: Listener,
) -> Result<Table> {
    let table = Table::from_source(open_for(model, path, reading)?, reading.keep_text)?;
    for warning in table.warnings() {
        listener(Event::Warning(format!("{}: {warning}", path.display())));
    }
    Ok(table)
}

impl Map {
    /// A job with every option at its default.
    pub fn new(source: PathBuf, output: PathBuf) -> Self {
        Self {
            source,
            reading: Reading::default(),
            input: None,
            onto: None,
            output,
            seed: Seed(0),
            options: MapOptions::default(),
        }
    }

    /// A model that aligns within labels knows their column.
    fn reading_for(&self, model: &Model, is_stored: bool) -> Result<Reading> {
        let mut reading = self.reading.clone();
        reading.keep_text = ["csv", "tsv"].contains(&extension(&self.output).as_str());
        match model.within() {
            Some(_) if !is_stored => model.check_unlabelled()?,
            Some(column) => reading.within = reading.within.or(Some(Column::from(column))),
            None => {
                ensure!(
                    reading.within.is_none(),
                    "the model was not trained within labels"
                );
            }
        }
        Ok(reading)
    }

    /// The input that each row's group is.
    fn inputs_of(&self, part: &Part, model: &Model) -> Result<Vec<usize>> {
        let files = super::inputs::endings(&self.source);
        let input = |group: &String| {
            let mut longest_first = files.iter().rev();
            let found =
                longest_first.find_map(|file| model.input_named(&format!("{file}/{group}")).ok());
            found.map_or_else(|| model.input_named(group), Ok)
        };
        let inputs: Vec<usize> = part.groups.names.iter().map(input).collect::<Result<_>>()?;
        Ok(part
            .groups
            .numbers
            .iter()
            .map(|&number| inputs[number as usize])
            .collect())
    }

    /// Checks every row, and then moves and writes them, with few in memory at a time.
    pub fn run(&self, model: &Model, engine: &Engine, listener: Listener) -> Result<()> {
        ensure!(
            self.input.is_none() || self.reading.by.is_none(),
            "rows go through one input's map or through their groups', not both"
        );
        if extension(&self.output) != "tsv" && !is_parquet(&self.output) {
            PointFormat::of(&self.output)?;
        }

        let number = |name: &Option<String>| {
            name.as_ref()
                .map(|name| model.input_named(name))
                .transpose()
        };
        let (stored, target) = (number(&self.input)?, number(&self.onto)?);
        let mut named = |event: Event| match event {
            Event::Warning(text) => {
                listener(Event::Warning(format!("{}: {text}", self.source.display())))
            }
            other => listener(other),
        };
        self.stream(model, stored, target, engine, &mut named)
            .map_err(|error| error.in_file(&self.source))?;
        listener(Event::Wrote(&self.output));
        Ok(())
    }

    fn stream(
        &self,
        model: &Model,
        stored: Option<usize>,
        target: Option<usize>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<()> {
        self.options.check()?;
        let is_stored = stored.is_some() || self.reading.by.is_some();
        let mut source = open_for(model, &self.source, &self.reading_for(model, is_stored)?)?;
        let empty = |part: Part| RowSample::new(model, part.points.dim(), self.seed);
        let gather = |sample: &mut RowSample, part: Part| {
            if !is_stored {
                sample.add(&part.points, part.weights.as_deref());
            }
            engine.proceed()
        };
        let (sample, size) = source.survey(false, empty, gather)?;
        for warning in std::mem::take(&mut source.warnings) {
            listener(Event::Warning(warning));
        }

        let map = match stored {
            Some(input) => Some(model.map_of(input)?.clone()),
            None if is_stored => None,
            None => Some(sample.fit_map(engine, &mut show_training(listener))?),
        };
        let (strays, shifted) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let options = target.map_or(self.options, |_| whole_way(self.options));
        let moved = |part: &Part, first: usize| {
            engine.proceed()?;
            let points = &part.points;
            if points.is_empty() {
                return Ok(points.clone());
            }
            let inputs = match stored {
                Some(input) => vec![input; points.len()],
                None if is_stored => self.inputs_of(part, model)?,
                None => Vec::new(),
            };
            let labels = model.within().map(|_| Vec::from_iter(part.labels.each()));
            let images = match (&labels, &map) {
                (Some(labels), _) => {
                    shifted.fetch_add(count_shifted(model, &inputs, labels), Relaxed);
                    model.map_within(points, &inputs, labels, first, options)?
                }
                (None, Some(map)) => map.apply_from(points, first, options)?,
                (None, None) => model.map_groups(points, &inputs, first, options)?,
            };
            strays.fetch_add(model.count_strays(&images), Relaxed);
            let Some(target) = target else {
                return Ok(images);
            };
            let journey = Journey {
                points,
                inputs: is_stored.then_some(&inputs),
                labels: labels.as_deref(),
            };
            journey.finish(model, &images, target, self.options.strength)
        };
        if let Some(warning) =
            source.write_moved(&self.output, size, model.provenance().space, moved)?
        {
            listener(Event::Warning(warning));
        }
        tell_of_shifted(shifted.into_inner(), size.points, listener);
        if self.options.split_ties.is_some() && size.points < FEW_DRAWS {
            listener(Event::Note(
                "a row's draw depends on the seed and its place in the file, so give each small file a seed of its own".into(),
            ));
        }
        caution(
            model,
            is_stored,
            Model::warn_of_strays(strays.into_inner(), size.points),
            options,
            listener,
        );
        Ok(())
    }
}

/// Moves every row of a point file onto samples of the model, and writes the rows in their order.
pub fn map_points(
    source: &Path,
    options: &TableOptions,
    model: &Model,
    output: &Path,
    seed: Seed,
    engine: &Engine,
) -> Result<()> {
    Map {
        reading: options.clone().into(),
        seed,
        ..Map::new(source.into(), output.into())
    }
    .run(model, engine, &mut |_| {})
}
