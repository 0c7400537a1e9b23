//! Recolouring photos to a model's palette or another photo's.

use super::photos::{Listing, destination, verdict};
use super::recolouring::{Held, Outcome, Task, chosen_quality, notes, read_mask, read_photo};
use super::{Event, Listener, Stage, each};
use crate::density::Engine;
use crate::error::{Error, Result, ensure};
use crate::formats::{PhotoFormat, atomic, extension};
use crate::model::Model;
use crate::numeric::seed::Seed;
use crate::photo::ColourSpace;

use crate::recolour::{LookOptions, Lut, Matching, Recolourer};
use std::io::Read;
use std::path::{Path, PathBuf};

/// A recolouring job.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transfer {
    /// Photos, or folders of them.
    pub photos: Vec<PathBuf>,
    /// A model, a photo, a `.cube` file or a Hald image.
    pub target: PathBuf,
    /// A folder or, for one photo, a file.
    pub output: PathBuf,
    /// How colours move.
    pub look: LookOptions,
    /// Where colours are compared. A model has its own; for a photo the default is sRGB.
    pub space: Option<ColourSpace>,
    /// Which of each photo's pixels count.
    pub mask: Option<PathBuf>,
    /// Which of each photo's pixels change.
    pub change_mask: Option<PathBuf>,
    /// Which of a target photo's pixels count.
    pub target_mask: Option<PathBuf>,
    /// Fits one map to all the photos together, so that a colour changes alike in each.
    pub shared_map: bool,
    /// Where to write the map, as `.cube` or a Hald `.png`.
    pub lut: Option<PathBuf>,
    /// The format of photos written to a folder; by default each one's own.
    pub format: Option<PhotoFormat>,
    /// JPEG and WebP quality, from 1 to 100.
    pub quality: u8,
    /// Makes WebP lossy even at the usual quality, whatever the source.
    pub lossy: bool,
    /// Enters subfolders, which the results keep.
    pub recursive: bool,
    /// The seed of a model's samples.
    pub seed: u64,
    /// Matches the grade, and leaves each photo its own proportions of colours.
    pub natural: bool,
    /// Treats bars, plain borders and blank frames as picture.
    pub include_borders: bool,
}

/// A photo, and where it goes in which format, or why it cannot go.
type Place = (PathBuf, Result<(PathBuf, PhotoFormat)>);

fn is_model(path: &Path) -> bool {
    let mut start = [0; 10];
    let opens_with_json = std::fs::File::open(path)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && start[4..] == *b"\0\0\0\0{\"";
    opens_with_json || extension(path) == "safetensors"
}

impl Transfer {
    /// A job with every option at its default.
    pub fn new(photos: Vec<PathBuf>, target: PathBuf, output: PathBuf) -> Self {
        let look = LookOptions::default();
        let quality = super::OutputConfig::default().quality;
        Self {
            photos,
            target,
            output,
            look,
            space: None,
            mask: None,
            change_mask: None,
            target_mask: None,
            shared_map: false,
            lut: None,
            format: None,
            quality,
            seed: 0,
            lossy: false,
            recursive: false,
            natural: false,
            include_borders: false,
        }
    }

    fn plan(&self, listener: Listener) -> Result<Vec<Place>> {
        self.look.check()?;
        ensure!(
            (1..=100).contains(&self.quality),
            "quality is {}, but must be from 1 to 100",
            self.quality
        );

        let listing = Listing::new(&self.photos, self.recursive, Some(&self.output))?;
        listing.report(listener);
        let mut photos = listing.photos;
        let mut seen = std::collections::HashSet::new();
        photos.retain(|photo| seen.insert(photo.clone()));
        ensure!(
            self.lut.is_none() || self.shared_map || photos.len() == 1,
            "each photo gets its own map, so a lookup table needs one photo or a shared map"
        );
        self.lut.as_deref().map_or(Ok(()), Lut::check_name)?;

        let is_folder = self.output.is_dir()
            || self
                .output
                .to_string_lossy()
                .ends_with(['/', std::path::MAIN_SEPARATOR]);
        let other_image = PhotoFormat::looks_like_photo(&self.output)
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
        let inputs = tasks
            .iter()
            .map(|task| &task.0)
            .chain([&self.target])
            .chain(
                [&self.mask, &self.change_mask, &self.target_mask]
                    .into_iter()
                    .flatten(),
            );
        let outputs = tasks
            .iter()
            .filter_map(|task| Some(&task.1.as_ref().ok()?.0))
            .chain(&self.lut);
        atomic::check_outputs(inputs.map(PathBuf::as_path), outputs.map(PathBuf::as_path))?;
        Ok(tasks)
    }

