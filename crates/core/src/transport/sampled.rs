//! The potential to an input that atoms stand for, from samples of the current density.

use super::potential::{COLD, Solution, Source, Transport, WarmStart};
use super::semi_discrete::SemiDiscrete;
use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::{Matrix, gaussian_map, half_form, lyapunov, ridge};
use crate::numeric::nearest::c_transform;
use crate::numeric::seed::Seed;

/// The share of a solve's change that the next one starts from. Where mass is thin the potentials
/// trail the density, and the two would swing against each other; this damps the swing.
const KEPT: f32 = 0.33;

/// The sizes of a stochastic solve.
#[derive(Clone, Copy)]
pub(crate) struct Sgd {
    pub atoms: usize,
    pub steps: usize,
    pub batch: usize,
    /// The thinnest that the density is taken to be.
    pub blur: f64,
}

/// To one k-means summary, for the whole run.
pub(crate) struct ToSummary {
    solver: SemiDiscrete,
    /// The covariance inside the summary's cells.
    within: Matrix,
    sgd: Sgd,
}

impl ToSummary {
    pub fn new(summary: &Summary, sgd: Sgd) -> Self {
        Self {
            solver: SemiDiscrete::new(summary.centres.clone(), sgd.batch),
            within: summary.within(),
            sgd,
        }
    }
}

impl Transport for ToSummary {
    fn needs_draws(&self) -> bool {
        true
    }

    fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
        let (psi, solution) = semi_discrete(
            &self.solver,
            Some(&self.within),
            source,
            &warm.potentials,
            self.sgd,
        );
        warm.potentials = psi;
        solution
    }
}

/// To new atoms from a pool at each step, as in the paper.
pub(crate) struct ToFreshAtoms {
    pub pool: Cloud<f32>,
    pub sgd: Sgd,
}

impl Transport for ToFreshAtoms {
    fn needs_draws(&self) -> bool {
        true
    }

    fn solve(&self, source: &Source, _: &mut WarmStart, seed: Seed) -> Solution {
        let atoms = Summary::new(&self.pool.thin(self.sgd.atoms, seed), self.sgd.atoms).centres;
        semi_discrete(
            &SemiDiscrete::new(atoms, self.sgd.batch),
            None,
            source,
            &[],
            self.sgd,
        )
        .1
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
    warm: &[f64],
    settings: Sgd,
) -> (Vec<f64>, Solution) {
    let (before, steps, kept): (Vec<f32>, _, _) = match warm.len() == solver.atoms().points.len() {
        true => (
            warm.iter().map(|&psi| psi as f32).collect(),
            settings.steps,
            KEPT,
        ),
        false => (
            solver.cold_start(&source.moments),
            COLD * settings.steps,
            1.0,
        ),
    };

    let kept = if solver.has_gaps() { 1.0 } else { kept };
    let mut psi = before.clone();
    // Shares are balanced on the buffer, whose masses have none of the samples' noise.
    let heavy = solver
        .has_gaps()
        .then(|| source.cloud(1e-4 / source.places.len() as f64));
    if let (Some(heavy), true) = (&heavy, steps > settings.steps) {
        solver.balance(&mut psi, heavy);
    }
    solver.descend(&mut psi, &source.moments, &source.batches, steps);
    heavy
        .iter()
        .for_each(|heavy| solver.balance(&mut psi, heavy));

    let atoms = solver.atoms();
    let winners = c_transform(&source.draws.points, &atoms.points, &psi);
    let mut product = winners
        .iter()
        .zip(&source.draws.masses)
        .map(|(winner, mass)| f64::from(winner.value) * mass)
        .sum::<f64>()
        + psi
            .iter()
            .zip(&atoms.masses)
            .map(|(&psi, mass)| f64::from(psi) * mass)
            .sum::<f64>();
    let mut variance = atoms.moments().variance();
    let mut potential: Vec<f32> = c_transform(source.places, &atoms.points, &psi)
        .iter()
        .map(|winner| winner.value)
        .collect();

    if let Some(within) = within {
        let cells = Summary::from_labels(
            &source.draws,
            &winners.iter().map(|winner| winner.atom).collect::<Vec<_>>(),
        );

        let inside = cells.within()
            * (winners.len() as f64 / (winners.len() - cells.covariances.len()).max(1) as f64);
        let cross = gaussian_map(&inside, within) * inside;
        let bend = lyapunov(
            &ridge(&source.moments.covariance, settings.blur.powi(2)),
            &cross,
        );
        potential
            .iter_mut()
            .zip(source.places.rows())
            .for_each(|(u, x)| *u += half_form(&bend, x) as f32);
        (product, variance) = (product + cross.trace(), variance + within.trace());
    }

    let next = before
        .iter()
        .zip(&psi)
        .map(|(before, after)| f64::from(before + kept * (after - before)))
        .collect();
    (
        next,
        Solution {
            potential,
            squared_distance: source.squared_distance(variance, product),
        },
    )
}
