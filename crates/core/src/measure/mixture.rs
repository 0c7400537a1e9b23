//! Gaussian mixtures whose components are a cloud's distinct clusters.
//!
//! The cloud is cut into too many cells, which are joined while that makes their rows likelier
//! under a normal-inverse-Wishart prior (as in Heller and Ghahramani, 2005). BIC would charge each
//! cluster a whole covariance, and so join small ones however far apart they lie.

use super::cloud::add_outer;
use super::valleys::{COHESION, regions};
use super::{Cloud, Gaussian, Summary};
use crate::numeric::bells::{Bell, Bells};
use crate::numeric::graph::connected_components;
use crate::numeric::linalg::{Matrix, ridge};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use nalgebra::DVector;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The most cells that are joined, and the rows that they are found from.
const CELLS: usize = 96;
const ROWS: usize = 16_384;
/// Rounds of expectation-maximisation after each pass of joining.
const ROUNDS: [usize; 2] = [4, 6];
/// The least variance of a component along an axis, as a share of the whole cloud's.
const THINNEST: f64 = 1e-8;
/// The prior's knowledge of a mean, in rows: next to none.
const VAGUE: f64 = 0.01;
/// Components whose means lie fewer deviations apart than this belong to one cluster.
const TOUCHING: f64 = 4.0;
/// A row with less than this share in a component is left out of its moments.
const FAINT: f32 = 1e-4;

/// One Gaussian, and its share of the mass.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Component {
    pub share: f64,
    pub gaussian: Gaussian,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mixture {
    pub components: Vec<Component>,
}

impl Component {
    /// The part of `cloud` that holds `share(row)` of each row, unless that is nothing.
    pub fn of(cloud: &Cloud<f32>, share: impl Fn(usize) -> f32) -> Option<Self> {
        let dim = cloud.points.dim();
        let members: Vec<(&[f32], f64)> = (0..cloud.points.len())
            .map(|row| (row, share(row)))
            .filter(|member| member.1 > FAINT)
            .map(|(row, share)| (cloud.points.row(row), cloud.masses[row] * f64::from(share)))
            .collect();
        let anchor = members.first()?.0;
        let total: f64 = members.iter().map(|member| member.1).sum();

        let mut offset = DVector::zeros(dim);
        let mut mean = DVector::zeros(dim);
        let mut squares = Matrix::zeros(dim, dim);
        for (row, mass) in members {
            for axis in 0..dim {
                offset[axis] = f64::from(row[axis]) - f64::from(anchor[axis]);
                mean[axis] += mass / total * offset[axis];
            }
            add_outer(squares.as_mut_slice(), offset.as_slice(), mass / total);
        }
        Some(Self {
            share: total,
            gaussian: Gaussian {
                covariance: squares - &mean * mean.transpose(),
                mean: mean + DVector::from_column_slice(anchor).cast(),
            },
        })
    }

    fn touches(&self, other: &Self, deviations: f64) -> bool {
        let gap = &other.gaussian.mean - &self.gaussian.mean;
        let spread = (&self.gaussian.covariance + &other.gaussian.covariance) * 0.5;
        let factor = spread.cholesky();
        factor.is_some_and(|factor| gap.dot(&factor.solve(&gap)) < deviations * deviations)
    }

    pub fn joined(&self, other: &Self) -> Self {
        let share = self.share + other.share;
        let [own, theirs] = [self.share / share, other.share / share];
        let gap = &other.gaussian.mean - &self.gaussian.mean;
        Self {
            share,
            gaussian: Gaussian {
                mean: &self.gaussian.mean + &gap * theirs,
                covariance: &self.gaussian.covariance * own
                    + &other.gaussian.covariance * theirs
                    + &gap * gap.transpose() * (own * theirs),
            },
        }
    }
}

/// What is believed of a covariance before its rows are seen.
struct Prior {
    /// The rows of the whole cloud.
    rows: f64,
    /// The belief's weight in rows, and the scatter of so many.
    weight: f64,
    scatter: Matrix,
    log_determinant: f64,
}

fn log_determinant(matrix: Matrix) -> f64 {
    let factor = matrix.cholesky();
    factor.map_or(f64::INFINITY, |factor| factor.ln_determinant())
}

/// The rows that it takes for a covariance to have a mean under the prior.
fn prior_weight(dim: usize) -> f64 {
    dim as f64 + 2.0
}

impl Prior {
    /// That a cluster is about as wide as these `parts` are.
    fn like(parts: &[Component], rows: f64) -> Self {
        let within: Matrix = (parts.iter())
            .map(|part| &part.gaussian.covariance * part.share)
            .sum();
        let weight = prior_weight(within.nrows());
        let scatter = ridge(&within, THINNEST) * weight;
        Self {
            rows,
            weight,
            log_determinant: log_determinant(scatter.clone()),
            scatter,
        }
    }

