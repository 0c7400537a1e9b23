//! Training the convex functions whose gradients map several inputs to their barycenter.
//!
//! Each input gets a [`Convex`] `f_i`, with shared ridges and `sum_i w_i f_i = |x|^2 / 2`. The dual
//! of the barycenter problem is then to minimise `sum_i w_i E f_i*(y)`, and `grad f_i*` maps input
//! `i` to the barycenter. Training starts from the linear maps, and leaves them only if rows that
//! it has not seen show a clear gain.

use crate::density::device::{fetch, upload};
use crate::density::optimiser::OptimiserState;
use crate::density::{Engine, Layer, Optimiser};
use crate::maps::directions::{SEEKING_ROWS, sought};
use crate::maps::stages::convex::{Convex, SHARD};
use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, eigen, gaussian_map};
use crate::numeric::points::Points;
use crate::numeric::seed::{Seed, normal};
use burn::tensor::Tensor;
use burn::tensor::activation::relu;
use fearless_simd::{Level, dispatch};
use nalgebra::DMatrix;
use rand::RngExt;
use rayon::prelude::*;

/// Ridges for each dimension, and the most in all.
const RIDGES: usize = 8;
const MOST_RIDGES: usize = 384;
/// A ridge's first slope for each deviation: it bends over about one.
const RIDGE_SLOPE: f32 = 1.5;
/// Rows of all inputs together in a step.
const BATCH: usize = 512;
/// The most heavy-ball steps in training. Fewer leave the tails, where curvature is low, unsolved.
const INNER_STEPS: usize = 22;
/// Adam's peak rate for the heights. Ridges must travel further, and the quadratic starts right.
const RATE: f32 = 0.004;
const RIDGE_RATE: f32 = 6.0;
const QUADRATIC_RATE: f32 = 0.5;
/// The curvatures, relative to the linear map's, outside which a penalty keeps `f` convex and
/// its inversion quick.
const CURVATURE: [f32; 2] = [0.1, 2.6];
const PENALTY: f32 = 4.0;
/// Looks at the held-out rows in a whole run.
const ROUNDS: usize = 20;
/// The standard errors by which the ridges must beat the linear maps.
const SIGNIFICANT: f64 = 2.5;

/// What is trained, as the layers that the optimiser steps.
#[derive(Clone, Debug)]
pub(crate) struct Parameters(pub Vec<Layer>);

impl Parameters {
    /// The shared ridges, their heights with a column for each input, and each input's quadratic.
    fn new(
        ridges: DMatrix<f32>,
        heights: DMatrix<f32>,
        quadratics: impl Iterator<Item = DMatrix<f32>>,
    ) -> Self {
        Self(
            [ridges, heights]
                .into_iter()
                .chain(quadratics)
                .map(Layer)
                .collect(),
        )
    }

    fn ridges(&self) -> &DMatrix<f32> {
        &self.0[0].0
    }

    fn heights(&self, input: usize) -> DMatrix<f32> {
        self.0[1].0.columns(input, 1).into()
    }

    fn quadratic(&self, input: usize) -> &DMatrix<f32> {
        &self.0[2 + input].0
    }

    fn shapes(&self) -> Vec<(usize, usize)> {
        self.0.iter().map(|layer| layer.0.shape()).collect()
    }
}

/// The gradient in one potential's parts.
struct Slopes {
    ridges: DMatrix<f32>,
    heights: DMatrix<f32>,
    quadratic: DMatrix<f32>,
}

/// The gradient of `-f` summed over the columns of `x`.
fn potential_slopes(potential: &Convex, x: &DMatrix<f32>) -> Slopes {
    let dim = potential.dim();
    let mut bends = &potential.ridges * x;
    let mut heights = DMatrix::zeros(bends.nrows(), 1);
    dispatch!(Level::new(), _simd => for column in bends.as_mut_slice().chunks_exact_mut(heights.len()) {
        let ridges = column.iter_mut().zip(heights.as_mut_slice());
        for ((t, sum), height) in ridges.zip(potential.heights.as_slice()) {
            let length = (1.0 + *t * *t).sqrt();
            *sum -= length;
            *t *= -height / length;
        }
    });

    let rows = x.transpose();
    let mut quadratic = x.rows(0, dim) * &rows * -0.5;
    quadratic.column_mut(dim).scale_mut(2.0);
    Slopes {
        ridges: bends * rows,
        heights,
        quadratic,
    }
}

