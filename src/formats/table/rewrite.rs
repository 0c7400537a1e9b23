//! Writing a table's text again, with new coordinates. Other cells keep their bytes, except that
//! none may run as a formula when a spreadsheet opens the result.

use super::Decimal;
use super::cells::number;
use super::delimited::{Block, Dialect, Origin, Row, unquoted, write_cell};
use frbary_photo::formats::text;
use std::io::Write;

/// What a row of a file is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// A title, heading, comment or blank row.
    Text,
    Point,
    /// A row that lacks a value, or a total.
    Skipped,
}

#[derive(Clone, Debug)]
pub(super) struct Lines {
    pub block: Block,
    pub roles: Vec<Role>,
}

/// How a text was written.
#[derive(Clone, Debug)]
pub(super) struct Style {
    pub dialect: Dialect,
    pub decimal: Decimal,
    pub has_byte_order_mark: bool,
    /// The places of the coordinates.
    pub columns: Vec<usize>,
    pub width: usize,
    /// Of all columns, or none.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    pub headings: Vec<String>,
    /// The line of headings that lack one for the row names.
    pub short_headings: Option<usize>,
}

/// Rows of text, and the lines in which a cell was kept from running.
#[derive(Default)]
pub(super) struct Written {
    pub bytes: Vec<u8>,
    pub guarded: Vec<usize>,
}

/// Whether a spreadsheet would take this text for a formula.
fn is_formula(content: &str) -> bool {
    let content = content.trim();
    let is_only_signs = content.chars().all(|c| "+-/".contains(c));
    content.starts_with(['=', '+', '-', '@']) && !is_only_signs && number(content).is_none()
}

/// The same, but letting through such text as `+44 20 7946` and `@name`, which can call nothing.
fn can_run(content: &str) -> bool {
    is_formula(content) && (content.trim().starts_with('=') || content.contains(['(', '|', '!']))
}

/// A row of headings for CSV.
pub(super) fn heading_row(headings: &[String]) -> Vec<u8> {
    let mut row = Vec::new();
    for heading in headings {
        let guard = if is_formula(heading) { "'" } else { "" };
        write_cell(&mut row, format!("{guard}{heading}").as_bytes(), b',');
        row.push(b',');
    }
    row.pop();
    row.push(b'\n');
    row
}

impl Style {
    /// The separator of a result with this extension, if that is one of text.
    pub fn separator_for(&self, extension: &str) -> Option<u8> {
        let has_semicolons = self.decimal == Decimal::Comma
            || (self.dialect.separator == Some(b';') && self.width > 1);
        match extension {
            "tsv" => Some(b'\t'),
            "csv" if has_semicolons => Some(b';'),
            "csv" => Some(b','),
            _ => None,
        }
    }

    /// Spreadsheets need the mark to know UTF-8, which UTF-16 becomes too.
    pub fn opening(&self) -> &'static [u8] {
        if self.has_byte_order_mark {
            "\u{feff}".as_bytes()
        } else {
            b""
        }
    }

    fn write_number(&self, out: &mut Vec<u8>, value: f64) {
        let start = out.len();
        write!(out, "{value:?}").expect("a vector takes any bytes");
        if self.decimal == Decimal::Comma
            && let Some(mark) = out[start..].iter_mut().find(|byte| **byte == b'.')
        {
            *mark = b',';
        }
    }

    fn pass_through(&self, out: &mut Written, row: Row, index: usize, separator: u8) {
        let written = row.written(index);
        let content = unquoted(written);
        let is_from_text = self.dialect.origin == Origin::File;
        let must_guard = if is_from_text { can_run } else { is_formula };
        // A reader may join `"=1"+1` into one cell.
        if must_guard(text::guess(&content).trim_start_matches([' ', '"'])) {
            write_cell(&mut out.bytes, &[b"'", &*content].concat(), separator);
            out.guarded.push(row.line);
        } else if is_from_text && self.dialect.separator == Some(separator) {
            out.bytes.extend(written);
        } else {
            write_cell(&mut out.bytes, &content, separator);
        }
    }

    /// Appends `lines`, each of whose points takes the next of `points`.
    pub fn write<'a>(
        &self,
        out: &mut Written,
        lines: &Lines,
        points: &mut impl Iterator<Item = &'a [f64]>,
        separator: u8,
    ) {
        let needed = self.columns.iter().max().map_or(0, |last| last + 1);
        let mut axes = vec![None; needed];
        for (axis, &column) in self.columns.iter().enumerate() {
            axes[column] = Some(axis);
        }
        let least = if self.dialect.origin == Origin::File {
            needed
        } else {
            needed.max(self.width)
        };

        for (row, &role) in lines.block.rows().zip(&lines.roles) {
            let start = out.bytes.len();
            let point = if role == Role::Point {
                points.next()
            } else {
                None
            };
            if self.short_headings == Some(row.line) {
                out.bytes.push(separator);
            }
            let count = if role == Role::Text {
                row.len()
            } else {
                row.len().max(least)
            };
            for index in 0..count {
                out.bytes.extend((index > 0).then_some(separator));
                let axis = axes
                    .get(index)
                    .copied()
                    .flatten()
                    .filter(|_| role != Role::Text);
                match (axis, point) {
                    (Some(axis), Some(point)) => self.write_number(&mut out.bytes, point[axis]),
                    (Some(_), None) => {}
                    (None, _) => self.pass_through(out, row, index, separator),
                }
            }
            if role == Role::Skipped && out.bytes.len() == start {
                out.bytes.extend(b"\"\"");
            }
            out.bytes.extend(if row.ending.is_empty() {
                b"\n"
            } else {
                row.ending
            });
        }
    }
}
