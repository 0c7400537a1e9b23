//! One photo from its file to its result, for `train` and `transfer` alike.

use super::palettes::Grouping;
use super::{Config, Event, Listener};
use frbary_core::formats::atomic;
use frbary_core::{Engine, Error, Model, Result, Seed};
use frbary_photo::{
    Album, Evidence, Look, LookOptions, Lut, Mask, Matching, Palette, Photo, PhotoFormat,
    Recolourer, Subjects, Survey,
};
use rayon::prelude::*;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

pub(super) fn read_photo(path: &Path, include_borders: bool) -> Result<Photo> {
    let mut photo = Photo::read(path)?;
    if !include_borders {
        photo.ignore_borders();
    }
    Ok(photo)
}

/// A photo that may be decoded already.
pub(super) struct Held(Mutex<Option<Photo>>);

impl From<Option<Photo>> for Held {
    fn from(photo: Option<Photo>) -> Self {
        Self(photo.into())
    }
}

impl Held {
    /// What `look` finds in the photo, if it is held.
    pub fn peek<T>(&self, look: impl FnOnce(&Photo) -> T) -> Option<T> {
        self.0.lock().ok()?.as_ref().map(look)
    }

    pub fn take_or_read(&self, path: &Path, include_borders: bool) -> Result<Photo> {
        let taken = self.0.lock().ok().and_then(|mut held| held.take());
        taken.map_or_else(|| read_photo(path, include_borders), Ok)
    }
}

pub(super) fn read_mask(path: Option<&Path>) -> Result<Option<Mask>> {
    path.map(Mask::read).transpose()
}

pub(super) fn notes(photo: &Photo, path: &Path) -> Vec<String> {
    photo
        .notes()
        .iter()
        .map(|note| format!("{}: {note}", path.display()))
        .collect()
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

/// What there is to tell of a finished photo.
pub(super) struct Outcome {
    pub lut: Lut,
    pub evidence: Option<Evidence>,
    moves_skin: bool,
    is_held_back: bool,
    pub mixes_subjects: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Outcome {
    /// Of applying `look` to the `photo` from `source`, which is left to the caller.
    pub fn new(source: &Path, photo: &Photo, look: &Look, has_change_mask: bool) -> Result<Self> {
        let lut = look.lut(photo.profile())?;
        let about = |what: &str| format!("{}: {what}", source.display());
        let (mut notes, mut warnings) = (Vec::new(), Vec::new());
        if photo.is_blank() {
            warnings.push(about("it is blank, so it neither counts nor changes"));
        }
        if !has_change_mask && lut.spares_backdrop_of(photo) {
            notes.push(about("its plain backdrop neither counts nor changes"));
        }
        warnings.extend(look.notes().iter().map(|note| about(note)));
        Ok(Self {
            lut,
            evidence: look.evidence(),
            moves_skin: look.moves_skin(),
            is_held_back: look.is_held_back(),
            mixes_subjects: false,
            notes,
            warnings,
        })
    }

    pub fn announce(&self, source: &Path, listener: Listener) {
        for warning in &self.warnings {
            listener(Event::Warning(warning.clone()));
        }
        if self.moves_skin {
            listener(Event::SkinMoved(source));
        }
        if let Some(evidence) = self.evidence {
            listener(Event::Matched(source, evidence));
        }
        if self.is_held_back {
            listener(Event::HeldBack(source));
        }
        if self.mixes_subjects {
            listener(Event::SubjectsMixed(source));
        }
        for note in &self.notes {
            listener(Event::Note(note.clone()));
        }
    }
}

impl Task {
    /// Applies `look` and writes the result.
    pub fn finish(
        &self,
        photo: &mut Photo,
        look: &Look,
        change_mask: Option<&Mask>,
    ) -> Result<Outcome> {
        let mut outcome = Outcome::new(&self.source, photo, look, change_mask.is_some())?;
        outcome.lut.apply(photo, change_mask)?;

        let is_unchanged = look.is_idle() || photo.is_blank();
        if is_unchanged && photo.is_lossy_in(&self.source, self.format)? {
            // Encoding it again would change its pixels.
            let bytes =
                std::fs::read(&self.source).map_err(|error| Error::io(&self.source, error))?;
            atomic::write(&self.output, |out| out.write_all(&bytes))?;
        } else {
            let lost = photo.save(&self.output, self.format, self.quality)?;
            outcome.warnings.extend(notes(photo, &self.source));
            outcome.warnings.extend(
                lost.iter()
                    .map(|what| format!("{}: {what}", self.source.display())),
            );
        }
        Ok(outcome)
    }

    pub fn announce(&self, outcome: &Outcome, listener: Listener) {
        outcome.announce(&self.source, listener);
        listener(Event::Wrote(&self.output));
    }
}

/// Where averaged photos get their looks: from their album, or else by transport to the model's samples.
pub(super) enum Looks<'a> {
    Graded(&'a Album),
    Transported(Box<Recolourer>),
    BySubject {
        subjects: &'a Subjects,
        palettes: Vec<Palette>,
        whole: Palette,
        options: LookOptions,
    },
}

impl<'a> Looks<'a> {
    pub fn new(
        grouping: &'a Grouping,
        model: &Model,
        config: &Config,
        engine: &Engine,
    ) -> Result<Self> {
        let seed = Seed(config.seed);
        Ok(match grouping {
            Grouping::Album(album) => Self::Graded(album),
            Grouping::Palette | Grouping::Labels(_) => {
                let mut matching = Matching::default();
                matching.look = config.recolour;
                Self::Transported(Box::new(Recolourer::to_model(
                    model, seed, engine, matching,
                )?))
            }
            Grouping::Subjects(subjects) => {
                let parts = model.parts().par_iter();
                let palettes = parts
                    .map(|part| Palette::of_model(&part.model, seed, engine))
                    .collect::<Result<_>>()?;
                let whole = Palette::of_model(model, seed, engine)?;
                Self::BySubject {
                    subjects,
                    palettes,
                    whole,
                    options: config.recolour,
                }
            }
        })
    }

    /// The look of input number `index`. Only transport needs its `survey`.
    pub fn of(&self, index: usize, survey: &[Survey]) -> Result<Look> {
        match self {
            Self::Graded(album) => Ok(album.looks()[index].clone()),
            Self::Transported(recolourer) => recolourer.look(survey),
            Self::BySubject {
                subjects,
                palettes,
                whole,
                options,
            } => subjects.look(index, palettes, whole, *options),
        }
    }
}

/// Writes a photo's `lut`, and says how near it is if it stands for several.
pub(super) fn write_lut(lut: &Lut, path: &Path, listener: Listener) -> Result<()> {
    lut.write(path)?;
    if let Some(missed) = lut.missed() {
        listener(Event::Note(format!(
            "{}: one table cannot hold regions, so this is the nearest; it is off by {missed:.1} levels of 255 (root mean square)",
            path.display()
        )));
    }
    listener(Event::Wrote(path));
    Ok(())
}
