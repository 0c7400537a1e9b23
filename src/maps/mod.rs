//! Maps from several inputs to their barycenter.
//!
//! No one kind of map suits real tables, with their floors, ties and clusters. Each kind has a
//! file here, and a [`Contest`] keeps the simplest under which held-out rows are most alike.

pub(crate) mod cells;
mod chance;
pub(crate) mod columns;
mod contest;
mod directions;
mod gaps;
mod groups;
mod jury;
mod kind;
pub(crate) mod linear;
pub(crate) mod map;
pub(crate) mod mixture;
mod onto;
mod pairing;
pub(crate) mod pins;
pub(crate) mod quantiles;
pub(crate) mod range;
pub(crate) mod ridges;
mod verdict;

pub(crate) use contest::{Contest, Effort, Fitted};
pub(crate) use groups::Groups;
pub use kind::MapKind;
pub use map::{MapOptions, TransportMap};
pub(crate) use onto::CellTarget;
pub(crate) use ridges::{MapFit, Training};
pub use verdict::{Gaps, MapVerdict};
