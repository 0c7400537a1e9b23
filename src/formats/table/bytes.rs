//! A file that can be read from its start again and again, inflated if it is gzipped.

use flate2::bufread::GzDecoder;
use frbary_core::{Error, Result};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

pub(super) type Reader = Box<dyn Read + Send>;

/// Gives a text from its start, each time that it is called.
pub(super) type Opener = Box<dyn Fn() -> Result<Reader> + Send + Sync>;

/// An open file, with a position of its own.
#[derive(Clone)]
struct Cursor {
    file: Arc<Mutex<File>>,
    position: u64,
}

impl Cursor {
    fn with_file<T>(&mut self, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        let outcome = work(&mut file)?;
        self.position = file.stream_position()?;
        Ok(outcome)
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.with_file(|file| file.read(buffer))
    }
}

impl Seek for Cursor {
    fn seek(&mut self, place: SeekFrom) -> io::Result<u64> {
        self.with_file(|file| file.seek(place))
    }
}

/// The members of a gzip file in turn. Tapes and some archivers pad the last with zeros.
struct Inflated<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Inflated<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                self.0 = Some(member);
                return Ok(count);
            }
            let mut rest = member.into_inner();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            if !rest.fill_buf()?.is_empty() {
                self.0 = Some(GzDecoder::new(rest));
            }
        }
        Ok(0)
    }
}

#[derive(Clone)]
pub(super) struct Bytes {
    start: Cursor,
    is_gzipped: bool,
}

pub(super) fn unreadable(error: io::Error) -> Error {
    Error::invalid(format!("it cannot be read to its end: {error}"))
}

pub(super) fn unwritable(error: io::Error) -> Error {
    Error::io(&std::env::temp_dir(), error)
}

/// At most so many of the first bytes.
pub(super) fn start_of(reader: Reader, count: u64) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    reader
        .take(count)
        .read_to_end(&mut start)
        .map_err(unreadable)?;
    Ok(start)
}

impl Bytes {
    fn of(file: File) -> Self {
        Self {
            start: Cursor {
                file: Arc::new(Mutex::new(file)),
                position: 0,
            },
            is_gzipped: false,
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error: io::Error| Error::io(path, error);
        let mut file = File::open(path).map_err(failed)?;
        let kind = file.metadata().map_err(failed)?.file_type();
        let mut bytes = if kind.is_file() || kind.is_dir() {
            Self::of(file)
        } else {
            // A pipe gives its content only once.
            Self::written(|out| io::copy(&mut file, out).map(drop).map_err(failed))?
        };

        let mut start = Vec::new();
        bytes
            .file()
            .take(2)
            .read_to_end(&mut start)
            .map_err(failed)?;
        if start.is_empty() {
            return Err(Error::file(path, "the file is empty"));
        }
        bytes.is_gzipped = start == b"\x1f\x8b";
        Ok(bytes)
    }

    /// A temporary file of what `fill` writes. It has no name, so it goes however the program ends.
    pub fn written(fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        let file = tempfile::tempfile().map_err(unwritable)?;
        let mut out = BufWriter::new(&file);
        fill(&mut out)?;
        out.flush().map_err(unwritable)?;
        drop(out);
        Ok(Self::of(file))
    }

    /// The file as it is stored.
    pub fn file(&self) -> impl BufRead + Seek + Send + use<> {
        BufReader::with_capacity(1 << 16, self.start.clone())
    }

    /// The same, for a reader that seeks before every read.
    #[cfg(feature = "parquet")]
    pub fn handle(&self) -> Result<File> {
        self.start
            .clone()
            .with_file(|file| file.try_clone())
            .map_err(unreadable)
    }

    pub fn reader(&self) -> Reader {
        if self.is_gzipped {
            Box::new(BufReader::new(Inflated(Some(GzDecoder::new(self.file())))))
        } else {
            Box::new(self.file())
        }
    }

    pub fn opener(self) -> Opener {
        Box::new(move || Ok(self.reader()))
    }

    /// At most so many of the first bytes.
    pub fn start(&self, count: u64) -> Result<Vec<u8>> {
        start_of(self.reader(), count)
    }

    pub fn is_gzipped(&self) -> bool {
        self.is_gzipped
    }
}
