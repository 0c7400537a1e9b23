//! Keeping a much-shared value whole, where a map of all columns at once would smear it.

use crate::maps::groups::{Group, Groups};
use crate::maps::map::TransportMap;
use crate::maps::stages::pins::Pin;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rayon::prelude::*;

/// The share of an input's rows from which a value counts as much shared: at an end of its column,
/// where it is a floor or a ceiling, and elsewhere. The levels of a long scale have less.
const AT_AN_END: f64 = 0.1;
const ELSEWHERE: f64 = 1.0 / 3.0;
/// The chance that two rows have the same value, from which a column is a scale of few levels.
const COARSE: f64 = 0.01;
/// A median this close to its value, in the column's deviations, is that value.
const UNMOVED: f64 = 0.02;
/// Rows that show all this.
const ROWS: usize = 16_384;

/// Draws of a group, and the axes and values that many of them share.
fn shared(group: &Group) -> (Points, Vec<(usize, f64)>) {
    let rows = group.rows.thin(ROWS, Seed(0));
    let rows = if rows.is_even() {
        rows.points
    } else {
        rows.draw(ROWS, Seed(0))
    };
    let mut found = Vec::new();
    for axis in 0..rows.dim() {
        let mut values = Vec::from_iter(rows.column(axis));
        values.sort_unstable_by(f64::total_cmp);
        let ends = [values[0], values[values.len() - 1]];
        for same in values.chunk_by(|a, b| a == b) {
            let least = if ends.contains(&same[0]) {
                AT_AN_END
            } else {
                ELSEWHERE
            };
            if same.len() > 1 && same.len() as f64 >= least * values.len() as f64 {
                found.push((axis, same[0]));
            }
        }
    }
    (rows, found)
}

/// Whether two of a group's `rows` often have the same value along `axis`.
fn is_coarse(rows: &Points, axis: usize) -> bool {
    let mut values = Vec::from_iter(rows.column(axis));
    values.sort_unstable_by(f64::total_cmp);
    let pairs = |count: usize| (count * (count - 1)) as f64;
    let equal: f64 = values
        .chunk_by(|a, b| a == b)
        .map(|same| pairs(same.len()))
        .sum();
    equal > COARSE * pairs(values.len())
}

/// The axes along which some group has a much-shared value, or only the few levels of a scale.
pub fn tied_axes(groups: &Groups) -> Vec<usize> {
    let of_group = |group: &Group| {
        let (rows, values) = shared(group);
        let mut axes = Vec::from_iter(values.into_iter().map(|(axis, _)| axis));
        if group.rows.is_sample() {
            axes.extend((0..rows.dim()).filter(|&axis| is_coarse(&rows, axis)));
        }
        axes
    };
    let mut axes: Vec<usize> = groups.each.par_iter().flat_map_iter(of_group).collect();
    axes.sort_unstable();
    axes.dedup();
    axes
}

/// Pins each much-shared value to its median destination.
pub fn pinned(groups: &Groups, mut maps: Vec<TransportMap>, seed: Seed) -> Vec<TransportMap> {
    let pairs = maps.par_iter_mut().zip(&groups.each);
    pairs
        .filter(|(map, _)| map.joint.is_some())
        .for_each(|(map, group)| {
            let (rows, values) = shared(group);
            if values.is_empty() {
                return;
            }
            let images = map.images(&rows, Some(seed));
            for (axis, value) in values {
                let own = rows
                    .column(axis)
                    .zip(images.column(axis))
                    .filter(|pair| pair.0 == value);
                let mut ends: Vec<f64> = own.map(|pair| pair.1).collect();
                let middle = ends.len() / 2;
                let median = *ends.select_nth_unstable_by(middle, f64::total_cmp).1;
                let deviation = group.frame.scale * group.moments.covariance[(axis, axis)].sqrt();
                let destination = if (median - value).abs() <= UNMOVED * deviation {
                    value
                } else {
                    median
                };
                map.pins.push(Pin {
                    axis,
                    value,
                    destination,
                });
            }
        });
    maps
}
