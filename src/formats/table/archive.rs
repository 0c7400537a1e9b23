//! NumPy's `.npz`. An array is inflated only once its heading has been checked.

use super::Reading;
use super::numbers::{Numbers, Store};
use crate::formats::npy;
use frbary_core::{Error, Result, ensure};
use std::io::{BufReader, Read, Seek};

pub(in crate::formats) const MAGIC: &[u8] = b"PK\x03\x04";
/// The most numbers that an array may unpack to.
const MOST_VALUES: usize = 1 << 30;

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "this is not a readable .npz or spreadsheet: {cause}"
    ))
}

pub(in crate::formats) struct Archive<R> {
    zip: zip::ZipArchive<R>,
    /// The arrays. Another kind of archive has none.
    pub names: Vec<String>,
}

impl<R: Read + Seek> Archive<R> {
    pub fn new(reader: R) -> Result<Self> {
        let zip = zip::ZipArchive::new(reader).map_err(damaged)?;
        let mut names = Vec::new();
        for name in zip.file_names() {
            names.extend(
                name.map_err(damaged)?
                    .strip_suffix(".npy")
                    .map(String::from),
            );
        }
        Ok(Self { zip, names })
    }

    pub fn open(&mut self, index: usize) -> Result<npy::Opened<'_>> {
        let name = &self.names[index];
        let entry = self.zip.by_name(&format!("{name}.npy")).map_err(damaged)?;
        let size = entry.size();
        let checked = npy::open(BufReader::new(entry)).and_then(|array| {
            array.check_size(size)?;
            ensure!(
                array.count() <= MOST_VALUES,
                "an array of {:?} is too large to unpack; save it as .npy",
                array.shape
            );
            Ok(array)
        });
        checked.map_err(|error| Error::invalid(format!("{name}: {error}")))
    }

    /// One array as it is, or several of one length as named columns.
    pub(super) fn numbers(mut self, reading: &Reading) -> Result<Numbers> {
        let names = self.names.clone();
        if names.len() == 1 {
            let array = self.open(0)?;
            let mut numbers = Numbers::new(&array.shape, Vec::new(), |_| true, reading)?;
            numbers.load(array)?;
            return Ok(numbers);
        }

        let count = self.open(0)?.count();
        for index in 0..names.len() {
            ensure!(
                self.open(index)?.shape == [count],
                "it holds the arrays {names:?}; save one, or columns of one length"
            );
        }
        let mut columns = vec![Vec::new(); names.len()];
        let mut numbers = Numbers::new(&[count, names.len()], names, |_| true, reading)?;
        for index in numbers.chosen.used() {
            columns[index] = self.open(index)?.read()?.values;
        }
        numbers.store = Store::Columns(columns);
        Ok(numbers)
    }
}
