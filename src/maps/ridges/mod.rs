//! Maps that are gradients of trained convex functions. They serve smooth shapes in any dimension.

mod convex;
mod trainer;

pub(crate) use convex::Convex;
pub(crate) use trainer::{MapFit, Parameters};

use super::groups::Groups;
use super::kind::{Kind, Trial};
use super::linear::covariances;
use super::map::{Shape, TransportMap};
use crate::density::Engine;
use crate::measure::Cloud;
use crate::numeric::linalg::{Matrix, gaussian_barycenter};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use trainer::MapTrainer;

/// Back through one gradient to the barycenter, then perhaps forth through another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gradients {
    pub back: Convex,
    pub forth: Option<Convex>,
}

impl Gradients {
    pub(super) fn apply(&self, points: &Points<f32>) -> Points<f32> {
        let middle = self.back.backward(points);
        match &self.forth {
            Some(forth) => forth.forward(&middle),
            None => middle,
        }
    }
}

/// How the training of ridges is resumed and followed.
pub(crate) struct Training<'a> {
    pub saved: Option<MapFit>,
    pub progress: &'a mut dyn FnMut(&MapFit),
}

pub(super) struct ByRidges<'a, 'b> {
    pub steps: usize,
    pub seed: Seed,
    pub engine: &'a Engine,
    pub training: &'a mut Training<'b>,
    /// With the held-out rows. Saved training is in the axes of their barycenter.
    pub whole: &'a Groups<'a>,
    /// What the contest's rows have trained. Training again on all rows would gain little.
    pub potentials: Option<Vec<Convex>>,
}

/// The input that has all the weight, if one has. Maps to it go by way of the inputs' midpoint,
/// since the dual has no gradient in an input of weight zero.
fn anchor(groups: &Groups) -> Option<usize> {
    groups.each.iter().position(|group| group.pull == 1.0)
}

/// The groups' covariances, with none flat: that would have no inverse.
fn thickened(groups: &Groups) -> Vec<Matrix> {
    let mut covariances = covariances(groups);
    let typical: Matrix = covariances.iter().sum::<Matrix>() / covariances.len() as f64;
    for covariance in &mut covariances {
        *covariance +=
            Matrix::from_diagonal(&typical.diagonal().map(|variance| 1e-5 * variance + 1e-20));
    }

    covariances
}

fn maps(groups: &Groups, potentials: &[Convex]) -> Vec<TransportMap> {
    let forth = anchor(groups).map(|anchor| &potentials[anchor]);
    let shape = |back: &Convex| {
        Shape::Ridges(Box::new(Gradients {
            back: back.clone(),
            forth: forth.cloned(),
        }))
    };
    groups.maps(potentials.iter().map(shape).collect())
}

impl Kind for ByRidges<'_, '_> {
    fn fit(&mut self, groups: &Groups) -> Option<Vec<TransportMap>> {
        Some(maps(groups, self.potentials.as_ref()?))
    }

    fn enter(&mut self, groups: &Groups, trial: &Trial) -> Option<Vec<TransportMap>> {
        if trial.held_out.iter().any(|rows| rows.points.is_empty()) {
            return None;
        }
        let count = groups.each.len();
        let weights = anchor(groups).map_or(groups.pulls(), |_| vec![1.0 / count as f64; count]);
        let covariances = thickened(groups);
        let held_out = trial.held_out.iter().zip(&groups.each);
        let held_out: Vec<Cloud<f32>> = held_out
            .map(|(rows, group)| rows.enter(&group.frame))
            .collect();
        let barycenter = gaussian_barycenter(&covariances, &weights);
        let basis = gaussian_barycenter(&thickened(self.whole), &weights);
        let trainer = MapTrainer::new(
            groups.framed(),
            held_out,
            &weights,
            &covariances,
            &barycenter,
            &basis,
            self.seed,
        );
        let saved = self
            .training
            .saved
            .take()
            .filter(|fit| trainer.accepts(fit));
        self.potentials = trainer.run(
            saved.unwrap_or_else(|| trainer.begin(self.steps)),
            self.engine,
            &|potentials| (trial.is_promising)(&maps(groups, potentials)),
            self.training.progress,
        );
        self.fit(groups)
    }
}
