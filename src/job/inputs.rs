//! From a config's inputs to a [`Problem`].

use super::{Config, Event, InputConfig, Kind, Listener, Stage, each};
use crate::density::Engine;
use crate::descent::{Input, Problem, Settings};
use crate::error::{Error, Result, ensure};
use crate::formats::{DensityOptions, TableOptions, read_cloud, read_density};
use crate::measure::{Gaussian, Measure};
use crate::numeric::points::Bounds;
use crate::photo::{Mask, Photo};
use std::path::Path;

pub(super) fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

pub(super) fn read_mask(path: Option<&Path>) -> Result<Option<Mask>> {
    path.map(Mask::read).transpose()
}

pub(super) fn notes(photo: &Photo, path: &Path) -> Vec<String> {
    photo
        .notes()
        .iter()
        .map(|note| format!("{}: {note}", path.display()))
        .collect()
}

impl InputConfig {
    pub(super) fn table_options(&self) -> TableOptions {
        TableOptions {
            columns: self.columns.clone(),
            weight_column: self.weight_column.clone(),
            decimal: self.decimal,
        }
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

    fn read(
        &self,
        path: &Path,
        config: &Config,
        settings: &Settings,
    ) -> Result<(Measure, Vec<String>)> {
        Ok(match self.kind() {
            Kind::Points => (
                Measure::Cloud(read_cloud(path, &self.table_options())?),
                Vec::new(),
            ),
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
                (
                    Measure::Histogram(read_density(path, &options)?),
                    Vec::new(),
                )
            }
            Kind::Palette | Kind::Gaussian => {
                let photo = Photo::read(path)?;
                // What would stop the recolouring is found now, before the training.
                read_mask(self.change_mask.as_deref())?
                    .map_or(Ok(()), |mask| mask.check(&photo))?;
                config
                    .output
                    .format
                    .filter(|_| config.output.photos)
                    .map_or(Ok(()), |format| photo.check_format(format))?;
                (
                    Measure::Cloud(photo.palette(
                        settings.pool,
                        config.space,
                        read_mask(self.mask.as_deref())?.as_ref(),
                    )?),
                    notes(&photo, path),
                )
            }
        })
    }
}

pub(super) fn load(config: &Config, engine: &Engine, listener: Listener) -> Result<Problem> {
    let settings = config.settings(3)?;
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

    let read = |input: &InputConfig| match &input.path {
        Some(path) => input
            .read(path, config, &settings)
            .map_err(|error| error.in_file(path)),
        None => Ok((Measure::Gaussian(input.gaussian()?), Vec::new())),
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
            let (measure, notes) = loaded.map_err(|error| {
                if input.path.is_none() {
                    Error::invalid(format!("{name}: {error}"))
                } else {
                    error
                }
            })?;
            notes
                .into_iter()
                .for_each(|note| listener(Event::Warning(note)));
            inputs.push(Input {
                name,
                weight: input.weight.unwrap_or(1.0),
                measure,
            });
            Ok(())
        },
    )?;

    let problem = Problem::new(inputs)?;
    if photos > 0 {
        problem.of_colours(config.space)
    } else {
        Ok(problem)
    }
}
