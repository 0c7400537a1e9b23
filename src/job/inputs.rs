//! From a config's inputs to a [`Problem`].

use super::palettes::{Grouping, Measured, Measuring, assemble};
use super::recolouring::{Held, notes, read_mask, read_photo};
use super::{Config, Event, InputConfig, Kind, Listener, Stage, Weighing, each};
use crate::formats::{Column, DensityOptions, Reading, Table, TableOptions, read_density};
use frbary_core::{
    Bounds, Engine, Error, Gaussian, Input, Measure, Problem, Result, RowLabels, ensure,
};
use frbary_photo::Photo;
use std::path::Path;

pub(super) fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

enum Content {
    Measure(Measure),
    Table(Box<Table>),
}

/// One input, read.
struct Loaded {
    content: Content,
    warnings: Vec<String>,
    measured: Option<Measured>,
    photo: Option<Photo>,
}

impl From<Content> for Loaded {
    fn from(content: Content) -> Self {
        Self {
            content,
            warnings: Vec::new(),
            measured: None,
            photo: None,
        }
    }
}

impl InputConfig {
    pub(super) fn reading(&self) -> Reading {
        let options = TableOptions {
            columns: self.columns.clone(),
            weight_column: self.weight_column.clone(),
            decimal: self.decimal,
        };
        Reading {
            by: self.by.clone(),
            within: self.within.clone(),
            header: self.header,
            separator: self.separator,
            skip_missing: self.skip_missing,
            ..options.into()
        }
    }

    /// A table's inputs: itself, or its groups. Among several files, a group's name starts with its file's.
    fn split(&self, table: &Table, name: &str, config: &Config) -> Result<Vec<Input>> {
        let weight = |rows: &[usize]| match config.weights {
            Weighing::Equal => self.weight.unwrap_or(1.0),
            Weighing::Size => self.weight.unwrap_or(1.0) * table.size_of(rows),
        };
        if self.by.is_none() {
            return Ok(vec![Input {
                name: name.into(),
                weight: weight(&Vec::from_iter(0..table.points().len())),
                measure: Measure::Cloud(table.cloud()?),
            }]);
        }

        let groups = table.groups()?;
        let names: Vec<&str> = groups.iter().map(|group| group.0).collect();
        ensure!(
            [0, groups.len()].contains(&self.group_weights.len()),
            "there are {} weights for the groups {names:?}",
            self.group_weights.len()
        );

        let input = |(index, (group, rows)): (usize, &(&str, Vec<usize>))| {
            let cloud = table
                .cloud_of(rows)
                .map_err(|error| Error::invalid(format!("group {group:?}: {error}")))?;
            Ok(Input {
                name: if config.inputs.len() == 1 {
                    (*group).into()
                } else {
                    format!("{name}/{group}")
                },
                weight: weight(rows) * self.group_weights.get(index).unwrap_or(&1.0),
                measure: Measure::Cloud(cloud),
            })
        };
        groups.iter().enumerate().map(input).collect()
    }

    /// Adds the labels of the inputs that [`Self::split`] gives, if it has any.
    fn add_labels(&self, table: &Table, labels: &mut Option<RowLabels>) -> Result<()> {
        let heading = match (&self.within, table.label_heading()) {
            (None, _) => return Ok(()),
            (_, Some(heading)) if !heading.is_empty() => heading.to_owned(),
            (Some(Column::Name(name)), _) => name.clone(),
            (Some(Column::Number(number)), _) => number.to_string(),
        };
        let labels = labels.get_or_insert_with(|| RowLabels::new(heading));
        if self.by.is_none() {
            labels.push(table.labels_of(&Vec::from_iter(0..table.points().len())));
        }
        for (_, rows) in table.groups()? {
            labels.push(table.labels_of(&rows));
        }
        Ok(())
    }

    fn gaussian(&self) -> Result<Gaussian> {
        let (Some(mean), Some(covariance)) = (&self.mean, &self.covariance) else {
            return Err(Error::invalid("a Gaussian needs both mean and covariance"));
        };
        ensure!(
            covariance.iter().all(|row| row.len() == mean.len()),
            "each row of the covariance must be as long as the mean"
        );
        Gaussian::new(mean, &covariance.concat())
    }

