//! Exact transport between an input's separate clusters.
//!
//! While no sample lies near the boundary between two clusters' cells, a wrong share gives only a
//! small, constant gradient, and SGD needs thousands of steps to carry the boundary across the
//! gap. But the dual is piecewise linear in each cluster's level, so its minimum can be found exactly.

use crate::measure::{Cloud, Summary};
use crate::numeric::graph::connected_components;
use crate::numeric::linalg::half_form;
use crate::numeric::nearest::{c_transform, nearest};
use crate::numeric::points::{Points, dot};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Cells among which gaps are looked for, and the most clusters that they are joined into.
const CELLS: usize = 48;
const MOST_CLUSTERS: usize = 16;
/// The distance between two cells, over the sum of their deviations along it, that makes a gap.
/// Cells that touch have about `sqrt(3)`.
const GAP: f64 = 2.6;
/// Rounds of line searches. Each passes an imbalance on across at least one more gap.
const SWEEPS: usize = 8;
/// An imbalance below this is rounding.
const NEGLIGIBLE: f64 = 1e-6;

/// An input's atoms, split at its gaps.
pub(super) struct Clusters {
    /// Each cluster's atoms, by number.
    members: Vec<Vec<usize>>,
    /// The sets of clusters, as bits, whose levels move together: each alone, and each side of each gap.
    sides: Vec<u32>,
}

/// The spanning tree of the narrowest gaps between cells, widest edge first.
fn spanning_tree(cells: &Summary) -> Vec<(f64, usize, usize)> {
    let centres = &cells.centres.points;
    // The distance less what the cells fill of it.
    let clearance = |a: usize, b: usize| {
        let between: Vec<f32> = centres
            .row(a)
            .iter()
            .zip(centres.row(b))
            .map(|(a, b)| a - b)
            .collect();
        let distance = f64::from(dot(&between, &between)).sqrt().max(1e-30);
        let deviation = |cell: usize| {
            (2.0 * half_form(&cells.covariances[cell], &between))
                .max(0.0)
                .sqrt()
                / distance
        };
        distance - GAP * (deviation(a) + deviation(b))
    };

    let mut waiting: Vec<(f64, usize, usize)> = (1..centres.len())
        .map(|cell| (clearance(0, cell), 0, cell))
        .collect();
    let mut tree = Vec::new();
    while let Some(next) = (0..waiting.len()).min_by(|&a, &b| waiting[a].0.total_cmp(&waiting[b].0))
    {
        let edge = waiting.swap_remove(next);
        for other in &mut waiting {
            let through = clearance(edge.2, other.2);
            if through < other.0 {
                *other = (through, edge.2, other.2);
            }
        }
        tree.push(edge);
    }
    tree.sort_by(|a, b| b.0.total_cmp(&a.0));
    tree
}

impl Clusters {
    /// `None` if the atoms have no gap.
    pub fn new(atoms: &Cloud<f32>) -> Option<Self> {
        // A cell needs several atoms to have a width.
        let cells = Summary::new(
            atoms,
            if atoms.points.len() <= MOST_CLUSTERS {
                MOST_CLUSTERS
            } else {
                CELLS.min(atoms.points.len() / 4)
            },
        );

        let count = cells.covariances.len();
        let tree = spanning_tree(&cells);
        let narrowest = 0.05 * atoms.moments().variance().sqrt();
        let gaps = tree
            .iter()
            .take(MOST_CLUSTERS - 1)
            .take_while(|edge| edge.0 > narrowest)
            .count();
        if gaps == 0 {
            return None;
        }

        let ends = |edge: &(f64, usize, usize)| (edge.1, edge.2);
        let cluster_of = connected_components(count, tree[gaps..].iter().map(ends));
        let mut members = vec![Vec::new(); gaps + 1];
        for (atom, cell) in nearest(&atoms.points, &cells.centres.points)
            .into_iter()
            .enumerate()
        {
            members[cluster_of[cell]].push(atom);
        }

        let side = |cut: usize| {
            let halves = connected_components(
                count,
                tree.iter()
                    .enumerate()
                    .filter(|edge| edge.0 != cut)
                    .map(|edge| ends(edge.1)),
            );
            (0..count)
                .filter(|&cell| halves[cell] == 0)
                .fold(0, |bits, cell| bits | 1 << cluster_of[cell])
        };

        let sides = (0..gaps)
            .map(side)
            .chain((0..=gaps).map(|cluster| 1 << cluster))
            .collect();
        members
            .iter()
            .all(|atoms| !atoms.is_empty())
            .then_some(Self { members, sides })
    }

