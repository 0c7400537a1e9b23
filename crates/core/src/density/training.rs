//! Fitting the network to examples.
//!
//! The default loss is logistic. With `r = h - ln q - ln NOISE`, a point of positive weight `p` and
//! negative weight `n` costs `p softplus(-r) + n NOISE softplus(r)`, least at `exp(h) = q p / n`.

use super::fused::Fused;
use super::grids::FEATURES;
use super::network::Network;
use crate::learning::Parameters;
use crate::learning::tensors::{rows, tensor, weight_and_bias};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use burn::tensor::activation::log_sigmoid;
use burn::tensor::{Device, Tensor};
use nalgebra::{DMatrix, DMatrixView, DVector, Dyn};
use rand::RngExt;
use rayon::prelude::*;

/// The weight of the negatives. Above 1 the loss nears the one that conserves mass exactly.
const NOISE: f32 = 4.0;
/// Rows for each task. Fixed, so that sums do not depend on the number of threads.
const SHARD: usize = 256;

/// What the network should give at each of some points.
pub(crate) enum Targets {
    /// `ln q`, and the positive and negative weight of the logistic loss.
    Logistic(Vec<[f32; 3]>),
    /// `h` itself, under a squared loss.
    Values(Vec<f32>),
}

impl Targets {
    /// The first two derivatives of one point's loss, for the fused loops.
    fn slopes(&self, index: usize, h: f32) -> (f32, f32) {
        match self {
            Self::Values(values) => (h - values[index], 1.0),
            Self::Logistic(rows) => {
                let [log_q, positive, negative] = rows[index];
                let chance = 1.0 / (1.0 + NOISE * (log_q - h).exp());
                let total = positive + negative * NOISE;
                (total * chance - positive, total * chance * (1.0 - chance))
            }
        }
    }
}

/// Points, and what the network should give at each.
pub(crate) struct Examples<'a> {
    pub points: &'a Points<f32>,
    pub targets: Targets,
    /// Points in each optimiser step.
    pub batch: usize,
    /// Whether they train the grid encoding. Only points that fill its cells can.
    pub trains_grids: bool,
}

impl Examples<'_> {
    /// The mean loss of the `network` over the examples of these numbers.
    pub(super) fn loss(&self, network: &Network, picks: &[usize], device: &Device) -> Tensor<1> {
        let points = self.points.select(picks.iter().copied());
        let h = network.forward(&rows(points.values(), points.dim(), device));
        match &self.targets {
            Targets::Values(values) => {
                let wanted = Vec::from_iter(picks.iter().map(|&pick| values[pick]));
                (h - rows(&wanted, 1, device)).square().mean() * 0.5
            }
            Targets::Logistic(targets) => {
                let [log_q, positive, negative] = [0, 1, 2].map(|column| {
                    let values = picks.iter().map(|&pick| targets[pick][column]);
                    rows(&Vec::from_iter(values), 1, device)
                });
                let r = h - log_q - NOISE.ln();
                -(log_sigmoid(r.clone()) * positive + log_sigmoid(-r) * negative * NOISE).mean()
            }
        }
    }

    /// A stratified minibatch.
    pub(super) fn pick(&self, seed: Seed) -> Vec<usize> {
        let count = self.points.len();
        let mut rng = seed.rng();
        (0..self.batch)
            .map(|row| (row * count + rng.random_range(0..count)) / self.batch)
            .collect()
    }
}

fn transposed(matrix: &DMatrix<f32>, columns: usize) -> DMatrixView<'_, f32, Dyn, Dyn> {
    DMatrixView::from_slice_with_strides(
        matrix.as_slice(),
        columns,
        matrix.nrows(),
        matrix.nrows(),
        1,
    )
}

