//! A [`Transfer`] of files: where the results go, and their writing.

use super::Transfer;
use super::clips::Masks;
use crate::job::photo_files::{
    Task, chosen_quality, photo_at, read_mask, table_endings, write_lut, write_regions,
};
use crate::job::photos::{Listing, destination, fail_if_any};
use crate::job::recolouring::{Outcome, Sink, about};
use crate::job::{Event, Listener, beside};
use frbary_core::formats::{atomic, extension};
use frbary_core::{Engine, Error, Result, ensure};
use frbary_photo::formats::clip::{ClipEncoding, Rewriting, is_animation, is_clip};
use frbary_photo::{Learnt, Look, Matcher, MeasuredPhoto, PhotoFormat, Profile};
use std::path::{Path, PathBuf};

/// A photo, and where it goes in which format, or why it cannot go.
type Place = (PathBuf, Result<(PathBuf, PhotoFormat)>);

struct Files<'a> {
    places: &'a [Place],
    quality: Option<u8>,
    /// If the look comes from edits, each photo is told how much of it they cover.
    learnt: Option<Learnt>,
}

impl Sink for Files<'_> {
    /// The file that was written.
    type Output = PathBuf;

    fn put(&self, number: usize, photo: &MeasuredPhoto, look: Look) -> Result<(Outcome, PathBuf)> {
        let pixels = photo.take()?;
        let (source, place) = &self.places[number];
        let (output, format) = place.as_ref().map_err(Error::invalid)?.clone();
        let task = Task {
            source: source.clone(),
            output,
            format,
            quality: self.quality,
        };
        let coverage = self
            .learnt
            .as_ref()
            .map(|learnt| learnt.coverage(&pixels.photo));
        let (_, mut outcome) = task.write(pixels, look)?;
        if let Some(share) = coverage {
            let note = format!("the edits showed {:.0}% of its colours", 100.0 * share);
            outcome.notes.push(about(source, &note));
        }
        Ok((outcome, task.output))
    }
}

impl Transfer {
    fn luts_beside(&self, result: &Path) -> Vec<PathBuf> {
        table_endings(self.luts, self.lightroom)
            .map(|ending| result.with_extension(ending))
            .collect()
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
        ensure!(
            self.save_regions.is_none() || photos.len() == 1,
            "each photo has its own regions, so saving them needs one photo"
        );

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
        let mut outputs = Vec::from_iter(self.lut.iter().chain(self.saved_regions()).cloned());
        for (output, _) in tasks.iter().filter_map(|task| task.1.as_ref().ok()) {
            outputs.push(output.clone());
            for lut in self.luts_beside(output) {
                self.lut_options.check(&lut)?;
                outputs.push(lut);
            }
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
            || (are_animations
                && self.format.is_none()
                && !self.lossy
                && !self.luts
                && !self.lightroom)
    }

    fn run_clips(&self, engine: &Engine, listener: Listener) -> Result<()> {
        self.check()?;
        // Without a clip among them, all are known to be animations.
        let stills = Vec::from_iter(self.photos.iter().filter(|path| !is_clip(path)));
        ensure!(
            stills.len() == self.photos.len() || stills.iter().all(|path| is_animation(path)),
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
            self.saved_regions().next().is_none(),
            "regions are saved for photos, and not for clips"
        );
        ensure!(
            !self.luts && !self.lightroom,
            "a table beside each result is for photos; name the file of a clip's table"
        );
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
        let matcher = self.matcher(engine, listener)?;
        let (target, _) = self.read_target(&matcher, engine, listener)?;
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

    /// A lone photo is decoded and measured while the target is.
    fn prepare_lone(&self, photos: &[MeasuredPhoto], matcher: &Matcher) -> Result<()> {
        let [lone] = photos else {
            return Ok(());
        };
        lone.pixels().map_err(|error| error.in_file(lone.name()))?;
        if self.before.is_none() && PhotoFormat::looks_like_photo(&self.target) {
            // A fault is reported when the look needs this. That of a Hald table never does.
            matcher.measure_ahead(lone).ok();
        }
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
        let masks = (mask.as_ref(), change_mask.as_ref());
        let mut photos = Vec::new();
        for (path, _) in &places {
            photos.push(photo_at(path, self.include_borders, masks.0, masks.1));
        }

        let matcher = self.matcher(engine, listener)?;
        let (prepared, target) = beside(
            || self.prepare_lone(&photos, &matcher),
            || self.read_target(&matcher, engine, listener),
        );
        let (target, learnt) = target?;
        prepared?;
        if let [lone] = &photos[..] {
            write_regions(lone, &matcher, self.save_regions.as_deref(), listener)?;
        }
        if let (Some(path), true) = (&self.lut, places.is_empty()) {
            let look = target.recolourer.look(&[])?;
            write_lut(
                &look.lut(&Profile::default())?,
                path,
                self.lut_options,
                listener,
            )?;
        }

        let files = Files {
            places: &places,
            quality: chosen_quality(self.quality, self.lossy),
            learnt,
        };
        let mut failed = 0;
        let mut table = self.lut.clone();
        let then = &mut |_, result: Result<(Outcome, PathBuf)>, listener: Listener| {
            match result {
                Ok((outcome, output)) => {
                    listener(Event::Wrote(&output));
                    for path in table.take().into_iter().chain(self.luts_beside(&output)) {
                        write_lut(&outcome.lut, &path, self.lut_options, listener)?;
                    }
                }
                Err(error) if places.len() == 1 => return Err(error),
                Err(error) => {
                    failed += 1;
                    listener(Event::Failed(&error));
                }
            }
            Ok(())
        };
        let photos = Vec::from_iter(&photos);
        target.transfer(&photos, self.shared_map, &files, engine, listener, then)?;
        fail_if_any(failed, places.len())
    }
}
