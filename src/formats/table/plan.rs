//! Where a text's data begins, which of it is read, and the rules that each row must keep.

use super::Reading;
use super::cells::{Marks, is_comment, is_missing, number};
use super::columns::{Chosen, Holds};
use super::delimited::{Dialect, Origin, Row, unquoted};
use super::layout::{Line, Top, could_be_headings};
use frbary_core::{Error, Result, ensure};
use frbary_photo::formats::text;

pub(super) struct Plan {
    pub dialect: Dialect,
    pub first_line: usize,
    pub width: usize,
    pub headings: Vec<String>,
    pub chosen: Chosen,
    /// The line of headings that lack one for the row names.
    pub short_headings: Option<usize>,
    skip_missing: bool,
}

/// Whether rows of two whole numbers under one heading could be one column with decimal commas.
fn could_be_decimals(data: &[Line], headings: &[String], dialect: Dialect) -> bool {
    let is_whole = |line: &Line| line.cells.iter().all(|cell| cell.parse::<i64>().is_ok());
    dialect.separator == Some(b',')
        && headings.len() < 2
        && data[0].cells.len() == 2
        && data.iter().all(is_whole)
}

/// Whether the first column is an unheaded row index, or an empty margin.
fn has_index(top: &[Line], first_cell: &str) -> bool {
    first_cell.is_empty() && top.iter().all(|line| !line.cells[0].contains('.'))
}

/// Whether a column has words, and no number.
fn is_text(data: &[Line], index: usize) -> bool {
    let rows = data
        .iter()
        .filter(|line| !is_comment(&line.cells[0]) || line.cells.len() > 1);
    let mut cells = rows
        .filter_map(|line| line.cells.get(index))
        .filter(|cell| !is_missing(cell))
        .peekable();
    cells.peek().is_some() && cells.all(|cell| number(cell).is_none())
}

/// The first row may lack its last values, which later rows then show.
fn width_of(data: &[Line], headings: &[String]) -> usize {
    let widths = data.iter().map(|line| line.cells.len());
    widths
        .filter(|&width| width <= headings.len())
        .fold(data[0].cells.len(), usize::max)
}

impl Plan {
    pub fn new(top: &[Line], dialect: Dialect, reading: &Reading) -> Result<Self> {
        let (above, mut headings) = if dialect.origin.is_headed() {
            (
                1,
                top.first()
                    .map(|line| line.cells.clone())
                    .unwrap_or_default(),
            )
        } else {
            Top::new(top).split(reading)?
        };
        let data = top.get(above..).unwrap_or_default();
        ensure!(!data.is_empty(), "no row of numbers was found");
        let first_line = if dialect.origin.is_headed() {
            1
        } else {
            data[0].number
        };
        ensure!(
            above == 0
                || reading.options.decimal.is_some()
                || reading.separator.is_some()
                || !could_be_decimals(data, &headings, dialect),
            "line {first_line}: this could be two columns, or one with decimal commas; set decimal = \".\" or \",\""
        );

        let is_short = !headings.is_empty()
            && !dialect.origin.is_headed()
            && headings.len() + 1 == data[0].cells.len();
        if is_short {
            headings.insert(0, String::new());
        }
        let is_indexed = is_short || has_index(top, headings.first().unwrap_or(&data[0].cells[0]));
        let width = width_of(data, &headings);
        let is_clock = |index: usize| {
            dialect.origin == Origin::Events && headings[index].eq_ignore_ascii_case("time")
        };
        let holds = |index: usize| {
            if index >= width || (index == 0 && is_indexed) || is_clock(index) {
                Holds::Nothing
            } else if is_text(data, index) {
                Holds::Text
            } else {
                Holds::Numbers
            }
        };
        let mut chosen = reading.choose(&headings, width.max(headings.len()), holds)?;
        if headings.is_empty()
            && reading.header.is_none()
            && could_be_headings(data, &chosen.coordinates)
        {
            chosen.warnings.push(format!(
                "line {first_line} was read as data, but looks like headings; say which with --header or --header=none, or `header` in a config"
            ));
        }
        Ok(Self {
            dialect,
            first_line,
            width,
            chosen,
            headings,
            short_headings: is_short.then(|| top[above - 1].number),
            skip_missing: reading.skip_missing,
        })
    }

