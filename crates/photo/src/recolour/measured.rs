//! A photo whose measurements are each taken when they are first needed.

use super::album::Page;
use super::layout::Layout;
use super::palette::Palette;
use super::subjects::{Study, SubjectFinder};
use crate::photo::{Mask, Photo};
use frbary_core::{Cloud, ColourSpace, Result};
use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// A photo's pixels, with its masks.
#[derive(Clone)]
pub struct Decoded<'a> {
    /// The pixels.
    pub photo: Cow<'a, Photo>,
    /// Which of them count.
    pub mask: Option<Cow<'a, Mask>>,
    /// Which of them change.
    pub change_mask: Option<Cow<'a, Mask>>,
}

impl From<Photo> for Decoded<'_> {
    fn from(photo: Photo) -> Self {
        Self {
            photo: Cow::Owned(photo),
            mask: None,
            change_mask: None,
        }
    }
}

/// The last value that was worked out, and the arguments that it is for.
///
/// No lock is held during the work. That runs on rayon, where a waiting thread takes up other
/// tasks, and one of those could ask for the same value.
struct Memo<Key, Value>(Mutex<Option<(Key, Value)>>);

impl<Key: PartialEq, Value: Clone> Memo<Key, Value> {
    fn new() -> Self {
        Self(Mutex::new(None))
    }

    fn lock(&self) -> MutexGuard<'_, Option<(Key, Value)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn get(&self, key: Key, work_out: impl FnOnce() -> Result<Value>) -> Result<Value> {
        if let Some((known, value)) = &*self.lock()
            && *known == key
        {
            return Ok(value.clone());
        }
        let value = work_out()?;
        *self.lock() = Some((key, value.clone()));
        Ok(value)
    }

    fn clear(&self) {
        *self.lock() = None;
    }
}

type Read<'a> = Box<dyn Fn() -> Result<Decoded<'a>> + Send + Sync + 'a>;

/// A photo from any source, and what has been measured of it so far.
///
/// Its pixels are read when a measurement needs them, and stay until they are released. So a job
/// can hold thousands of these, with only a few decoded at a time.
pub struct MeasuredPhoto<'a> {
    name: PathBuf,
    read: Read<'a>,
    is_reused: bool,
    is_blank: OnceLock<bool>,
    pixels: Memo<(), Arc<Decoded<'a>>>,
    colours: Memo<(usize, ColourSpace), Cloud>,
    palette: Memo<ColourSpace, Palette>,
    page: Memo<(), Page>,
    study: Memo<(), Study>,
    layout: Memo<(), Layout>,
}

impl<'a> MeasuredPhoto<'a> {
    /// `read` must give the same pixels each time. Messages call the photo `name`.
    pub fn new(
        name: impl Into<PathBuf>,
        read: impl Fn() -> Result<Decoded<'a>> + Send + Sync + 'a,
    ) -> Self {
        Self {
            name: name.into(),
            read: Box::new(read),
            is_reused: false,
            is_blank: OnceLock::new(),
            pixels: Memo::new(),
            colours: Memo::new(),
            palette: Memo::new(),
            page: Memo::new(),
            study: Memo::new(),
            layout: Memo::new(),
        }
    }

    /// A photo that is in memory already. Only the pixels that `mask` selects count.
    pub fn borrowed(name: &str, photo: &'a Photo, mask: Option<&'a Mask>) -> Self {
        Self::new(name, move || {
            Ok(Decoded {
                photo: Cow::Borrowed(photo),
                mask: mask.map(Cow::Borrowed),
                change_mask: None,
            })
        })
    }

    /// For a photo that serves many jobs: it keeps every measurement, also when it is released.
    #[must_use]
    pub fn reused(mut self) -> Self {
        self.is_reused = true;
        self
    }

