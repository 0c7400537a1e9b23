//! The records in the JSON headers of models and checkpoints. These names and shapes are the format.
//!
//! The library's own types may grow. Each is copied to and from its record here, so that a new
//! field cannot reach a file unnoticed. `Provenance` and `Method` cannot grow, and need no record.

use crate::{maps, model};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Verdict {
    displacement: f64,
    noise_floor: f64,
    allowed: f64,
    mean_error: f64,
    mean_allowed: f64,
    kept_start: bool,
    /// From version 3.
    maps_pass: Option<bool>,
    /// From version 4.
    shape: Option<ShapeCheck>,
    /// From version 5.
    density: Option<DensityCheck>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct DensityCheck {
    misplaced: f64,
    allowed: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct ShapeCheck {
    accuracy: Option<f64>,
    allowed: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Gaps {
    before: f64,
    after: f64,
    with_ties: f64,
    tied_column: usize,
    noise_floor: f64,
    allowed: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MapKind {
    Linear,
    Columns,
    Mixture,
    Cells,
    Ridges,
    /// From version 4.
    Neural,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct MapVerdict {
    kind: MapKind,
    then_columns: bool,
    gaps: Option<Gaps>,
    /// From version 4.
    tree_score: Option<f64>,
}

impl From<model::Verdict> for Verdict {
    fn from(verdict: model::Verdict) -> Self {
        Self {
            displacement: verdict.displacement,
            noise_floor: verdict.noise_floor,
            allowed: verdict.allowed,
            mean_error: verdict.mean_error,
            mean_allowed: verdict.mean_allowed,
            kept_start: verdict.kept_start,
            maps_pass: Some(verdict.maps_pass),
            density: verdict.density.map(|density| DensityCheck {
                misplaced: density.misplaced,
                allowed: density.allowed,
            }),
            shape: verdict.shape.map(|shape| ShapeCheck {
                accuracy: shape.accuracy,
                allowed: shape.allowed,
            }),
        }
    }
}

impl From<Verdict> for model::Verdict {
    fn from(record: Verdict) -> Self {
        Self {
            displacement: record.displacement,
            noise_floor: record.noise_floor,
            allowed: record.allowed,
            mean_error: record.mean_error,
            mean_allowed: record.mean_allowed,
            kept_start: record.kept_start,
            maps_pass: record.maps_pass.unwrap_or(true),
            density: record.density.map(|density| model::DensityCheck {
                misplaced: density.misplaced,
                allowed: density.allowed,
            }),
            shape: record.shape.map(|shape| model::ShapeCheck {
                accuracy: shape.accuracy,
                allowed: shape.allowed,
            }),
        }
    }
}

impl From<maps::MapKind> for MapKind {
    fn from(kind: maps::MapKind) -> Self {
        match kind {
            maps::MapKind::Linear => MapKind::Linear,
            maps::MapKind::Columns => MapKind::Columns,
            maps::MapKind::Mixture => MapKind::Mixture,
            maps::MapKind::Cells => MapKind::Cells,
            maps::MapKind::Ridges => MapKind::Ridges,
            maps::MapKind::Neural => MapKind::Neural,
        }
    }
}

impl From<MapKind> for maps::MapKind {
    fn from(record: MapKind) -> Self {
        match record {
            MapKind::Linear => maps::MapKind::Linear,
            MapKind::Columns => maps::MapKind::Columns,
            MapKind::Mixture => maps::MapKind::Mixture,
            MapKind::Cells => maps::MapKind::Cells,
            MapKind::Ridges => maps::MapKind::Ridges,
            MapKind::Neural => maps::MapKind::Neural,
        }
    }
}

impl From<maps::MapVerdict> for MapVerdict {
    fn from(verdict: maps::MapVerdict) -> Self {
        Self {
            kind: verdict.kind.into(),
            then_columns: verdict.then_columns,
            tree_score: verdict.tree_score,
            gaps: verdict.gaps.map(|gaps| Gaps {
                before: gaps.before,
                after: gaps.after,
                with_ties: gaps.with_ties,
                tied_column: gaps.tied_column,
                noise_floor: gaps.noise_floor,
                allowed: gaps.allowed,
            }),
        }
    }
}

impl From<MapVerdict> for maps::MapVerdict {
    fn from(record: MapVerdict) -> Self {
        Self {
            kind: record.kind.into(),
            then_columns: record.then_columns,
            tree_score: record.tree_score,
            gaps: record.gaps.map(|gaps| maps::Gaps {
                before: gaps.before,
                after: gaps.after,
                with_ties: gaps.with_ties,
                tied_column: gaps.tied_column,
                noise_floor: gaps.noise_floor,
                allowed: gaps.allowed,
            }),
        }
    }
}
