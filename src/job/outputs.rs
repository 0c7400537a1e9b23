//! The files that a training job writes.

use super::config::{Config, InputConfig, Kind};
use super::photo_files::{Task, chosen_quality, table_endings};
use super::photos::{destination, named_after};
use super::resume::Checkpoint;
use frbary_core::formats::atomic;
use frbary_core::{Error, Result};
use frbary_photo::LutOptions;
use std::path::{Path, PathBuf};

/// The model's name in the output folder.
pub const MODEL_FILE: &str = "barycenter.safetensors";

/// Where the results of one input photo go.
pub(super) struct PhotoOutput {
    /// Its place among the inputs that are photos.
    pub photo: usize,
    pub task: Task,
    pub luts: Vec<PathBuf>,
    pub lut_options: LutOptions,
}

/// Where the mapped rows of one input table go.
pub(super) struct TableOutput {
    pub input: usize,
    pub source: PathBuf,
    pub mapped: PathBuf,
}

pub(super) struct Outputs {
    pub model: PathBuf,
    pub report: PathBuf,
    pub metrics: PathBuf,
    pub photos: Vec<PhotoOutput>,
    pub tables: Vec<TableOutput>,
}

/// The places and files of the inputs of one kind, each only once however often it is listed.
fn distinct(config: &Config, kind: Kind) -> Vec<(usize, &Path)> {
    let mut seen = Vec::new();
    let mut found = Vec::new();
    for (index, input) in config.inputs.iter().enumerate() {
        let Some(path) = input.path.as_deref() else {
            continue;
        };
        let key = InputConfig {
            path: Some(atomic::resolve(path)),
            weight: None,
            ..input.clone()
        };
        if input.kind() == kind && !seen.contains(&key) {
            seen.push(key);
            found.push((index, path));
        }
    }
    found
}

impl Outputs {
    /// Fails if a result would overwrite an input, or another result.
    pub fn plan(config: &Config) -> Result<Self> {
        let output = &config.output;
        let mut outputs = Self {
            model: output.dir.join(MODEL_FILE),
            report: output.dir.join("report.html"),
            metrics: output.dir.join("metrics.json"),
            photos: Vec::new(),
            tables: Vec::new(),
        };
        let mut lut_options = LutOptions::default();
        (lut_options.size, lut_options.space) = (output.lut_size, output.lut_space);
        if output.photos {
            for (input, source) in distinct(config, Kind::Palette) {
                let folder = output.dir.join(&config.inputs[input].subfolder);
                let (path, format) = destination(source, &folder, output.format)?;
                let task = Task {
                    source: source.into(),
                    output: path,
                    format,
                    quality: chosen_quality(output.quality, output.lossy),
                };
                let endings = table_endings(output.luts, output.lightroom);
                let luts =
                    Vec::from_iter(endings.map(|ending| named_after(source, &folder, ending)));
                for lut in &luts {
                    lut_options.check(lut)?;
                }
                let earlier = config.inputs[..input].iter();
                let photo = earlier.filter(|own| own.kind() == Kind::Palette).count();
                outputs.photos.push(PhotoOutput {
                    photo,
                    task,
                    luts,
                    lut_options,
                });
            }
        }
        if output.mapped_points {
            for (input, source) in distinct(config, Kind::Points) {
                if source.exists() && !source.is_file() && !source.is_dir() {
                    return Err(Error::file(
                        source,
                        "a pipe can be read only once, so its rows cannot be mapped after training",
                    ));
                }
                outputs.tables.push(TableOutput {
                    input,
                    source: source.into(),
                    mapped: named_after(source, &output.dir, "mapped.npy"),
                });
            }
        }

        let checkpoint = Checkpoint::path(&output.dir);
        let inputs = config.inputs.iter().flat_map(InputConfig::files);
        atomic::check_outputs(inputs, outputs.paths().into_iter().chain([&*checkpoint]))?;
        Ok(outputs)
    }

    fn paths(&self) -> Vec<&Path> {
        let mut paths = Vec::new();
        for photo in &self.photos {
            paths.push(photo.task.output.as_path());
            paths.extend(photo.luts.iter().map(PathBuf::as_path));
        }
        paths.extend(self.tables.iter().map(|table| table.mapped.as_path()));
        paths.extend([&self.model, &self.report, &self.metrics].map(PathBuf::as_path));
        paths
    }
}
