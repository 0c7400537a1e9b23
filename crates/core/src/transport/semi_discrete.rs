//! Semi-discrete transport by stochastic gradient descent.
//!
//! For atoms `y` `(k, d)` with masses `m`, minimises `E max_k (x . y_k - psi_k) + m . psi` over
//! `psi`, with `x` drawn from the continuous side. The gradient is `m` less the share of a
//! minibatch that each atom wins. That alone spreads a correction one cell per step, so the
//! gradient is also pooled over soft clusters of atoms at several scales, each with a step of its
//! own width squared: a multilevel preconditioner for the Laplacian that the Hessian is.

use super::gaps::Clusters;
use crate::measure::{Cloud, Gaussian, Summary};
use crate::numeric::lanes::long_dot;
use crate::numeric::linalg::{gaussian_map, half_form};
use crate::numeric::nearest::{c_transform, gaps};
use crate::numeric::points::squared_distance;
use fearless_simd::{Level, dispatch};
use nalgebra::{DMatrix, DVector};

/// Clusters at each scale. A factor of four halves their width in the plane.
const LEVELS: [usize; 4] = [2, 8, 32, 128];
/// The step as a share of a cell's width squared, per unit of relative excess mass.
const RATE: f32 = 0.1;

/// A solver for one set of atoms. Its state is the vector `psi`, which the caller keeps.
pub(crate) struct SemiDiscrete {
    atoms: Cloud<f32>,
    /// Each cluster's share of each atom `(clusters, k)`; every level sums to 1.
    basis: Vec<f32>,
    cluster_gains: Vec<f32>,
    atom_gains: DVector<f32>,
    spread: f64,
    clusters: Option<Clusters>,
}

/// Steps for cells of these squared widths and masses. Cells lighter than a minibatch can
/// measure are held back, or a single hit would throw them far.
fn gains(
    widths: &[f64],
    masses: impl Iterator<Item = f64>,
    batch: usize,
) -> impl Iterator<Item = f32> {
    widths
        .iter()
        .zip(masses)
        .map(move |(width, mass)| RATE * (width / (mass + 0.25 / batch as f64)) as f32)
}

impl SemiDiscrete {
    pub fn new(atoms: Cloud<f32>, batch: usize) -> Self {
        let count = atoms.points.len();
        let mut basis = Vec::new();
        let mut cluster_gains = Vec::new();
        let levels = LEVELS.into_iter().filter(|clusters| 3 * clusters <= count);
        // Clusters of like mass resolve the core of a heavy-tailed input; k-means ones keep a spike whole.
        for summary in levels.flat_map(|clusters| {
            [
                Summary::by_mass(&atoms, clusters),
                Summary::new(&atoms, clusters),
            ]
        }) {
            let centres = summary.centres.points;
            let widths = gaps(&centres);
            let mut level = DMatrix::<f32>::zeros(count, centres.len());
            for (atom, mut shares) in atoms.points.rows().zip(level.row_iter_mut()) {
                let closeness = |(centre, width): (&[f32], &f64)| {
                    (-2.0 * squared_distance(atom, centre) / width.max(1e-300)).max(-1e30) as f32
                };
                shares
                    .iter_mut()
                    .zip(centres.rows().zip(&widths).map(closeness))
                    .for_each(|(share, value)| *share = value);
                let closest = shares.max();
                // Negligible shares are dropped: as subnormal numbers they would slow every step.
                shares.apply(|share| {
                    *share = if *share > closest - 20.0 {
                        (*share - closest).exp()
                    } else {
                        0.0
                    }
                });
                shares /= shares.sum();
            }

            let mass = |column: &[f32]| {
                column
                    .iter()
                    .zip(&atoms.masses)
                    .map(|(&share, mass)| f64::from(share) * mass)
                    .sum()
            };
            cluster_gains.extend(gains(
                &widths,
                level.as_slice().chunks(count).map(mass),
                batch,
            ));
            basis.extend_from_slice(level.as_slice());
        }

        Self {
            basis,
            cluster_gains,
            atom_gains: DVector::from_iterator(
                count,
                gains(&gaps(&atoms.points), atoms.masses.iter().copied(), batch),
            ),
            spread: atoms.moments().variance().sqrt(),
            clusters: Clusters::new(&atoms),
            atoms,
        }
    }

    pub fn atoms(&self) -> &Cloud<f32> {
        &self.atoms
    }

    pub fn has_gaps(&self) -> bool {
        self.clusters.is_some()
    }

    /// Gives each separate cluster of atoms exactly its share of `source`, which SGD cannot.
    pub fn balance(&self, psi: &mut [f32], source: &Cloud<f32>) {
        if let Some(clusters) = &self.clusters {
            clusters.balance(&self.atoms, psi, source);
        }
    }

