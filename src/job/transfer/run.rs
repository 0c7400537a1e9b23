//! The steps of a [`Transfer`]: where results go, each photo's look, and the writing.

use super::Transfer;
use super::clips::Masks;
use super::target::Target;
use crate::job::photos::{Listing, destination, fail_if_any};
use crate::job::recolouring::{
    Held, Outcome, Task, chosen_quality, read_mask, read_photo, write_lut,
};
use crate::job::{Event, Listener, Stage, each, weights};
use frbary_core::formats::{atomic, extension};
use frbary_core::{Engine, Error, Result, ensure};
use frbary_photo::formats::clip::{ClipEncoding, Rewriting, is_animation, is_clip};
use frbary_photo::{Layout, Look, Lut, Mask, PhotoFormat, Profile, Recolourer, Survey};
use std::path::{Path, PathBuf};

/// A photo, and where it goes in which format, or why it cannot go.
type Place = (PathBuf, Result<(PathBuf, PhotoFormat)>);

impl Transfer {
    fn lut_beside(&self, result: &Path) -> Option<PathBuf> {
        self.luts.then(|| result.with_extension("cube"))
    }

    fn plan(&self, listener: Listener) -> Result<Vec<Place>> {
        self.check()?;
        ensure!(
            (1..=100).contains(&self.quality),
            "quality is {}, but must be from 1 to 100",
            self.quality
        );

        ensure!(
            self.encoding == ClipEncoding::default(),
            "a codec and a crf are for clips; photos take a format and a quality"
        );
        let listing = Listing::new(&self.photos, self.recursive, Some(&self.output))?;
        listing.report(listener);
        let mut photos = listing.photos;
        let mut seen = std::collections::HashSet::new();
        photos.retain(|photo| seen.insert(photo.clone()));
        ensure!(
            self.lut.is_none() || self.shared_map || self.before.is_some() || photos.len() == 1,
            "each photo gets its own map, so a lookup table needs one photo or a shared map"
        );
        self.lut.as_deref().map_or(Ok(()), Lut::check_name)?;

        let is_folder = self.output.is_dir()
            || self
                .output
                .to_string_lossy()
                .ends_with(['/', std::path::MAIN_SEPARATOR]);
        let other_image = PhotoFormat::looks_like_photo(&self.output)
            || is_clip(&self.output)
            || ["exr", "psd"].contains(&extension(&self.output).as_str());
        let file = match PhotoFormat::named_by(&self.output).filter(|_| !is_folder) {
            Some(_) if photos.len() > 1 => {
                return Err(Error::file(
                    &self.output,
                    format!("{} photos need a folder, not one file", photos.len()),
                ));
            }
            Some(named) if self.format.is_some_and(|format| format != named) => {
                return Err(Error::file(
                    &self.output,
                    "the name and the chosen format disagree",
                ));
            }
            None if other_image && !is_folder => {
                return Err(Error::file(
                    &self.output,
                    "photos are written as .jpg, .png, .tif or .webp",
                ));
            }
            named => named,
        };

        let place = |photo: &Path, within: &Path| {
            file.map_or_else(
                || destination(photo, &self.output.join(within), self.format),
                |format| Ok((self.output.clone(), format)),
            )
        };
        let tasks: Vec<Place> = photos
            .into_iter()
            .map(|(photo, within)| (photo.clone(), place(&photo, &within)))
            .collect();
        let mut outputs = Vec::from_iter(self.lut.clone());
        for (output, _) in tasks.iter().filter_map(|task| task.1.as_ref().ok()) {
            outputs.push(output.clone());
            outputs.extend(self.lut_beside(output));
        }
        let references = self.references()?;
        let inputs = tasks
            .iter()
            .map(|task| &task.0)
            .chain(&references)
            .chain(self.side_files());
        atomic::check_outputs(
            inputs.map(PathBuf::as_path),
            outputs.iter().map(PathBuf::as_path),
        )?;
        Ok(tasks)
    }

