//! The stages that a map is made of, and how a row goes through each, and back. `fit` finds them.

pub mod cells;
pub mod chance;
pub mod columns;
pub mod convex;
pub mod linear;
pub mod mixture;
pub mod neural;
pub mod pins;
mod preimages;
pub mod quantiles;
pub mod range;
