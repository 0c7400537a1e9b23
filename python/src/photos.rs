//! Looks and averaging.

use crate::images::Image;
use crate::model::Model;
use crate::target::Target;
use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, AlbumPhoto, Config};
use frbary_nn::{Edit, FrozenLook, Learnt, Lut, Photo, Profile};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Look {
    frozen: Arc<FrozenLook>,
    /// If it was fitted by regions to one image, what that image gets.
    regional: Option<Arc<Lut>>,
    /// Of its fitting.
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl Look {
    fn of(look: &frbary_nn::Look) -> frbary_nn::Result<Self> {
        let frozen = FrozenLook::new(look)?;
        let mut warnings = look.notes().to_vec();
        if look.is_held_back() {
            warnings.push("the grade was held back for the sake of colours that could be skin; mask and target_mask together override that".into());
        }
        let mut regional = None;
        if look.has_regions() {
            regional = Some(Arc::new(look.lut(&Profile::default())?));
        }
        Ok(Self {
            frozen: Arc::new(frozen),
            regional,
            warnings,
        })
    }
}

#[pymethods]
impl Look {
    /// One look for all the `frames`, each with its mask. `config` holds a config's keys as JSON.
    #[new]
    fn new(
        py: Python<'_>,
        frames: Vec<(Image, Option<Image>)>,
        target: Target,
        target_mask: Option<Image>,
        config: &str,
    ) -> PyResult<Self> {
        let config: Config = parse(config)?;
        let (look, _) = run(py, None, move |engine, listener| {
            let target_mask = target_mask.map(|mask| mask.mask("target_mask"));
            let recolourer = target.recolourer(target_mask.as_ref(), &config, engine, listener)?;
            let mut surveys = Vec::new();
            for (image, mask) in frames {
                engine.proceed()?;
                let mask = mask.map(|mask| mask.mask("mask"));
                surveys.push(recolourer.survey(&image.photo, mask.as_ref())?);
            }
            Self::of(&recolourer.look(&surveys)?)
        })?;
        Ok(look)
    }

    /// From named pairs of images, before and after an edit.
    #[staticmethod]
    fn learn(py: Python<'_>, pairs: Vec<(String, Image, Image)>, config: &str) -> PyResult<Self> {
        let config: Config = parse(config)?;
        let (look, _) = run(py, None, move |engine, _| {
            let mut edits = Vec::new();
            for (name, before, after) in pairs {
                engine.proceed()?;
                let edit = Edit::new(&before.photo, &after.photo);
                edits.push(edit.map_err(|error| error.in_file(name.as_ref()))?);
            }
            let learnt = Learnt::new(&edits)?;
            Ok(Self {
                regional: None,
                warnings: Vec::from_iter(learnt.warning()),
                frozen: Arc::new(FrozenLook::learnt(&learnt, config.recolour)?),
            })
        })?;
        Ok(look)
    }

    #[getter]
    fn missed(&self) -> Option<f32> {
        match &self.regional {
            Some(lut) => lut.missed(),
            None => self.frozen.missed(),
        }
    }

    #[getter]
    fn evidence(&self) -> Option<String> {
        self.frozen.evidence().map(|evidence| evidence.to_string())
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        Ok(Self {
            frozen: Arc::new(FrozenLook::from_bytes(bytes).map_err(exception)?),
            regional: None,
            warnings: Vec::new(),
        })
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        self.frozen.to_bytes().map_err(exception)
    }

    fn coverage(&self, image: Image) -> Option<f32> {
        self.frozen.coverage(&image.photo)
    }

    /// An image that `is_source` is the one that the look was fitted to, and keeps its regions.
    fn apply<'py>(
        &self,
        py: Python<'py>,
        image: Image,
        change_mask: Option<Image>,
        is_source: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (look, regional) = (self.frozen.clone(), self.regional.clone());
        let photo = image.photo.clone();
        let (result, _) = run(py, None, move |_, _| {
            let mut photo = Photo::clone(&photo);
            let lut = match &regional {
                Some(lut) if is_source => lut,
                _ => look.lut(),
            };
            lut.apply(
                &mut photo,
                change_mask.map(|mask| mask.mask("change_mask")).as_ref(),
            )?;
            Ok(photo)
        })?;
        image.samples(py, result)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let look = self.frozen.clone();
        run(py, None, move |_, _| look.lut().write(&path)).map(drop)
    }
}

/// Each image's samples, the model, and the warnings.
type Averaged<'py> = (Vec<Bound<'py, PyAny>>, Model, Vec<String>);

/// Averages images, each with its weight, its mask and its change mask.
#[pyfunction]
pub fn average<'py>(
    py: Python<'py>,
    images: Vec<(Image, f64, Option<Image>, Option<Image>)>,
    config: &str,
    is_flex: bool,
    progress: Option<&Bound<'_, PyAny>>,
) -> PyResult<Averaged<'py>> {
    let config: Config = parse(config)?;
    let given = images.clone();
    let ((members, model), warnings) = run(py, progress, move |engine, listener| {
        let member = |(index, (image, weight, mask, change_mask)): (
            usize,
            (Image, f64, Option<Image>, Option<Image>),
        )| {
            let mut member =
                AlbumPhoto::new(format!("images[{index}]"), Photo::clone(&image.photo));
            member.weight = weight;
            member.mask = mask.map(|mask| mask.mask(&format!("masks[{index}]")));
            member.change_mask =
                change_mask.map(|mask| mask.mask(&format!("change_masks[{index}]")));
            member
        };

        let mut members: Vec<AlbumPhoto> = given.into_iter().enumerate().map(member).collect();
        let model = job::average(&mut members, &config, &chosen(engine, is_flex), listener)?;
        Ok((members, model))
    })?;
    let results = images
        .iter()
        .zip(members)
        .map(|(given, member)| given.0.samples(py, member.photo));
    Ok((
        results.collect::<PyResult<_>>()?,
        Model::new(model),
        warnings,
    ))
}
