//! A table's points alone, read or written in one call.

use super::rewrite::heading_row;
use super::{Table, TableOptions};
use crate::formats::point_file::{stream, write_csv};
use frbary_core::{Cloud, Points, Result};
use std::path::Path;

/// The points of a file, in order. [`Table::read`] also tells what it leaves out.
pub fn read_points(path: &Path, options: &TableOptions) -> Result<Points> {
    Ok(Table::read(path, &options.clone().into())?.points().clone())
}

/// The points of a file, weighted if `options` names a weight column.
pub fn read_cloud(path: &Path, options: &TableOptions) -> Result<Cloud> {
    Table::read(path, &options.clone().into())?
        .cloud()
        .map_err(|error| error.in_file(path))
}

/// Streams points as CSV under a row of `headings`, to `path` or to standard output if that is `-`.
pub fn write_headed_points(
    path: &Path,
    headings: &[String],
    blocks: impl Iterator<Item = Points>,
) -> Result<()> {
    stream(path, |out| {
        out.write_all(&heading_row(headings))?;
        write_csv(out, blocks)
    })
}
