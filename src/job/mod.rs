//! Whole jobs, on files or in memory. They report through [`Event`]s and never print.

mod average;
mod averaged;
mod cautions;
mod clips;
mod config;
mod download;
mod event;
mod in_memory;
mod inputs;
mod jpeg;
mod map;
mod outputs;
mod parts;
mod photo_files;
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

pub use config::{Config, InputConfig, Kind, OutputConfig, Weighing};
pub use event::{Event, Listener, Stage};
pub use frbary_photo::Mode;
pub use in_memory::{AlbumPhoto, average};
pub use map::{Map, Route, map_points, move_points, move_points_onto, read_for};
pub use outputs::MODEL_FILE;
pub use parts::{solve, solve_within};
pub use photos::{Listing, expand_folders};
pub use report::card::card;
pub use solve::solve_each;
pub use stabilise::Stabilise;
pub use template::template;
pub use train::train;
pub use transfer::Transfer;
pub use weights::{has_subject_weights, subject_weights};

// What the page and the Python package are built from.
#[doc(hidden)]
pub use {
    in_memory::transfer,
    preview::{OpenPhoto, OpenPhoto as Proof, Preview, Previewer, Scale, Swatch},
    recolouring::announce_looks,
    transfer::Target,
};

use event::{AT_ONCE, beside, each, progress};
