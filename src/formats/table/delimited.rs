//! Delimited text, as people save it: finding the separator, and splitting the rows.

use super::Decimal;

/// One row: its line number, and its cells as they were written.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    /// A cell without the spaces and quotes around it. Past the end it is empty.
    pub fn cell(&self, index: usize) -> &str {
        self.cells
            .get(index)
            .map_or("", |cell| cell.trim().trim_matches('"').trim())
    }

    /// The same row with such cells, less empty ones at the end.
    pub fn tidied(&self) -> Self {
        Self {
            line: self.line,
            cells: (0..self.width())
                .map(|index| self.cell(index).to_owned())
                .collect(),
        }
    }

    pub fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&index| !self.cell(index).is_empty())
            .map_or(0, |last| last + 1)
    }
}

pub(super) fn is_comment(line: &str) -> bool {
    let first = line
        .trim_start()
        .split([',', ';', '\t'])
        .next()
        .unwrap_or_default();
    // Spreadsheets write their errors as #N/A, #DIV/0! and the like.
    let is_cell_error = first == "#N/A" || (first.ends_with(['!', '?']) && !first.contains(' '));
    first.starts_with('#') && !is_cell_error
}

/// The separator of most of the last rows, where titles cannot mislead. `None` means spaces.
pub(super) fn separator(content: &str, decimal: Option<Decimal>) -> Option<u8> {
    let unquoted = |line: &str| line.trim().split('"').step_by(2).collect::<String>();
    let last: Vec<String> = content
        .lines()
        .rev()
        .filter(|line| !is_comment(line) && line.contains(|c: char| c.is_ascii_digit()))
        .take(20)
        .map(unquoted)
        .collect();
    let common = |&mark: &u8| {
        2 * last
            .iter()
            .filter(|line| line.as_bytes().contains(&mark))
            .count()
            > last.len()
    };

    let padded = |&mark: &u8| {
        mark == b'\t'
            && last
                .iter()
                .all(|line| line.contains(",\t") || line.contains(";\t"))
    };
    let marks = b"\t;|,"
        .iter()
        .copied()
        .filter(|&mark| mark != b',' || decimal != Some(Decimal::Comma));
    // A lone column is split at a mark it cannot hold, so that its heading may have spaces.
    marks
        .filter(|mark| !padded(mark))
        .find(common)
        .or((!common(&b' ')).then_some(b';'))
}

/// Splits at runs of spaces outside quotes.
fn words(line: &str) -> Vec<String> {
    let mut is_quoted = false;
    let splits = |c: char| {
        is_quoted ^= c == '"';
        c.is_whitespace() && !is_quoted
    };
    line.split(splits)
        .filter(|word| !word.is_empty())
        .map(|word| word.trim_matches('"').to_owned())
        .collect()
}

/// Every row. An empty line is a row of no cells.
pub(super) fn rows(content: &str, separator: Option<u8>) -> Box<dyn Iterator<Item = Row> + '_> {
    let Some(separator) = separator else {
        return Box::new(content.lines().zip(1..).map(|(text, line)| Row {
            line,
            cells: words(text),
        }));
    };

    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(content.as_bytes());
    let numbered = move |record: csv::StringRecord| {
        // A record's position is where the search for it began, before any empty lines.
        let (byte, first) = record.position().map_or((0, 0), |start| {
            (start.byte() as usize, start.line() as usize)
        });

        let rest = &content.as_bytes()[byte..];
        let empty = rest.iter().take_while(|&&byte| byte == b'\n').count();
        let is_spaces =
            record.len() == 1 && record[0].trim().is_empty() && rest.get(empty) != Some(&b'"');
        let cells = if is_spaces {
            Vec::new()
        } else {
            record.iter().map(str::to_owned).collect()
        };
        (first..first + empty)
            .map(|line| Row {
                line,
                cells: Vec::new(),
            })
            .chain([Row {
                line: first + empty,
                cells,
            }])
    };
    Box::new(reader.into_records().flatten().flat_map(numbered))
}
