//! From a config's inputs to a [`Problem`].

use super::average::{Average, Grouping};
use super::photo_files::{notes, read_mask, read_photo};
use super::{Config, Event, InputConfig, Kind, Listener, Stage, Weighing, each};
use crate::formats::{Column, DensityOptions, Reading, Table, TableOptions, read_density};
use frbary_core::{Bounds, Error, Gaussian, Input, Measure, Problem, Result, RowLabels, ensure};
use frbary_photo::{Decoded, MeasuredPhoto};
use std::borrow::Cow;
use std::path::Path;

pub(super) fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// The ends of a `path`, from its file's name to the whole of it.
pub(super) fn endings(path: &Path) -> Vec<String> {
    let names = Vec::from_iter(path.iter().map(|name| name.to_string_lossy()));
    (0..names.len())
        .rev()
        .map(|first| names[first..].join("/"))
        .collect()
}

/// A table is called by its file's name, with as many of its folders as tell it from the other inputs.
pub(super) fn table_name(path: &Path, config: &Config) -> String {
    let others = config
        .inputs
        .iter()
        .filter_map(|input| input.path.as_deref());
    let taken = Vec::from_iter(others.filter(|&other| other != path).flat_map(endings));
    let free = endings(path)
        .into_iter()
        .find(|ending| !taken.contains(ending));
    free.or_else(|| endings(path).pop()).unwrap_or_default()
}

/// One input, read.
enum Content {
    Measure(Measure),
    Table(Box<Table>),
    Photo {
        colours: Measure,
        is_blank: bool,
        warnings: Vec<String>,
    },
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

    /// For any kind but a photo.
    fn read(&self) -> Result<Content> {
        let Some(path) = &self.path else {
            return Ok(Content::Measure(Measure::Gaussian(self.gaussian()?)));
        };
        if self.kind() == Kind::Points {
            return Ok(Content::Table(Box::new(Table::read(
                path,
                &self.reading(),
            )?)));
        }
        let extent = self.extent.as_ref().map(|axes| Bounds {
            lower: axes.iter().map(|axis| axis[0]).collect(),
            upper: axes.iter().map(|axis| axis[1]).collect(),
        });
        let options = DensityOptions {
            extent,
            dark_on_light: self.dark_on_light,
            as_image: self.as_image,
        };
        Ok(Content::Measure(Measure::Histogram(read_density(
            path, &options,
        )?)))
    }
}

/// The inputs that are photos. Nothing is read yet.
pub(super) fn photos(config: &Config) -> Vec<MeasuredPhoto<'_>> {
    let mut photos = Vec::new();
    for input in &config.inputs {
        if let (Kind::Palette, Some(path)) = (input.kind(), &input.path) {
            photos.push(MeasuredPhoto::new(path, move || {
                Ok(Decoded {
                    photo: Cow::Owned(read_photo(path, config.include_borders)?),
                    mask: read_mask(input.mask.as_deref())?.map(Cow::Owned),
                    change_mask: read_mask(input.change_mask.as_deref())?.map(Cow::Owned),
                })
            }));
        }
    }
    photos
}

/// Measures a photo. What would stop its writing is found now, before the training.
fn measure(photo: &MeasuredPhoto, average: &Average, config: &Config) -> Result<Content> {
    let pixels = photo.pixels()?;
    let mut warnings = Vec::new();
    if !config.output.photos {
        // A photo that is written gets these then.
        warnings = notes(&pixels.photo, photo.name());
    } else if let Some(format) = config.output.format {
        pixels.photo.check_format(format)?;
    }
    let colours = average.measure(photo)?;
    if !config.output.photos || config.inputs.len() > super::AT_ONCE {
        photo.release_pixels();
    }
    Ok(Content::Photo {
        colours,
        is_blank: pixels.photo.is_blank(),
        warnings,
    })
}

/// Reads every input. The `average` holds those that are [`photos`].
pub(super) fn load(
    config: &Config,
    average: &Average,
    listener: Listener,
) -> Result<(Problem, Grouping)> {
    ensure!(
        average.photos.len() * average.pool <= 1 << 27,
        "solver.pool keeps {} colours of each of {} photos, which needs over 4 GB; lower it",
        average.pool,
        average.photos.len()
    );
    let mut photos = average.photos.iter().copied();
    let mut sources = Vec::new();
    for input in &config.inputs {
        let is_photo = input.kind() == Kind::Palette;
        sources.push((input, if is_photo { photos.next() } else { None }));
    }

    let (mut inputs, mut are_blank) = (Vec::new(), Vec::new());
    let mut headings: Vec<String> = Vec::new();
    let mut labels = None;
    each(
        Stage::Reading,
        &sources,
        average.engine,
        listener,
        |(input, photo)| match photo {
            Some(photo) => measure(photo, average, config),
            None => input.read(),
        },
        |(input, _), content, listener| {
            let unnamed = format!("input {}", inputs.len() + 1);
            let path = input.path.as_deref().unwrap_or(unnamed.as_ref());
            let blame = |error: Error| error.in_file(path);
            let (name, weight) = (file_name(path), input.weight.unwrap_or(1.0));
            let mut warn = |warning: String| listener(Event::Warning(warning));
            match content.map_err(blame)? {
                Content::Table(mut table) => {
                    // Columns that were asked for stay in the order asked.
                    if input.columns.is_empty() {
                        table.align(&headings).map_err(blame)?;
                    }
                    if headings.is_empty() {
                        headings = table.headings().to_vec();
                    }
                    inputs.extend(
                        input
                            .split(&table, &table_name(path, config), config)
                            .map_err(blame)?,
                    );
                    input.add_labels(&table, &mut labels)?;
                    for warning in table.warnings() {
                        warn(format!("{}: {warning}", path.display()));
                    }
                }
                Content::Measure(measure) => inputs.push(Input {
                    name,
                    weight,
                    measure,
                }),
                Content::Photo {
                    colours: measure,
                    is_blank,
                    warnings,
                } => {
                    inputs.push(Input {
                        name,
                        weight,
                        measure,
                    });
                    are_blank.push(is_blank);
                    warnings.into_iter().for_each(warn);
                }
            }
            are_blank.resize(inputs.len(), false);
            Ok(())
        },
    )?;

    let (mut problem, grouping) = average.assemble(inputs, &are_blank, None)?;
    if !headings.is_empty() {
        problem = problem.with_columns(headings)?;
    }
    if config.inputs.iter().any(|input| input.by.is_some()) {
        problem = problem.of_groups();
    }
    Ok((
        config.prepare(problem)?,
        labels.map_or(grouping, Grouping::Labels),
    ))
}
