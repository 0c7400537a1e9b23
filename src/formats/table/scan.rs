//! From delimited text to [`Part`]s, on all cores.

use super::batches::in_batches;
use super::bytes::{Opener, Reader, start_of, unreadable};
use super::cells::Marks;
use super::delimited::{BLOCK, Block, Dialect, Origin, Row};
use super::layout::Line;
use super::part::Part;
use super::plan::Plan;
use super::rewrite::{Lines, Role, Style};
use super::summaries::{Findings, Tally, label};
use super::{Decimal, Reading, separator};
use frbary_core::{Result, ensure};
use frbary_photo::formats::{KINDS_READ, text};
use std::io::Read;

/// Rows among which titles and headings are looked for.
const TOP: usize = 200;

/// What a row shows of the table as a whole.
enum Sign {
    Blank,
    Data,
    /// A summary's label, and the row's values if it has them all.
    Labelled(&'static str, Option<Vec<f64>>),
    Sum,
    /// A quoted cell holds what looks like rows.
    Quoted,
}

pub(super) struct Scanned {
    pub part: Part,
    signs: Vec<(usize, Sign)>,
    marks: Marks,
}

/// How many lines are of one sort, and the first of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub lines: usize,
    pub first: usize,
}

impl Count {
    pub fn add(&mut self, line: usize) {
        if self.lines == 0 {
            self.first = line;
        }
        self.lines += 1;
    }
}

/// One pass over a text's rows.
pub(super) struct Pass {
    tally: Tally,
    marks: Marks,
    summaries: Count,
    blank: Count,
    /// The blank lines that some value stands below.
    gaps: Count,
    quoted: Count,
}

impl Pass {
    pub fn follow(&mut self, scanned: &Scanned) -> Result<()> {
        let mut points = scanned.part.points.rows();
        for &(line, ref sign) in &scanned.signs {
            match sign {
                Sign::Blank => {
                    self.tally.blank();
                    self.blank.add(line);
                }
                Sign::Data => {
                    self.tally.data(line, points.next().unwrap_or_default());
                    self.gaps = self.blank;
                }
                Sign::Labelled(word, point) => {
                    self.tally.labelled(word, point.as_deref());
                    self.summaries.add(line);
                }
                Sign::Sum => self.summaries.add(line),
                Sign::Quoted => self.quoted.add(line),
            }
        }
        self.marks.join(&scanned.marks)
    }
}

pub(super) struct Text {
    bytes: Opener,
    pub plan: Plan,
    has_byte_order_mark: bool,
    stated: Option<Decimal>,
    decimal: Decimal,
    known: Findings,
}

/// The text as UTF-8 if it is UTF-16, and otherwise as it is, and whether it began with a mark.
fn transcoded(bytes: &Opener) -> Result<(Reader, bool)> {
    let (encoding, mark) = text::encoding(&start_of(bytes()?, 3)?);
    let mut reader = bytes()?;
    reader.read_exact(&mut [0; 3][..mark]).map_err(unreadable)?;
    if encoding != encoding_rs::UTF_8 {
        reader = Box::new(
            encoding_rs_io::DecodeReaderBytesBuilder::new()
                .encoding(Some(encoding))
                .build(reader),
        );
    }
    Ok((reader, mark > 0))
}

fn separator_of(reader: Reader, reading: &Reading) -> Result<Option<u8>> {
    let mut sample = start_of(reader, 2 * BLOCK as u64)?;
    let is_control = |byte: &&u8| **byte < 8;
    ensure!(
        100 * sample.iter().filter(is_control).count() <= sample.len(),
        "{KINDS_READ}"
    );
    if sample.len() == 2 * BLOCK
        && let Some(last) = sample.iter().rposition(|byte| b"\r\n".contains(byte))
    {
        sample.truncate(last);
    }
    Ok(match reading.separator {
        Some(stated) => stated.mark(),
        None => separator::guess(&text::guess(&sample), reading.options.decimal),
    })
}

impl Text {
    pub fn open(bytes: Opener, origin: Origin, reading: &Reading) -> Result<Self> {
        let stated = reading.options.decimal;
        let (reader, has_byte_order_mark) = transcoded(&bytes)?;
        let separator = if origin == Origin::File {
            separator_of(reader, reading)?
        } else {
            Some(b'\t')
        };
        let dialect = Dialect { separator, origin };

        let mut top = Vec::new();
        for chunk in dialect.chunks(transcoded(&bytes)?.0, BLOCK) {
            top.extend(
                dialect
                    .split(chunk?)?
                    .rows()
                    .filter_map(Line::of)
                    .take(TOP - top.len()),
            );
            if top.len() == TOP {
                break;
            }
        }
        let mut known = Findings::default();
        known
            .names
            .extend(reading.known_groups.iter().map(|name| name.to_lowercase()));
        Ok(Self {
            plan: Plan::new(&top, dialect, reading)?,
            bytes,
            has_byte_order_mark,
            stated,
            decimal: Decimal::Point,
            known,
        })
    }

