//! The potential from a grid to an input that is a histogram too.

use super::grid::{CoarseToFine, Dual, Legendre, resolved_for};
use super::potential::{Solution, Source, Transport, WarmStart};
use super::simplex::Simplex;
use crate::density::Engine;
use crate::measure::{Cloud, Histogram, Lattice};
use crate::numeric::nearest::c_transform;
use crate::numeric::seed::Seed;

/// A cell of less mass takes no part in the plan, and gets its potential from the others'.
const NEGLIGIBLE: f64 = 1e-6;

/// Exactly, to a small histogram's occupied cells.
pub(crate) struct ToCells(pub Cloud<f32>);

impl Transport for ToCells {
    fn needs_draws(&self) -> bool {
        false
    }

    fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
        let mut simplex = Simplex {
            parents: std::mem::take(&mut warm.basis),
        };
        let mut cells = source.cloud(0.0);
        for mass in cells.masses.iter_mut().filter(|mass| **mass < NEGLIGIBLE) {
            *mass = 0.0;
        }
        let kept: f64 = cells.masses.iter().sum();
        for mass in &mut cells.masses {
            *mass /= kept;
        }
        let plan = simplex.solve(&cells, &self.0);
        warm.basis = simplex.parents;

        let winners = c_transform(source.places, &self.0.points, &plan.psi);
        Solution {
            potential: winners.iter().map(|winner| winner.value).collect(),
            squared_distance: plan.squared_distance,
        }
    }
}

/// Steps on the dual in each round of a warm solve.
const ROUND: usize = 2;

/// By descent on the dual, to a centred histogram.
pub(crate) struct ToGrid {
    target: Histogram,
    variance: f64,
    /// The barycenter's.
    lattice: Lattice,
    /// The potential from the start and its gain, if they are known.
    first: Option<(Vec<f64>, f64)>,
    rounds: usize,
}

impl ToGrid {
    pub fn new(
        target: &Histogram,
        lattice: Lattice,
        first: Option<(Vec<f64>, f64)>,
        rounds: usize,
    ) -> Self {
        let target = resolved_for(target, &lattice);
        Self {
            variance: target.atoms().moments().variance(),
            target,
            lattice,
            first,
            rounds,
        }
    }

    fn solve_cold(&self, source: &Source) -> (Vec<f64>, f64) {
        let solver = CoarseToFine {
            lattice: &self.lattice,
            rounds: self.rounds,
            map_cells: 0,
            engine: &Engine::default(),
        };
        let density = Histogram {
            lattice: self.lattice.clone(),
            masses: source.weights.masses.clone(),
        };
        solver
            .transport(&self.target, &density)
            .potentials
            .remove(0)
    }
}

impl Transport for ToGrid {
    fn needs_draws(&self) -> bool {
        false
    }

    fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
        let (potential, gain) = if warm.potentials.len() == self.lattice.cells() {
            (std::mem::take(&mut warm.potentials), warm.step.min(1.0))
        } else {
            self.first
                .clone()
                .unwrap_or_else(|| self.solve_cold(source))
        };
        let masses = Vec::from_iter(source.weights.masses.iter().map(|&mass| mass as f32));
        let mut duals = [Dual::new(&self.target, 1.0, potential, gain)];
        Dual::descend(
            &mut duals,
            &self.lattice,
            Some(&masses),
            ROUND * self.rounds,
            &|| true,
        );
        let [dual] = duals;

        // The dual leaves the potential free to lie above its convex hull where there is no mass,
        // and a mirror step would then raise mass there.
        let transform = Legendre::new(&dual.potential, &self.lattice, &dual.lattice).values();
        let hull = Legendre::new(&transform, &dual.lattice, &self.lattice).values();
        let lowest = dual.potential.iter().zip(hull);
        let potential = Vec::from_iter(lowest.map(|(own, hull)| own.min(hull) as f32));
        let there: f64 = transform
            .iter()
            .zip(&self.target.masses)
            .map(|(value, mass)| value * mass)
            .sum();
        let product = source.weights.mean(&potential) + there;
        (warm.potentials, warm.step) = (dual.potential, dual.gain);
        Solution {
            potential,
            squared_distance: source.squared_distance(self.variance, product),
        }
    }
}
