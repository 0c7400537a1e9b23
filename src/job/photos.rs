//! Finding photos, and naming their results.

use crate::error::{Error, Result};
use crate::formats::PhotoFormat;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// Replaces each folder by the photos directly in it, sorted by name. Hidden files are passed over.
pub fn expand_folders(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }

        let entries = std::fs::read_dir(path).and_then(|entries| {
            entries
                .map(|entry| Ok(entry?.path()))
                .collect::<std::io::Result<Vec<PathBuf>>>()
        });
        let mut photos = entries.map_err(|error| Error::io(path, error))?;
        photos.retain(|file| {
            !file.is_dir()
                && PhotoFormat::looks_like_photo(file)
                && !super::inputs::file_name(file).starts_with('.')
        });

        if photos.is_empty() {
            return Err(Error::file(
                path,
                "the folder holds no JPEG, PNG, TIFF or WebP photo",
            ));
        }
        photos.sort();
        files.extend(photos);
    }
    Ok(files)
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
pub(super) fn verdict(failed: usize, total: usize) -> Result<()> {
    crate::error::ensure!(
        failed == 0,
        "{failed} of {total} photos failed; the others were written"
    );
    Ok(())
}
