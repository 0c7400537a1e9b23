//! Delimited text, split a block at a time. The `csv` crate is not used, since it neither reports
//! a quote that stays open nor gives a cell as it was written.

use super::bytes::{Reader, unreadable};
use frbary_core::{Error, Result, ensure};
use frbary_photo::formats::text;
use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;

/// The bytes that one core takes at a time.
pub(super) const BLOCK: usize = 1 << 19;
/// No row is as long as this, unless a quote was left open or the file is no table.
const LONGEST_ROW: usize = 1 << 24;

/// What a text was made from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    File,
    /// A spreadsheet, whose rows begin with so many cells that none of them uses.
    #[cfg_attr(not(feature = "xlsx"), allow(dead_code))]
    Sheet {
        margin: usize,
    },
    /// A cytometer's events, under one row of headings.
    Events,
    /// Parquet's columns. Below the one row of headings, every line is a row of data.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    Typed,
}

impl Origin {
    /// Whether the text begins with a row of headings that was no row of the file.
    pub fn is_headed(self) -> bool {
        matches!(self, Self::Events | Self::Typed)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    /// `None` means runs of spaces.
    pub separator: Option<u8>,
    pub origin: Origin,
}

/// Whole rows that are not yet split, and the number of their first line.
pub(super) struct Chunk {
    bytes: Vec<u8>,
    line: usize,
}

/// Rows that are split into cells.
#[derive(Clone, Debug)]
pub(super) struct Block {
    bytes: Vec<u8>,
    cells: Vec<Range<usize>>,
    rows: Vec<Extent>,
}

#[derive(Clone, Debug)]
struct Extent {
    line: usize,
    cells: Range<usize>,
    ending: Range<usize>,
}

/// One row. An empty line is a row of no cells.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub line: usize,
    bytes: &'a [u8],
    cells: &'a [Range<usize>],
    pub ending: &'a [u8],
}

/// What a cell holds, without the quotes that enclose it.
pub(super) fn unquoted(written: &[u8]) -> Cow<'_, [u8]> {
    let [b'"', inner @ .., b'"'] = written.trim_ascii() else {
        return written.into();
    };
    if !inner.contains(&b'"') {
        return inner.into();
    }
    let mut bare = Vec::with_capacity(inner.len());
    let mut is_doubled = false;
    for &byte in inner {
        is_doubled = byte == b'"' && !is_doubled;
        if byte != b'"' || is_doubled {
            bare.push(byte);
        }
    }
    bare.into()
}

/// Appends `content` as one cell, in quotes if it needs them.
pub(super) fn write_cell(out: &mut Vec<u8>, content: &[u8], separator: u8) {
    if !content
        .iter()
        .any(|byte| [separator, b'"', b'\n', b'\r'].contains(byte))
    {
        return out.extend(content);
    }
    out.push(b'"');
    for &byte in content {
        out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
    }
    out.push(b'"');
}

impl<'a> Row<'a> {
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// A cell's bytes. Past the end there are none.
    pub fn written(&self, index: usize) -> &'a [u8] {
        self.cells
            .get(index)
            .map_or(&[], |span| &self.bytes[span.clone()])
    }

    /// A cell's text, without the spaces and quotes around it.
    pub fn cell(&self, index: usize) -> Cow<'a, str> {
        let trimmed = |bytes: &'a [u8]| match text::guess(bytes) {
            Cow::Borrowed(text) => Cow::Borrowed(text.trim()),
            Cow::Owned(text) => text.trim().to_owned().into(),
        };
        match unquoted(self.written(index)) {
            Cow::Borrowed(bytes) => trimmed(bytes),
            Cow::Owned(bytes) => text::guess(&bytes)
                .trim()
                .trim_matches('"')
                .trim()
                .to_owned()
                .into(),
        }
    }

    /// The number of cells, less empty ones at the end.
    pub fn width(&self) -> usize {
        (0..self.len())
            .rfind(|&index| !self.cell(index).is_empty())
            .map_or(0, |last| last + 1)
    }
}

impl Block {
    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.rows.iter().map(|extent| Row {
            line: extent.line,
            bytes: &self.bytes,
            cells: &self.cells[extent.cells.clone()],
            ending: &self.bytes[extent.ending.clone()],
        })
    }
}

