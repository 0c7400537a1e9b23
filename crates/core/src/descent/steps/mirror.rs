//! The log-density on a buffer of points, which the network and the grid both step.

use super::potentials::Potentials;
use super::step::{Step, Targets};
use super::trust::TrustRadius;
use crate::density::chart::Domain;
use crate::density::{Buffer, ImportanceWeights};
use crate::measure::Cloud;
use crate::numeric::linalg::spectral;
use crate::numeric::points::{Points, dot};
use crate::problem::Settings;
use crate::transport::Source;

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
pub(crate) struct Gradient {
    pub potential: Vec<f32>,
    pub squared_distances: Vec<f64>,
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

    pub(crate) fn weights(&self) -> ImportanceWeights {
        self.buffer.weigh(&self.log_density)
    }

    fn cloud(&self) -> Cloud<f32> {
        Cloud {
            points: self.places.clone(),
            masses: self.weights().masses,
        }
    }

    /// Solves transport to the inputs, from `draws` of the iterate or from the buffer itself.
    pub(crate) fn mean_potential(
        &mut self,
        draws: Cloud<f32>,
        targets: &Targets,
        step: &mut Step,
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

        let (potential, squared_distances) =
            self.potentials
                .mean(&source, targets, step, settings.momentum);
        Gradient {
            potential,
            squared_distances,
        }
    }

    pub(crate) fn normalise(&mut self) {
        let log_total = self.weights().log_total as f32;
        for h in &mut self.log_density {
            *h -= log_total;
        }
    }

    /// The barycenter's mean is the origin, which sampled potentials leave a little off. This is one
    /// bounded Newton step of the projection onto that constraint: `B_h <- B_h - x' S^-1 m`.
    pub(crate) fn recentre(&mut self, blur: f64) {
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