    /// A lone empty cell is written in quotes, to tell it from a blank line.
    pub fn is_blank(&self, row: Row) -> bool {
        row.width() == 0 && !(self.width == 1 && row.len() == 1)
    }

    /// An id such as #12 begins a row of data, not a comment.
    pub fn is_comment(&self, row: Row) -> bool {
        let coordinates = &self.chosen.coordinates;
        let cells = || coordinates.iter().map(|&index| row.cell(index));
        let has_values = || {
            cells().all(|cell| number(&cell).is_some() || is_missing(&cell))
                && (row.len() >= self.width || cells().all(|cell| number(&cell).is_some()))
        };
        is_comment(&row.cell(0)) && (coordinates.contains(&0) || !has_values())
    }

    fn check_width(&self, row: Row) -> Result<()> {
        let Self {
            first_line, width, ..
        } = *self;
        let is_explicit = self.chosen.is_explicit;
        let most = if is_explicit {
            self.headings.len().max(width)
        } else {
            width
        };
        let may_be_short = is_explicit || self.dialect.origin != Origin::File;
        ensure!(
            (row.len() <= most || row.width() <= most) && (may_be_short || row.len() >= width),
            "line {} has {} values, but line {first_line} has {width}",
            row.line,
            row.width()
        );
        Ok(())
    }

    /// Whether a quoted cell holds what looks like rows. Two stray quotes would do that, so it is
    /// an error if either stands alone in its cell, as a ditto mark does.
    pub fn hides_rows(&self, row: Row) -> Result<bool> {
        let Some(separator) = self
            .dialect
            .separator
            .filter(|_| self.dialect.origin == Origin::File)
        else {
            return Ok(false);
        };
        let is_row = |line: &[u8]| {
            let cells = Vec::from_iter(line.split(|&byte| byte == separator).map(text::guess));
            cells.len() == self.width
                && self.chosen.coordinates.iter().all(|&index| {
                    cells
                        .get(index)
                        .and_then(|cell| number(cell.trim()))
                        .is_some()
                })
        };
        let is_ending = |byte: &u8| b"\r\n".contains(byte);
        let mut hides_rows = false;
        for index in (0..row.len()).filter(|&index| row.written(index).ends_with(b"\"")) {
            let content = unquoted(row.written(index));
            if content.split(is_ending).skip(1).any(is_row) {
                ensure!(
                    !content.first().is_some_and(is_ending) && content.last() != Some(&separator),
                    "line {}, column {}: a quote opens here and swallows the rows below; close it or remove it",
                    row.line,
                    index + 1
                );
                hides_rows = true;
            }
        }
        Ok(hides_rows)
    }

    fn value(&self, row: Row, index: usize, marks: &mut Marks) -> Result<f64> {
        let cell = row.cell(index);
        let line = row.line;
        let column = index + 1;
        let value = number(&cell).ok_or_else(|| Error::invalid(format!("line {line}, column {column}: {cell:?} is not a plain number; `columns` chooses which are read")))?;
        ensure!(
            value.abs() < 1e100,
            "line {line}, column {column}: {cell} is not a finite number below 1e100"
        );
        ensure!(
            value >= 0.0 || self.chosen.weight != Some(index),
            "line {line}, column {column}: the weight {cell} is negative"
        );
        marks.observe(&cell, line).map(|()| value)
    }

    /// Puts a row's coordinates and then its weight in `values`. Gives false if the row lacks a
    /// value and may be skipped.
    pub fn read(&self, row: Row, marks: &mut Marks, values: &mut Vec<f64>) -> Result<bool> {
        self.check_width(row)?;
        // A group may well be called NA.
        let no_group = self.chosen.by.filter(|&index| row.cell(index).is_empty());
        if let Some(index) = self
            .chosen
            .numeric()
            .find(|&index| is_missing(&row.cell(index)))
            .or(no_group)
        {
            ensure!(
                self.skip_missing,
                "line {}, column {}: the value is missing; fill it, or have such rows skipped",
                row.line,
                index + 1
            );
            return Ok(false);
        }

        values.clear();
        for index in self.chosen.numeric() {
            values.push(self.value(row, index, marks)?);
        }
        Ok(true)
    }
}
