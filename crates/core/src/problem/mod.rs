//! What is to be solved, and how: the weighted inputs, the settings, and the run that joins them.

mod inputs;
mod run;
mod settings;
mod shared;

pub(crate) use inputs::{Geometry, Marginal};
pub use inputs::{Input, Problem};
pub(crate) use run::Run;
pub use settings::{Loss, Preset, Settings, Start};
pub(crate) use shared::SharedWork;
