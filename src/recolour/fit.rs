//! A smooth colour map through weighted pairs of colours.
//!
//! The change is an affine trend plus kernel ridge regression of what the trend leaves, so colours
//! far from every pair follow the trend. The slope between neighbouring nodes is then bounded,
//! because a steep map turns a sky's gentle gradient into rings.

use super::lut::{Lut, SIDE};
use nalgebra::{DMatrix, DVector, Matrix3};
use rayon::prelude::*;

/// The width of the kernel, in units of full scale.
const WIDTH: f64 = 0.07;
/// At smoothness 1: the mass at which a pair is followed halfway, and the steepest slope.
const NOISE: f64 = 1e-4;
const SLOPE: f32 = 5.0;
/// The trend's slope is held to "no change" in directions where the colours vary less than this.
const TREND_RIDGE: f64 = 0.01;

/// The mapped colour at every node of the table.
pub(super) fn smooth_map(from: &[[f32; 3]], to: &[[f32; 3]], masses: &[f64], smoothness: f32) -> Vec<[f32; 3]> {
    let (count, smoothness) = (from.len(), f64::from(smoothness));
    let places = DMatrix::from_fn(count, 4, |k, c| from[k].get(c).map_or(1.0, |&x| x.into()));
    let changes = DMatrix::from_fn(count, 3, |k, c| f64::from(to[k][c] - from[k][c]));
    let weighted = places.map_with_location(|k, _, x| x * masses[k]).transpose();
    let ridge = DVector::from_column_slice(&[1.0, 1.0, 1.0, 0.0]) * TREND_RIDGE.powi(2);
    let trend = solve(&weighted * &places + DMatrix::from_diagonal(&ridge), &weighted * &changes);

    let bell = |gap: f32| (-0.5 * (f64::from(gap) / WIDTH).powi(2)).max(-30.0).exp();
    let mut kernel = DMatrix::from_fn(count, count, |j, k| {
        if j < k { 0.0 } else { bell((0..3).map(|c| (from[j][c] - from[k][c]).powi(2)).sum::<f32>().sqrt()) }
    });
    let noise = NOISE * (0.25 + 0.75 * smoothness * smoothness);
    (0..count).for_each(|k| kernel[(k, k)] += noise / masses[k]);
    let amplitudes = solve(kernel, changes - places * &trend);

    // The kernel is a product over channels, so each pair adds an outer product of three curves.
    let curve =
        |centre: f32| -> [f32; SIDE] { std::array::from_fn(|i| bell(i as f32 / (SIDE - 1) as f32 - centre) as f32) };
    let curves: Vec<[[f32; SIDE]; 3]> = from.iter().map(|colour| colour.map(curve)).collect();
    let mut mapped = Lut::nodes();
    let mut support = vec![0.0; mapped.len()];
    mapped.par_chunks_mut(SIDE).zip(support.par_chunks_mut(SIDE)).enumerate().for_each(|(line, (colours, support))| {
        let mut sums = [[0.0; SIDE]; 4];
        for (k, [red, green, blue]) in curves.iter().enumerate() {
            let across = green[line % SIDE] * blue[line / SIDE];
            let heights = [amplitudes[(k, 0)], amplitudes[(k, 1)], amplitudes[(k, 2)], masses[k]];
            for (sums, height) in sums.iter_mut().zip(heights).filter(|_| across > 1e-6) {
                sums.iter_mut().zip(red).for_each(|(sum, red)| *sum += height as f32 * across * red);
            }
        }
        for (i, colour) in colours.iter_mut().enumerate() {
            let node = [colour[0], colour[1], colour[2], 1.0];
            *colour = std::array::from_fn(|c| {
                (node[c] + sums[c][i] + (0..4).map(|row| node[row] * trend[(row, c)] as f32).sum::<f32>())
                    .clamp(0.0, 1.0)
            });
        }
        support.copy_from_slice(&sums[3]);
    });
    bound_slope(&mut mapped, &support, 1.0 + (SLOPE - 1.0) * 2.0 / (1.0 + smoothness as f32));
    mapped
}

