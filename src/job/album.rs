//! Averaging photos in memory.

use super::palettes::{Grouping, Measuring, assemble};
use super::recolouring::Looks;
use super::{Config, Listener, Stage, each, parts};
use frbary_core::{Engine, Error, Input, Model, Result};
use frbary_photo::{Mask, Photo, Survey};
use rayon::prelude::*;

/// One of the photos that [`average`] recolours.
#[derive(Clone)]
#[non_exhaustive]
pub struct AlbumPhoto {
    /// What messages and the model call it.
    pub name: String,
    /// The photo, and afterwards its result.
    pub photo: Photo,
    /// Weights are normalised.
    pub weight: f64,
    /// Which pixels count.
    pub mask: Option<Mask>,
    /// Which pixels change.
    pub change_mask: Option<Mask>,
}

impl AlbumPhoto {
    /// Of weight 1, with no masks.
    pub fn new(name: String, photo: Photo) -> Self {
        Self {
            name,
            photo,
            weight: 1.0,
            mask: None,
            change_mask: None,
        }
    }

    fn blame(&self, error: Error) -> Error {
        error.in_file(self.name.as_ref())
    }
}

/// Trains on photos in memory and recolours them in place, as [`train`](super::train) would their files.
pub fn average(
    photos: &mut [AlbumPhoto],
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    config.check_recolouring()?;
    let settings = config.settings(3, photos.len())?;
    let measuring = Measuring::new(config, settings.pool, engine, listener)?;
    let measure = |one: &AlbumPhoto| {
        one.change_mask
            .iter()
            .try_for_each(|mask| mask.check(&one.photo))?;
        measuring.measure(&one.photo, one.mask.as_ref())
    };

    let mut inputs = Vec::new();
    let mut measured = Vec::new();
    each(
        Stage::Reading,
        photos,
        engine,
        listener,
        measure,
        |one, found, _| {
            let (measure, rest) = found.map_err(|error| one.blame(error))?;
            inputs.push(Input {
                name: one.name.clone(),
                weight: one.weight,
                measure,
            });
            measured.push(Some(rest));
            Ok(())
        },
    )?;

    let (problem, grouping) = assemble(config, inputs, measured, engine)?;
    let model = parts::in_memory(problem, &grouping, config, engine, listener)?;

    let looks = Looks::new(&grouping, &model, config, engine)?;
    photos
        .par_iter_mut()
        .enumerate()
        .try_for_each(|(index, one)| {
            engine.proceed()?;
            let mut survey = None;
            if matches!(grouping, Grouping::Palette) {
                survey = Some(Survey::of_palette(
                    &one.photo,
                    config.space,
                    one.mask.as_ref(),
                )?);
            }
            let lut = looks
                .of(index, survey.as_slice())?
                .lut(one.photo.profile())?;
            lut.apply(&mut one.photo, one.change_mask.as_ref())
        })?;
    Ok(model)
}
