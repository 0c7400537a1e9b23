//! Reading what a [`Transfer`] matches photos to.

use super::{Target, Transfer};
use crate::job::photo_files::{notes, photo_at, read_mask, write_regions};
use crate::job::photos::Listing;
use crate::job::recolouring::about;
use crate::job::{Event, Listener, Stage, each};
use frbary_core::formats::extension;
use frbary_core::{Engine, Error, Model, Result, Seed, ensure};
use frbary_photo::formats::{DROPPED, clip::is_clip};
use frbary_photo::{Edit, Learnt, Lut, Mask, Matcher, Photo, Recolourer, Regions};
use std::io::Read;
use std::path::{Path, PathBuf};

fn is_model(path: &Path) -> bool {
    let mut start = [0; 10];
    let opens_with_json = std::fs::File::open(path)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && start[4..] == *b"\0\0\0\0{\"";
    opens_with_json || extension(path) == "safetensors"
}

/// What pairs a photo with its edit: its subfolder and name, whatever the case or the extension.
fn pairing_name((path, within): &(PathBuf, PathBuf)) -> String {
    within
        .join(path.file_stem().unwrap_or_default())
        .to_string_lossy()
        .to_lowercase()
}

impl Transfer {
    fn photos_in(&self, path: &Path) -> Result<Vec<(PathBuf, PathBuf)>> {
        Ok(Listing::new(&[path.into()], self.recursive, Some(&self.output))?.photos)
    }