    /// The log-probability of a part's rows and of their belonging together, less what every
    /// partition shares.
    fn evidence(&self, part: &Component) -> f64 {
        let dim = self.scatter.nrows();
        let rows = (part.share * self.rows).max(VAGUE);
        let log_gamma = |weight: f64| -> f64 {
            let term = |axis: usize| libm::lgamma(0.5 * (weight - axis as f64));
            (0..dim).map(term).sum()
        };
        let seen = log_determinant(&self.scatter + &part.gaussian.covariance * rows);
        0.5 * (self.weight * self.log_determinant - (self.weight + rows) * seen)
            + log_gamma(self.weight + rows)
            - log_gamma(self.weight)
            + 0.5 * dim as f64 * (VAGUE / (VAGUE + rows)).ln()
            + COHESION * libm::lgamma(rows)
    }
}

/// Small parts of a cloud of unit deviations, none of which crosses a valley.
fn cells(cloud: &Cloud<f32>, rows: f64) -> Vec<Component> {
    // A cell needs a few times the rows that span it.
    let count = (rows / (3.0 * prior_weight(cloud.points.dim()))).min(CELLS as f64);
    let mut parts = Vec::new();
    for members in regions(cloud, rows) {
        let share: f64 = members.iter().map(|&row| cloud.masses[row]).sum();
        let cells = Summary::new(
            &cloud.part(members.into_iter()),
            (share * count).ceil() as usize,
        );
        let Cloud { points, masses } = cells.centres;
        for ((centre, mass), covariance) in points.rows().zip(masses).zip(cells.covariances) {
            let mean = DVector::from_column_slice(centre).cast();
            parts.push(Component {
                share: share * mass,
                gaussian: Gaussian { mean, covariance },
            });
        }
    }
    parts
}

/// Joins the pair that gains most until one part is left, and returns the likeliest stage.
fn join(mut parts: Vec<Component>, rows: f64) -> Vec<Component> {
    let prior = Prior::like(&parts, rows);
    let mut own: Vec<f64> = parts.iter().map(|part| prior.evidence(part)).collect();
    let mut alive: Vec<usize> = (0..parts.len()).collect();
    let mut pairs: Vec<(f64, usize, usize)> = Vec::new();
    let mut paired = 0;
    let mut best = (f64::NEG_INFINITY, alive.clone());
    loop {
        let total: f64 = alive.iter().map(|&part| own[part]).sum();
        if total >= best.0 {
            best = (total, alive.clone());
        }

        let new: Vec<(usize, usize)> = (paired..parts.len())
            .flat_map(|b| alive.iter().filter(move |&&a| a < b).map(move |&a| (a, b)))
            .collect();
        paired = parts.len();
        let gain =
            |a: usize, b: usize| prior.evidence(&parts[a].joined(&parts[b])) - own[a] - own[b];
        pairs.par_extend(new.par_iter().map(|&(a, b)| (gain(a, b), a, b)));
        let Some(&(gain, a, b)) = pairs.iter().max_by(|x, y| x.0.total_cmp(&y.0)) else {
            return best.1.into_iter().map(|part| parts[part].clone()).collect();
        };

        alive.retain(|&part| part != a && part != b);
        pairs.retain(|pair| ![a, b].contains(&pair.1) && ![a, b].contains(&pair.2));
        alive.push(parts.len());
        own.push(own[a] + own[b] + gain);
        parts.push(parts[a].joined(&parts[b]));
    }
}

impl Mixture {
    /// The clusters of `cloud`, which stands for so many independent `rows`.
    /// Once `goes_on` is false, it returns soon, with a rough fit.
    pub fn fit(cloud: &Cloud<f32>, rows: f64, goes_on: &dyn Fn() -> bool) -> Self {
        let deviations = cloud.moments().deviations();
        let standard = Cloud {
            points: (cloud.points).map(|axis, x| (f64::from(x) / deviations[axis]) as f32),
            masses: cloud.masses.clone(),
        };

        let sample = standard.thin(ROWS, Seed(0));
        let seen = rows.min(ROWS as f64);
        let mut parts = cells(&sample, seen);
        for rounds in ROUNDS {
            parts = join(parts, seen);
            for _ in 0..rounds {
                if parts.len() > 1 && goes_on() {
                    parts = Self::steadied(parts, seen).parts_of(&sample);
                }
            }
        }
        if cloud.points.len() > ROWS && goes_on() {
            parts = Self::steadied(parts, seen).parts_of(&standard);
        }

        let mut mixture = Self::steadied(parts, rows);
        for Component { gaussian, .. } in &mut mixture.components {
            gaussian.scale(&deviations);
        }
        mixture
    }

