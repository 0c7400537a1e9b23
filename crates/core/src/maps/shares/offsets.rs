//! How far each group lies from the rest as a whole, when they hold different things.
//!
//! Means would not do, since they move with the shares. Unbalanced transport pairs only what is
//! near, and leaves out what has no counterpart.

use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::{Matrix, ridge};
use crate::numeric::points::squared_distance;
use crate::transport::Sinkhorn;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

const CELLS: usize = 40;
/// Times that the plans and the offsets are found in turn.
const ROUNDS: usize = 10;
/// The penalties on unpaired mass that are tried, as shares of the total variance.
const PENALTIES: [f64; 5] = [0.02, 0.04, 0.08, 0.16, 0.32];
/// Among more groups than this, each is paired with its neighbour in the list and with a few others.
const ALL_PAIRS: usize = 16;
const PARTNERS: usize = 4;
/// The cells of two groups that are laid on each other in turn, to find a start.
const LANDMARKS: usize = 10;
/// Clusters count alike in choosing offsets, unless they have less than this share of the largest.
const SMALL: f64 = 0.15;
/// Offsets that give this much less of the mass a counterpart than the best do are as good.
const AS_GOOD: f64 = 0.1;
/// The most ways to lay the groups on each other that are offered.
const MOST_WAYS: usize = 4;

/// Offsets that fit the pairs' `differences` by least squares. Each is the mean by which the first
/// group of its pair lies beyond the second, times the mass that says so. A group that is in no pair stays at zero.
pub(crate) fn from_differences(groups: usize, dim: usize, differences: &[Difference]) -> Matrix {
    let mut laplacian = Matrix::zeros(groups, groups);
    let mut pulls = Matrix::zeros(groups, dim);
    for Difference {
        pair: [a, b],
        mass,
        total,
    } in differences
    {
        for (own, other, sign) in [(*a, *b, 1.0), (*b, *a, -1.0)] {
            laplacian[(own, own)] += mass;
            laplacian[(own, other)] -= mass;
            for axis in 0..dim {
                pulls[(own, axis)] += sign * total[axis];
            }
        }
    }
    let slack = 1e-9 * laplacian.trace() + 1e-30;
    match ridge(&laplacian, slack).cholesky() {
        Some(factor) => factor.solve(&pulls),
        None => pulls * 0.0,
    }
}

/// Evidence of how far one group lies beyond another.
pub(crate) struct Difference {
    pub pair: [usize; 2],
    pub mass: f64,
    pub total: DVector<f64>,
}

/// Each group's cells, less its row of `offsets`.
fn moved(cells: &[Cloud<f32>], offsets: &Matrix) -> Vec<Cloud<f32>> {
    let one = |(group, own): (usize, &Cloud<f32>)| Cloud {
        points: own.points.map(|axis, x| x - offsets[(group, axis)] as f32),
        masses: own.masses.clone(),
    };
    cells.iter().enumerate().map(one).collect()
}

fn costs(a: &Cloud<f32>, b: &Cloud<f32>) -> DMatrix<f32> {
    DMatrix::from_fn(a.points.len(), b.points.len(), |i, j| {
        squared_distance(a.points.row(i), b.points.row(j)) as f32
    })
}

/// The `cells` with masses under which each cluster, of about the root of `reach`, counts alike.
/// Otherwise two large clusters that are laid on each other would outvote all the rest.
fn evened(cells: &Cloud<f32>, reach: f64) -> Cloud<f32> {
    let nearness = costs(cells, cells).map(|cost| (-0.5 * f64::from(cost) / reach).exp());
    let densities = nearness * DVector::from_column_slice(&cells.masses);
    let floor = SMALL * densities.max();
    let masses = cells
        .masses
        .iter()
        .zip(&densities)
        .map(|(mass, density)| mass / density.max(floor));
    Cloud::from_parts(cells.points.clone(), masses.collect()).normalised()
}

struct Search {
    cells: Vec<Cloud<f32>>,
    /// The mean variance inside a cell.
    within: f64,
    pairs: Vec<[usize; 2]>,
}

impl Search {
    fn variance(&self, offsets: &Matrix) -> f64 {
        let cells = moved(&self.cells, offsets);
        let weight = 1.0 / cells.len() as f64;
        let pooled = Cloud::mixed(offsets.ncols(), cells.iter().map(|own| (weight, own)));
        (pooled.moments().variance() + self.within).max(1e-20)
    }

    fn difference(cells: &[Cloud<f32>], pair: [usize; 2], penalty: f32) -> Difference {
        let [a, b] = pair.map(|group| &cells[group]);
        let [supply, demand] = [a, b].map(|own| DVector::from_column_slice(&own.masses).cast());
        let sinkhorn = Sinkhorn {
            entropy: penalty,
            penalty,
            rounds: 5,
        };
        let plan = sinkhorn.plan(&costs(a, b), &supply, &demand);
        let centres = |own: &Cloud<f32>| {
            DMatrix::from_column_slice(own.points.dim(), own.points.len(), own.points.values())
        };
        Difference {
            pair,
            mass: plan.sum().into(),
            total: (centres(a) * plan.column_sum() - centres(b) * plan.row_sum_tr()).cast(),
        }
    }

