//! Wasserstein barycenters as densities that can be sampled and evaluated, and colour transfer
//! built on them. The method is FRBary, by Xu, Zhu and Chen.
//!
//! This crate has everything: the [`Solver`] of `frbary-core`, the [`Recolourer`] of
//! `frbary-photo`, tables in [`formats`], and in [`job`] all that the command line does.
//!
//! ```
//! use frbary_nn::job::{self, Config, InputConfig};
//! use frbary_nn::{Engine, Points};
//!
//! // Two tables of one column. The second is the first, doubled.
//! let folder = tempfile::tempdir()?;
//! let mut config = Config::default();
//! for scale in [1, 2] {
//!     let path = folder.path().join(format!("{scale}.csv"));
//!     std::fs::write(&path, String::from_iter((0..1000).map(|row| format!("{}\n", scale * row))))?;
//!     config.inputs.push(InputConfig::file(path));
//! }
//! config.output.dir = folder.path().join("out");
//! let model = job::train(&config, &Engine::default(), false, &mut |event| println!("{event:?}"))?;
//!
//! // The first table's map to the barycenter multiplies by 1.5.
//! let moved = model.map_of(0)?.apply(&Points::new(1, vec![400.0])?)?;
//! assert!((moved.row(0)[0] - 600.0).abs() < 0.01);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]
#![forbid(unsafe_code)]

// For the binary and the Python package's command.
#[doc(hidden)]
pub mod cli;

pub mod formats;

pub mod job;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

pub use frbary_core::{
    Backend, Bounds, Cancel, Cloud, ColourSpace, DensityCheck, Diagnostics, Engine, Error, Gaps,
    Gaussian, Grid, Histogram, Input, InputRecord, Labelled, Lattice, Loss, MapFit, MapKind,
    MapOptions, MapVerdict, Measure, Method, Model, Optimiser, Part, Points, Preset, Problem,
    Provenance, Real, Result, Rng, RowLabels, Samples, Seed, Settings, ShapeCheck, Solver, Srgb,
    Start, Starting, State, TangentSpace, TransportMap, TransportPlan, Verdict, distance,
    distance_between, rand,
};
pub use frbary_photo::{
    Album, Batch, Edit, Evidence, FrozenLook, Learnt, Lock, Look, LookOptions, Lut, LutOptions,
    LutSpace, Mask, Matching, Page, Palette, Photo, PhotoFormat, Pixels, Profile, Recolourer,
    Regions, Stabiliser, Steadied, SteadyOptions, Study, SubjectFinder, Subjects, Survey,
};

// What jobs and the Python package are built from.
#[doc(hidden)]
pub use frbary_photo::{Matcher, MeasuredPhoto, Thumbnail};
