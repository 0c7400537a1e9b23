//! A Parquet table's rows as delimited text.

use super::cells::{Format, of_field};
use super::dataset::{Dataset, guarded};
use super::types::Kind;
use crate::formats::table::bytes::Reader;
use crate::formats::table::columns::Holds;
use crate::formats::table::delimited::{Origin, write_cell};
use crate::formats::table::scan::Text;
use crate::formats::table::{Column, Reading};
use frbary_core::{Result, ensure};
use parquet::column::reader::ColumnReader;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;
use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::sync::Arc;

/// Rows that become text at a time.
const ROWS: usize = 256;

/// What becomes of a column in the text.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    Coordinate,
    Other,
    /// It is not decoded, and its cells are empty.
    Unread,
}

/// One part, as far as it has been read.
struct OpenPart {
    number: usize,
    reader: SerializedFileReader<File>,
    /// The row groups that were begun, and the rows left in the last.
    groups: usize,
    left: usize,
    /// For that group, each flat column that is read, with its place.
    flat: Vec<(usize, Format, ColumnReader)>,
    /// The places of the nested columns that are read, and their rows.
    nested: Option<(Vec<usize>, RowIter<'static>)>,
}

impl OpenPart {
    fn new(dataset: &Dataset, number: usize, uses: &[Use]) -> Result<Self> {
        let (part, columns) = (&dataset.parts[number], &dataset.columns);
        let mut places = Vec::from_iter(0..columns.len());
        places.retain(|&place| {
            uses[place] != Use::Unread && dataset.notes.kind(&columns[place]) == Kind::Nested
        });
        let mut nested = None;
        if !places.is_empty() {
            let reader = part.reader()?;
            let name = reader.metadata().file_metadata().schema().name().to_owned();
            let fields = places.iter().map(|&place| columns[place].clone()).collect();
            let rows = guarded(|| {
                let projection = Type::group_type_builder(&name)
                    .with_fields(fields)
                    .build()?;
                RowIter::from_file_into(Box::new(reader)).project(Some(projection))
            })?;
            nested = Some((places, rows));
        }
        Ok(Self {
            number,
            reader: part.reader()?,
            groups: 0,
            left: 0,
            flat: Vec::new(),
            nested,
        })
    }

    fn begin_group(&mut self, dataset: &Dataset, uses: &[Use]) -> parquet::errors::Result<()> {
        let group = self.reader.get_row_group(self.groups)?;
        let schema = group.metadata().schema_descr();
        self.groups += 1;
        self.left = group.metadata().num_rows().try_into()?;
        self.flat.clear();
        for leaf in 0..schema.num_columns() {
            let place = schema.get_column_root_idx(leaf);
            let kind = dataset.notes.kind(&dataset.columns[place]);
            if self.left > 0 && uses[place] != Use::Unread && kind != Kind::Nested {
                let format = Format {
                    column: schema.column(leaf),
                    kind,
                    is_coordinate: uses[place] == Use::Coordinate,
                };
                self.flat
                    .push((place, format, group.get_column_reader(leaf)?));
            }
        }
        Ok(())
    }

    /// They are none only at the part's end.
    fn next_lines(&mut self, dataset: &Dataset, uses: &[Use]) -> parquet::errors::Result<Vec<u8>> {
        while self.left == 0 && self.groups < self.reader.num_row_groups() {
            self.begin_group(dataset, uses)?;
        }
        let count = self.left.min(ROWS);
        self.left -= count;
        let mut columns = vec![Vec::new(); dataset.columns.len()];
        for (place, format, reader) in &mut self.flat {
            columns[*place] = format.cells(reader, count)?;
        }
        if let Some((places, rows)) = &mut self.nested {
            for row in rows.take(count) {
                for (&place, (_, field)) in places.iter().zip(row?.get_column_iter()) {
                    columns[place].push(of_field(field, false));
                }
            }
        }

        let mut text = Vec::new();
        for row in 0..count {
            let stored = columns
                .iter()
                .map(|cells| cells.get(row).map_or("", String::as_str));
            write_line(
                &mut text,
                stored.chain(dataset.parts[self.number].values.iter().map(String::as_str)),
            );
        }
        Ok(text)
    }
}

fn write_line<'a>(text: &mut Vec<u8>, cells: impl Iterator<Item = &'a str>) {
    for cell in cells {
        write_cell(text, cell.as_bytes(), b'\t');
        text.push(b'\t');
    }
    text.pop();
    text.push(b'\n');
}

struct Lines {
    dataset: Arc<Dataset>,
    uses: Vec<Use>,
    part: OpenPart,
    ready: Cursor<Vec<u8>>,
}

impl Lines {
    fn new(dataset: Arc<Dataset>, uses: Vec<Use>) -> Result<Self> {
        let mut headings = Vec::new();
        write_line(&mut headings, dataset.headings().iter().map(String::as_str));
        Ok(Self {
            part: OpenPart::new(&dataset, 0, &uses)?,
            dataset,
            uses,
            ready: Cursor::new(headings),
        })
    }

    fn next_lines(&mut self) -> Result<Vec<u8>> {
        let Self {
            dataset,
            uses,
            part,
            ..
        } = self;
        loop {
            let lines = guarded(|| part.next_lines(dataset, uses));
            let lines = lines.map_err(|error| dataset.parts[part.number].blame(error))?;
            if !lines.is_empty() || part.number + 1 == dataset.parts.len() {
                return Ok(lines);
            }
            *part = OpenPart::new(dataset, part.number + 1, uses)?;
        }
    }
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.fill_buf()?.is_empty() {
            self.ready = Cursor::new(self.next_lines().map_err(io::Error::other)?);
        }
        self.ready.read(buffer)
    }
}

/// The columns are chosen by their types. Others are decoded only if their text is to be kept.
pub(in crate::formats::table) fn open(dataset: &Arc<Dataset>, reading: &Reading) -> Result<Text> {
    let headings = dataset.headings();
    let holds = |index: usize| match dataset
        .columns
        .get(index)
        .map(|column| dataset.notes.kind(column))
    {
        Some(Kind::Measurement) => Holds::Numbers,
        Some(Kind::Label) => Holds::Labels,
        _ => Holds::Text,
    };
    let chosen = reading.choose(&headings, headings.len(), holds)?;

    let usual = if reading.keep_text {
        Use::Other
    } else {
        Use::Unread
    };
    let mut uses = vec![usual; headings.len()];
    for index in chosen.used() {
        uses[index] = Use::Other;
    }
    for &index in &chosen.coordinates {
        ensure!(
            holds(index) != Holds::Text,
            "the column {:?} is not of a numeric type",
            headings[index]
        );
        uses[index] = Use::Coordinate;
    }

    let mut explicit = reading.clone();
    explicit.options.decimal = None;
    explicit.options.columns = chosen
        .coordinates
        .iter()
        .map(|index| Column::Number(index + 1))
        .collect();
    let dataset = dataset.clone();
    let opener = move || Ok(Box::new(Lines::new(dataset.clone(), uses.clone())?) as Reader);
    let mut text = Text::open(Box::new(opener), Origin::Typed, &explicit)?;
    text.plan.chosen.warnings = chosen.warnings;
    Ok(text)
}
