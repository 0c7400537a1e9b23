//! Maps by exact transport from each group's k-means cells to those of the barycenter.

use crate::density::Engine;
use crate::maps::groups::{Group, Groups};
use crate::maps::map::{Shape, TransportMap};
use crate::maps::stages::cells::Cells;
use crate::measure::{Cloud, Summary};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::transport::Particles;
use rayon::prelude::*;

/// Rows for each cell. With fewer, the plan would follow their chance arrangement.
const ROWS: f64 = 8.0;
/// Draws of the barycenter for each of its cells.
const DRAWS: usize = 32;

pub struct CellFit<'a> {
    /// The most cells of an input.
    pub cells: usize,
    /// Rounds that find the barycenter of three or more.
    pub rounds: usize,
    /// Whether they are used even if too large to show a shape. Those would scramble the rows
    /// within them, which makes groups look alike.
    pub is_forced: bool,
    /// Draws of the barycenter in its frame, if it is known already.
    pub barycenter: Option<&'a Points<f32>>,
    pub engine: &'a Engine,
}

impl CellFit<'_> {
    /// As many as the median group has rows for.
    fn count(&self, groups: &Groups) -> usize {
        let mut sizes = Vec::new();
        for Group { rows, .. } in &groups.each {
            sizes.push(if rows.is_even() {
                rows.effective_rows() / ROWS
            } else {
                rows.masses.len() as f64
            });
        }
        sizes.sort_by(f64::total_cmp);
        let median = sizes[(sizes.len() - 1) / 2] as usize;
        median.max(16).min(self.cells)
    }

    fn barycenter(&self, summaries: &[Summary], weights: &[f64], cells: usize) -> Summary {
        if let Some(only) = weights.iter().position(|&weight| weight == 1.0) {
            return summaries[only].clone();
        }
        let draws = match self.barycenter {
            Some(known) => known.clone(),
            None => {
                let particles = Particles {
                    summaries,
                    weights,
                    atoms: cells,
                    rounds: self.rounds,
                    engine: self.engine,
                };
                let coupling = particles.couple(1.0, Seed(0));
                coupling.draw(summaries, weights, 1.0, DRAWS * cells.max(256), Seed(0))
            }
        };
        Summary::new(&Cloud::even(draws), cells)
    }

    pub fn fit(&self, groups: &Groups) -> Option<Vec<TransportMap>> {
        let clouds = groups.framed();
        let cells = self.count(groups);
        let summaries: Vec<Summary> = clouds
            .par_iter()
            .map(|cloud| Summary::new(cloud, cells))
            .collect();
        if !self.is_forced && summaries.iter().any(Summary::is_coarse) {
            return None;
        }

        let target = self.barycenter(&summaries, &groups.pulls(), cells);
        let shapes = (clouds.par_iter().zip(&summaries))
            .map(|(rows, source)| Shape::Cells(Box::new(Cells::new(rows, source, &target))));
        Some(groups.maps(shapes.collect()))
    }
}
