//! The values of a Parquet column as text, much as pandas writes them.

use super::types::Kind;
use chrono::{DateTime, Datelike, NaiveDateTime};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::record::Field;
use parquet::schema::types::ColumnDescPtr;

const NANOSECONDS: i64 = 1_000_000_000;
const DAY: i64 = 86_400;

/// So many `ticks` after the start of 1970, of which a second has `rate`.
fn moment(ticks: i64, rate: i64) -> Result<NaiveDateTime> {
    let nanoseconds = ticks.rem_euclid(rate) * (NANOSECONDS / rate);
    let moment = DateTime::from_timestamp(ticks.div_euclid(rate), nanoseconds as u32);
    let moment = moment.ok_or_else(|| ParquetError::General("a time is out of range".into()))?;
    Ok(moment.naive_utc())
}

fn duration(ticks: i64, rate: i64) -> Result<String> {
    let days = ticks.div_euclid(DAY * rate);
    let rest = moment(ticks.rem_euclid(DAY * rate), rate)?.time();
    Ok(format!(
        "{days} days {}{rest}",
        if days < 0 { "+" } else { "" }
    ))
}

/// One of a rarer `length` stays a `number`, counted from 1970.
fn period(number: i64, length: &str) -> Result<String> {
    let year = |parts: i64| number.div_euclid(parts).saturating_add(1970);
    let start = |seconds: i64| moment(number.saturating_mul(seconds), 1);
    Ok(match length {
        "Y-DEC" | "A-DEC" => year(1).to_string(),
        "M" => format!("{}-{:02}", year(12), number.rem_euclid(12) + 1),
        _ if length.starts_with("Q-") => format!("{}Q{}", year(4), number.rem_euclid(4) + 1),
        "D" => start(DAY)?.date().to_string(),
        "h" | "H" => start(3600)?.format("%F %R").to_string(),
        "min" | "T" => start(60)?.format("%F %R").to_string(),
        "s" | "S" => start(1)?.to_string(),
        _ => number.to_string(),
    })
}

/// The text of a whole `number`, if it is a time of this `kind`.
fn time(number: i64, kind: &Kind) -> Option<Result<String>> {
    Some(match kind {
        // pandas' mark of a missing time, which fastparquet may store.
        Kind::Timestamp { .. } | Kind::Duration(_) if number == i64::MIN => Ok(String::new()),
        Kind::Timestamp { ticks, is_utc } => {
            let zone = if *is_utc { "+00:00" } else { "" };
            moment(number, *ticks).map(|moment| format!("{moment}{zone}"))
        }
        Kind::TimeOfDay(ticks) => moment(number, *ticks).map(|moment| moment.time().to_string()),
        Kind::Duration(ticks) => duration(number, *ticks),
        Kind::Period(length) => period(number, length),
        _ => return None,
    })
}

/// A coordinate gets all the digits of its value, so that it is the number that Python would see.
pub(super) fn of_field(field: &Field, is_coordinate: bool) -> String {
    match field {
        Field::Null => String::new(),
        Field::Double(value) if value.is_nan() => String::new(),
        Field::Float(value) if value.is_nan() => String::new(),
        Field::Float16(value) if value.is_nan() => String::new(),
        Field::Float16(value) if is_coordinate => format!("{:?}", value.to_f64()),
        Field::Float(value) if is_coordinate => format!("{:?}", f64::from(*value)),
        Field::Float(value) => format!("{value:?}"),
        Field::Double(value) => format!("{value:?}"),
        Field::Str(text) => text.clone(),
        Field::Bytes(bytes) => format!("b'{}'", bytes.data().escape_ascii()),
        other => other.to_string(),
    }
}

/// What is needed to write one flat column's values.
pub(super) struct Format {
    pub column: ColumnDescPtr,
    pub kind: Kind,
    pub is_coordinate: bool,
}

impl Format {
    fn plain(&self, field: Field) -> Result<String> {
        Ok(of_field(&field, self.is_coordinate))
    }

    fn bytes(&self, value: ByteArray) -> Result<String> {
        match (&self.kind, value.data().as_chunks::<4>().0) {
            (Kind::Uuid, [_, _, _, _]) => {
                let mut text =
                    String::from_iter(value.data().iter().map(|byte| format!("{byte:02x}")));
                for place in [8, 13, 18, 23] {
                    text.insert(place, '-');
                }
                Ok(text)
            }
            (Kind::Interval, &[months, days, milliseconds]) => {
                let [months, days, milliseconds] =
                    [months, days, milliseconds].map(|own| i64::from(u32::from_le_bytes(own)));
                let rest = duration(1000 * DAY * days + milliseconds, 1000)?;
                Ok(if months > 0 {
                    format!("{months} months {rest}")
                } else {
                    rest
                })
            }
            _ => self.plain(Field::convert_byte_array(&self.column, value)?),
        }
    }

    /// A null is an empty cell.
    fn next<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        count: usize,
        text: impl Fn(T::T) -> Result<String>,
    ) -> Result<Vec<String>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        if reader
            .read_records(count, Some(&mut levels), None, &mut values)?
            .0
            != count
        {
            return Err(ParquetError::EOF(format!(
                "the column {:?} ends early",
                self.column.name()
            )));
        }
        let mut values = values.into_iter();
        let mut cells = Vec::with_capacity(count);
        for row in 0..count {
            let value = if levels.get(row) == Some(&0) {
                None
            } else {
                values.next()
            };
            cells.push(value.map(&text).transpose()?.unwrap_or_default());
        }
        Ok(cells)
    }

    /// The next `count` cells of the column.
    pub fn cells(&self, reader: &mut ColumnReader, count: usize) -> Result<Vec<String>> {
        let Self { column, kind, .. } = self;
        match reader {
            ColumnReader::BoolColumnReader(own) => {
                self.next(own, count, |x| self.plain(Field::Bool(x)))
            }
            ColumnReader::FloatColumnReader(own) => {
                self.next(own, count, |x| self.plain(Field::Float(x)))
            }
            ColumnReader::DoubleColumnReader(own) => {
                self.next(own, count, |x| self.plain(Field::Double(x)))
            }
            ColumnReader::Int32ColumnReader(own) => self.next(own, count, |x| {
                time(x.into(), kind).unwrap_or_else(|| self.plain(Field::convert_int32(column, x)))
            }),
            ColumnReader::Int64ColumnReader(own) => self.next(own, count, |x| {
                time(x, kind).unwrap_or_else(|| self.plain(Field::convert_int64(column, x)))
            }),
            // Spark's timestamps. Nanoseconds do not reach far years.
            ColumnReader::Int96ColumnReader(own) => self.next(own, count, |x| {
                let coarse = moment(x.to_micros(), 1_000_000)?;
                let is_near = (1678..2262).contains(&coarse.year());
                Ok(if is_near {
                    moment(x.to_nanos(), NANOSECONDS)?
                } else {
                    coarse
                }
                .to_string())
            }),
            ColumnReader::ByteArrayColumnReader(own) => self.next(own, count, |x| self.bytes(x)),
            ColumnReader::FixedLenByteArrayColumnReader(own) => {
                self.next(own, count, |x| self.bytes(x.into()))
            }
        }
    }
}
