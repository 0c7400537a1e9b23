//! Transport from the current density to one centred input, by the solver that suits the pair.

use super::Settings;
use crate::density::{Buffer, Weights};
use crate::linalg::{Matrix, gaussian_map, half_form, lyapunov, ridge};
use crate::measure::{Cloud, Gaussian, Summary};
use crate::nearest::c_transform;
use crate::seed::Seed;
use crate::transport::{BackAndForth, GridDual, SemiDiscrete, Simplex};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How much longer a solve runs without a warm start.
const COLD: usize = 8;
/// The share of a solve's change that the next one starts from. Across a gap the potentials trail
/// the density, and the two would swing against each other; this damps the swing.
const KEPT: f32 = 0.33;

/// An input, prepared for its solver.
pub(super) enum Target {
    /// A k-means summary, and the covariance inside its cells.
    Summarised { solver: SemiDiscrete, within: Matrix },
    /// A pool from which each step draws new atoms.
    Redrawn(Cloud<f32>),
    /// A small histogram, against a small grid.
    Exact(Cloud<f32>),
    /// A histogram on the barycenter's own large grid, and its moments there.
    OnGrid { solver: Arc<BackAndForth>, masses: Vec<f64>, moments: Gaussian },
}

/// What a solver keeps from one step to the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Dual {
    Cold,
    Atoms(Vec<f32>),
    Basis(Simplex),
    Grid(GridDual),
}

/// The current density, as the solvers see it.
pub(super) struct Source<'a> {
    pub buffer: &'a Buffer,
    pub weights: &'a Weights,
    pub moments: Gaussian,
    /// Samples, and the same again in minibatches. Empty if no input needs them.
    pub draws: Cloud<f32>,
    pub batches: Vec<Cloud<f32>>,
}

/// The Brenier potential on the buffer, and the squared distance to the centred input.
pub(super) struct Solution {
    pub potential: Vec<f32>,
    pub squared_distance: f64,
}

fn squared_distance(source: &Gaussian, target_variance: f64, product: f64) -> f64 {
    source.variance() + source.mean.norm_squared() + target_variance - 2.0 * product
}

impl Target {
    pub fn needs_draws(&self) -> bool {
        matches!(self, Self::Summarised { .. } | Self::Redrawn(_))
    }

    pub fn solve(&self, source: &Source, dual: &mut Dual, settings: &Settings, seed: Seed) -> Solution {
        let warm = std::mem::replace(dual, Dual::Cold);
        match self {
            Self::Summarised { solver, within } => {
                let (psi, solution) = semi_discrete(solver, Some(within), source, warm, settings);
                *dual = Dual::Atoms(psi);
                solution
            }
            Self::Redrawn(pool) => {
                let atoms = Summary::new(&pool.thin(settings.atoms, seed), settings.atoms).centres;
                semi_discrete(&SemiDiscrete::new(atoms, settings.transport_batch), None, source, warm, settings).1
            }
            Self::Exact(atoms) => {
                let mut simplex = if let Dual::Basis(simplex) = warm { simplex } else { Simplex::default() };
                let plan = simplex.solve(&source.buffer.cloud(source.weights), atoms);
                *dual = Dual::Basis(simplex);
                let potential = c_transform(&source.buffer.points, &atoms.points, &plan.psi)
                    .iter()
                    .map(|winner| winner.value)
                    .collect();
                Solution { potential, squared_distance: plan.squared_distance }
            }
            Self::OnGrid { solver, masses, moments } => {
                let along_mean =
                    |x: &[f32]| x.iter().zip(moments.mean()).map(|(&x, mean)| f64::from(x) * mean).sum::<f64>();
                let (mut grid, rounds) = if let Dual::Grid(grid) = warm {
                    (grid, settings.grid_rounds)
                } else {
                    let map = gaussian_map(&source.moments.covariance, &moments.covariance);
                    (
                        GridDual::new(
                            source.buffer.points.rows().map(|x| half_form(&map, x) + along_mean(x)).collect(),
                        ),
                        COLD * settings.grid_rounds,
                    )
                };
                let product = solver.solve(&mut grid, &source.weights.masses, masses, rounds)
                    - source.moments.mean.dot(&moments.mean);
                let potential =
                    source.buffer.points.rows().zip(&grid.u).map(|(x, u)| (u - along_mean(x)) as f32).collect();
                *dual = Dual::Grid(grid);
                Solution { potential, squared_distance: squared_distance(&source.moments, moments.variance(), product) }
            }
        }
    }
}

/// Solves against the atoms, then restores the spread that summarising took from the input.
///
/// Centres lack the covariance `within` their cells, so their potential would shrink the
/// barycenter. Coupling the insides of the cells as Gaussians adds `C = A V` to `E[y x']`, with `V`
/// the covariance inside the source's Laguerre cells. The quadratic that adds the same is `x' B x / 2`.
fn semi_discrete(
    solver: &SemiDiscrete,
    within: Option<&Matrix>,
    source: &Source,
    warm: Dual,
    settings: &Settings,
) -> (Vec<f32>, Solution) {
    let (before, steps, kept) = match warm {
        Dual::Atoms(psi) => (psi, settings.transport_steps, KEPT),
        _ => (solver.cold_start(&source.moments), COLD * settings.transport_steps, 1.0),
    };
    let mut psi = before.clone();
    solver.descend(&mut psi, &source.moments, &source.batches, steps);
    let atoms = solver.atoms();
    let winners = c_transform(&source.draws.points, &atoms.points, &psi);
    let mut product =
        winners.iter().zip(&source.draws.masses).map(|(winner, mass)| f64::from(winner.value) * mass).sum::<f64>()
            + psi.iter().zip(&atoms.masses).map(|(&psi, mass)| f64::from(psi) * mass).sum::<f64>();
    let mut variance = atoms.moments().variance();
    let mut potential: Vec<f32> =
        c_transform(&source.buffer.points, &atoms.points, &psi).iter().map(|winner| winner.value).collect();
    if let Some(within) = within {
        let cells = Summary::from_labels(&source.draws, &winners.iter().map(|winner| winner.atom).collect::<Vec<_>>());
        let inside = cells.within() * (winners.len() as f64 / (winners.len() - cells.covariances.len()).max(1) as f64);
        let cross = gaussian_map(&inside, within) * inside;
        let bend = lyapunov(&ridge(&source.moments.covariance, settings.blur.powi(2)), &cross);
        potential.iter_mut().zip(source.buffer.points.rows()).for_each(|(u, x)| *u += half_form(&bend, x) as f32);
        (product, variance) = (product + cross.trace(), variance + within.trace());
    }
    let next = before.iter().zip(&psi).map(|(before, after)| before + kept * (after - before)).collect();
    (next, Solution { potential, squared_distance: squared_distance(&source.moments, variance, product) })
}
