//! What images are matched to.

use crate::images::{Image, Regions};
use crate::model::Model;
use frbary_nn::job::{self, Config, Listener};
use frbary_nn::{Engine, MeasuredPhoto, Result, Seed};
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub enum Target {
    /// The source's regions, and an image with its own.
    Labelled(Regions, Image, Regions),
    Images(Vec<(String, Image)>),
    Model(Model),
}

impl Target {
    pub fn read(
        &self,
        mask: Option<Image>,
        config: &Config,
        engine: &Engine,
        listener: Listener,
    ) -> Result<job::Target> {
        let mask = mask.map(|mask| mask.mask("target_mask"));
        let mut matcher = config.matcher(engine, listener)?;
        let recolourer = match self {
            Self::Images(images) => {
                let mut photos = Vec::new();
                for (name, image) in images {
                    photos.push(MeasuredPhoto::borrowed(name, &image.photo, mask.as_ref()));
                }
                return job::Target::of_photos(&photos, false, &matcher, engine, listener);
            }
            Self::Labelled(regions, image, own) => {
                let photo = MeasuredPhoto::borrowed("target", &image.photo, mask.as_ref());
                matcher.to_regions(&regions.0, &photo, &own.0)
            }
            Self::Model(model) => {
                matcher.space = None;
                matcher.to_model(&model.0, Seed(config.seed), engine)
            }
        };
        Ok(recolourer
            .map_err(|error| error.in_file("target".as_ref()))?
            .into())
    }
}
