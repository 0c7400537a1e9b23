//! Tables inside ZIP archives: NumPy's `.npz`, and spreadsheets.

use super::delimited::Row;
use super::{Reading, Table, parse};
use crate::error::{Error, Result, ensure};
use crate::formats::npy;
use calamine::{Data, Reader};
use std::io::{Cursor, Read};

/// The most bytes that an array may unpack to.
const MOST_BYTES: u64 = 1 << 33;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "this is not a readable .npz or spreadsheet: {cause}"
    ))
}

/// The named arrays of an `.npz`. Another kind of archive has none.
pub(in crate::formats) fn arrays(bytes: &[u8]) -> Result<Vec<(String, npy::Array)>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let names: Vec<String> = archive
        .file_names()
        .map(|name| name.map(String::from))
        .collect::<std::result::Result<_, _>>()
        .map_err(damaged)?;
    let mut arrays = Vec::new();
    for (index, name) in names.iter().enumerate() {
        if let Some(name) = name.strip_suffix(".npy") {
            let mut content = Vec::new();
            archive
                .by_index(index)
                .map_err(damaged)?
                .take(MOST_BYTES)
                .read_to_end(&mut content)
                .map_err(damaged)?;
            arrays.push((
                name.to_owned(),
                npy::parse(&content).map_err(|error| Error::invalid(format!("{name}: {error}")))?,
            ));
        }
    }
    Ok(arrays)
}

fn text(cell: &Data) -> String {
    match cell {
        Data::DateTime(date) if !date.is_duration() => {
            let (year, month, day, hour, minute, second, _) = date.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
                .replace(" 00:00:00", "")
        }
        other => other.to_string(),
    }
}

fn from_spreadsheet(bytes: &[u8], reading: &Reading) -> Result<Table> {
    let mut book = calamine::Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = Vec::new();
    for name in book.sheet_names() {
        let cells = book.worksheet_range(&name).map_err(damaged)?;
        sheets.extend((!cells.is_empty()).then_some((name, cells)));
    }

    let (name, cells) = sheets
        .first()
        .ok_or_else(|| Error::invalid("every sheet is empty"))?;

    let (top, left) = cells
        .start()
        .map_or((0, 0), |(top, left)| (top as usize, left as usize));
    let row = |(cells, line): (&[Data], usize)| Row {
        line,
        cells: cells.iter().map(text).collect(),
    };

    let mut table = parse::from_rows(cells.rows().zip(top + 1..).map(row), Some(b'\t'), reading)
        .map_err(|error| {
            let origin = if left > 0 {
                ", counting columns from the first one used"
            } else {
                ""
            };
            Error::invalid(format!("sheet {name:?}{origin}: {error}"))
        })?;
    if sheets.len() > 1 {
        table.warnings.push(format!(
            "only the first of its {} sheets, {name:?}, was read",
            sheets.len()
        ));
    }
    Ok(table)
}

/// One array as it is, several of one length as named columns, or else a spreadsheet's first sheet.
pub(super) fn parse(bytes: &[u8], reading: &Reading) -> Result<Table> {
    let (names, mut arrays): (Vec<String>, Vec<npy::Array>) = arrays(bytes)?.into_iter().unzip();
    if arrays.len() < 2 {
        return arrays.pop().map_or_else(
            || from_spreadsheet(bytes, reading),
            |array| Table::from_array(&array, reading),
        );
    }

    let count = arrays[0].values.len();
    ensure!(
        arrays.iter().all(|array| array.shape == [count]),
        "it holds the arrays {names:?}; save one, or columns of one length"
    );
    let values: Vec<f64> = (0..count)
        .flat_map(|row| arrays.iter().map(move |array| array.values[row]))
        .collect();
    Table::from_numbers(&values, names.len(), &names, |_| true, reading)
}