    /// Every file that the look comes from.
    pub(super) fn references(&self) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for path in self.before.iter().chain([&self.target]) {
            files.extend(self.photos_in(path)?.into_iter().map(|photo| photo.0));
        }
        Ok(files)
    }

    fn refuse_mask(&self, target: &str) -> Result<()> {
        ensure!(
            self.target_mask.is_none(),
            "a target mask needs a photo as the target, not {target}"
        );
        Ok(())
    }

    /// Each photo before its edit with the one after. Photos that lack a partner get a warning.
    fn pairs(&self, before: &Path, listener: Listener) -> Result<Vec<[PathBuf; 2]>> {
        if !before.is_dir() && !self.target.is_dir() {
            return Ok(vec![[before.into(), self.target.clone()]]);
        }

        let sides = [self.photos_in(before)?, self.photos_in(&self.target)?];
        let mut pairs = Vec::new();
        for (side, photos) in sides.iter().enumerate() {
            for photo in photos {
                let name = pairing_name(photo);
                let partners = Vec::from_iter(
                    sides[1 - side]
                        .iter()
                        .filter(|other| pairing_name(other) == name),
                );
                match partners[..] {
                    [] => listener(Event::Warning(format!(
                        "{}: skipped, since the other side has no photo of its name",
                        photo.0.display()
                    ))),
                    [after] => {
                        pairs.extend((side == 0).then(|| [photo.0.clone(), after.0.clone()]))
                    }
                    [first, second, ..] => {
                        let cause = format!(
                            "it could pair with both {} and {}; remove one",
                            first.0.display(),
                            second.0.display()
                        );
                        return Err(Error::file(&photo.0, cause));
                    }
                }
            }
        }
        ensure!(
            !pairs.is_empty(),
            "no photo here has the name of one in {}",
            before.display()
        );
        Ok(pairs)
    }

    fn learn(&self, before: &Path, engine: &Engine, listener: Listener) -> Result<Learnt> {
        self.refuse_mask("an edit")?;
        ensure!(
            !self.by_subject,
            "an edit is learnt as one table, so it cannot go by subject"
        );
        let pairs = self.pairs(before, listener)?;
        let edit = |[before, after]: &[PathBuf; 2]| {
            let photos = rayon::join(|| Photo::read(before), || Photo::read(after));
            Edit::new(&photos.0?, &photos.1?).map_err(|error| {
                Error::file(after, format!("paired with {}: {error}", before.display()))
            })
        };
        let mut edits = Vec::new();
        each(
            Stage::Reading,
            &pairs,
            engine,
            listener,
            edit,
            |_, edit, _| edit.map(|edit| edits.push(edit)),
        )?;

        let learnt = Learnt::new(&edits)?;
        if let Some(warning) = learnt.warning() {
            listener(Event::Warning(warning));
        }
        listener(Event::Note(learnt.to_string()));
        Ok(learnt)
    }

    fn folder(
        &self,
        mask: Option<&Mask>,
        matcher: &Matcher,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Target> {
        let folder = std::slice::from_ref(&self.target);
        let listing = Listing::new(folder, self.recursive, Some(&self.output))?;
        listing.report(listener);
        let mut photos = Vec::new();
        for (path, _) in &listing.photos {
            photos.push(photo_at(path, self.include_borders, mask, None));
        }
        Target::of_photos(&photos, true, matcher, engine, listener)
    }

    fn table(&self, table: Lut, matcher: &Matcher) -> Result<Target> {
        ensure!(
            self.regions.is_none(),
            "a table is applied as it is, so it cannot go by regions"
        );
        self.refuse_mask("a table")?;
        Ok(matcher.to_table(table)?.into())
    }

    /// A photo, or a Hald table.
    fn image(&self, mask: Option<&Mask>, matcher: &Matcher, listener: Listener) -> Result<Target> {
        let image = photo_at(&self.target, self.include_borders, mask, None);
        let pixels = image.pixels()?;
        if self.hald == Some(true) {
            return self.table(Lut::as_hald(&pixels.photo)?, matcher);
        }
        if self.hald.is_none()
            && let Some(table) = Lut::from_hald(&pixels.photo)
        {
            let target = self.table(table, matcher)?;
            listener(Event::TakenForTable(&self.target));
            return Ok(target);
        }
        // The target is not written, so nothing of it is lost.
        for warning in notes(&pixels.photo, &self.target) {
            if !warning.ends_with(DROPPED) {
                listener(Event::Warning(warning));
            }
        }
        if let (Some(own), Some(target)) = (&self.regions, &self.target_regions) {
            let (own, target) = rayon::join(|| Regions::read(own), || Regions::read(target));
            return Ok(matcher.to_regions(&own?, &image, &target?)?.into());
        }
        write_regions(
            &image,
            matcher,
            self.save_target_regions.as_deref(),
            listener,
        )?;
        Target::of_photo(&image, matcher)
    }

    /// The target, and what was learnt if it is a set of edits.
    pub(super) fn read_target(
        &self,
        matcher: &Matcher,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Target, Option<Learnt>)> {
        let target = self.read_any_kind(matcher, engine, listener);
        target.map_err(|error| error.in_file(&self.target))
    }

    fn read_any_kind(
        &self,
        matcher: &Matcher,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Target, Option<Learnt>)> {
        let path = &self.target;
        let is_table = ["cube", "xmp"].contains(&extension(path).as_str());
        let is_image = self.before.is_none()
            && !(path.is_dir() || is_model(path) || is_clip(path) || is_table);
        ensure!(
            is_image || self.hald != Some(true),
            "only one image can be a Hald table"
        );
        ensure!(
            is_image || (self.regions.is_none() && self.save_target_regions.is_none()),
            "regions need one photo as the target"
        );
        if let Some(before) = &self.before {
            let learnt = self.learn(before, engine, listener)?;
            return Ok((Recolourer::learnt(&learnt, self.look).into(), Some(learnt)));
        }

        let mask = read_mask(self.target_mask.as_deref())?;
        let target = if is_image {
            self.image(mask.as_ref(), matcher, listener)?
        } else if path.is_dir() {
            self.folder(mask.as_ref(), matcher, engine, listener)?
        } else if is_clip(path) {
            self.clip_target(mask.as_ref(), matcher, engine, listener)?
                .into()
        } else if is_table {
            let (table, warning) = Lut::read_with_warning(path)?;
            if let Some(warning) = warning {
                listener(Event::Warning(about(path, &warning)));
            }
            self.table(table, matcher)?
        } else {
            self.refuse_mask("a model")?;
            matcher
                .to_model(&Model::load(path)?, Seed(self.seed), engine)?
                .into()
        };
        Ok((target, None))
    }
}
