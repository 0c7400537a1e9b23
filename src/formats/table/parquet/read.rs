//! A Parquet file's rows as delimited text.

use crate::formats::table::bytes::{Bytes, Reader};
use crate::formats::table::columns::Holds;
use crate::formats::table::delimited::{Origin, write_cell};
use crate::formats::table::scan::Text;
use crate::formats::table::{Column, Reading};
use frbary_core::{Error, Result, ensure};
use parquet::basic::{ConvertedType, LogicalType, Repetition, Type as Physical};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::{Type, TypePtr};
use std::fs::File;
use std::io::{self, BufRead, Cursor, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Rows that become text at a time.
const ROWS: usize = 256;

/// The outcome of `work` on a file. The decoder panics at some damage and at some rare types.
fn guarded<T>(work: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(found)) => return Ok(found),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it is damaged, or has a type that is not read".into(),
    };
    Err(Error::invalid(format!(
        "this is not a readable Parquet file: {cause}"
    )))
}

pub(super) fn reader_of(file: &Bytes) -> Result<SerializedFileReader<File>> {
    ensure!(!file.is_gzipped(), "a Parquet file must be unpacked first");
    let handle = file.handle()?;
    guarded(|| SerializedFileReader::new(handle))
}

/// Whether a column holds one number a row. Dates and times are no measurements.
pub(super) fn is_number(column: &Type) -> bool {
    use ConvertedType::{
        DECIMAL, INT_8, INT_16, INT_32, INT_64, NONE, UINT_8, UINT_16, UINT_32, UINT_64,
    };
    let info = column.get_basic_info();
    if !column.is_primitive() || info.repetition() == Repetition::REPEATED {
        return false;
    }
    match (info.converted_type(), info.logical_type_ref()) {
        (DECIMAL | INT_8 | INT_16 | INT_32 | INT_64 | UINT_8 | UINT_16 | UINT_32 | UINT_64, _) => {
            true
        }
        (NONE, Some(LogicalType::Float16)) => true,
        (NONE, None) => matches!(
            column.get_physical_type(),
            Physical::INT32 | Physical::INT64 | Physical::FLOAT | Physical::DOUBLE
        ),
        _ => false,
    }
}

/// A coordinate gets all the digits of its value, so that it is the number that Python would see.
fn write_field(out: &mut Vec<u8>, field: &Field, is_coordinate: bool) -> io::Result<()> {
    match field {
        Field::Null => {}
        Field::Str(text) => write_cell(out, text.as_bytes(), b'\t'),
        Field::Float16(value) if is_coordinate => write!(out, "{:?}", value.to_f64())?,
        Field::Float(value) if is_coordinate => write!(out, "{:?}", f64::from(*value))?,
        Field::Float(value) => write!(out, "{value:?}")?,
        Field::Double(value) => write!(out, "{value:?}")?,
        other => write_cell(out, other.to_string().as_bytes(), b'\t'),
    }
    Ok(())
}

/// What becomes of a column in the text.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    Coordinate,
    Other,
    /// It is not decoded, and its cells are empty.
    Unread,
}

struct Lines {
    rows: RowIter<'static>,
    uses: Vec<Use>,
    ready: Cursor<Vec<u8>>,
}

impl Lines {
    fn new(file: &Bytes, uses: Vec<Use>) -> Result<Self> {
        let reader = reader_of(file)?;
        let schema = reader.metadata().file_metadata().schema().clone();
        let mut headings = Vec::new();
        let mut read: Vec<TypePtr> = Vec::new();
        for (column, &purpose) in schema.get_fields().iter().zip(&uses) {
            write_cell(&mut headings, column.name().as_bytes(), b'\t');
            headings.push(b'\t');
            if purpose != Use::Unread {
                read.push(column.clone());
            }
        }
        headings.pop();
        headings.push(b'\n');
        let rows = guarded(|| {
            let projection = Type::group_type_builder(schema.name())
                .with_fields(read)
                .build()?;
            RowIter::from_file_into(Box::new(reader)).project(Some(projection))
        })?;
        Ok(Self {
            rows,
            uses,
            ready: Cursor::new(headings),
        })
    }

    fn next_rows(&mut self) -> parquet::errors::Result<Vec<u8>> {
        let mut text = Vec::new();
        for row in self.rows.by_ref().take(ROWS) {
            let row = row?;
            let mut fields = row.get_column_iter();
            for &purpose in &self.uses {
                if purpose != Use::Unread
                    && let Some((_, field)) = fields.next()
                {
                    write_field(&mut text, field, purpose == Use::Coordinate)?;
                }
                text.push(b'\t');
            }
            text.pop();
            text.push(b'\n');
        }
        Ok(text)
    }
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.fill_buf()?.is_empty() {
            self.ready = Cursor::new(guarded(|| self.next_rows()).map_err(io::Error::other)?);
        }
        self.ready.read(buffer)
    }
}

/// The columns are chosen by their types. Others are decoded only if their text is to be kept.
pub(in crate::formats::table) fn open(file: &Bytes, reading: &Reading) -> Result<Text> {
    let reader = reader_of(file)?;
    let columns = reader.metadata().file_metadata().schema().get_fields();
    let headings = Vec::from_iter(columns.iter().map(|column| column.name().to_owned()));
    let holds = |index: usize| {
        if is_number(&columns[index]) {
            Holds::Numbers
        } else {
            Holds::Text
        }
    };
    let chosen = reading.choose(&headings, headings.len(), holds)?;

    let mut uses = vec![
        if reading.keep_text {
            Use::Other
        } else {
            Use::Unread
        };
        headings.len()
    ];
    for index in chosen.used() {
        uses[index] = Use::Other;
    }
    for &index in &chosen.coordinates {
        ensure!(
            is_number(&columns[index]),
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
    let file = file.clone();
    let opener = move || Ok(Box::new(Lines::new(&file, uses.clone())?) as Reader);
    let mut text = Text::open(Box::new(opener), Origin::Typed, &explicit)?;
    text.plan.chosen.warnings = chosen.warnings;
    Ok(text)
}
