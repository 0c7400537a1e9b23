//! The rules that find a table's titles and its headings, from its first rows.

use super::cells::{is_comment, is_missing, number};
use super::delimited::Row;
use super::{Column, Header, Reading};
use frbary_core::{Error, Result};
use std::collections::HashSet;

/// A row that is not blank, less the empty cells at its end.
pub(super) struct Line {
    pub number: usize,
    pub cells: Vec<String>,
}

impl Line {
    pub fn of(row: Row) -> Option<Self> {
        let cells = Vec::from_iter((0..row.width()).map(|index| row.cell(index).into_owned()));
        (!cells.is_empty()).then_some(Self {
            number: row.line,
            cells,
        })
    }

    /// How many cells hold a number, or a mark of a missing one that could not be a heading.
    fn values(&self) -> usize {
        let is_mark =
            |cell: &str| ["na", "n/a", "#n/a", "null"].contains(&cell.to_lowercase().as_str());
        self.cells
            .iter()
            .filter(|cell| number(cell).is_some() || is_mark(cell))
            .count()
    }

    fn begins_with_words(&self) -> bool {
        !self.cells[0].is_empty() && number(&self.cells[0]).is_none()
    }

    /// Its cells as headings, which NumPy writes behind a `#`.
    fn uncommented(&self) -> Vec<String> {
        let mut cells = self.cells.clone();
        if is_comment(&cells[0]) {
            cells[0] = cells[0].trim_start_matches(['#', ' ']).to_owned();
            cells.drain(..usize::from(cells[0].is_empty()));
        }
        cells
    }
}

/// A table's first rows.
pub(super) struct Top<'a> {
    lines: &'a [Line],
    /// The last that holds data.
    typical: Option<&'a Line>,
}

impl<'a> Top<'a> {
    pub fn new(lines: &'a [Line]) -> Self {
        let plain = lines.iter().rfind(|line| !is_comment(&line.cells[0]));
        Self {
            lines,
            typical: plain.or(lines.last()),
        }
    }

    fn width(&self) -> usize {
        self.typical.map_or(0, |line| line.cells.len())
    }

    fn is_under_headings(&self, index: usize) -> bool {
        self.lines[..index]
            .iter()
            .any(|earlier| earlier.cells.len() >= self.width())
    }

    /// pandas heads unnamed columns 0, 1, 2, after an empty heading if it writes its index.
    fn is_pandas_heading(&self) -> bool {
        let cells = &self.lines[0].cells;
        let named = &cells[usize::from(cells[0].is_empty())..];
        let is_counted = named
            .iter()
            .zip(0..)
            .all(|(cell, count)| *cell == count.to_string());
        let has_fractions = |line: &Line| line.cells.iter().any(|cell| cell.contains(['.', ',']));
        cells.len() > 1 && is_counted && self.lines.get(1).is_some_and(has_fractions)
    }

    /// A title such as "Year,2024" is short, starts with words and stands above any headings.
    fn is_title(&self, index: usize) -> bool {
        let line = &self.lines[index];
        line.values() == 1
            && line.cells.len() < self.width()
            && line.begins_with_words()
            && !self.is_under_headings(index)
    }

    /// A `#` begins a comment, unless it begins an id such as #12 in a column of ids.
    fn is_remark(&self, index: usize) -> bool {
        let line = &self.lines[index];
        let may_hold_ids =
            self.is_under_headings(index) || self.typical.is_some_and(Line::begins_with_words);
        let is_like_data =
            line.cells.len() >= self.width() || line.cells.len() == line.values() + 1;
        let has_id =
            may_hold_ids && is_like_data && line.cells[0].len() > 1 && !line.cells[0].contains(' ');
        is_comment(&line.cells[0]) && !has_id
    }

    /// Headings such as `Na,K` or `Inf,x` hold no finite number, and have a word above numbers.
    fn is_worded_heading(&self, index: usize) -> bool {
        let cells = &self.lines[index].cells;
        let is_word_above_number = |(cell, below): (&String, &String)| {
            number(cell).is_none() && !is_missing(cell) && number(below).is_some()
        };
        !self.is_under_headings(index)
            && !cells
                .iter()
                .any(|cell| number(cell).is_some_and(f64::is_finite))
            && self
                .typical
                .is_some_and(|line| cells.iter().zip(&line.cells).any(is_word_above_number))
    }

    /// The first row from `start` on that is no title, comment or row of words.
    fn first_data(&self, start: usize) -> usize {
        let is_above = |&index: &usize| {
            self.lines[index].values() == 0
                || self.is_remark(index)
                || self.is_title(index)
                || self.is_worded_heading(index)
        };
        start + (start..self.lines.len()).take_while(is_above).count()
    }