    /// The potentials that would be exact if both sides were Gaussian.
    pub fn cold_start(&self, source: &Gaussian) -> Vec<f32> {
        let own = self.atoms.moments();
        let back = gaussian_map(&own.covariance, &source.covariance);
        let shift = &source.mean - &back * &own.mean;
        let linear = |y: &[f32]| {
            y.iter()
                .zip(shift.iter())
                .map(|(&y, shift)| f64::from(y) * shift)
                .sum::<f64>()
        };

        self.atoms
            .points
            .rows()
            .map(|y| (half_form(&back, y) + linear(y)) as f32)
            .collect()
    }

    /// Moves each cluster's potentials by the `excess` mass that it has won.
    fn step_clusters(&self, psi: &mut [f32], excess: &[f32], stretch: f32) {
        dispatch!(Level::new(), simd => {
            for (shares, gain) in self.basis.chunks_exact(psi.len()).zip(&self.cluster_gains) {
                let step = stretch * gain * long_dot(simd, shares, excess);
                for (psi, share) in psi.iter_mut().zip(shares) {
                    *psi += step * share;
                }
            }
        });
    }

    /// Takes `steps` steps through `batches` in turn, and leaves the mean of the later half in `psi`.
    pub fn descend(
        &self,
        psi: &mut [f32],
        source: &Gaussian,
        batches: &[Cloud<f32>],
        steps: usize,
    ) {
        if self.spread == 0.0 {
            return;
        }

        let stretch = (source.variance().sqrt() / self.spread) as f32;
        let wanted =
            DVector::from_iterator(psi.len(), self.atoms.masses.iter().map(|&mass| mass as f32));
        let mut current = DVector::from_column_slice(psi);
        let mut sum = DVector::<f64>::zeros(psi.len());
        for (step, batch) in batches.iter().cycle().take(steps).enumerate() {
            let mut excess = -&wanted;
            for (winner, &mass) in
                c_transform(&batch.points, &self.atoms.points, current.as_slice())
                    .iter()
                    .zip(&batch.masses)
            {
                excess[winner.atom] += mass as f32;
            }
            current.axpy(stretch, &excess.component_mul(&self.atom_gains), 1.0);
            self.step_clusters(current.as_mut_slice(), excess.as_slice(), stretch);

            if step >= steps / 2 {
                sum += current.map(f64::from);
            }
        }
        psi.iter_mut()
            .zip(sum.iter())
            .for_each(|(psi, sum)| *psi = (sum / (steps - steps / 2) as f64) as f32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::points::Points;
    use crate::numeric::seed::{Seed, Sobol};

    /// The map's error before and after descent, from the uniform law on `[0, 1]` to atoms in
    /// rising order. On a line the optimal map sends each quantile to the same quantile.
    fn errors(atoms: &Cloud<f32>, steps: usize) -> (f64, f64) {
        let mut draws = Points::zeros(4096, 1);
        draws
            .rows_mut()
            .enumerate()
            .for_each(|(index, x)| Sobol::new(Seed(0)).uniform(index, x));
        let batches: Vec<_> = (0..8)
            .map(|batch| Cloud::even(draws.select(batch * 512..(batch + 1) * 512)))
            .collect();
        let solver = SemiDiscrete::new(atoms.clone(), 512);
        let source = Cloud::even(draws.clone()).moments();
        let mut psi = solver.cold_start(&source);
        let quantiles = crate::numeric::seed::systematic(&atoms.masses, 4096, Seed(0));
        let error = |psi: &[f32]| {
            let found = atoms.points.select(
                c_transform(&draws, &atoms.points, psi)
                    .iter()
                    .map(|winner| winner.atom),
            );

            let exact = atoms.points.select(
                draws
                    .values()
                    .iter()
                    .map(|x| quantiles[(x * 4096.0) as usize]),
            );
            (squared_distance(found.values(), exact.values()) / 4096.0).sqrt()
        };

        let before = error(&psi);
        solver.descend(&mut psi, &source, &batches, steps);
        (before, error(&psi))
    }

    #[test]
    fn descent_finds_the_monotone_map_that_the_gaussian_start_misses() {
        let positions = (0..200).map(|k| (k as f32 / 200.0).powi(2));
        let masses = (0..200)
            .map(|k| 1.5 + (f64::from(k) / 20.0).sin())
            .collect();
        let (before, after) = errors(
            &Cloud::weighted(Points::collect(1, positions), masses).unwrap(),
            800,
        );
        assert!(before > 0.05 && after < 0.005, "{before}, then {after}");
    }

    /// Flat art: a few colours, each a tight group of atoms.
    #[test]
    fn descent_moves_mass_between_spikes() {
        let spikes = [
            (0.0, 90.0),
            (0.1, 5.0),
            (0.35, 5.0),
            (0.5, 5.0),
            (0.7, 5.0),
            (0.9, 5.0),
            (1.0, 60.0),
        ];

        let positions = spikes
            .iter()
            .flat_map(|spike| (0..20).map(|k| spike.0 + 1e-4 * k as f32));
        let masses = spikes.iter().flat_map(|spike| [spike.1; 20]).collect();
        let (before, after) = errors(
            &Cloud::weighted(Points::collect(1, positions), masses).unwrap(),
            256,
        );
        assert!(before > 0.1 && after < 0.017, "{before}, then {after}");
    }
}
