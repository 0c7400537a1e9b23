//! Weighted k-means: a few centres that stand for a large cloud with far less noise than a subsample.

use super::Cloud;
use super::cloud::add_outer;
use crate::numeric::linalg::Matrix;
use crate::numeric::nearest::nearest;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use std::collections::BinaryHeap;

/// Cells of a cloud: their centres `(k, d)`, masses `(k)` and covariances `(k, d, d)`.
#[derive(Clone, Debug)]
pub(crate) struct Summary {
    pub centres: Cloud<f32>,
    pub covariances: Vec<Matrix>,
}

/// Points per cell that are used to place the cells. Masses come from the whole cloud.
const PLACING_POINTS: usize = 24;
/// The cuts start near a fixed point, so further rounds hardly move the centres.
const LLOYD_ROUNDS: usize = 2;
/// The share of variance inside cells beyond which centres no longer show a distribution's shape.
const COARSE: f64 = 0.08;

impl Cloud<f32> {
    /// At most `count` k-means centres, each with the mass of its cell.
    #[must_use]
    #[doc(hidden)]
    pub fn k_means(&self, count: usize) -> Self {
        Summary::new(self, count).centres
    }
}

impl Summary {
    /// At most `count` cells. A cloud of no more distinct points than that is kept exactly.
    pub fn new(cloud: &Cloud<f32>, count: usize) -> Self {
        let placing = cloud.thin((PLACING_POINTS * count).max(8192), Seed(0));
        let mut centres = Self::centres_of(&placing, &split(&placing, count, |_, error| error))
            .0
            .points;
        for _ in 0..LLOYD_ROUNDS {
            centres = Self::recentred(&placing, &centres).points;
        }
        Self::from_labels(cloud, &nearest(&cloud.points, &centres))
    }

    /// One round of k-means. A centre that is nearest to no point is left out.
    pub fn recentred(cloud: &Cloud<f32>, centres: &Points<f32>) -> Cloud<f32> {
        Self::centres_of(cloud, &nearest(&cloud.points, centres)).0
    }

    /// The same cells, `factor` times as far from the origin.
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            centres: Cloud {
                points: self.centres.points.map(|_, x| x * factor as f32),
                masses: self.centres.masses.clone(),
            },
            covariances: self
                .covariances
                .iter()
                .map(|cell| cell * factor * factor)
                .collect(),
        }
    }

    /// At most `count` cells of like mass, which makes them small where the cloud is dense.
    pub fn by_mass(cloud: &Cloud<f32>, count: usize) -> Self {
        Self::from_labels(
            cloud,
            &split(
                cloud,
                count,
                |mass, error| if error > 0.0 { mass } else { 0.0 },
            ),
        )
    }

    /// The cells that `labels` mark, less the empty ones.
    pub fn from_labels(cloud: &Cloud<f32>, labels: &[usize]) -> Self {
        let (centres, owners) = Self::centres_of(cloud, labels);
        let dim = cloud.points.dim();
        let mut covariances = vec![Matrix::zeros(dim, dim); centres.masses.len()];
        let mut offset = vec![0.0; dim];
        for ((row, mass), &cell) in cloud.points.rows().zip(&cloud.masses).zip(&owners) {
            let centre = centres.points.row(cell);
            (0..dim).for_each(|axis| offset[axis] = f64::from(row[axis] - centre[axis]));
            add_outer(
                covariances[cell].as_mut_slice(),
                &offset,
                mass / centres.masses[cell],
            );
        }

        Self {
            centres,
            covariances,
        }
    }

    fn centres_of(cloud: &Cloud<f32>, labels: &[usize]) -> (Cloud<f32>, Vec<usize>) {
        let count = labels.iter().max().map_or(0, |last| last + 1);
        let dim = cloud.points.dim();
        let mut masses = vec![0.0; count];
        let mut sums = vec![0.0; count * dim];
        for ((row, &mass), &label) in cloud.points.rows().zip(&cloud.masses).zip(labels) {
            masses[label] += mass;
            sums[label * dim..]
                .iter_mut()
                .zip(row)
                .for_each(|(sum, &x)| *sum += mass * f64::from(x));
        }

        let mut centres = Cloud {
            points: Points::zeros(0, dim),
            masses: Vec::new(),
        };
        let mut renumbered = vec![0; count];
        for (label, (sum, mass)) in sums
            .chunks_exact(dim)
            .zip(masses)
            .enumerate()
            .filter(|(_, cell)| cell.1 > 0.0)
        {
            renumbered[label] = centres.masses.len();
            sum.iter()
                .for_each(|x| centres.points.append(&[(x / mass) as f32]));
            centres.masses.push(mass);
        }
        (
            centres,
            labels.iter().map(|&label| renumbered[label]).collect(),
        )
    }

    /// The covariance inside cells, averaged by mass: what the centres leave out.
    pub fn within(&self) -> Matrix {
        self.covariances
            .iter()
            .zip(&self.centres.masses)
            .map(|(covariance, &mass)| covariance * mass)
            .sum()
    }

    /// The whole cloud's covariance.
    pub fn covariance(&self) -> Matrix {
        self.centres.moments().covariance + self.within()
    }

    /// Whether the cells are too large to show the shape.
    pub fn is_coarse(&self) -> bool {
        self.within().trace() > COARSE * self.covariance().trace()
    }
}

