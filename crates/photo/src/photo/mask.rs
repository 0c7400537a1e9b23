//! Masks: white selects, black or transparent does not, and grey is in between.

use super::Photo;
use frbary_core::{Error, Result};

/// A selection of pixels. It is stretched over any photo of the same proportions.
#[derive(Clone)]
pub struct Mask {
    name: String,
    levels: image::GrayImage,
}

impl Mask {
    /// From a photo's brightness times its alpha. Errors call the mask `name`.
    pub fn from_photo(photo: &Photo, name: &str) -> Self {
        let levels = image::GrayImage::from_fn(photo.width as u32, photo.height as u32, |x, y| {
            let (grey, alpha) = photo.grey(y as usize * photo.width + x as usize);
            image::Luma([(255.0 * grey * alpha).round() as u8])
        });

        Self {
            name: name.into(),
            levels,
        }
    }

    /// Width and height in pixels.
    pub fn size(&self) -> (usize, usize) {
        (self.levels.width() as usize, self.levels.height() as usize)
    }

    /// How far each pixel is selected, from 0 to 255, the top row first.
    pub fn levels(&self) -> &[u8] {
        &self.levels
    }

    /// Fails unless the mask has the shape of the photo. It may be of another size.
    pub fn check(&self, photo: &Photo) -> Result<()> {
        self.check_size(photo.size())
    }

    /// The same, for a picture of this width and height.
    #[doc(hidden)]
    pub fn check_size(&self, size: (usize, usize)) -> Result<()> {
        let (width, height) = self.size();
        if (width * size.1).abs_diff(height * size.0) <= size.0.max(size.1) {
            return Ok(());
        }
        let name = &self.name;

        Err(Error::invalid(format!(
            "the mask {name} is {width} by {height}, not in the proportions of this photo's {} by {}",
            size.0, size.1
        )))
    }

    /// Stretched to this size.
    pub(crate) fn resized(&self, size: (usize, usize)) -> Self {
        let level = |x: u32, y: u32| {
            (255.0 * self.at(size, y as usize * size.0 + x as usize)).round() as u8
        };
        Self {
            name: self.name.clone(),
            levels: image::GrayImage::from_fn(size.0 as u32, size.1 as u32, |x, y| {
                image::Luma([level(x, y)])
            }),
        }
    }

    /// The share selected of pixel number `index` in a photo of this size.
    pub(crate) fn at(&self, (width, height): (usize, usize), index: usize) -> f32 {
        let x = index % width;
        let y = index / width;
        let level = if self.size() == (width, height) {
            self.levels.as_raw()[index]
        } else {
            let place = (
                (x as f32 + 0.5) / width as f32,
                (y as f32 + 0.5) / height as f32,
            );
            image::imageops::sample_bilinear(&self.levels, place.0, place.1)
                .map_or(0, |level| level[0])
        };
        f32::from(level) / 255.0
    }
}
