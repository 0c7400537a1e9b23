//! The chart and envelope that leave a network least to learn.
//!
//! Clusters are nearly Gaussian as they stand, and a warp would bend them. Skew and long tails
//! become Gaussian only under one. So a mixture is fitted in each chart, and the likeliest is kept.
//! An autoregressive density takes its place if held-out rows find that likelier still.

use crate::density::chart::{Chart, Domain};
use crate::density::{Autoregressive, Encoding, Engine};
use crate::error::Result;
use crate::measure::{Cloud, Component, Mixture};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::{Matrix, inverse_root, ridge};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::problem::Settings;
use rayon::prelude::*;

/// What a later chart must gain in log-likelihood for each dimension. The earlier ones resolve
/// edges better.
const LEAST_GAIN: f64 = 0.02;

/// What clusters must gain over one Gaussian. Mere skew gains less, and is better left to the
/// network under an envelope with heavy tails.
const CLUSTERED: f64 = 0.4;

/// The Gaussians that lie over all of an envelope's clusters and give it tails: each one's share,
/// and how much wider than the whole it is, as variance over all axes together.
const BACKGROUND: [[f64; 2]; 2] = [[1e-3, 4.0], [1e-4, 40.0]];

/// The fixed log-density to which the network adds.
pub(crate) enum Envelope {
    HeavyTailed,
    Gaussian,
    Clusters(Mixture),
    Autoregressive(Box<Autoregressive>),
}

impl Envelope {
    /// The features and this envelope, for a network of `draws`. The paper's network has neither
    /// whitening nor envelope.
    pub fn encoding(self, draws: &Points<f32>, settings: &Settings, seed: Seed) -> Encoding {
        let dim = draws.dim();
        let whole = Cloud::even(draws.clone()).moments();
        let whitening = if settings.whiten {
            inverse_root(&ridge(&whole.covariance, 1e-12))
        } else {
            Matrix::identity(dim, dim)
        };
        let highest = settings.highest_frequency as f32;
        let mut encoding = Encoding::new(
            whitening.cast(),
            settings.whiten,
            settings.frequencies,
            highest,
            seed,
        );
        if !settings.whiten {
            return encoding;
        }

        match self {
            Self::HeavyTailed => {}
            Self::Autoregressive(density) => {
                encoding.tail = 0.0;
                encoding.autoregressive = Some(*density);
            }
            Self::Gaussian => {
                encoding.dof *= 20.0;
                encoding.tail = encoding.dof + dim as f32;
            }
            Self::Clusters(mut clusters) => {
                for [share, widening] in BACKGROUND {
                    let mut gaussian = whole.clone();
                    gaussian.covariance *= 1.0 + widening / dim as f64;
                    clusters.components.push(Component { share, gaussian });
                }
                encoding.tail = 0.0;
                encoding.clusters = Some(clusters);
            }
        }
        encoding
    }
}

/// Draws of the first density.
pub(crate) struct Drawn {
    pub domain: Domain,
    /// In the domain's chart.
    pub draws: Points<f32>,
    /// In the frame, before they were blurred.
    pub sharp: Points<f32>,
}

/// A chart, and a Gaussian or a mixture in it.
pub(crate) struct Candidate {
    chart: Chart,
    is_gaussianising: bool,
    draws: Points<f32>,
    /// Of one Gaussian, unless the draws are clustered.
    mixture: Mixture,
    /// The mean log-density of the draws, in the frame.
    likelihood: f64,
}

pub(crate) fn mean(values: &[f32]) -> f64 {
    values.iter().copied().map(f64::from).sum::<f64>() / values.len() as f64
}

impl Candidate {
    fn new(
        chart: Chart,
        is_gaussianising: bool,
        points: &Points,
        rows: f64,
        engine: &Engine,
    ) -> Self {
        let (draws, log_gains) = chart.enter(points);
        let cloud = Cloud::even(draws.clone());
        let whole = Mixture {
            components: vec![Component {
                share: 1.0,
                gaussian: cloud.moments(),
            }],
        };
        let clusters = Mixture::fit(&cloud, rows, &|| engine.proceed().is_ok());
        let [as_one, parted] =
            [&whole, &clusters].map(|mixture| mean(&mixture.bells().log_density(&draws)));
        let (mixture, likelihood) = if parted > as_one + CLUSTERED {
            (clusters, parted)
        } else {
            (whole, as_one)
        };
        Self {
            chart,
            is_gaussianising,
            likelihood: likelihood + log_gains.iter().sum::<f64>() / draws.len() as f64,
            draws,
            mixture,
        }
    }

    /// At `points` of the frame.
    pub fn log_density(&self, points: &Points) -> Vec<f64> {
        let (inside, log_gains) = self.chart.enter(points);
        let values = self.mixture.bells().log_density(&inside).into_iter();
        values
            .zip(log_gains)
            .map(|(value, gain)| f64::from(value) + gain)
            .collect()
    }

    /// The draws that it was made of, in its chart, and its envelope.
    pub fn adopted(self, drawn: Drawn) -> (Drawn, Envelope) {
        let walls = self
            .chart
            .enter_bounds(&drawn.domain.chart.leave_bounds(&drawn.domain.walls));
        let envelope = if self.mixture.components.len() > 1 {
            Envelope::Clusters(self.mixture)
        } else if self.is_gaussianising {
            Envelope::Gaussian
        } else {
            Envelope::HeavyTailed
        };
        let drawn = Drawn {
            domain: Domain {
                chart: self.chart,
                walls,
            },
            draws: self.draws,
            sharp: drawn.sharp,
        };
        (drawn, envelope)
    }
}

impl Drawn {
    /// The best chart for the draws, which stand for so many `rows`.
    pub fn likeliest(&self, rows: f64, engine: &Engine) -> Result<Candidate> {
        let own = &self.domain.chart;
        let dim = self.draws.dim();
        let mut charts = Vec::new();
        if dim > LOW_DIMENSIONS {
            charts.push((Chart::gaussianising(&self.sharp, own.clone()), true));
        }
        charts.push((own.clone(), false));
        if !own.is_linear() {
            charts.push((own.clone().straightened(&self.sharp), false));
        }

        let points = own.leave(&self.draws);
        let mut candidates: Vec<Candidate> = (charts.into_par_iter())
            .map(|(chart, is_gaussianising)| {
                Candidate::new(chart, is_gaussianising, &points, rows, engine)
            })
            .collect();
        engine.proceed()?;
        let mut best = candidates.remove(0);
        for next in candidates {
            if next.likelihood > best.likelihood + LEAST_GAIN * dim as f64 {
                best = next;
            }
        }
        Ok(best)
    }
}
