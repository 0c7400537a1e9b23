//! A linear map.

use super::chance::Chance;
use super::preimages::undoing;
use crate::numeric::linalg::{Matrix, linear_map, root};
use crate::numeric::points::Points;
use crate::numeric::seed::normal;

/// The share of a column's variance that a map must leave out before that is filled in.
const MISSING: f64 = 0.01;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Linear {
    pub matrix: Matrix,
    /// A flat input's rows cannot reach all of the barycenter. Splitting ties adds the rest, as
    /// noise whose covariance has this root.
    pub filling: Option<Matrix>,
}

impl Linear {
    /// From a centred input of covariance `source`.
    pub fn between(source: &Matrix, target: &Matrix) -> Self {
        let matrix = linear_map(source, target);
        let missing = target - &matrix * source * matrix.transpose();
        let is_flat = (0..target.nrows())
            .any(|axis| missing[(axis, axis)] > MISSING * target[(axis, axis)].max(1e-30));
        Self {
            filling: is_flat.then(|| root(&missing)),
            matrix,
        }
    }

    pub fn apply(&self, points: &Points, chance: Option<Chance>) -> Points {
        let dim = points.dim();
        let mut moved =
            &self.matrix * Matrix::from_column_slice(dim, points.len(), points.values());
        if let (Some(filling), Some(chance)) = (&self.filling, chance) {
            let noise = (0..points.len()).flat_map(|row| {
                let mut rng = chance.of_row(row);
                (0..dim).map(move |_| f64::from(normal(&mut rng)))
            });
            moved += filling * Matrix::from_iterator(dim, points.len(), noise);
        }
        Points::collect(dim, moved.iter().copied())
    }

    pub fn inverse(&self) -> Self {
        Self {
            matrix: undoing(&self.matrix),
            filling: None,
        }
    }
}
