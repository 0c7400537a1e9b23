//! The discrete c-transform, in Legendre form: `u(x) = max_k (x . y_k - psi_k)`.
//!
//! With `psi_k = |y_k|^2 / 2 - phi_k` this is the paper's `min_k (|x - y_k|^2 / 2 - phi_k)`,
//! subtracted from `|x|^2 / 2`. With `phi = 0` it finds the nearest atom.

use crate::numeric::lanes::{LANES, Lanes, gather, load};
use crate::numeric::points::{Points, dot};
use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use rayon::prelude::*;

/// The winning atom for one point, and the value `u(x)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Winner {
    pub atom: usize,
    pub value: f32,
}

/// Point-atom pairs below which a second thread costs more than it saves.
const PAIRS_PER_TASK: usize = 1 << 21;

/// The winner for each of `points` `(n, d)` among `atoms` `(k, d)` with potentials `psi` `(k)`.
pub fn c_transform(points: &Points<f32>, atoms: &Points<f32>, psi: &[f32]) -> Vec<Winner> {
    let dim = points.dim();
    let chunk = (PAIRS_PER_TASK / atoms.len())
        .max(1)
        .next_multiple_of(LANES);
    let mut winners = vec![Winner::default(); points.len()];
    winners
        .par_chunks_mut(chunk)
        .zip(points.values().par_chunks(chunk * dim))
        .for_each(|(winners, rows)| {
            // A literal dimension lets the compiler keep the points in registers.
            dispatch!(Level::new(), simd => match dim {
                2 => scan(simd, rows, atoms, psi, &mut [[0.0; LANES]; 2], winners),
                3 => scan(simd, rows, atoms, psi, &mut [[0.0; LANES]; 3], winners),
                _ => scan(simd, rows, atoms, psi, &mut vec![[0.0; LANES]; dim], winners),
            });
        });
    winners
}

/// The index of the nearest of `centres` to each point.
pub fn nearest(points: &Points<f32>, centres: &Points<f32>) -> Vec<usize> {
    let psi: Vec<f32> = centres.rows().map(|y| 0.5 * dot(y, y)).collect();
    c_transform(points, centres, &psi)
        .iter()
        .map(|winner| winner.atom)
        .collect()
}

#[inline(always)]
fn scan<S: Simd>(
    simd: S,
    rows: &[f32],
    atoms: &Points<f32>,
    psi: &[f32],
    axes: &mut [Lanes],
    winners: &mut [Winner],
) {
    let dim = axes.len();
    for (rows, winners) in rows.chunks(LANES * dim).zip(winners.chunks_mut(LANES)) {
        gather(rows, axes);
        let mut lowest = f32x16::splat(simd, f32::INFINITY);
        let mut winner = f32x16::splat(simd, 0.0);
        let mut index = f32x16::splat(simd, 0.0);
        axes.as_flattened_mut().iter_mut().for_each(|x| *x = -*x);
        for (atom, &psi) in atoms.values().chunks_exact(dim).zip(psi) {
            let mut score = f32x16::splat(simd, psi);
            for (axis, &y) in axes.iter().zip(atom) {
                score = load(simd, axis).mul_add(y, score);
            }

            // Indices only rise, so a maximum keeps the latest improvement without a blend chain.
            winner = winner.max(
                score
                    .simd_lt(lowest)
                    .select(index, f32x16::splat(simd, 0.0)),
            );
            lowest = lowest.min(score);
            index += 1.0;
        }

        for (lane, out) in winners.iter_mut().enumerate() {
            *out = Winner {
                atom: winner[lane] as usize,
                value: -lowest[lane],
            };
        }
    }
}

/// Each point's squared distance to the nearest other one.
pub fn gaps(points: &Points<f32>) -> Vec<f64> {
    let gap = |x: &[f32]| {
        points
            .rows()
            .map(|y| crate::numeric::points::squared_distance(x, y))
            .filter(|&gap| gap > 0.0)
            .reduce(f64::min)
    };
    points.rows().map(|x| gap(x).unwrap_or(0.0)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    #[test]
    fn matches_brute_force_in_any_dimension() {
        let mut rng = Seed(3).rng();
        for (dim, count, atoms) in [(1, 5, 1), (2, 33, 40), (3, 100, 7), (9, 17, 300)] {
            let mut draw =
                |n: usize, dim: usize| Points::collect(dim, (0..n * dim).map(|_| normal(&mut rng)));
            let (points, atoms, psi) = (draw(count, dim), draw(atoms, dim), draw(atoms, 1));
            for (x, winner) in points
                .rows()
                .zip(c_transform(&points, &atoms, psi.values()))
            {
                let score = |k: usize| dot(x, atoms.row(k)) - psi.values()[k];
                let best = (0..atoms.len()).map(score).fold(f32::MIN, f32::max);
                assert!(
                    (winner.value - best).abs() < 1e-5 && (score(winner.atom) - best).abs() < 1e-5
                );
            }
        }
    }
}
