//! Models that hold a barycenter for each label: each subject of some photos, or each kind of row.

use super::{Content, Model};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::Gaussian;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, systematic};
use nalgebra::DVector;

/// The barycenter of one label.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// The label.
    pub name: String,
    /// Its share of the whole density.
    pub share: f64,
    /// Its inputs are those of the whole model that have the label.
    pub model: Model,
    /// Features by which the label is recognised, if it was found and not given.
    pub features: Option<Points<f32>>,
}

impl Part {
    /// With no features. The parts' shares need not sum to 1.
    pub fn new(name: String, share: f64, model: Model) -> Self {
        Self {
            name,
            share,
            model,
            features: None,
        }
    }
}

impl Content {
    /// Keeps the moments of `dim` coordinates, where they have a closed form.
    pub(crate) fn replaced_by(self, parts: Vec<Part>, dim: usize) -> Self {
        let moments = match self {
            Self::Density(density) => density.moments().unwrap_or_else(|| Gaussian {
                mean: DVector::zeros(dim),
                covariance: Matrix::identity(dim, dim),
            }),
            Self::Parts(_, moments) | Self::MapsOnly(moments) => moments,
        };
        Self::Parts(parts, moments)
    }
}

impl Model {
    /// The barycenter of each label. Most models have none.
    pub fn parts(&self) -> &[Part] {
        match &self.content {
            Content::Parts(parts, _) => parts,
            Content::Density(_) | Content::MapsOnly(_) => &[],
        }
    }

    /// The same inputs and maps, with the mixture of `parts` as the density. It has converged if they all have.
    pub fn with_parts(mut self, mut parts: Vec<Part>) -> Result<Self> {
        self.check_parts(&parts)?;
        let total: f64 = parts.iter().map(|part| part.share).sum();
        self.provenance.converged = true;
        self.provenance.iterations = 0;
        for part in &mut parts {
            part.share /= total;
            self.provenance.converged &= part.model.provenance.converged;
            self.provenance.iterations += part.model.provenance.iterations;
        }
        if let Some(first) = parts.first() {
            self.provenance.settings = first.model.provenance.settings.clone();
        }
        self.content = self.content.replaced_by(parts, self.frame.origin.len());
        (self.verdict, self.line) = (None, None);
        if self.within.is_some() {
            self.judge_within_labels();
        }
        Ok(self)
    }

    pub(crate) fn check_parts(&self, parts: &[Part]) -> Result<()> {
        ensure!(!parts.is_empty(), "there are no parts");
        for Part {
            name, share, model, ..
        } in parts
        {
            ensure!(
                *share > 0.0 && share.is_finite(),
                "the share of {name:?} is {share}"
            );
            ensure!(
                model.dim() == self.dim() && model.provenance.space == self.provenance.space,
                "{name:?} has other coordinates than the whole model"
            );
            ensure!(model.parts().is_empty(), "{name:?} has parts of its own");
        }
        Ok(())
    }
}

/// The least box that holds every part's.
pub(super) fn bounds(parts: &[Part]) -> Bounds {
    let mut all = parts[0].model.bounds();
    for part in parts {
        let own = part.model.bounds();
        for axis in 0..all.dim() {
            all.lower[axis] = all.lower[axis].min(own.lower[axis]);
            all.upper[axis] = all.upper[axis].max(own.upper[axis]);
        }
    }
    all
}

/// The mean and covariance of their mixture.
pub(super) fn moments(parts: &[Part], engine: &Engine) -> Gaussian {
    let dim = parts[0].model.dim();
    let each = Vec::from_iter(parts.iter().map(|part| part.model.moments(engine)));
    let mut mean = DVector::zeros(dim);
    for (part, own) in parts.iter().zip(&each) {
        mean += &own.mean * part.share;
    }
    let mut covariance = Matrix::zeros(dim, dim);
    for (part, own) in parts.iter().zip(&each) {
        let offset = &own.mean - &mean;
        covariance += (&own.covariance + &offset * offset.transpose()) * part.share;
    }
    Gaussian { mean, covariance }
}

/// Draws of their mixture, part after part.
pub(super) fn draw(parts: &[Part], count: usize, seed: Seed, engine: &Engine) -> Points {
    let shares = Vec::from_iter(parts.iter().map(|part| part.share));
    let picks = systematic(&shares, count, seed.child("parts"));
    let mut draws = Points::zeros(0, parts[0].model.dim());
    for run in picks.chunk_by(usize::eq) {
        let own = parts[run[0]].model.draw(run.len(), seed.at(run[0]), engine);
        draws.append(own.values());
    }
    draws
}

/// The log-density of their mixture.
pub(super) fn log_density(parts: &[Part], points: &Points, engine: &Engine) -> Result<Vec<f64>> {
    let mut totals = vec![f64::NEG_INFINITY; points.len()];
    for part in parts {
        for (total, value) in totals
            .iter_mut()
            .zip(part.model.log_density(points, engine)?)
        {
            let term = value + part.share.ln();
            if term > f64::NEG_INFINITY {
                *total = total.max(term) + (-(*total - term).abs()).exp().ln_1p();
            }
        }
    }
    Ok(totals)
}