    fn read(&self, path: &Path, config: &Config, measuring: &Measuring) -> Result<Loaded> {
        match self.kind() {
            Kind::Points => {
                Ok(Content::Table(Box::new(Table::read(path, &self.reading())?)).into())
            }
            Kind::Density => {
                let extent = self.extent.as_ref().map(|axes| Bounds {
                    lower: axes.iter().map(|axis| axis[0]).collect(),
                    upper: axes.iter().map(|axis| axis[1]).collect(),
                });
                let options = DensityOptions {
                    extent,
                    dark_on_light: self.dark_on_light,
                    as_image: self.as_image,
                };
                Ok(Content::Measure(Measure::Histogram(read_density(path, &options)?)).into())
            }
            Kind::Palette | Kind::Gaussian => self.read_palette(path, config, measuring),
        }
    }

    fn read_palette(&self, path: &Path, config: &Config, measuring: &Measuring) -> Result<Loaded> {
        let photo = read_photo(path, config.include_borders)?;
        // What would stop the recolouring is found now, before the training.
        read_mask(self.change_mask.as_deref())?.map_or(Ok(()), |mask| mask.check(&photo))?;
        if let (Some(format), true) = (config.output.format, config.output.photos) {
            photo.check_format(format)?;
        }

        let mask = read_mask(self.mask.as_deref())?;
        let (measure, measured) = measuring.measure(&photo, mask.as_ref())?;
        Ok(Loaded {
            content: Content::Measure(measure),
            // A photo that is written tells its notes then.
            warnings: if config.output.photos {
                Vec::new()
            } else {
                notes(&photo, path)
            },
            measured: Some(measured),
            photo: (config.output.photos && config.inputs.len() <= super::AT_ONCE).then_some(photo),
        })
    }
}

/// What reading leaves for recolouring.
pub(super) struct Photos {
    pub grouping: Grouping,
    /// Each input's pixels, if there are so few that they can be kept.
    pub decoded: Vec<Held>,
}

pub(super) fn load(
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<(Problem, Photos)> {
    let settings = config.settings(3, config.inputs.len())?;
    let mut inputs = Vec::new();
    let photos = config
        .inputs
        .iter()
        .filter(|input| input.kind() == Kind::Palette)
        .count();
    ensure!(
        photos * settings.pool <= 1 << 27,
        "solver.pool keeps {} colours of each of {photos} photos, which needs over 4 GB; lower it",
        settings.pool
    );

    let measuring = Measuring::new(config, settings.pool, engine, listener)?;
    let mut decoded = Vec::new();
    let mut headings: Vec<String> = Vec::new();
    let mut photos = Vec::new();
    let mut labels = None;
    let read = |input: &InputConfig| match &input.path {
        Some(path) => input
            .read(path, config, &measuring)
            .map_err(|error| error.in_file(path)),
        None => Ok(Content::Measure(Measure::Gaussian(input.gaussian()?)).into()),
    };
    each(
        Stage::Reading,
        &config.inputs,
        engine,
        listener,
        read,
        |input, loaded, listener| {
            let name = input
                .path
                .as_deref()
                .map_or_else(|| format!("input {}", inputs.len() + 1), file_name);
            let Loaded {
                content,
                mut warnings,
                measured,
                photo,
            } = loaded.map_err(|error| {
                if input.path.is_none() {
                    Error::invalid(format!("{name}: {error}"))
                } else {
                    error
                }
            })?;
            decoded.push(photo.into());
            match content {
                Content::Table(mut table) => {
                    let path = input.path.as_deref().unwrap_or(Path::new(""));
                    // Columns that were asked for stay in the order asked.
                    if input.columns.is_empty() {
                        table
                            .align(&headings)
                            .map_err(|error| error.in_file(path))?;
                    }
                    if headings.is_empty() {
                        headings = table.headings().to_vec();
                    }
                    warnings.extend(
                        table
                            .warnings()
                            .iter()
                            .map(|warning| format!("{}: {warning}", path.display())),
                    );
                    inputs.extend(
                        input
                            .split(&table, &name, config)
                            .map_err(|error| error.in_file(path))?,
                    );
                    input.add_labels(&table, &mut labels)?;
                }

                Content::Measure(measure) => inputs.push(Input {
                    name,
                    weight: input.weight.unwrap_or(1.0),
                    measure,
                }),
            }
            photos.resize_with(inputs.len() - 1, || None);
            photos.push(measured);
            warnings
                .into_iter()
                .for_each(|warning| listener(Event::Warning(warning)));
            Ok(())
        },
    )?;

    let (mut problem, grouping) = assemble(config, inputs, photos, engine)?;
    let grouping = labels.map_or(grouping, Grouping::Labels);
    if !headings.is_empty() {
        problem = problem.with_columns(headings)?;
    }
    if config.inputs.iter().any(|input| input.by.is_some()) {
        problem = problem.of_groups();
    }
    Ok((config.prepare(problem)?, Photos { grouping, decoded }))
}
