//! What a column holds. Parquet's own types are too few, so pandas and Arrow add notes of theirs.

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::file::metadata::KeyValue;
use parquet::schema::types::Type;
use polars_arrow_format::ipc::planus::{Builder, ReadAsRoot};
use polars_arrow_format::ipc::{self as arrow, Message, MessageHeader, MessageRef};
use serde_json::Value;

const PANDAS: &str = "pandas";
const ARROW: &str = "ARROW:schema";
/// It comes before the length of Arrow's note, except in old files.
const CONTINUATION: [u8; 4] = [0xff; 4];

/// Each time has its ticks in a second.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    Measurement,
    /// Numbers that name rows or categories.
    Label,
    Timestamp {
        ticks: i64,
        is_utc: bool,
    },
    TimeOfDay(i64),
    Duration(i64),
    /// With pandas' name of its length.
    Period(String),
    Interval,
    Uuid,
    /// A list, a map or a struct.
    Nested,
    Other,
}

fn ticks_of(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1_000,
        TimeUnit::MICROS => 1_000_000,
        TimeUnit::NANOS => 1_000_000_000,
    }
}

/// By Parquet's own type.
fn stored_kind(column: &Type) -> Kind {
    use ConvertedType as Old;
    let info = column.get_basic_info();
    if !column.is_primitive() || info.repetition() == Repetition::REPEATED {
        return Kind::Nested;
    }
    let timestamp = |ticks: i64, is_utc: bool| Kind::Timestamp { ticks, is_utc };
    match (info.converted_type(), info.logical_type_ref()) {
        (_, Some(LogicalType::Timestamp(own))) => {
            timestamp(ticks_of(&own.unit), own.is_adjusted_to_u_t_c)
        }
        (_, Some(LogicalType::Time(own))) => Kind::TimeOfDay(ticks_of(&own.unit)),
        (_, Some(LogicalType::Uuid)) => Kind::Uuid,
        (_, Some(LogicalType::Float16)) => Kind::Measurement,
        (Old::TIMESTAMP_MILLIS, _) => timestamp(1_000, true),
        (Old::TIMESTAMP_MICROS, _) => timestamp(1_000_000, true),
        (Old::TIME_MILLIS, _) => Kind::TimeOfDay(1_000),
        (Old::TIME_MICROS, _) => Kind::TimeOfDay(1_000_000),
        (Old::INTERVAL, _) => Kind::Interval,
        (Old::INT_8 | Old::INT_16 | Old::INT_32 | Old::INT_64 | Old::DECIMAL, _)
        | (Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64, _) => Kind::Measurement,
        (Old::NONE, None) => match column.get_physical_type() {
            Physical::INT32 | Physical::INT64 | Physical::FLOAT | Physical::DOUBLE => {
                Kind::Measurement
            }
            _ => Kind::Other,
        },
        _ => Kind::Other,
    }
}

fn decoded(text: &str) -> Option<Message> {
    let bytes = BASE64_STANDARD.decode(text).ok()?;
    let message = bytes
        .strip_prefix(&CONTINUATION)
        .unwrap_or(&bytes)
        .get(4..)?;
    MessageRef::read_as_root(message).ok()?.try_into().ok()
}

fn encoded(message: &Message) -> String {
    let mut body = Builder::new().finish(message, None).to_vec();
    body.resize(body.len().next_multiple_of(8), 0);
    BASE64_STANDARD.encode([&CONTINUATION[..], &(body.len() as u32).to_le_bytes(), &body].concat())
}

/// A file's key-value metadata.
#[derive(Clone)]
pub(super) struct Notes {
    pub entries: Option<Vec<KeyValue>>,
    pandas: Value,
    arrow: Option<Message>,
}

impl Notes {
    pub fn new(entries: Option<Vec<KeyValue>>) -> Self {
        let text = |key: &str| {
            entries
                .iter()
                .flatten()
                .find(|entry| entry.key == key)?
                .value
                .as_deref()
        };
        Self {
            pandas: text(PANDAS)
                .and_then(|text| serde_json::from_str(text).ok())
                .unwrap_or_default(),
            arrow: text(ARROW).and_then(decoded),
            entries,
        }
    }

