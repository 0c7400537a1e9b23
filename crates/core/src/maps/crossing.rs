//! Whether maps make groups alike by sending rows across a gap between clusters.

use super::fit::pins::tied_axes;
use super::groups::{Group, Groups};
use super::map::TransportMap;
use crate::measure::{Cloud, Mixture};
use crate::numeric::nearest::nearest;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rayon::prelude::*;

/// The groups that are looked at, and the rows of each.
const MOST_GROUPS: usize = 8;
const ROWS: usize = 1500;
/// In more dimensions, finding clusters takes too long.
const MOST_DIMENSIONS: usize = 64;
/// The deviations between clusters that are plainly apart. A gap that is only just seen in one
/// group could be missed in another.
const PLAINLY_APART: f64 = 6.0;
/// A component with less than this share may be strays in a gap, and must not bridge it.
const RARE: f64 = 0.05;
/// The share of a group's rows that is worth a word.
const MANY: f64 = 0.1;

/// Rows of one group, with their images and their clusters.
struct Traced {
    group: usize,
    images: Points<f32>,
    clusters: Vec<usize>,
    plain_clusters: Vec<usize>,
}

/// Whether it has the rows to show its clusters.
fn is_telling(group: &Group) -> bool {
    group.rows.effective_rows() >= (5.0 * group.moments.dim() as f64).max(100.0)
}

fn trace(groups: &Groups, group: usize, map: &TransportMap, axes: &[usize]) -> Traced {
    let own = &groups.each[group];
    let count = ROWS.min(own.rows.effective_rows().round() as usize);
    let rows = own.rows.draw(count, Seed(0));
    let cloud = Cloud::even(own.frame.enter(&rows).along(axes));
    let mut mixture = Mixture::fit(&cloud, count as f64, &|| true);
    let least = RARE.min(0.5 / mixture.components.len() as f64);
    mixture
        .components
        .retain(|component| component.share >= least);
    let components = mixture.likeliest(&cloud.points);
    let of_rows = |clusters: Vec<usize>| {
        components
            .iter()
            .map(|&component| clusters[component])
            .collect()
    };
    Traced {
        group,
        images: groups
            .frame
            .enter(&map.images(&rows, Some(Seed(0))))
            .along(axes),
        clusters: of_rows(mixture.clusters()),
        plain_clusters: of_rows(mixture.clusters_apart(PLAINLY_APART)),
    }
}

/// The share of `own` rows that land in another of the `other` group's clusters than most of their own cluster.
fn share_torn_off(own: &Traced, other: &Traced) -> f64 {
    let [count, other_count] = [&own.clusters, &other.plain_clusters]
        .map(|numbers| numbers.iter().max().map_or(0, |last| last + 1));
    if other
        .plain_clusters
        .iter()
        .all(|&cluster| cluster == other.plain_clusters[0])
    {
        return 0.0;
    }
    let mut landings = vec![vec![0; other_count]; count];
    for (&cluster, neighbour) in own.clusters.iter().zip(nearest(&own.images, &other.images)) {
        landings[cluster][other.plain_clusters[neighbour]] += 1;
    }
    let together: usize = landings
        .iter()
        .filter_map(|counts| counts.iter().max())
        .sum();
    1.0 - together as f64 / own.clusters.len() as f64
}

/// The group whose `maps` send the largest share of its rows across a gap, if that is many, and that share.
pub(crate) fn largest(groups: &Groups, maps: &[&TransportMap]) -> Option<(usize, f64)> {
    let mut chosen =
        Vec::from_iter((0..maps.len()).filter(|&group| is_telling(&groups.each[group])));
    if chosen.len() < 2 || groups.dim() > MOST_DIMENSIONS {
        return None;
    }
    chosen.sort_by_key(|&group| std::cmp::Reverse(groups.each[group].rows.points.len()));
    chosen.truncate(MOST_GROUPS);
    // The levels of a scale have gaps between them, but are no clusters.
    let tied = tied_axes(groups);
    let axes = Vec::from_iter((0..groups.dim()).filter(|axis| !tied.contains(axis)));
    if axes.is_empty() {
        return None;
    }

    let traced: Vec<Traced> = chosen
        .par_iter()
        .map(|&group| trace(groups, group, maps[group], &axes))
        .collect();
    let mut largest = None;
    for own in &traced {
        for other in traced.iter().filter(|other| other.group != own.group) {
            let share = share_torn_off(own, other);
            if share > largest.map_or(MANY, |(_, most)| most) {
                largest = Some((own.group, share));
            }
        }
    }
    largest
}
