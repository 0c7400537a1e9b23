//! Moving a photo's colours to a target palette.
//!
//! Exact transport between k-means summaries of the two palettes gives colour pairs. A smooth map
//! of bounded slope is fitted to them and stored as a lookup table. When it is applied, an
//! edge-aware filter stops it from amplifying noise and compression blocks. [`natural`] matches
//! grades instead of palettes.

mod apply;
mod filter;
mod fit;
mod look;
pub(crate) mod lut;
mod natural;
mod palette;
mod pipeline;
mod skin;

pub use look::{Look, LookOptions};
pub use lut::Lut;
pub use natural::{Album, Evidence, Page};
pub use palette::Palette;
pub use pipeline::{Matching, Recolourer, Survey};
