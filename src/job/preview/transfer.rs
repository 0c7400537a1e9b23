//! Previews of a [`Transfer`](crate::job::Transfer) to one photo.

use super::{Mode, Preview, Previewer, Proof, preview_each};
use crate::job::transfer::check_table;
use crate::job::{Event, Listener, Stage, each};
use frbary_core::{Engine, Error, Result};
use frbary_photo::{Layout, Look, LookOptions, Matching, Recolourer, SubjectFinder, Survey};
use std::sync::Arc;

fn recolourer_to(target: &Proof, mode: Mode, finder: Option<&SubjectFinder>) -> Result<Recolourer> {
    let options = LookOptions::default();
    let mut matching = Matching::default();
    matching.natural = mode == Mode::Natural;
    if let Some(table) = &target.table {
        check_table(mode == Mode::Natural, mode == Mode::BySubject)?;
        return Ok(Recolourer::through(table.clone(), options));
    }
    if let Some(finder) = finder {
        let no_subjects = || Error::invalid("it is a blank frame, and has no subjects");
        let study = target.study.get().ok_or_else(no_subjects)?;
        return Recolourer::by_subject(finder, std::slice::from_ref(study), matching);
    }
    match &target.palette {
        None => Recolourer::to_photo(&target.tile, None, matching),
        Some(_) if matching.natural => Recolourer::to_page(&target.page, options),
        Some(palette) => Ok(Recolourer::to_palette(palette.clone(), options)),
    }
}

fn survey(photo: &Proof, mode: Mode, recolourer: &Recolourer) -> Result<Survey> {
    match (mode, &photo.palette, photo.study.get()) {
        (Mode::Palette, Some(palette), _) => Ok(palette.clone().into()),
        (Mode::BySubject, _, Some(study)) => recolourer.survey_study(study),
        (Mode::Natural, ..) => recolourer.survey_page(&photo.page),
        // It is blank.
        _ => Ok(Survey::default()),
    }
}

/// Natural looks, each of which may rest on the other photos.
fn joint_looks(
    photos: &[Arc<Proof>],
    recolourer: &Recolourer,
    engine: &Engine,
    listener: Listener,
) -> Result<Vec<Look>> {
    let mut surveys = Vec::new();
    each(
        Stage::Reading,
        photos,
        engine,
        listener,
        |photo| survey(photo, Mode::Natural, recolourer),
        |_, survey, _| survey.map(|survey| surveys.push(survey)),
    )?;
    recolourer.batch().looks(&surveys, engine)
}

impl Previewer {
    /// Matches the `photos` to a `target`. `show` gets each one's number and preview, starting with number `first`.
    pub fn transfer(
        &mut self,
        (photos, first): (&[Arc<Proof>], usize),
        target: &Arc<Proof>,
        mode: Mode,
        engine: &Engine,
        listener: Listener,
        show: &mut dyn FnMut(usize, Preview),
    ) -> Result<()> {
        let mut finder = None;
        if mode == Mode::BySubject {
            let all = Vec::from_iter(photos.iter().chain([target]));
            finder = Some(self.study(&all, engine, listener)?);
        }
        let recolourer = recolourer_to(target, mode, finder.as_ref())
            .map_err(|error| error.in_file(target.name()))?;
        let mut layout = None;
        if recolourer.is_fixed() {
            listener(Event::TakenForTable(target.name()));
        } else if mode == Mode::Palette {
            layout = Some(Layout::new(&target.tile));
        }

        let mut joint = Vec::new();
        if mode == Mode::Natural && photos.len() > 1 {
            joint = joint_looks(photos, &recolourer, engine, listener)?;
        }
        let look_of = |index: usize| match joint.get(index) {
            Some(look) => Ok(look.clone()),
            None => recolourer.look(&[survey(&photos[index], mode, &recolourer)?]),
        };
        let then = |index: usize, mut preview: Preview, listener: Listener| {
            if let Some(target) = &layout {
                preview.outcome.mixes_subjects = preview.layout().differs_from(target);
            }
            preview.outcome.announce(photos[index].name(), listener);
            show(index, preview);
        };
        preview_each(photos, first, look_of, engine, listener, then)
    }
}
