//! From rows of text to a [`Table`].

use super::columns::Chosen;
use super::delimited::{self, Row, is_comment};
use super::layout::{Marks, headings, is_missing, number};
use super::{Column, Decimal, Reading, Table};
use crate::error::{Error, Result, ensure};
use crate::formats::text;

/// Rows among which titles and headings are looked for.
const TOP: usize = 200;
/// The first words of a row that sums others up.
const SUMMARIES: [&str; 6] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "overall",
];
/// The same, where they stand below the data. Elsewhere they may well name a group.
const FOOTERS: [&str; 5] = ["mean", "average", "median", "sd", "count"];

/// What a row of a file is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// A title, heading, comment or blank row.
    Text,
    Point,
    /// A row that lacks a value, or a total.
    Skipped,
}

/// A file's own text, for writing it again.
#[derive(Clone, Debug)]
pub(super) struct Sheet {
    pub rows: Vec<(Row, Role)>,
    /// The places of the coordinates.
    pub columns: Vec<usize>,
    pub separator: Option<u8>,
    pub decimal: Decimal,
}

pub(in crate::formats) fn from_text(bytes: &[u8], reading: &Reading) -> Result<Table> {
    let content = text::decode(bytes).content;
    let separator = delimited::separator(&content, reading.options.decimal);
    from_rows(delimited::rows(&content, separator), separator, reading)
}

/// Where the data begins, and which of it is read.
struct Plan {
    first_line: usize,
    width: usize,
    headings: Vec<String>,
    chosen: Chosen,
    /// The line of headings that lack one for the row names.
    short_headings: Option<usize>,
}

impl Plan {
    fn new(top: &[Row], separator: Option<u8>, reading: &Reading) -> Result<Self> {
        let top: Vec<Row> = top
            .iter()
            .filter(|row| row.width() > 0)
            .map(Row::tidied)
            .collect();
        let mut named = reading.options.clone();
        named.columns.extend(
            reading
                .by
                .iter()
                .cloned()
                .chain(reading.expected.iter().cloned().map(Column::Name)),
        );

        let (above, mut headings) = headings(&top, &named);
        ensure!(above < top.len(), "no row of numbers was found");
        let first_line = top[above].line;
        let width = top[above].cells.len();

        let is_whole = |row: &Row| row.cells.iter().all(|cell| cell.parse::<i64>().is_ok());
        let is_in_doubt = above > 0
            && headings.len() < 2
            && separator == Some(b',')
            && width == 2
            && top[above..].iter().all(is_whole);
        ensure!(
            !is_in_doubt || reading.options.decimal.is_some(),
            "line {first_line}: this could be two columns, or one with decimal commas; set decimal = \".\" or \",\""
        );

        let mut short_headings = None;
        if !headings.is_empty() && headings.len() + 1 == width {
            short_headings = Some(top[above - 1].line);
            headings.insert(0, String::new());
        }
        // An unheaded first column under headings is a row index, and an empty one is a margin.
        let is_unnamed = short_headings.is_some()
            || (headings.first().unwrap_or(&top[above].cells[0]).is_empty()
                && top.iter().all(|row| !row.cells[0].contains('.')));
        // The first row may lack its last values, which later rows then show.
        let width = top[above..]
            .iter()
            .map(|row| row.cells.len())
            .filter(|&own| own <= headings.len())
            .fold(width, usize::max);
        let chosen = reading.choose(&headings, width.max(headings.len()), |index| {
            index < width && !(index == 0 && is_unnamed)
        })?;

        Ok(Self {
            first_line,
            width,
            headings,
            chosen,
            short_headings,
        })
    }

