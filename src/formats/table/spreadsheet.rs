//! An `.xlsx` file's first visible sheet that is not empty, as delimited text. No other is read.

use super::archive::damaged;
use super::bytes::{Bytes, unwritable};
use super::delimited::{Origin, write_cell};
use calamine::{Data, Reader, SheetType, SheetVisible, Xlsx};
use frbary_core::{Error, Result, ensure};
use frbary_photo::formats::KINDS_READ;
use std::io::{Read, Seek, Write};

/// The size of Excel's sheets.
const ROWS: u32 = 1 << 20;
const COLUMNS: u32 = 1 << 14;

pub(super) struct Sheet {
    pub name: String,
    pub bytes: Bytes,
    pub origin: Origin,
    pub warning: Option<String>,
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

/// Writes a line for each row, and returns the first column in use, if any is.
fn write_sheet(
    book: &mut Xlsx<impl Read + Seek>,
    name: &str,
    out: &mut dyn Write,
) -> Result<Option<u32>> {
    let mut cells = book.worksheet_cells_reader(name).map_err(damaged)?;
    let mut margin: Option<u32> = None;
    let mut reached = (0, 0);
    let mut bytes = Vec::new();
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let content = text(&cell.get_value().clone().into());
        if content.is_empty() {
            continue;
        }
        let (row, column) = cell.get_position();
        ensure!(
            row < ROWS && column < COLUMNS && (margin.is_none() || (row, column) > reached),
            "sheet {name:?}: the cell in row {} and column {} is out of place; save the file again",
            u64::from(row) + 1,
            u64::from(column) + 1
        );

        let from = if row == reached.0 { reached.1 } else { 0 };
        bytes.clear();
        bytes.extend(std::iter::repeat_n(b'\n', (row - reached.0) as usize));
        bytes.extend(std::iter::repeat_n(b'\t', (column - from) as usize));
        write_cell(&mut bytes, content.as_bytes(), b'\t');
        out.write_all(&bytes).map_err(unwritable)?;
        reached = (row, column);
        margin = Some(margin.map_or(column, |margin| margin.min(column)));
    }
    Ok(margin)
}

pub(super) fn open(file: &Bytes) -> Result<Sheet> {
    let mut book = Xlsx::new(file.file()).map_err(|_| Error::invalid(KINDS_READ))?;
    let sheets = book.sheets_metadata().to_vec();
    for sheet in &sheets {
        if sheet.visible != SheetVisible::Visible || sheet.typ != SheetType::WorkSheet {
            continue;
        }
        let name = &sheet.name;
        let mut margin = None;
        let bytes =
            Bytes::written(|out| write_sheet(&mut book, name, out).map(|found| margin = found))?;
        if let Some(margin) = margin {
            let count = sheets.len();
            return Ok(Sheet {
                name: name.clone(),
                bytes,
                origin: Origin::Sheet { margin: margin as usize },
                warning: (count > 1).then(|| format!("of its {count} sheets only {name:?} was read, the first that is visible and not empty")),
            });
        }
    }
    Err(Error::invalid("every sheet is empty or hidden"))
}
