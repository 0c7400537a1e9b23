//! The files of photos, clips, lookup tables and looks. Errors name the file, and writes are atomic.

#[doc(hidden)]
pub mod clip;
mod lightroom;
mod look_file;
mod lut_file;
mod lut_options;
mod photo;
#[doc(hidden)]
pub mod picture;
#[doc(hidden)]
pub mod text;
mod weights_file;

pub use lut_options::{LutOptions, LutSpace};
pub use photo::PhotoFormat;

use frbary_core::Error;

/// What is said of a file of an unknown kind.
#[doc(hidden)]
pub const KINDS_READ: &str = "this kind of file is not read. Photos may be JPEG, PNG, TIFF, WebP, HEIC, AVIF, JPEG XL, BMP or GIF. Tables may be text (.csv, .tsv, .txt, .dat, .data or .xyz, also as .gz), Parquet, .xlsx, FCS, .npy, .npz or PLY. Clips may be MP4, MOV, MKV, WebM, AVI and the like";

/// How a photo's note ends if it names something that a result will lack.
#[doc(hidden)]
pub const DROPPED: &str = "was dropped";

/// The error for a `kind` of file whose Cargo `feature` is off.
#[doc(hidden)]
pub fn left_out(kind: &str, feature: &str) -> Error {
    Error::invalid(format!(
        "this build cannot read {kind}; build it with the Cargo feature {feature}"
    ))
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
