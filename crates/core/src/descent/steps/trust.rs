//! How far a mirror step may go.
//!
//! Across a gap in the data the objective has a kink, where the potential flips and never shrinks.
//! The radius narrows at each flip, which brings the masses to rest there.

use crate::problem::Start;

const WIDEST: f64 = 0.3;
const NARROWEST: f64 = 0.002;
/// No point's log-density changes by more than this many radii in one step.
const PEAK: f64 = 4.0;
/// The cosine between gradient and momentum at which they count as agreeing, or as opposed.
const DECISIVE: f64 = 0.4;

/// The most a step may change the log-density, as a root mean square under the density.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TrustRadius(pub f64);

/// How a gradient lies to the momentum.
#[derive(Debug, PartialEq)]
pub(crate) enum Course {
    Held,
    Reversed,
}

impl TrustRadius {
    pub(crate) const CAUTIOUS: Self = Self(0.02);

    /// A start that has the shape already is only nudged.
    pub(crate) fn first(start: Start) -> Self {
        match start {
            Start::Gaussian | Start::Uniform => Self(WIDEST),
            _ => Self::CAUTIOUS,
        }
    }

    /// Whether further steps can change little.
    pub(crate) fn is_closed(self) -> bool {
        self.0 <= NARROWEST
    }

    /// The most that one point may change, in a step that the cooldown leaves this share of.
    pub(crate) fn peak(self, cooling: f64) -> f32 {
        (cooling * PEAK * self.0) as f32
    }

    /// Narrows if the gradient has turned. `agreement` is its cosine with the momentum.
    pub(crate) fn heed(&mut self, agreement: f64) -> Course {
        if agreement < -DECISIVE {
            self.0 = (0.5 * self.0).max(NARROWEST);
            return Course::Reversed;
        }
        Course::Held
    }

    /// What a step of this `length` must be divided by. Holding back a steady course widens the radius.
    pub(crate) fn excess(&mut self, length: f64, agreement: f64) -> f64 {
        let excess = (length / self.0).max(1.0);
        if excess > 1.0 && agreement > DECISIVE {
            self.0 = (1.15 * self.0).min(WIDEST);
        }
        excess
    }
}
