//! Steadying frames, one at a time.

use crate::images::Image;
use crate::work::{exception, run};
use frbary_nn::{Lock, Photo, SteadyOptions};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;

#[derive(FromPyObject)]
enum Held {
    Frame(usize),
    Named(String),
    Picture(Image),
}

impl Held {
    fn lock(&self) -> PyResult<Lock> {
        match self {
            Self::Frame(frame) => Ok(Lock::Frame(*frame)),
            Self::Picture(_) => Ok(Lock::Picture),
            Self::Named(name) if name == "first" => Ok(Lock::First),
            Self::Named(name) if name == "ends" => Ok(Lock::Ends),
            Self::Named(name) => Err(PyValueError::new_err(format!(
                "lock: '{name}' is not 'first', 'ends', a frame's number or a picture"
            ))),
        }
    }
}

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Steadied(Arc<frbary_nn::Steadied>);

#[pymethods]
impl Steadied {
    /// Watches the images that `frames` yields, and keeps none of them.
    #[new]
    fn new(
        frames: &Bound<'_, PyAny>,
        mask: Option<Image>,
        window: f32,
        lock: Option<Held>,
        strength: f32,
        rate: f32,
    ) -> PyResult<Self> {
        let mut options = SteadyOptions::default();
        options.window = window;
        options.lock = lock.as_ref().map(Held::lock).transpose()?;
        options.strength = strength;
        let mask = Arc::new(mask.map(|mask| mask.mask("mask")));
        let mut stabiliser = frbary_nn::Stabiliser::new(options).map_err(exception)?;
        if let Some(Held::Picture(picture)) = &lock {
            stabiliser.hold_to(&picture.photo);
        }
        for frame in frames.try_iter()? {
            let frame: Image = frame?.extract()?;
            let mask = mask.clone();
            (stabiliser, _) = run(frames.py(), None, move |_, _| {
                stabiliser.watch(&frame.photo, Option::as_ref(&mask))?;
                Ok(stabiliser)
            })?;
        }
        let (steadied, _) = run(frames.py(), None, move |_, _| stabiliser.finish(rate))?;
        Ok(Self(Arc::new(steadied)))
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        number: usize,
        frame: Image,
    ) -> PyResult<Bound<'py, PyAny>> {
        let steadied = self.0.clone();
        let photo = frame.photo.clone();
        let (result, _) = run(py, None, move |_, _| {
            let mut photo = Photo::clone(&photo);
            steadied
                .look(number)
                .lut(photo.profile())?
                .apply(&mut photo, None)?;
            Ok(photo)
        })?;
        frame.samples(py, result)
    }
}
