//! What a cell says: a number and its decimal mark, a missing value, or a comment.

use super::Decimal;
use frbary_core::{Error, Result, ensure};

/// Whether a cell says that its value is missing.
pub(super) fn is_missing(cell: &str) -> bool {
    [
        "", "na", "n/a", "#n/a", "null", "none", "nan", "<na>", "?", ".",
    ]
    .iter()
    .any(|mark| cell.eq_ignore_ascii_case(mark))
}

pub(super) fn number(cell: &str) -> Option<f64> {
    cell.parse()
        .ok()
        .or_else(|| cell.replace(',', ".").replace('\u{2212}', "-").parse().ok())
}

/// Watches the marks in a table's numbers, to refuse those that can be read two ways.
pub(super) struct Marks {
    stated: Option<Decimal>,
    seen: Option<(Decimal, usize, String)>,
    /// Whether every marked number so far could be thousands, such as `1,234`.
    could_group: bool,
}

impl Marks {
    pub(super) fn new(stated: Option<Decimal>) -> Self {
        Self {
            stated,
            seen: None,
            could_group: true,
        }
    }

    pub(super) fn observe(&mut self, cell: &str, line: usize) -> Result<()> {
        let Some((whole, fraction)) = cell.split_once([',', '.']) else {
            return Ok(());
        };
        let mark = if cell.contains(',') {
            Decimal::Comma
        } else {
            Decimal::Point
        };

        ensure!(
            self.stated.is_none_or(|stated| stated == mark),
            "line {line}: {cell:?} does not use the decimal mark that was set"
        );
        let (first, first_line, example) =
            self.seen.get_or_insert_with(|| (mark, line, cell.into()));
        ensure!(
            *first == mark,
            "line {line}: {cell:?} and {example:?} on line {first_line} use different marks; save without thousands separators"
        );

        let whole = whole.trim_start_matches(['-', '+']);
        self.could_group &=
            fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        Ok(())
    }

    /// Takes in what was seen of later rows.
    pub(super) fn join(&mut self, later: &Self) -> Result<()> {
        self.could_group &= later.could_group;
        later
            .seen
            .as_ref()
            .map_or(Ok(()), |(_, line, cell)| self.observe(cell, *line))
    }

    pub(super) fn finish(self, separator: Option<u8>) -> Result<Decimal> {
        let found = self.stated.or(self.seen.as_ref().map(|seen| seen.0));
        let usual = if separator == Some(b';') {
            Decimal::Comma
        } else {
            Decimal::Point
        };

        if let Some((Decimal::Comma, line, example)) = self
            .seen
            .filter(|seen| self.stated.is_none() && self.could_group && seen.0 != usual)
        {
            return Err(Error::invalid(format!(
                "line {line}: the comma in {example:?} could mark decimals or thousands; set decimal = \",\" or save without separators"
            )));
        }
        Ok(found.unwrap_or(Decimal::Point))
    }
}

pub(super) fn is_comment(line: &str) -> bool {
    if !line.trim_start().starts_with('#') {
        return false;
    }
    let first = line
        .trim_start()
        .split([',', ';', '\t'])
        .next()
        .unwrap_or_default();
    // Spreadsheets write their errors as #N/A, #DIV/0! and the like.
    let is_cell_error = first == "#N/A" || (first.ends_with(['!', '?']) && !first.contains(' '));
    !is_cell_error
}
