//! The mirror step on a buffer, shared by the network and the grid:
//! `B_h <- B_h - eta * sum_i w_i phi_i(B_x)`, with momentum.

use super::{Settings, Start};
use crate::density::chart::Domain;
use crate::density::{Buffer, ImportanceWeights};
use crate::measure::Cloud;
use crate::numeric::linalg::spectral;
use crate::numeric::points::{Points, dot};
use crate::numeric::seed::Seed;
use crate::transport::{Source, Transport, WarmStart};
use rayon::prelude::*;

/// The limits of the trust radius, and its first value from a start that has the shape already.
const WIDEST: f64 = 0.3;
const NARROWEST: f64 = 0.002;
const CAUTIOUS: f64 = 0.02;
/// No point's log-density changes by more than this many radii in one step.
const PEAK: f64 = 4.0;
/// The cosine between gradient and momentum at which they count as agreeing, or as opposed.
const DECISIVE: f64 = 0.4;
/// Steps fade beyond this many spreads from the mean. Samples hardly reach the outliers there, so
/// their potentials are mostly noise.
const TAIL: f32 = 5.0;
/// The share of the running mean potential that each step keeps.
const SMOOTHING: f32 = 0.75;
/// Inputs solved together. Bounds the potentials held at once.
const GROUP: usize = 32;

/// A log-density on a buffer, and what the steps remember of it.
#[derive(Clone, Debug)]
pub(crate) struct Mirror {
    pub domain: Domain,
    /// In the domain's chart.
    pub buffer: Buffer,
    /// The buffer's points in the frame, where transport sees them.
    pub places: Points<f32>,
    /// `B_h`.
    pub log_density: Vec<f32>,
    pub velocity: Vec<f32>,
    /// The running mean of the potential, in which sampling noise cancels. Empty at first.
    pub trend: Vec<f32>,
    /// The most a step may change the log-density, as a root mean square under the density.
    pub radius: f64,
}

/// The weighted mean Kantorovich potential on the buffer, and the squared distance to each centred input.
pub(super) struct Gradient {
    potential: Vec<f32>,
    pub squared_distances: Vec<f64>,
    /// Whether the objective has kinks, from gaps in an input.
    is_kinked: bool,
}

/// How much more often a point is drawn for transport than its mass warrants. Far points weigh
/// most in the cost, and plain draws would miss them.
fn emphasis(x: &[f32]) -> f64 {
    1.0 + 0.5 * f64::from(dot(x, x))
}

impl Mirror {
    pub fn new(domain: Domain, (buffer, log_density): (Buffer, Vec<f32>), radius: f64) -> Self {
        Self {
            places: domain.places(&buffer.points),
            domain,
            velocity: vec![0.0; log_density.len()],
            trend: Vec::new(),
            buffer,
            log_density,
            radius,
        }
    }

    /// A start that has the shape already is only nudged.
    pub(super) fn first_radius(start: Start) -> f64 {
        if matches!(start, Start::Gaussian | Start::Uniform) {
            WIDEST
        } else {
            CAUTIOUS
        }
    }

    pub(super) fn weights(&self) -> ImportanceWeights {
        self.buffer.weigh(&self.log_density)
    }

    fn cloud(&self) -> Cloud<f32> {
        Cloud {
            points: self.places.clone(),
            masses: self.weights().masses,
        }
    }

    /// Whether the trust radius has closed, so that further steps can change little.
    pub(super) fn is_at_rest(&self) -> bool {
        self.radius <= NARROWEST
    }

    /// Points of the chart that `draw` takes from the emphasised `masses`, weighted back.
    pub(super) fn emphasised_draws(
        &self,
        masses: &[f64],
        draw: impl FnOnce(&[f64]) -> Points<f32>,
    ) -> Cloud<f32> {
        let emphasised: Vec<f64> = masses
            .iter()
            .zip(self.places.rows())
            .map(|(mass, x)| mass * emphasis(x))
            .collect();
        let points = draw(&emphasised);
        let masses = self
            .domain
            .places(&points)
            .rows()
            .map(|x| emphasis(x).recip())
            .collect();
        Cloud { points, masses }.select(0, 1)
    }