    fn scan_row(
        &self,
        row: Row,
        scanned: &mut Scanned,
        values: &mut Vec<f64>,
    ) -> Result<(Role, Option<Sign>)> {
        let plan = &self.plan;
        let is_typed = plan.dialect.origin == Origin::Typed;
        if row.line < plan.first_line || (!is_typed && plan.is_comment(row)) {
            return Ok((Role::Text, None));
        }
        if !is_typed && plan.is_blank(row) {
            return Ok((Role::Text, Some(Sign::Blank)));
        }
        if plan.hides_rows(row)? {
            scanned.signs.push((row.line, Sign::Quoted));
        }

        let word = label(row).filter(|&word| !is_typed && !self.known.names.contains(word));
        if word.is_some() || self.known.sums.contains(&row.line) {
            let is_whole = matches!(plan.read(row, &mut Marks::new(None), values), Ok(true));
            let point = is_whole.then(|| values[..scanned.part.points.dim()].to_vec());
            scanned.part.is_point.push(false);
            return Ok((
                Role::Skipped,
                Some(word.map_or(Sign::Sum, |word| Sign::Labelled(word, point))),
            ));
        }

        if !plan.read(row, &mut scanned.marks, values)? {
            scanned.part.push_missing();
            return Ok((Role::Skipped, None));
        }
        let [group, label] =
            [plan.chosen.by, plan.chosen.within].map(|index| index.map(|index| row.cell(index)));
        scanned
            .part
            .push(values, group.as_deref(), label.as_deref());
        Ok((Role::Point, (!is_typed).then_some(Sign::Data)))
    }

    fn scan(&self, block: Block, keeps_text: bool) -> Result<Scanned> {
        let mut scanned = Scanned {
            part: Part::new(&self.plan.chosen),
            signs: Vec::new(),
            marks: Marks::new(self.stated),
        };
        let mut roles = Vec::new();
        let mut values = Vec::new();
        for row in block.rows() {
            let (role, sign) = self.scan_row(row, &mut scanned, &mut values)?;
            roles.push(role);
            scanned.signs.extend(sign.map(|sign| (row.line, sign)));
        }
        scanned
            .part
            .lines
            .extend(keeps_text.then_some(Lines { block, roles }));
        Ok(scanned)
    }

    pub fn parts(&self, keeps_text: bool) -> Result<impl Iterator<Item = Result<Scanned>>> {
        let dialect = self.plan.dialect;
        let chunks = dialect.chunks(transcoded(&self.bytes)?.0, BLOCK);
        Ok(in_batches(chunks, move |chunk| {
            self.scan(dialect.split(chunk)?, keeps_text)
        }))
    }

    pub fn begin(&self) -> Pass {
        Pass {
            tally: Tally::default(),
            marks: Marks::new(self.stated),
            summaries: Count::default(),
            blank: Count::default(),
            gaps: Count::default(),
            quoted: Count::default(),
        }
    }

    /// Gives the pass's warnings, or `None` if it showed that rows must be read otherwise.
    pub fn end(&mut self, pass: Pass) -> Result<Option<Vec<String>>> {
        let found = pass.tally.findings(&self.known);
        if found != self.known {
            self.known = found;
            return Ok(None);
        }

        self.decimal = pass.marks.finish(self.plan.dialect.separator)?;
        let mut warnings = Vec::new();
        let Count { lines, first } = pass.summaries;
        match lines {
            0 => {}
            1 => warnings.push(format!("line {first} sums up other rows, and was left out")),
            _ => warnings.push(format!(
                "line {first} sums up other rows, as do {} more; they were left out",
                lines - 1
            )),
        }
        let Count { lines, first } = pass.gaps;
        if self.plan.width == 1 && lines > 0 {
            warnings.push(format!(
                "{lines} blank lines among the values, from line {first}, were passed over"
            ));
        }
        let Count { lines, first } = pass.quoted;
        if lines > 0 {
            warnings.push(format!(
                "{lines} quoted cells, from line {first}, hold what looks like rows; each was read as one cell, so check for stray quotes"
            ));
        }
        Ok(Some(warnings))
    }

    pub fn style(&self) -> Style {
        Style {
            dialect: self.plan.dialect,
            decimal: self.decimal,
            has_byte_order_mark: self.has_byte_order_mark,
            columns: self.plan.chosen.coordinates.clone(),
            width: self.plan.width.max(self.plan.headings.len()),
            headings: self.plan.headings.clone(),
            short_headings: self.plan.short_headings,
        }
    }
}
