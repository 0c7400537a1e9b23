//! A point file of any kind, read a part at a time so that it need not fit in memory.

use super::archive::{self, Archive};
use super::bytes::{Bytes, unreadable};
use super::columns::{Chosen, Matched};
use super::delimited::Origin;
use super::numbers::{Numbers, Store};
#[cfg(feature = "parquet")]
use super::parquet::Dataset;
use super::part::Part;
use super::rewrite::Style;
use super::scan::Text;
use super::{Reading, fcs, is_parquet, is_parquet_folder};
use crate::formats::{npy, ply};
use frbary_core::formats::extension;
use frbary_core::{Error, Result, ensure};
use frbary_photo::formats::KINDS_READ;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};

enum Content {
    Text(Box<Text>),
    Numbers(Box<Numbers>),
}

pub(crate) struct Source {
    path: PathBuf,
    /// What an error's line numbers refer to, if not to the file's lines.
    place: String,
    content: Content,
    #[cfg(feature = "parquet")]
    pub(super) parquet: Option<std::sync::Arc<Dataset>>,
    /// The heading of the labels, if they are read and have one.
    pub label_heading: Option<String>,
    /// The coordinates' names, or none.
    pub headings: Vec<String>,
    /// What was left out or guessed.
    pub warnings: Vec<String>,
}

/// What a whole pass counted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Size {
    pub points: usize,
    /// With those that were skipped.
    pub rows: usize,
    missing: usize,
}

fn open_array(bytes: Bytes, reading: &Reading) -> Result<Numbers> {
    let array = npy::open(bytes.reader())?;
    if !bytes.is_gzipped() {
        array.check_size(bytes.file().seek(SeekFrom::End(0)).map_err(unreadable)?)?;
    }
    let mut numbers = Numbers::new(&array.shape, Vec::new(), |_| true, reading)?;
    if array.is_by_column {
        numbers.load(array)?;
    } else {
        numbers.store = Store::File(bytes);
    }
    Ok(numbers)
}

fn open_ply(bytes: &Bytes, reading: &Reading) -> Result<Numbers> {
    let (names, values) = ply::parse(&bytes.start(u64::MAX)?)?;
    let is_position = |index: usize| ["x", "y", "z"].contains(&names[index].as_str());
    let mut numbers = Numbers::new(
        &[values.len() / names.len().max(1), names.len()],
        names.clone(),
        is_position,
        reading,
    )?;
    numbers.store = Store::Rows(values);
    Ok(numbers)
}

/// Refuses the kinds of table that are well known, but not read.
fn refuse_by_name(path: &Path, start: &[u8]) -> Result<()> {
    let kind = if start.starts_with(b"ARROW1")
        || start.starts_with(b"FEA1")
        || extension(path) == "feather"
    {
        "Feather and Arrow files"
    } else if start.starts_with(b"\x89HDF") || extension(path) == "h5ad" {
        ".h5ad and other HDF5 files"
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!(
        "{kind} are not read; load the table in Python and give it to frbary_nn.GroupAligner, or save it as Parquet or CSV"
    )))
}

