//! Looks, transfers and averages.

use crate::images::Image;
use crate::model::Model;
use crate::target::Target;
use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, AlbumPhoto, Config};
use frbary_nn::{Edit, FrozenLook, Learnt, Photo, Profile};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Look {
    frozen: Arc<FrozenLook>,
    /// See [`FrozenLook::missed`]. For a look by regions, how far its single table misses those.
    #[pyo3(get)]
    missed: Option<f32>,
    /// Of its fitting.
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl Look {
    fn of(frozen: FrozenLook, warnings: Vec<String>) -> Self {
        Self {
            missed: frozen.missed(),
            frozen: Arc::new(frozen),
            warnings,
        }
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
        let ((frozen, missed), warnings) = run(py, None, move |engine, listener| {
            let recolourer = target
                .read(target_mask, &config, engine, listener)?
                .recolourer;
            let mut surveys = Vec::new();
            for (image, mask) in frames {
                engine.proceed()?;
                let mask = mask.map(|mask| mask.mask("mask"));
                surveys.push(recolourer.survey(&image.photo, mask.as_ref())?);
            }
            let look = recolourer.look(&surveys)?;
            job::announce_looks(&[&look], "source".as_ref(), listener);
            let mut missed = None;
            if look.has_regions() {
                missed = look.lut(&Profile::default())?.missed();
            }
            Ok((FrozenLook::new(&look)?, missed))
        })?;
        Ok(Self {
            missed,
            ..Self::of(frozen, warnings)
        })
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
            let frozen = FrozenLook::learnt(&learnt, config.recolour)?;
            Ok(Self::of(frozen, Vec::from_iter(learnt.warning())))
        })?;
        Ok(look)
    }

    #[getter]
    fn evidence(&self) -> Option<String> {
        self.frozen.evidence().map(|evidence| evidence.to_string())
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        Ok(Self::of(
            FrozenLook::from_bytes(bytes).map_err(exception)?,
            Vec::new(),
        ))
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        self.frozen.to_bytes().map_err(exception)
    }

    fn coverage(&self, image: Image) -> Option<f32> {
        self.frozen.coverage(&image.photo)
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        image: Image,
        change_mask: Option<Image>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (look, photo) = (self.frozen.clone(), image.photo.clone());
        let (result, _) = run(py, None, move |_, _| {
            let mut photo = Photo::clone(&photo);
            look.lut().apply(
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

/// The samples of `image` with the target's colours, and the warnings. The masks are the image's,
/// that of its changes, and the target's.
#[pyfunction]
pub fn transfer<'py>(
    py: Python<'py>,
    image: Image,
    target: Target,
    masks: (Option<Image>, Option<Image>, Option<Image>),
    config: &str,
) -> PyResult<(Bound<'py, PyAny>, Vec<String>)> {
    let config: Config = parse(config)?;
    let photo = image.photo.clone();
    let (result, warnings) = run(py, None, move |engine, listener| {
        let target = target.read(masks.2, &config, engine, listener)?;
        let mut member = AlbumPhoto::new("image".into(), Photo::clone(&photo));
        member.mask = masks.0.map(|mask| mask.mask("mask"));
        member.change_mask = masks.1.map(|mask| mask.mask("change_mask"));
        job::transfer(std::slice::from_mut(&mut member), &target, engine, listener)?;
        Ok(member.photo)
    })?;
    Ok((image.samples(py, result)?, warnings))
}