/// Training in progress. Saved and restored, it continues exactly.
#[derive(Clone, Debug)]
pub struct MapFit {
    pub(crate) parameters: Parameters,
    pub(crate) optimiser: OptimiserState,
    /// Their running mean, which has less noise.
    pub(crate) mean: Parameters,
    /// The last mean that held-out rows approved of, and the best gain that they saw.
    pub(crate) approved: Option<Parameters>,
    pub(crate) gain: f64,
    /// The steps taken.
    pub step: usize,
    /// The steps planned. That can fall.
    pub end: usize,
}

/// One input's rows.
struct Rows {
    weight: f32,
    training: Points<f32>,
    /// The running sum of their masses.
    cumulative: Vec<f64>,
    held_out: Cloud<f32>,
    /// From the barycenter to this input.
    linear: DMatrix<f32>,
    inverse: DMatrix<f32>,
}

/// What is fixed in training. Parameters live in the barycenter's whitened axes, so one learning
/// rate suits any units.
pub(super) struct MapTrainer {
    inputs: Vec<Rows>,
    axes: DMatrix<f32>,
    deviations: Vec<f32>,
    /// `[W 0; 0 1]`, from a point to its whitened self.
    whitening: DMatrix<f32>,
    first_ridges: DMatrix<f32>,
    /// For each ridge, the height at which its curvature is 1.
    unit_heights: DMatrix<f32>,
    seed: Seed,
}

impl Rows {
    fn new(
        training: Cloud<f32>,
        held_out: Cloud<f32>,
        weight: f64,
        own: &Matrix,
        barycenter: &Matrix,
    ) -> Self {
        let sums = training.masses.iter().scan(0.0, |sum, mass| {
            *sum += mass;
            Some(*sum)
        });
        Self {
            weight: weight as f32,
            cumulative: sums.collect(),
            training: training.points,
            held_out,
            linear: gaussian_map(barycenter, own).cast(),
            inverse: gaussian_map(own, barycenter).cast(),
        }
    }

    fn batch(&self, count: usize, seed: Seed) -> DMatrix<f32> {
        let mut rng = seed.rng();
        let (&total, earlier) = self.cumulative.split_last().expect("an input has a row");
        let pick = |_| {
            let level = total * rng.random::<f64>();
            earlier.partition_point(|&sum| sum <= level)
        };
        DMatrix::from_column_slice(
            self.training.dim(),
            count,
            self.training.select((0..count).map(pick)).values(),
        )
    }
}

impl MapTrainer {
    /// For centred inputs of these `covariances`, and their Gaussian `barycenter`. Parameters live in the whitened axes of
    /// `basis`, which is close to that.
    pub fn new(
        training: Vec<Cloud<f32>>,
        held_out: Vec<Cloud<f32>>,
        weights: &[f64],
        covariances: &[Matrix],
        barycenter: &Matrix,
        basis: &Matrix,
        seed: Seed,
    ) -> Self {
        let dim = basis.nrows();
        let eigen = eigen(basis);
        let axes = eigen.eigenvectors.cast::<f32>();
        let deviations: Vec<f32> = eigen
            .eigenvalues
            .iter()
            .map(|variance| variance.max(1e-24).sqrt() as f32)
            .collect();
        let mut whitening = DMatrix::identity(dim + 1, dim + 1);
        whitening
            .view_mut((0, 0), (dim, dim))
            .copy_from(&DMatrix::from_fn(dim, dim, |i, j| {
                axes[(j, i)] / deviations[i]
            }));

        let mut rng = seed.child("ridges").rng();
        let size = |column: usize| {
            RIDGE_SLOPE
                * if column < dim {
                    (dim as f32).sqrt().recip()
                } else {
                    1.0
                }
        };

        let first_ridges =
            DMatrix::from_fn((RIDGES * dim).min(MOST_RIDGES), dim + 1, |_, column| {
                size(column) * normal(&mut rng)
            });
        let directions = (&first_ridges * &whitening).remove_column(dim);
        let rows = |(index, (training, held_out))| {
            Rows::new(
                training,
                held_out,
                weights[index],
                &covariances[index],
                barycenter,
            )
        };

        Self {
            inputs: training
                .into_iter()
                .zip(held_out)
                .enumerate()
                .map(rows)
                .collect(),
            unit_heights: DMatrix::from_fn(directions.nrows(), 1, |k, _| {
                directions.row(k).norm_squared().recip()
            }),
            axes,
            deviations,
            whitening,
            first_ridges,
            seed,
        }
    }