    /// A row's coordinates and then its weight, or `None` if it lacks a value and may be skipped.
    fn values(&self, row: &Row, reading: &Reading, marks: &mut Marks) -> Result<Option<Vec<f64>>> {
        let Self {
            first_line,
            width,
            chosen,
            ..
        } = self;
        let line = row.line;
        let most = if chosen.is_explicit {
            self.headings.len().max(*width)
        } else {
            *width
        };

        ensure!(
            row.width() <= most && (chosen.is_explicit || row.cells.len() >= *width),
            "line {line} has {} values, but line {first_line} has {width}",
            row.width()
        );

        let places = || chosen.coordinates.iter().chain(&chosen.weight).copied();
        // A group may well be called NA.
        let no_group = chosen.by.filter(|&index| row.cell(index).is_empty());
        if let Some(index) = places()
            .find(|&index| is_missing(row.cell(index)))
            .or(no_group)
        {
            ensure!(
                reading.skip_missing,
                "line {line}, column {}: the value is missing; fill it, or have such rows skipped",
                index + 1
            );
            return Ok(None);
        }

        let value = |index: usize| {
            let cell = row.cell(index);
            let column = index + 1;
            let value = number(cell).ok_or_else(|| Error::invalid(format!("line {line}, column {column}: {cell:?} is not a plain number; `columns` chooses which are read")))?;
            ensure!(
                value.abs() < 1e100,
                "line {line}, column {column}: {cell} is not a finite number below 1e100"
            );

            ensure!(
                value >= 0.0 || chosen.weight != Some(index),
                "line {line}, column {column}: the weight {cell} is negative"
            );
            marks.observe(cell, line).map(|()| value)
        };
        places().map(value).collect::<Result<_>>().map(Some)
    }
}

/// Whether a last row holds the sums of the `earlier` ones, whatever its label.
fn is_sum(values: &[f64], earlier: &Table) -> bool {
    let points = &earlier.points;
    let is_total = |(axis, value): (usize, &f64)| {
        let sum: f64 = points.rows().map(|row| row[axis]).sum();
        points.rows().all(|row| row[axis].abs() < 0.6 * value.abs())
            && (sum - value).abs() <= 1e-6 * value.abs()
    };
    points.len() >= 5 && values[..points.dim()].iter().enumerate().all(is_total)
}

