//! The rules that find a table's separator, its titles and its headings, from its first rows.

use super::cells::{is_comment, number};
use super::delimited::Row;
use super::{Column, Decimal};
use std::collections::HashSet;

/// The lines that choose the separator. They are the last of the sample, where titles cannot mislead.
const TELLING_LINES: usize = 20;

/// The text with each quoted cell cut down to its first digit, so that what it holds cannot mislead.
fn without_quoted(mut text: &str) -> String {
    let mut bare = String::new();
    while let Some((before, after)) = text.split_once('"') {
        bare += before;
        let opens_cell = !before.ends_with(|c: char| !c.is_whitespace() && !",;|".contains(c));
        text = after;
        if let Some((quoted, later)) = after.split_once('"').filter(|_| opens_cell) {
            bare.push(quoted.chars().find(char::is_ascii_digit).unwrap_or('_'));
            text = later;
        }
    }
    bare + text
}

/// Lines with a digit that are no comments, or else those that begin with an id such as #12.
fn telling_lines(sample: &str) -> Vec<&str> {
    let lines = sample.split(['\n', '\r']).rev().map(str::trim);
    let numbered = lines.filter(|line| line.contains(|c: char| c.is_ascii_digit()));
    let (marked, plain): (Vec<&str>, Vec<&str>) = numbered.partition(|line| is_comment(line));
    let has_id = |line: &&str| line[1..].starts_with(char::is_alphanumeric);
    let with_ids = Vec::from_iter(marked.into_iter().filter(has_id));
    let lines = if plain.len() < 2 && with_ids.len() > plain.len() {
        with_ids
    } else {
        plain
    };
    lines.into_iter().take(TELLING_LINES).collect()
}

/// The separator of most rows of a `sample` of whole lines. `None` means spaces.
pub(super) fn separator(sample: &str, decimal: Option<Decimal>) -> Option<u8> {
    let sample = without_quoted(sample);
    let lines = telling_lines(&sample);
    let is_common = |mark: u8| {
        2 * lines
            .iter()
            .filter(|line| line.as_bytes().contains(&mark))
            .count()
            > lines.len()
    };
    let tabs_are_padding = lines
        .iter()
        .all(|line| line.contains(",\t") || line.contains(";\t"));
    for mark in *b"\t;|," {
        let is_padding = mark == b'\t' && tabs_are_padding;
        let is_decimal = mark == b',' && decimal == Some(Decimal::Comma);
        if is_common(mark) && !is_padding && !is_decimal {
            return Some(mark);
        }
    }
    // A lone column is split at a mark it cannot hold, so that its heading may have spaces.
    (!is_common(b' ')).then_some(b';')
}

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
    fn is_pandas_heading(&self, index: usize) -> bool {
        let cells = &self.lines[index].cells;
        let named = &cells[usize::from(cells[0].is_empty())..];
        let is_counted = named
            .iter()
            .zip(0..)
            .all(|(cell, count)| *cell == count.to_string());
        let has_fractions = |line: &Line| line.cells.iter().any(|cell| cell.contains(['.', ',']));
        index == 0 && cells.len() > 1 && is_counted && self.lines.get(1).is_some_and(has_fractions)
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

    /// How many rows stand above the data.
    pub fn above(&self) -> usize {
        let is_above = |&index: &usize| {
            self.lines[index].values() == 0
                || self.is_remark(index)
                || self.is_title(index)
                || self.is_pandas_heading(index)
        };
        (0..self.lines.len()).take_while(is_above).count()
    }

    /// Whether the first column could be R's row names, which have no heading: all different, and
    /// words or rising whole numbers.
    fn has_row_names(&self) -> bool {
        let names = Vec::from_iter(self.lines[self.above()..].iter().map(|line| &line.cells[0]));
        let counts: Option<Vec<u64>> = names.iter().map(|name| name.parse().ok()).collect();
        let are_words = names.iter().all(|name| number(name).is_none());
        names.iter().collect::<HashSet<_>>().len() == names.len()
            && counts.map_or(are_words, |counts| counts.is_sorted())
    }

    /// The last row above the data that names a `wanted` column; else the last that is wide
    /// enough; else one that lacks only a heading for row names.
    pub fn headings(&self, wanted: &[Column]) -> Vec<String> {
        let candidates = || {
            self.lines[..self.above()]
                .iter()
                .rev()
                .map(Line::uncommented)
        };
        let names_wanted = |cells: &Vec<String>| {
            wanted
                .iter()
                .any(|column| cells.iter().any(|cell| column.matches(cell)))
        };
        let lacks_row_names =
            |cells: &Vec<String>| cells.len() + 1 == self.width() && self.has_row_names();
        candidates()
            .find(names_wanted)
            .or_else(|| candidates().find(|cells| cells.len() >= self.width()))
            .or_else(|| candidates().next().filter(lacks_row_names))
            .unwrap_or_default()
    }
}