/// The gradient of [`Examples::loss`], by the fused loops.
pub(super) fn fused_gradient(
    network: &Network,
    examples: &Examples,
    picks: &[usize],
) -> Parameters {
    let fused = Fused::new(network);
    let one_shard = |shard: &[usize]| {
        let points = examples.points.select(shard.iter().copied());
        let pass = fused.pass(points.values());

        let slope =
            |(&index, &h): (&usize, &f32)| examples.targets.slopes(index, h).0 / picks.len() as f32;
        let by_value = Vec::from_iter(shard.iter().zip(&pass.values).map(slope));
        (points, fused.gradients(&pass, &by_value))
    };

    let shards: Vec<_> = picks.par_chunks(SHARD).map(one_shard).collect();
    let mut gradient = Vec::new();
    for layer in 0..network.layers.len() {
        gradient.extend(weight_and_bias(
            &shards.iter().map(|shard| &shard.1.layers[layer]).sum(),
        ));
    }
    if examples.trains_grids {
        let table = |level: usize| {
            let values = fused.table_gradient(level, &shards);
            let shape = [values.len() / FEATURES, FEATURES];
            tensor(values, shape, &Device::flex())
        };
        gradient.par_extend((0..network.grids.len()).into_par_iter().map(table));
    }
    Parameters(gradient)
}

