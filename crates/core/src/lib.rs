//! Wasserstein barycenters as neural log-densities that can be sampled and evaluated, with maps
//! from each input to the barycenter. The method is FRBary, by Xu, Zhu and Chen, and the networks
//! are [Burn](https://burn.dev) modules.
//!
//! This crate is the solver alone. `frbary-photo` recolours photos with it, and `frbary-nn` adds
//! tables, whole jobs and the command line.
//!
//! Describe the inputs as [`Measure`]s, gather them in a [`Problem`], and run a [`Solver`] to get
//! a [`Model`]:
//!
//! ```
//! use frbary_core::{Cloud, Engine, Gaussian, Input, Measure, Method, Points, Preset, Problem, Seed, Settings, Solver};
//!
//! // The uniform distribution on [0, 1], as points, and a single point at 4.
//! let line = Cloud::uniform(Points::new(1, (0..1000).map(|i| (f64::from(i) + 0.5) / 1000.0).collect())?)?;
//! let problem = Problem::new(vec![
//!     Input { name: "line".into(), weight: 1.0, measure: Measure::Cloud(line) },
//!     Input { name: "point".into(), weight: 1.0, measure: Measure::Gaussian(Gaussian::new(&[4.0], &[0.0])?) },
//! ])?;
//! let (settings, engine) = (Settings::new(Method::Neural, Preset::Fast, &problem), Engine::default());
//! let model = Solver::new(&problem, Method::Neural, settings, Seed(0), engine.clone())?.run()?;
//!
//! // Their barycenter is uniform on [2, 2.5], where its density is 2.
//! let samples = Cloud::uniform(model.try_sample(10_000, Seed(1), &engine)?)?;
//! assert!((samples.moments().mean()[0] - 2.25).abs() < 0.01);
//! let log_density = model.log_density(&Points::new(1, vec![2.2])?, &engine)?;
//! assert!((log_density[0].exp() - 2.0).abs() < 0.2);
//! # Ok::<(), frbary_core::Error>(())
//! ```

#![warn(missing_docs)]
#![forbid(unsafe_code)]

// Each module imports only from those above it: see `docs/architecture.md`.
mod error;

#[doc(hidden)]
pub mod numeric;

#[doc(hidden)]
pub mod colour;

mod measure;

mod learning;

mod density;

mod transport;

mod maps;

mod model;

mod problem;

mod alignment;

mod descent;

pub mod formats;

pub use alignment::{Labelled, RowLabels, fit_keeping_shares, fit_maps};
pub use colour::{ColourSpace, Srgb};
pub use density::{Backend, Cancel, Engine};
pub use descent::{Diagnostics, Solver, Starting, State, Sweep};
pub use error::{Error, Result};
pub use learning::Optimiser;
pub use maps::{Gaps, MapFit, MapKind, MapOptions, MapVerdict, TransportMap};
pub use measure::{Cloud, Gaussian, Histogram, Lattice, Measure};
pub use model::{
    DensityCheck, Grid, InputRecord, Method, Model, Part, Provenance, RowSample, Samples,
    ShapeCheck, Verdict,
};
pub use numeric::points::{Bounds, Points, Real};
pub use numeric::seed::{Rng, Seed};
pub use problem::{Input, Loss, Preset, Problem, Settings, Start};
/// The version of `rand` whose traits [`Rng`] implements.
pub use rand;
pub use transport::{TangentSpace, TransportPlan, distance, distance_between};

// What `frbary-photo` and `frbary-nn` are built from.
#[doc(hidden)]
pub use {
    alignment::rows_sent_across,
    descent::SweepMemory,
    transport::{Sinkhorn, barycentric_projection},
};
