//! The discrete c-transform, in Legendre form: `u(x) = max_k (x . y_k - psi_k)`.
//!
//! With `psi_k = |y_k|^2 / 2 - phi_k` this is the paper's `min_k (|x - y_k|^2 / 2 - phi_k)`,
//! subtracted from `|x|^2 / 2`. With `phi = 0` it finds the nearest atom.

use crate::numeric::lanes::{LANES, Lanes, gather, load};
use crate::numeric::points::{Points, dot};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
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
    if points.dim() <= 3 && points.len() >= 4096 && atoms.len() >= 128 {
        return by_blocks(points, atoms, psi);
    }
    let dim = points.dim();
    let chunk = (PAIRS_PER_TASK / atoms.len())
        .max(1)
        .next_multiple_of(LANES);
    let mut winners = vec![Winner::default(); points.len()];
    winners
        .par_chunks_mut(chunk)
        .zip(points.values().par_chunks(chunk * dim))
        .for_each(|(winners, rows)| {
            scan_all(rows, atoms, psi, winners);
        });
    winners
}

fn scan_all(rows: &[f32], atoms: &Points<f32>, psi: &[f32], winners: &mut [Winner]) {
    // A literal dimension lets the compiler keep the points in registers.
    dispatch!(Level::new(), simd => match atoms.dim() {
        2 => scan(simd, rows, atoms, psi, &mut [[0.0; LANES]; 2], winners),
        3 => scan(simd, rows, atoms, psi, &mut [[0.0; LANES]; 3], winners),
        dim => scan(simd, rows, atoms, psi, &mut vec![[0.0; LANES]; dim], winners),
    });
}

/// The numbers of points of up to three dimensions along a Z-order curve, which keeps neighbours together.
fn z_order(points: &Points<f32>) -> Vec<u32> {
    const BITS: usize = 15;
    let dim = points.dim();
    let side = 1 << (BITS / dim);
    let bounds = points.select((0..points.len()).step_by(16)).bounds();
    let spread: Vec<u16> = (0..side)
        .map(|tick| {
            (0..BITS / dim).fold(0, |code, bit| code | (tick >> bit & 1) << (bit * dim)) as u16
        })
        .collect();
    let scales: Vec<[f32; 2]> = (0..dim)
        .map(|axis| {
            [
                bounds.lower[axis] as f32,
                side as f32 / bounds.width(axis) as f32,
            ]
        })
        .collect();
    let code = |row: &[f32]| {
        row.iter().zip(&scales).fold(0, |code, (x, [low, scale])| {
            code << 1 | spread[(((x - low) * scale) as u16 as usize).min(side - 1)]
        })
    };
    let codes: Vec<u16> = points.rows().map(code).collect();

    let mut starts = vec![0u32; (1 << BITS) + 1];
    codes
        .iter()
        .for_each(|&code| starts[usize::from(code) + 1] += 1);
    (1..starts.len()).for_each(|code| starts[code] += starts[code - 1]);
    let mut order = vec![0; codes.len()];
    for (index, code) in codes.into_iter().enumerate() {
        order[starts[usize::from(code)] as usize] = index as u32;
        starts[usize::from(code)] += 1;
    }
    order
}

/// The same winners, from blocks of nearby points. An atom that loses to the winner at a block's
/// centre everywhere in the block's box is not scanned, which leaves about a tenth.
fn by_blocks(points: &Points<f32>, atoms: &Points<f32>, psi: &[f32]) -> Vec<Winner> {
    const BLOCK: usize = 128;
    let dim = points.dim();
    let column = |axis: usize| {
        atoms
            .rows()
            .map(|y| y.get(axis).copied().unwrap_or(0.0))
            .collect::<Vec<f32>>()
    };

    let [xs, ys, zs] = [0, 1, 2].map(column);
    let block = |members: &[u32]| {
        let mut rows = Vec::with_capacity(members.len() * dim);
        let mut low = [f32::MAX; 3];
        let mut high = [f32::MIN; 3];
        for &member in members {
            for (axis, &x) in points.row(member as usize).iter().enumerate() {
                rows.push(x);
                low[axis] = if x < low[axis] { x } else { low[axis] };
                high[axis] = if x > high[axis] { x } else { high[axis] };
            }
        }

        let centre: [f32; 3] = std::array::from_fn(|axis| 0.5 * low[axis] + 0.5 * high[axis]);
        let half: [f32; 3] = std::array::from_fn(|axis| (high[axis] - centre[axis]).max(0.0));

        let coordinates = || xs.iter().zip(&ys).zip(&zs);
        let mut scores: Vec<f32> = coordinates()
            .zip(psi)
            .map(|(((x, y), z), psi)| centre[0] * x + centre[1] * y + centre[2] * z - psi)
            .collect();
        let best = (1..scores.len()).fold((0, scores[0]), |best, atom| {
            if scores[atom] > best.1 {
                (atom, scores[atom])
            } else {
                best
            }
        });

        let [bx, by, bz] = [xs[best.0], ys[best.0], zs[best.0]];
        for (score, ((x, y), z)) in scores.iter_mut().zip(coordinates()) {
            *score +=
                half[0] * (x - bx).abs() + half[1] * (y - by).abs() + half[2] * (z - bz).abs();
        }
        let rounding = 1e-6 * (best.1.abs() + psi[best.0].abs());
        let kept: Vec<usize> = (0..scores.len())
            .filter(|&atom| scores[atom] >= best.1 - rounding || atom == best.0)
            .collect();

        let kept_psi: Vec<f32> = kept.iter().map(|&atom| psi[atom]).collect();
        let mut winners = vec![Winner::default(); members.len()];
        scan_all(
            &rows,
            &atoms.select(kept.iter().copied()),
            &kept_psi,
            &mut winners,
        );
        winners
            .iter_mut()
            .for_each(|winner| winner.atom = kept[winner.atom]);
        winners
    };

    let order = z_order(points);
    let blocks: Vec<Vec<Winner>> = order
        .par_chunks(BLOCK)
        .with_min_len(32)
        .map(block)
        .collect();
    let mut winners = vec![Winner::default(); points.len()];
    order
        .into_iter()
        .zip(blocks.into_iter().flatten())
        .for_each(|(point, winner)| winners[point as usize] = winner);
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
        for (dim, count, atoms) in [
            (1, 5, 1),
            (2, 33, 40),
            (3, 100, 7),
            (9, 17, 300),
            (1, 5000, 200),
            (2, 5000, 200),
            (3, 5000, 200),
        ] {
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
