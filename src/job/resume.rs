//! Checkpoints, and the fingerprint that ties one to its job.

use super::event::{Event, Listener};
use super::{Config, InputConfig};
use frbary_core::MapFit;
use frbary_core::formats::atomic;
use frbary_core::formats::checkpoint::{self, Fingerprint, Progress};
use frbary_core::{Error, Result, Settings, State};
use std::path::{Path, PathBuf};
use std::time::Instant;

const PRESET: &str = "the preset";
/// What starts the name of a setting's part.
const SOLVER: &str = "solver.";

/// A pipe has given its content already, and would block if it were opened again.
fn hash_file(path: &Path, hasher: &mut blake3::Hasher) -> Result<()> {
    if path.is_dir() {
        for part in crate::formats::parquet_parts(path)? {
            hash_file(&part, hasher)?;
        }
    } else if path.is_file() {
        let hashed = std::fs::File::open(path).and_then(|file| hasher.update_reader(file));
        hashed.map_err(|error| Error::io(path, error))?;
    }
    Ok(())
}

/// The part of a fingerprint that stands for the inputs. It takes a pass over every file.
fn hash_inputs(config: &Config) -> Result<Fingerprint> {
    let mut parts = vec![(
        "the number of inputs".to_owned(),
        config.inputs.len().to_string(),
    )];
    for (index, input) in config.inputs.iter().enumerate() {
        let mut hasher = blake3::Hasher::new();
        for path in [&input.path, &input.mask].into_iter().flatten() {
            hash_file(path, &mut hasher)?;
        }

        let keys = InputConfig {
            path: None,
            mask: None,
            change_mask: None,
            kind: Some(input.kind()),
            weight: input.weight.or(Some(1.0)),
            ..input.clone()
        };
        hasher.update(toml::to_string(&keys).map_err(Error::invalid)?.as_bytes());
        let name = input.path.as_deref().map_or(String::new(), |path| {
            format!(" ({})", super::inputs::file_name(path))
        });
        parts.push((
            format!("input {}{name}", index + 1),
            hasher.finalize().to_string(),
        ));
    }
    Ok(parts)
}

fn fingerprint(inputs: &Fingerprint, config: &Config, settings: &Settings) -> Result<Fingerprint> {
    let mut parts = inputs.clone();
    parts.extend(
        [
            ("the seed", config.seed.to_string()),
            ("standardising", config.standardise.to_string()),
            ("the weighing", format!("{:?}", config.weights)),
            ("skipping the density", config.maps_only.to_string()),
            ("keeping shares", config.keep_shares.to_string()),
            ("the kind of map", format!("{:?}", settings.maps)),
            ("matching by subject", config.by_subject.to_string()),
            ("natural matching", config.natural.to_string()),
            (
                "the handling of borders",
                config.include_borders.to_string(),
            ),
            ("the method", format!("{:?}", config.method)),
            ("the space", format!("{:?}", config.space)),
        ]
        .map(|(name, value)| (name.into(), value)),
    );
    parts.extend(
        toml::Table::try_from(settings)
            .map_err(Error::invalid)?
            .into_iter()
            .map(|(key, value)| (format!("{SOLVER}{key}"), value.to_string())),
    );
    parts.push((PRESET.into(), format!("{:?}", config.preset)));
    Ok(parts)
}

/// The checkpoint of one job. The default has no file, and saves nothing.
#[derive(Default)]
pub(super) struct Checkpoint {
    file: Option<File>,
    /// What the job goes on from.
    pub saved: Option<Progress>,
}

struct File {
    path: PathBuf,
    inputs: Fingerprint,
    fingerprint: Fingerprint,
    interval: f64,
    written: Instant,
    resumes: bool,
    /// Those of the model's parts, which go when this does.
    parts: Vec<PathBuf>,
}

impl Checkpoint {
    pub fn path(folder: &Path) -> PathBuf {
        folder.join("checkpoint.bin")
    }

