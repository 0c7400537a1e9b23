//! Tests of the public API and of the binary. They are one crate, so that Burn is linked once.

mod albums;
mod alignment;
mod batches;
mod cli;
mod clips;
mod curves;
mod distances;
mod hard_clouds;
mod looks;
mod lookup_tables;
mod many_dimensions;
mod many_weights;
mod maps_back;
mod models;
mod natural;
mod older_files;
#[cfg(feature = "parquet")]
mod parquet_files;
mod photo_files;
mod photo_layouts;
mod previews;
mod recolouring;
mod regions;
mod released;
mod sharp;
mod solvers;
mod splits;
mod steadying;
mod steps;
mod stored_maps;
mod styles;
mod subjects;
mod support;
mod table_files;
mod tables;
mod weights;