    /// A row that looks like data, but is the header since it names a column that is wanted.
    fn named_header(&self, first: usize, reading: &Reading) -> Option<usize> {
        let asked = reading.asked();
        let names = |line: &Line, column: &Column| {
            line.uncommented()
                .iter()
                .any(|cell| column.names(cell, self.width()))
        };
        let names_asked = |line: &Line| asked.iter().any(|column| names(line, column));
        if let Some(index) = self.lines.iter().position(names_asked) {
            return (index >= first).then_some(index);
        }
        let line = self.lines.get(first)?;
        let is_there = |name: &String| names(line, &Column::Name(name.clone()));
        (!reading.expected.is_empty() && reading.expected.iter().all(is_there)).then_some(first)
    }

    /// How many rows stand above the data, and the headings among them.
    pub fn split(&self, reading: &Reading) -> Result<(usize, Vec<String>)> {
        let mut above = self.first_data(0);
        let header = match reading.header {
            Some(Header::Present(false)) => return Ok((above, Vec::new())),
            Some(Header::Line(wanted)) => {
                let found = self.lines.iter().position(|line| line.number == wanted);
                Some(found.ok_or_else(|| {
                    Error::invalid(format!(
                        "line {wanted} cannot be the header, since it is blank or not near the top"
                    ))
                })?)
            }
            _ => self.named_header(above, reading),
        };
        if let Some(index) = header {
            return Ok((self.first_data(index + 1), self.lines[index].uncommented()));
        }
        if above == 0 && !self.lines.is_empty() && self.is_pandas_heading() {
            above = self.first_data(1);
        }
        let headings = self.headings(above, &reading.named());
        match self.lines.get(above) {
            Some(line) if headings.is_empty() && reading.header.is_some() => {
                Ok((self.first_data(above + 1), line.uncommented()))
            }
            _ => Ok((above, headings)),
        }
    }

    /// Whether the first column could be R's row names, which have no heading: all different, and
    /// words or rising whole numbers.
    fn has_row_names(&self, above: usize) -> bool {
        let names = Vec::from_iter(self.lines[above..].iter().map(|line| &line.cells[0]));
        let counts: Option<Vec<u64>> = names.iter().map(|name| name.parse().ok()).collect();
        let are_words = names.iter().all(|name| number(name).is_none());
        names.iter().collect::<HashSet<_>>().len() == names.len()
            && counts.map_or(are_words, |counts| counts.is_sorted())
    }

    /// The last row above the data that names a `wanted` column; else the last that is wide
    /// enough; else one that lacks only a heading for row names.
    fn headings(&self, above: usize, wanted: &[Column]) -> Vec<String> {
        let candidates = || self.lines[..above].iter().rev().map(Line::uncommented);
        let names_wanted = |cells: &Vec<String>| {
            wanted
                .iter()
                .any(|column| cells.iter().any(|cell| column.matches(cell)))
        };
        let lacks_row_names =
            |cells: &Vec<String>| cells.len() + 1 == self.width() && self.has_row_names(above);
        candidates()
            .find(names_wanted)
            .or_else(|| candidates().find(|cells| cells.len() >= self.width()))
            .or_else(|| candidates().next().filter(lacks_row_names))
            .unwrap_or_default()
    }
}

/// Whether the first row of `data` could be headings such as years or wavelengths: numbers in
/// order, which stand far from the values in their `columns`, or are whole above fractions.
pub(super) fn could_be_headings(data: &[Line], columns: &[usize]) -> bool {
    const FEWEST_ROWS: usize = 5;
    let value = |line: &Line, column: usize| number(line.cells.get(column)?);
    let mut firsts = Vec::new();
    let (mut are_far, mut are_above_fractions) = (true, columns.len() > 1);
    for &column in columns {
        let below = Vec::from_iter(data[1..].iter().filter_map(|line| value(line, column)));
        let Some(first) = value(&data[0], column).filter(|_| below.len() >= FEWEST_ROWS) else {
            return false;
        };
        let low = below.iter().copied().fold(f64::MAX, f64::min);
        let high = below.iter().copied().fold(f64::MIN, f64::max);
        are_far &= first < 2.0 * low - high || first > 2.0 * high - low;
        let wholes = below.iter().filter(|value| value.fract() == 0.0).count();
        are_above_fractions &= first.fract() == 0.0 && 4 * wholes < below.len();
        firsts.push(first);
    }
    let are_in_order = firsts.is_sorted_by(|a, b| a < b) || firsts.is_sorted_by(|a, b| a > b);
    are_in_order && (are_far || are_above_fractions)
}
