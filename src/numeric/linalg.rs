//! Functions of symmetric positive semi-definite matrices.

use nalgebra::DMatrix;

pub type Matrix = DMatrix<f64>;

/// Applies `function` to the eigenvalues, with negative rounding errors taken as zero.
pub fn spectral(matrix: &Matrix, function: impl Fn(f64) -> f64) -> Matrix {
    let mut eigen = ((matrix + matrix.transpose()) * 0.5).symmetric_eigen();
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
    matrix
        .symmetric_eigenvalues()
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
/// A small ridge on both sides keeps it finite where `source` is flat.
pub fn gaussian_map(source: &Matrix, target: &Matrix) -> Matrix {
    let from = source.trace();
    let to = target.trace();
    if from <= 0.0 || to <= 0.0 {
        return target * 0.0;
    }

    let source = ridge(&(source / from), 1e-7);
    let target = ridge(&(target / to), 1e-7);
    let half = root(&source);
    let inverse = inverse_root(&source);
    &inverse * root(&(&half * target * &half)) * &inverse * (to / from).sqrt()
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
