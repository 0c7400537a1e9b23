//! A trained model.

use crate::arrays::{Rows, points, rows};
use crate::measure::Measure;
use crate::work::{chosen, exception, run};
use frbary_nn::job::{self, Route};
use frbary_nn::{Cloud, MapOptions, Seed};
use numpy::{PyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

/// The masses, and each axis's edges and middles.
type Grid<'py> = (Bound<'py, PyArray1<f64>>, Vec<Vec<f64>>, Vec<Vec<f64>>);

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

    /// The mean, and the covariance.
    fn moments<'py>(&self, py: Python<'py>) -> PyResult<(Vec<f64>, Rows<'py>)> {
        self.0.check_density().map_err(exception)?;
        let model = self.0.clone();
        let (moments, _) = run(py, None, move |engine, _| Ok(model.moments(engine)))?;
        Ok((
            moments.mean().to_vec(),
            rows(py, moments.covariance().to_vec(), moments.dim())?,
        ))
    }

    fn grid<'py>(&self, py: Python<'py>) -> Option<Grid<'py>> {
        let grid = self.0.grid()?;
        let axes = grid.axes();
        Some((PyArray1::from_vec(py, grid.masses), grid.edges, axes))
    }

    fn quantise<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
    ) -> PyResult<(Rows<'py>, Bound<'py, PyArray1<f64>>)> {
        let model = self.0.clone();
        let (cloud, _) = run(py, None, move |engine, _| {
            model.quantise(count, Seed(seed), engine)
        })?;
        Ok((
            rows(py, cloud.points().values().to_vec(), self.0.dim())?,
            PyArray1::from_slice(py, cloud.masses()),
        ))
    }

    fn quantile(&self, py: Python<'_>, levels: Vec<f64>) -> PyResult<Vec<f64>> {
        let model = self.0.clone();
        Ok(run(py, None, move |engine, _| model.quantile(&levels, engine))?.0)
    }

    fn cdf(&self, py: Python<'_>, values: Vec<f64>) -> PyResult<Vec<f64>> {
        let model = self.0.clone();
        Ok(run(py, None, move |engine, _| model.cdf(&values, engine))?.0)
    }

    fn to_measure(&self, py: Python<'_>) -> PyResult<Measure> {
        let model = self.0.clone();
        Ok(Measure::new(
            run(py, None, move |engine, _| model.to_measure(Seed(0), engine))?.0,
        ))
    }

    fn card(&self, py: Python<'_>) -> PyResult<String> {
        let model = self.0.clone();
        Ok(run(py, None, move |engine, _| job::card(&model, engine))?.0)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
        is_flex: bool,
    ) -> PyResult<Rows<'py>> {
        let model = self.0.clone();
        let mut values = Vec::new();
        values
            .try_reserve_exact(count.saturating_mul(model.dim()))
            .map_err(|_| {
                PyMemoryError::new_err(format!("n: {count} samples do not fit in memory"))
            })?;
        let (values, _) = run(py, None, move |engine, _| {
            for block in model.try_samples(count, Seed(seed), &chosen(engine, is_flex))? {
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

    /// Each row through the stored map of its number in `sources`, within its label if
    /// there are `labels`, or else through one fitted to `x`. They go on to any `target`.
    fn map<'py>(
        &self,
        x: PyReadonlyArray2<'py, f64>,
        sources: Option<Vec<usize>>,
        labels: Option<Vec<String>>,
        target: Option<usize>,
        how: (f64, bool, u64),
        progress: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Rows<'py>, Vec<String>)> {
        let model = self.0.clone();
        let points = points(&x)?;
        let (strength, split_ties, seed) = how;
        let mut options = MapOptions::default();
        options.strength = strength;
        options.split_ties = split_ties.then_some(Seed(seed));
        let (moved, warnings) = run(x.py(), progress, move |engine, listener| {
            let mut by = |route: Route| match target {
                Some(target) => job::move_points_onto(
                    &model,
                    &points,
                    (route, target),
                    options,
                    engine,
                    listener,
                ),
                None => job::move_points(&model, &points, route, options, engine, listener),
            };
            match (&sources, &labels) {
                (Some(sources), Some(labels)) => by(Route::Within(
                    sources,
                    &Vec::from_iter(labels.iter().map(String::as_str)),
                )),
                (Some(sources), None) => by(Route::Groups(sources)),
                (None, _) => by(Route::Fitted(&Cloud::uniform(points.clone())?, Seed(seed))),
            }
        })?;
        Ok((
            rows(x.py(), moved.values().to_vec(), moved.dim())?,
            warnings,
        ))
    }

    /// Points of the barycenter to input number `target`, within their `labels` if there are any.
    fn map_to<'py>(
        &self,
        x: PyReadonlyArray2<'py, f64>,
        target: usize,
        labels: Option<Vec<String>>,
    ) -> PyResult<Rows<'py>> {
        let (model, points) = (self.0.clone(), points(&x)?);
        let (moved, _) = run(x.py(), None, move |_, _| match &labels {
            Some(labels) => model.map_to_within(
                &points,
                target,
                &Vec::from_iter(labels.iter().map(String::as_str)),
            ),
            None => model.map_to(&points, target),
        })?;
        rows(x.py(), moved.values().to_vec(), moved.dim())
    }
}
