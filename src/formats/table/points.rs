//! A table's points alone, read or written in one call.

use super::rewrite::heading_row;
use super::{Table, TableOptions, is_parquet};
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

/// Streams points under their `headings`: as Parquet if `path` is named so, and else as CSV. A
/// `path` of `-` is standard output.
pub fn write_headed_points(
    path: &Path,
    headings: &[String],
    blocks: impl Iterator<Item = Points>,
) -> Result<()> {
    if is_parquet(path) {
        #[cfg(not(feature = "parquet"))]
        return Err(frbary_photo::formats::left_out("Parquet files", "parquet").in_file(path));
        #[cfg(feature = "parquet")]
        {
            let blocks = blocks.map(|points| Ok(super::parquet::Rows::new(points, &[], None)));
            let places = Vec::from_iter(0..headings.len());
            return super::parquet::write(path, headings, headings.len(), &places, blocks);
        }
    }
    stream(path, |out| {
        out.write_all(&heading_row(headings))?;
        write_csv(out, blocks)
    })
}
