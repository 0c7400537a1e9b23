//! The last step of `average` and `transfer` alike: each photo gets its look, and goes to a [`Sink`].

use super::{Event, Listener, Stage, each};
use frbary_core::{Engine, Part, Result, Srgb};
use frbary_photo::{Decoded, KINDS, Layout, Look, Lut, Matcher, MeasuredPhoto, Mode, Photo, tint};
use std::collections::BTreeSet;
use std::path::Path;

/// Where recoloured photos go: to files, back into memory, or to the page.
pub(super) trait Sink: Sync {
    type Output: Send;

    /// The numbers of those among `count` photos that it wants. A round ends before the next begins.
    fn rounds(&self, count: usize) -> Vec<Vec<usize>> {
        vec![(0..count).collect()]
    }

    /// Recolours photo `number` through [`apply`], and stores the result.
    fn put(
        &self,
        number: usize,
        photo: &MeasuredPhoto,
        look: Look,
    ) -> Result<(Outcome, Self::Output)>;
}

/// Hears what became of each photo, by its number. An error from it ends the job.
pub(super) type Then<'a, Output> =
    &'a mut dyn FnMut(usize, Result<(Outcome, Output)>, Listener) -> Result<()>;

/// What was done to one photo, and what the user should know of it.
pub(super) struct Outcome {
    pub look: Look,
    pub lut: Lut,
    /// Of the result. It is empty if only a part has changed.
    pub layout: Layout,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// The `pixels` of the photo called `name`, recoloured. A draft is quicker, and good for a screen.
pub(super) fn apply(
    name: &Path,
    pixels: Decoded,
    look: Look,
    is_draft: bool,
) -> Result<(Photo, Outcome)> {
    let (mut photo, change_mask) = (pixels.photo.into_owned(), pixels.change_mask.as_deref());
    let lut = look.lut(photo.profile())?;
    let (mut notes, mut warnings) = (Vec::new(), Vec::new());
    if photo.is_blank() {
        warnings.push(about(name, "it is blank, so it neither counts nor changes"));
    }
    if change_mask.is_none() && lut.spares_backdrop_of(&photo) {
        notes.push(about(name, "its plain backdrop neither counts nor changes"));
    }
    if is_draft {
        lut.clone().drafted().apply(&mut photo, change_mask)?;
    } else {
        lut.apply(&mut photo, change_mask)?;
    }
    let layout = match change_mask {
        Some(_) => Layout::default(),
        None => Layout::new(&photo),
    };
    let outcome = Outcome {
        look,
        lut,
        layout,
        notes,
        warnings,
    };
    Ok((photo, outcome))
}

/// A message about the photo called `name`.
pub(super) fn about(name: &Path, what: &str) -> String {
    format!("{}: {what}", name.display())
}

/// The tint in which the regions of a model's `part` are shown.
pub(super) fn tint_of(part: &Part) -> Srgb {
    tint(
        KINDS
            .iter()
            .position(|&kind| kind == part.name)
            .unwrap_or(0),
    )
}

/// Whether colours move far enough, and blindly enough, for the sky's to reach the ground.
pub(super) fn may_mix_subjects(matcher: &Matcher) -> bool {
    matcher.mode == Mode::Palette && matcher.options.strength > 0.5
}

/// Reports each thing that is true of any of the `looks` of a photo or clip, once.
pub fn announce_looks(looks: &[&Look], name: &Path, listener: Listener) {
    let mut announced = Vec::new();
    for evidence in looks.iter().filter_map(|look| look.evidence()) {
        if !announced.contains(&evidence) {
            announced.push(evidence);
            listener(Event::Matched(name, evidence));
        }
    }
    for note in BTreeSet::from_iter(looks.iter().flat_map(|look| look.notes())) {
        listener(Event::Warning(about(name, note)));
    }
    if looks.iter().any(|look| look.moves_skin()) {
        listener(Event::SkinMoved(name));
    }
    if looks.iter().any(|look| look.is_held_back()) {
        listener(Event::HeldBack(name));
    }
}

/// Puts each photo that the `sink` wants into it, with the look that `look_of` gives for its number.
pub(super) fn recolour_each<S: Sink>(
    photos: &[&MeasuredPhoto],
    look_of: impl Fn(usize) -> Result<Look> + Sync,
    sink: &S,
    engine: &Engine,
    listener: Listener,
    then: Then<S::Output>,
) -> Result<()> {
    let put = |&number: &usize| {
        let photo = photos[number];
        let result = look_of(number).and_then(|look| sink.put(number, photo, look));
        photo.release();
        result.map_err(|error| error.in_file(photo.name()))
    };
    let mut finish = |&number: &usize, result: Result<(Outcome, S::Output)>, listener: Listener| {
        engine.proceed()?;
        if let Ok((outcome, _)) = &result {
            for warning in &outcome.warnings {
                listener(Event::Warning(warning.clone()));
            }
            announce_looks(&[&outcome.look], photos[number].name(), listener);
            for note in &outcome.notes {
                listener(Event::Note(note.clone()));
            }
        }
        then(number, result, listener)
    };
    for round in sink.rounds(photos.len()) {
        each(
            Stage::Recolouring,
            &round,
            engine,
            listener,
            put,
            &mut finish,
        )?;
    }
    Ok(())
}
