//! Finding photos, and naming their results.

use super::{Event, Listener};
use frbary_core::formats::atomic::resolve;
use frbary_core::{Error, Result, ensure};
use frbary_photo::PhotoFormat;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// The photos among some files and folders.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// Each photo, and the subfolder that it was found in, which its result keeps.
    pub photos: Vec<(PathBuf, PathBuf)>,
    /// What the folders hold besides photos, less hidden files.
    pub skipped: Vec<PathBuf>,
}

impl Listing {
    /// Lists each folder by name. With `recursive` it enters their subfolders, but not links or `output`.
    pub fn new(paths: &[PathBuf], recursive: bool, output: Option<&Path>) -> Result<Self> {
        let output = output.map(resolve);
        let mut listing = Self::default();
        for path in paths {
            let before = listing.photos.len();
            if path.is_dir() && !crate::formats::is_parquet_folder(path) {
                listing.enter(path, Path::new(""), recursive, output.as_deref())?;
            } else {
                listing.photos.push((path.clone(), PathBuf::new()));
            }

            if listing.photos.len() == before {
                return Err(Error::file(path, "the folder holds no photo"));
            }
        }
        Ok(listing)
    }

    fn enter(
        &mut self,
        folder: &Path,
        within: &Path,
        recursive: bool,
        output: Option<&Path>,
    ) -> Result<()> {
        let entries = std::fs::read_dir(folder).and_then(|entries| {
            entries
                .map(|entry| Ok(entry?.path()))
                .collect::<std::io::Result<Vec<PathBuf>>>()
        });

        let mut entries = entries.map_err(|error| Error::io(folder, error))?;
        entries.retain(|entry| !super::inputs::file_name(entry).starts_with('.'));
        entries.sort();
        for entry in entries {
            match entry.is_dir() {
                true if Some(&*resolve(&entry)) == output => {}
                true if recursive && !entry.is_symlink() => self.enter(
                    &entry,
                    &within.join(entry.file_name().unwrap_or_default()),
                    recursive,
                    output,
                )?,
                false if PhotoFormat::looks_like_photo(&entry) => {
                    self.photos.push((entry, within.into()))
                }
                _ => self.skipped.push(entry),
            }
        }
        Ok(())
    }

    /// Names each thing that was skipped.
    pub fn report(&self, listener: Listener) {
        for path in &self.skipped {
            let what = if path.is_dir() {
                "a folder"
            } else {
                "not a photo"
            };
            listener(Event::Warning(format!(
                "{}: skipped, since it is {what}",
                path.display()
            )));
        }
    }
}

/// Replaces each folder by the photos directly in it, sorted by name. Hidden files are passed over.
pub fn expand_folders(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    Ok(Listing::new(paths, false, None)?
        .photos
        .into_iter()
        .map(|photo| photo.0)
        .collect())
}

/// `folder/<stem of source>.<ending>`.
pub(super) fn named_after(source: &Path, folder: &Path, ending: &str) -> PathBuf {
    let mut name = OsString::from(source.file_stem().unwrap_or_default());
    name.extend([".", ending].map(OsString::from));
    folder.join(name)
}

/// Where a photo's result goes. Its name is kept whole unless the extension would be wrong.
pub(super) fn destination(
    source: &Path,
    folder: &Path,
    format: Option<PhotoFormat>,
) -> Result<(PathBuf, PhotoFormat)> {
    let own = PhotoFormat::of(source)?;
    Ok(match (format, source.file_name()) {
        (None, Some(name)) if PhotoFormat::named_by(source) == Some(own) => {
            (folder.join(name), own)
        }
        _ => (
            named_after(source, folder, format.unwrap_or(own).extension()),
            format.unwrap_or(own),
        ),
    })
}

/// Ends a batch in an error if any of its photos failed.
pub(super) fn fail_if_any(failed: usize, total: usize) -> Result<()> {
    ensure!(
        failed == 0,
        "{failed} of {total} photos failed; the others were written"
    );
    Ok(())
}
