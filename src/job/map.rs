//! Moving the rows of a point file onto a model.

use super::{Event, Listener, Stage, cautions};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::formats::{PointFormat, Reading, Table, TableOptions, extension};
use crate::maps::MapOptions;
use crate::measure::Cloud;
use crate::model::Model;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use std::path::{Path, PathBuf};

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

fn through_stored(
    model: &Model,
    points: &Points,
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
        let images = model
            .map_of(inputs[rows[0]])?
            .apply_to_rows(&own, rows, options)?;
        for (row, image) in rows.iter().zip(images.rows()) {
            moved.values_mut()[row * dim..][..dim].copy_from_slice(image);
        }
    }
    Ok(moved)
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
        Route::Groups(inputs) => through_stored(model, points, inputs, options)?,
        Route::Fitted(cloud, seed) => {
            let mut progress = |done: usize, total: usize| {
                listener(Event::Progress {
                    stage: Stage::Mapping,
                    done,
                    total,
                })
            };
            model
                .fit_map(cloud, seed, engine, &mut progress)?
                .apply_with(points, options)?
        }
    };

    let is_stored = !matches!(route, Route::Fitted(..));
    if is_stored && options.split_ties.is_some() && model.map_verdict(0).is_none() {
        listener(Event::Warning(
            "the model is of format version 2, whose maps cannot split ties; train it again".into(),
        ));
    }
    if options.strength == 1.0 {
        if let Some(warning) = model.strays(&moved) {
            listener(Event::Warning(warning));
        }
        if let Some(warning) = cautions::of_ties(model).filter(|_| options.split_ties.is_none()) {
            listener(Event::TiesKept(warning));
        }
    }
    Ok(moved)
}

/// Reads a file whose coordinates are a model's, and reports what it leaves out.
pub fn read_for(
    model: &Model,
    path: &Path,
    reading: &Reading,
    listener: Listener,
) -> Result<Table> {
    let mut table = Table::read(
        path,
        &Reading {
            expected: model.columns().to_vec(),
            ..reading.clone()
        },
    )?;

    // Columns that were asked for by the model's own names may come in any order.
    let is_named = |own: &String| {
        model
            .columns()
            .iter()
            .any(|name| name.eq_ignore_ascii_case(own))
    };

    if table.headings().iter().all(is_named) {
        table
            .align(model.columns())
            .map_err(|error| error.in_file(path))?;
    }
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
            output,
            seed: Seed(0),
            options: MapOptions::default(),
        }
    }

    /// The input that each row's group is.
    fn inputs_of(&self, table: &Table, model: &Model) -> Result<Vec<usize>> {
        let mut inputs = vec![0; table.points().len()];
        for (group, rows) in table.groups()? {
            let in_file = format!("{}/{group}", super::inputs::file_name(&self.source));
            let input = model
                .input_named(&in_file)
                .or_else(|_| model.input_named(group))?;
            for row in rows {
                inputs[row] = input;
            }
        }
        Ok(inputs)
    }

    /// Moves the rows and writes them.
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
        let keep_text = ["csv", "tsv"].contains(&extension(&self.output).as_str());
        let table = read_for(
            model,
            &self.source,
            &Reading {
                keep_text,
                ..self.reading.clone()
            },
            listener,
        )?;

        let mut named = |event: Event| match event {
            Event::Warning(text) => {
                listener(Event::Warning(format!("{}: {text}", self.source.display())))
            }
            other => listener(other),
        };
        let mut by = |route: Route| {
            move_points(
                model,
                table.points(),
                route,
                self.options,
                engine,
                &mut named,
            )
        };
        let moved = match stored {
            Some(input) => by(Route::Input(input)),
            None if self.reading.by.is_some() => self
                .inputs_of(&table, model)
                .and_then(|inputs| by(Route::Groups(&inputs))),
            None => table
                .cloud()
                .and_then(|cloud| by(Route::Fitted(&cloud, self.seed))),
        };
        let moved = moved.map_err(|error| error.in_file(&self.source))?;

        table.write_moved(&self.output, &moved, model.provenance().space)?;
        listener(Event::Wrote(&self.output));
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
