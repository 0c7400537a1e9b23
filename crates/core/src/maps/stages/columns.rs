//! A monotone map of one column.

use super::chance::Chance;
use super::quantiles::Staircase;
use crate::numeric::points::Points;
use rand::RngExt;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    pub stairs: Staircase,
    /// After a first map, the width of the noise that is added to split ties.
    pub jitter: f64,
}

impl From<Staircase> for Column {
    fn from(stairs: Staircase) -> Self {
        Self {
            stairs,
            jitter: 0.0,
        }
    }
}

impl Column {
    pub fn has_ties(&self) -> bool {
        !self.stairs.branches.is_empty() || self.jitter > 0.0
    }

    fn apply(&self, x: f64, level: Option<f64>) -> f64 {
        let noise = level.map_or(0.0, |level| self.jitter * (level - 0.5));
        self.stairs.apply(x + noise, level)
    }

    pub fn apply_all(columns: &[Self], rows: &mut Points, chance: Option<Chance>) {
        if columns.is_empty() {
            return;
        }
        for (index, row) in rows.rows_mut().enumerate() {
            let mut rng = chance.map(|chance| chance.of_row(index));
            for (x, column) in row.iter_mut().zip(columns) {
                *x = column.apply(*x, rng.as_mut().map(|rng| rng.random()));
            }
        }
    }
}
