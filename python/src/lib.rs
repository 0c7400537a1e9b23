//! The native half of the Python package. It only converts: the work is the library's.

mod arrays;
mod frames;
mod images;
mod measure;
mod model;
mod photos;
mod problem;
mod tangent;
mod target;
mod work;

use pyo3::prelude::*;
use std::ffi::OsString;

/// Runs the `frbary-nn` command, and returns its exit status.
#[pyfunction]
fn command(python: Python<'_>, words: Vec<OsString>) -> u8 {
    python.detach(|| frbary_nn::cli::main(words))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<frames::Steadied>()?;
    module.add_class::<images::Image>()?;
    module.add_class::<images::Regions>()?;
    module.add_class::<measure::Measure>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<photos::Look>()?;
    module.add_class::<problem::Problem>()?;
    module.add_class::<tangent::TangentSpace>()?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(measure::distance, module)?)?;
    module.add_function(wrap_pyfunction!(measure::plan, module)?)?;
    module.add_function(wrap_pyfunction!(photos::transfer, module)?)?;
    module.add_function(wrap_pyfunction!(photos::average, module)?)
}
