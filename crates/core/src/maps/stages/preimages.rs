//! Finding the points that a map takes to given ones.

use crate::numeric::points::{Points, squared_distance};
use nalgebra::{DMatrix, RealField};

/// Steps that improve a first guess.
const STEPS: usize = 6;

/// The inverse, or the pseudo-inverse if the `matrix` flattens some direction.
pub fn undoing<T: RealField + Copy>(matrix: &DMatrix<T>) -> DMatrix<T> {
    let identity = DMatrix::identity(matrix.nrows(), matrix.nrows());
    let undoes = |inverse: &DMatrix<T>| {
        let trace = (inverse * matrix - &identity).diagonal();
        trace.amax() < nalgebra::convert(1e-3) && inverse.iter().all(|entry| entry.is_finite())
    };
    let rounding = matrix.amax() * nalgebra::convert(1e-6);
    (matrix.clone().try_inverse().filter(undoes))
        .or_else(|| matrix.clone().pseudo_inverse(rounding).ok())
        .unwrap_or(identity)
}

/// Moves the `guesses` so that `forward` takes them nearer to the `targets`. `step` turns what
/// the guess of that number misses by into a move. A move that does not help is tried again, halved.
pub fn improved(
    mut guesses: Points<f32>,
    targets: &Points<f32>,
    forward: impl Fn(&Points<f32>) -> Points<f32>,
    step: impl Fn(usize, &[f32], &mut [f32], f32),
) -> Points<f32> {
    let mut images = forward(&guesses);
    let mut sizes = vec![1.0; targets.len()];
    for _ in 0..STEPS {
        let mut trials = guesses.clone();
        for (row, trial) in trials.rows_mut().enumerate() {
            let miss = targets.row(row).iter().zip(images.row(row));
            step(
                row,
                &Vec::from_iter(miss.map(|(target, image)| target - image)),
                trial,
                sizes[row],
            );
        }
        let tried = forward(&trials);
        for (row, (guess, image)) in guesses.rows_mut().zip(images.rows_mut()).enumerate() {
            let target = targets.row(row);
            if squared_distance(tried.row(row), target) < squared_distance(image, target) {
                guess.copy_from_slice(trials.row(row));
                image.copy_from_slice(tried.row(row));
            } else {
                sizes[row] *= 0.5;
            }
        }
    }
    guesses
}
