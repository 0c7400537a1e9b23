//! The chart and envelope that leave a network least to learn.
//!
//! Clusters are nearly Gaussian as they stand, and a warp would bend them. Skew and long tails
//! become Gaussian only under one. So a mixture is fitted in each chart, and the likeliest is kept.

use super::settings::Settings;
use crate::density::chart::{Chart, Domain};
use crate::density::{Encoding, Engine};
use crate::error::Result;
use crate::measure::{Cloud, Component, Mixture};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::{Matrix, inverse_root, ridge};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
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
pub(super) enum Envelope {
    HeavyTailed,
    Gaussian,
    Clusters(Mixture),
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
pub(super) struct Drawn {
    pub domain: Domain,
    /// In the domain's chart.
    pub draws: Points<f32>,
    /// In the frame, before they were blurred.
    pub sharp: Points<f32>,
}

struct Candidate {
    chart: Chart,
    draws: Points<f32>,
    clusters: Option<Mixture>,
    /// The mean log-density of the draws, in the frame.
    likelihood: f64,
}

impl Candidate {
    fn new(chart: Chart, points: &Points, rows: f64, engine: &Engine) -> Self {
        let (draws, log_gains) = chart.enter(points);
        let cloud = Cloud::even(draws.clone());
        let mean =
            |values: Vec<f32>| values.into_iter().map(f64::from).sum::<f64>() / draws.len() as f64;
        let likelihood = |mixture: &Mixture| mean(mixture.bells().log_density(&draws));
        let whole = likelihood(&Mixture {
            components: vec![Component {
                share: 1.0,
                gaussian: cloud.moments(),
            }],
        });
        let clusters = Mixture::fit(&cloud, rows, &|| engine.proceed().is_ok());
        let parted = likelihood(&clusters);

        let clusters = (parted > whole + CLUSTERED).then_some(clusters);
        let likelihood = if clusters.is_some() { parted } else { whole }
            + log_gains.iter().sum::<f64>() / draws.len() as f64;
        Self {
            chart,
            draws,
            clusters,
            likelihood,
        }
    }
}

impl Drawn {
    /// The same draws, which stand for so many `rows`, in the best chart, and its envelope.
    pub fn enveloped(self, rows: f64, engine: &Engine) -> Result<(Self, Envelope)> {
        let Domain { chart: own, walls } = &self.domain;
        let dim = walls.dim();
        let is_high = dim > LOW_DIMENSIONS;
        let gaussianising = is_high.then(|| Chart::gaussianising(&self.sharp, own.clone()));
        let straight = (!own.is_linear()).then(|| own.clone().straightened(&self.sharp));
        let charts = Vec::from_iter(
            [gaussianising, Some(own.clone()), straight]
                .into_iter()
                .flatten(),
        );

        let points = own.leave(&self.draws);
        let candidates: Vec<Candidate> = (charts.into_par_iter())
            .map(|chart| Candidate::new(chart, &points, rows, engine))
            .collect();
        engine.proceed()?;
        let better = |best: (usize, Candidate), next: (usize, Candidate)| {
            if next.1.likelihood > best.1.likelihood + LEAST_GAIN * dim as f64 {
                next
            } else {
                best
            }
        };
        let (
            place,
            Candidate {
                chart,
                draws,
                clusters,
                ..
            },
        ) = (candidates.into_iter().enumerate())
            .reduce(better)
            .expect("the draws have a chart");

        let walls = match chart.mixing {
            Some(_) => draws.bounds(),
            None => chart.enter_bounds(&own.leave_bounds(walls)),
        };
        let envelope = match clusters {
            Some(clusters) => Envelope::Clusters(clusters),
            None if is_high && place == 0 => Envelope::Gaussian,
            None => Envelope::HeavyTailed,
        };
        Ok((
            Self {
                domain: Domain { chart, walls },
                draws,
                sharp: self.sharp,
            },
            envelope,
        ))
    }
}