    /// The checkpoint in the job's output folder. With `resume`, it is read if it exists.
    pub fn open(
        config: &Config,
        settings: &mut Settings,
        resume: bool,
        listener: Listener,
    ) -> Result<Self> {
        let path = Self::path(&config.output.dir);
        if resume && !path.exists() && !Self::path_of_part(&config.output.dir, 0).exists() {
            let warning = "there is no checkpoint to resume, so the run starts afresh";
            listener(Event::Warning(warning.into()));
        }
        Self::at(path, hash_inputs(config)?, config, settings, resume)
    }

    fn path_of_part(folder: &Path, index: usize) -> PathBuf {
        folder.join(format!("checkpoint.{}.bin", index + 1))
    }

    /// The checkpoint of the model's part number `index`.
    pub fn of_part(
        &mut self,
        index: usize,
        config: &Config,
        settings: &mut Settings,
    ) -> Result<Self> {
        let Some(file) = &mut self.file else {
            return Ok(Self::default());
        };
        let path = Self::path_of_part(&config.output.dir, index);
        file.parts.push(path.clone());
        Self::at(path, file.inputs.clone(), config, settings, file.resumes)
    }

    fn at(
        path: PathBuf,
        inputs: Fingerprint,
        config: &Config,
        settings: &mut Settings,
        resumes: bool,
    ) -> Result<Self> {
        let mut saved = None;
        if resumes && path.exists() {
            saved = Some(Self::load(&path, &inputs, config, settings)?);
        }
        let file = Some(File {
            path,
            fingerprint: fingerprint(&inputs, config, settings)?,
            inputs,
            interval: config.output.checkpoint_seconds,
            written: Instant::now(),
            resumes,
            parts: Vec::new(),
        });
        Ok(Self { file, saved })
    }

    /// The saved state, which must be this job's. Defaults may differ between
    /// releases, so each of `settings` that the config leaves open takes its saved value.
    fn load(
        path: &Path,
        inputs: &Fingerprint,
        config: &Config,
        settings: &mut Settings,
    ) -> Result<Progress> {
        let (saved, state) = checkpoint::read(path)?;
        let current = fingerprint(inputs, config, settings)?;
        let same_preset = saved
            .iter()
            .all(|part| part.0 != PRESET || current.contains(part));

        let mut table = toml::Table::try_from(&*settings).map_err(Error::invalid)?;
        for (name, value) in saved.iter().filter(|part| !current.contains(part)) {
            let key = name.strip_prefix(SOLVER);
            let Some(open) = key.filter(|&key| same_preset && !config.solver.contains_key(key))
            else {
                let was = key.map_or(String::new(), |_| format!(" to {value}"));
                let cause = format!(
                    "{name} has changed since this checkpoint; restore it{was}, or train again without resuming"
                );
                return Err(Error::file(path, cause));
            };
            table.insert(
                open.into(),
                value.parse().map_err(|error| Error::file(path, error))?,
            );
        }
        *settings = table.try_into().map_err(|error| Error::file(path, error))?;
        Ok(state)
    }

    /// Makes the output folder, or says why that cannot be written.
    pub fn check_folder(&self) -> Result<()> {
        match &self.file {
            Some(file) => atomic::check_folder(file.path.parent().unwrap_or(Path::new(""))),
            None => Ok(()),
        }
    }

    /// Saves the first and last state, and others as the interval passes.
    pub fn offer(&mut self, state: &State) -> Result<()> {
        self.save(state, state.history().is_empty() || state.is_done())
    }

    /// Saves the training of the maps as the interval passes.
    pub fn offer_maps(&mut self, fit: &MapFit) -> Result<()> {
        self.save(fit, false)
    }

    fn save(&mut self, progress: &impl serde::Serialize, always: bool) -> Result<()> {
        if let Some(file) = &mut self.file
            && (always || file.written.elapsed().as_secs_f64() >= file.interval)
        {
            checkpoint::write(&file.path, &file.fingerprint, progress)?;
            file.written = Instant::now();
        }
        Ok(())
    }

    pub fn remove(self) -> Result<()> {
        let Some(File { path, parts, .. }) = self.file else {
            return Ok(());
        };
        for path in parts.into_iter().chain([path]) {
            if let Err(error) = std::fs::remove_file(&path)
                && error.kind() != std::io::ErrorKind::NotFound
            {
                return Err(Error::io(&path, error));
            }
        }
        Ok(())
    }
}
