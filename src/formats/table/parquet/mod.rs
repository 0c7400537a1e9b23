//! Parquet files. They are read as delimited text, which is made a few rows at a time.

mod read;
mod write;

pub(super) use read::open;
pub(super) use write::{Rows, rewrite, write};
