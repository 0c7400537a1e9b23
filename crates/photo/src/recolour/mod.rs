//! Moving a photo's colours to a target palette.
//!
//! Exact transport between k-means summaries of the two palettes gives colour pairs. A smooth map
//! of bounded slope is fitted to them and stored as a lookup table. When it is applied, an
//! edge-aware filter stops it from amplifying noise and compression blocks. [`natural`] matches
//! grades instead of palettes, and [`regional`] gives each region or subject a table of its own.
//!
//! Each module imports only from those above it.

pub(crate) mod table;

mod appearance;
mod highlights;
pub(crate) mod shaper;
mod skin;

pub(crate) mod gains;

mod palette;

pub(crate) mod filter;

mod blend;

pub(crate) mod lut;

mod fit;

mod transported;

mod layout;

mod apply;

mod natural;

mod regional;

mod look;

mod album;
mod subjects;

mod measured;

pub(crate) mod edits;

mod batch;

mod pipeline;

mod matcher;

mod frozen;

pub(crate) mod steady;

pub use album::{Album, Page};
pub use edits::{Edit, Learnt};
pub use frozen::FrozenLook;
pub use layout::Layout;
pub use look::{Look, LookOptions};
pub use lut::Lut;
pub use matcher::{Matcher, Matching, Mode};
pub use measured::{Decoded, MeasuredPhoto};
pub use natural::Evidence;
pub use palette::Palette;
pub use pipeline::{Batch, Recolourer, Survey};
pub use regional::tint;
pub use steady::{Lock, Stabiliser, Steadied, SteadyOptions, Thumbnail};
pub use subjects::{KINDS, Study, SubjectFinder, Subjects};
