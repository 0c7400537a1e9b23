//! NumPy's arrays as the library's points, and back.

use crate::work::exception;
use frbary_nn::{Cloud, Points};
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

pub type Rows<'py> = Bound<'py, PyArray2<f64>>;

pub fn points(array: &PyReadonlyArray2<'_, f64>) -> PyResult<Points> {
    Points::new(array.shape()[1], array.as_array().iter().copied().collect()).map_err(exception)
}

pub fn cloud(
    array: &PyReadonlyArray2<'_, f64>,
    weights: Option<PyReadonlyArray1<'_, f64>>,
) -> PyResult<Cloud> {
    match weights {
        None => Cloud::uniform(points(array)?),
        Some(weights) => Cloud::weighted(points(array)?, weights.as_array().to_vec()),
    }
    .map_err(exception)
}

pub fn rows(py: Python<'_>, values: Vec<f64>, dim: usize) -> PyResult<Rows<'_>> {
    let shape = [values.len() / dim, dim];
    PyArray1::from_vec(py, values).reshape(shape)
}
