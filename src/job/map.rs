//! Moving the rows of a point file onto a model.

use super::{Event, Listener, Stage};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::formats::{PointFormat, Reading, Table, TableOptions, extension};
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
        }
    }

    fn by_group(&self, table: &Table, model: &Model) -> Result<Points> {
        let mut moved = table.points().clone();
        let dim = moved.dim();
        for (group, rows) in table.groups()? {
            let in_file = format!("{}/{group}", super::inputs::file_name(&self.source));
            let input = model
                .input_named(&in_file)
                .or_else(|_| model.input_named(group))?;
            let images = model
                .map_of(input)?
                .apply(&table.points().select(rows.iter().copied()))?;
            for (row, image) in rows.into_iter().zip(images.rows()) {
                moved.values_mut()[row * dim..][..dim].copy_from_slice(image);
            }
        }
        Ok(moved)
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
            .map(|name| model.map_of(model.input_named(name)?))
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

        let mut progress = |done: usize, total: usize| {
            listener(Event::Progress {
                stage: Stage::Mapping,
                done,
                total,
            })
        };

        let moved = match stored {
            Some(map) => map.apply(table.points()),
            None if self.reading.by.is_some() => self.by_group(&table, model),
            None => table.cloud().and_then(|cloud| {
                model
                    .fit_map(&cloud, self.seed, engine, &mut progress)?
                    .apply(table.points())
            }),
        };
        let moved = moved.map_err(|error| error.in_file(&self.source))?;
        if let Some(warning) = model.strays(&moved) {
            listener(Event::Warning(format!(
                "{}: {warning}",
                self.source.display()
            )));
        }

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
