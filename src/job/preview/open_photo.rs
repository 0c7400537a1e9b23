//! A photo as it is kept for previews, and one preview of it.

use crate::job::photo_files::{notes, read_photo};
use crate::job::recolouring::{Outcome, apply, tint_of};
use crate::job::{Config, jpeg};
use frbary_core::{ColourSpace, Engine, Error, Model, Part, Points, Result, Seed, ensure};
use frbary_photo::formats::picture;
use frbary_photo::{Look, Lut, MeasuredPhoto, Photo, Pixels};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// The most pixels along a copy for the screen, and along a small one.
const SCREEN_SIDE: usize = 2048;
const TILE_SIDE: usize = 480;
/// A swatch has a pixel for each colour.
const SWATCH_SIDE: usize = 64;
const SWATCH_COLOURS: usize = SWATCH_SIDE * SWATCH_SIDE;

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
    /// That subject's name, such as "sky".
    pub subject: Option<String>,
}

impl Swatch {
    fn picture(colours: &Points) -> image::RgbImage {
        picture::of_points(colours, Some(ColourSpace::Srgb), SWATCH_SIDE as u32)
    }

    fn new(colours: &Points) -> Result<Self> {
        Ok(Self {
            url: jpeg::data_url(&Self::picture(colours))?,
            tint: None,
            subject: None,
        })
    }

    pub(super) fn of_model(model: &Model, engine: &Engine) -> Result<Self> {
        Self::new(&model.try_sample(SWATCH_COLOURS, Seed(0), engine)?)
    }

    pub(super) fn of_subject(part: &Part, engine: &Engine) -> Result<Self> {
        Ok(Self {
            tint: Some(tint_of(part).bytes()),
            subject: Some(part.name.clone()),
            ..Self::of_model(&part.model, engine)?
        })
    }

    fn colours_of(photo: &Photo) -> Result<Points> {
        let photo = MeasuredPhoto::borrowed("", photo, None);
        let colours = photo.colours(SWATCH_COLOURS, ColourSpace::Srgb)?;
        Ok(colours.draw(SWATCH_COLOURS, Seed(0)))
    }

    fn of_photo(photo: &Photo) -> Result<Self> {
        Self::new(&Self::colours_of(photo)?)
    }
}

/// A file's length and time of change.
type Stamp = (u64, Option<SystemTime>);

fn stamp(path: &Path) -> Result<Stamp> {
    let found = std::fs::metadata(path).map_err(|error| Error::io(path, error))?;
    Ok((found.len(), found.modified().ok()))
}

fn check_stamp(path: &Path, known: Stamp) -> Result<()> {
    let cause = "it has changed since it was opened; remove it, and add it again";
    ensure!(stamp(path)? == known, "{}: {cause}", path.display());
    Ok(())
}

/// Reads the file, unless it has changed since it had this `stamp`.
fn read_unchanged(path: &Path, stamp: Stamp) -> Result<Photo> {
    check_stamp(path, stamp)?;
    read_photo(path, false)
}

fn shown(photo: &Photo) -> Result<Vec<u8>> {
    jpeg::encode(&photo.thumbnail(usize::MAX), 95)
}

/// A photo's measurements, and small copies of it. An 8-bit photo takes about 20 MB, whatever its size.
pub struct OpenPhoto {
    path: PathBuf,
    stamp: Stamp,
    size: (usize, usize),
    screen: Photo,
    tile: Photo,
    pub(super) measured: MeasuredPhoto<'static>,
    /// If it looks like a Hald table.
    pub(super) table: Option<Lut>,
}

impl OpenPhoto {
    /// Reads and measures the photo at `path`.
    pub fn open(path: &Path) -> Result<Self> {
        Self::measure(path).map_err(|error| error.in_file(path))
    }

    /// The colours that each photo brings to an average.
    pub(super) fn pool() -> Result<usize> {
        Ok(Config::default().settings(3, 1)?.pool)
    }

    /// Takes all measurements but the slow one, of subjects, so that the pixels can be let go.
    fn measure(path: &Path) -> Result<Self> {
        let (file, stamp) = (path.to_owned(), stamp(path)?);
        let name = path.file_name().map_or(path, Path::new);
        let read = move || Ok(read_unchanged(&file, stamp)?.into());
        let measured = MeasuredPhoto::new(name, read).reused();
        let pixels = measured.pixels()?;
        let photo = &*pixels.photo;
        let (page, palette) = rayon::join(
            || measured.page(),
            || (!photo.is_blank()).then(|| measured.palette(ColourSpace::Srgb)),
        );
        page.and(palette.transpose())?;
        measured.colours(Self::pool()?, ColourSpace::Srgb)?;
        measured.layout()?;
        measured.release();

        let screen = photo.reduced(SCREEN_SIDE);
        Ok(Self {
            path: path.into(),
            stamp,
            size: photo.size(),
            tile: screen.reduced(TILE_SIDE),
            screen,
            measured,
            table: Lut::from_hald(photo),
        })
    }

