//! The weights of the network that finds subjects.

use crate::recolour::SubjectFinder;
use frbary_core::formats::parse_file;
use frbary_core::{Engine, Result};
use std::path::Path;

impl SubjectFinder {
    /// From `model.safetensors` of `facebook/dinov2-small`, which is verified.
    pub fn load(path: &Path, engine: &Engine) -> Result<Self> {
        parse_file(path, |bytes| Self::new(&bytes, engine))
    }
}
