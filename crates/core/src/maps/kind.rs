//! The kinds of map.

use serde::{Deserialize, Serialize};

/// A kind of map, from the simplest to the most flexible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MapKind {
    /// One matrix, which matches means and covariances.
    Linear,
    /// Each column by its own quantiles. Exact in one dimension.
    Columns,
    /// A linear map for each cluster.
    Mixture,
    /// Exact transport between small cells.
    Cells,
    /// The gradient of a trained sum of ridge functions.
    Ridges,
    /// The gradient of a trained deep network.
    Neural,
}

impl MapKind {
    /// Whether it is trained against held-out rows.
    pub(crate) fn is_trained(self) -> bool {
        matches!(self, Self::Ridges | Self::Neural)
    }
}

impl std::fmt::Display for MapKind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::Linear => "linear",
            Self::Columns => "column by column",
            Self::Mixture => "linear within clusters",
            Self::Cells => "cell by cell",
            Self::Ridges => "learned from ridges",
            Self::Neural => "learned by a network",
        })
    }
}