/// The map's Jacobian averaged over the colours `from`, limited so that it stretches nothing.
pub(super) fn detail_slope(mapped: &[[f32; 3]], from: &[[f32; 3]], masses: &[f64]) -> Matrix3<f32> {
    let strides = [1, SIDE, SIDE * SIDE];
    let jacobian = |(colour, &mass): (&[f32; 3], &f64)| {
        let node: usize = (0..3).map(|c| ((colour[c] * (SIDE - 1) as f32) as usize).min(SIDE - 2) * strides[c]).sum();
        Matrix3::from_fn(|c, along| {
            (mapped[node + strides[along]][c] - mapped[node][c]) * (SIDE - 1) as f32 * mass as f32
        })
    };
    let mut slope = from.iter().zip(masses).map(jacobian).sum::<Matrix3<f32>>().svd(true, true);
    slope.singular_values.apply(|gain| *gain = gain.min(1.0));
    slope.recompose().expect("both factors were asked for")
}

/// Solves a positive definite system given by its lower triangle.
fn solve(matrix: DMatrix<f64>, right: DMatrix<f64>) -> DMatrix<f64> {
    matrix.cholesky().expect("a ridge keeps the matrix positive definite").solve(&right)
}

/// Pulls together neighbours that differ by more than `slope` allows, moving the one with less
/// `support` further. Only the surroundings of a moved node are looked at again.
fn bound_slope(mapped: &mut [[f32; 3]], support: &[f32], slope: f32) {
    let most = slope / (SIDE - 1) as f32;
    let mut pending: std::collections::VecDeque<usize> = (0..mapped.len()).collect();
    let mut waiting = vec![true; mapped.len()];
    while let Some(node) = pending.pop_front() {
        waiting[node] = false;
        let around = |stride: usize| {
            [
                (!(node / stride).is_multiple_of(SIDE)).then(|| node - stride),
                (node / stride % SIDE + 1 < SIDE).then_some(node + stride),
            ]
        };
        for other in [1, SIDE, SIDE * SIDE].into_iter().flat_map(around).flatten() {
            let gap: [f32; 3] = std::array::from_fn(|c| mapped[other][c] - mapped[node][c]);
            let length = crate::points::dot(&gap, &gap).sqrt();
            if length > 1.02 * most {
                let (excess, share) =
                    (1.0 - most / length, (support[other] + 1e-6) / (support[node] + support[other] + 2e-6));
                for (moved, pull) in [(node, excess * share), (other, excess * (share - 1.0))] {
                    (0..3).for_each(|c| mapped[moved][c] += pull * gap[c]);
                    if !std::mem::replace(&mut waiting[moved], true) {
                        pending.push_back(moved);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lattice() -> Vec<[f32; 3]> {
        (0..343).map(|i| [i % 7, i / 7 % 7, i / 49].map(|step| step as f32 / 6.0)).collect()
    }

    #[test]
    fn an_affine_map_is_recovered_at_every_node() {
        let affine = |[r, g, b]: [f32; 3]| [0.1 + 0.7 * r + 0.1 * g, 0.9 * g, 0.3 + 0.5 * b + 0.1 * r];
        let to: Vec<[f32; 3]> = lattice().into_iter().map(affine).collect();
        for (node, mapped) in Lut::nodes().into_iter().zip(smooth_map(&lattice(), &to, &[1.0 / 343.0; 343], 1.0)) {
            assert!(affine(node).iter().zip(mapped).all(|(a, b)| (a - b).abs() < 1e-3), "{node:?}");
        }
    }

    #[test]
    fn a_step_is_spread_to_the_slope_limit() {
        let mut mapped: Vec<[f32; 3]> = Lut::nodes().into_iter().map(|[r, g, b]| [r.round(), g, b]).collect();
        bound_slope(&mut mapped, &vec![1.0; SIDE.pow(3)], 3.0);
        let steepest = mapped
            .chunks(SIDE)
            .flat_map(|line| line.windows(2))
            .map(|pair| (pair[1][0] - pair[0][0]) * 32.0)
            .fold(0.0, f32::max);
        assert!((2.9..3.07).contains(&steepest), "{steepest}");
        assert_eq!((mapped[0][0], mapped[SIDE - 1][0]), (0.0, 1.0));
    }
}
