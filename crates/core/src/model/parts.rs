//! Models that hold a barycenter for each label: each subject of some photos, or each kind of row.

use super::Model;
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, systematic};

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

impl Model {
    /// The barycenter of each label. Most models have none.
    pub fn parts(&self) -> &[Part] {
        &self.parts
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
        (self.parts, self.verdict, self.line) = (parts, None, None);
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
            ensure!(model.parts.is_empty(), "{name:?} has parts of its own");
        }
        Ok(())
    }
}

/// The least box that holds every part's. `None` if there are no parts.
pub(super) fn bounds(parts: &[Part]) -> Option<Bounds> {
    let mut all = parts.first()?.model.bounds();
    for part in parts {
        let own = part.model.bounds();
        for axis in 0..all.dim() {
            all.lower[axis] = all.lower[axis].min(own.lower[axis]);
            all.upper[axis] = all.upper[axis].max(own.upper[axis]);
        }
    }
    Some(all)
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

/// Of their mixture.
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
