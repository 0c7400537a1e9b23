//! Parquet files. They are read as delimited text, which is made a few rows at a time.

mod cells;
mod dataset;
mod read;
mod types;
mod write;

pub(super) use dataset::Dataset;
pub(super) use read::open;
pub(super) use write::{Rows, rewrite, write};
