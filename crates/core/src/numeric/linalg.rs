//! Functions of symmetric positive semi-definite matrices.

use nalgebra::{DMatrix, Dyn, SymmetricEigen};
use rayon::prelude::*;

pub type Matrix = DMatrix<f64>;

/// The ratio of variances beyond which QR iteration loses the small ones to rounding.
const GRADED: f64 = 1e6;

/// Whether the axes differ so much in scale that they need [`eigen`]'s slower way.
pub fn is_graded(matrix: &Matrix) -> bool {
    let diagonal = matrix.diagonal();
    diagonal
        .iter()
        .any(|&entry| entry > 0.0 && entry * GRADED < diagonal.max())
}

/// Eigenvalues and eigenvectors. For a graded matrix they come from Jacobi rotations, which keep
/// each eigenvalue's relative accuracy (Demmel and Veselic, 1992).
pub fn eigen(matrix: &Matrix) -> SymmetricEigen<f64, Dyn> {
    let mut matrix = (matrix + matrix.transpose()) * 0.5;
    let dim = matrix.nrows();
    // Rotations cost too much for hundreds of axes.
    if dim > 128 || !is_graded(&matrix) {
        return matrix.symmetric_eigen();
    }

    let mut eigenvectors = Matrix::identity(dim, dim);
    for _ in 0..30 {
        let mut has_turned = false;
        for (p, q) in (0..dim).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let [first, second, between] = [matrix[(p, p)], matrix[(q, q)], matrix[(p, q)]];
            if between.abs() <= 1e-15 * (first * second).abs().sqrt() {
                continue;
            }

            let (sin, cos) = (0.5 * (2.0 * between / (second - first)).atan()).sin_cos();
            let turn = |a: f64, b: f64| (cos * a - sin * b, sin * a + cos * b);
            for k in 0..dim {
                (matrix[(k, p)], matrix[(k, q)]) = turn(matrix[(k, p)], matrix[(k, q)]);
                (eigenvectors[(k, p)], eigenvectors[(k, q)]) =
                    turn(eigenvectors[(k, p)], eigenvectors[(k, q)]);
            }

            for k in 0..dim {
                (matrix[(p, k)], matrix[(q, k)]) = turn(matrix[(p, k)], matrix[(q, k)]);
            }
            (matrix[(p, q)], matrix[(q, p)]) = (0.0, 0.0);
            has_turned = true;
        }

        if !has_turned {
            break;
        }
    }
    SymmetricEigen {
        eigenvectors,
        eigenvalues: matrix.diagonal(),
    }
}

/// Applies `function` to the eigenvalues, with negative rounding errors taken as zero.
pub fn spectral(matrix: &Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let mut eigen = eigen(matrix);
    eigen
        .eigenvalues
        .apply(|value| *value = function(value.max(0.0)));
    eigen.recompose()
}

pub fn root(matrix: &Matrix) -> Matrix {
    spectral(matrix, f64::sqrt)
}

pub fn inverse_root(matrix: &Matrix) -> Matrix {
    spectral(matrix, |value| value.powf(-0.5))
}

pub fn log_determinant(matrix: &Matrix) -> f64 {
    eigen(matrix)
        .eigenvalues
        .iter()
        .map(|value| value.ln())
        .sum()
}

/// `matrix + amount * I`.
pub fn ridge(matrix: &Matrix, amount: f64) -> Matrix {
    matrix + Matrix::identity(matrix.nrows(), matrix.nrows()) * amount
}

/// The optimal linear map between centred Gaussians: `S^-1/2 (S^1/2 T S^1/2)^1/2 S^-1/2`.
///
/// A small ridge on both sides, at each axis's own scale, keeps it finite where `source` is flat.
pub fn gaussian_map(source: &Matrix, target: &Matrix) -> Matrix {
    let from = source.trace();
    let to = target.trace();
    if from <= 0.0 || to <= 0.0 {
        return target * 0.0;
    }

    let floor = Matrix::from_diagonal(
        &(source.diagonal() / from + target.diagonal() / to)
            .map(|variance| 1e-7 * variance + 1e-40),
    );
    let source = source / from + &floor;
    let target = target / to + floor;
    // The symmetric root would drown thin axes in the wide ones' rounding.
    let [half, inverse] = (is_graded(&source).then(|| factor(&source)).flatten())
        .unwrap_or_else(|| [root(&source), inverse_root(&source)]);
    inverse.transpose() * root(&(half.transpose() * target * half)) * inverse * (to / from).sqrt()
}

/// The optimal linear map for rows of data. Where the `source` is flat no slope can be measured,
/// so a new row keeps its offset from that plane.
pub fn linear_map(source: &Matrix, target: &Matrix) -> Matrix {
    /// The source's share of both sides' variance in a direction, below which it is only rounding.
    const FLAT: f64 = 1e-7;
    let scales = (source + target)
        .diagonal()
        .map(|variance| variance.sqrt().max(1e-150));
    let shares = source.map_with_location(|i, j, entry| entry / scales[i] / scales[j]);
    let off_plane =
        spectral(&shares, |share| f64::from(share < FLAT)).map_with_location(|i, j, entry| {
            if entry.abs() < 1e-12 {
                0.0
            } else {
                entry * scales[i] / scales[j]
            }
        });
    let map = gaussian_map(source, target);
    &map - &map * &off_plane + off_plane
}