    /// Each photo's survey, or nothing for one that fails. That fails again later, and is reported then.
    fn surveys(
        &self,
        places: &[Place],
        recolourer: &Recolourer,
        mask: Option<&Mask>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<Option<Survey>>> {
        let mut surveys = Vec::new();
        let survey =
            |place: &Place| recolourer.survey(&read_photo(&place.0, self.include_borders)?, mask);
        each(
            Stage::Reading,
            places,
            engine,
            listener,
            survey,
            |_, survey, _| {
                surveys.push(survey.ok());
                Ok(())
            },
        )?;
        Ok(surveys)
    }

    /// The looks that depend on other photos of the batch: one for all, or natural ones.
    fn joint_looks(
        &self,
        places: &[Place],
        recolourer: &Recolourer,
        mask: Option<&Mask>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<Option<Look>>> {
        /// Photos whose surveys are held at once.
        const PART: usize = 200;
        if places.len() < 2 || self.before.is_some() || !(self.shared_map || self.natural) {
            return Ok(vec![None; places.len()]);
        }

        let mut looks = Vec::new();
        let mut pooled = Vec::new();
        let mut batch = recolourer.batch();
        for part in places.chunks(PART) {
            let surveys = self.surveys(part, recolourer, mask, engine, listener)?;
            if self.shared_map {
                pooled.extend(surveys.into_iter().flatten().map(Survey::without_view));
                continue;
            }
            let are_read: Vec<bool> = surveys.iter().map(Option::is_some).collect();
            let mut found = batch
                .looks(&Vec::from_iter(surveys.into_iter().flatten()), engine)?
                .into_iter();
            looks.extend(
                are_read
                    .into_iter()
                    .map(|is_read| is_read.then(|| found.next()).flatten()),
            );
        }
        if self.shared_map {
            looks = vec![Some(recolourer.look(&pooled)?); places.len()];
        }
        Ok(looks)
    }

    /// The file of the network's weights, if subjects are to be found.
    fn weights(&self, engine: &Engine, listener: Listener) -> Result<Option<PathBuf>> {
        if !self.by_subject {
            return Ok(None);
        }
        weights::given_or_fetched(self.subject_weights.as_deref(), engine, listener).map(Some)
    }

    /// Tells what is known of the target.
    fn introduce(&self, target: Result<Target>, listener: Listener) -> Result<Target> {
        let target = target.map_err(|error| error.in_file(&self.target))?;
        if target.is_guessed_table {
            listener(Event::TakenForTable(&self.target));
        }
        for warning in &target.warnings {
            listener(Event::Warning(warning.clone()));
        }
        if let Some(learnt) = &target.learnt {
            listener(Event::Note(learnt.to_string()));
        }
        Ok(target)
    }

    /// Whether ffmpeg will run.
    pub fn has_clips(&self) -> bool {
        self.recolours_clips() || is_clip(&self.target)
    }

    /// An animation among photos, or one that is written as a still, counts as its first frame.
    fn recolours_clips(&self) -> bool {
        let are_animations = !self.photos.is_empty()
            && self.photos.iter().all(|path| {
                is_animation(path) && Rewriting::destination(path, &self.output).is_ok()
            });
        self.photos.iter().any(|path| is_clip(path))
            || (are_animations && self.format.is_none() && !self.lossy && !self.luts)
    }

    fn run_clips(&self, engine: &Engine, listener: Listener) -> Result<()> {
        self.check()?;
        ensure!(
            self.photos
                .iter()
                .all(|path| is_clip(path) || is_animation(path)),
            "clips and photos cannot be recoloured in one go"
        );
        ensure!(
            self.format.is_none() && !self.lossy,
            "format and quality are for photos; a clip takes a codec and a crf"
        );
        ensure!(
            self.lut.is_none() || self.photos.len() == 1,
            "a lookup table needs one clip"
        );
        ensure!(
            !self.luts,
            "a table beside each result is for photos; name the file of a clip's table"
        );
        self.lut.as_deref().map_or(Ok(()), Lut::check_name)?;
        let outputs: Vec<PathBuf> = self
            .photos
            .iter()
            .map(|clip| Rewriting::destination(clip, &self.output))
            .collect::<Result<_>>()?;
        let mask_files = [&self.mask, &self.change_mask, &self.target_mask];
        let references = self.references()?;
        let inputs = self
            .photos
            .iter()
            .chain(&references)
            .chain(self.side_files());
        atomic::check_outputs(
            inputs.map(PathBuf::as_path),
            outputs.iter().chain(&self.lut).map(PathBuf::as_path),
        )?;

        let [counted, changed, target] = mask_files.map(|path| read_mask(path.as_deref()));
        let [counted, changed, target] = [counted?, changed?, target?];
        let masks = Masks {
            counted: counted.as_ref(),
            changed: changed.as_ref(),
            target: target.as_ref(),
        };
        let weights = self.weights(engine, listener)?;
        let target = self.introduce(
            self.read_target(weights.as_deref(), engine, listener),
            listener,
        )?;
        let mut failed = 0;
        for (source, output) in self.photos.iter().zip(&outputs) {
            let outcome = self.recolour_clip(
                [source, output],
                &target.recolourer,
                masks,
                engine,
                listener,
            );
            match outcome.map_err(|error| error.in_file(source)) {
                Err(error) if outputs.len() > 1 && engine.proceed().is_ok() => {
                    failed += 1;
                    listener(Event::Failed(&error));
                }
                outcome => outcome?,
            }
        }
        ensure!(
            failed == 0,
            "{failed} of {} clips failed; the others were written",
            outputs.len()
        );
        Ok(())
    }

    /// Recolours every photo or clip it can. If some fail, each is reported and the job ends in an error.
    pub fn run(&self, engine: &Engine, listener: Listener) -> Result<()> {
        if self.recolours_clips() {
            return self.run_clips(engine, listener);
        }
        let places = self.plan(listener)?;
        let mask = read_mask(self.mask.as_deref())?;
        let change_mask = read_mask(self.change_mask.as_deref())?;
        let read = |path: &Path| read_photo(path, self.include_borders);

        let weights = self.weights(engine, listener)?;

        // A lone photo is decoded while the target is.
        let (target, lone) = match places.len() == 1 && !self.target.is_dir() {
            true => {
                let (target, lone) = rayon::join(
                    || self.read_target(weights.as_deref(), engine, &mut |_| {}),
                    || read(&places[0].0),
                );
                (target, Some(lone))
            }
            false => (self.read_target(weights.as_deref(), engine, listener), None),
        };
        let Target {
            recolourer,
            learnt,
            layout,
            ..
        } = self.introduce(target, listener)?;
        let lone: Held = lone.transpose()?.into();
        if let (Some(path), true) = (&self.lut, places.is_empty()) {
            recolourer
                .look(&[])?
                .lut(&Profile::default())?
                .write(path)?;
            listener(Event::Wrote(path));
        }

        let looks = self.joint_looks(&places, &recolourer, mask.as_ref(), engine, listener)?;
        let places = Vec::from_iter(places.into_iter().zip(looks));
        let one = |((source, place), joint): &(Place, Option<Look>)| -> Result<(Task, Outcome)> {
            let mut photo = lone.take_or_read(source, self.include_borders)?;
            let (output, format) = place.as_ref().map_err(Error::invalid)?.clone();
            let task = Task {
                source: source.clone(),
                output,
                format,
                quality: chosen_quality(self.quality, self.lossy),
            };

            let look = match joint {
                Some(look) => mask
                    .iter()
                    .try_for_each(|mask| mask.check(&photo))
                    .map(|()| look.clone())?,
                None => recolourer.look(&[recolourer.survey(&photo, mask.as_ref())?])?,
            };

            let coverage = learnt.as_ref().map(|learnt| learnt.coverage(&photo));
            let mut outcome = task.finish(&mut photo, &look, change_mask.as_ref())?;
            outcome.notes.extend(coverage.map(|share| {
                format!(
                    "{}: the edits showed {:.0}% of its colours",
                    source.display(),
                    100.0 * share
                )
            }));
            outcome.mixes_subjects = self.look.strength > 0.5
                && layout
                    .as_ref()
                    .is_some_and(|target| Layout::new(&photo).differs_from(target));
            Ok((task, outcome))
        };
        let mut failed = 0;
        let mut table = self.lut.as_deref();
        each(
            Stage::Recolouring,
            &places,
            engine,
            listener,
            one,
            |((source, _), _), result, listener| {
                match result.map_err(|error| error.in_file(source)) {
                    Ok((task, outcome)) => {
                        task.announce(&outcome, listener);
                        if let Some(path) = table.take() {
                            write_lut(&outcome.lut, path, listener)?;
                        }
                        if let Some(path) = self.lut_beside(&task.output) {
                            write_lut(&outcome.lut, &path, listener)?;
                        }
                    }
                    Err(error) if places.len() == 1 => return Err(error),
                    Err(error) => {
                        failed += 1;
                        listener(Event::Failed(&error));
                    }
                }
                Ok(())
            },
        )?;
        fail_if_any(failed, places.len())
    }
}
