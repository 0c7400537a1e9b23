//! What a model records of how well each input's map works.

use super::kind::MapKind;
use serde::{Deserialize, Serialize};

/// Two normal distributions have this gap when their means are three quarters of a deviation apart.
const WIDEST_TELLING: f64 = 0.3;

/// How far one input's held-out rows are from the other inputs'.
///
/// Each figure is the largest gap between two distribution functions, along the columns and along
/// mixtures of them. It is 0 for rows that are alike, and 1 for rows that do not overlap.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gaps {
    /// Before the maps.
    pub before: f64,
    /// After them, with ties split.
    pub after: f64,
    /// After them, with each tied value at its median destination.
    pub with_ties: f64,
    /// The column, from zero, along which that last gap is largest.
    pub tied_column: usize,
    /// What chance alone gives for so many rows.
    pub noise_floor: f64,
    /// The largest gap that passes.
    pub allowed: f64,
}

impl Gaps {
    /// Whether the maps make this input like the others.
    pub fn passes(&self) -> bool {
        self.after <= self.allowed
    }

    /// Whether [`Self::passes`] means much. With few rows, even a wide gap passes.
    #[doc(hidden)]
    pub fn can_tell(&self) -> bool {
        self.after <= WIDEST_TELLING || !self.passes()
    }

    /// Of two, the one that is further past its limit. If both pass, one that says more comes first.
    pub(crate) fn worse(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let both = first.into_iter().chain(second);
        let rank = |gaps: &Self| (!gaps.passes(), gaps.can_tell());
        both.max_by(|a, b| {
            rank(a)
                .cmp(&rank(b))
                .then((a.after / a.allowed).total_cmp(&(b.after / b.allowed)))
        })
    }

    /// Whether it stays clearly further from them unless ties are split.
    pub fn is_held_by_ties(&self) -> bool {
        self.with_ties > self.after.max(self.noise_floor) + self.noise_floor
    }
}

/// The kind of an input's map, and how it fared on rows that it had not seen.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MapVerdict {
    /// The kind.
    pub kind: MapKind,
    /// Whether a map of each column by its quantiles follows it.
    pub then_columns: bool,
    /// `None` if the input has too few rows to hold some out, or is no table.
    pub gaps: Option<Gaps>,
    /// If columns have ties, how well boosted trees tell the largest inputs' held-out rows apart once
    /// those are split. It is the area under their ROC curve, so 0.5 is not at all.
    #[serde(default)]
    pub tree_score: Option<f64>,
}

impl MapVerdict {
    pub(crate) fn unmeasured(kind: MapKind) -> Self {
        Self {
            kind,
            then_columns: false,
            gaps: None,
            tree_score: None,
        }
    }
}

impl std::fmt::Display for MapVerdict {
    /// The kind alone.
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}", self.kind)?;
        if self.then_columns {
            write!(out, ", then {}", MapKind::Columns)?;
        }
        Ok(())
    }
}
