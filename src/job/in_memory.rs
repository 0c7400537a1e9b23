//! Memory as the source of photos, and as the place of their results.

use super::average::Average;
use super::recolouring::{Outcome, Sink, apply};
use super::{Config, Listener, Target, parts};
use frbary_core::{Engine, Model, Result, Seed};
use frbary_photo::{Decoded, Look, Mask, MeasuredPhoto, Photo};
use std::borrow::Cow;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// One of the photos that [`average()`] recolours.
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
}

/// Photos that are replaced by their results.
struct InPlace<'a>(Vec<Mutex<&'a mut AlbumPhoto>>);

impl<'a> InPlace<'a> {
    fn new(photos: &'a mut [AlbumPhoto]) -> Self {
        Self(photos.iter_mut().map(Mutex::new).collect())
    }

    fn lock(&self, number: usize) -> MutexGuard<'_, &'a mut AlbumPhoto> {
        self.0[number]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Each is copied only while it is worked on.
    fn measured(&self) -> Vec<MeasuredPhoto<'_>> {
        let mut photos = Vec::new();
        for number in 0..self.0.len() {
            let name = self.lock(number).name.clone();
            photos.push(MeasuredPhoto::new(name, move || {
                let own = self.lock(number).clone();
                Ok(Decoded {
                    photo: Cow::Owned(own.photo),
                    mask: own.mask.map(Cow::Owned),
                    change_mask: own.change_mask.map(Cow::Owned),
                })
            }));
        }
        photos
    }
}

impl Sink for InPlace<'_> {
    type Output = ();

    fn put(&self, number: usize, photo: &MeasuredPhoto, look: Look) -> Result<(Outcome, ())> {
        let (result, outcome) = apply(photo.name(), photo.take()?, look, false)?;
        self.lock(number).photo = result;
        Ok((outcome, ()))
    }
}

fn stop_at_failure(_: usize, result: Result<(Outcome, ())>, _: Listener) -> Result<()> {
    result.map(drop)
}

/// Trains on photos in memory and recolours them in place, as [`train`](super::train()) would their files.
pub fn average(
    photos: &mut [AlbumPhoto],
    config: &Config,
    engine: &Engine,
    listener: Listener,
) -> Result<Model> {
    config.check_recolouring()?;
    let weights = Vec::from_iter(photos.iter().map(|photo| photo.weight));
    let sink = InPlace::new(photos);
    let photos = sink.measured();
    let average = Average {
        photos: &Vec::from_iter(&photos),
        matcher: config.matcher(engine, listener)?,
        pool: config.settings(3, photos.len())?.pool,
        seed: Seed(config.seed),
        engine,
    };
    let (problem, grouping) = average.pose(&weights, None, listener)?;
    let model = parts::in_memory(problem, &grouping, config, engine, listener)?;
    average.recolour(
        &grouping,
        Some(&model),
        &sink,
        listener,
        &mut stop_at_failure,
    )?;
    Ok(model)
}

/// Recolours photos in place, as [`Transfer`](super::Transfer) would their files.
pub fn transfer(
    photos: &mut [AlbumPhoto],
    target: &Target,
    engine: &Engine,
    listener: Listener,
) -> Result<()> {
    let sink = InPlace::new(photos);
    let photos = sink.measured();
    let photos = Vec::from_iter(&photos);
    target.transfer(
        &photos,
        false,
        &sink,
        engine,
        listener,
        &mut stop_at_failure,
    )
}