    /// Solves transport to every input, from `draws` of the iterate or from the buffer itself.
    pub(super) fn gradient(
        &self,
        draws: Cloud<f32>,
        targets: &[Box<dyn Transport>],
        duals: &mut [WarmStart],
        input_weights: &[f64],
        settings: &Settings,
        seed: Seed,
    ) -> Gradient {
        let weights = self.weights();
        let draws = Cloud {
            points: self.domain.places(&draws.points),
            ..draws
        };

        // Draws are in buffer order, so every n-th of them makes a stratified minibatch.
        let stride = draws.points.len().div_ceil(settings.transport_batch);
        let batches = (0..stride)
            .map(|first| draws.select(first, stride))
            .collect();
        let moments = if stride > 0 {
            draws.moments()
        } else {
            self.cloud().moments()
        };

        let source = Source {
            places: &self.places,
            weights: &weights,
            moments,
            draws,
            batches,
        };

        let mut potential: Vec<f32> = self.places.rows().map(|x| 0.5 * dot(x, x)).collect();
        let mut squared_distances = Vec::new();
        for (group, duals) in duals.chunks_mut(GROUP).enumerate() {
            let indices = group * GROUP..group * GROUP + duals.len();
            let solutions: Vec<_> = duals
                .par_iter_mut()
                .zip(indices.clone())
                .map(|(dual, index)| targets[index].solve(&source, dual, seed.at(index)))
                .collect();
            for (solution, &weight) in solutions.into_iter().zip(&input_weights[indices]) {
                let level = weights.mean(&solution.potential) as f32;
                potential
                    .iter_mut()
                    .zip(solution.potential)
                    .for_each(|(phi, u)| *phi -= weight as f32 * (u - level));
                squared_distances.push(solution.squared_distance);
            }
        }
        Gradient {
            potential,
            squared_distances,
            is_kinked: targets.iter().any(|target| target.has_gaps()),
        }
    }

    /// Steps and renormalises. Returns the residual: the spread of the mean potential under the
    /// density, which is the gradient's norm in the Fisher-Rao metric and zero at the barycenter.
    ///
    /// Across a gap in the data the objective has a kink, where the potential flips and never
    /// shrinks. The trust radius narrows at each flip, which brings the masses to rest there.
    pub(super) fn step(
        &mut self,
        gradient: &Gradient,
        step: f64,
        cooling: f64,
        settings: &Settings,
    ) -> f64 {
        let weights = self.weights();
        let momentum = settings.momentum as f32;
        let guarded = !settings.raw_step;
        let tapers: Vec<f32> = self
            .places
            .rows()
            .map(|x| {
                if guarded {
                    1.0 / (1.0 + (dot(x, x) / (TAIL * TAIL)).powi(2))
                } else {
                    1.0
                }
            })
            .collect();
        let mut potential: Vec<f32> = gradient
            .potential
            .iter()
            .zip(&tapers)
            .map(|(phi, taper)| phi * taper)
            .collect();
        let level = (weights.mean(&potential) / weights.mean(&tapers)) as f32;
        potential
            .iter_mut()
            .zip(&tapers)
            .for_each(|(phi, taper)| *phi -= level * taper);
        let products: Vec<f32> = potential
            .iter()
            .zip(&self.velocity)
            .map(|(phi, velocity)| phi * velocity)
            .collect();
        let agreement =
            weights.mean(&products) / (weights.size(&potential) * weights.size(&self.velocity));
        if guarded && agreement < -DECISIVE {
            self.radius = (0.5 * self.radius).max(NARROWEST);
            self.velocity.fill(0.0);
        } else if guarded && gradient.is_kinked && agreement < DECISIVE {
            // Several clusters flip at different times, so the gradient is never wholly opposed.
            self.radius = (0.8 * self.radius).max(NARROWEST);
        }

        if self.trend.is_empty() {
            self.trend.clone_from(&potential);
        }
        self.trend
            .iter_mut()
            .zip(&potential)
            .for_each(|(trend, phi)| *trend = SMOOTHING * *trend + (1.0 - SMOOTHING) * phi);
        self.velocity
            .iter_mut()
            .zip(&potential)
            .for_each(|(velocity, phi)| *velocity = momentum * *velocity + phi);
        let direction: Vec<f32> = potential
            .iter()
            .zip(&self.velocity)
            .map(|(phi, velocity)| phi + momentum * velocity)
            .collect();

        let radius = if guarded { self.radius } else { f64::INFINITY };
        let excess = (step * weights.size(&direction) / radius).max(1.0);
        if excess > 1.0 && agreement > DECISIVE {
            self.radius = (1.15 * self.radius).min(WIDEST);
        }
        let step = (cooling * step / excess) as f32;
        let peak = (cooling * PEAK * radius) as f32;
        for ((h, direction), taper) in self.log_density.iter_mut().zip(direction).zip(tapers) {
            *h -= (step * direction).min(peak * taper).max(-peak * taper);
        }

        let log_total = self.weights().log_total as f32;
        self.log_density.iter_mut().for_each(|h| *h -= log_total);
        weights.size(&self.trend)
    }

    /// The barycenter's mean is the origin, which sampled potentials leave a little off. This is one
    /// bounded Newton step of the projection onto that constraint: `B_h <- B_h - x' S^-1 m`.
    pub(super) fn recentre(&mut self, blur: f64) {
        let moments = self.cloud().moments();
        let slope = spectral(&moments.covariance, |variance| {
            (variance + blur * blur).recip()
        }) * &moments.mean;
        let slope = slope.cast::<f32>();
        let peak = (PEAK * CAUTIOUS) as f32;
        for (h, x) in self.log_density.iter_mut().zip(self.places.rows()) {
            *h -= dot(slope.as_slice(), x).clamp(-peak, peak);
        }
    }
}
