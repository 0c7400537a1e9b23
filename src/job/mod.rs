//! Whole jobs, on files or in memory. They report through [`Event`]s and never print.

mod album;
mod averaged;
mod cautions;
mod clips;
mod config;
mod event;
mod inputs;
mod jpeg;
mod map;
mod outputs;
mod palettes;
mod parts;
mod photos;
mod preview;
mod recolouring;
mod report;
mod resume;
mod solve;
mod stabilise;
mod template;
mod train;
mod transfer;
mod weights;

pub use album::{AlbumPhoto, average};
pub use config::{Config, InputConfig, Kind, OutputConfig, Weighing};
pub use event::{Event, Listener, Stage};
pub use map::{Map, Route, map_points, move_points, read_for};
pub use outputs::MODEL_FILE;
pub use parts::{solve, solve_within};
pub use photos::{Listing, expand_folders};
pub use preview::{Mode, Preview, Previewer, Proof, Scale, Swatch};
pub use report::card::card;
pub use solve::solve_each;
pub use stabilise::Stabilise;
pub use template::template;
pub use train::train;
pub use transfer::Transfer;
pub use weights::subject_weights;

use event::{AT_ONCE, each};
