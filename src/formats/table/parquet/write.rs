//! Writing Parquet a row group at a time: anew, or as a copy of a file with other coordinates.

use super::dataset::Dataset;
use crate::formats::table::rewrite::{Lines, Role, Style};
use frbary_core::formats::atomic;
use frbary_core::{Error, Points, Result};
use half::f16;
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::column::writer::{ColumnCloseResult, ColumnWriter};
use parquet::data_type::{ByteArray, ByteArrayType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, RowGroupMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::FileReader;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::{Type, TypePtr};
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

/// The cells that a new file's row groups hold, at least.
const GROUP_CELLS: usize = 1 << 20;

/// Some rows of a table. One that was skipped has NaN for its coordinates.
pub(in crate::formats::table) struct Rows {
    points: Points,
    /// For each column, the text of its cells. A coordinate's is left out.
    texts: Vec<Vec<String>>,
}

impl Rows {
    pub fn new(points: Points, lines: &[Lines], style: Option<&Style>) -> Self {
        let Some(style) = style else {
            return Self {
                points,
                texts: Vec::new(),
            };
        };
        let mut texts = vec![Vec::new(); style.width];
        let others =
            Vec::from_iter((0..style.width).filter(|index| !style.columns.contains(index)));
        for Lines { block, roles } in lines {
            for (row, _) in block.rows().zip(roles).filter(|row| *row.1 != Role::Text) {
                for &index in &others {
                    texts[index].push(row.cell(index).into_owned());
                }
            }
        }
        Self { points, texts }
    }

    fn append(&mut self, later: Self) {
        self.points.append(later.points.values());
        for (own, later) in self.texts.iter_mut().zip(later.texts) {
            own.extend(later);
        }
    }
}

fn check_size(values: &[f64], most: f64, name: &str) -> io::Result<()> {
    match values.iter().find(|value| value.abs() > most) {
        Some(value) => Err(io::Error::other(format!(
            "the floats of the column {name:?} cannot hold {value:e}; widen them first"
        ))),
        None => Ok(()),
    }
}

fn write_numbers(
    group: &mut SerializedRowGroupWriter<impl Write + Send>,
    values: impl Iterator<Item = f64>,
    is_optional: bool,
) -> io::Result<()> {
    let mut values = Vec::from_iter(values);
    let levels =
        is_optional.then(|| Vec::from_iter(values.iter().map(|value| i16::from(!value.is_nan()))));
    values.retain(|value| !(is_optional && value.is_nan()));
    let mut column = group.next_column()?.ok_or(io::ErrorKind::InvalidData)?;
    match column.untyped() {
        ColumnWriter::DoubleColumnWriter(writer) => {
            writer.write_batch(&values, levels.as_deref(), None)?
        }
        ColumnWriter::FloatColumnWriter(writer) => {
            check_size(&values, f32::MAX.into(), writer.get_descriptor().name())?;
            let narrow = Vec::from_iter(values.iter().map(|&value| value as f32));
            writer.write_batch(&narrow, levels.as_deref(), None)?
        }
        ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
            check_size(&values, f16::MAX.to_f64(), writer.get_descriptor().name())?;
            let narrow = values
                .iter()
                .map(|&value| ByteArray::from(f16::from_f64(value)).into());
            writer.write_batch(&Vec::from_iter(narrow), levels.as_deref(), None)?
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };
    Ok(column.close()?)
}

/// An empty cell becomes a null.
fn write_texts(
    group: &mut SerializedRowGroupWriter<impl Write + Send>,
    cells: &[String],
) -> io::Result<()> {
    let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(!cell.is_empty())));
    let filled = cells.iter().filter(|cell| !cell.is_empty());
    let values = Vec::from_iter(filled.map(|cell| ByteArray::from(cell.as_str())));
    let mut column = group.next_column()?.ok_or(io::ErrorKind::InvalidData)?;
    column
        .typed::<ByteArrayType>()
        .write_batch(&values, Some(&levels), None)?;
    Ok(column.close()?)
}

fn column(name: &str, physical: Physical, repetition: Repetition) -> io::Result<TypePtr> {
    let logical = (physical == Physical::BYTE_ARRAY).then_some(LogicalType::String);
    let builder = Type::primitive_type_builder(name, physical).with_repetition(repetition);
    Ok(Arc::new(builder.with_logical_type(logical).build()?))
}

fn begin<W: Write + Send>(
    out: W,
    columns: Vec<TypePtr>,
    metadata: Option<Vec<KeyValue>>,
) -> io::Result<SerializedFileWriter<W>> {
    let schema = Type::group_type_builder("schema")
        .with_fields(columns)
        .build()?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_key_value_metadata(metadata);
    Ok(SerializedFileWriter::new(
        out,
        schema.into(),
        properties.build().into(),
    )?)
}

