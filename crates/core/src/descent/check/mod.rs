//! Whether a finished density is the barycenter, judged from its own samples.
//!
//! In a few dimensions the judge is exact `transport` to the inputs. In more, the samples are
//! compared with the `mapped` inputs, along the axes and by a `classifier`.

mod classifier;
mod mapped;
mod transport;

pub(super) use transport::{Checked, SAMPLES, SummaryBarycenter, draws, is_at_floor};