/// The covariance of the barycenter of Gaussians if theirs commute, and else a guess at it.
pub fn commuting_barycenter(covariances: &[Matrix], weights: &[f64]) -> Matrix {
    let half = average(covariances, weights, root);
    &half * &half
}

/// The covariance of the barycenter of Gaussians, by the fixed-point iteration `S <- A S A`
/// (Alvarez-Esteban and others, 2016).
pub fn gaussian_barycenter(covariances: &[Matrix], weights: &[f64]) -> Matrix {
    let mut current = commuting_barycenter(covariances, weights);
    for _ in 0..20 {
        let map = average(covariances, weights, |own| gaussian_map(&current, own));
        let next = &map * &current * &map;
        let change = (&next - &current).map_with_location(|i, j, change| {
            change.abs() - 1e-6 * (next[(i, i)] * next[(j, j)]).abs().sqrt()
        });
        current = next;
        if change.max() <= 0.0 {
            break;
        }
    }
    current
}

/// The weighted sum of `term` of each matrix.
pub fn average(
    matrices: &[Matrix],
    weights: &[f64],
    term: impl Fn(&Matrix) -> Matrix + Sync,
) -> Matrix {
    let terms = matrices.par_iter().zip(weights);
    let terms: Vec<Matrix> = terms
        .map(|(matrix, &weight)| term(matrix) * weight)
        .collect();
    terms.into_iter().sum()
}

/// A factor `L` with `L L' = matrix`, and its inverse: Cholesky's, from the widest axis down.
pub fn factor(matrix: &Matrix) -> Option<[Matrix; 2]> {
    let dim = matrix.nrows();
    let mut order: Vec<usize> = (0..dim).collect();
    order.sort_by(|&a, &b| matrix[(b, b)].total_cmp(&matrix[(a, a)]));
    let sorting = Matrix::from_fn(dim, dim, |i, j| f64::from(order[i] == j));

    let lower = (&sorting * matrix * sorting.transpose())
        .cholesky()?
        .unpack();
    let inverse = lower.solve_lower_triangular(&sorting)?;
    Some([sorting.transpose() * lower, inverse])
}

/// The symmetric `B` with `B S + S B = C + C'`, for positive definite `S`.
pub fn lyapunov(s: &Matrix, c: &Matrix) -> Matrix {
    let eigen = s.clone().symmetric_eigen();
    let axes = &eigen.eigenvectors;
    let values = &eigen.eigenvalues;
    let turned = axes.transpose() * (c + c.transpose()) * axes;
    axes * turned.map_with_location(|i, j, entry| entry / (values[i] + values[j]))
        * axes.transpose()
}

/// `x' M x / 2`.
pub fn half_form(matrix: &Matrix, x: &[f32]) -> f64 {
    let column = |entries: &[f64]| {
        entries
            .iter()
            .zip(x)
            .map(|(entry, &x)| entry * f64::from(x))
            .sum::<f64>()
    };
    0.5 * matrix
        .as_slice()
        .chunks_exact(x.len())
        .zip(x)
        .map(|(entries, &x)| column(entries) * f64::from(x))
        .sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    #[test]
    fn a_map_is_right_on_axes_a_billion_times_apart() {
        let scales = Matrix::from_diagonal(&vec![1e-4, 1e5, 1.0].into());
        let correlated =
            |r: f64| &scales * Matrix::from_fn(3, 3, |i, j| if i == j { 1.0 } else { r }) * &scales;
        let source = correlated(0.5);
        let target = correlated(-0.2) * 3.0;
        let map = gaussian_map(&source, &target);
        let reached = &map * source * &map;
        assert!(
            reached
                .iter()
                .zip(&target)
                .all(|(found, wanted)| (found / wanted - 1.0).abs() < 1e-4)
        );
    }

    #[test]
    fn a_flat_source_regresses_on_its_plane_and_keeps_offsets_from_it() {
        let source = Matrix::from_row_slice(2, 2, &[1.0, 0.0, 0.0, 0.0]);
        let target = Matrix::from_row_slice(2, 2, &[4.0, 1.0, 1.0, 1.0]);
        let wanted = Matrix::from_row_slice(2, 2, &[2.0, 0.0, 0.5, 1.0]);
        assert!((linear_map(&source, &target) - wanted).amax() < 1e-3);
        assert_eq!(linear_map(&(source * 0.0), &target), Matrix::identity(2, 2));
    }

    #[test]
    fn maps_and_lyapunov_solutions_satisfy_their_equations() {
        let mut rng = Seed(0).rng();
        for dim in 1..7 {
            let mut square = || Matrix::from_fn(dim, dim + 2, |_, _| normal(&mut rng).into());
            let a = square();
            let b = square();
            let source = &a * a.transpose();
            let target = &b * b.transpose();
            let map = gaussian_map(&source, &target);
            assert!((&map * &source * &map - &target).norm() < 1e-3 * target.norm());
            assert!((&map - map.transpose()).norm() < 1e-9);
            let cross = &a * b.transpose();
            let solution = lyapunov(&source, &cross);
            assert!(
                (&solution * &source + &source * &solution - &cross - cross.transpose()).norm()
                    < 1e-9
            );
        }
    }
}