    /// The parts of a cloud of unit deviations, with the correlations that few rows give shrunk.
    fn steadied(mut components: Vec<Component>, rows: f64) -> Self {
        for Component { share, gaussian } in &mut components {
            let weight = prior_weight(gaussian.dim());
            let trust = *share * rows / (*share * rows + weight);
            let variances = Matrix::from_diagonal(&gaussian.covariance.diagonal());
            let blend = &gaussian.covariance * trust + variances * (1.0 - trust);
            gaussian.covariance = ridge(&blend, THINNEST);
        }
        Self { components }
    }

    /// One round of expectation-maximisation.
    fn parts_of(&self, cloud: &Cloud<f32>) -> Vec<Component> {
        let shares = self.shares(&cloud.points);
        let part = |index: usize| Component::of(cloud, |row| shares.row(row)[index]);
        let indices = (0..self.components.len()).into_par_iter();
        indices.filter_map(part).collect()
    }

    pub fn dim(&self) -> usize {
        self.components[0].gaussian.dim()
    }

    pub fn masses(&self) -> Vec<f64> {
        self.components
            .iter()
            .map(|component| component.share)
            .collect()
    }

    /// The components of these numbers, with their shares normalised again.
    pub fn part(&self, numbers: &[usize]) -> Self {
        let mut components = Vec::from_iter(numbers.iter().map(|&k| self.components[k].clone()));
        let total: f64 = components.iter().map(|component| component.share).sum();
        for component in &mut components {
            component.share /= total;
        }
        Self { components }
    }

    /// For each component, the number of its cluster: the components that no gap parts from it.
    pub fn clusters(&self) -> Vec<usize> {
        self.clusters_apart(TOUCHING)
    }

    /// The same, where a gap takes means that lie so many `deviations` apart.
    pub fn clusters_apart(&self, deviations: f64) -> Vec<usize> {
        let all = &self.components;
        let pairs = (0..all.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        connected_components(
            all.len(),
            pairs.filter(|&(a, b)| all[a].touches(&all[b], deviations)),
        )
    }

    /// One Gaussian for each of the [`clusters`](Self::clusters).
    pub fn merged(&self) -> Vec<Component> {
        let mut merged: BTreeMap<usize, Component> = BTreeMap::new();
        for (component, cluster) in self.components.iter().zip(self.clusters()) {
            merged
                .entry(cluster)
                .and_modify(|whole| *whole = whole.joined(component))
                .or_insert_with(|| component.clone());
        }
        merged.into_values().collect()
    }

    pub fn bells(&self) -> Bells {
        let bell = |Component { share, gaussian }: &Component| {
            let mean = gaussian.mean.iter().map(|&x| x as f32).collect();
            Bell::new(*share, mean, &gaussian.covariance)
        };
        Bells {
            bells: self.components.iter().map(bell).collect(),
            log_floor: f32::MIN,
        }
    }

    /// For each point, the component that it most likely came from.
    pub fn likeliest(&self, points: &Points<f32>) -> Vec<usize> {
        let best = |shares: &[f32]| {
            (0..shares.len())
                .max_by(|&a, &b| shares[a].total_cmp(&shares[b]))
                .unwrap_or(0)
        };
        self.shares(points).rows().map(best).collect()
    }

    /// A row for each point, with the chance that it came from each component.
    pub fn shares(&self, points: &Points<f32>) -> Points<f32> {
        self.bells().shares(points)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::normal;
    use rand::RngExt;

    #[test]
    fn separate_clusters_are_found_however_small_and_plain_shapes_stay_whole() {
        for (dim, seed) in [(1, 0), (2, 1), (5, 2), (16, 3), (12, 4)] {
            let mut rng = Seed(seed).rng();
            // The clusters hold 2%, 18%, 30% and 50% of the rows, on a diagonal or along one axis.
            let owner = |row: usize| [60, 600, 1500].partition_point(|&end| end <= row);
            let value = |index: usize| {
                let along = match dim {
                    12 => f32::from(index.is_multiple_of(dim)),
                    _ => (dim as f32).sqrt().recip(),
                };
                let centre = 15.0 * along * owner(index / dim) as f32;
                centre + normal(&mut rng)
            };
            let cloud = Cloud::even(Points::collect(dim, (0..3000 * dim).map(value)));
            let mut found = Mixture::fit(&cloud, 3000.0, &|| true).components;
            found.sort_by(|a, b| a.share.total_cmp(&b.share));
            assert_eq!(found.len(), 4, "{dim} dimensions");
            for (found, share) in found.iter().zip([0.02, 0.18, 0.3, 0.5]) {
                assert!((found.share - share).abs() < 1e-4);
                assert!((found.gaussian.variance() / dim as f64 - 1.0).abs() < 0.3);
            }

            let blob = Points::collect(dim, (0..3000 * dim).map(|_| normal(&mut rng)));
            let cube = Points::collect(dim, (0..3000 * dim).map(|_| rng.random::<f32>()));
            for points in [blob, cube] {
                let found = Mixture::fit(&Cloud::even(points), 3000.0, &|| true);
                assert_eq!(found.components.len(), 1, "{dim} dimensions");
            }
        }
    }
}
