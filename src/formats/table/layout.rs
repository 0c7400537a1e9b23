//! Making sense of a table's rows: its titles and headings, and the marks in its numbers.

use super::delimited::{Row, is_comment};
use super::{Decimal, TableOptions};
use crate::error::{Error, Result, ensure};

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

/// Splits off what stands above the data, and returns the last row of it that can be the headings.
pub(super) fn headings(top: &[Row], options: &TableOptions) -> (usize, Vec<String>) {
    let uncommented = |row: &Row| {
        let mut cells = row.cells.clone();
        if is_comment(&cells[0]) {
            cells[0] = cells[0].trim_start_matches(['#', ' ']).to_owned();
            cells.drain(..usize::from(cells[0].is_empty()));
        }
        cells
    };

    let width = top
        .iter()
        .rev()
        .find(|row| !is_comment(&row.cells[0]))
        .map_or(0, |row| row.cells.len());
    let is_above = |(index, row): (usize, &Row)| {
        let is_value = |cell: &&String| {
            number(cell).is_some()
                || ["na", "n/a", "#n/a", "null"].contains(&cell.to_lowercase().as_str())
        };

        let numbers = row.cells.iter().filter(is_value).count();
        // pandas heads unnamed columns 0, 1, 2, after an empty heading if it writes its index.
        let named = &row.cells[usize::from(row.cells[0].is_empty())..];
        let counted = index == 0
            && row.cells.len() > 1
            && named
                .iter()
                .zip(0..)
                .all(|(cell, count)| *cell == count.to_string());
        let pandas = counted
            && top
                .get(1)
                .is_some_and(|next| next.cells.iter().any(|cell| cell.contains(['.', ','])));
        // A title such as "Year,2024" is short, starts with words and stands above any headings.
        let headed = top[..index]
            .iter()
            .any(|earlier| earlier.cells.len() >= width);
        let title =
            numbers == 1 && !headed && row.cells.len() < width && number(&row.cells[0]).is_none();
        // Under headings, a row that starts with an id such as #12 is data.
        let is_remark = is_comment(&row.cells[0])
            && !(headed && numbers > 0 && numbers + 1 == width && !row.cells[0].contains(' '));
        is_remark || numbers == 0 || pandas || (title && !row.cells[0].is_empty())
    };

    let above = top
        .iter()
        .enumerate()
        .take_while(|&row| is_above(row))
        .count();
    let wanted = |cells: &Vec<String>| {
        options
            .columns
            .iter()
            .chain(&options.weight_column)
            .any(|column| cells.iter().any(|cell| column.matches(cell)))
    };

    let candidates = || top[..above].iter().rev().map(uncommented);
    (
        above,
        candidates()
            .find(wanted)
            .or_else(|| candidates().find(|cells| cells.len() >= width))
            .or_else(|| {
                top[..above]
                    .last()
                    .map(uncommented)
                    .filter(|cells| has_row_names(&top[above..]) && cells.len() + 1 == width)
            })
            .unwrap_or_default(),
    )
}

/// Whether the first column could be R's row names, which have no heading: all different, and
/// words or rising whole numbers.
fn has_row_names(rows: &[Row]) -> bool {
    let names: Vec<&str> = rows.iter().map(|row| row.cell(0)).collect();
    let counts: Option<Vec<u64>> = names.iter().map(|name| name.parse().ok()).collect();
    let is_distinct = names.iter().collect::<std::collections::HashSet<_>>().len() == names.len();
    is_distinct
        && counts.map_or_else(
            || names.iter().all(|name| number(name).is_none()),
            |counts| counts.is_sorted(),
        )
}
