//! Reading what a [`Transfer`] matches photos to.

use super::Transfer;
use super::pooling::{Member, Pooling};
use crate::job::photos::Listing;
use crate::job::recolouring::{notes, read_mask, read_photo};
use crate::job::{Listener, Stage, each};
use frbary_core::formats::extension;
use frbary_core::{Engine, Error, Model, Result, Seed, ensure};
use frbary_photo::formats::clip::is_clip;
use frbary_photo::{Edit, Layout, Learnt, Lut, Photo, Recolourer, Regions, SubjectFinder};
use std::io::Read;
use std::path::{Path, PathBuf};

pub(super) struct Target {
    pub recolourer: Recolourer,
    pub learnt: Option<Learnt>,
    pub warnings: Vec<String>,
    /// Whether an image was taken for a Hald table by its look.
    pub is_guessed_table: bool,
    /// Of one photo whose whole palette is matched.
    pub layout: Option<Layout>,
}

impl From<Recolourer> for Target {
    fn from(recolourer: Recolourer) -> Self {
        Self {
            recolourer,
            learnt: None,
            warnings: Vec::new(),
            is_guessed_table: false,
            layout: None,
        }
    }
}

/// Refuses the ways of matching that a lookup table cannot be the target of.
pub(in crate::job) fn check_table(is_natural: bool, is_by_region: bool) -> Result<()> {
    ensure!(
        !is_natural,
        "a table is applied as it is, so it cannot be matched naturally"
    );
    ensure!(
        !is_by_region,
        "a table is applied as it is, so it cannot go by regions or by subject"
    );
    Ok(())
}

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
    fn pairs(&self, before: &Path, warnings: &mut Vec<String>) -> Result<Vec<[PathBuf; 2]>> {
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
                    [] => warnings.push(format!(
                        "{}: skipped, since the other side has no photo of its name",
                        photo.0.display()
                    )),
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

    fn learn(&self, before: &Path, engine: &Engine, listener: Listener) -> Result<Target> {
        self.refuse_mask("an edit")?;
        ensure!(
            !self.is_by_region(),
            "an edit is learnt as one table, so it cannot go by regions or by subject"
        );
        let mut warnings = Vec::new();
        let pairs = self.pairs(before, &mut warnings)?;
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
        warnings.extend(learnt.warning());
        let recolourer = Recolourer::learnt(&learnt, self.look);
        Ok(Target {
            warnings,
            learnt: Some(learnt),
            ..recolourer.into()
        })
    }

    fn folder(&self, pooling: Pooling, engine: &Engine, listener: Listener) -> Result<Target> {
        let listing = Listing::new(
            std::slice::from_ref(&self.target),
            self.recursive,
            Some(&self.output),
        )?;
        listing.report(listener);
        let mask = read_mask(self.target_mask.as_deref())?;
        let mut warnings = Vec::new();
        let one = |(path, _): &(PathBuf, PathBuf)| -> Result<Option<Member>> {
            let photo = read_photo(path, self.include_borders)?;
            let member = (!photo.is_blank()).then(|| pooling.member(&photo, mask.as_ref()));
            member.transpose().map_err(|error| error.in_file(path))
        };

        let mut all = Vec::new();
        each(
            Stage::Reading,
            &listing.photos,
            engine,
            listener,
            one,
            |(path, _), found, _| {
                match found? {
                    Some(member) => all.push(member.kept_at(all.len())),
                    None => warnings.push(format!(
                        "{}: it is blank, so it does not count",
                        path.display()
                    )),
                }
                Ok(())
            },
        )?;
        Ok(Target {
            warnings,
            ..pooling.joined(all)?.into()
        })
    }

    fn table(&self, table: Lut) -> Result<Target> {
        check_table(self.natural, self.is_by_region())?;
        self.refuse_mask("a table")?;
        Ok(Recolourer::through(table, self.look).into())
    }

    /// With `weights`, it is matched by subject.
    pub(super) fn read_target(
        &self,
        weights: Option<&Path>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Target> {
        let is_image = self.before.is_none()
            && !self.target.is_dir()
            && !is_model(&self.target)
            && !is_clip(&self.target)
            && extension(&self.target) != "cube";
        ensure!(
            is_image || self.hald != Some(true),
            "only one image can be a Hald table"
        );
        ensure!(
            is_image || self.regions.is_none(),
            "regions need one photo as the target"
        );
        let finder = weights
            .map(|path| SubjectFinder::load(path, engine))
            .transpose()?;
        let pooling = Pooling {
            matching: self.matching(),
            finder: finder.as_ref(),
        };
        if let Some(before) = &self.before {
            return self.learn(before, engine, listener);
        }
        if self.target.is_dir() {
            return self.folder(pooling, engine, listener);
        }
        if is_clip(&self.target) {
            let mask = read_mask(self.target_mask.as_deref())?;
            return Ok(self
                .clip_target(pooling, mask.as_ref(), engine, listener)?
                .into());
        }
        if extension(&self.target) == "cube" {
            return self.table(Lut::read(&self.target)?);
        }
        if is_model(&self.target) {
            self.refuse_mask("a model")?;
            let model = Model::load(&self.target)?;
            let (seed, matching) = (Seed(self.seed), self.matching());
            let recolourer = match &finder {
                Some(finder) => Recolourer::by_subject_to_model(finder, &model, seed, matching)?,
                None => Recolourer::to_model(&model, seed, engine, matching)?,
            };
            return Ok(recolourer.into());
        }

        let photo = read_photo(&self.target, self.include_borders)?;
        if self.hald == Some(true) {
            return self.table(Lut::as_hald(&photo)?);
        }
        if self.hald.is_none()
            && let Some(table) = Lut::from_hald(&photo)
        {
            return Ok(Target {
                is_guessed_table: true,
                ..self.table(table)?
            });
        }
        self.photo(&photo, pooling)
    }

    fn photo(&self, photo: &Photo, pooling: Pooling) -> Result<Target> {
        let mask = read_mask(self.target_mask.as_deref())?;
        let (mask, matching) = (mask.as_ref(), self.matching());
        let recolourer = if let (Some(own), Some(target)) = (&self.regions, &self.target_regions) {
            let (own, target) = rayon::join(|| Regions::read(own), || Regions::read(target));
            Recolourer::by_regions(&own?, photo, &target?, mask, matching)?
        } else if self.by_subject {
            pooling.joined(vec![pooling.member(photo, mask)?])?
        } else {
            Recolourer::to_photo(photo, mask, matching)?
        };
        let is_plain =
            !(self.natural || self.is_by_region()) && mask.is_none() && self.change_mask.is_none();
        Ok(Target {
            warnings: notes(photo, &self.target),
            layout: is_plain.then(|| Layout::new(photo)),
            ..recolourer.into()
        })
    }
}
