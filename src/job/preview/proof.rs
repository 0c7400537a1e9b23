//! A photo as it is kept for previews, and one preview of it.

use crate::job::recolouring::{Outcome, notes, read_photo};
use crate::job::{Config, jpeg, palettes};
use frbary_core::{Cloud, ColourSpace, Error, Points, Result, Seed, Srgb, ensure};
use frbary_photo::formats::picture;
use frbary_photo::{Layout, Look, Lut, Page, Palette, Photo, Study, SubjectFinder};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

/// The most pixels along a copy for the screen, and along a small one.
const SCREEN_SIDE: usize = 2048;
const TILE_SIDE: usize = 480;
/// A swatch has a pixel for each colour.
const SWATCH_SIDE: usize = 64;
pub(super) const SWATCH_COLOURS: usize = SWATCH_SIDE * SWATCH_SIDE;

/// The size of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scale {
    /// Small, to stand among others.
    Tile,
    /// Large enough for a screen.
    Screen,
    /// Every pixel. The file is read again.
    Full,
}

/// A picture of a palette.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Swatch {
    /// The picture, as a data URL.
    pub url: String,
    /// For a subject's palette, the sRGB colour in which its regions are shown.
    pub tint: Option<[u8; 3]>,
}

impl Swatch {
    pub(super) fn new(colours: &Points, tint: Option<Srgb>) -> Result<Self> {
        let picture = picture::of_points(colours, Some(ColourSpace::Srgb), SWATCH_SIDE as u32);
        Ok(Self {
            url: jpeg::data_url(&picture)?,
            tint: tint.map(Srgb::bytes),
        })
    }

    fn of_photo(photo: &Photo) -> Result<Self> {
        let colours = palettes::colours(photo, SWATCH_COLOURS, ColourSpace::Srgb, None)?;
        Self::new(&colours.draw(SWATCH_COLOURS, Seed(0)), None)
    }
}

/// A file's length and time of change.
type Stamp = (u64, Option<SystemTime>);

fn stamp(path: &Path) -> Result<Stamp> {
    let found = std::fs::metadata(path).map_err(|error| Error::io(path, error))?;
    Ok((found.len(), found.modified().ok()))
}

fn shown(photo: &Photo) -> Result<Vec<u8>> {
    jpeg::encode(&photo.thumbnail(usize::MAX), 95)
}

/// A photo's measurements, and small copies of it. An 8-bit photo takes about 20 MB, whatever its size.
pub struct Proof {
    path: PathBuf,
    stamp: Stamp,
    size: (usize, usize),
    screen: Photo,
    pub(super) tile: Photo,
    /// What it brings to an average.
    pub(super) colours: Cloud,
    /// A blank frame has none.
    pub(super) palette: Option<Palette>,
    pub(super) page: Page,
    pub(super) study: OnceLock<Study>,
    /// If it looks like a Hald table.
    pub(super) table: Option<Lut>,
}

impl Proof {
    /// Reads and measures the photo at `path`.
    pub fn open(path: &Path) -> Result<Self> {
        Self::measure(path).map_err(|error| error.in_file(path))
    }

    fn measure(path: &Path) -> Result<Self> {
        let stamp = stamp(path)?;
        let photo = read_photo(path, false)?;
        let (pool, space) = (Config::default().settings(3, 1)?.pool, ColourSpace::Srgb);
        let (page, palette) = rayon::join(
            || Page::new(&photo, None),
            || (!photo.is_blank()).then(|| Palette::of_photo(&photo, space, None)),
        );
        let screen = photo.reduced(SCREEN_SIDE);
        Ok(Self {
            path: path.into(),
            stamp,
            size: photo.size(),
            tile: screen.reduced(TILE_SIDE),
            screen,
            colours: palettes::colours(&photo, pool, space, None)?,
            palette: palette.transpose()?,
            page: page?,
            study: OnceLock::new(),
            table: Lut::from_hald(&photo),
        })
    }

    /// The file's name, by which messages call it.
    pub fn name(&self) -> &Path {
        self.path.file_name().map_or(&self.path, Path::new)
    }

