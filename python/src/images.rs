//! Images and their labels.

use crate::work::exception;
use frbary_nn::{Mask, Photo, Pixels};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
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

/// A label for each pixel of an image.
#[pyclass(frozen, from_py_object, module = "frbary_nn._native")]
#[derive(Clone)]
pub struct Regions(pub Arc<frbary_nn::Regions>);

#[pymethods]
impl Regions {
    #[new]
    fn new(numbers: PyReadonlyArray2<'_, i64>, name: &str) -> PyResult<Self> {
        let (height, width) = numbers.as_array().dim();
        let regions = frbary_nn::Regions::from_numbers(width, height, numbers.as_slice()?, name);
        Ok(Self(Arc::new(regions.map_err(exception)?)))
    }
}
