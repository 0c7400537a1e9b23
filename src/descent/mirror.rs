//! The mirror step on a buffer, shared by the network and the grid:
//! `B_h <- B_h - eta * sum_i w_i phi_i(B_x)`, with momentum.

use super::Settings;
use super::potentials::{Inputs, Potentials};
use super::trust::{Course, TrustRadius};
use crate::density::chart::Domain;
use crate::density::{Buffer, ImportanceWeights};
use crate::measure::Cloud;
use crate::numeric::linalg::spectral;
use crate::numeric::points::{Points, dot};

use crate::transport::Source;

/// Steps fade beyond this many spreads from the mean. Samples hardly reach the outliers there, so
/// their potentials are mostly noise.
const TAIL: f32 = 5.0;
/// The share of the running mean potential that each step keeps.
const SMOOTHING: f32 = 0.75;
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
    pub radius: TrustRadius,
    pub potentials: Potentials,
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

/// `potential` times the `tapers`, with a mean of zero.
fn tapered(potential: &[f32], tapers: &[f32], weights: &ImportanceWeights) -> Vec<f32> {
    let mut tapered = Vec::from_iter(potential.iter().zip(tapers).map(|(phi, taper)| phi * taper));
    let level = (weights.mean(&tapered) / weights.mean(tapers)) as f32;
    for (phi, taper) in tapered.iter_mut().zip(tapers) {
        *phi -= level * taper;
    }
    tapered
}

impl Mirror {
    pub fn new(
        domain: Domain,
        (buffer, log_density): (Buffer, Vec<f32>),
        radius: TrustRadius,
    ) -> Self {
        Self {
            places: domain.places(&buffer.points),
            domain,
            velocity: vec![0.0; log_density.len()],
            trend: Vec::new(),
            potentials: Potentials::default(),
            buffer,
            log_density,
            radius,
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

    /// Solves transport to the inputs, from `draws` of the iterate or from the buffer itself.
    pub(super) fn gradient(
        &mut self,
        draws: Cloud<f32>,
        inputs: Inputs,
        settings: &Settings,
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

        let is_kinked = inputs.targets.iter().any(|target| target.has_gaps());
        let (potential, squared_distances) = self.potentials.mean(&source, inputs);
        Gradient {
            potential,
            squared_distances,
            is_kinked,
        }
    }

    /// Adds `potential` to the velocity and the trend, and returns Nesterov's direction.
    fn gather_momentum(&mut self, potential: &[f32], momentum: f32) -> Vec<f32> {
        if self.trend.is_empty() {
            self.trend = potential.into();
        }
        let mut direction = Vec::with_capacity(potential.len());
        for ((trend, velocity), phi) in self.trend.iter_mut().zip(&mut self.velocity).zip(potential)
        {
            *trend = SMOOTHING * *trend + (1.0 - SMOOTHING) * phi;
            *velocity = momentum * *velocity + phi;
            direction.push(phi + momentum * *velocity);
        }
        direction
    }

    /// Steps and renormalises. Returns the residual: the spread of the mean potential under the
    /// density, which is the gradient's norm in the Fisher-Rao metric and zero at the barycenter.
    pub(super) fn step(
        &mut self,
        gradient: &Gradient,
        step: f64,
        cooling: f64,
        settings: &Settings,
    ) -> f64 {
        let weights = self.weights();
        let guarded = !settings.raw_step;
        let taper = |x: &[f32]| {
            if guarded {
                1.0 / (1.0 + (dot(x, x) / (TAIL * TAIL)).powi(2))
            } else {
                1.0
            }
        };
        let tapers = Vec::from_iter(self.places.rows().map(taper));
        let potential = tapered(&gradient.potential, &tapers, &weights);

        let products = Vec::from_iter(
            potential
                .iter()
                .zip(&self.velocity)
                .map(|(phi, velocity)| phi * velocity),
        );
        let agreement =
            weights.mean(&products) / (weights.size(&potential) * weights.size(&self.velocity));
        if guarded && self.radius.heed(agreement, gradient.is_kinked) == Course::Reversed {
            self.velocity.fill(0.0);
        }
        let direction = self.gather_momentum(&potential, settings.momentum as f32);

        let mut peak = f32::INFINITY;
        let mut excess = 1.0;
        if guarded {
            peak = self.radius.peak(cooling);
            excess = self
                .radius
                .excess(step * weights.size(&direction), agreement);
        }
        let step = (cooling * step / excess) as f32;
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
        let peak = TrustRadius::CAUTIOUS.peak(1.0);
        for (h, x) in self.log_density.iter_mut().zip(self.places.rows()) {
            *h -= dot(slope.as_slice(), x).clamp(-peak, peak);
        }
    }
}
