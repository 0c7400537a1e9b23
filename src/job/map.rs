//! Moving the rows of a point file onto a model.

use super::{Event, Listener, Stage, cautions};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::formats::{Part, PointFormat, Reading, Source, Table, TableOptions, extension};
use crate::maps::{MapOptions, TransportMap};
use crate::measure::{Cloud, Digest, normalised};
use crate::model::Model;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::RngExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The most coordinates that a map is fitted to. A longer file gives a random sample of its rows.
const MOST_FITTED: usize = 1 << 21;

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
    /// One that is fitted from this cloud to the model's samples of this seed.
    Fitted(&'a Cloud, Seed),
}

/// For points that are the rows from number `first` of a table.
fn through_stored(
    model: &Model,
    points: &Points,
    first: usize,
    inputs: &[usize],
    options: MapOptions,
) -> Result<Points> {
    ensure!(
        inputs.len() == points.len(),
        "there are {} groups for {} rows",
        inputs.len(),
        points.len()
    );
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by_key(|&row| inputs[row]);
    let mut moved = points.clone();
    let dim = moved.dim();
    for rows in order.chunk_by(|&a, &b| inputs[a] == inputs[b]) {
        let own = points.select(rows.iter().copied());
        let numbers = Vec::from_iter(rows.iter().map(|row| first + row));
        let images = model
            .map_of(inputs[rows[0]])?
            .apply_to_rows(&own, &numbers, options)?;
        for (row, image) in rows.iter().zip(images.rows()) {
            moved.values_mut()[row * dim..][..dim].copy_from_slice(image);
        }
    }
    Ok(moved)
}

fn fit(
    model: &Model,
    cloud: &Cloud,
    seed: Seed,
    engine: &Engine,
    listener: Listener,
) -> Result<TransportMap> {
    let mut progress = |done: usize, total: usize| {
        listener(Event::Progress {
            stage: Stage::Mapping,
            done,
            total,
        })
    };
    model.fit_map(cloud, seed, engine, &mut progress)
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
        Route::Input(input) => model.map_of(input)?.apply_with(points, options)?,
        Route::Groups(inputs) => through_stored(model, points, 0, inputs, options)?,
        Route::Fitted(cloud, seed) => {
            fit(model, cloud, seed, engine, listener)?.apply_with(points, options)?
        }
    };
    let is_stored = !matches!(route, Route::Fitted(..));
    caution(model, is_stored, model.strays(&moved), options, listener);
    Ok(moved)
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

/// An even sample of a file's rows, which is all of them up to [`MOST_FITTED`].
struct Reservoir {
    rows: Part,
    seen: usize,
    /// Of all rows that count, since an input's own take its stored map however many they are.
    digest: Digest,
    weights: Vec<f64>,
}

impl Reservoir {
    fn new(rows: Part) -> Self {
        Self {
            rows,
            seen: 0,
            digest: Digest::default(),
            weights: Vec::new(),
        }
    }

    fn remember(&mut self, part: &Part, model: &Model) {
        let mut points = model.in_units(&part.points);
        if let Some(weights) = &part.weights {
            points = points.select((0..weights.len()).filter(|&row| weights[row] != 0.0));
            self.weights
                .extend(weights.iter().filter(|&&weight| weight != 0.0));
        }
        self.digest.add(points.values());
    }