    fn recolourer(&self, engine: &Engine) -> Result<(Recolourer, Vec<String>)> {
        let matching = Matching {
            look: self.look,
            natural: self.natural,
            space: self.space,
        };
        let not_a_photo = |what: &str| {
            ensure!(
                self.target_mask.is_none(),
                "a target mask needs a photo as the target, not a {what}"
            );
            Ok(Vec::new())
        };

        let through = |table: Lut| {
            ensure!(
                !self.natural,
                "a table is applied as it is, so it cannot be matched naturally"
            );
            Ok((Recolourer::through(table, self.look), not_a_photo("table")?))
        };

        if extension(&self.target) == "cube" {
            return through(Lut::read(&self.target)?);
        }
        if is_model(&self.target) {
            let warnings = not_a_photo("model")?;
            return Ok((
                Recolourer::to_model(
                    &Model::load(&self.target)?,
                    Seed(self.seed),
                    engine,
                    matching,
                )?,
                warnings,
            ));
        }

        let photo = read_photo(&self.target, self.include_borders)?;
        if let Some(table) = Lut::from_hald(&photo) {
            return through(table);
        }
        let mask = read_mask(self.target_mask.as_deref())?;
        Ok((
            Recolourer::to_photo(&photo, mask.as_ref(), matching)?,
            notes(&photo, &self.target),
        ))
    }

    /// Recolours every photo it can. If some fail, each is reported and the job ends in an error.
    pub fn run(&self, engine: &Engine, listener: Listener) -> Result<()> {
        let places = self.plan(listener)?;
        let mask = read_mask(self.mask.as_deref())?;
        let change_mask = read_mask(self.change_mask.as_deref())?;
        let read = |path: &Path| read_photo(path, self.include_borders);

        // A lone photo is decoded while the target is.
        let (target, lone) = rayon::join(
            || self.recolourer(engine),
            || (places.len() == 1).then(|| read(&places[0].0)),
        );
        let (recolourer, warnings) = target.map_err(|error| error.in_file(&self.target))?;
        warnings
            .into_iter()
            .for_each(|warning| listener(Event::Warning(warning)));
        let lone: Held = lone.transpose()?.into();

        let mut shared = None;
        if self.shared_map && places.len() > 1 {
            let mut surveys = Vec::new();
            let survey = |place: &Place| recolourer.survey(&read(&place.0)?, mask.as_ref());
            // A photo that fails here fails again below, and is reported there.
            each(
                Stage::Reading,
                &places,
                engine,
                listener,
                survey,
                |_, survey, _| {
                    surveys.extend(survey);
                    Ok(())
                },
            )?;
            shared = Some(recolourer.look(&surveys)?);
        }

        let one = |(source, place): &Place| -> Result<(Task, Outcome)> {
            let mut photo = lone.take_or_read(source, self.include_borders)?;
            let (output, format) = place.as_ref().map_err(Error::invalid)?.clone();
            let task = Task {
                source: source.clone(),
                output,
                format,
                quality: chosen_quality(self.quality, self.lossy),
            };

            let look = match &shared {
                Some(look) => mask
                    .iter()
                    .try_for_each(|mask| mask.check(&photo))
                    .map(|()| look.clone())?,
                None => recolourer.look(&[recolourer.survey(&photo, mask.as_ref())?])?,
            };

            let outcome = task.finish(&mut photo, &look, self.shared_map, change_mask.as_ref())?;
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
            |(source, _), result, listener| {
                match result.map_err(|error| error.in_file(source)) {
                    Ok((task, outcome)) => {
                        task.announce(&outcome, listener);
                        if let Some(path) = table.take() {
                            outcome.lut.write(path)?;
                            listener(Event::Wrote(path));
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
        verdict(failed, places.len())
    }
}
