//! Distributions as vectors.

use crate::arrays::{Rows, points, rows};
use crate::measure::Measure;
use crate::work::{exception, run};
use frbary_nn::Seed;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct TangentSpace(frbary_nn::TangentSpace);

fn borrowed(inputs: &[Measure]) -> Vec<&frbary_nn::Measure> {
    inputs.iter().map(|input| &*input.0).collect()
}

#[pymethods]
impl TangentSpace {
    #[new]
    fn at(barycenter: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        frbary_nn::TangentSpace::at(points(&barycenter)?)
            .map(Self)
            .map_err(exception)
    }

    /// The barycenter's points.
    #[staticmethod]
    fn fit(py: Python<'_>, inputs: Vec<Measure>, count: usize, seed: u64) -> PyResult<Rows<'_>> {
        let (space, _) = run(py, None, move |engine, _| {
            frbary_nn::TangentSpace::fit(&borrowed(&inputs), count, Seed(seed), engine)
        })?;
        rows(py, space.points().values().to_vec(), space.points().dim())
    }

    fn transform<'py>(&self, py: Python<'py>, inputs: Vec<Measure>) -> PyResult<Rows<'py>> {
        let space = self.0.clone();
        let (vectors, _) = run(py, None, move |engine, _| {
            space.transform(&borrowed(&inputs), engine)
        })?;
        rows(py, vectors.values().to_vec(), vectors.dim())
    }

    fn inverse_transform<'py>(&self, vector: PyReadonlyArray1<'py, f64>) -> PyResult<Rows<'py>> {
        let cloud = self
            .0
            .inverse_transform(&vector.as_array().to_vec())
            .map_err(exception)?;
        rows(
            vector.py(),
            cloud.points().values().to_vec(),
            cloud.points().dim(),
        )
    }
}
