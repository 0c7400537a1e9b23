//! The kinds of subject, and the linear probe that tells them from a patch's features.
//!
//! `experiments/checks/fit_scenery.py` fits the probe, to model-labelled patches.

use super::dino::FEATURES;
use nalgebra::DMatrix;
use std::sync::LazyLock;

/// Things are people, animals, clothes, food, furniture and all else that is not scenery.
pub const KINDS: [&str; 6] = ["sky", "things", "foliage", "water", "ground", "buildings"];
pub(super) const SKY: usize = 0;
pub(super) const THINGS: usize = 1;
pub(super) const FOLIAGE: usize = 2;
/// The difference of cosines over which two patches of a photo cease to share their chances.
const LIKENESS: f32 = 0.12;

/// A row for each kind: the weights of the features, and then a constant.
static PROBE: LazyLock<DMatrix<f32>> = LazyLock::new(|| {
    let numbers = include_str!("probe.txt").split_whitespace();
    let numbers = numbers.map(|number| number.parse().expect("the probe is built in"));
    DMatrix::from_row_iterator(KINDS.len(), FEATURES + 1, numbers)
});

fn softmax_columns(mut scores: DMatrix<f32>) -> DMatrix<f32> {
    for mut column in scores.column_iter_mut() {
        let top = column.max();
        column.apply(|score| *score = (*score - top).exp());
        column /= column.sum();
    }
    scores
}

/// `(kinds, patches)`: each patch's chance of being of each kind, from a column of `features` for each.
pub(super) fn chances(features: &DMatrix<f32>) -> DMatrix<f32> {
    softmax_columns(&*PROBE * features.clone().insert_row(FEATURES, 1.0))
}

/// The same for all the patches of one photo. A few of the network's patches are junk, and one
/// thing should be of one kind, so each takes the mean over those that are like it.
pub(super) fn shared_chances(features: &DMatrix<f32>) -> DMatrix<f32> {
    chances(features) * softmax_columns(features.transpose() * features / LIKENESS)
}
