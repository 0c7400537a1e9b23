//! Measures, and the distances between them.

use crate::arrays::cloud;
use crate::work::{exception, run};
use frbary_nn::{Bounds, Gaussian, Histogram, Lattice, TransportPlan, distance_between};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use std::sync::Arc;

#[derive(Clone)]
#[pyclass(frozen, from_py_object, module = "frbary_nn._native")]
pub struct Measure(pub Arc<frbary_nn::Measure>);

impl Measure {
    pub fn new(measure: frbary_nn::Measure) -> Self {
        Self(Arc::new(measure))
    }
}

#[pymethods]
impl Measure {
    #[getter]
    fn dim(&self) -> usize {
        self.0.dim()
    }

    #[staticmethod]
    fn cloud(
        points: PyReadonlyArray2<'_, f64>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
    ) -> PyResult<Self> {
        Ok(Self::new(frbary_nn::Measure::Cloud(cloud(
            &points, weights,
        )?)))
    }

    #[staticmethod]
    fn gaussian(mean: Vec<f64>, covariance: PyReadonlyArray1<'_, f64>) -> PyResult<Self> {
        let gaussian = Gaussian::new(&mean, &covariance.as_array().to_vec());
        Ok(Self::new(frbary_nn::Measure::Gaussian(
            gaussian.map_err(exception)?,
        )))
    }

    #[staticmethod]
    fn histogram(
        values: PyReadonlyArray1<'_, f64>,
        shape: Vec<usize>,
        lower: Vec<f64>,
        upper: Vec<f64>,
    ) -> PyResult<Self> {
        let histogram = Lattice::new(Bounds { lower, upper }, shape)
            .and_then(|lattice| Histogram::new(lattice, values.as_array().to_vec()));
        Ok(Self::new(frbary_nn::Measure::Histogram(
            histogram.map_err(exception)?,
        )))
    }
}

#[pyfunction]
pub fn distance(py: Python<'_>, a: &Measure, b: &Measure) -> PyResult<f64> {
    let [a, b] = [a.0.clone(), b.0.clone()];
    Ok(run(py, None, move |engine, _| distance_between(&a, &b, engine))?.0)
}

/// The flows, and each side's potentials.
type Plan = (Vec<(usize, usize, f64)>, [Vec<f64>; 2]);

/// Between points that all have mass.
#[pyfunction]
pub fn plan(
    x: PyReadonlyArray2<'_, f64>,
    x_masses: PyReadonlyArray1<'_, f64>,
    y: PyReadonlyArray2<'_, f64>,
    y_masses: PyReadonlyArray1<'_, f64>,
) -> PyResult<Plan> {
    let (source, target) = (cloud(&x, Some(x_masses))?, cloud(&y, Some(y_masses))?);
    let (plan, _) = run(x.py(), None, move |engine, _| {
        TransportPlan::new(&source, &target, engine)
    })?;
    Ok((plan.flows, plan.potentials))
}
