//! A file that can be read from its start again and again, inflated if it is gzipped.

use frbary_core::{Error, Result};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::TempPath;

pub(super) type Reader = Box<dyn Read + Send>;

pub(super) struct Bytes {
    path: PathBuf,
    is_gzipped: bool,
    /// Deletes the file, if it is a copy of our own.
    _copy: Option<TempPath>,
}

pub(super) fn unreadable(error: io::Error) -> Error {
    Error::invalid(format!("it cannot be read to its end: {error}"))
}

impl Bytes {
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error: io::Error| Error::io(path, error);
        let mut file = File::open(path).map_err(failed)?;
        let kind = file.metadata().map_err(failed)?.file_type();
        let mut bytes = if kind.is_file() || kind.is_dir() {
            Self {
                path: path.into(),
                is_gzipped: false,
                _copy: None,
            }
        } else {
            // A pipe gives its content only once.
            Self::written(|out| io::copy(&mut file, out).map(drop).map_err(failed))?
        };

        let mut start = Vec::new();
        bytes
            .file()?
            .take(2)
            .read_to_end(&mut start)
            .map_err(failed)?;
        if start.is_empty() {
            return Err(Error::file(path, "the file is empty"));
        }
        bytes.is_gzipped = start == b"\x1f\x8b";
        Ok(bytes)
    }

    /// A temporary file of what `fill` writes.
    pub fn written(fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        let file = tempfile::NamedTempFile::with_prefix("frbary-").map_err(unwritable)?;
        let mut out = BufWriter::new(file.as_file());
        fill(&mut out)?;
        out.flush().map_err(unwritable)?;
        drop(out);
        Ok(Self {
            path: file.path().into(),
            is_gzipped: false,
            _copy: Some(file.into_temp_path()),
        })
    }

    /// The file as it is stored.
    pub fn file(&self) -> Result<BufReader<File>> {
        let file = File::open(&self.path).map_err(|error| Error::io(&self.path, error))?;
        Ok(BufReader::with_capacity(1 << 16, file))
    }

    pub fn reader(&self) -> Result<Reader> {
        let file = self.file()?;
        Ok(if self.is_gzipped {
            Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file)))
        } else {
            Box::new(file)
        })
    }

    /// At most so many of the first bytes.
    pub fn start(&self, count: u64) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        self.reader()?
            .take(count)
            .read_to_end(&mut start)
            .map_err(unreadable)?;
        Ok(start)
    }

    pub fn is_gzipped(&self) -> bool {
        self.is_gzipped
    }
}

pub(super) fn unwritable(error: io::Error) -> Error {
    Error::io(&std::env::temp_dir(), error)
}