    /// What messages call it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Fails if they cannot be read, or if a mask has other proportions.
    pub fn pixels(&self) -> Result<Arc<Decoded<'a>>> {
        self.pixels.get((), || {
            let decoded = (self.read)()?;
            for mask in decoded.mask.iter().chain(&decoded.change_mask) {
                mask.check(&decoded.photo)?;
            }
            self.is_blank.get_or_init(|| decoded.photo.is_blank());
            Ok(Arc::new(decoded))
        })
    }

    /// Whether its pixels are in memory.
    pub fn is_decoded(&self) -> bool {
        self.pixels.lock().is_some()
    }

    /// Frees the pixels, and keeps the measurements.
    pub fn release_pixels(&self) {
        self.pixels.clear();
    }

    /// Frees the pixels, and the measurements too unless the photo is [reused](Self::reused).
    pub fn release(&self) {
        self.release_pixels();
        if !self.is_reused {
            self.palette.clear();
            self.page.clear();
            self.study.clear();
            self.layout.clear();
        }
    }

    /// The pixels, to be changed. The photo is [released](Self::release).
    pub fn take(&self) -> Result<Decoded<'a>> {
        let pixels = self.pixels()?;
        self.release();
        Ok(Arc::unwrap_or_clone(pixels))
    }

    fn measure<T>(&self, measure: impl FnOnce(&Photo, Option<&Mask>) -> Result<T>) -> Result<T> {
        let pixels = self.pixels()?;
        measure(&pixels.photo, pixels.mask.as_deref())
    }

    /// See [`Photo::is_blank`].
    pub fn is_blank(&self) -> Result<bool> {
        match self.is_blank.get() {
            Some(&is_blank) => Ok(is_blank),
            None => Ok(self.pixels()?.photo.is_blank()),
        }
    }

    /// About `count` of its colours, which are what it brings to an average. A blank frame gives
    /// those of all its pixels. They take megabytes, so only a reused photo keeps them.
    pub fn colours(&self, count: usize, space: ColourSpace) -> Result<Cloud> {
        let colours =
            || self.measure(|photo, mask| photo.whole_if_blank().palette(count, space, mask));
        if self.is_reused {
            self.colours.get((count, space), colours)
        } else {
            colours()
        }
    }

    /// The summary of its colours that exact transport moves.
    pub fn palette(&self, space: ColourSpace) -> Result<Palette> {
        self.palette.get(space, || {
            self.measure(|photo, mask| Palette::of_photo(photo, space, mask))
        })
    }

    /// Its landmarks and a small copy, for a natural match.
    pub fn page(&self) -> Result<Page> {
        self.page.get((), || self.measure(Page::new))
    }

    /// What the network sees in it, for a match by subject.
    pub fn study(&self, finder: &SubjectFinder) -> Result<Study> {
        self.study
            .get((), || self.measure(|photo, mask| finder.study(photo, mask)))
    }

    /// Where its colours lie. A masked photo is matched only in part, and has an empty layout.
    pub fn layout(&self) -> Result<Layout> {
        self.layout.get((), || {
            self.measure(|photo, mask| match mask {
                Some(_) => Ok(Layout::default()),
                None => Ok(Layout::new(photo)),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::photo::Pixels;
    use std::sync::atomic::{AtomicUsize, Ordering};

    #[test]
    fn pixels_are_read_only_for_what_is_not_known() {
        for (is_reused, reads_after_release) in [(false, 3), (true, 2)] {
            let reads = AtomicUsize::new(0);
            let mut photo = MeasuredPhoto::new("ramp", || {
                reads.fetch_add(1, Ordering::Relaxed);
                Ok(Photo::from_pixels(16, 16, Pixels::Eight((0..=255).collect()))?.into())
            });
            photo.is_reused = is_reused;
            let count = || reads.load(Ordering::Relaxed);
            assert_eq!(count(), 0);

            photo.palette(ColourSpace::Srgb).unwrap();
            photo.page().unwrap();
            photo.release_pixels();
            photo.palette(ColourSpace::Srgb).unwrap();
            assert!(!photo.is_blank().unwrap());
            assert_eq!(count(), 1);

            let other = photo.palette(ColourSpace::Oklab).unwrap();
            assert_eq!((other.space(), count()), (ColourSpace::Oklab, 2));
            photo.release();
            photo.page().unwrap();
            assert_eq!(count(), reads_after_release);
        }
    }
}
