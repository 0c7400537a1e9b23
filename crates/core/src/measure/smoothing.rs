//! The density that a small sample stands for.
//!
//! The barycenter of a few hundred points is a few hundred spikes. A network cannot fit them all,
//! and would call the room between them impossible. So each row is spread as its neighbours are,
//! which follows clusters, thin shapes and each column's own scale.

use super::Cloud;
use crate::numeric::linalg::gaussian_map;
use crate::numeric::points::{Points, Real, add_product, squared_distance};
use crate::numeric::seed::{Seed, normal};
use std::ops::RangeInclusive;

/// Fewer rows are taken as exact atoms, and more fill a summary's cells by themselves.
const SMALL: RangeInclusive<usize> = 30..=2000;
/// Two rows have a gap between them if they are this many times as far apart as the one is from its
/// second nearest, or as the other's whole neighbourhood is wide.
const ACROSS: [f64; 2] = [4.0, 2.0];

/// For each row, the rows around it. A lone row has only itself.
fn neighbourhoods(points: &Points<f32>) -> Vec<Vec<usize>> {
    // Enough to span every direction twice over.
    let count = 2 * points.dim() + 4;
    let mut order = Vec::from_iter(0..points.len());
    order.sort_by(|&a, &b| points.row(a)[0].total_cmp(&points.row(b)[0]));
    let mut nearest = vec![Vec::new(); points.len()];
    for (place, &row) in order.iter().enumerate() {
        // Each side is searched until the first coordinate alone is further than the furthest found.
        let mut found: Vec<(f64, usize)> = Vec::with_capacity(count + 1);
        let [mut below, mut above] = [true; 2];
        for step in 1..points.len() {
            for (is_open, other) in [
                (&mut below, place.wrapping_sub(step)),
                (&mut above, place + step),
            ] {
                let furthest = found.get(count - 1).map_or(f64::MAX, |last| last.0);
                let may_be_nearer = |other: &&usize| {
                    squared_distance(&points.row(row)[..1], &points.row(**other)[..1]) < furthest
                };
                let Some(&other) = order.get(other).filter(may_be_nearer) else {
                    *is_open = false;
                    continue;
                };
                let square = squared_distance(points.row(row), points.row(other));
                if square < furthest {
                    found.insert(
                        found.partition_point(|near| near.0 <= square),
                        (square, other),
                    );
                    found.truncate(count);
                }
            }
            if !below && !above {
                break;
            }
        }
        nearest[row] = found
            .into_iter()
            .map(|(square, other)| (square.sqrt(), other))
            .collect();
    }

    let around = |(row, own): (usize, &Vec<(f64, usize)>)| {
        let is_near = |&&(gap, other): &&(f64, usize)| {
            gap <= ACROSS[0] * own[1].0 && gap <= ACROSS[1] * nearest[other][count - 1].0
        };
        let near: Vec<usize> = own.iter().filter(is_near).map(|other| other.1).collect();
        if near.is_empty() { vec![row] } else { near }
    };
    nearest.iter().enumerate().map(around).collect()
}

impl<T: Real> Cloud<T> {
    /// Weighted points are a distribution, and no sample of one. Nor are a few rows.
    pub(crate) fn is_sample(&self) -> bool {
        self.points.len() >= *SMALL.start() && self.is_even()
    }
}

impl Cloud<f32> {
    /// For a small centred sample, about `count` draws of a smooth density with its range, and nearly its moments.
    /// Repeated rows stay where they are.
    pub(crate) fn smoothed(&self, count: usize, seed: Seed) -> Option<Self> {
        let points = &self.points;
        if !self.is_sample() || points.len() > *SMALL.end() {
            return None;
        }

        let covariance = self.moments().covariance;
        let standard = points.map(|axis, x| x / covariance[(axis, axis)].sqrt().max(1e-30) as f32);
        let bounds = points.bounds();
        let mut rng = seed.rng();
        let mut draws = Points::zeros(0, points.dim());
        for (point, neighbours) in points.rows().zip(neighbourhoods(&standard)) {
            let around = Cloud::even(points.select(neighbours));
            let middle = around.moments().mean;
            let spokes = around.points.map(|axis, x| x - middle[axis] as f32);

            // Opposite pairs keep the mean.
            for _ in 0..count.div_ceil(2 * points.len()) {
                let noise: Vec<f32> = (0..spokes.len()).map(|_| normal(&mut rng)).collect();
                for sign in [-1.0, 1.0] {
                    let mut draw = point.to_vec();
                    let size = sign / (spokes.len() as f32).sqrt();
                    add_product(&mut draw, spokes.values(), &noise, size);
                    bounds.fold(&mut draw);
                    draws.append(&draw);
                }
            }
        }

        let mut smooth = Cloud::even(draws);
        let reached = smooth.moments();
        let narrowing = gaussian_map(&reached.covariance, &covariance).cast();
        let centred = smooth.points.map(|axis, x| x - reached.mean[axis] as f32);
        smooth.points = centred.multiplied(&narrowing);
        smooth.points.rows_mut().for_each(|row| bounds.fold(row));
        Some(smooth)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_clusters_and_levels_are_kept() {
        let mut rng = Seed(0).rng();
        // The first column has two levels. The second has a far cluster of four rows.
        let row = |index: usize| {
            let far = if index < 4 { 49.0 } else { -1.0 };
            [(index % 2) as f32 - 0.5, far + 0.3 * normal(&mut rng)]
        };
        let sample = Cloud::even(Points::collect(2, (0..200).flat_map(row)));
        let smooth = sample.smoothed(16_384, Seed(1)).unwrap();
        // The rows at the ends of the range can only spread inwards, which costs a little variance.
        let moments = sample.moments();
        let gap = smooth.moments().distance(&moments) / moments.variance().sqrt();
        assert!(gap < 0.01, "{gap}");

        let share = |test: fn(&[f32]) -> bool| {
            smooth.points.rows().filter(|row| test(row)).count() as f64 / smooth.masses.len() as f64
        };
        assert!((share(|row| row[1] > 47.0) - 0.02).abs() < 1e-9);
        assert!((share(|row| row[1] < 1.0) - 0.98).abs() < 1e-9);
        assert_eq!(share(|row| row[1] < 1.0 && row[0].abs() < 0.49), 0.0);
    }
}
