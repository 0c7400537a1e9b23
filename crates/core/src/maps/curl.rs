//! How far a map is from any gradient. An optimal map is one, so this is error that no comparison
//! of the mapped groups can show.
//!
//! The map is integrated along the edges between neighbouring rows. A gradient's integrals are
//! differences of one potential, and the rest is curl (Jiang, Lim, Yao and Ye, 2011).

use super::shares::offsets::{Difference, from_differences};
use crate::numeric::points::{Points, squared_distance};
use nalgebra::DVector;
use std::collections::BTreeSet;

const NEIGHBOURS: usize = 6;
/// The places and weights of Gauss-Legendre quadrature on an edge.
const NODES: [[f64; 2]; 3] = [
    [0.112_701_665, 5.0 / 18.0],
    [0.5, 8.0 / 18.0],
    [0.887_298_335, 5.0 / 18.0],
];

/// From each of the `rows` to its nearest few that differ from it.
fn edges(rows: &Points) -> Vec<[usize; 2]> {
    let mut edges = BTreeSet::new();
    for (a, row) in rows.rows().enumerate() {
        let distances = rows.rows().map(|other| squared_distance(row, other));
        let mut others = Vec::from_iter(distances.zip(0..).filter(|other| other.0 > 0.0));
        others.sort_unstable_by(|x: &(f64, usize), y| x.0.total_cmp(&y.0));
        edges.extend(
            others
                .iter()
                .take(NEIGHBOURS)
                .map(|&(_, b)| [a.min(b), a.max(b)]),
        );
    }
    edges.into_iter().collect()
}

/// About the mean square of the part of `map` that is no gradient, among a few hundred `rows`.
pub(super) fn curl(rows: &Points, map: impl Fn(&Points) -> Points) -> f64 {
    let (edges, dim) = (edges(rows), rows.dim());
    if edges.len() <= rows.len() {
        return 0.0;
    }
    let mut places = Points::zeros(0, dim);
    for &[a, b] in &edges {
        for [share, _] in NODES {
            let ends = rows.row(a).iter().zip(rows.row(b));
            places.append(&Vec::from_iter(ends.map(|(x, y)| x + share * (y - x))));
        }
    }
    let images = map(&places);

    // A constant is a gradient, and taking one off keeps the integrals small.
    let origin = images.row(0);
    let lengths = Vec::from_iter(
        edges
            .iter()
            .map(|&[a, b]| squared_distance(rows.row(a), rows.row(b))),
    );
    // An edge between near twins must not outweigh all others.
    let shortest = 1e-3 * lengths.iter().sum::<f64>() / lengths.len() as f64;
    let mut integrals = Vec::new();
    for (edge, &[a, b]) in edges.iter().enumerate() {
        let mut integral = 0.0;
        for (node, [_, weight]) in NODES.into_iter().enumerate() {
            for (axis, y) in images.row(edge * NODES.len() + node).iter().enumerate() {
                integral += weight * (y - origin[axis]) * (rows.row(a)[axis] - rows.row(b)[axis]);
            }
        }
        let mass = lengths[edge].max(shortest).recip();
        integrals.push(Difference {
            pair: [a, b],
            mass,
            total: DVector::repeat(1, mass * integral),
        });
    }
    let potential = from_differences(rows.len(), 1, &integrals);
    let mut squares = 0.0;
    for Difference {
        pair: [a, b],
        mass,
        total,
    } in integrals
    {
        squares += mass * (total[0] / mass - potential[a] + potential[b]).powi(2);
    }
    // An edge sees one of the dimensions, and the potential takes up one edge for each row.
    dim as f64 * squares / (edges.len() - rows.len()) as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    #[test]
    fn a_gradient_has_none_and_a_turn_has_about_its_mean_square() {
        for dim in [2, 6] {
            let mut rng = Seed(0).rng();
            let rows = Points::collect(dim, (0..400 * dim).map(|_| f64::from(normal(&mut rng))));
            let bent = |x: &Points| x.map(|_, x| 100.0 + 2.0 * x + x.tanh());
            let turned = |x: &Points| {
                let mut images = bent(x);
                for (image, x) in images.rows_mut().zip(x.rows()) {
                    image[0] -= 0.1 * x[1];
                    image[1] += 0.1 * x[0];
                }
                images
            };
            let (none, some) = (curl(&rows, bent), curl(&rows, turned));
            assert!(none < 1e-4, "{dim}: {none}");
            assert!((0.4..1.6).contains(&(some / 0.02)), "{dim}: {some}");
        }
    }
}
