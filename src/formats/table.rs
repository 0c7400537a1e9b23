//! Delimited text, as people save it: any common separator, titles, headings and decimal commas.

use super::{Decimal, TableOptions, text};
use crate::error::{Error, Result, ensure};
use crate::numeric::points::Points;

/// One row that is not blank: its line number and its cells, less empty ones at the end.
struct Row {
    line: usize,
    cells: Vec<String>,
}

fn is_comment(line: &str) -> bool {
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
fn separator(content: &str, decimal: Option<Decimal>) -> Option<u8> {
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

fn rows(content: &str, separator: Option<u8>) -> Box<dyn Iterator<Item = Row> + '_> {
    let tidy = |(line, mut cells): (usize, Vec<String>)| {
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        Some(Row { line, cells })
    };
    let clean = |cell: &str| cell.trim().trim_matches('"').trim().to_owned();
    let Some(separator) = separator else {
        return Box::new(
            content
                .lines()
                .zip(1..)
                .map(move |(text, line)| (line, text.split_whitespace().map(clean).collect()))
                .filter_map(tidy),
        );
    };

    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(content.as_bytes());
    let numbered = move |record: csv::StringRecord| {
        // A record's position is where the search for it began, before any empty lines.
        let (byte, line) = record.position().map_or((0, 0), |start| {
            (start.byte() as usize, start.line() as usize)
        });
        (
            line + content.as_bytes()[byte..]
                .iter()
                .take_while(|&&byte| byte == b'\n')
                .count(),
            record.iter().map(clean).collect(),
        )
    };
    Box::new(
        reader
            .into_records()
            .flatten()
            .map(numbered)
            .filter_map(tidy),
    )
}

fn number(cell: &str) -> Option<f64> {
    cell.parse()
        .ok()
        .or_else(|| cell.replace(',', ".").replace('\u{2212}', "-").parse().ok())
}

/// Watches the marks in a table's numbers, to refuse those that can be read two ways.
struct Marks {
    stated: Option<Decimal>,
    seen: Option<(Decimal, usize, String)>,
    /// Whether every marked number so far could be thousands, such as `1,234`.
    could_group: bool,
}

impl Marks {
    fn observe(&mut self, cell: &str, line: usize) -> Result<()> {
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

    fn finish(self, separator: Option<u8>) -> Result<()> {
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
        Ok(())
    }
}

/// Splits off what stands above the data, and returns the last row of it that can be the headings.
fn headings(top: &[Row], options: &TableOptions) -> (usize, Vec<String>) {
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
        is_comment(&row.cells[0]) || numbers == 0 || pandas || (title && !row.cells[0].is_empty())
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
            .unwrap_or_default(),
    )
}

/// The chosen columns, then the weight column if there is one.
pub(super) fn parse(bytes: &[u8], options: &TableOptions) -> Result<Points> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04"),
        "this is a spreadsheet or an archive; export the table as CSV"
    );
    let content = text::decode(bytes).content;
    let separator = separator(&content, options.decimal);
    let mut rows = rows(&content, separator);
    let mut top: Vec<Row> = rows.by_ref().take(200).collect();
    let (above, headings) = headings(&top, options);
    ensure!(above < top.len(), "no row of numbers was found");
    let first_line = top[above].line;
    let width = top[above].cells.len();
    // An unheaded first column under headings is a row index, and an empty one is a margin.
    let unnamed = |index: usize| {
        index == 0
            && headings.first().unwrap_or(&top[above].cells[0]).is_empty()
            && top.iter().all(|row| !row.cells[0].contains('.'))
    };

    let indices = options.indices(&headings, width.max(headings.len()), |index| {
        index < width && !unnamed(index)
    })?;
    let chosen = !options.columns.is_empty();
    let most = if chosen {
        width.max(headings.len())
    } else {
        width
    };

    let is_lone_heading = above > 0
        && headings.is_empty()
        && separator == Some(b',')
        && width == 2
        && top[above..]
            .iter()
            .all(|row| row.cells.iter().all(|cell| cell.parse::<i64>().is_ok()));
    ensure!(
        !is_lone_heading || options.decimal.is_some(),
        "line {first_line}: this could be two columns, or one with decimal commas; set decimal = \".\" or \",\""
    );

    let mut values = Vec::new();
    let mut marks = Marks {
        stated: options.decimal,
        seen: None,
        could_group: true,
    };
    for Row { line, cells } in top
        .drain(above..)
        .chain(rows)
        .filter(|row| !is_comment(&row.cells[0]))
    {
        ensure!(
            cells.len() <= most && (chosen || cells.len() == width),
            "line {line} has {} values, but line {first_line} has {width}",
            cells.len()
        );

        for (place, &index) in indices.iter().enumerate() {
            let cell = cells.get(index).map_or("", String::as_str);
            let column = index + 1;
            ensure!(
                !cell.is_empty(),
                "line {line}, column {column}: the value is missing"
            );

            let value = number(cell).ok_or_else(|| {
                Error::invalid(format!(
                    "line {line}, column {column}: {cell:?} is not a plain number; `columns` chooses which are read"
                ))
            })?;
            ensure!(
                value.abs() < 1e100,
                "line {line}, column {column}: {cell} is not a finite number below 1e100"
            );

            ensure!(
                value >= 0.0 || options.weight_column.is_none() || place + 1 < indices.len(),
                "line {line}, column {column}: the weight {cell} is negative"
            );
            marks.observe(cell, line)?;
            values.push(value);
        }
    }
    marks.finish(separator)?;
    Points::new(indices.len(), values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::Column;
    use crate::numeric::seed::Seed;
    use rand::RngExt;

    fn read(text: &str) -> Result<Points> {
        parse(text.as_bytes(), &TableOptions::default())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_numbers() {
        for case in 0..400 {
            let mut rng = Seed(case).rng();
            let dim = rng.random_range(2..5);
            let values: Vec<f64> = (0..dim * rng.random_range(1..30))
                .map(|_| (rng.random::<f64>() - 0.5) * 10f64.powi(rng.random_range(-4..7)))
                .collect();
            let (separator, mark) = [
                (",", "."),
                (";", ","),
                (";", "."),
                ("\t", ","),
                ("\t", "."),
                ("  ", "."),
                (", ", "."),
                ("|", "."),
            ][rng.random_range(0..8)];
            let end = ["\n", "\r\n", "\r"][rng.random_range(0..3)];
            let quote = ["", "\""][rng.random_range(0..2)];
            let mut text = ["", "Survey, north field\n\n", "# exported 2024\n"]
                [rng.random_range(0..3)]
            .to_owned();
            if rng.random() {
                text += &(["länge", "b", "c", "d"][..dim].join(separator) + "\n");
            }

            for row in values.chunks(dim) {
                let cells: Vec<String> = row
                    .iter()
                    .map(|x| format!("{quote}{x}{quote}").replace('.', mark))
                    .collect();
                text += &(cells.join(separator) + ["\n", "\n", "\n\n"][rng.random_range(0..3)]);
            }

            let text = text.replace('\n', end);
            let bytes: Vec<u8> = match rng.random_range(0..5) {
                0 => format!("\u{feff}{text}").into_bytes(),
                1 => format!("\u{feff}{text}")
                    .encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect(),
                2 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                3 => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
                _ => text.clone().into_bytes(),
            };

            assert_eq!(
                parse(&bytes, &TableOptions::default()).map_err(|error| error.to_string()),
                Ok(Points::new(dim, values).unwrap()),
                "{text}"
            );
        }
    }

    #[test]
    fn random_text_is_refused_or_gives_finite_numbers() {
        let pieces = [
            "1", "-2.5", ",", ";", "\t", " ", "\n", "\"", "x", "#", "NaN", "1e999", "é", "\0",
        ];
        let parsed: Vec<Points> = (0..5000)
            .filter_map(|case| {
                let mut rng = Seed(case).rng();
                read(
                    &(0..rng.random_range(0..12))
                        .map(|_| pieces[rng.random_range(0..pieces.len())])
                        .collect::<String>(),
                )
                .ok()
            })
            .collect();
        assert!(
            parsed.len() > 100
                && parsed
                    .iter()
                    .all(|points| !points.is_empty()
                        && points.values().iter().all(|x| x.is_finite()))
        );
    }

    #[test]
    fn faults_name_their_line() {
        for (text, expected) in [
            ("x,y\n1,2\n\n\n3\n4,5\n6,7\n", "line 5 has 1 values"),
            ("1,2\n3,4,5\n", "line 2 has 3 values"),
            ("x,y\n1,2\nNaN,4\n", "line 3, column 1"),
            ("1,oops\n3,4\n", "line 1, column 2"),
            ("x,y\nNA,NA\n3,4\n", "line 2, column 1"),
            ("1,2\n#DIV/0!,4\n", "line 2, column 1"),
            ("1,2,3\n4,,6\n", "line 2, column 2: the value is missing"),
            ("1,5;2\n1.234;3\n", "line 2"),
            ("1,234\t5\n2,345\t6\n", "decimals or thousands"),
            ("height\n1,5\n2,25\n", "one with decimal commas"),
            ("x,y\n", "no row of numbers"),
        ] {
            let message = read(text).unwrap_err().to_string();
            assert!(message.contains(expected), "{text:?}: {message}");
        }
    }

    #[test]
    fn columns_are_chosen_by_heading_or_number_and_indices_are_skipped() {
        let options = TableOptions {
            columns: vec![Column::Name("Y".into()), Column::Number(2)],
            weight_column: Some(Column::Name("n".into())),
            decimal: None,
        };

        assert_eq!(
            parse(
                b"Title\nsite;x;y;n;note\noak;1,5;2;3;\nelm;4;5;6;ok\n",
                &options
            )
            .unwrap()
            .values(),
            [2.0, 1.5, 3.0, 5.0, 4.0, 6.0]
        );

        for text in [
            ",x,y\n0,1.5,2\n1,3,4\n",
            "0,1\n1.5,2\n3,4\n",
            ",0,1\n0,1.5,2\n1,3,4\n",
            "sep=;\n1,5;2;\n3;4;\n;;\n",
        ] {
            assert_eq!(read(text).unwrap().values(), [1.5, 2.0, 3.0, 4.0], "{text}");
        }
    }
}
