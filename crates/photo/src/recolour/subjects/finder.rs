//! The pretrained network, and what it sees in a photo.

use super::dino::{Dino, FEATURES, PATCH};
use super::study::Study;
use crate::photo::{Mask, Photo};
use crate::recolour::table::zoom;
use frbary_core::{Engine, Points, Result, ensure};
use image::Rgb32FImage;
use image::imageops::{FilterType, resize};
use nalgebra::DMatrix;
use sha2::{Digest, Sha256};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// About so many patches cover a photo, whatever its size.
const PATCHES: usize = 640;
/// The longest side of the copy that is resized to them.
const COPY_SIDE: usize = 1200;
/// The share of a photo's mean feature that is taken from its patches. That mean holds the photo's
/// light and style, but also its main subject.
const CENTRING: f32 = 0.5;

/// Finds the subjects of photos, with the pretrained network DINOv2-small.
#[derive(Clone)]
pub struct SubjectFinder {
    network: Arc<Dino>,
    engine: Engine,
}

impl UnwindSafe for SubjectFinder {}
impl RefUnwindSafe for SubjectFinder {}

impl std::fmt::Debug for SubjectFinder {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("SubjectFinder")
    }
}

/// The picture of `photo` over grey, stretched to whole patches.
fn resized(photo: &Photo, (columns, rows): (usize, usize)) -> Rgb32FImage {
    let (width, pixels) = photo.shrunk(COPY_SIDE, None);
    let zoom = zoom(&Vec::from_iter(pixels.iter().map(|pixel| pixel.0)));
    let copy = Rgb32FImage::from_fn(width as u32, (pixels.len() / width) as u32, |x, y| {
        let (colour, alpha) = pixels[y as usize * width + x as usize];
        image::Rgb(colour.map(|level| 0.5 + alpha * ((zoom * level).clamp(0.0, 1.0) - 0.5)))
    });
    resize(
        &copy,
        (columns * PATCH) as u32,
        (rows * PATCH) as u32,
        FilterType::Triangle,
    )
}

impl SubjectFinder {
    /// The length of `model.safetensors` in `facebook/dinov2-small`.
    pub const WEIGHTS_BYTES: usize = 88_249_960;
    /// That file's SHA-256.
    pub const WEIGHTS_SHA256: &str =
        "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1";

    /// Fails unless `bytes` are that file.
    #[doc(hidden)]
    pub fn check_weights(bytes: &[u8]) -> Result<()> {
        let found = format!("{:x}", Sha256::digest(bytes));
        ensure!(
            found == Self::WEIGHTS_SHA256,
            "it is damaged, or is not model.safetensors of facebook/dinov2-small: its SHA-256 is {found}, and should be {}",
            Self::WEIGHTS_SHA256
        );
        Ok(())
    }

    /// From the bytes of that file. The network runs on the `engine`'s backend.
    pub fn new(weights: &[u8], engine: &Engine) -> Result<Self> {
        Self::check_weights(weights)?;
        Ok(Self {
            network: Arc::new(Dino::new(weights, engine.device())?),
            engine: engine.clone(),
        })
    }

    /// The same network on another `engine` of the same backend, which can be cancelled apart.
    #[doc(hidden)]
    #[must_use]
    pub fn on(mut self, engine: &Engine) -> Self {
        self.engine = engine.clone();
        self
    }

    pub(in crate::recolour) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The network's 384 features for each patch of 14 by 14 pixels in an sRGB `image`, the top row first.
    #[doc(hidden)]
    pub fn features(&self, image: &Rgb32FImage) -> Result<Points<f32>> {
        ensure!(
            image.width().min(image.height()) as usize >= PATCH,
            "the image is smaller than a patch of {PATCH} pixels"
        );
        Points::new(FEATURES, self.network.forward(image, &self.engine)?)
    }

    /// Looks at the whole `photo`. Only the pixels that `mask` selects count for its subjects' colours.
    pub fn study(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Study> {
        ensure!(
            !photo.is_blank(),
            "it is a blank frame, and has no subjects"
        );
        let aspect = photo.window.columns.len() as f32 / photo.window.rows.len() as f32;
        let side =
            |aspect: f32| ((PATCHES as f32 * aspect).sqrt().round() as usize).clamp(1, PATCHES);
        let size = (side(aspect), side(aspect.recip()));
        let image = resized(photo, size);
        let mut features =
            DMatrix::from_column_slice(FEATURES, size.0 * size.1, self.features(&image)?.values());
        let mean = features.column_mean();
        for mut feature in features.column_iter_mut() {
            feature -= &mean * CENTRING;
            feature.normalize_mut();
        }
        Study::new(photo, mask, size, &features)
    }
}