impl Content {
    /// Recognises a file by its first bytes. `place` and `warnings` are a [`Source`]'s.
    fn open(
        path: &Path,
        bytes: Bytes,
        reading: &Reading,
        place: &mut String,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let start = bytes.start(8)?;
        refuse_by_name(path, &start)?;
        let numbers = |numbers: Numbers| Self::Numbers(numbers.into());
        let text = |bytes: Bytes, origin: Origin| {
            Ok(Self::Text(
                Text::open(bytes.opener(), origin, reading)?.into(),
            ))
        };
        if start.starts_with(b"ply\n") || start.starts_with(b"ply\r") || extension(path) == "ply" {
            return open_ply(&bytes, reading).map(numbers);
        }
        if start.starts_with(archive::MAGIC) {
            ensure!(!bytes.is_gzipped(), "{KINDS_READ}");
            let archive = Archive::new(bytes.file())?;
            if !archive.names.is_empty() {
                return archive.numbers(reading).map(numbers);
            }
            #[cfg(not(feature = "xlsx"))]
            return Err(frbary_photo::formats::left_out("spreadsheets", "xlsx"));
            #[cfg(feature = "xlsx")]
            {
                let sheet = super::spreadsheet::open(&bytes)?;
                let is_indented = sheet.origin != Origin::Sheet { margin: 0 };
                let origin = if is_indented {
                    ", counting columns from the first one used"
                } else {
                    ""
                };
                *place = format!("sheet {:?}{origin}: ", sheet.name);
                warnings.extend(sheet.warning);
                return text(sheet.bytes, sheet.origin);
            }
        }
        if start.starts_with(npy::MAGIC) || extension(path) == "npy" {
            return open_array(bytes, reading).map(numbers);
        }
        if fcs::is_fcs(&start) {
            let (events, left_out) = fcs::open(&bytes, &reading.named())?;
            *place = "counting each event as a line: ".into();
            warnings.extend(left_out);
            return text(events, Origin::Events);
        }
        ensure!(
            !start.starts_with(b"\xd0\xcf\x11\xe0"),
            "this is an old or protected spreadsheet; save it as .xlsx or CSV"
        );
        text(bytes, Origin::File)
    }

    fn columns(&mut self) -> (&[String], &mut Chosen) {
        match self {
            Self::Text(text) => (&text.plan.headings, &mut text.plan.chosen),
            Self::Numbers(numbers) => (&numbers.headings, &mut numbers.chosen),
        }
    }
}

fn blame(error: Error, path: &Path, place: &str) -> Error {
    match error {
        Error::Invalid(cause) => Error::file(path, format!("{place}{cause}")),
        named => named,
    }
}

impl Source {
    pub fn open(path: &Path, reading: &Reading) -> Result<Self> {
        if is_parquet_folder(path) {
            return Self::of_parquet(path, None, reading);
        }
        let bytes = Bytes::open(path)?;
        let start = bytes.start(8).map_err(|error| error.in_file(path))?;
        // A text could begin with the same letters, but not with a page's first byte after them.
        if start.starts_with(b"PAR1\x15") || (start.starts_with(b"PAR1") && is_parquet(path)) {
            return Self::of_parquet(path, Some(bytes), reading);
        }
        let (mut place, mut warnings) = (String::new(), Vec::new());
        let content = Content::open(path, bytes, reading, &mut place, &mut warnings)
            .map_err(|error| blame(error, path, &place))?;
        Self::new(path, content, place, warnings, reading)
    }

    #[cfg(not(feature = "parquet"))]
    fn of_parquet(path: &Path, _: Option<Bytes>, _: &Reading) -> Result<Self> {
        Err(frbary_photo::formats::left_out("Parquet files", "parquet").in_file(path))
    }

    /// Of one `file`, or else of the folder at `path`.
    #[cfg(feature = "parquet")]
    fn of_parquet(path: &Path, file: Option<Bytes>, reading: &Reading) -> Result<Self> {
        let dataset = file.map_or_else(|| Dataset::of_folder(path), Dataset::of_file);
        let dataset = dataset.map_err(|error| error.in_file(path))?;
        let text = super::parquet::open(&dataset, reading).map_err(|error| error.in_file(path))?;
        let place = "counting each row as a line: ".into();
        let source = Self::new(path, Content::Text(text.into()), place, Vec::new(), reading)?;
        Ok(Self {
            parquet: Some(dataset),
            ..source
        })
    }

