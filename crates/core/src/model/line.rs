//! What a model of one dimension knows exactly: its quantiles, and its atoms.

use super::Model;
use super::samples::BLOCK;
use crate::density::{Density, Engine};
use crate::error::{Result, ensure};
use crate::measure::Line;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

impl Model {
    /// In the inputs' units. A model that has not stored it gives it by its density.
    fn exact_line(&self, engine: &Engine) -> Result<Line> {
        ensure!(
            self.dim() == 1,
            "only a model of one dimension has quantiles, and this one has {}",
            self.dim()
        );
        match &self.line {
            Some(line) => Ok(line.clone().mapped(self.units[0], 0.0)),
            None => Ok(Line::new(&self.to_measure(Seed(0), engine)?)),
        }
    }

    /// On a line, the least value that has each of these shares of the mass at or below it. It is
    /// that of the exact barycenter, which needs no density.
    pub fn quantile(&self, levels: &[f64], engine: &Engine) -> Result<Vec<f64>> {
        for level in levels {
            ensure!(
                (0.0..=1.0).contains(level),
                "a level is {level}, but must be from 0 to 1"
            );
        }
        Ok(self.exact_line(engine)?.quantiles(levels))
    }

    /// On a line, the share of the exact barycenter's mass at or below each value.
    pub fn cdf(&self, values: &[f64], engine: &Engine) -> Result<Vec<f64>> {
        ensure!(!values.iter().any(|x| x.is_nan()), "a value is NaN");
        Ok(self.exact_line(engine)?.cdf(values))
    }

    /// A `density` can only have a narrow peak where the barycenter has an atom. So those of its
    /// `samples` whose ranks are an atom's are put on that.
    pub(super) fn keep_atoms(&self, samples: &mut Points, density: &Density, engine: &Engine) {
        let atoms = self.line.as_ref().map(Line::atoms).unwrap_or_default();
        if atoms.is_empty() {
            return;
        }
        let pilot = density.draw(BLOCK, Seed(0).child("atoms"), engine);
        let mut ranked = Vec::from_iter(pilot.values().iter().map(|&x| self.leave(0, x)));
        ranked.sort_unstable_by(f64::total_cmp);
        for x in samples.values_mut() {
            let level = (ranked.partition_point(|rank| rank < x) as f64 + 0.5) / (BLOCK + 1) as f64;
            let next = atoms.get(atoms.partition_point(|atom| atom.1[1] < level));
            if let Some((value, _)) = next.filter(|atom| atom.1[0] <= level) {
                *x = value * self.units[0];
            }
        }
    }
}