    /// The photo's full width and height.
    pub fn size(&self) -> (usize, usize) {
        self.size
    }

    /// Anything in the file that could not be honoured.
    pub fn warnings(&self) -> Vec<String> {
        notes(&self.screen, self.name())
    }

    pub(super) fn is_blank(&self) -> bool {
        self.screen.is_blank()
    }

    /// Fails if the file is no longer the one that was measured.
    pub fn check_unchanged(&self) -> Result<()> {
        let cause = "it has changed since it was opened; remove it, and add it again";
        ensure!(
            stamp(&self.path)? == self.stamp,
            "{}: {cause}",
            self.path.display()
        );
        Ok(())
    }

    fn photo(&self, scale: Scale) -> Result<Photo> {
        match scale {
            Scale::Tile => Ok(self.tile.clone()),
            Scale::Screen => Ok(self.screen.clone()),
            Scale::Full => {
                self.check_unchanged()?;
                read_photo(&self.path, false)
            }
        }
    }

    pub(super) fn find_subjects(&self, finder: &SubjectFinder) -> Result<()> {
        let study = finder.study(&self.photo(Scale::Full)?, None);
        let study = study.map_err(|error| error.in_file(self.name()))?;
        self.study.get_or_init(|| study);
        Ok(())
    }

    /// The photo as it is, as an sRGB JPEG.
    pub fn picture(&self, scale: Scale) -> Result<Vec<u8>> {
        shown(&self.photo(scale)?)
    }

    /// Its palette.
    pub fn swatch(&self) -> Result<Swatch> {
        Swatch::of_photo(&self.tile)
    }
}

/// A photo with a look at full strength. A weaker one lies in a straight line between this and the [`Proof`].
pub struct Preview {
    proof: Arc<Proof>,
    look: Look,
    pub(super) outcome: Outcome,
    tile: Photo,
    /// The picture for the screen, if it was drawn ahead.
    screen: Option<Vec<u8>>,
}

impl Preview {
    /// The picture for the screen is drawn now if the photo `is_large` there, and else at need.
    pub(super) fn new(proof: &Arc<Proof>, look: Look, is_large: bool) -> Result<Self> {
        let mut photo = proof.photo(if is_large { Scale::Screen } else { Scale::Tile })?;
        let outcome = Outcome::new(proof.name(), &photo, &look, false)?;
        outcome.lut.clone().drafted().apply(&mut photo, None)?;
        let (screen, tile) = rayon::join(
            || is_large.then(|| shown(&photo)),
            || photo.reduced(TILE_SIDE),
        );
        Ok(Self {
            proof: proof.clone(),
            look,
            outcome,
            tile,
            screen: screen.transpose()?,
        })
    }

    pub(super) fn layout(&self) -> Layout {
        Layout::new(&self.tile)
    }

    /// The result, as an sRGB JPEG.
    pub fn picture(&self, scale: Scale) -> Result<Vec<u8>> {
        let lut = self.outcome.lut.clone();
        let lut = match (scale, &self.screen) {
            (Scale::Tile, _) => return shown(&self.tile),
            (Scale::Screen, Some(drawn)) => return Ok(drawn.clone()),
            (Scale::Screen, None) => lut.drafted(),
            (Scale::Full, _) => lut,
        };
        let mut photo = self.proof.photo(scale)?;
        lut.apply(&mut photo, None)?;
        shown(&photo)
    }

    /// The result's palette.
    pub fn swatch(&self) -> Result<Swatch> {
        Swatch::of_photo(&self.tile)
    }

    /// Whether the photo was divided into subjects.
    pub fn has_regions(&self) -> bool {
        self.look.has_regions()
    }

    /// The photo with each subject in a tint, as a JPEG.
    pub fn regions(&self) -> Result<Vec<u8>> {
        let picture = self
            .look
            .picture_of_regions(&self.proof.screen, SCREEN_SIDE / 2)
            .ok_or_else(|| Error::invalid("it was not matched by subject"))?;
        jpeg::encode(&picture, 90)
    }
}
