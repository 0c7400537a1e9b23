//! Files as the source of photos, and as the place of their results.

use super::recolouring::{Outcome, about, apply};
use super::{Event, Listener};
use frbary_core::formats::atomic;
use frbary_core::{Error, Result};
use frbary_photo::formats::picture::write_png;
use frbary_photo::{
    Decoded, Look, Lut, LutOptions, Mask, Matcher, MeasuredPhoto, Photo, PhotoFormat,
};
use std::borrow::Cow;
use std::io::Write;
use std::path::{Path, PathBuf};

pub(super) fn read_photo(path: &Path, include_borders: bool) -> Result<Photo> {
    let mut photo = Photo::read(path)?;
    if !include_borders {
        photo.ignore_borders();
    }
    Ok(photo)
}

pub(super) fn read_mask(path: Option<&Path>) -> Result<Option<Mask>> {
    path.map(Mask::read).transpose()
}

/// The photo at `path`, with masks that it shares with others. Nothing is read yet.
pub(super) fn photo_at<'a>(
    path: &'a Path,
    include_borders: bool,
    mask: Option<&'a Mask>,
    change_mask: Option<&'a Mask>,
) -> MeasuredPhoto<'a> {
    MeasuredPhoto::new(path, move || {
        Ok(Decoded {
            photo: Cow::Owned(read_photo(path, include_borders)?),
            mask: mask.map(Cow::Borrowed),
            change_mask: change_mask.map(Cow::Borrowed),
        })
    })
}

/// Anything in the photo's file that could not be honoured.
pub(super) fn notes(photo: &Photo, path: &Path) -> Vec<String> {
    photo.notes().iter().map(|note| about(path, note)).collect()
}

/// A job's quality, if it was chosen or differs from the usual.
pub(super) fn chosen_quality(quality: u8, is_chosen: bool) -> Option<u8> {
    (is_chosen || quality != super::OutputConfig::default().quality).then_some(quality)
}

/// Where one photo's result goes.
pub(super) struct Task {
    pub source: PathBuf,
    pub output: PathBuf,
    pub format: PhotoFormat,
    /// As [`Photo::save`] takes it.
    pub quality: Option<u8>,
}

impl Task {
    /// Applies `look` and writes the result.
    pub fn write(&self, pixels: Decoded, look: Look) -> Result<(Photo, Outcome)> {
        let (photo, mut outcome) = apply(&self.source, pixels, look, false)?;
        let is_unchanged = outcome.look.is_idle() || photo.is_blank();
        if is_unchanged && photo.is_lossy_in(&self.source, self.format)? {
            // Encoding it again would change its pixels.
            let bytes =
                std::fs::read(&self.source).map_err(|error| Error::io(&self.source, error))?;
            atomic::write(&self.output, |out| out.write_all(&bytes))?;
        } else {
            let lost = photo.save(&self.output, self.format, self.quality)?;
            let messages = photo.notes().iter().chain(&lost);
            outcome
                .warnings
                .extend(messages.map(|what| about(&self.source, what)));
        }
        Ok((photo, outcome))
    }
}

/// The extensions of the tables that go beside each result.
pub(super) fn table_endings(luts: bool, lightroom: bool) -> impl Iterator<Item = &'static str> {
    luts.then_some("cube")
        .into_iter()
        .chain(lightroom.then_some("xmp"))
}

/// Writes a photo's `lut`, and says how near it is if it stands for several.
pub(super) fn write_lut(
    lut: &Lut,
    path: &Path,
    options: LutOptions,
    listener: Listener,
) -> Result<()> {
    lut.write_with(path, options)?;
    if let Some(missed) = lut.missed() {
        listener(Event::Note(format!(
            "{}: one table cannot hold regions, so this is the nearest; it is off by {missed:.1} levels of 255 (root mean square)",
            path.display()
        )));
    }
    listener(Event::Wrote(path));
    Ok(())
}

/// Writes the regions that the `matcher` finds in a photo, if there is a `path` for them.
pub(super) fn write_regions(
    photo: &MeasuredPhoto,
    matcher: &Matcher,
    path: Option<&Path>,
    listener: Listener,
) -> Result<()> {
    let Some(path) = path else {
        return Ok(());
    };
    let study = photo.study(matcher.finder()?);
    let study = study.map_err(|error| error.in_file(photo.name()))?;
    let labels = study.labels(&photo.pixels()?.photo).into();
    atomic::write(path, |out| write_png(out, &labels))?;
    listener(Event::Wrote(path));
    Ok(())
}
