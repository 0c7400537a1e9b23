//! Checking a finished model from its own samples, without the potentials that trained it.
//!
//! At the barycenter, the weighted mean of the optimal maps to the inputs is the identity. Exact
//! transport between summaries measures how far it is from that. Summaries alone move points too,
//! so the same is measured between two draws of the model, where the true answer is zero.
//!
//! That holds at every local optimum too, such as a pairing of the wrong clusters. So the model
//! is also set beside the barycenter of the inputs' summaries. If that has the lower objective,
//! the model misses by as much as lies between the two.

use crate::density::Density;
use crate::measure::{Cloud, Gaussian, Summary};
use crate::model::{DensityCheck, Verdict};
use crate::numeric::points::{Points, squared_distance};
use crate::problem::Run;
use crate::transport::Simplex;
use rayon::prelude::*;

/// Samples in each of the two draws.
pub(crate) const SAMPLES: usize = 16_384;
/// Cells of each summary. Exact transport of this size takes about ten milliseconds.
const CELLS: usize = 384;
/// The floor is itself an estimate, and inputs' cells differ in shape from the model's.
const FLOOR_MARGIN: f64 = 1.3;
/// How far the mean may be off along an axis, in deviations: six times the noise of the samples.
const MEAN_TOLERANCE: f64 = 0.05;
/// The share of the mass that may lie in the wrong cells. More shows as blur.
const MOST_MISPLACED: f64 = 0.1;

/// Where exact transport takes each of the model's cells.
struct Image {
    /// The mean destination, less the cell's centre.
    shifts: Points<f32>,
    /// The variance of the destinations of one cell. Without it, a model that had collapsed to one
    /// point would pass.
    scatter: f64,
    squared_distance: f64,
}

impl Image {
    fn new(cells: &Cloud<f32>, target: &Cloud<f32>) -> Self {
        let plan = Simplex::default().solve(cells, target);
        let mut shifts = plan.destinations(cells, target);
        let scatter = plan
            .flows
            .iter()
            .map(|flow| {
                flow.mass
                    * squared_distance(target.points.row(flow.target), shifts.row(flow.source))
            })
            .sum();
        shifts
            .values_mut()
            .iter_mut()
            .zip(cells.points.values())
            .for_each(|(shift, x)| *shift -= x);
        Self {
            shifts,
            scatter,
            squared_distance: plan.squared_distance,
        }
    }
}

/// The mean square of the weighted sum of these images' shifts and scatter.
fn displacement(cells: &Cloud<f32>, images: &[(f64, &Image)]) -> f64 {
    let dim = cells.points.dim();
    let shift = |entry: usize| {
        images
            .iter()
            .map(|(weight, image)| weight * f64::from(image.shifts.values()[entry]))
            .sum::<f64>()
    };

    let shifted: f64 = (0..cells.points.values().len())
        .map(|entry| cells.masses[entry / dim] * shift(entry).powi(2))
        .sum();
    shifted
        + images
            .iter()
            .map(|(weight, image)| weight * weight * image.scatter)
            .sum::<f64>()
}

/// Two independent draws of the barycenter of the inputs' summaries.
pub(crate) struct SummaryBarycenter(pub [Cloud<f32>; 2]);

/// The weighted mean squared distance from `cells` to the `inputs`.
fn objective(cells: &Cloud<f32>, inputs: &[Cloud<f32>], weights: &[f64]) -> f64 {
    let term = |(input, weight): (&Cloud<f32>, &f64)| {
        weight * Simplex::default().solve(cells, input).squared_distance
    };
    let terms: Vec<f64> = inputs.par_iter().zip(weights).map(term).collect();
    terms.iter().sum()
}

fn cells_of(cloud: &Cloud<f32>) -> Cloud<f32> {
    Summary::new(cloud, CELLS).centres
}

impl SummaryBarycenter {
    /// The squared distance from this barycenter to `cells`, less what their `noise` and its own
    /// explain. It is zero if `cells` have the lower objective on the `inputs`.
    fn excess_distance(
        &self,
        cells: &Cloud<f32>,
        noise: f64,
        inputs: &[Cloud<f32>],
        weights: &[f64],
    ) -> f64 {
        let (own, again) = rayon::join(|| cells_of(&self.0[0]), || cells_of(&self.0[1]));
        let distance = |other: &Cloud<f32>| Simplex::default().solve(&own, other).squared_distance;
        let (apart, floor) = rayon::join(|| distance(cells), || distance(&again));
        let excess = apart - FLOOR_MARGIN * FLOOR_MARGIN * (floor + noise);
        if excess > 0.0 && objective(&own, inputs, weights) < objective(cells, inputs, weights) {
            excess
        } else {
            0.0
        }
    }

    /// Whether this has a lower objective on the `inputs` than their `pooled` `images` have, and
    /// lies further from those images than they lie from each other.
    pub fn beats(
        &self,
        pooled: &Cloud<f32>,
        images: &[Cloud<f32>],
        inputs: &[&Cloud<f32>],
        weights: &[f64],
    ) -> bool {
        let inputs: Vec<Cloud<f32>> = inputs.par_iter().map(|input| cells_of(input)).collect();
        let (first, last) = (cells_of(&images[0]), cells_of(&images[images.len() - 1]));
        let noise = 0.25 * Simplex::default().solve(&first, &last).squared_distance;
        self.excess_distance(&cells_of(pooled), noise, &inputs, weights) > 0.0
    }
}

