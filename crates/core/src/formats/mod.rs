//! Models and checkpoints as files. Errors name the file, and writes are atomic.

#[doc(hidden)]
pub mod atomic;
#[doc(hidden)]
pub mod checkpoint;
mod model_file;
mod model_maps;
mod networks;
mod neural_maps;
mod records;
mod tensors;

pub use model_file::{MODEL_VERSION, model_version};
#[doc(hidden)]
pub use tensors::Tensors;

use crate::error::{Error, Result};
use std::path::Path;

/// The lower-case extension, or the empty string.
#[doc(hidden)]
pub fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// Runs `parse` on the file's bytes, and blames the file for what goes wrong.
#[doc(hidden)]
pub fn parse_file<T>(path: &Path, parse: impl FnOnce(Vec<u8>) -> Result<T>) -> Result<T> {
    let bytes = std::fs::read(path).map_err(|error| Error::io(path, error))?;
    if bytes.is_empty() {
        return Err(Error::file(path, "the file is empty"));
    }
    parse(bytes).map_err(|error| error.in_file(path))
}
