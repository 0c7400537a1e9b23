//! Maps of each column by its own quantiles: alone, or to finish a map of all columns at once.

use super::pins::tied_axes;
use crate::maps::groups::{Group, Groups};
use crate::maps::map::TransportMap;
use crate::maps::stages::columns::Column;
use crate::maps::stages::quantiles::{Quantiles, Staircase};
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::RngExt;
use rayon::prelude::*;

/// The noise that orders rows which a first map left tied, in deviations.
const JITTER: f64 = 1e-3;

/// The knots of each map: all of one column's values, and fewer as columns and groups multiply.
fn most_knots(groups: &Groups) -> usize {
    ((1 << 17) / (groups.each.len() * groups.dim().pow(2))).max(1024)
}

fn originals(groups: &Groups, axis: usize) -> Vec<Quantiles> {
    let each = groups.each.par_iter();
    each.map(|group| Quantiles::new(group.rows.points.column(axis), &group.rows.masses))
        .collect()
}

fn average(groups: &Groups, own: &[Quantiles]) -> Quantiles {
    let weights = groups.each.iter().map(|group| group.weight);
    Quantiles::average(&weights.zip(own).collect::<Vec<_>>())
}

/// Gives each of `maps` its own of the columns that `fit` makes for each axis.
fn with_columns(
    mut maps: Vec<TransportMap>,
    fit: impl Fn(usize) -> Vec<Column> + Sync,
) -> Vec<TransportMap> {
    let axes = (0..maps[0].units.len()).into_par_iter();
    for columns in axes.map(&fit).collect::<Vec<_>>() {
        for (map, column) in maps.iter_mut().zip(columns) {
            map.columns.push(column);
        }
    }
    maps
}

/// Follows maps of all columns at once with one of each column, which makes every column's
/// distribution the same in all groups. A column with ties, which the first maps have smeared,
/// lands on the values of the average of its original quantiles.
pub fn finished(groups: &Groups, maps: &[TransportMap], seed: Seed) -> Vec<TransportMap> {
    let image =
        |index: usize| maps[index].images(&groups.each[index].rows.points, Some(seed.at(index)));
    let images: Vec<Points> = (0..maps.len()).into_par_iter().map(image).collect();
    let tied = tied_axes(groups);
    with_columns(maps.to_vec(), |axis| {
        let originals = originals(groups, axis);
        let plain = average(groups, &originals);
        let mut jitter = JITTER * plain.deviation();
        if tied.contains(&axis) {
            // Noise as wide as the scale's steps fills the gaps in each group's own grid.
            jitter = jitter.max(
                originals
                    .iter()
                    .map(Quantiles::spacing)
                    .fold(f64::MAX, f64::min),
            );
        }
        let mut rng = seed.child("jitter").at(axis).rng();
        let jittered = |(image, group): (&Points, &Group)| {
            let values = image
                .column(axis)
                .map(|y| y + jitter * (rng.random::<f64>() - 0.5));
            Quantiles::new(values, &group.rows.masses)
        };

        let mapped: Vec<Quantiles> = images.iter().zip(&groups.each).map(jittered).collect();
        let has_anchor = groups.each.iter().any(|group| group.weight == 1.0);
        let target = match has_anchor || tied.contains(&axis) {
            true => plain,
            false => average(groups, &mapped),
        };
        let most = most_knots(groups);
        let lands = tied.contains(&axis) && jitter > 0.0 && 2 * target.len() <= most;
        let column = |own: &Quantiles| Column {
            stairs: if lands {
                Staircase::onto_values(own, &target)
            } else {
                Staircase::new(own, &target, most)
            },
            jitter,
        };
        mapped.iter().map(column).collect()
    })
}

pub fn fit(groups: &Groups) -> Vec<TransportMap> {
    let maps = vec![TransportMap::identity(groups.dim()); groups.each.len()];
    with_columns(maps, |axis| {
        let sources = originals(groups, axis);
        let target = average(groups, &sources);
        let column =
            |source: &Quantiles| Staircase::new(source, &target, most_knots(groups)).into();
        sources.par_iter().map(column).collect()
    })
}
