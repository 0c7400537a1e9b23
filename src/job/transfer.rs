//! Recolouring photos to a model's palette or another photo's.

use super::inputs::{notes, read_mask};
use super::photos::{destination, expand_folders, save, verdict};
use super::{Event, Listener, Stage, each};
use crate::density::Engine;
use crate::error::{Error, Result, ensure};
use crate::formats::{PhotoFormat, atomic, extension};
use crate::model::Model;
use crate::numeric::seed::Seed;
use crate::photo::ColourSpace;
use crate::photo::Photo;
use crate::recolour::{LookOptions, Lut, Palette, Recolourer};
use std::io::Read;
use std::path::{Path, PathBuf};

/// A recolouring job.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transfer {
    /// Photos, or folders of them.
    pub photos: Vec<PathBuf>,
    /// A model or a photo.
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
    /// JPEG quality, from 1 to 100.
    pub quality: u8,
    /// The seed of a model's samples.
    pub seed: u64,
}

/// A photo, and where it goes in which format, or why it cannot go.
type Task = (PathBuf, Result<(PathBuf, PhotoFormat)>);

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
        }
    }

    fn plan(&self) -> Result<Vec<Task>> {
        self.look.check()?;
        ensure!(
            (1..=100).contains(&self.quality),
            "quality is {}, but must be from 1 to 100",
            self.quality
        );

        let mut photos = expand_folders(&self.photos)?;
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
            || ["gif", "bmp", "jxl", "exr", "psd"].contains(&extension(&self.output).as_str());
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

        let place = |photo: &Path| {
            file.map_or_else(
                || destination(photo, &self.output, self.format),
                |format| Ok((self.output.clone(), format)),
            )
        };
        let tasks: Vec<Task> = photos
            .into_iter()
            .map(|photo| (photo.clone(), place(&photo)))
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

    fn target(&self, engine: &Engine) -> Result<(Palette, Vec<String>)> {
        if !is_model(&self.target) {
            let photo = Photo::read(&self.target)?;
            return Ok((
                Palette::of_photo(
                    &photo,
                    self.space.unwrap_or_default(),
                    read_mask(self.target_mask.as_deref())?.as_ref(),
                )?,
                notes(&photo, &self.target),
            ));
        }

        ensure!(
            self.target_mask.is_none(),
            "a target mask needs a photo as the target, not a model"
        );
        let palette = Palette::of_model(&Model::load(&self.target)?, Seed(self.seed), engine)?;
        let space = self.space.unwrap_or(palette.space());
        Ok((palette.in_space(space), Vec::new()))
    }

    /// Recolours every photo it can. If some fail, each is reported and the job ends in an error.
    pub fn run(&self, engine: &Engine, listener: Listener) -> Result<()> {
        let tasks = self.plan()?;
        let mask = read_mask(self.mask.as_deref())?;
        let change_mask = read_mask(self.change_mask.as_deref())?;
        // A lone photo is decoded while the target is.
        let (target, lone) = rayon::join(
            || self.target(engine),
            || (tasks.len() == 1).then(|| Photo::read(&tasks[0].0)),
        );

        let (target, notes_on_target) = target.map_err(|error| error.in_file(&self.target))?;
        notes_on_target
            .into_iter()
            .for_each(|note| listener(Event::Warning(note)));
        let lone = std::sync::Mutex::new(lone.transpose()?);
        let mut recolourer = Recolourer::new(target, self.look);

        let mut palettes = Vec::new();
        if self.shared_map {
            // A photo that fails here fails again below, and is reported there.
            each(
                Stage::Reading,
                &tasks,
                engine,
                listener,
                |task| recolourer.survey(&Photo::read(&task.0)?, mask.as_ref()),
                |_, palette, _| {
                    palettes.extend(palette);
                    Ok(())
                },
            )?;
        }
        recolourer.share(&palettes)?;
        let one = |(source, place): &Task| -> Result<(Lut, Vec<String>)> {
            let mut photo = lone
                .lock()
                .ok()
                .and_then(|mut lone| lone.take())
                .map_or_else(|| Photo::read(source), Ok)?;
            let (path, format) = place.as_ref().map_err(Error::invalid)?;
            let lut = recolourer.recolour(&mut photo, mask.as_ref(), change_mask.as_ref())?;
            save(
                &photo,
                recolourer.is_idle(),
                source,
                (path, *format),
                self.quality,
            )?;
            Ok((lut, notes(&photo, source)))
        };

        let mut failed = 0;
        let mut table = self.lut.as_deref();
        each(
            Stage::Recolouring,
            &tasks,
            engine,
            listener,
            one,
            |(source, place), result, listener| {
                match result.map_err(|error| error.in_file(source)) {
                    Ok((lut, notes)) => {
                        notes
                            .into_iter()
                            .for_each(|note| listener(Event::Warning(note)));
                        place
                            .iter()
                            .for_each(|(path, _)| listener(Event::Wrote(path)));
                        if let Some(path) = table.take() {
                            lut.write(path)?;
                            listener(Event::Wrote(path));
                        }
                    }
                    Err(error) if tasks.len() == 1 => return Err(error),
                    Err(error) => {
                        failed += 1;
                        listener(Event::Failed(&error));
                    }
                }
                Ok(())
            },
        )?;
        verdict(failed, tasks.len())
    }
}
