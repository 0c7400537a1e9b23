//! The one way from a photo to its recoloured self.

use super::{Look, LookOptions, Lut, Palette};
use crate::error::Result;
use crate::photo::{Mask, Photo};

/// Recolours photos to one target.
#[derive(Clone, Debug)]
pub struct Recolourer {
    target: Palette,
    options: LookOptions,
    shared: Option<Look>,
}

impl Recolourer {
    /// Each photo will get a map of its own.
    pub fn new(target: Palette, options: LookOptions) -> Self {
        Self {
            target,
            options,
            shared: None,
        }
    }

    /// The palette of the pixels that `mask` selects.
    pub fn survey(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Palette> {
        Palette::of_photo(photo, self.target.space(), mask)
    }

    /// Fits one map and one filter to all these photos, so that frames do not flicker.
    pub fn share(&mut self, surveys: &[Palette]) -> Result<()> {
        self.shared = Palette::pooled(surveys)
            .map(|source| Look::new(&source, &self.target, self.options))
            .transpose()?;
        Ok(())
    }

    /// Recolours the photo in place, and returns its table. `mask` selects the pixels that count,
    /// and `change_mask` those that change.
    pub fn recolour(
        &self,
        photo: &mut Photo,
        mask: Option<&Mask>,
        change_mask: Option<&Mask>,
    ) -> Result<Lut> {
        let lut = match &self.shared {
            Some(look) => look.lut(photo.profile())?.steady(),
            None => Look::new(&self.survey(photo, mask)?, &self.target, self.options)?
                .lut(photo.profile())?,
        };
        lut.apply(photo, change_mask)?;
        Ok(lut)
    }

    /// Whether every pixel stays as it is.
    pub(crate) fn is_idle(&self) -> bool {
        self.options.strength == 0.0
    }
}