/// The largest distance of the samples' mean from the barycenter's, in deviations of its axis.
fn mean_error(run: &Run, moments: &Gaussian) -> f64 {
    let error = |axis: usize| {
        // A constant column has only its blur for a deviation, and no mean to get wrong.
        let is_constant = run
            .geometry
            .marginals
            .iter()
            .all(|marginal| marginal.moments.covariance[(axis, axis)] == 0.0);
        if is_constant {
            0.0
        } else {
            moments.mean[axis].abs() / moments.covariance[(axis, axis)].sqrt().max(1e-300)
        }
    };
    (0..moments.dim()).map(error).fold(0.0, f64::max)
}

/// Two independent draws of a density.
pub(crate) fn draws(run: &Run, density: &Density) -> [Cloud<f32>; 2] {
    let draw = |turn: usize| {
        Cloud::even(
            density
                .draw(SAMPLES, run.seed.child("check").at(turn), &run.engine)
                .map(|_, x| x as f32),
        )
    };
    rayon::join(|| draw(0), || draw(1)).into()
}

/// The largest displacement that passes. The tolerance is on potentials, which grow as its square.
fn allowed(run: &Run, noise_floor: f64) -> f64 {
    (FLOOR_MARGIN * noise_floor).hypot((0.5 * run.settings.tolerance).sqrt())
}

/// Whether no model could be shown to be better.
pub(crate) fn is_at_floor(verdict: &Verdict) -> bool {
    verdict.passes() && verdict.displacement <= FLOOR_MARGIN * verdict.noise_floor
}

/// A verdict, and the squared distance to each centred input.
pub(crate) struct Checked {
    pub verdict: Verdict,
    pub squared_distances: Vec<f64>,
}

impl Checked {
    /// From the displacement and its floor, both in the frame.
    pub fn new(
        run: &Run,
        moments: &Gaussian,
        displacement: f64,
        noise_floor: f64,
        squared_distances: Vec<f64>,
    ) -> Self {
        let verdict = Verdict {
            displacement,
            noise_floor,
            allowed: allowed(run, noise_floor),
            mean_error: mean_error(run, moments),
            mean_allowed: MEAN_TOLERANCE,
            kept_start: false,
            maps_pass: true,
            shape: None,
            density: None,
        };

        Self {
            verdict,
            squared_distances,
        }
    }

    /// By exact transport from two independent draws of a model to the centred `inputs`.
    pub fn by_transport(
        run: &Run,
        [samples, again]: &[Cloud<f32>; 2],
        inputs: &[&Cloud<f32>],
        reference: Option<&SummaryBarycenter>,
    ) -> Self {
        let weights = run.geometry.weights();
        let (cells, inputs): (_, Vec<Cloud<f32>>) = rayon::join(
            || cells_of(samples),
            || inputs.par_iter().map(|input| cells_of(input)).collect(),
        );

        // Two stand-ins tell the error that all inputs share from the error that averages out.
        let stand_ins = [CELLS * 9 / 10, CELLS]
            .into_par_iter()
            .map(|count| Summary::new(again, count).centres);
        let targets: Vec<Cloud<f32>> = inputs.into_par_iter().chain(stand_ins).collect();
        let images: Vec<Image> = targets
            .par_iter()
            .map(|target| Image::new(&cells, target))
            .collect();
        let (images, stand_ins) = images.split_at(weights.len());
        let noise = stand_ins[1].squared_distance;
        let inputs = &targets[..weights.len()];
        let excess = reference.map_or(0.0, |reference| {
            reference.excess_distance(&cells, noise, inputs, &weights)
        });
        let joint = |first: f64, second: f64| {
            displacement(&cells, &[(first, &stand_ins[0]), (second, &stand_ins[1])])
        };

        let own = 0.5 * joint(1.0, -1.0);
        let shared = (joint(0.5, 0.5) - 0.5 * own).max(0.0);
        let floor = shared + own * weights.iter().map(|weight| weight * weight).sum::<f64>();

        let found = displacement(
            &cells,
            &weights.iter().copied().zip(images).collect::<Vec<_>>(),
        );
        Self::new(
            run,
            &samples.moments(),
            found.max(excess).sqrt(),
            floor.sqrt(),
            images.iter().map(|image| image.squared_distance).collect(),
        )
    }

    /// For a model that cannot be expected to come nearer than `floor`.
    pub fn raise_floor(&mut self, run: &Run, floor: f64) {
        self.verdict.noise_floor = self.verdict.noise_floor.max(floor);
        self.verdict.allowed = allowed(run, self.verdict.noise_floor);
    }

    /// Records the share of the mass that is `misplaced`, if that could be measured.
    pub fn see_density(&mut self, misplaced: Option<f64>) {
        self.verdict.density = misplaced.map(|misplaced| DensityCheck {
            misplaced,
            allowed: MOST_MISPLACED,
        });
    }

    /// A model that passes beats one that fails. Otherwise the one nearer to passing does.
    pub fn beats(&self, other: &Self) -> bool {
        let strain = |verdict: &Verdict| {
            (verdict.displacement / other.verdict.allowed)
                .max(verdict.mean_error / verdict.mean_allowed)
                .max(verdict.shape_strain())
        };
        match (self.verdict.passes(), other.verdict.passes()) {
            (true, false) => true,
            (false, true) => false,
            // Less than this is within the noise of the check.
            _ => strain(&self.verdict) < 0.9 * strain(&other.verdict) - 0.1,
        }
    }
}