/// Labels from cutting the cell of highest `priority(mass, squared error)` at its mean, until there are `count`.
fn split(cloud: &Cloud<f32>, count: usize, priority: fn(f64, f64) -> f64) -> Vec<usize> {
    let dim = cloud.points.dim();
    let coordinate = |index: usize, axis: usize| f64::from(cloud.points.row(index)[axis]);
    // Priority bits (positive floats order as integers), the axis and mean to cut at, the members.
    let describe = |members: Vec<usize>| {
        let mass: f64 = members.iter().map(|&index| cloud.masses[index]).sum();
        let mut total = 0.0;
        let mut widest = (-1.0, 0, 0.0);
        for axis in 0..dim {
            let anchor = coordinate(members[0], axis);
            let (first, second) = members.iter().fold((0.0, 0.0), |(first, second), &index| {
                let x = coordinate(index, axis) - anchor;
                (
                    first + cloud.masses[index] * x,
                    second + cloud.masses[index] * x * x,
                )
            });

            let error = f64::max(second - first * first / mass, 0.0);
            total += error;
            if error > widest.0 {
                widest = (error, axis, anchor + first / mass);
            }
        }
        (
            priority(mass, total).to_bits(),
            widest.1,
            widest.2.to_bits(),
            members,
        )
    };

    let mut cells = BinaryHeap::from([describe((0..cloud.points.len()).collect())]);
    while cells.len() < count && cells.peek().is_some_and(|cell| cell.0 > 0) {
        let Some((_, axis, cut, members)) = cells.pop() else {
            break;
        };
        let (low, high): (Vec<usize>, Vec<usize>) = members
            .iter()
            .partition(|&&index| coordinate(index, axis) <= f64::from_bits(cut));
        if low.is_empty() || high.is_empty() {
            cells.push((0, axis, cut, members));
        } else {
            cells.extend([describe(low), describe(high)]);
        }
    }

    // Numbering along the first axis keeps neighbours close in order, which stratifies draws.
    let mut cells = cells.into_vec();
    cells.sort_by(|a, b| coordinate(a.3[0], 0).total_cmp(&coordinate(b.3[0], 0)));
    let mut labels = vec![0; cloud.points.len()];
    for (label, cell) in cells.iter().enumerate() {
        cell.3.iter().for_each(|&index| labels[index] = label);
    }
    labels
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::normal;

    #[test]
    fn centres_and_cells_add_up_to_the_cloud() {
        let mut rng = Seed(1).rng();
        let cloud = Cloud::even(Points::collect(3, (0..9000).map(|_| normal(&mut rng))));
        let summary = Summary::new(&cloud, 50);
        let whole = cloud.moments();
        let between = summary.centres.moments();
        assert_eq!(summary.centres.points.len(), 50);
        assert!((between.mean - whole.mean).norm() < 1e-6);
        assert!((summary.covariance() - whole.covariance).norm() < 1e-5);
    }

    #[test]
    fn duplicates_become_one_exact_atom_each() {
        let cloud = Cloud::even(Points::collect(1, [0.1, 0.7, 0.1, 0.1]));
        let summary = Summary::new(&cloud, 10);
        assert_eq!(
            summary.centres,
            Cloud {
                points: Points::collect(1, [0.1, 0.7]),
                masses: vec![0.75, 0.25]
            }
        );
    }
}
