//! Recolouring photos and clips to match a target.

mod clips;
mod run;
mod target;
mod target_files;

pub use target::Target;

use super::Listener;
use super::weights::finder_for;
use frbary_core::formats::extension;
use frbary_core::{ColourSpace, Engine, Error, Result, ensure};
use frbary_photo::formats::clip::ClipEncoding;
use frbary_photo::{LookOptions, LutOptions, Matcher, Mode, PhotoFormat};
use std::path::PathBuf;

/// A recolouring job.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transfer {
    /// Photos, folders of them, or clips.
    pub photos: Vec<PathBuf>,
    /// A model, a photo, a folder of photos, a clip, a `.cube` file, a Lightroom profile or a Hald image.
    pub target: PathBuf,
    /// Whether a target image is a Hald table. By default its look decides.
    pub hald: Option<bool>,
    /// The target's photo or folder as it was before an edit. The look is then learnt from the two.
    pub before: Option<PathBuf>,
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
    /// Where to write the map, as `.cube`, a Lightroom `.xmp` or a Hald `.png`.
    pub lut: Option<PathBuf>,
    /// Writes each photo's map beside its result, as `<stem>.cube`.
    pub luts: bool,
    /// Writes it there as a Lightroom profile, `<stem>.xmp`.
    pub lightroom: bool,
    /// The size and the colour space of all those.
    pub lut_options: LutOptions,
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
    /// Matches the grade, and then sends each kind of scenery on to the palette of its like.
    pub by_subject: bool,
    /// The weights of the network that finds them. By default they are fetched.
    pub subject_weights: Option<PathBuf>,
    /// An image of labels for each photo. Each region is matched to the target's of the same colour.
    pub regions: Option<PathBuf>,
    /// An image of labels for the target photo.
    pub target_regions: Option<PathBuf>,
    /// By subject, where to write the regions of one photo, as a PNG that `regions` takes.
    pub save_regions: Option<PathBuf>,
    /// The same for a target photo.
    pub save_target_regions: Option<PathBuf>,
    /// Treats bars, plain borders and blank frames as picture.
    pub include_borders: bool,
    /// How clips are encoded.
    pub encoding: ClipEncoding,
}

impl Transfer {
    /// A job with every option at its default.
    pub fn new(photos: Vec<PathBuf>, target: PathBuf, output: PathBuf) -> Self {
        let look = LookOptions::default();
        let quality = super::OutputConfig::default().quality;
        Self {
            photos,
            target,
            hald: None,
            output,
            look,
            before: None,
            space: None,
            mask: None,
            change_mask: None,
            target_mask: None,
            shared_map: false,
            lut: None,
            luts: false,
            lightroom: false,
            lut_options: LutOptions::default(),
            format: None,
            quality,
            seed: 0,
            lossy: false,
            recursive: false,
            natural: false,
            by_subject: false,
            subject_weights: None,
            regions: None,
            target_regions: None,
            save_regions: None,
            save_target_regions: None,
            include_borders: false,
            encoding: ClipEncoding::default(),
        }
    }

    /// Refuses controls that are out of range, or that do not go together.
    fn check(&self) -> Result<()> {
        ensure!(
            self.regions.is_some() == self.target_regions.is_some(),
            "regions are needed for both the photo and the target"
        );
        let ways = [self.natural, self.by_subject, self.regions.is_some()];
        ensure!(
            ways.into_iter().filter(|&is_chosen| is_chosen).count() < 2,
            "choose one of a natural match, one by subject and one by regions"
        );
        for path in self.saved_regions() {
            ensure!(
                self.by_subject,
                "only a match by subject finds regions to save"
            );
            if extension(path) != "png" {
                return Err(Error::file(path, "regions are written as .png"));
            }
        }
        if let Some(path) = &self.lut {
            self.lut_options.check(path)?;
        }
        self.look.check()
    }

    fn saved_regions(&self) -> impl Iterator<Item = &PathBuf> {
        self.save_regions.iter().chain(&self.save_target_regions)
    }

    /// The masks, labels and weights.
    fn side_files(&self) -> impl Iterator<Item = &PathBuf> {
        let masks = [&self.mask, &self.change_mask, &self.target_mask];
        let others = [&self.regions, &self.target_regions, &self.subject_weights];
        masks.into_iter().chain(others).flatten()
    }

    fn matcher(&self, engine: &Engine, listener: Listener) -> Result<Matcher> {
        let mode = Mode::of_switches(self.natural, self.by_subject)?;
        Ok(Matcher {
            mode,
            options: self.look,
            space: self.space,
            finder: finder_for(mode, self.subject_weights.as_deref(), engine, listener)?,
        })
    }
}