fn is_ending(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

fn count_lines(bytes: &[u8]) -> usize {
    let count = |wanted: u8| bytes.iter().filter(|&&byte| byte == wanted).count();
    let returns = count(b'\r');
    let pairs = if returns > 0 {
        bytes.windows(2).filter(|pair| pair == b"\r\n").count()
    } else {
        0
    };
    count(b'\n') + returns - pairs
}

/// Why a row has no end.
enum Unended {
    /// The bytes stop inside the quote that opens here.
    Open(usize),
    /// The quote that opens here runs over lines to another cell's opening quote.
    Mismatched(usize),
}

impl Dialect {
    fn separates(self, byte: u8) -> bool {
        self.separator
            .map_or(matches!(byte, b' ' | b'\t'), |separator| byte == separator)
    }

    /// Where the cell that starts at `start` ends.
    fn end_of_cell(self, bytes: &[u8], start: usize) -> std::result::Result<usize, Unended> {
        let find = |from: usize, wanted: &dyn Fn(u8) -> bool| {
            bytes[from..]
                .iter()
                .position(|&byte| wanted(byte))
                .map_or(bytes.len(), |place| from + place)
        };
        let end_after = |from: usize| {
            let rest = bytes[from..].iter();
            from + rest
                .take_while(|&&byte| !self.separates(byte) && !is_ending(byte))
                .count()
        };
        let opening = find(start, &|byte| byte != b' ');
        if bytes.get(opening) != Some(&b'"') {
            return Ok(end_after(start));
        }

        let mut closing = find(opening + 1, &|byte| byte == b'"');
        while bytes.get(closing + 1) == Some(&b'"') {
            closing = find(closing + 2, &|byte| byte == b'"');
        }
        if closing == bytes.len() {
            return Err(Unended::Open(opening));
        }
        let end = end_after(closing + 1);
        let is_followed = !bytes[closing + 1..end].trim_ascii().is_empty();
        if is_followed && bytes[opening..closing].iter().copied().any(is_ending) {
            return Err(Unended::Mismatched(opening));
        }
        Ok(end)
    }

    /// Gives `take` each cell of the row that starts at `start`, and returns the span of its line ending.
    fn split_row(
        self,
        bytes: &[u8],
        mut start: usize,
        mut take: impl FnMut(Range<usize>),
    ) -> std::result::Result<Range<usize>, Unended> {
        loop {
            let is_gap = self.separator.is_none()
                && bytes.get(start).is_some_and(|&byte| self.separates(byte));
            let end = if is_gap {
                start
            } else {
                self.end_of_cell(bytes, start)?
            };
            if self.separator.is_some() || end > start {
                take(start..end);
            }
            match bytes[end..] {
                [] => return Ok(end..end),
                [b'\r', b'\n', ..] => return Ok(end..end + 2),
                [b'\r' | b'\n', ..] => return Ok(end..end + 1),
                _ => start = end + 1,
            }
        }
    }

    /// A spreadsheet numbers its rows, however many lines their cells hold.
    fn lines_of_row(self, row: &[u8]) -> usize {
        if self.origin == Origin::File && row.contains(&b'"') {
            count_lines(row)
        } else {
            1
        }
    }

    fn open_quote(self, bytes: &[u8], line: usize) -> Error {
        Error::invalid(format!(
            "line {}: a quote opens here and is not closed, so it would swallow the rows below; close it or remove it",
            line + count_lines(bytes)
        ))
    }

    pub fn split(self, Chunk { bytes, mut line }: Chunk) -> Result<Block> {
        let mut cells: Vec<Range<usize>> = Vec::new();
        let mut rows = Vec::new();
        let mut start = 0;
        while start < bytes.len() {
            let first = cells.len();
            let ending = self
                .split_row(&bytes, start, |cell| cells.push(cell))
                .map_err(|(Unended::Open(place) | Unended::Mismatched(place))| {
                    self.open_quote(&bytes[start..place], line)
                })?;
            let mut own = first..cells.len();
            if let Origin::Sheet { margin } = self.origin {
                own.start = (first + margin).min(own.end - 1);
            } else if own.len() == 1 && bytes[cells[first].clone()].trim_ascii().is_empty() {
                own.end = first;
            }
            let next = ending.end;
            rows.push(Extent {
                line,
                cells: own,
                ending,
            });
            line += self.lines_of_row(&bytes[start..next]);
            start = next;
        }
        Ok(Block { bytes, cells, rows })
    }

    /// How many of the `bytes`, which go on beyond their end, are whole rows, and their lines.
    fn whole_rows(self, bytes: &[u8]) -> (usize, usize) {
        // A last `\r` may be half of a line ending.
        let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
        let bytes = &bytes[..bytes
            .iter()
            .rposition(|&byte| is_ending(byte))
            .map_or(0, |last| last + 1)];
        if !bytes.contains(&b'"') {
            return (bytes.len(), count_lines(bytes));
        }

        let mut start = 0;
        let mut lines = 0;
        while start < bytes.len() {
            match self.split_row(bytes, start, drop) {
                Ok(ending) => {
                    lines += self.lines_of_row(&bytes[start..ending.end]);
                    start = ending.end;
                }
                Err(Unended::Open(_)) => break,
                // Splitting will name the place.
                Err(Unended::Mismatched(_)) => return (bytes.len(), lines),
            }
        }
        (start, lines)
    }

    /// The text of `reader` in chunks of about `size` bytes.
    pub fn chunks(self, reader: Reader, size: usize) -> Chunks {
        let line = usize::from(!self.origin.is_headed());
        Chunks {
            reader: Some(reader),
            dialect: self,
            size,
            rest: Vec::new(),
            line,
        }
    }
}

pub(super) struct Chunks {
    /// Gone at the end, or after an error.
    reader: Option<Reader>,
    dialect: Dialect,
    size: usize,
    rest: Vec<u8>,
    line: usize,
}

impl Chunks {
    fn read(&mut self, mut reader: Reader) -> Result<Chunk> {
        let mut bytes = std::mem::take(&mut self.rest);
        let line = self.line;
        loop {
            let wanted = self.size.max(bytes.len());
            bytes.reserve(wanted);
            let count = (&mut reader)
                .take(wanted as u64)
                .read_to_end(&mut bytes)
                .map_err(unreadable)?;
            if count < wanted {
                // DOS marks the end of a file.
                while bytes.pop_if(|byte| *byte == 0x1a).is_some() {}
                return Ok(Chunk { bytes, line });
            }

            let (length, lines) = self.dialect.whole_rows(&bytes);
            if length > 0 {
                self.rest = bytes.split_off(length);
                self.line += lines;
                self.reader = Some(reader);
                return Ok(Chunk { bytes, line });
            }
            ensure!(
                bytes.len() < LONGEST_ROW,
                "line {line}: the row does not end within {} MB; is a quote left open?",
                LONGEST_ROW >> 20
            );
        }
    }
}

impl Iterator for Chunks {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        self.reader.take().map(|reader| self.read(reader))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(text: &str, separator: Option<u8>, size: usize) -> Option<Vec<(usize, Vec<Vec<u8>>)>> {
        let dialect = Dialect {
            separator,
            origin: Origin::File,
        };
        let mut rows = Vec::new();
        for chunk in dialect.chunks(Box::new(std::io::Cursor::new(text.to_owned())), size) {
            for row in dialect.split(chunk.ok()?).ok()?.rows() {
                let cells = (0..row.len()).map(|index| unquoted(row.written(index)).into_owned());
                rows.push((row.line, cells.collect()));
            }
        }
        Some(rows)
    }

    proptest::proptest! {
        #![proptest_config(crate::formats::tests::seeded(3000))]

        #[test]
        fn rows_do_not_depend_on_where_chunks_end(text in "[a1, \"\r\n]{0,30}", size in 1..9usize, spaced: bool) {
            let separator = (!spaced).then_some(b',');
            assert_eq!(split(&text, separator, size), split(&text, separator, BLOCK));
        }

        #[test]
        fn written_cells_come_back(cells in proptest::collection::vec("[a, \"\r\n]{0,6}", 2..5)) {
            let mut text = Vec::new();
            for cell in &cells {
                write_cell(&mut text, cell.as_bytes(), b',');
                text.push(b',');
            }
            text.pop();
            let wanted = cells.into_iter().map(String::into_bytes).collect();
            assert_eq!(split(str::from_utf8(&text).unwrap(), Some(b','), 4), Some(vec![(1, wanted)]));
        }
    }
}
