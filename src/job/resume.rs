//! Checkpoints, and the fingerprint that ties one to its job.

use super::{Config, InputConfig};
use crate::descent::{Settings, State};
use crate::error::{Error, Result};
use crate::formats::checkpoint;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Everything that the model depends on, as named parts.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Fingerprint(Vec<(String, String)>);

#[derive(Serialize, Deserialize)]
struct Saved<'a> {
    fingerprint: Cow<'a, Fingerprint>,
    state: Cow<'a, State>,
}

impl Fingerprint {
    fn new(config: &Config, settings: &Settings) -> Result<Self> {
        let mut parts = vec![("the number of inputs".to_owned(), config.inputs.len().to_string())];
        for (index, input) in config.inputs.iter().enumerate() {
            let mut hasher = blake3::Hasher::new();
            for path in [&input.path, &input.mask].into_iter().flatten() {
                std::fs::File::open(path)
                    .and_then(|file| hasher.update_reader(file).map(drop))
                    .map_err(|error| Error::io(path, error))?;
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
            let name =
                input.path.as_deref().map_or(String::new(), |path| format!(" ({})", super::inputs::file_name(path)));
            parts.push((format!("input {}{name}", index + 1), hasher.finalize().to_string()));
        }
        parts.extend(
            [
                ("the seed", config.seed.to_string()),
                ("the method", format!("{:?}", config.method)),
                ("the space", format!("{:?}", config.space)),
            ]
            .map(|(name, value)| (name.into(), value)),
        );
        parts.extend(
            toml::Table::try_from(settings)
                .map_err(Error::invalid)?
                .into_iter()
                .map(|(key, value)| (format!("solver.{key}"), value.to_string())),
        );
        Ok(Self(parts))
    }
}

/// The checkpoint of one job.
pub(super) struct Checkpoint {
    path: PathBuf,
    fingerprint: Fingerprint,
    interval: f64,
    written: Instant,
}

impl Checkpoint {
    pub fn path(folder: &Path) -> PathBuf {
        folder.join("checkpoint.bin")
    }

    pub fn new(config: &Config, settings: &Settings) -> Result<Self> {
        Ok(Self {
            path: Self::path(&config.output.dir),
            fingerprint: Fingerprint::new(config, settings)?,
            interval: config.output.checkpoint_seconds,
            written: Instant::now(),
        })
    }

    /// The saved state, if there is one. It must be this job's.
    pub fn load(&self) -> Result<Option<State>> {
        if !self.path.exists() {
            return Ok(None);
        }
        let saved: Saved = checkpoint::read(&self.path)?;
        match saved.fingerprint.0.iter().find(|part| !self.fingerprint.0.contains(part)) {
            Some((name, value)) => {
                // A setting's default may differ between releases, so its old value is not otherwise known.
                let was = if name.starts_with("solver.") { format!(" to {value}") } else { String::new() };
                let cause = format!(
                    "{name} has changed since this checkpoint; restore it{was}, or train again without --resume"
                );
                Err(Error::file(&self.path, cause))
            }
            None => Ok(Some(saved.state.into_owned())),
        }
    }

    /// Saves the first and last state, and others as the interval passes.
    pub fn offer(&mut self, state: &State) -> Result<()> {
        if state.history().is_empty() || state.is_done() || self.written.elapsed().as_secs_f64() >= self.interval {
            checkpoint::write(
                &self.path,
                &Saved { fingerprint: Cow::Borrowed(&self.fingerprint), state: Cow::Borrowed(state) },
            )?;
            self.written = Instant::now();
        }
        Ok(())
    }

    pub fn remove(self) -> Result<()> {
        std::fs::remove_file(&self.path).map_err(|error| Error::io(&self.path, error))
    }
}
