//! Training on measures.

use crate::measure::Measure;
use crate::model::Model;
use crate::work::{chosen, exception, parse, run};
use frbary_nn::job::{self, Config};
use frbary_nn::{Input, RowLabels};
use pyo3::prelude::*;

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

    /// With a barycenter for each label. `labels` has one for each row of each input.
    fn solve_within(
        &self,
        py: Python<'_>,
        config: &str,
        column: String,
        labels: Vec<Vec<String>>,
    ) -> PyResult<(Model, Vec<String>)> {
        let config: Config = parse(config)?;
        let problem = self.0.clone();
        let mut all = RowLabels::new(column);
        for own in &labels {
            all.push(own.iter().map(String::as_str));
        }
        run(py, None, move |engine, listener| {
            job::solve_within(problem, all, &config, engine, listener).map(Model::new)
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