    /// The first ridges, turned to where the inputs differ after their linear maps. In many
    /// dimensions training alone would find few of those directions.
    fn aimed_ridges(&self) -> DMatrix<f32> {
        let dim = self.deviations.len();
        let white = |input: &Rows| {
            let count = input.training.len().min(SEEKING_ROWS / self.inputs.len());
            let rows =
                DMatrix::from_column_slice(dim, count, &input.training.values()[..dim * count]);
            self.whitening.view((0, 0), (dim, dim)) * &input.inverse * rows
        };
        let white: Vec<DMatrix<f32>> = self.inputs.iter().map(white).collect();
        let mut ridges = self.first_ridges.clone();
        let aimed = sought(ridges.columns(0, dim).into(), &white) * RIDGE_SLOPE;
        ridges.columns_mut(0, dim).copy_from(&aimed);
        ridges
    }

    fn linear_parameters(&self, ridges: &DMatrix<f32>) -> Parameters {
        let (dim, count) = (self.deviations.len(), self.inputs.len());
        Parameters::new(
            ridges / RIDGE_RATE,
            DMatrix::zeros(ridges.nrows(), count),
            (0..count).map(|_| DMatrix::zeros(dim, dim + 1)),
        )
    }

    /// The linear maps, with at most `steps` steps ahead: fewer for few rows, which overfit sooner.
    pub fn begin(&self, steps: usize) -> MapFit {
        let parameters = self.linear_parameters(&self.aimed_ridges());
        let rows: usize = self.inputs.iter().map(|input| input.training.len()).sum();
        MapFit {
            optimiser: OptimiserState::new(&parameters.0),
            mean: parameters.clone(),
            parameters,
            approved: None,
            gain: 0.0,
            step: 0,
            end: steps.min(200 + rows / 8),
        }
    }

    /// Whether `fit` has this trainer's sizes, and gains about what it says on these rows.
    pub fn accepts(&self, fit: &MapFit) -> bool {
        fit.parameters.shapes() == self.linear_parameters(&self.first_ridges).shapes()
            && (fit.approved.as_ref()).is_none_or(|approved| self.gain(approved).0 > 0.5 * fit.gain)
    }

    /// Scales the quadratic's entries so that none lets a wide axis swamp a thin one.
    fn tempered(&self, entries: &DMatrix<f32>) -> DMatrix<f32> {
        let deviations = &self.deviations;
        let dim = deviations.len();
        DMatrix::from_fn(dim, dim + 1, |i, j| {
            QUADRATIC_RATE
                * match deviations.get(j) {
                    Some(&other) => {
                        0.5 * (entries[(i, j)] + entries[(j, i)]) * deviations[i].min(other)
                            / deviations[i].max(other)
                    }
                    None => entries[(i, j)] * deviations[i],
                }
        })
    }

    /// `[Q 0; 0 1]`, for the barycenter's axes `Q`.
    fn padded_axes(&self) -> DMatrix<f32> {
        let dim = self.deviations.len();
        let mut padded = self.axes.clone().resize(dim + 1, dim + 1, 0.0);
        padded[(dim, dim)] = 1.0;
        padded
    }

    fn potentials(&self, parameters: &Parameters) -> Vec<Convex> {
        let weighted = || self.inputs.iter().map(|input| input.weight).enumerate();
        let ridges = parameters.ridges() * &self.whitening * RIDGE_RATE;

        let mean_heights: DMatrix<f32> = weighted()
            .map(|(index, weight)| parameters.heights(index) * weight)
            .sum();
        let mean_quadratic: DMatrix<f32> = weighted()
            .map(|(index, weight)| parameters.quadratic(index) * weight)
            .sum();
        let back = self.padded_axes().transpose();

        let potential = |(index, input): (usize, &Rows)| Convex {
            quadratic: &self.axes
                * self.tempered(&(parameters.quadratic(index) - &mean_quadratic))
                * &back
                + input
                    .linear
                    .clone()
                    .insert_column(input.linear.ncols(), 0.0),
            ridges: ridges.clone(),
            heights: (parameters.heights(index) - &mean_heights).component_mul(&self.unit_heights),
            inverse: input.inverse.clone(),
        };
        self.inputs.iter().enumerate().map(potential).collect()
    }

