//! Writing a table with other points in place of its own, a part at a time.

use super::batches::in_batches;
use super::delimited::Origin;
use super::is_parquet;
use super::part::Part;
use super::rewrite::{Style, Written};
use super::scan::Count;
use super::source::{Size, Source};
use crate::formats::PointFormat;
use crate::formats::point_file::try_write_points;
use frbary_core::formats::{atomic, extension};
use frbary_core::{ColourSpace, Points, Result, ensure};
use std::borrow::Borrow;
use std::io::Write;
use std::path::Path;

/// Where moved rows go, and what is known of them.
pub(super) struct Output<'a> {
    pub path: &'a Path,
    pub style: Option<&'a Style>,
    pub size: Size,
    pub dim: usize,
    /// Of the coordinates, or none.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    pub headings: &'a [String],
    /// The Parquet table that the rows came from, if they did.
    #[cfg(feature = "parquet")]
    pub original: Option<&'a super::parquet::Dataset>,
    pub space: Option<ColourSpace>,
}

impl Output<'_> {
    fn text(&self) -> Option<(&Style, u8)> {
        let style = self.style?;
        Some((style, style.separator_for(&extension(self.path))?))
    }

    fn needs_text(&self) -> bool {
        let is_typed = self
            .style
            .is_some_and(|style| style.dialect.origin == Origin::Typed);
        self.text().is_some() || (is_parquet(self.path) && !is_typed)
    }

    #[cfg(feature = "parquet")]
    fn write_parquet<P: Borrow<Part> + Send>(
        &self,
        parts: impl Iterator<Item = Result<(P, usize)>>,
        moved: impl Fn(&Part, usize) -> Result<Points> + Sync,
    ) -> Result<Option<String>> {
        use super::parquet::{Rows, rewrite, write};
        let blocks = in_batches(parts, |(part, first)| {
            let part = part.borrow();
            let points = Points::collect(
                self.dim,
                part.spread(moved(part, first)?.values(), self.dim),
            );
            Ok(Rows::new(points, &part.lines, self.style))
        });
        match (self.original, self.style) {
            (Some(original), Some(style)) => rewrite(self.path, original, &style.columns, blocks),
            (_, Some(style)) => write(
                self.path,
                &style.headings,
                style.width,
                &style.columns,
                blocks,
            )
            .map(|()| None),
            (_, None) => write(
                self.path,
                self.headings,
                self.dim,
                &Vec::from_iter(0..self.dim),
                blocks,
            )
            .map(|()| None),
        }
    }

    /// Writes what `moved` gives for each part. Returns a warning if the rest could not stay as it was.
    pub fn write<P: Borrow<Part> + Send>(
        &self,
        parts: impl Iterator<Item = Result<(P, usize)>>,
        moved: impl Fn(&Part, usize) -> Result<Points> + Sync,
    ) -> Result<Option<String>> {
        if is_parquet(self.path) {
            #[cfg(not(feature = "parquet"))]
            return Err(
                frbary_photo::formats::left_out("Parquet files", "parquet").in_file(self.path)
            );
            #[cfg(feature = "parquet")]
            return self.write_parquet(parts, moved);
        }
        let Some((style, separator)) = self.text() else {
            let format = PointFormat::of(self.path)?;
            let is_picture = format == PointFormat::Png;
            let blocks = in_batches(parts, |(part, first)| {
                let points = moved(part.borrow(), first)?;
                let spread =
                    || Points::collect(self.dim, part.borrow().spread(points.values(), self.dim));
                Ok(if is_picture { points.clone() } else { spread() })
            });
            let count = if is_picture {
                self.size.points
            } else {
                self.size.rows
            };
            return try_write_points(self.path, format, (count, self.dim), self.space, blocks)
                .map(|()| None);
        };

        let blocks = in_batches(parts, |(part, first)| {
            let points = moved(part.borrow(), first)?;
            let mut rows = points.rows();
            let mut written = Written::default();
            for lines in &part.borrow().lines {
                style.write(&mut written, lines, &mut rows, separator);
            }
            Ok(written)
        });
        let mut guarded = Count::default();
        atomic::write(self.path, |out| {
            out.write_all(style.opening())?;
            for block in blocks {
                let block = block.map_err(std::io::Error::other)?;
                out.write_all(&block.bytes)?;
                for line in block.guarded {
                    guarded.add(line);
                }
            }
            Ok(())
        })?;
        let Count { lines, first } = guarded;
        Ok((lines > 0).then(|| format!("{lines} cells, from line {first}, would run as formulas in a spreadsheet, and were written behind an apostrophe")))
    }
}

impl Source {
    /// Writes a surveyed file of this `size` with other points. `moved` gives them for a part, and
    /// is told the number of the part's first point. Returns a warning if there is one.
    pub fn write_moved(
        &self,
        path: &Path,
        size: Size,
        space: Option<ColourSpace>,
        moved: impl Fn(&Part, usize) -> Result<Points> + Sync,
    ) -> Result<Option<String>> {
        let style = self.style();
        let output = Output {
            path,
            style: style.as_ref(),
            size,
            dim: self.dim(),
            headings: &self.headings,
            #[cfg(feature = "parquet")]
            original: self.parquet.as_deref(),
            space,
        };
        let mut parts = self.parts(output.needs_text())?;
        let mut count = 0;
        let mut next = move || -> Result<Option<(Part, usize)>> {
            let Some(part) = parts.next().transpose()? else {
                ensure!(count == size.points, "the file changed while it was read");
                return Ok(None);
            };
            let first = count;
            count += part.points.len();
            Ok(Some((part, first)))
        };
        output.write(std::iter::from_fn(|| next().transpose()), moved)
    }
}