    /// The file's name, by which messages call it.
    pub fn name(&self) -> &Path {
        self.measured.name()
    }

    /// The photo's full width and height.
    pub fn size(&self) -> (usize, usize) {
        self.size
    }

    /// Anything in the file that could not be honoured.
    pub fn warnings(&self) -> Vec<String> {
        notes(&self.screen, self.name())
    }

    /// Fails if the file is no longer the one that was measured.
    pub fn check_unchanged(&self) -> Result<()> {
        check_stamp(&self.path, self.stamp)
    }

    fn photo(&self, scale: Scale) -> Result<Photo> {
        match scale {
            Scale::Tile => Ok(self.tile.clone()),
            Scale::Screen => Ok(self.screen.clone()),
            Scale::Full => read_unchanged(&self.path, self.stamp),
        }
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

/// A photo with a look at full strength. A weaker one lies in a straight line between this and the [`OpenPhoto`].
pub struct Preview {
    original: Arc<OpenPhoto>,
    look: Look,
    lut: Lut,
    tile: Photo,
    /// The picture for the screen, if it was drawn ahead.
    screen: Option<Vec<u8>>,
}

impl Preview {
    /// The picture for the screen is drawn now if the photo `is_large` there, and else at need.
    pub(super) fn new(
        original: &Arc<OpenPhoto>,
        look: Look,
        is_large: bool,
    ) -> Result<(Outcome, Self)> {
        let copy = original.photo(if is_large { Scale::Screen } else { Scale::Tile })?;
        let (photo, outcome) = apply(original.name(), copy.into(), look, true)?;
        let (screen, tile) = rayon::join(
            || is_large.then(|| shown(&photo)),
            || photo.reduced(TILE_SIDE),
        );
        let preview = Self {
            original: original.clone(),
            look: outcome.look.clone(),
            lut: outcome.lut.clone(),
            tile,
            screen: screen.transpose()?,
        };
        Ok((outcome, preview))
    }

    /// The result, as an sRGB JPEG.
    pub fn picture(&self, scale: Scale) -> Result<Vec<u8>> {
        let lut = self.lut.clone();
        let lut = match (scale, &self.screen) {
            (Scale::Tile, _) => return shown(&self.tile),
            (Scale::Screen, Some(drawn)) => return Ok(drawn.clone()),
            (Scale::Screen, None) => lut.drafted(),
            (Scale::Full, _) => lut,
        };
        let mut photo = self.original.photo(scale)?;
        lut.apply(&mut photo, None)?;
        shown(&photo)
    }

    /// The result's palette.
    pub fn swatch(&self) -> Result<Swatch> {
        Swatch::of_photo(&self.tile)
    }

    /// The palette of the result at this `strength`, as a JPEG.
    #[doc(hidden)]
    pub fn palette(&self, strength: f64) -> Result<Vec<u8>> {
        let mut blend = self.original.tile.thumbnail(usize::MAX);
        let full = image::imageops::thumbnail(
            &self.tile.thumbnail(usize::MAX),
            blend.width(),
            blend.height(),
        );
        for (level, &end) in blend.iter_mut().zip(full.iter()) {
            *level =
                (f64::from(*level) + strength * (f64::from(end) - f64::from(*level))).round() as u8;
        }
        let (width, height) = self.original.tile.size();
        let photo = Photo::from_pixels(width, height, Pixels::Eight(blend.into_raw()))?;
        jpeg::encode(&Swatch::picture(&Swatch::colours_of(&photo)?), 90)
    }

    /// Whether the photo was divided into subjects.
    pub fn has_regions(&self) -> bool {
        self.look.has_regions()
    }

    /// The photo with each subject in a tint, as a JPEG.
    pub fn regions(&self) -> Result<Vec<u8>> {
        let picture = self
            .look
            .picture_of_regions(&self.original.screen, SCREEN_SIDE / 2)
            .ok_or_else(|| Error::invalid("it was not matched by subject"))?;
        jpeg::encode(&picture, 90)
    }
}
