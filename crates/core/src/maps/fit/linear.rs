//! Linear maps, which match means and covariances.

use crate::maps::groups::Groups;
use crate::maps::map::{Shape, TransportMap};
use crate::maps::stages::linear::Linear;
use crate::numeric::linalg::{Matrix, gaussian_barycenter};
use rayon::prelude::*;

/// Each group's covariance in its frame.
pub fn covariances(groups: &Groups) -> Vec<Matrix> {
    (groups.each.iter())
        .map(|group| group.moments.covariance.clone())
        .collect()
}

fn to_barycenter(covariances: &[Matrix], groups: &Groups) -> Vec<Linear> {
    let barycenter = gaussian_barycenter(covariances, &groups.pulls());
    covariances
        .par_iter()
        .map(|own| Linear::between(own, &barycenter))
        .collect()
}

/// From each group's frame to the barycenter's.
pub fn between(groups: &Groups) -> Vec<Linear> {
    to_barycenter(&covariances(groups), groups)
}

/// The maps of groups that are taken to have these `covariances` in their frames.
pub fn fit_to(covariances: &[Matrix], groups: &Groups) -> Vec<TransportMap> {
    groups.maps(
        to_barycenter(covariances, groups)
            .into_iter()
            .map(Shape::Linear)
            .collect(),
    )
}

pub fn fit(groups: &Groups) -> Vec<TransportMap> {
    fit_to(&covariances(groups), groups)
}
