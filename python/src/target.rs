//! What images are matched to.

use crate::images::{Image, Regions};
use crate::model::Model;
use frbary_nn::job::{self, Config, Listener};
use frbary_nn::{Engine, Error, Mask, Matching, Recolourer, Result, Seed, SubjectFinder};
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub enum Target {
    /// The source's regions, and an image with its own.
    Labelled(Regions, Image, Regions),
    Images(Vec<(String, Image)>),
    Model(Model),
}

fn finder(config: &Config, engine: &Engine, listener: Listener) -> Result<SubjectFinder> {
    match &config.subject_weights {
        Some(path) => SubjectFinder::load(path, engine),
        None => SubjectFinder::load(&job::subject_weights(engine, listener)?, engine),
    }
}

fn to_images(
    images: &[(String, Image)],
    mask: Option<&Mask>,
    matching: Matching,
    engine: &Engine,
) -> Result<Recolourer> {
    let mut each = Vec::new();
    for (name, image) in images {
        engine.proceed()?;
        let one = Recolourer::to_photo(&image.photo, mask, matching);
        each.push(one.map_err(|error| error.in_file(name.as_ref()))?);
    }
    Recolourer::to_all(each)
}

fn to_subjects(
    images: &[(String, Image)],
    mask: Option<&Mask>,
    matching: Matching,
    finder: &SubjectFinder,
) -> Result<Recolourer> {
    let mut studies = Vec::new();
    for (name, image) in images {
        let study = finder.study(&image.photo, mask);
        studies.push(study.map_err(|error| error.in_file(name.as_ref()))?);
    }
    Recolourer::by_subject(finder, &studies, matching)
}

impl Target {
    pub fn recolourer(
        &self,
        mask: Option<&Mask>,
        config: &Config,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Recolourer> {
        let mut matching = Matching::default();
        matching.look = config.recolour;
        matching.natural = config.natural;
        if !matches!(self, Self::Model(_)) {
            matching.space = Some(config.space);
        }
        let seed = Seed(config.seed);
        let blame = |error: Error| error.in_file("target".as_ref());
        match self {
            Self::Labelled(regions, image, own) => {
                Recolourer::by_regions(&regions.0, &image.photo, &own.0, mask, matching)
            }
            Self::Images(images) if config.by_subject => {
                to_subjects(images, mask, matching, &finder(config, engine, listener)?)
            }
            Self::Images(images) => to_images(images, mask, matching, engine),
            Self::Model(model) if config.by_subject => {
                let finder = finder(config, engine, listener)?;
                Recolourer::by_subject_to_model(&finder, &model.0, seed, matching).map_err(blame)
            }
            Self::Model(model) => {
                Recolourer::to_model(&model.0, seed, engine, matching).map_err(blame)
            }
        }
    }
}
