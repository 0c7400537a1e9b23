//! Arrays, matrices, SIMD lanes and random streams. Nothing here knows of measures or photos.

pub(crate) mod bells;
pub(crate) mod graph;
pub mod lanes;
pub(crate) mod linalg;
pub(crate) mod nearest;
pub(crate) mod packed;
pub mod points;
pub mod quantile;
pub mod seed;

/// The most dimensions in which a few thousand cells or Sobol points still resolve a shape. Their
/// spacing falls only as the `d`-th root of their number, and by 5 it is half a deviation.
pub(crate) const LOW_DIMENSIONS: usize = 4;
