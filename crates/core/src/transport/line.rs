//! Exact transport on a line, between densities that are even across each of their cells.

use super::potential::{Solution, Source, Transport, WarmStart};
use crate::measure::Histogram;
use crate::numeric::seed::Seed;

/// Places in each cell at which the map is evaluated.
const PLACES: usize = 8;

/// From an even grid to a centred histogram, by their quantiles.
pub(crate) struct ToQuantiles {
    /// The edges of the target's cells, and the mass below each.
    edges: Vec<f64>,
    levels: Vec<f64>,
    /// The width of the source's cells.
    spacing: f64,
}

impl ToQuantiles {
    pub fn new(target: &Histogram, spacing: f64) -> Self {
        let lattice = &target.lattice;
        let edge = |cell: usize| lattice.bounds.lower[0] + cell as f64 * lattice.spacing(0);
        let mut levels = vec![0.0];
        for (cell, mass) in target.masses.iter().enumerate() {
            levels.push(levels[cell] + mass);
        }
        Self {
            edges: (0..levels.len()).map(edge).collect(),
            levels,
            spacing,
        }
    }

    fn quantile(&self, level: f64) -> f64 {
        let total = self.levels[self.levels.len() - 1];
        let level = (level * total).clamp(f64::MIN_POSITIVE, total);
        let above = self.levels.partition_point(|&below| below < level);
        let [low, high] = [self.levels[above - 1], self.levels[above]];
        let [left, right] = [self.edges[above - 1], self.edges[above]];
        left + (right - left) * (level - low) / (high - low)
    }
}

impl Transport for ToQuantiles {
    fn needs_draws(&self) -> bool {
        false
    }

    /// The potential is the integral of the map, averaged over each cell.
    fn solve(&self, source: &Source, _: &mut WarmStart, _: Seed) -> Solution {
        let step = self.spacing / PLACES as f64;
        let mut potential = Vec::with_capacity(source.places.len());
        let mut squared_distance = 0.0;
        let mut below = 0.0;
        let mut integral = 0.0;
        for (&centre, &mass) in source.places.values().iter().zip(&source.weights.masses) {
            let mut mean = 0.0;
            for place in 0..PLACES {
                let share = (place as f64 + 0.5) / PLACES as f64;
                let x = f64::from(centre) + (share - 0.5) * self.spacing;
                let y = self.quantile(below + share * mass);
                mean += (integral + 0.5 * step * y) / PLACES as f64;
                integral += step * y;
                squared_distance += mass / PLACES as f64 * (x - y).powi(2);
            }
            below += mass;
            potential.push(mean as f32);
        }
        Solution {
            potential,
            squared_distance,
        }
    }
}
