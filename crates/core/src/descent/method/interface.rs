//! What the loop asks of a representation of the barycenter.

use crate::alignment::Pushforwards;
use crate::density::Density;
use crate::descent::check::Checked;
use crate::descent::start::Starting;
use crate::descent::start::initialiser::Initialiser;
use crate::descent::state::Iterate;
use crate::descent::steps::step::{Measured, Step};
use crate::error::{Error, Result};
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::problem::Run;

/// One representation of the barycenter, prepared for a problem.
pub(in crate::descent) trait Descent: Send + Sync {
    /// A guess at the barycenter's covariance, which sets the step size.
    fn covariance(&self) -> &Matrix;

    /// The inputs' summaries, if the method has any.
    fn initialiser(&self) -> Option<&Initialiser>;

    /// Whether it sees the inputs' shapes. If not, their maps are linear, and follow the density.
    fn sees_shapes(&self) -> bool {
        true
    }

    /// Whether a start that passes the check is as good as the steps would make it.
    fn may_skip_steps(&self, run: &Run) -> bool;

    /// Whether the start is the barycenter itself, so that there are no steps to take.
    fn starts_exactly(&self, _: &Run) -> bool {
        false
    }

    /// The first density. It may be made from the inputs' `maps`. Fails if the run is cancelled.
    fn start(
        &self,
        run: &Run,
        maps: Option<&[StoredMap]>,
        progress: &mut dyn FnMut(Starting),
    ) -> Result<Iterate>;

    /// Fails with [`foreign`] if `iterate` is not of this method's kind and size.
    fn step(&self, run: &Run, iterate: &mut Iterate, step: Step) -> Result<Measured>;

    /// The density, and how it fares in the check. `mapped` are the inputs' rows through their
    /// maps, if they have those. Fails as [`Self::step`] does.
    fn finish(
        &self,
        run: &Run,
        iterate: Iterate,
        mapped: Option<&Pushforwards>,
    ) -> Result<(Density, Checked)>;
}

pub(in crate::descent) fn foreign() -> Error {
    Error::invalid("the state belongs to another solver")
}