    /// The gradient, in the potential's ridges, heights and quadratic, of `-f(x)` summed at the
    /// `x` of each `y`, and of the penalty on curvature.
    fn gradient(
        &self,
        potential: &Convex,
        linear: &DMatrix<f32>,
        y: &DMatrix<f32>,
        engine: &Engine,
    ) -> Slopes {
        let dim = potential.dim();
        let inverted = potential.inverter().invert(y, INNER_STEPS);
        let mut slopes = potential_slopes(potential, &inverted.x);

        // The last step is a power iteration for the worst curvature, and its secant measures that.
        let lengths = (linear * &inverted.step)
            .component_mul(&inverted.step)
            .row_sum();
        let secants = inverted.change.component_mul(&inverted.step).row_sum();
        let is_strained = |&n: &usize| {
            lengths[n] > 1e-10
                && !(1.5 * CURVATURE[0]..CURVATURE[1]).contains(&(secants[n] / lengths[n]))
        };

        let strained: Vec<usize> = (0..y.ncols()).filter(is_strained).collect();
        if strained.is_empty() {
            return slopes;
        }

        let device = engine.device().autodiff();
        let [ridges, heights, quadratic] =
            [&potential.ridges, &potential.heights, &potential.quadratic]
                .map(|values| upload(values, &device).require_grad());
        // Burn would square through `powf`.
        let squared = |x: Tensor<2>| x.clone() * x;
        let stretch = |x: Tensor<2>| squared(x.matmul(ridges.clone())) + 1.0;

        let unit = |axis: usize, column: usize| {
            if axis < dim {
                inverted.step[(axis, strained[column])] / lengths[strained[column]].sqrt()
            } else {
                0.0
            }
        };

        let along = upload(&DMatrix::from_fn(dim + 1, strained.len(), unit), &device);
        let stretch = stretch(upload(&inverted.x.select_columns(&strained), &device));
        let bends =
            squared(along.clone().matmul(ridges.clone())) / (stretch.clone() * stretch.sqrt());
        let curvature = bends.matmul(heights.clone().transpose())
            + (along.clone().matmul(quadratic.clone()) * along.narrow(1, 0, dim)).sum_dim(1);
        let excess = relu(-curvature.clone() + CURVATURE[0]) + relu(curvature - CURVATURE[1]);
        let gradients = (squared(excess).sum() * (PENALTY / dim as f32)).backward();
        let slope =
            |tensor: Tensor<2>| fetch(tensor.grad(&gradients).expect("the penalty depends on it"));
        slopes.ridges += slope(ridges);
        slopes.heights += slope(heights);
        slopes.quadratic += slope(quadratic);
        slopes
    }

    fn step(&self, fit: &mut MapFit, engine: &Engine) {
        let potentials = self.potentials(&fit.parameters);
        let count = self.inputs.len();
        let rows = (BATCH / count).max(32);
        let shards = rows.div_ceil(SHARD);
        let seed = self.seed.child("step").at(fit.step);
        let one = |task: usize| {
            let input = &self.inputs[task / shards];
            let batch = input.batch(rows / shards, seed.at(task));
            self.gradient(&potentials[task / shards], &input.linear, &batch, engine)
        };
        let parts: Vec<Slopes> = (0..count * shards).into_par_iter().map(one).collect();

        // The chain rule through `potentials`, which is linear.
        let by_input = |part: fn(&Slopes) -> &DMatrix<f32>| -> Vec<DMatrix<f32>> {
            let inputs = parts.chunks(shards).zip(&self.inputs);
            inputs
                .map(|(own, input)| own.iter().map(part).sum::<DMatrix<f32>>() * input.weight)
                .collect()
        };
        let centred = |part: fn(&Slopes) -> &DMatrix<f32>| {
            let own = by_input(part);
            let total: DMatrix<f32> = own.iter().sum();
            (own.into_iter().zip(&self.inputs)).map(move |(own, input)| own - &total * input.weight)
        };

        let heights = centred(|slopes| &slopes.heights)
            .flat_map(|own| Vec::from(own.component_mul(&self.unit_heights).data));
        let gradients = Parameters::new(
            by_input(|slopes| &slopes.ridges)
                .iter()
                .sum::<DMatrix<f32>>()
                * self.whitening.transpose(),
            DMatrix::from_iterator(self.unit_heights.len(), count, heights),
            centred(|slopes| &slopes.quadratic)
                .map(|own| self.tempered(&(self.axes.transpose() * own * self.padded_axes()))),
        );

        fit.step += 1;
        let schedule = (fit.step as f32 / 50.0)
            .min(1.5 * (1.02 - fit.step as f32 / fit.end as f32))
            .min(1.0);
        fit.optimiser.step(
            Optimiser::Adam,
            &mut fit.parameters.0,
            &gradients.0,
            RATE * schedule,
        );

        let share = (2.0 * ROUNDS as f32 / fit.end as f32).min(1.0);
        for (mean, now) in fit.mean.0.iter_mut().zip(&fit.parameters.0) {
            mean.0 += (&now.0 - &mean.0) * share;
        }
    }

