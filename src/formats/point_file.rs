//! Writing point files, in the format that their extension names.

use super::{npy, ply};
use frbary_core::formats::{atomic, extension};
use frbary_core::{ColourSpace, Error, Points, Result};
use frbary_photo::formats::picture;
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
    blocks: impl Iterator<Item = Points>,
) -> Result<()> {
    try_write_points(path, format, (count, dim), space, blocks.map(Ok))
}

/// The same, but a block that fails leaves no file.
pub(super) fn try_write_points(
    path: &Path,
    format: PointFormat,
    (count, dim): (usize, usize),
    space: Option<ColourSpace>,
    blocks: impl Iterator<Item = Result<Points>>,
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
    let failure = std::cell::Cell::new(None);
    let blocks = blocks.map_while(|block| block.map_err(|error| failure.set(Some(error))).ok());
    let fill = |out: &mut dyn Write| match format {
        PointFormat::Npy => npy::write(
            out,
            &[count, dim],
            blocks.flat_map(|block| block.values().to_vec()),
        ),
        PointFormat::Csv => write_csv(out, blocks),
        PointFormat::Ply => ply::write(out, count, dim, space, blocks),
        PointFormat::Png => {
            let points = Points::collect(dim, blocks.flat_map(|block| block.values().to_vec()));
            picture::write_png(out, &picture::of_points(&points, space, 512).into())
        }
    };

    stream(path, |out| {
        let outcome = fill(out);
        failure
            .take()
            .map_or(outcome, |error| Err(io::Error::other(error)))
    })
}

pub(super) fn write_csv(
    out: &mut dyn Write,
    mut blocks: impl Iterator<Item = Points>,
) -> io::Result<()> {
    blocks.try_for_each(|block| {
        block
            .rows()
            .try_for_each(|row| write_csv_row(&mut *out, row.iter().copied()))
    })
}

pub(super) fn stream(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    if path != Path::new("-") {
        return atomic::write(path, |out| fill(out));
    }
    let mut out = io::BufWriter::new(io::stdout().lock());
    fill(&mut out)
        .and_then(|()| out.flush())
        .map_err(|error| Error::io(Path::new("standard output"), error))
}