/// A table of `width` columns, in which the coordinates have these `places` and the rest are text.
pub(in crate::formats::table) fn write(
    path: &Path,
    headings: &[String],
    width: usize,
    places: &[usize],
    mut blocks: impl Iterator<Item = Result<Rows>>,
) -> Result<()> {
    atomic::write(path, |out| {
        let mut columns: Vec<TypePtr> = Vec::new();
        for index in 0..width {
            let mut name = headings.get(index).cloned().unwrap_or_default();
            // Readers need every column to have a name of its own.
            while name.is_empty() || columns.iter().any(|column| column.name() == name) {
                name += &format!("{}{}", if name.is_empty() { 'x' } else { '_' }, index + 1);
            }
            let physical = if places.contains(&index) {
                Physical::DOUBLE
            } else {
                Physical::BYTE_ARRAY
            };
            columns.push(column(&name, physical, Repetition::OPTIONAL)?);
        }

        let mut writer = begin(out, columns, None)?;
        while let Some(rows) = blocks.next() {
            let mut rows = rows.map_err(io::Error::other)?;
            while rows.points.len() * width < GROUP_CELLS
                && let Some(later) = blocks.next()
            {
                rows.append(later.map_err(io::Error::other)?);
            }
            let mut group = writer.next_row_group()?;
            for index in 0..width {
                match places.iter().position(|&place| place == index) {
                    Some(axis) => write_numbers(&mut group, rows.points.column(axis), true)?,
                    None => write_texts(&mut group, &rows.texts[index])?,
                }
            }
            group.close()?;
        }
        writer.close()?;
        Ok(())
    })
}

fn holds_fractions(column: &Type) -> bool {
    matches!(
        column.get_physical_type(),
        Physical::FLOAT | Physical::DOUBLE
    ) || column.get_basic_info().logical_type_ref() == Some(&LogicalType::Float16)
}

/// Writes a `stored` group of the `file`, with `points` in the columns of these `places`. The other
/// columns are not even decoded.
fn copy_group(
    group: &mut SerializedRowGroupWriter<impl Write + Send>,
    (file, stored): (&File, &RowGroupMetaData),
    places: &[usize],
    points: &Points,
) -> io::Result<()> {
    let schema = stored.schema_descr();
    for (leaf, chunk) in stored.columns().iter().enumerate() {
        let index = schema.get_column_root_idx(leaf);
        if let Some(axis) = places.iter().position(|&place| place == index) {
            write_numbers(
                group,
                points.column(axis),
                schema.get_column_root(leaf).is_optional(),
            )?;
            continue;
        }
        let copy = ColumnCloseResult {
            bytes_written: chunk.compressed_size() as u64,
            rows_written: points.len() as u64,
            metadata: chunk.clone(),
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        group.append_column(file, copy)?;
    }
    Ok(())
}

/// Copies `original` as one file, with the `blocks`' coordinates in the columns of these `places`.
/// Returns a warning if a coordinate's type cannot hold fractions.
pub(in crate::formats::table) fn rewrite(
    path: &Path,
    original: &Dataset,
    places: &[usize],
    mut blocks: impl Iterator<Item = Result<Rows>>,
) -> Result<Option<String>> {
    let mut widened = Vec::new();
    atomic::write(path, |out| {
        let (mut columns, mut notes) = (original.columns.clone(), original.notes.clone());
        for &place in places {
            let old = &original.columns[place];
            if !holds_fractions(old) {
                columns[place] = column(
                    old.name(),
                    Physical::DOUBLE,
                    old.get_basic_info().repetition(),
                )?;
                notes.restate(old.name(), true);
                widened.push(old.name());
            }
        }
        for name in &original.partitions {
            columns.push(column(name, Physical::BYTE_ARRAY, Repetition::OPTIONAL)?);
            notes.restate(name, false);
        }

        let mut writer = begin(out, columns, notes.entries)?;
        let dim = places.len();
        let mut waiting: Vec<f64> = Vec::new();
        for part in &original.parts {
            let file = part.handle().map_err(io::Error::other)?;
            for stored in part
                .reader()
                .map_err(io::Error::other)?
                .metadata()
                .row_groups()
            {
                let count = usize::try_from(stored.num_rows()).map_err(ParquetError::from)?;
                // The chunks of an empty group have no place in the file, and cannot be copied.
                if count == 0 {
                    continue;
                }
                while waiting.len() / dim < count {
                    let changed = || {
                        Err(Error::invalid(
                            "its row groups hold fewer rows than they state",
                        ))
                    };
                    let rows = blocks.next().unwrap_or_else(changed);
                    waiting.extend(rows.map_err(io::Error::other)?.points.values());
                }
                let points = Points::collect(dim, waiting.drain(..count * dim));
                let mut group = writer.next_row_group()?;
                copy_group(&mut group, (&file, stored), places, &points)?;
                for value in &part.values {
                    write_texts(&mut group, &vec![value.clone(); count])?;
                }
                group.close()?;
            }
        }
        writer.close()?;
        Ok(())
    })?;
    Ok((!widened.is_empty()).then(|| {
        format!(
            "the columns {widened:?} became doubles, since their types cannot hold the moved values"
        )
    }))
}
