//! Reading and writing files. Errors name the file, and writes are atomic.

mod density_file;
mod npy;
mod ply;
mod point_file;
mod table;

pub use density_file::{DensityOptions, read_density, write_density_grid, write_values};
pub use frbary_core::formats::atomic::check_outputs;
pub use frbary_core::formats::{MODEL_VERSION, model_version};
pub use frbary_photo::formats::clip::ClipEncoding;
pub use frbary_photo::{MAX_PIXELS, Mask, Photo, PhotoFormat, Profile};
pub use point_file::{PointFormat, write_points};
pub use table::{
    Column, Decimal, Header, Reading, Separator, Table, TableOptions, is_parquet, read_cloud,
    read_points, write_headed_points,
};
pub(crate) use table::{Part, Source, is_parquet_folder, parquet_parts};

#[cfg(test)]
pub(crate) mod tests {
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
