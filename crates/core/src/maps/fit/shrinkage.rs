//! Covariances from few rows.
//!
//! Most of what such covariances differ by is chance, and a map that follows it adds error. So each
//! group's correlations are shrunk towards those of all groups, and those towards none, as in
//! Friedman's regularised discriminant analysis (1989). Cross-validated likelihood says how far.

use super::linear;
use crate::maps::groups::{Group, Groups};
use crate::numeric::linalg::{Matrix, eigen, inverse_root, ridge};
use crate::numeric::seed::Seed;
use nalgebra::DVector;
use rayon::prelude::*;

const FOLDS: usize = 4;
/// With so many rows for each column, chance moves a row by under 5% of a deviation.
const AMPLE: usize = 100;
/// The groups whose own likelihood is scored.
const MOST_SCORED: usize = 16;
/// The shares of the common correlations that may be given up.
const SHARES: [f64; 11] = [
    0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0,
];
/// The rows for each column that the common correlations may count as, beside a group's own.
const PRIOR_ROWS: [f64; 10] = [0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e9];
/// Keeps the likelihood of flat data finite.
const THINNEST: f64 = 1e-8;

/// The sum of `z z'` over some standardised rows.
#[derive(Clone)]
struct Scatter {
    sum: Matrix,
    rows: f64,
}

impl Scatter {
    fn total<'a>(mut parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut total = parts.next().expect("there are groups and folds").clone();
        for part in parts {
            total.sum += &part.sum;
            total.rows += part.rows;
        }
        total
    }

    /// The same for the rows that are not in `part`.
    fn without(&self, part: &Self) -> Self {
        Self {
            sum: &self.sum - &part.sum,
            rows: self.rows - part.rows,
        }
    }

    fn mean(&self) -> Matrix {
        &self.sum / self.rows.max(1.0)
    }

    /// Twice the negative log-likelihood of these rows, less a constant, under the `estimate` when
    /// each of the `shares` of it is replaced by the identity.
    fn losses(&self, estimate: &Matrix, shares: impl Iterator<Item = f64>) -> DVector<f64> {
        let axes = eigen(estimate);
        let squares = axes
            .eigenvectors
            .tr_mul(&(&self.sum * &axes.eigenvectors))
            .diagonal();
        let mut losses = Vec::new();
        for share in shares {
            let variances = axes
                .eigenvalues
                .map(|own| (1.0 - share) * own.max(0.0) + share + THINNEST);
            let terms = variances.zip_map(&squares, |variance, square| {
                self.rows * variance.ln() + square / variance
            });
            losses.push(terms.sum());
        }
        losses.into()
    }
}

fn folds_of(group: &Group) -> Vec<Scatter> {
    let dim = group.moments.dim();
    let rows = group
        .rows
        .draw(group.rows.points.len().min(AMPLE * dim), Seed(0));
    let deviations = group.moments.deviations();
    let standard =
        rows.map(|axis, x| (x - group.frame.origin[axis]) / group.frame.scale / deviations[axis]);
    let mut folds = Vec::new();
    for fold in 0..FOLDS {
        let own = standard.select((fold..standard.len()).step_by(FOLDS));
        let columns = Matrix::from_column_slice(dim, own.len(), own.values());
        let mut sum = &columns * columns.transpose();
        // A constant column has no correlations, whatever it is shrunk to.
        for axis in (0..dim).filter(|&axis| group.moments.covariance[(axis, axis)] == 0.0) {
            sum[(axis, axis)] = own.len() as f64;
        }
        folds.push(Scatter {
            sum,
            rows: own.len() as f64,
        });
    }
    folds
}

/// Weighted points are a distribution, and no sample of one. Nor are a handful.
fn is_noisy(group: &Group) -> bool {
    (2 * FOLDS..AMPLE * group.moments.dim()).contains(&group.rows.points.len())
        && group.rows.is_even()
}

/// Scores a group's own `folds` under each of the `PRIOR_ROWS`. The `whitenings` are of the common
/// correlations without each fold.
fn own_losses(folds: &[Scatter], whitenings: &[Matrix]) -> DVector<f64> {
    let all = Scatter::total(folds.iter());
    let dim = all.sum.nrows() as f64;
    let mut losses = DVector::zeros(PRIOR_ROWS.len());
    for (fold, whitening) in folds.iter().zip(whitenings) {
        let training = all.without(fold);
        let held_out = Scatter {
            sum: whitening * &fold.sum * whitening,
            rows: fold.rows,
        };
        let estimate = whitening * ridge(&training.mean(), THINNEST) * whitening;
        let shares = PRIOR_ROWS
            .iter()
            .map(|rows| rows * dim / (rows * dim + training.rows));
        losses += held_out.losses(&estimate, shares);
    }
    losses
}

/// Each group's covariance in its frame. Its variances are the rows' own.
pub fn covariances(groups: &Groups) -> Vec<Matrix> {
    let mut covariances = linear::covariances(groups);
    let noisy =
        Vec::from_iter((0..covariances.len()).filter(|&group| is_noisy(&groups.each[group])));
    if noisy.is_empty() || groups.dim() == 1 || covariances.len() == 1 {
        return covariances;
    }

    let folds: Vec<Vec<Scatter>> = groups.each.par_iter().map(folds_of).collect();
    let pooled =
        Vec::from_iter((0..FOLDS).map(|fold| Scatter::total(folds.iter().map(|own| &own[fold]))));
    let all = Scatter::total(pooled.iter());
    let losses = pooled
        .iter()
        .map(|fold| fold.losses(&all.without(fold).mean(), SHARES.into_iter()));
    let share = SHARES[losses.sum::<DVector<f64>>().imin()];
    let common = |scatter: &Scatter| ridge(&(scatter.mean() * (1.0 - share)), share);

    let whitenings = Vec::from_iter(
        pooled
            .iter()
            .map(|fold| inverse_root(&ridge(&common(&all.without(fold)), THINNEST))),
    );
    let scored = noisy.par_iter().take(MOST_SCORED);
    let losses: Vec<DVector<f64>> = scored
        .map(|&group| own_losses(&folds[group], &whitenings))
        .collect();
    let prior_rows =
        groups.dim() as f64 * PRIOR_ROWS[losses.into_iter().sum::<DVector<f64>>().imin()];

    let common = common(&all);
    for group in noisy {
        let own = &mut covariances[group];
        let variances = own.diagonal();
        let prior = common.map_with_location(|i, j, entry| {
            entry * (variances[i] * variances[j] / (common[(i, i)] * common[(j, j)])).sqrt()
        });
        let share = prior_rows / (prior_rows + groups.each[group].rows.points.len() as f64);
        *own = &*own * (1.0 - share) + prior * share;
    }
    covariances
}
