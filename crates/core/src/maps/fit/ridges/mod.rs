//! Maps that are gradients of trained convex functions. They serve smooth shapes in any dimension.

mod trainer;

pub use trainer::MapFit;
pub(crate) use trainer::Parameters;

use super::linear::covariances;
use crate::density::Engine;
use crate::maps::groups::{Groups, Split};
use crate::maps::map::{Shape, TransportMap};
use crate::maps::stages::convex::{Convex, Gradients};
use crate::numeric::linalg::{Matrix, gaussian_barycenter};
use crate::numeric::seed::Seed;
use trainer::MapTrainer;

/// How the training of ridges is resumed and followed.
pub(crate) struct Training<'a> {
    pub saved: Option<MapFit>,
    pub progress: Box<dyn FnMut(&MapFit) + 'a>,
}

impl Training<'_> {
    pub fn unwatched() -> Self {
        Self {
            saved: None,
            progress: Box::new(|_| {}),
        }
    }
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

pub struct RidgeFit<'a> {
    pub steps: usize,
    pub seed: Seed,
    pub engine: &'a Engine,
    /// With the held-out rows. Saved training is in the axes of their barycenter.
    pub whole: &'a Groups<'a>,
    /// Whether these maps align the held-out rows about as well as the best so far, or better.
    pub is_promising: &'a dyn Fn(&[TransportMap]) -> bool,
}

impl RidgeFit<'_> {
    /// `None` unless the held-out rows show a clear gain over linear maps.
    pub fn fit(&self, split: &Split, training: &mut Training) -> Option<Vec<TransportMap>> {
        if split.held_out.iter().any(|rows| rows.points.is_empty()) {
            return None;
        }
        let groups = &split.training;
        let count = groups.each.len();
        let weights = anchor(groups).map_or(groups.pulls(), |_| vec![1.0 / count as f64; count]);
        let covariances = thickened(groups);
        let held_out = split.held_out.iter().zip(&groups.each);
        let trainer = MapTrainer::new(
            groups.framed(),
            held_out
                .map(|(rows, group)| rows.enter(&group.frame))
                .collect(),
            &weights,
            &covariances,
            &gaussian_barycenter(&covariances, &weights),
            &gaussian_barycenter(&thickened(self.whole), &weights),
            self.seed,
        );
        let saved = training.saved.take().filter(|fit| trainer.accepts(fit));
        let potentials = trainer.run(
            saved.unwrap_or_else(|| trainer.begin(self.steps)),
            self.engine,
            &|potentials| (self.is_promising)(&maps(groups, potentials)),
            &mut training.progress,
        )?;
        Some(maps(groups, &potentials))
    }
}