    fn descend(&self, mut offsets: Matrix, penalty: f64) -> Matrix {
        let penalty = (penalty * self.variance(&offsets)) as f32;
        for _ in 0..ROUNDS {
            let cells = moved(&self.cells, &offsets);
            let differences = Vec::from_iter(
                self.pairs
                    .iter()
                    .map(|&pair| Self::difference(&cells, pair, penalty)),
            );
            offsets += from_differences(cells.len(), offsets.ncols(), &differences);
        }
        offsets
    }

    /// For each group, the offset that lays some part of it on some part of the first, and gives
    /// most of the two a counterpart. From far apart, descent alone would pair the largest clusters.
    fn by_landmarks(&self, reach: f64) -> Matrix {
        let dim = self.cells[0].points.dim();
        let first = self.cells[0].k_means(LANDMARKS).points;
        let best = |own: &Cloud<f32>| {
            let pair = [&self.cells[0], own].map(|cells| evened(cells, reach));
            let mut best = (f64::MIN, Matrix::zeros(2, dim));
            for landmark in own.k_means(LANDMARKS).points.rows() {
                for other in first.rows() {
                    let offsets = Matrix::from_fn(2, dim, |group, axis| {
                        group as f64 * f64::from(landmark[axis] - other[axis])
                    });
                    let covered = coverage(&moved(&pair, &offsets), &[[0, 1]], reach);
                    if covered > best.0 {
                        best = (covered, offsets);
                    }
                }
            }
            best.1.row(1).transpose()
        };
        let each: Vec<DVector<f64>> = self.cells.par_iter().map(best).collect();
        centred(&each)
    }
}

/// A row for each of the `offsets`, less their mean.
fn centred(offsets: &[DVector<f64>]) -> Matrix {
    let count = offsets.len();
    let centre = offsets.iter().sum::<DVector<f64>>() / count as f64;
    Matrix::from_fn(count, centre.len(), |group, axis| {
        offsets[group][axis] - centre[axis]
    })
}

/// The share of the `cells`' mass that has a counterpart in a paired group, within about the root of `reach`.
fn coverage(cells: &[Cloud<f32>], pairs: &[[usize; 2]], reach: f64) -> f64 {
    let mut least = Vec::from_iter(cells.iter().map(|own| vec![f32::MAX; own.masses.len()]));
    for &[a, b] in pairs {
        let costs = costs(&cells[a], &cells[b]);
        for (j, column) in costs.column_iter().enumerate() {
            for (i, &cost) in column.iter().enumerate() {
                least[a][i] = least[a][i].min(cost);
                least[b][j] = least[b][j].min(cost);
            }
        }
    }
    let masses = cells.iter().flat_map(|own| &own.masses);
    let covered = masses
        .zip(least.concat())
        .map(|(mass, cost)| mass * (-0.5 * f64::from(cost) / reach).exp());
    covered.sum::<f64>() / cells.len() as f64
}

/// Unlike ways to lay the `groups` on each other, each with a row for each group. They share one frame.
///
/// Penalties are tried from where the groups lie, from their means, and from landmarks. First come the
/// least offsets that give about as much a counterpart as any do, and next the groups' means.
pub(super) fn find(groups: &[Cloud<f32>]) -> Vec<Matrix> {
    let (count, dim) = (groups.len(), groups[0].points.dim());
    let summaries: Vec<Summary> = groups
        .par_iter()
        .map(|rows| Summary::new(rows, CELLS.min(rows.points.len().div_ceil(5))))
        .collect();
    let pairs = (0..count).flat_map(|b| (0..b).map(move |a| [a, b]));
    let is_partner = |group: usize| group.is_multiple_of(count.div_ceil(PARTNERS));
    let search = Search {
        within: summaries
            .iter()
            .map(|own| own.within().trace())
            .sum::<f64>()
            / count as f64,
        cells: summaries.into_iter().map(|own| own.centres).collect(),
        pairs: pairs
            .filter(|&[a, b]| count <= ALL_PAIRS || a + 1 == b || is_partner(a) || is_partner(b))
            .collect(),
    };

    let means = Vec::from_iter(search.cells.iter().map(|own| own.moments().mean));
    let by_means = centred(&means);
    let reach = search.within.max(0.1 * search.variance(&by_means));
    let starts = [
        Matrix::zeros(count, dim),
        by_means.clone(),
        search.by_landmarks(reach),
    ];
    let even = Vec::from_iter(search.cells.iter().map(|cells| evened(cells, reach)));
    let trials = Vec::from_iter(
        starts
            .iter()
            .flat_map(|start| PENALTIES.map(|penalty| (start, penalty))),
    );
    let mut found: Vec<(f64, Matrix)> = trials
        .into_par_iter()
        .map(|(start, penalty)| search.descend(start.clone(), penalty))
        .map(|offsets| {
            (
                coverage(&moved(&even, &offsets), &search.pairs, reach),
                offsets,
            )
        })
        .collect();
    let best = found.iter().map(|own| own.0).fold(0.0, f64::max);
    found.retain(|own| own.0 >= best - AS_GOOD);
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let all = Vec::from_iter(found.into_iter().map(|own| own.1));
    let least = all
        .iter()
        .min_by(|a, b| a.norm().total_cmp(&b.norm()))
        .cloned();

    let mut ways: Vec<Matrix> = Vec::new();
    for offsets in least.into_iter().chain([by_means]).chain(all) {
        let differs = |way: &Matrix| {
            (way - &offsets)
                .row_iter()
                .any(|row| row.norm_squared() > search.within)
        };
        if ways.len() < MOST_WAYS && ways.iter().all(differs) {
            ways.push(offsets);
        }
    }
    ways
}
