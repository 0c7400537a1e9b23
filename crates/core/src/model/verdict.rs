//! What a model records of its check.

use serde::{Deserialize, Serialize};

/// A check of a finished model's own samples. Lengths are shares of the inputs' size, which is the
/// weighted mean of their root mean square distances from their means.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// How far the weighted mean of the maps to the inputs moves a sample. Zero at the barycenter.
    pub displacement: f64,
    /// What a perfect model would show, from the check's own noise.
    pub noise_floor: f64,
    /// The largest displacement that passes.
    pub allowed: f64,
    /// The largest error of the mean along an axis, in that axis's deviations.
    pub mean_error: f64,
    /// The largest such error that passes.
    pub mean_allowed: f64,
    /// Whether the steps made the model worse, so that it is the run's start.
    pub kept_start: bool,
    /// Whether the inputs' maps leave no input apart from the others: see
    /// [`Model::map_verdict`](super::Model::map_verdict).
    #[serde(default = "passed")]
    pub maps_pass: bool,
    /// Where the shape comes from the maps.
    #[serde(default)]
    pub shape: Option<ShapeCheck>,
    /// Where the inputs show the barycenter cell by cell.
    #[serde(default)]
    pub density: Option<DensityCheck>,
}

/// How a model's density compares with the barycenter of histograms, or with a histogram of mapped rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DensityCheck {
    /// The share of the mass that lies in the wrong cells.
    pub misplaced: f64,
    /// The largest share that passes.
    pub allowed: f64,
}

/// How well a classifier tells a model's samples from the inputs' mapped rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShapeCheck {
    /// The share of unseen points that it gets right. Guessing gives 0.5. `None` if the rows
    /// are too few to train it on.
    pub accuracy: Option<f64>,
    /// The largest share that passes.
    pub allowed: f64,
}

/// Version 2 did not judge its maps.
fn passed() -> bool {
    true
}

impl Verdict {
    /// Whether the model counts as converged.
    pub fn passes(&self) -> bool {
        self.density_passes() && self.maps_pass
    }

    /// The classifier's lead over guessing, or the misplaced mass, as a share of what passes.
    pub(crate) fn shape_strain(&self) -> f64 {
        if let Some(DensityCheck { misplaced, allowed }) = self.density {
            return misplaced / allowed;
        }
        match self.shape {
            Some(ShapeCheck {
                accuracy: Some(accuracy),
                allowed,
            }) => (accuracy - 0.5) / (allowed - 0.5),
            _ => 0.0,
        }
    }

    /// Whether the density does, whatever the maps do.
    pub fn density_passes(&self) -> bool {
        self.displacement <= self.allowed
            && self.mean_error <= self.mean_allowed
            && self.shape_strain() <= 1.0
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // A Gaussian has no noise, and its limit would round to zero.
        let digits = if self.allowed < 0.005 { 6 } else { 3 };
        write!(
            out,
            "the samples miss the barycenter by {:.digits$} of the inputs' size (noise {:.digits$}, limit {:.digits$}), and their mean is off by {:.3} standard deviations (limit {:.3})",
            self.displacement, self.noise_floor, self.allowed, self.mean_error, self.mean_allowed
        )?;
        if let Some(ShapeCheck {
            accuracy: Some(accuracy),
            allowed,
        }) = self.shape
        {
            write!(
                out,
                "; a classifier tells them from the mapped rows {:.0}% of the time (chance 50%, limit {:.0}%)",
                100.0 * accuracy,
                100.0 * allowed
            )?;
        }
        if let Some(DensityCheck { misplaced, allowed }) = self.density {
            write!(
                out,
                "; the density misplaces {:.1}% of the mass (limit {:.0}%)",
                100.0 * misplaced,
                100.0 * allowed
            )?;
        }
        Ok(())
    }
}
