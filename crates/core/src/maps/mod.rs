//! Maps from several inputs to their barycenter.
//!
//! No one kind of map suits real tables, with their floors, ties and clusters. Each kind has a
//! file in `fit`, and a [`Contest`] keeps the one with the least error on held-out rows.

mod candidate;
mod contest;
pub(crate) mod crossing;
mod curl;
mod directions;
pub(crate) mod fit;
mod gaps;
mod groups;
mod inverse;
mod kind;
pub(crate) mod map;
mod onto;
pub(crate) mod shares;
pub(crate) mod stages;
mod trees;
mod validation;
mod verdict;

pub(crate) use contest::{Contest, Effort, Fitted};
pub use fit::dual::MapFit;
pub(crate) use fit::dual::{DualEffort, Training};
pub(crate) use groups::Groups;
pub use kind::MapKind;
pub use map::{MapOptions, TransportMap};
pub(crate) use onto::CellTarget;
pub use verdict::{Gaps, MapVerdict};
