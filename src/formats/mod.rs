//! Reading and writing files. Errors name the file, and writes are atomic.

pub(crate) mod atomic;
pub(crate) mod checkpoint;
pub(crate) mod clip;

mod density_file;
mod look_file;
mod lut_file;
mod model_file;
mod model_maps;
mod npy;
mod photo;
pub(crate) mod picture;
mod ply;
mod point_file;
mod records;
mod table;
mod tensors;
pub(crate) mod text;

pub use crate::photo::{MAX_PIXELS, Mask, Photo, Profile};
pub use atomic::check_outputs;
pub use clip::ClipEncoding;
pub use density_file::{DensityOptions, read_density, write_density_grid, write_values};
pub use model_file::{MODEL_VERSION, model_version};
pub(crate) use photo::Container;
pub use photo::PhotoFormat;
pub use point_file::{PointFormat, read_cloud, read_points, write_headed_points, write_points};
pub use table::{Column, Decimal, Reading, Table, TableOptions};
pub(crate) use table::{Part, Source};

use crate::error::{Error, Result};
use std::path::Path;

/// What is said of a file of an unknown kind.
const KINDS_READ: &str = "this kind of file is not read. Photos may be JPEG, PNG, TIFF, WebP, HEIC, AVIF, JPEG XL, BMP or GIF. Tables may be text (.csv, .tsv, .txt, .dat, .data or .xyz, also as .gz), .xlsx, FCS, .npy, .npz or PLY. Clips may be MP4, MOV, MKV, WebM, AVI and the like";

/// For a `kind` of file whose Cargo `feature` is off.
#[cfg(not(all(feature = "heif", feature = "jxl", feature = "xlsx")))]
fn left_out(kind: &str, feature: &str) -> Error {
    Error::invalid(format!(
        "this build cannot read {kind}; build it with the Cargo feature {feature}"
    ))
}

/// The lower-case extension, or the empty string.
pub(crate) fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// Runs `parse` on the file's bytes, and blames the file for what goes wrong.
pub(crate) fn parse_file<T>(path: &Path, parse: impl FnOnce(Vec<u8>) -> Result<T>) -> Result<T> {
    let bytes = std::fs::read(path).map_err(|error| Error::io(path, error))?;
    if bytes.is_empty() {
        return Err(Error::file(path, "the file is empty"));
    }
    parse(bytes).map_err(|error| error.in_file(path))
}

#[cfg(test)]
mod tests {
    use proptest::test_runner::{Config, RngSeed};

    /// So many cases of a property, the same at every run.
    pub fn seeded(cases: u32) -> Config {
        Config {
            cases,
            rng_seed: RngSeed::Fixed(0),
            failure_persistence: None,
            ..Config::default()
        }
    }
}