    /// Shifts each cluster's `psi` until it wins its own share of `source`.
    pub fn balance(&self, atoms: &Cloud<f32>, psi: &mut [f32], source: &Cloud<f32>) {
        let best_in = |members: &Vec<usize>| {
            let own: Points<f32> = atoms.points.select(members.iter().copied());
            let own_psi: Vec<f32> = members.iter().map(|&atom| psi[atom]).collect();
            c_transform(&source.points, &own, &own_psi)
                .iter()
                .map(|winner| winner.value)
                .collect()
        };
        let mut scores: Vec<Vec<f32>> = self.members.iter().map(best_in).collect();

        for _ in 0..SWEEPS {
            let mut largest = 0.0f32;
            for &side in &self.sides {
                let inside =
                    || (0..self.members.len()).filter(move |cluster| side >> cluster & 1 == 1);
                let wanted: f64 = inside()
                    .flat_map(|cluster| &self.members[cluster])
                    .map(|&atom| atoms.masses[atom])
                    .sum();
                let shift = line_search(&scores, side, &source.masses, wanted);
                for cluster in inside() {
                    scores[cluster].iter_mut().for_each(|score| *score -= shift);
                    self.members[cluster]
                        .iter()
                        .for_each(|&atom| psi[atom] += shift);
                }
                largest = largest.max(shift.abs());
            }

            if largest < 1e-4 {
                break;
            }
        }
    }
}

/// The least change in the level of the clusters in `side` at which they win the mass `wanted`.
fn line_search(scores: &[Vec<f32>], side: u32, masses: &[f64], wanted: f64) -> f32 {
    let mut best = [vec![f32::MIN; masses.len()], vec![f32::MIN; masses.len()]];
    for (cluster, scores) in scores.iter().enumerate() {
        for (best, &score) in best[(side >> cluster & 1) as usize].iter_mut().zip(scores) {
            *best = if score > *best { score } else { *best };
        }
    }

    let margins = || {
        best[1]
            .iter()
            .zip(&best[0])
            .map(|(inside, outside)| inside - outside)
    };
    let excess = margins()
        .zip(masses)
        .filter(|entry| entry.0 > 0.0)
        .map(|entry| entry.1)
        .sum::<f64>()
        - wanted;

    // The points that would change sides, nearest first. Positive floats order as their bits do.
    let movable = margins()
        .enumerate()
        .filter(|entry| (entry.1 > 0.0) == (excess > 0.0));
    let mut queue: BinaryHeap<_> = movable
        .map(|(point, margin)| Reverse((margin.abs().to_bits(), point)))
        .collect();
    let mut left = excess.abs();
    let mut shift = 0.0;
    while left > NEGLIGIBLE
        && let Some(Reverse((margin, point))) = queue.pop()
    {
        left -= masses[point];
        shift = f32::from_bits(margin);
    }
    shift.copysign(excess as f32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};
    use crate::transport::Simplex;

    fn blobs(counts: [usize; 3], seed: u64) -> Cloud<f32> {
        let mut rng = Seed(seed).rng();
        let centres = [[0.0, 0.0], [1.0, 0.1], [0.4, 1.2]].into_iter().zip(counts);
        let coordinates = centres.flat_map(|(centre, count)| centre.repeat(count));
        Cloud::even(Points::collect(
            2,
            coordinates.map(|x: f32| x + 0.01 * normal(&mut rng)),
        ))
    }

    #[test]
    fn balancing_clusters_nearly_closes_the_duality_gap() {
        for seed in 0..5 {
            let atoms = blobs([100, 60, 40], seed);
            let source = blobs([440, 330, 230], seed + 10);
            let half_square = |x: &[f32]| 0.5 * dot(x, x);
            let squared_distance = |psi: &[f32]| {
                let winners = c_transform(&source.points, &atoms.points, psi);
                let here = source
                    .points
                    .rows()
                    .zip(winners)
                    .map(|(x, winner)| half_square(x) - winner.value)
                    .sum::<f32>()
                    / 1000.0;
                let there = atoms
                    .points
                    .rows()
                    .zip(psi)
                    .map(|(y, psi)| half_square(y) - psi)
                    .sum::<f32>()
                    / 200.0;
                2.0 * f64::from(here + there)
            };

            let exact = Simplex::default().solve(&source, &atoms).squared_distance;
            let mut psi: Vec<f32> = atoms.points.rows().map(half_square).collect();
            assert!(squared_distance(&psi) < 0.01 * exact);
            Clusters::new(&atoms)
                .unwrap()
                .balance(&atoms, &mut psi, &source);
            assert!(
                (0.93 * exact..exact + 1e-5).contains(&squared_distance(&psi)),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn one_blob_has_no_gap() {
        let cloud = blobs([20_000, 0, 0], 0);
        assert!(Clusters::new(&Summary::new(&cloud, 512).centres).is_none());
    }
}