    fn own_map<'a>(&mut self, model: &'a Model) -> Option<&'a TransportMap> {
        match self.rows.weights {
            Some(_) => self
                .digest
                .add(&normalised(std::mem::take(&mut self.weights), "weight").ok()?),
            None => self.digest.add_even_masses(self.seen),
        }
        model.map_fitted_to(&self.digest.finish())
    }

    fn take(&mut self, part: &Part, seed: Seed) {
        let dim = part.points.dim();
        let mut rng = seed.child("reservoir").at(self.seen).rng();
        for (row, point) in part.points.rows().enumerate() {
            let kept = self.rows.points.len();
            let weight = part.weights.as_ref().map(|weights| weights[row]);
            self.seen += 1;
            if kept * dim < MOST_FITTED {
                self.rows.points.append(point);
                if let Some(weights) = &mut self.rows.weights {
                    weights.extend(weight);
                }
                continue;
            }
            let place = rng.random_range(0..self.seen);
            if place < kept {
                self.rows.points.values_mut()[place * dim..][..dim].copy_from_slice(point);
                if let (Some(weights), Some(weight)) = (&mut self.rows.weights, weight) {
                    weights[place] = weight;
                }
            }
        }
    }

    fn cloud(self) -> Result<Cloud> {
        match self.rows.weights {
            Some(weights) => Cloud::weighted(self.rows.points, weights),
            None => Cloud::uniform(self.rows.points),
        }
    }
}

impl Map {
    /// A job with every option at its default.
    pub fn new(source: PathBuf, output: PathBuf) -> Self {
        Self {
            source,
            reading: Reading::default(),
            input: None,
            output,
            seed: Seed(0),
            options: MapOptions::default(),
        }
    }

    /// The input that each row's group is.
    fn inputs_of(&self, part: &Part, model: &Model) -> Result<Vec<usize>> {
        let file = super::inputs::file_name(&self.source);
        let input = |group: &String| {
            model
                .input_named(&format!("{file}/{group}"))
                .or_else(|_| model.input_named(group))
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
        if extension(&self.output) != "tsv" {
            PointFormat::of(&self.output)?;
        }

        let stored = self
            .input
            .as_ref()
            .map(|name| model.input_named(name))
            .transpose()?;
        let mut named = |event: Event| match event {
            Event::Warning(text) => {
                listener(Event::Warning(format!("{}: {text}", self.source.display())))
            }
            other => listener(other),
        };
        self.stream(model, stored, engine, &mut named)
            .map_err(|error| error.in_file(&self.source))?;
        listener(Event::Wrote(&self.output));
        Ok(())
    }

    fn stream(
        &self,
        model: &Model,
        stored: Option<usize>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<()> {
        self.options.check()?;
        let is_stored = stored.is_some() || self.reading.by.is_some();
        let mut source = open_for(model, &self.source, &self.reading)?;
        let gather = |sample: &mut Reservoir, part: Part| {
            if !is_stored {
                sample.take(&part, self.seed);
                if part.points.dim() == model.dim() {
                    sample.remember(&part, model);
                }
            }
            engine.proceed()
        };
        let (mut sample, size) = source.survey(false, Reservoir::new, gather)?;
        for warning in std::mem::take(&mut source.warnings) {
            listener(Event::Warning(warning));
        }

        let map = match stored {
            Some(input) => Some(model.map_of(input)?.clone()),
            None if is_stored => None,
            None => Some(match sample.own_map(model) {
                Some(own) => own.clone(),
                None => fit(model, &sample.cloud()?, self.seed, engine, listener)?,
            }),
        };
        let strays = AtomicUsize::new(0);
        let moved = |part: &Part, first: usize| {
            engine.proceed()?;
            let points = &part.points;
            let moved = match &map {
                _ if points.is_empty() => points.clone(),
                Some(map) => map.apply_to_rows(
                    points,
                    &Vec::from_iter(first..first + points.len()),
                    self.options,
                )?,
                None => through_stored(
                    model,
                    points,
                    first,
                    &self.inputs_of(part, model)?,
                    self.options,
                )?,
            };
            strays.fetch_add(model.count_strays(&moved), Relaxed);
            Ok(moved)
        };
        if let Some(warning) =
            source.write_moved(&self.output, size, model.provenance().space, moved)?
        {
            listener(Event::Warning(warning));
        }
        caution(
            model,
            is_stored,
            Model::warn_of_strays(strays.into_inner(), size.points),
            self.options,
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