pub(super) fn from_rows(
    mut rows: impl Iterator<Item = Row>,
    separator: Option<u8>,
    reading: &Reading,
) -> Result<Table> {
    let top: Vec<Row> = rows.by_ref().take(TOP).collect();
    let plan = Plan::new(&top, separator, reading)?;
    let mut table = Table::empty(&plan.headings, &plan.chosen);
    let mut marks = Marks::new(reading.options.decimal);
    let mut kept = Vec::new();
    let mut blank_lines = Vec::new();

    // A lone empty cell is written in quotes, to tell it from a blank line.
    let is_blank = |row: &Row| row.width() == 0 && !(plan.width == 1 && row.cells.len() == 1);
    let mut rows = top.into_iter().chain(rows).peekable();
    while let Some(mut row) = rows.next() {
        let label = (0..row.cells.len())
            .map(|index| row.cell(index))
            .find(|cell| !cell.is_empty());
        let label = label
            .unwrap_or_default()
            .trim_end_matches(':')
            .to_lowercase();
        let is_last = rows.peek().is_none_or(|next| next.width() == 0);
        // An id such as #12 begins a row of data, not a comment.
        let has_numbers = !plan.chosen.coordinates.contains(&0)
            && plan
                .chosen
                .coordinates
                .iter()
                .all(|&index| number(row.cell(index)).is_some());

        let role = if row.line < plan.first_line
            || is_blank(&row)
            || (is_comment(row.cell(0)) && !has_numbers)
        {
            if plan.short_headings == Some(row.line) {
                row.cells.insert(0, String::new());
            }
            blank_lines.extend(
                (plan.width == 1 && row.line > plan.first_line && row.width() == 0 && !is_last)
                    .then_some(row.line),
            );
            Role::Text
        } else {
            let is_footer = is_last
                && FOOTERS.contains(&label.as_str())
                && table
                    .groups
                    .iter()
                    .all(|group| group.to_lowercase() != label);
            let is_labelled = SUMMARIES.contains(&label.as_str()) || is_footer;
            let values = if is_labelled {
                None
            } else {
                plan.values(&row, reading, &mut marks)?
            };

            if is_labelled
                || (is_last && values.as_ref().is_some_and(|values| is_sum(values, &table)))
            {
                table.warnings.push(format!(
                    "line {} sums up other rows, and was left out",
                    row.line
                ));
                table.is_point.push(false);
                Role::Skipped
            } else {
                table.push(
                    values.as_deref(),
                    plan.chosen.by.map(|index| row.cell(index)),
                );
                if values.is_some() {
                    Role::Point
                } else {
                    Role::Skipped
                }
            }
        };
        kept.extend(reading.keep_text.then_some((row, role)));
    }

    if let Some(first) = blank_lines.first() {
        table.warnings.push(format!(
            "{} blank lines among the values, from line {first}, were passed over",
            blank_lines.len()
        ));
    }
    let decimal = marks.finish(separator)?;
    table.sheet = reading.keep_text.then_some(Sheet {
        rows: kept,
        columns: plan.chosen.coordinates,
        separator,
        decimal,
    });
    table.finish()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::TableOptions;
    use crate::numeric::points::Points;
    use crate::numeric::seed::Seed;
    use rand::RngExt;

    fn parse(bytes: &[u8], options: &TableOptions) -> Result<Points> {
        from_text(bytes, &options.clone().into()).map(|table| table.points)
    }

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
    fn bookkeeping_is_left_out_with_a_warning() {
        for (text, warning) in [
            (
                "# Stan\nlp__,accept_stat__,x,y\n-3,0.9,1.5,2\n# done\n-4,0.8,3,4\n",
                "lp__",
            ),
            ("id,x,y\n#7,1.5,2\n#8,3,4\nTotal,4.5,6\n", "line 4"),
            ("\"x\" \"y\"\n\"1\" 1.5 2\n\"2\" 3 4\n", ""),
            ("\"x\" \"y\"\n\"Mazda RX4\" 1.5 2\n\"Fiat 128\" 3 4\n", ""),
        ] {
            let table = from_text(text.as_bytes(), &Reading::default()).unwrap();
            assert_eq!(table.points.values(), [1.5, 2.0, 3.0, 4.0], "{text}");
            assert_eq!(table.headings, ["x", "y"]);
            assert!(table.warnings.concat().contains(warning), "{text}");
        }
        assert_eq!(read("1\n2\n3\n4\n5\n15\n").unwrap().len(), 5);
    }

    proptest::proptest! {
        #![proptest_config(crate::formats::tests::seeded(3000))]

        #[test]
        fn any_text_is_refused_or_gives_finite_numbers(
            text in "(1|-2\\.5|,|;|\t| |\n|\n|\"|x|#|NaN|1e999|é|Total|id){0,14}",
            skip_missing: bool,
        ) {
            let reading = Reading { skip_missing, keep_text: true, ..Reading::default() };
            if let Ok(table) = from_text(text.as_bytes(), &reading) {
                assert!(!table.points.is_empty() && table.points.values().iter().all(|x| x.is_finite()));
                let roles = table.sheet.unwrap().rows.into_iter().map(|row| row.1);
                assert_eq!(roles.filter(|&role| role == Role::Point).count(), table.points.len());
            }
        }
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

        let weights = from_text(
            b"site;x;y;n\noak;1;2;3\nelm;4;5;6\n",
            &options.clone().into(),
        )
        .unwrap()
        .weights;
        assert_eq!(weights, Some(vec![3.0, 6.0]));
        assert_eq!(
            parse(
                b"Title\nsite;x;y;n;note\noak;1,5;2;3;\nelm;4;5;6;ok\n",
                &options
            )
            .unwrap()
            .values(),
            [2.0, 1.5, 5.0, 4.0]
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
