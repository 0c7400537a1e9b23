//! Whether a finished density is the barycenter, judged from its own samples.
//!
//! In a few dimensions the judge is exact `transport` to the inputs. In more, the samples are
//! compared with the `mapped` inputs, along the axes and by a `classifier`. Transport
//! hardly sees blur, so in up to 3 dimensions the density is also checked for `detail`.

mod classifier;
mod detail;
mod mapped;
mod transport;

pub(super) use detail::{Detail, densities, misplaced_cells, misplaced_rows};
pub(super) use transport::{Checked, SAMPLES, SummaryBarycenter, draws, is_at_floor};
