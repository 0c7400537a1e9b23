//! Measures, training and models.

use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, Config, Route};
use frbary_nn::{
    Bounds, Cloud, Gaussian, Histogram, Input, Lattice, MapOptions, Points, Problem, Seed,
};
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

type Rows<'py> = Bound<'py, PyArray2<f64>>;

fn points(array: &PyReadonlyArray2<'_, f64>) -> PyResult<Points> {
    Points::new(array.shape()[1], array.as_array().iter().copied().collect()).map_err(exception)
}

fn cloud(
    array: &PyReadonlyArray2<'_, f64>,
    weights: Option<PyReadonlyArray1<'_, f64>>,
) -> PyResult<Cloud> {
    match weights {
        None => Cloud::uniform(points(array)?),
        Some(weights) => Cloud::weighted(points(array)?, weights.as_array().to_vec()),
    }
    .map_err(exception)
}

fn rows(py: Python<'_>, values: Vec<f64>, dim: usize) -> PyResult<Rows<'_>> {
    let shape = [values.len() / dim, dim];
    PyArray1::from_vec(py, values).reshape(shape)
}

#[pyclass(frozen, module = "frbary_nn._native")]
pub struct Measure(frbary_nn::Measure);

#[pymethods]
impl Measure {
    #[staticmethod]
    fn cloud(
        points: PyReadonlyArray2<'_, f64>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
    ) -> PyResult<Self> {
        Ok(Self(frbary_nn::Measure::Cloud(cloud(&points, weights)?)))
    }

    #[staticmethod]
    fn gaussian(mean: Vec<f64>, covariance: PyReadonlyArray1<'_, f64>) -> PyResult<Self> {
        let gaussian = Gaussian::new(&mean, &covariance.as_array().to_vec());
        Ok(Self(frbary_nn::Measure::Gaussian(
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
        Ok(Self(frbary_nn::Measure::Histogram(
            histogram.map_err(exception)?,
        )))
    }
}

/// Trains on named and weighted measures. `config` holds a config's keys as JSON.
#[pyfunction]
pub fn barycenter(
    py: Python<'_>,
    inputs: Vec<(String, f64, PyRef<'_, Measure>)>,
    columns: Vec<String>,
    are_groups: bool,
    config: &str,
    is_flex: bool,
    progress: Option<&Bound<'_, PyAny>>,
) -> PyResult<(Model, Vec<String>)> {
    let config: Config = parse(config)?;
    let inputs = inputs
        .into_iter()
        .map(|(name, weight, measure)| Input {
            name,
            weight,
            measure: measure.0.clone(),
        })
        .collect();
    run(py, progress, move |engine, listener| {
        let mut problem = Problem::new(inputs)?;
        if !columns.is_empty() {
            problem = problem.with_columns(columns)?;
        }
        if are_groups {
            problem = problem.of_groups();
        }
        job::solve(problem, &config, &chosen(engine, is_flex), listener).map(Model::new)
    })
}

#[pyclass(frozen, from_py_object, module = "frbary_nn._native")]
#[derive(Clone)]
pub struct Model(pub Arc<frbary_nn::Model>);

impl Model {
    pub fn new(model: frbary_nn::Model) -> Self {
        Self(Arc::new(model))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| frbary_nn::Model::load(&path))
            .map(Self::new)
            .map_err(exception)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(&path)).map_err(exception)
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        frbary_nn::Model::from_bytes(bytes)
            .map(Self::new)
            .map_err(exception)
    }

    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        self.0.to_bytes().map_err(exception)
    }

    /// What the model records of itself, as JSON.
    fn describe(&self) -> String {
        self.0.describe().to_string()
    }

    fn input_named(&self, name: &str) -> PyResult<usize> {
        self.0.input_named(name).map_err(exception)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
        is_flex: bool,
    ) -> PyResult<Rows<'py>> {
        self.0.check_density().map_err(exception)?;
        let model = self.0.clone();
        let mut values = Vec::new();
        values
            .try_reserve_exact(count.saturating_mul(model.dim()))
            .map_err(|_| {
                PyMemoryError::new_err(format!("n: {count} samples do not fit in memory"))
            })?;
        let (values, _) = run(py, None, move |engine, _| {
            for block in model.samples(count, Seed(seed), &chosen(engine, is_flex)) {
                engine.proceed()?;
                values.extend(block.values());
            }
            Ok(values)
        })?;
        rows(py, values, self.0.dim())
    }

    fn log_density<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray2<'_, f64>,
        is_flex: bool,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let model = self.0.clone();
        let points = points(&x)?;
        Ok(PyArray1::from_vec(
            py,
            run(py, None, move |engine, _| {
                model.log_density(&points, &chosen(engine, is_flex))
            })?
            .0,
        ))
    }

    /// Each row through the stored map of its number in `sources`, or else through one fitted to `x`.
    fn map<'py>(
        &self,
        x: PyReadonlyArray2<'py, f64>,
        sources: Option<Vec<usize>>,
        strength: f64,
        split_ties: bool,
        seed: u64,
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Rows<'py>, Vec<String>)> {
        let model = self.0.clone();
        let points = points(&x)?;
        let mut options = MapOptions::default();
        options.strength = strength;
        options.split_ties = split_ties.then_some(Seed(seed));
        let (moved, warnings) = run(x.py(), progress, move |engine, listener| {
            let mut by =
                |route: Route| job::move_points(&model, &points, route, options, engine, listener);
            match &sources {
                Some(sources) => by(Route::Groups(sources)),
                None => by(Route::Fitted(&Cloud::uniform(points.clone())?, Seed(seed))),
            }
        })?;
        Ok((
            rows(x.py(), moved.values().to_vec(), moved.dim())?,
            warnings,
        ))
    }
}
