//! A picture that a clip is held to, such as the one that it was generated from.

use super::motion::Common;
use super::shift::{self, Shift};
use super::thumbnail::{DETAIL, Thumbnail};
use crate::photo::{Photo, Pixels};
use frbary_core::Result;
use image::RgbImage;
use image::imageops::{FilterType, crop_imm, resize};
use std::ops::Range;

/// One frame in so many is compared with it, as is each after a cut.
const STRIDE: usize = 8;
/// The share of their patterns that a frame must have in common with it.
const LEAST_LIKENESS: f32 = 0.1;

/// What one frame shows of the picture.
struct Sighting {
    frame: usize,
    likeness: f32,
    /// From the frame's colours to the picture's.
    shift: Shift,
}

pub(super) struct Picture {
    image: RgbImage,
    /// In the frames' size: stretched to their shape, and cropped to it.
    views: Vec<Thumbnail>,
    sightings: Vec<Sighting>,
}

impl Picture {
    pub fn new(photo: &Photo) -> Self {
        Self {
            image: photo.thumbnail(2 * DETAIL),
            views: Vec::new(),
            sightings: Vec::new(),
        }
    }

    fn views(&self, (width, height): (usize, usize)) -> Result<Vec<Thumbnail>> {
        let (whole_width, whole_height) = self.image.dimensions();
        let [across, down] = [width as u32, height as u32];
        let cropped = (
            (whole_height * across / down).clamp(1, whole_width),
            (whole_width * down / across).clamp(1, whole_height),
        );
        let mut crops = vec![(whole_width, whole_height), cropped];
        crops.dedup();
        let mut views = Vec::new();
        for (kept_width, kept_height) in crops {
            let (left, top) = (
                (whole_width - kept_width) / 2,
                (whole_height - kept_height) / 2,
            );
            let kept = crop_imm(&self.image, left, top, kept_width, kept_height).to_image();
            let pixels =
                Pixels::Eight(resize(&kept, 2 * across, 2 * down, FilterType::Triangle).into_raw());
            views.push(Thumbnail::of(
                &Photo::from_pixels(2 * width, 2 * height, pixels)?,
                8,
                None,
                (width, height),
            ));
        }
        Ok(views)
    }

    pub fn watch(&mut self, number: usize, frame: &Thumbnail, is_after_cut: bool) {
        if !is_after_cut && !number.is_multiple_of(STRIDE) {
            return;
        }
        if self
            .views
            .first()
            .is_none_or(|view| view.size() != frame.size())
        {
            self.views = self.views(frame.size()).unwrap_or_default();
        }
        for view in &self.views {
            let Common { pairs, likeness } = Common::new(frame, view);
            if likeness >= LEAST_LIKENESS {
                self.sightings.push(Sighting {
                    frame: number,
                    likeness,
                    shift: shift::fit(&pairs),
                });
            }
        }
    }

    /// The frame of a `run` that is most like it, and the shift from there to it, if any is like it.
    pub fn seen_in(&self, run: &Range<usize>) -> Option<(usize, Shift)> {
        let own = self
            .sightings
            .iter()
            .filter(|sighting| run.contains(&sighting.frame));
        let best = own.reduce(|best, next| {
            if next.likeness > best.likeness + 0.02 {
                next
            } else {
                best
            }
        })?;
        Some((best.frame, best.shift))
    }
}
