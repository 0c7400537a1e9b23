//! What a clip shows: its bars, and whether another clip shows the same.

use super::frame::Frame;
use super::probe::Clip;
use crate::photo::{Mask, Photo, Window};
use crate::recolour::steady::{DETAIL, Thumbnail, likeness};
use frbary_core::{Engine, Result};

/// The longest side that a frame's colours are measured at.
const SURVEYED: usize = 1000;
/// One frame in so many is searched for bars.
const BAR_STRIDE: usize = 5;
/// The frames by which two clips are compared.
const COMPARED_FRAMES: usize = 16;
/// The share of their patterns that two clips' frames must have in common to show the same.
const SAME_CONTENT: f32 = 0.5;

impl Frame {
    /// The frame in small, to be followed. Its colours are judged where `mask` selects them.
    pub fn thumbnail(&self, mask: Option<&Mask>) -> Result<Thumbnail> {
        if let Some(mask) = mask {
            mask.check_size(self.size)?;
        }
        self.thumbnail_of_size(mask, Thumbnail::size_for(self.size))
    }

    fn thumbnail_of_size(&self, mask: Option<&Mask>, size: (usize, usize)) -> Result<Thumbnail> {
        Ok(Thumbnail::of(
            &self.photo(DETAIL)?,
            self.layout.depth,
            mask,
            size,
        ))
    }

    /// The frame and its `mask` as they are measured. A backdrop always counts, since one that came
    /// and went would flicker.
    pub fn sampled(
        &self,
        mask: Option<&Mask>,
        include_borders: bool,
    ) -> Result<(Photo, Option<Mask>)> {
        let mut photo = self.photo(SURVEYED)?;
        if !include_borders {
            photo.ignore_borders();
            photo.backdrop = None;
        }
        let Some(mask) = mask else {
            return Ok((photo, None));
        };
        mask.check_size(self.size)?;
        let mask = mask.resized(photo.size());
        Ok((photo, Some(mask)))
    }

    /// All of the frame.
    pub fn whole(&self) -> Window {
        Window::whole(self.size.0, self.size.1)
    }

    /// The picture inside any bars, unless the frame is blank.
    fn inside_bars(&self) -> Result<Option<Window>> {
        let mut photo = self.photo(usize::MAX)?;
        photo.ignore_borders();
        Ok((!photo.is_blank()).then_some(photo.window))
    }
}

impl Clip {
    /// The picture inside any bars that the whole clip has. Mostly its `first` frame shows that
    /// there are none.
    pub fn picture(&self, first: &Frame, engine: &Engine) -> Result<Window> {
        let whole = first.whole();
        if first.inside_bars()?.as_ref() == Some(&whole) {
            return Ok(whole);
        }

        let mut frames = self.frames(engine)?;
        let mut picture: Option<Window> = None;
        let mut number = 0usize;
        while picture.as_ref() != Some(&whole)
            && let Some(frame) = frames.next_frame()?
        {
            if number.is_multiple_of(BAR_STRIDE)
                && let Some(inside) = frame.inside_bars()?
            {
                picture = Some(picture.map_or(inside.clone(), |picture| picture.union(&inside)));
            }
            number += 1;
        }
        Ok(picture.unwrap_or(whole))
    }

    /// Whether `other` shows the same as this clip of `length` frames, frame for frame.
    pub fn shows_same_as(&self, other: &Self, length: usize, engine: &Engine) -> Result<bool> {
        let [mut these, mut those] = [self.frames(engine)?, other.frames(engine)?];
        let stride = length.div_ceil(COMPARED_FRAMES);
        let (mut compared, mut alike) = (0, 0);
        for number in 0..length {
            let (Some(here), Some(there)) = (these.next_frame()?, those.next_frame()?) else {
                return Ok(false);
            };
            if number % stride != (stride - 1) / 2 {
                continue;
            }
            let size = Thumbnail::size_for(here.size.min(there.size));
            let here = here.thumbnail_of_size(None, size)?;
            let there = there.thumbnail_of_size(None, size)?;
            if !(here.is_blank() && there.is_blank()) {
                compared += 1;
                alike += usize::from(likeness(&here, &there) > SAME_CONTENT);
            }
        }
        Ok(those.next_frame()?.is_none() && alike > 0 && 4 * alike >= 3 * compared)
    }
}
