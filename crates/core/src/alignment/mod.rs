//! The inputs' maps to the barycenter, and models that consist of them. No mirror step is taken here.

mod fit;
mod labels;
mod model;
mod pushforward;
mod unlike;

pub(crate) use fit::{are_stored, by_contest, come_first, onto};
pub use labels::{Labelled, RowLabels};
pub(crate) use model::assemble;
pub use model::fit_maps;
pub(crate) use pushforward::{MomentTarget, PROBES, Pushforwards};
pub use unlike::{fit_keeping_shares, rows_sent_across};
