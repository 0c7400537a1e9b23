//! Images, looks and averaging.

use crate::model::Model;
use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, AlbumPhoto, Config};
use frbary_nn::{
    Edit, Engine, FrozenLook, Learnt, Mask, Matching, Photo, Pixels, Recolourer, Seed,
};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(FromPyObject)]
enum Samples<'py> {
    Eight(PyReadonlyArray1<'py, u8>),
    Sixteen(PyReadonlyArray1<'py, u16>),
    Float(PyReadonlyArray1<'py, f32>),
}

/// A photo, and the channels that its array had.
#[pyclass(frozen, from_py_object, module = "frbary_nn._native")]
#[derive(Clone)]
pub struct Image {
    pub photo: Arc<Photo>,
    is_grey: bool,
}

impl Image {
    pub fn mask(&self, name: &str) -> Mask {
        Mask::from_photo(&self.photo, name)
    }

    /// The samples of this image's result, in its own channels.
    pub fn samples<'py>(&self, py: Python<'py>, result: Photo) -> PyResult<Bound<'py, PyAny>> {
        match if self.is_grey {
            result.grey_pixels()
        } else {
            result.into_pixels()
        } {
            Pixels::Eight(samples) => Ok(PyArray1::from_vec(py, samples).into_any()),
            Pixels::Sixteen(samples) => Ok(PyArray1::from_vec(py, samples).into_any()),
            Pixels::Float(samples) => Ok(PyArray1::from_vec(py, samples).into_any()),
            _ => Err(PyValueError::new_err("the result has an unknown depth")),
        }
    }
}

#[pymethods]
impl Image {
    #[new]
    fn new(
        py: Python<'_>,
        samples: Samples<'_>,
        shape: [usize; 3],
        include_borders: bool,
    ) -> PyResult<Self> {
        let [height, width, channels] = shape;
        let pixels = match samples {
            Samples::Eight(samples) => Pixels::Eight(samples.as_array().to_vec()),
            Samples::Sixteen(samples) => Pixels::Sixteen(samples.as_array().to_vec()),
            Samples::Float(samples) => Pixels::Float(samples.as_array().to_vec()),
        };
        py.detach(|| {
            let mut photo = Photo::from_pixels(width, height, pixels).map_err(exception)?;
            if !include_borders {
                photo.ignore_borders();
            }

            Ok(Self {
                photo: Arc::new(photo),
                is_grey: channels < 3,
            })
        })
    }

    #[getter]
    fn is_blank(&self) -> bool {
        self.photo.is_blank()
    }
}

#[derive(FromPyObject)]
enum Target {
    Images(Vec<(String, Image)>),
    Model(Model),
}

impl Target {
    fn recolourer(
        &self,
        mask: Option<&Mask>,
        config: &Config,
        engine: &Engine,
    ) -> frbary_nn::Result<Recolourer> {
        let mut matching = Matching::default();
        matching.look = config.recolour;
        matching.natural = config.natural;
        match self {
            Self::Model(model) => {
                Recolourer::to_model(&model.0, Seed(config.seed), engine, matching)
                    .map_err(|error| error.in_file("target".as_ref()))
            }
            Self::Images(images) => {
                matching.space = Some(config.space);
                let mut each = Vec::new();
                for (name, image) in images {
                    engine.proceed()?;
                    let one = Recolourer::to_photo(&image.photo, mask, matching);
                    each.push(one.map_err(|error| error.in_file(name.as_ref()))?);
                }
                Recolourer::to_all(each)
            }
        }
    }
}

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Look {
    frozen: Arc<FrozenLook>,
    /// Of its fitting.
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl Look {
    fn of(look: &frbary_nn::Look) -> frbary_nn::Result<Self> {
        let frozen = FrozenLook::new(look)?;
        let mut warnings = Vec::new();
        if look.is_held_back() {
            warnings.push("the grade was held back for the sake of colours that could be skin; mask and target_mask together override that".into());
        }
        Ok(Self {
            frozen: Arc::new(frozen),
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
        let (look, _) = run(py, None, move |engine, _| {
            let target_mask = target_mask.map(|mask| mask.mask("target_mask"));
            let recolourer = target.recolourer(target_mask.as_ref(), &config, engine)?;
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
                warnings: Vec::from_iter(learnt.warning()),
                frozen: Arc::new(FrozenLook::learnt(&learnt, config.recolour)?),
            })
        })?;
        Ok(look)
    }

    #[getter]
    fn missed(&self) -> Option<f32> {
        self.frozen.missed()
    }

    #[getter]
    fn evidence(&self) -> Option<String> {
        self.frozen.evidence().map(|evidence| evidence.to_string())
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        Ok(Self {
            frozen: Arc::new(FrozenLook::from_bytes(bytes).map_err(exception)?),
            warnings: Vec::new(),
        })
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
        let look = self.frozen.clone();
        let photo = image.photo.clone();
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
