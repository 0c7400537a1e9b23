//! Matching photos to a target, wherever they and it come from.

use crate::job::recolouring::{Outcome, Sink, Then, about, may_mix_subjects, recolour_each};
use crate::job::{Event, Listener, Stage, each};
use frbary_core::{Engine, Result};
use frbary_photo::{Layout, Look, Matcher, MeasuredPhoto, Recolourer, Survey};

/// Photos whose surveys are held at once.
const PART: usize = 200;

/// What photos are matched to.
pub struct Target {
    /// It gives each photo its look.
    pub recolourer: Recolourer,
    /// What results are compared with, to see whether they mix subjects. Empty unless the target
    /// is one photo, whose whole palette they take.
    layout: Layout,
}

impl From<Recolourer> for Target {
    fn from(recolourer: Recolourer) -> Self {
        Self {
            recolourer,
            layout: Layout::default(),
        }
    }
}

impl Target {
    /// The look of one photo.
    pub fn of_photo(photo: &MeasuredPhoto, matcher: &Matcher) -> Result<Self> {
        let measure = || {
            let mut target = Self::from(matcher.to_photo(photo)?);
            if may_mix_subjects(matcher) {
                target.layout = photo.layout()?;
            }
            Result::Ok(target)
        };
        let target = measure();
        photo.release();
        target.map_err(|error| error.in_file(photo.name()))
    }

    /// The look of many photos, which count alike. If it `skips_blanks`, those get only a warning.
    pub fn of_photos(
        photos: &[MeasuredPhoto],
        skips_blanks: bool,
        matcher: &Matcher,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Self> {
        let measure = |photo: &MeasuredPhoto| {
            if skips_blanks && photo.is_blank().is_ok_and(|is_blank| is_blank) {
                photo.release();
                return Ok(None);
            }
            Self::of_photo(photo, matcher).map(Some)
        };
        let mut all = Vec::new();
        let add = |photo: &MeasuredPhoto, found: Result<Option<Self>>, listener: Listener| {
            let blank = "it is blank, so it does not count";
            match found? {
                Some(target) => all.push(target.recolourer.kept_at(all.len())),
                None => listener(Event::Warning(about(photo.name(), blank))),
            }
            Ok(())
        };
        each(Stage::Reading, photos, engine, listener, measure, add)?;
        Ok(Recolourer::to_all(all)?.into())
    }

    /// Each photo's survey, and in `are_read` whether it has one. Those that fail count as blank.
    fn surveys(
        &self,
        photos: &[&MeasuredPhoto],
        are_read: &mut Vec<bool>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<Survey>> {
        let survey = |photo: &&MeasuredPhoto| {
            let survey = self.recolourer.survey_measured(photo);
            photo.release();
            survey
        };
        let mut surveys = Vec::new();
        let add = |_: &&MeasuredPhoto, survey: Result<Survey>, _: Listener| {
            are_read.push(survey.is_ok());
            surveys.push(survey.unwrap_or_default());
            Ok(())
        };
        each(Stage::Reading, photos, engine, listener, survey, add)?;
        Ok(surveys)
    }

    /// The looks that depend on the other photos: natural ones, or one that `is_shared` by all.
    /// A photo that cannot be surveyed gets none here. It fails again later, and is reported then.
    fn joint_looks(
        &self,
        photos: &[&MeasuredPhoto],
        is_shared: bool,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<Option<Look>>> {
        let recolourer = &self.recolourer;
        if photos.len() < 2 || recolourer.is_fixed() || !(is_shared || recolourer.is_natural()) {
            return Ok(vec![None; photos.len()]);
        }
        let (mut looks, mut pooled, mut are_read) = (Vec::new(), Vec::new(), Vec::new());
        let mut batch = recolourer.batch();
        for part in photos.chunks(PART) {
            let surveys = self.surveys(part, &mut are_read, engine, listener)?;
            if is_shared {
                pooled.extend(surveys.into_iter().map(Survey::without_view));
            } else {
                looks.extend(batch.looks(&surveys, engine)?);
            }
        }
        if is_shared {
            return Ok(vec![Some(recolourer.look(&pooled)?); photos.len()]);
        }
        let looks = looks.into_iter().zip(are_read);
        Ok(looks
            .map(|(look, is_read)| is_read.then_some(look))
            .collect())
    }

    /// Recolours the `photos` for the `sink`. Each gets a look of its own, unless one `is_shared`.
    pub(in crate::job) fn transfer<S: Sink>(
        &self,
        photos: &[&MeasuredPhoto],
        is_shared: bool,
        sink: &S,
        engine: &Engine,
        listener: Listener,
        then: Then<S::Output>,
    ) -> Result<()> {
        let joint = self.joint_looks(photos, is_shared, engine, listener)?;
        let look_of = |number: usize| match &joint[number] {
            Some(look) => Ok(look.clone()),
            None => (self.recolourer).look(&[self.recolourer.survey_measured(photos[number])?]),
        };
        let then =
            &mut |number: usize, result: Result<(Outcome, S::Output)>, listener: Listener| {
                if let Ok((outcome, _)) = &result
                    && outcome.layout.differs_from(&self.layout)
                {
                    listener(Event::SubjectsMixed(photos[number].name()));
                }
                then(number, result, listener)
            };
        recolour_each(photos, look_of, sink, engine, listener, then)
    }
}
