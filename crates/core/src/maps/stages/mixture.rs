//! A linear map for each piece of each cluster, blended by the chance that a row belongs to it.

use super::preimages::{improved, undoing};
use crate::measure::Mixture;
use crate::numeric::points::{Points, add_product, dot};
use nalgebra::DMatrix;

/// A row with less than this share in a piece takes nothing from its map.
const FAINT: f32 = 1e-6;

/// The part of one component that goes to one of the barycenter's.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Piece {
    pub component: usize,
    /// `[a b]`: the component's pieces share a row `x` by the softmax of `a . x + b`.
    pub gate: Vec<f32>,
    /// `[A c]`, `(d, d + 1)`.
    pub affine: DMatrix<f32>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pieces {
    pub mixture: Mixture,
    /// Those of one component lie together.
    pub pieces: Vec<Piece>,
}

pub fn logit(gate: &[f32], x: &[f32]) -> f32 {
    dot(gate, x) + gate[x.len()]
}

fn softmax(logits: &mut [f32]) {
    let top = logits.iter().copied().fold(f32::MIN, f32::max);
    let mut total = 0.0;
    for logit in logits.iter_mut() {
        *logit = (*logit - top).exp();
        total += *logit;
    }
    for share in logits {
        *share /= total;
    }
}

impl Pieces {
    /// A row for each point, with its share in each piece.
    pub fn shares(&self, points: &Points<f32>) -> Points<f32> {
        let components = self.mixture.shares(points);
        let mut all = Points::zeros(points.len(), self.pieces.len());
        for ((mut rest, x), components) in all.rows_mut().zip(points.rows()).zip(components.rows())
        {
            for siblings in self.pieces.chunk_by(|a, b| a.component == b.component) {
                let shares;
                (shares, rest) = rest.split_at_mut(siblings.len());
                let whole = components[siblings[0].component];
                if whole < FAINT {
                    continue;
                }
                for (share, piece) in shares.iter_mut().zip(siblings) {
                    *share = logit(&piece.gate, x);
                }
                softmax(shares);
                for share in shares {
                    *share *= whole;
                }
            }
        }
        all
    }

    pub fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let dim = points.dim();
        let shares = self.shares(points);
        let mut moved = Points::zeros(points.len(), dim);
        for ((out, x), shares) in moved.rows_mut().zip(points.rows()).zip(shares.rows()) {
            let total: f32 = shares.iter().filter(|&&share| share >= FAINT).sum();
            for (piece, &share) in self.pieces.iter().zip(shares) {
                if share >= FAINT {
                    let (matrix, offset) = piece.affine.as_slice().split_at(dim * dim);
                    add_product(out, matrix, x, share / total);
                    add_product(out, offset, &[1.0], share / total);
                }
            }
            if total == 0.0 {
                // No component reaches so far.
                out.fill(f32::NAN);
            }
        }
        moved
    }

    /// Each point comes from the piece that is likeliest to have sent a row there.
    pub fn invert(&self, points: &Points<f32>) -> Points<f32> {
        let dim = points.dim();
        let mut guesses = points.clone();
        let mut best = vec![(f32::NEG_INFINITY, 0); points.len()];
        let mut backs = Vec::new();
        for (number, piece) in self.pieces.iter().enumerate() {
            let matrix = piece.affine.columns(0, dim).into_owned();
            let back = undoing(&matrix);
            let own = points
                .map(|axis, z| z - piece.affine[(axis, dim)])
                .multiplied(&back);
            let log_gain = matrix.cast::<f64>().determinant().abs().max(1e-300).ln() as f32;
            let likelihoods = self
                .mixture
                .part(&[piece.component])
                .bells()
                .log_density(&own);
            let log_share = self.mixture.components[piece.component].share.ln() as f32;
            for (row, (x, guess)) in own.rows().zip(guesses.rows_mut()).enumerate() {
                let siblings = self
                    .pieces
                    .iter()
                    .filter(|other| other.component == piece.component);
                let top = siblings
                    .map(|other| logit(&other.gate, x))
                    .fold(f32::MIN, f32::max);
                let score = log_share + likelihoods[row] + logit(&piece.gate, x) - top - log_gain;
                if score > best[row].0 {
                    best[row] = (score, number);
                    guess.copy_from_slice(x);
                }
            }
            backs.push(back);
        }
        let step = |row: usize, miss: &[f32], x: &mut [f32], size: f32| {
            add_product(x, backs[best[row].1].as_slice(), miss, size);
        };
        improved(guesses, points, |x| self.apply(x), step)
    }
}
