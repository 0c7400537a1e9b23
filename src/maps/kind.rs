//! What every kind of map does.

use super::groups::Groups;
use super::map::TransportMap;
use serde::{Deserialize, Serialize};

/// A kind of map, from the simplest to the most flexible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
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
    /// The gradient of a trained convex function.
    Ridges,
}

impl std::fmt::Display for MapKind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::Linear => "linear",
            Self::Columns => "column by column",
            Self::Mixture => "linear within clusters",
            Self::Cells => "cell by cell",
            Self::Ridges => "learned from ridges",
        })
    }
}

/// What a kind that trains at length may ask while it does.
pub(super) struct Trial<'a> {
    /// The rows that the training groups lack.
    pub held_out: &'a [crate::measure::Cloud],
    /// Whether these maps align the held-out rows about as well as the best so far, or better.
    pub is_promising: &'a dyn Fn(&[TransportMap]) -> bool,
}

/// One kind of map. Its maps, one for each group, average to the identity.
pub(super) trait Kind {
    /// `None` if the kind has nothing to add to a simpler one.
    fn fit(&mut self, groups: &Groups) -> Option<Vec<TransportMap>>;

    /// The maps that enter the contest, from its training rows.
    fn enter(&mut self, training: &Groups, _trial: &Trial) -> Option<Vec<TransportMap>> {
        self.fit(training)
    }
}