    fn new(
        path: &Path,
        mut content: Content,
        place: String,
        mut warnings: Vec<String>,
        reading: &Reading,
    ) -> Result<Self> {
        let (all, chosen) = content.columns();
        // pandas heads unnamed columns by their places.
        let is_name = |heading: &&String| {
            !heading.is_empty() && !heading.parse().is_ok_and(|place: usize| place < all.len())
        };
        let named = chosen
            .coordinates
            .iter()
            .map(|&index| all.get(index).filter(is_name).cloned());
        let headings = named.collect::<Option<_>>().unwrap_or_default();
        let label_heading = chosen.within.and_then(|index| all.get(index).cloned());
        warnings.append(&mut chosen.warnings);
        let mut source = Self {
            path: path.into(),
            place,
            content,
            #[cfg(feature = "parquet")]
            parquet: None,
            label_heading,
            headings,
            warnings,
        };
        if reading.options.columns.is_empty() {
            source.align(&reading.expected)?;
        }
        Ok(source)
    }

    /// As [`Table::align`](super::Table::align).
    pub fn align(&mut self, headings: &[String]) -> Result<()> {
        let matched =
            Matched::new(&self.headings, headings).map_err(|error| error.in_file(&self.path))?;
        matched.reorder(&mut self.headings);
        matched.reorder(&mut self.content.columns().1.coordinates);
        self.warnings.extend(matched.warning);
        Ok(())
    }

    fn pass<T>(
        &mut self,
        keeps_text: bool,
        gathered: &mut T,
        gather: &impl Fn(&mut T, Part) -> Result<()>,
    ) -> Result<Option<Size>> {
        let mut size = Size::default();
        let mut take = |part: Part| {
            size.points += part.points.len();
            size.rows += part.is_point.len();
            size.missing += part.missing;
            gather(gathered, part)
        };
        match &mut self.content {
            Content::Numbers(numbers) => numbers.parts()?.try_for_each(|part| take(part?))?,
            Content::Text(text) => {
                let mut pass = text.begin();
                for scanned in text.parts(keeps_text)? {
                    let scanned = scanned?;
                    pass.follow(&scanned)?;
                    take(scanned.part)?;
                }
                let Some(warnings) = text.end(pass)? else {
                    return Ok(None);
                };
                self.warnings.extend(warnings);
            }
        }
        ensure!(size.points > 0, "there are no points");
        Ok(Some(size))
    }

    /// Checks every row, and gives each part to `gather`. If that shows which rows sum up others,
    /// it begins again from a new `start`, which is given no rows.
    pub fn survey<T>(
        &mut self,
        keeps_text: bool,
        start: impl Fn(Part) -> T,
        gather: impl Fn(&mut T, Part) -> Result<()>,
    ) -> Result<(T, Size)> {
        loop {
            let mut gathered = start(Part::new(self.content.columns().1));
            let size = self.pass(keeps_text, &mut gathered, &gather);
            let Some(size) = size.map_err(|error| blame(error, &self.path, &self.place))? else {
                continue;
            };
            if size.missing > 0 {
                self.warnings.push(format!(
                    "{} of {} rows lack a value, and were skipped",
                    size.missing, size.rows
                ));
            }
            return Ok((gathered, size));
        }
    }

    /// The parts again, after a survey.
    pub(super) fn parts(&self, keeps_text: bool) -> Result<impl Iterator<Item = Result<Part>>> {
        let parts: Box<dyn Iterator<Item = Result<Part>>> = match &self.content {
            Content::Text(text) => {
                Box::new(text.parts(keeps_text)?.map(|scanned| Ok(scanned?.part)))
            }
            Content::Numbers(numbers) => Box::new(numbers.parts()?),
        };
        Ok(parts.map(|part| part.map_err(|error| blame(error, &self.path, &self.place))))
    }

    pub fn dim(&self) -> usize {
        match &self.content {
            Content::Text(text) => text.plan.chosen.coordinates.len(),
            Content::Numbers(numbers) => numbers.chosen.coordinates.len(),
        }
    }

    pub(super) fn style(&self) -> Option<Style> {
        match &self.content {
            Content::Text(text) => Some(text.style()),
            Content::Numbers(_) => None,
        }
    }
}
