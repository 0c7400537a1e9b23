//! Point files in and out. Input is recognised by content, output by extension.

use super::{TableOptions, atomic, extension, npy, parse_file, picture, ply, table};
use crate::error::{Error, Result, ensure};
use crate::measure::Cloud;
use crate::numeric::points::Points;
use crate::photo::ColourSpace;
use std::io::{self, Write};
use std::path::Path;

/// A picture holds all its points in memory, and shows no more than this anyway.
const MOST_IN_PICTURE: usize = 1 << 22;

/// A file format for points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum PointFormat {
    /// A NumPy array of doubles, one row for each point.
    Npy,
    /// Comma-separated rows with no heading.
    Csv,
    /// Binary PLY, in up to 3 dimensions.
    Ply,
    /// A swatch of colours, or a plot of the first two coordinates.
    Png,
}

impl PointFormat {
    /// The format that the path's extension names.
    pub fn of(path: &Path) -> Result<Self> {
        clap::ValueEnum::from_str(&extension(path), true)
            .map_err(|_| Error::file(path, "the name must end in .npy, .csv, .ply or .png"))
    }
}

fn parse(bytes: &[u8], path: &Path, options: &TableOptions) -> Result<Points> {
    if bytes.starts_with(b"ply\n") || bytes.starts_with(b"ply\r") || extension(path) == "ply" {
        return ply::parse(bytes, options);
    }
    if !bytes.starts_with(npy::MAGIC) && extension(path) != "npy" {
        return table::parse(bytes, options);
    }

    let array = npy::parse(bytes)?;
    ensure!(
        (1..=2).contains(&array.shape.len()),
        "the array has shape {:?}, but points need (n, d); for a density, set kind = \"density\"",
        array.shape
    );
    ensure!(!array.values.is_empty(), "there are no points");
    let width = array.shape.get(1).copied().unwrap_or(1);
    let indices = options.indices(&[], width, |_| true)?;
    Points::new(
        indices.len(),
        array
            .values
            .chunks(width)
            .flat_map(|row| indices.iter().map(|&index| row[index]))
            .collect(),
    )
}

fn read_with_weights(path: &Path, options: &TableOptions) -> Result<(Points, Option<Vec<f64>>)> {
    let table = parse_file(path, |bytes| parse(&bytes, path, options))?;
    if options.weight_column.is_none() {
        return Ok((table, None));
    }
    let dim = table.dim() - 1;
    Ok((
        Points::collect(dim, table.rows().flat_map(|row| &row[..dim]).copied()),
        Some(table.rows().map(|row| row[dim]).collect()),
    ))
}

/// Every row of an `.npy`, PLY or delimited text file, in order.
pub fn read_points(path: &Path, options: &TableOptions) -> Result<Points> {
    Ok(read_with_weights(path, options)?.0)
}

/// The points of a file, weighted if `options` names a weight column.
pub fn read_cloud(path: &Path, options: &TableOptions) -> Result<Cloud> {
    match read_with_weights(path, options)? {
        (points, None) => Cloud::uniform(points),
        (points, Some(weights)) => Cloud::weighted(points, weights),
    }
    .map_err(|error| error.in_file(path))
}

pub(super) fn write_csv_row(
    mut out: impl Write,
    row: impl IntoIterator<Item = f64>,
) -> io::Result<()> {
    row.into_iter()
        .enumerate()
        .try_for_each(|(index, x)| write!(out, "{}{x:?}", if index == 0 { "" } else { "," }))?;
    writeln!(out)
}

/// Streams `count` points of `dim` coordinates to `path`, or to standard output if that is `-`.
pub fn write_points(
    path: &Path,
    format: PointFormat,
    (count, dim): (usize, usize),
    space: Option<ColourSpace>,
    mut blocks: impl Iterator<Item = Points>,
) -> Result<()> {
    if format == PointFormat::Ply && dim > 3 {
        return Err(Error::file(
            path,
            format!("PLY holds up to 3 coordinates, not {dim}; use .npy or .csv"),
        ));
    }

    if format == PointFormat::Png && !(1..=MOST_IN_PICTURE).contains(&count) {
        return Err(Error::file(
            path,
            format!("a picture shows 1 to {MOST_IN_PICTURE} points, not {count}"),
        ));
    }
    let fill = |out: &mut dyn Write| match format {
        PointFormat::Npy => npy::write(
            out,
            &[count, dim],
            blocks.flat_map(|block| block.values().to_vec()),
        ),
        PointFormat::Csv => blocks.try_for_each(|block| {
            block
                .rows()
                .try_for_each(|row| write_csv_row(&mut *out, row.iter().copied()))
        }),
        PointFormat::Ply => ply::write(out, count, dim, space, blocks),
        PointFormat::Png => {
            let points = Points::collect(dim, blocks.flat_map(|block| block.values().to_vec()));
            picture::write_png(out, &picture::of_points(&points, space, 512).into())
        }
    };

    if path != Path::new("-") {
        return atomic::write(path, |out| fill(out));
    }
    let mut out = io::BufWriter::new(io::stdout().lock());
    fill(&mut out)
        .and_then(|()| out.flush())
        .map_err(|error| Error::io(Path::new("standard output"), error))
}
