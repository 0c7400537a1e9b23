//! Fitting a map to a table that is too long to hold in memory.

use super::Model;
use crate::density::Engine;
use crate::error::Result;
use crate::maps::TransportMap;
use crate::measure::{Cloud, Digest, normalised};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::RngExt;

/// The most coordinates that a map is fitted to. A longer table gives a random sample of its rows.
const MOST_FITTED: usize = 1 << 21;

/// A reservoir sample of a table's rows, which arrive in parts, for a map onto a model.
pub struct RowSample<'a> {
    model: &'a Model,
    seed: Seed,
    points: Points,
    /// Of the sampled rows. Empty if the table has no weights.
    weights: Vec<f64>,
    seen: usize,
    /// Of all rows that count, since an input's own rows take its stored map however many they are.
    digest: Digest,
    all_weights: Vec<f64>,
}

impl<'a> RowSample<'a> {
    /// For rows of `dim` coordinates.
    pub fn new(model: &'a Model, dim: usize, seed: Seed) -> Self {
        Self {
            model,
            seed,
            points: Points::zeros(0, dim),
            weights: Vec::new(),
            seen: 0,
            digest: Digest::default(),
            all_weights: Vec::new(),
        }
    }

    /// Takes the next rows, with a weight for each if the table has weights.
    pub fn add(&mut self, points: &Points, weights: Option<&[f64]>) {
        let dim = points.dim();
        let mut rng = self.seed.child("reservoir").at(self.seen).rng();
        for (row, point) in points.rows().enumerate() {
            let kept = self.points.len();
            self.seen += 1;
            if kept * dim < MOST_FITTED {
                self.points.append(point);
                self.weights.extend(weights.map(|weights| weights[row]));
                continue;
            }
            let place = rng.random_range(0..self.seen);
            if place < kept {
                self.points.values_mut()[place * dim..][..dim].copy_from_slice(point);
                if let Some(weights) = weights {
                    self.weights[place] = weights[row];
                }
            }
        }
        if dim == self.model.dim() {
            self.add_to_digest(points, weights);
        }
    }

    fn add_to_digest(&mut self, points: &Points, weights: Option<&[f64]>) {
        let mut points = self.model.in_units(points);
        if let Some(weights) = weights {
            points = points.select((0..weights.len()).filter(|&row| weights[row] != 0.0));
            let counted = weights.iter().filter(|&&weight| weight != 0.0);
            self.all_weights.extend(counted);
        }
        self.digest.add(points.values());
    }

    /// As [`Model::fit_map`], for all the rows that were added.
    pub fn fit_map(
        mut self,
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<TransportMap> {
        let cloud = if self.weights.is_empty() {
            self.digest.add_even_masses(self.seen);
            Cloud::uniform(self.points)?
        } else {
            self.digest.add(&normalised(self.all_weights, "weight")?);
            Cloud::weighted(self.points, self.weights)?
        };
        match self.model.map_fitted_to(&self.digest.finish()) {
            Some(stored) => Ok(stored.clone()),
            None => self.model.fit_map(&cloud, self.seed, engine, progress),
        }
    }
}
