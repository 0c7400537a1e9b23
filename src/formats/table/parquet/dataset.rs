//! A Parquet table: one file, or the parts in a folder.

use super::types::Notes;
use crate::formats::table::bytes::Bytes;
use crate::formats::table::folder::parquet_parts;
use frbary_core::{Error, Result, ensure};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::TypePtr;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a partition's name has for a missing value.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// The outcome of `work` on a file. The decoder panics at some damage and at some rare types.
pub(super) fn guarded<T>(work: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(found)) => return Ok(found),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it is damaged, or has a type that is not read".into(),
    };
    Err(Error::invalid(format!(
        "this is not a readable Parquet file: {cause}"
    )))
}

enum Place {
    Open(Bytes),
    /// A folder may have more parts than can be open at once.
    Path(PathBuf),
}

pub(super) struct PartFile {
    place: Place,
    /// Its value of each partition column. A missing one is empty.
    pub values: Vec<String>,
}

impl PartFile {
    pub fn handle(&self) -> Result<File> {
        match &self.place {
            Place::Open(bytes) => bytes.handle(),
            Place::Path(path) => File::open(path).map_err(|error| Error::io(path, error)),
        }
    }

    pub fn reader(&self) -> Result<SerializedFileReader<File>> {
        let handle = self.handle()?;
        guarded(|| SerializedFileReader::new(handle)).map_err(|error| self.blame(error))
    }

    /// Names the part, if it is one of several.
    pub fn blame(&self, error: Error) -> Error {
        match &self.place {
            Place::Open(_) => error,
            Place::Path(path) => error.in_file(path),
        }
    }
}

pub(in crate::formats::table) struct Dataset {
    pub(super) parts: Vec<PartFile>,
    /// The columns that each part stores.
    pub(super) columns: Vec<TypePtr>,
    pub(super) notes: Notes,
    /// The columns whose values are in the names of folders. They come last.
    pub(super) partitions: Vec<String>,
}

/// The columns and values that a part's folders name, but for those that it `stores` as well.
fn partitions_of(within: &Path, stores: &[TypePtr]) -> (Vec<String>, Vec<String>) {
    let decoded = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    let (mut names, mut values) = (Vec::new(), Vec::new());
    for folder in within.parent().into_iter().flatten() {
        if let Some((name, value)) = folder.to_string_lossy().split_once('=')
            && stores.iter().all(|column| column.name() != decoded(name))
        {
            names.push(decoded(name));
            values.push(decoded(if value == NO_VALUE { "" } else { value }));
        }
    }
    (names, values)
}

impl Dataset {
    fn of_part(place: Place) -> Result<Self> {
        let part = PartFile {
            place,
            values: Vec::new(),
        };
        let reader = part.reader()?;
        let description = reader.metadata().file_metadata();
        Ok(Self {
            columns: description.schema().get_fields().into(),
            notes: Notes::new(description.key_value_metadata().cloned()),
            parts: vec![part],
            partitions: Vec::new(),
        })
    }

    pub fn of_file(file: Bytes) -> Result<Arc<Self>> {
        ensure!(!file.is_gzipped(), "a Parquet file must be unpacked first");
        Self::of_part(Place::Open(file)).map(Arc::new)
    }

    pub fn of_folder(folder: &Path) -> Result<Arc<Self>> {
        let mut whole: Option<Self> = None;
        for path in parquet_parts(folder)? {
            let mut own = Self::of_part(Place::Path(path.clone()))?;
            let within = path.strip_prefix(folder).unwrap_or(&path);
            (own.partitions, own.parts[0].values) = partitions_of(within, &own.columns);
            let Some(whole) = &mut whole else {
                whole = Some(own);
                continue;
            };
            if own.columns != whole.columns || own.partitions != whole.partitions {
                return Err(Error::file(
                    &path,
                    "its columns or their types differ from the first part's",
                ));
            }
            whole.parts.append(&mut own.parts);
        }
        Ok(Arc::new(whole.expect("a folder with no parts is refused")))
    }

    pub(super) fn headings(&self) -> Vec<String> {
        let stored = self.columns.iter().map(|column| column.name().to_owned());
        stored.chain(self.partitions.iter().cloned()).collect()
    }
}