    fn by_pandas(&self, name: &str, stored: &Kind) -> Option<Kind> {
        let columns = self.pandas["columns"].as_array()?;
        let column = columns.iter().find(|own| own["field_name"] == name)?;
        let dtype = column["numpy_type"].as_str()?;
        let inside = |prefix: &str| dtype.strip_prefix(prefix)?.strip_suffix(']');
        if let Some(unit) = inside("timedelta64[") {
            let power = ["s", "ms", "us", "ns"]
                .iter()
                .position(|&own| own == unit)?;
            // fastparquet stores durations as times of day, in its own unit.
            return match *stored {
                Kind::TimeOfDay(ticks) => Some(Kind::Duration(ticks)),
                _ => Some(Kind::Duration(1000i64.pow(power as u32))),
            };
        }
        if let Some(length) = inside("period[") {
            return Some(Kind::Period(length.into()));
        }
        let is_index = self.pandas["index_columns"]
            .as_array()?
            .contains(&name.into());
        let is_label = is_index || column["pandas_type"] == "categorical";
        (is_label && *stored == Kind::Measurement).then_some(Kind::Label)
    }

    fn by_arrow(&self, name: &str, stored: &Kind) -> Option<Kind> {
        let MessageHeader::Schema(schema) = self.arrow.as_ref()?.header.as_ref()? else {
            return None;
        };
        let field = schema
            .fields
            .iter()
            .flatten()
            .find(|own| own.name.as_deref() == Some(name))?;
        if let Some(arrow::Type::Duration(own)) = &field.type_ {
            return Some(Kind::Duration(1000i64.pow(own.unit as u32)));
        }
        let mut keys = field
            .custom_metadata
            .iter()
            .flatten()
            .filter_map(|own| own.key.as_deref());
        let is_label = field.dictionary.is_some() || keys.any(|key| key == "ARROW:extension:name");
        (is_label && *stored == Kind::Measurement).then_some(Kind::Label)
    }

    pub fn kind(&self, column: &Type) -> Kind {
        let (name, stored) = (column.name(), stored_kind(column));
        if !matches!(stored, Kind::Measurement | Kind::TimeOfDay(_)) {
            return stored;
        }
        let noted = self
            .by_pandas(name, &stored)
            .or_else(|| self.by_arrow(name, &stored));
        noted.unwrap_or(stored)
    }

    /// Notes that a column now holds doubles, or else text. Readers would cast it to its old type.
    pub fn restate(&mut self, name: &str, is_double: bool) {
        let (dtypes, arrow_type) = if is_double {
            let precision = arrow::Precision::Double;
            (
                ["float64"; 2],
                arrow::Type::FloatingPoint(Box::new(arrow::FloatingPoint { precision })),
            )
        } else {
            (
                ["unicode", "object"],
                arrow::Type::Utf8(Box::new(arrow::Utf8 {})),
            )
        };
        let columns = self.pandas.get_mut("columns").and_then(Value::as_array_mut);
        for column in columns
            .into_iter()
            .flatten()
            .filter(|own| own["field_name"] == name)
        {
            column["pandas_type"] = dtypes[0].into();
            column["numpy_type"] = dtypes[1].into();
            column["metadata"].take();
        }
        if let Some(Message {
            header: Some(MessageHeader::Schema(schema)),
            ..
        }) = &mut self.arrow
        {
            let fields = schema.fields.get_or_insert_default();
            let field = arrow::Field {
                name: Some(name.into()),
                nullable: true,
                type_: Some(arrow_type),
                dictionary: None,
                children: Some(Vec::new()),
                custom_metadata: None,
            };
            match fields.iter().position(|own| own.name == field.name) {
                Some(place) => fields[place] = field,
                None => fields.push(field),
            }
            // Arrow's note has its own copy of pandas'.
            for entry in schema.custom_metadata.iter_mut().flatten() {
                if entry.key.as_deref() == Some(PANDAS) && !self.pandas.is_null() {
                    entry.value = Some(self.pandas.to_string());
                }
            }
        }
        for entry in self.entries.iter_mut().flatten() {
            if entry.key == PANDAS && !self.pandas.is_null() {
                entry.value = Some(self.pandas.to_string());
            } else if let (ARROW, Some(message)) = (entry.key.as_str(), &self.arrow) {
                entry.value = Some(encoded(message));
            }
        }
    }
}
