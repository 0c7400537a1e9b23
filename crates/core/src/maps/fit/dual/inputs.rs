//! The rows that a dual is trained on and judged by, and their linear maps.

use crate::learning::tensors::tensor;
use crate::maps::directions::{SEEKING_ROWS, sought};
use crate::maps::fit::linear::covariances;
use crate::maps::groups::{Groups, Split};
use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, eigen, gaussian_barycenter, gaussian_map};
use crate::numeric::seed::Seed;
use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;
use rand::RngExt;

/// Rows in each shard of a step, and the most inputs that share one.
pub(super) const SHARD: usize = 256;
const MOST_SHARING: usize = 8;

/// One input, in its own frame.
pub(super) struct Input {
    pub weight: f32,
    pub training: Cloud<f32>,
    /// The running sum of the training rows' masses.
    cumulative: Vec<f64>,
    pub held_out: Cloud<f32>,
    /// The linear map from the barycenter to this input.
    pub linear: DMatrix<f32>,
    pub inverse: DMatrix<f32>,
}

pub(super) struct Inputs {
    pub each: Vec<Input>,
    /// The input that has all the weight, if one has. Maps to it go by way of the inputs' midpoint,
    /// since the dual has no gradient in an input of weight zero.
    pub anchor: Option<usize>,
    /// The principal axes of the Gaussian barycenter, as columns, and its deviation along each.
    pub axes: DMatrix<f32>,
    pub deviations: Vec<f32>,
}

/// Some rows of each of some inputs.
pub(super) struct Batch {
    pub inputs: Vec<usize>,
    /// `(inputs, rows, d)`.
    pub rows: Tensor<3>,
    /// `(inputs, 1, 1)`. A mean over the batch with these weights estimates `sum_i w_i E`.
    pub weights: Tensor<3>,
}

/// The groups' covariances, with none flat: that would have no inverse.
fn thickened(groups: &Groups) -> Vec<Matrix> {
    let mut covariances = covariances(groups);
    let typical: Matrix = covariances.iter().sum::<Matrix>() / covariances.len() as f64;
    for covariance in &mut covariances {
        *covariance +=
            Matrix::from_diagonal(&typical.diagonal().map(|variance| 1e-5 * variance + 1e-20));
    }
    covariances
}

impl Inputs {
    /// The axes are those of the `whole` groups, before they were split.
    pub fn new(split: &Split, whole: &Groups) -> Self {
        let groups = &split.training;
        let count = groups.each.len();
        let anchor = groups.each.iter().position(|group| group.pull == 1.0);
        let weights = match anchor {
            Some(_) => vec![1.0 / count as f64; count],
            None => groups.pulls(),
        };
        let covariances = thickened(groups);
        let barycenter = gaussian_barycenter(&covariances, &weights);

        let mut each = Vec::new();
        for (index, training) in groups.framed().into_iter().enumerate() {
            let sums = training.masses.iter().scan(0.0, |sum, mass| {
                *sum += mass;
                Some(*sum)
            });
            each.push(Input {
                weight: weights[index] as f32,
                cumulative: sums.collect(),
                training,
                held_out: split.held_out[index].enter(&groups.each[index].frame),
                linear: gaussian_map(&barycenter, &covariances[index]).cast(),
                inverse: gaussian_map(&covariances[index], &barycenter).cast(),
            });
        }

        let basis = eigen(&gaussian_barycenter(&thickened(whole), &weights));
        let variances = basis.eigenvalues.iter();
        Self {
            each,
            anchor,
            axes: basis.eigenvectors.cast(),
            deviations: variances
                .map(|variance| variance.max(1e-24).sqrt() as f32)
                .collect(),
        }
    }

    /// Those trained on, of all inputs together.
    pub fn rows(&self) -> usize {
        self.each
            .iter()
            .map(|input| input.training.points.len())
            .sum()
    }

    pub fn dim(&self) -> usize {
        self.deviations.len()
    }

    /// From a point of the barycenter to its deviations along the principal axes.
    pub fn whitening(&self) -> DMatrix<f32> {
        DMatrix::from_fn(self.dim(), self.dim(), |i, j| {
            self.axes[(j, i)] / self.deviations[i]
        })
    }

    /// Each row of `starts`, turned to a whitened direction in which the inputs differ after their
    /// linear maps. In many dimensions training alone would find few of those.
    pub fn directions_of_difference(&self, starts: DMatrix<f32>) -> DMatrix<f32> {
        let (dim, whitening) = (self.dim(), self.whitening());
        let mut white = Vec::new();
        for input in &self.each {
            let points = &input.training.points;
            let count = points.len().min(SEEKING_ROWS / self.each.len());
            let rows = DMatrix::from_column_slice(dim, count, &points.values()[..dim * count]);
            white.push(&whitening * &input.inverse * rows);
        }
        sought(starts, &white)
    }

    /// Shard number `shard` of all the run's steps, which have so many `shards` each. Many inputs take turns.
    pub fn batch(&self, shard: usize, shards: usize, seed: Seed, device: &Device) -> Batch {
        let count = self.each.len();
        let sharing = if shards.is_multiple_of(count) {
            1
        } else {
            count.min(MOST_SHARING)
        };
        let inputs = Vec::from_iter((0..sharing).map(|place| (shard * sharing + place) % count));
        let rows = SHARD / sharing;

        let mut rng = seed.at(shard).rng();
        let (mut values, mut weights) = (Vec::new(), Vec::new());
        for input in inputs.iter().map(|&input| &self.each[input]) {
            let (&total, earlier) = input.cumulative.split_last().expect("an input has a row");
            for _ in 0..rows {
                let level = total * rng.random::<f64>();
                let pick = earlier.partition_point(|&sum| sum <= level);
                values.extend_from_slice(input.training.points.row(pick));
            }
            weights.push(input.weight * count as f32);
        }
        Batch {
            inputs,
            rows: tensor(values, [sharing, rows, self.dim()], device),
            weights: tensor(weights, [sharing, 1, 1], device),
        }
    }
}