    /// How much lower the held-out loss is than under the linear maps, and the standard error.
    fn gain(&self, parameters: &Parameters) -> (f64, f64) {
        let mut gain = 0.0;
        let mut variance = 0.0;
        for (input, potential) in self.inputs.iter().zip(self.potentials(parameters)) {
            let Cloud { points, masses } = &input.held_out;
            let inverse = input.inverse.clone().cast::<f64>();
            let gains = points
                .rows()
                .zip(potential.conjugate(points))
                .map(|(y, loss)| crate::numeric::linalg::half_form(&inverse, y) - f64::from(loss));
            let moments = Cloud {
                points: Points::collect(1, gains),
                masses: masses.clone(),
            }
            .moments();
            gain += f64::from(input.weight) * moments.mean[0];
            variance += f64::from(input.weight).powi(2)
                * moments.variance()
                * masses.iter().map(|mass| mass * mass).sum::<f64>();
        }
        (gain, variance.sqrt())
    }

    /// Trains to the end, or until cancelled, and shows `fit` to `on_round` now and then. Returns
    /// the potentials, unless the linear maps are as good. A third of the way, it gives up unless
    /// they are better than those and `is_promising` holds for them.
    pub fn run(
        &self,
        mut fit: MapFit,
        engine: &Engine,
        is_promising: &dyn Fn(&[Convex]) -> bool,
        on_round: &mut dyn FnMut(&MapFit),
    ) -> Option<Vec<Convex>> {
        let round = fit.end.div_ceil(ROUNDS);
        while fit.step < fit.end {
            engine.proceed().ok()?;
            self.step(&mut fit, engine);
            if !fit.step.is_multiple_of(round) && fit.step < fit.end {
                continue;
            }

            let (gain, error) = self.gain(&fit.mean);
            // Between near ties the later is better trained.
            if gain > SIGNIFICANT * error && gain > fit.gain - 0.5 * error {
                fit.approved = Some(fit.mean.clone());
                fit.gain = fit.gain.max(gain);
            }

            let is_at_third = fit.step.div_ceil(round) == fit.end.div_ceil(3 * round);
            if is_at_third && (gain < error || !is_promising(&self.potentials(&fit.mean))) {
                fit.approved = None;
                fit.end = fit.step;
            }
            on_round(&fit);
        }
        fit.approved.map(|approved| self.potentials(&approved))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_potentials_slopes_match_finite_differences() {
        let mut rng = Seed(0).rng();
        let mut random =
            |rows: usize, columns: usize| DMatrix::from_fn(rows, columns, |_, _| normal(&mut rng));
        let x = random(2, 7).insert_row(2, 1.0);
        let potential = Convex {
            quadratic: random(2, 3),
            ridges: random(5, 3),
            heights: random(5, 1),
            inverse: random(2, 2),
        };
        let loss = |own: &Convex| {
            let halved = &own.quadratic * DMatrix::from_diagonal(&vec![0.5, 0.5, 1.0].into());
            let lengths = (&own.ridges * &x).map(|t| t.hypot(1.0));
            -(halved * &x).dot(&x.rows(0, 2)) - own.heights.tr_mul(&lengths).sum()
        };

        let slopes = potential_slopes(&potential, &x);
        type Part = fn(&mut Convex) -> &mut DMatrix<f32>;
        let parts: [(Part, _); 3] = [
            (|own| &mut own.ridges, slopes.ridges),
            (|own| &mut own.heights, slopes.heights),
            (|own| &mut own.quadratic, slopes.quadratic),
        ];
        for (part, slopes) in parts {
            for (entry, slope) in slopes.iter().enumerate() {
                let [before, after] = [-0.01, 0.01].map(|by| {
                    let mut nudged = potential.clone();
                    part(&mut nudged)[entry] += by;
                    loss(&nudged)
                });
                assert!(((after - before) / 0.02 - slope).abs() < 5e-3);
            }
        }
    }
}