/// Newton steps on the last layer, in which the loss is convex. Stochastic steps leave each mode's
/// mass a percent or so off, and this removes that noise.
pub(crate) fn polish(network: &mut Network, examples: &Examples) {
    const ROUNDS: usize = 3;
    /// Damping, as a share of the mean curvature. It leaves alone what the examples hardly see.
    const DAMPING: f64 = 1e-3;
    /// Curvature added at every example. Where there is no mass the loss is flat, and a step that
    /// cost nothing there could raise a false mode.
    const STIFFNESS: f32 = 0.1;
    /// The most that a step changes the log-density, as a root mean square where the loss curves.
    const LONGEST: f64 = 0.3;

    let fused = Fused::new(network);
    let rows = examples
        .points
        .values()
        .par_chunks(4 * SHARD * examples.points.dim());
    let last_inputs = |rows: &[f32]| {
        let pass = fused.pass(rows);
        (pass.last_inputs(), DVector::from_vec(pass.values))
    };

    let shards: Vec<(DMatrix<f32>, DVector<f32>)> = rows.map(last_inputs).collect();
    let size = shards[0].0.nrows();

    let mut change = DVector::<f32>::zeros(size);
    let mut curvature = DMatrix::<f64>::zeros(size, size);
    for round in 0..ROUNDS {
        let one_shard = |(shard, (hidden, values)): (usize, &(DMatrix<f32>, DVector<f32>))| {
            let values = values + hidden.tr_mul(&change);
            let slopes =
                |(row, &h): (usize, &f32)| examples.targets.slopes(shard * 4 * SHARD + row, h);
            let (first, second): (Vec<f32>, Vec<f32>) =
                values.iter().enumerate().map(slopes).unzip();
            let curvature = (round == 0).then(|| {
                let mut weighted = hidden.clone();
                for (mut column, weight) in weighted.column_iter_mut().zip(second) {
                    column *= weight + STIFFNESS;
                }
                (weighted * transposed(hidden, hidden.ncols())).cast::<f64>()
            });
            ((hidden * DVector::from_vec(first)).cast::<f64>(), curvature)
        };

        let parts: Vec<_> = shards.par_iter().enumerate().map(one_shard).collect();
        parts
            .iter()
            .flat_map(|part| &part.1)
            .for_each(|part| curvature += part);
        let gradient: DVector<f64> = parts.iter().map(|part| &part.0).sum();

        let damping = DAMPING * curvature.trace() / size as f64;
        let Some(factor) = crate::numeric::linalg::ridge(&curvature, damping).cholesky() else {
            return;
        };
        let step = factor.solve(&gradient);
        let length = (step.dot(&(&curvature * &step)) / curvature[(size - 1, size - 1)]).sqrt();
        if !length.is_finite() {
            return;
        }
        change -= (step / (length / LONGEST).max(1.0)).cast::<f32>();
    }

    network.shift_output(&change);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::langevin::LogDensity;
    use crate::density::network::tests::example;
    use crate::learning::tensors::{layer, layer_matrix, values};

    #[test]
    fn the_logistic_slopes_are_its_derivatives_and_vanish_at_the_target() {
        let targets = Targets::Logistic(vec![[0.0, 0.7, 2.0]]);
        let loss = |ratio: f64| {
            let r = ratio - f64::from(NOISE).ln();
            0.7 * (-r).exp().ln_1p() + 2.0 * f64::from(NOISE) * r.exp().ln_1p()
        };

        for ratio in [-6.0, -0.3, 2.5] {
            let (first, second) = targets.slopes(0, ratio as f32);
            let [before, here, after] = [-1e-4, 0.0, 1e-4].map(|step| loss(ratio + step));
            assert!((f64::from(first) - (after - before) / 2e-4).abs() < 1e-5);
            assert!((f64::from(second) - (after + before - 2.0 * here) / 1e-8).abs() < 1e-4);
        }
        assert!(targets.slopes(0, 0.35f32.ln()).0.abs() < 1e-6);
    }

    #[test]
    fn weight_gradients_match_finite_differences() {
        let (network, points) = example(2, 4, 8, 2);
        let wanted: Vec<f32> = (0..points.len()).map(|j| (j % 3) as f32).collect();
        let loss = |network: &Network| {
            0.5 * crate::numeric::points::squared_distance(
                &Fused::new(network).values(&points),
                &wanted,
            )
        };

        let examples = Examples {
            points: &points,
            targets: Targets::Values(wanted.clone()),
            batch: 0,
            trains_grids: true,
        };
        let picks: Vec<usize> = (0..points.len()).collect();

        let gradient = fused_gradient(&network, &examples, &picks);
        for (index, parts) in gradient.0.chunks(2).enumerate() {
            let gradient = values(Tensor::cat(parts.to_vec(), 0));
            for entry in [0, 3, gradient.len() - 1] {
                let nudged = |by: f32| {
                    let mut network = network.clone();
                    let mut weights = layer_matrix(&network.layers[index]);
                    weights[entry] += by;
                    network.layers[index] = layer(&weights);
                    loss(&network)
                };
                let numeric = (nudged(0.01) - nudged(-0.01)) / 0.02;
                let found = f64::from(gradient[entry]) * points.len() as f64;
                assert!(
                    (found - numeric).abs() < 0.05 + 0.002 * numeric.abs(),
                    "layer {index}: {numeric}"
                );
            }
        }
    }

    #[test]
    fn polishing_undoes_a_change_to_the_last_layer() {
        let (mut network, points) = example(2, 4, 8, 2);
        let wanted = Fused::new(&network).values(&points);
        network.shift_output(&DVector::repeat(9, 0.05));
        let error = |network: &Network| {
            crate::numeric::points::squared_distance(&Fused::new(network).values(&points), &wanted)
        };

        let before = error(&network);
        polish(
            &mut network,
            &Examples {
                points: &points,
                targets: Targets::Values(wanted.clone()),
                batch: 0,
                trains_grids: true,
            },
        );
        assert!(error(&network) < 1e-4 * before);
    }

    #[test]
    fn polishing_a_cluster_raises_nothing_in_the_emptiness_around_it() {
        for dim in 1..=3 {
            let (mut network, mut points) = example(dim, 4, 8, 2);
            let inside = points.len() / 2;
            for row in points.rows_mut().take(inside) {
                row.iter_mut().for_each(|x| *x *= 0.01);
            }
            let before = Fused::new(&network).values(&points);

            // The cluster should be heavier and tilted. Elsewhere the density is far below `q`.
            let rise = |index: usize| 0.2 + 30.0 * points.row(index)[0];
            let target = |index: usize| match index < inside {
                true => [before[index], rise(index).exp(), 1.0],
                false => [before[index] + 30.0, 0.0, 1.0],
            };
            let examples = Examples {
                points: &points,
                targets: Targets::Logistic((0..points.len()).map(target).collect()),
                batch: 0,
                trains_grids: true,
            };
            polish(&mut network, &examples);

            let after = Fused::new(&network).values(&points);
            let gain = |index: usize| after[index] - before[index];
            let mass: f32 = (0..inside).map(|index| gain(index).exp()).sum();
            let wanted: f32 = (0..inside).map(|index| rise(index).exp()).sum();
            let stray = (inside..points.len()).map(gain).fold(0.0, f32::max);
            assert!(
                (mass / wanted - 1.0).abs() < 0.01,
                "{dim}: {mass}, {wanted}"
            );
            assert!(stray < 3.0, "{dim}: {stray}");
        }
    }
}
