//! Measures, the distances between them, and training on them.

use crate::arrays::cloud;
use crate::model::Model;
use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, Config};
use frbary_nn::{Bounds, Gaussian, Histogram, Input, Lattice, distance_between};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use std::sync::Arc;

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Measure(Arc<frbary_nn::Measure>);

impl Measure {
    pub fn new(measure: frbary_nn::Measure) -> Self {
        Self(Arc::new(measure))
    }
}

#[pymethods]
impl Measure {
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

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Problem(frbary_nn::Problem);

#[pymethods]
impl Problem {
    /// From named and weighted measures.
    #[new]
    fn new(
        inputs: Vec<(String, f64, PyRef<'_, Measure>)>,
        columns: Vec<String>,
        are_groups: bool,
    ) -> PyResult<Self> {
        let input = |(name, weight, measure): (String, f64, PyRef<'_, Measure>)| Input {
            name,
            weight,
            measure: (*measure.0).clone(),
        };
        let mut problem =
            frbary_nn::Problem::new(inputs.into_iter().map(input).collect()).map_err(exception)?;
        if !columns.is_empty() {
            problem = problem.with_columns(columns).map_err(exception)?;
        }
        Ok(Self(if are_groups {
            problem.of_groups()
        } else {
            problem
        }))
    }

    /// `config` holds a config's keys as JSON.
    fn solve(
        &self,
        py: Python<'_>,
        config: &str,
        is_flex: bool,
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Model, Vec<String>)> {
        let config: Config = parse(config)?;
        let problem = self.0.clone();
        run(py, progress, move |engine, listener| {
            job::solve(problem, &config, &chosen(engine, is_flex), listener).map(Model::new)
        })
    }

    fn solve_each(
        &self,
        py: Python<'_>,
        sets: Vec<Vec<f64>>,
        config: &str,
        is_flex: bool,
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Vec<Model>, Vec<String>)> {
        let config: Config = parse(config)?;
        let problem = self.0.clone();
        run(py, progress, move |engine, listener| {
            let models =
                job::solve_each(problem, &sets, &config, &chosen(engine, is_flex), listener)?;
            Ok(models.into_iter().map(Model::new).collect())
        })
    }
}
