//! Which patches of several photos show the same kind of thing.
//!
//! Patches are linked to like ones in their own photo, and by unbalanced transport to like ones in
//! the others. Subjects are the communities of that graph.

use frbary_core::{Cloud, Points, Sinkhorn};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Between photos, on the cosine distance. The low penalty lets a subject be large in one photo
/// and small in another, or missing.
const ACROSS: Sinkhorn = Sinkhorn {
    entropy: 0.05,
    penalty: 0.07,
    rounds: 20,
};
const WITHIN: Sinkhorn = Sinkhorn {
    entropy: 0.12,
    penalty: f32::INFINITY,
    rounds: 20,
};
/// The weight of a photo's links to itself, beside 1 for those to all others.
const OWN_LINKS: f32 = 0.7;
/// The k-means segments of a photo that are merged into subjects.
const SEGMENTS: usize = 24;
/// Modularity's resolution. Below 1 it gives fewer and larger subjects, and so fewer borders.
const RESOLUTION: f32 = 0.8;
/// Rounds in which each patch joins the subject that it has most links to.
const VOTES: usize = 3;
/// A smaller share of a photo is no subject of it.
const LEAST_SHARE: f32 = 0.015;
/// Patches whose nearest in other photos have a lower cosine than this, on average, are like nothing there.
const ALIKE: f32 = 0.35;

/// The patches of one photo, or those that stand for known subjects.
#[derive(Clone, Debug)]
pub(super) struct Patches {
    /// A column of unit length for each.
    pub features: DMatrix<f32>,
    /// How far each counts. They sum to about 1.
    pub masses: DVector<f32>,
}

impl Patches {
    pub fn new(features: DMatrix<f32>, masses: Vec<f32>) -> Self {
        let masses = DVector::from_vec(masses).add_scalar(1e-9);
        Self { features, masses }
    }

    fn len(&self) -> usize {
        self.masses.len()
    }

    /// Each patch's k-means segment.
    fn segments(&self) -> Vec<usize> {
        let points = Points::collect(self.features.nrows(), self.features.iter().copied());
        let centres = Cloud::even(points).k_means(SEGMENTS);
        let centres = DMatrix::from_column_slice(
            self.features.nrows(),
            centres.masses().len(),
            centres.points().values(),
        );
        let mut nearness = self.features.transpose() * &centres;
        for (mut column, centre) in nearness.column_iter_mut().zip(centres.column_iter()) {
            column.add_scalar_mut(-0.5 * centre.norm_squared());
        }
        winners(&nearness)
    }

    fn own_links(&self) -> DMatrix<f32> {
        let even = DVector::from_element(self.len(), (self.len() as f32).recip());
        let cost = (self.features.transpose() * &self.features).map(|cosine| 1.0 - cosine);
        WITHIN.plan(&cost, &even, &even) * OWN_LINKS
    }
}

/// From the patches of one photo, as rows, to those of another.
#[derive(Clone)]
struct Links {
    /// It sums to 1.
    plan: DMatrix<f32>,
    /// For each row and for each column, the cosine with its nearest on the other side.
    likeness: [DVector<f32>; 2],
}

impl Links {
    fn new(first: &Patches, second: &Patches) -> Self {
        let cosines = first.features.transpose() * &second.features;
        let plan = ACROSS.plan(
            &cosines.map(|cosine| 1.0 - cosine),
            &first.masses,
            &second.masses,
        );
        let of_rows = DVector::from_iterator(first.len(), cosines.row_iter().map(|row| row.max()));
        let of_columns = DVector::from_iterator(
            second.len(),
            cosines.column_iter().map(|column| column.max()),
        );
        Self {
            plan: &plan / plan.sum(),
            likeness: [of_rows, of_columns],
        }
    }

    fn reversed(&self) -> Self {
        let [of_rows, of_columns] = self.likeness.clone();
        Self {
            plan: self.plan.transpose(),
            likeness: [of_columns, of_rows],
        }
    }
}

/// The column of each row's largest entry.
fn winners(votes: &DMatrix<f32>) -> Vec<usize> {
    votes.row_iter().map(|row| row.transpose().imax()).collect()
}

/// `(patches, count)`, with a 1 at each patch's label.
fn one_hot(labels: &[usize], count: usize) -> DMatrix<f32> {
    DMatrix::from_fn(labels.len(), count, |patch, label| {
        f32::from(labels[patch] == label)
    })
}

/// The community of each node of a graph with these symmetric `links`. It merges the pair that
/// raises the modularity most, for as long as one does (Newman, 2004).
fn communities(mut links: DMatrix<f32>) -> Vec<usize> {
    links /= links.sum();
    let mut community = Vec::from_iter(0..links.nrows());
    loop {
        let degrees = links.column_sum();
        let mut gains = &links - &degrees * degrees.transpose() * RESOLUTION;
        gains.fill_lower_triangle(0.0, 0);
        let best = (0..gains.len()).max_by(|&a, &b| gains[a].total_cmp(&gains[b]));
        let Some(best) = best.filter(|&best| gains[best] > 0.0) else {
            return community;
        };
        let (kept, merged) = (best % gains.nrows(), best / gains.nrows());
        let column = links.column(kept) + links.column(merged);
        links.set_column(kept, &column);
        let row = links.row(kept) + links.row(merged);
        links.set_row(kept, &row);
        links = links.remove_row(merged).remove_column(merged);
        for own in &mut community {
            *own = if *own == merged {
                kept
            } else {
                *own - usize::from(*own > merged)
            };
        }
    }
}

/// One photo in the graph.
struct Member<'a> {
    patches: &'a Patches,
    own_links: DMatrix<f32>,
    /// To each other photo, by its number.
    links: Vec<(usize, Links)>,
}

impl Member<'_> {
    /// `(patches, count)`: each patch's links to each subject in the other photos, which have these `labels`.
    fn votes_of_others(&self, labels: &[Vec<usize>], count: usize) -> DMatrix<f32> {
        let mut votes = DMatrix::zeros(self.patches.len(), count);
        for (other, links) in &self.links {
            votes += &links.plan * one_hot(&labels[*other], count) / self.links.len() as f32;
        }
        votes
    }

    fn shares(&self, labels: &[usize], count: usize) -> DVector<f32> {
        one_hot(labels, count).tr_mul(&self.patches.masses)
    }

    /// Each patch's subject by its links to the `own` labels and the `others`' votes. Subjects
    /// that would be too small get none.
    fn voted(&self, own: &[usize], others: &DMatrix<f32>) -> Vec<usize> {
        let count = others.ncols();
        let mut votes = &self.own_links * one_hot(own, count) + others;
        let shares = self.shares(&winners(&votes), count);
        for (mut column, &share) in votes.column_iter_mut().zip(&shares) {
            if share < LEAST_SHARE.min(shares.max()) {
                column.fill(-1.0);
            }
        }
        winners(&votes)
    }

    /// For each of `count` labels, whether its patches are like some of another photo.
    fn are_alike(&self, labels: &[usize], count: usize) -> Vec<bool> {
        let mut likeness = DVector::zeros(labels.len());
        for (_, links) in &self.links {
            likeness = likeness.sup(&links.likeness[0]);
        }
        let sums = one_hot(labels, count).tr_mul(&likeness.component_mul(&self.patches.masses));
        let shares = self.shares(labels, count);
        sums.iter()
            .zip(&shares)
            .map(|(sum, share)| *sum >= ALIKE * share)
            .collect()
    }
}

fn members<'a>(photos: &[&'a Patches]) -> Vec<Member<'a>> {
    let pairs = Vec::from_iter(
        (0..photos.len()).flat_map(|second| (0..second).map(move |first| (first, second))),
    );
    let (mut members, links): (Vec<Member>, Vec<Links>) = rayon::join(
        || {
            photos
                .par_iter()
                .map(|&patches| Member {
                    patches,
                    own_links: patches.own_links(),
                    links: Vec::new(),
                })
                .collect()
        },
        || {
            pairs
                .par_iter()
                .map(|&(first, second)| Links::new(photos[first], photos[second]))
                .collect()
        },
    );
    for ((first, second), links) in pairs.into_iter().zip(links) {
        members[second].links.push((first, links.reversed()));
        members[first].links.push((second, links));
    }
    members
}

/// Each patch's community, from a graph of the photos' segments, and how many there are.
fn merged_segments(members: &[Member]) -> (Vec<Vec<usize>>, usize) {
    let mut labels: Vec<Vec<usize>> = members
        .par_iter()
        .map(|member| member.patches.segments())
        .collect();
    for (photo, segments) in labels.iter_mut().enumerate() {
        for segment in segments {
            *segment += photo * SEGMENTS;
        }
    }
    let count = members.len() * SEGMENTS;
    let mut links = DMatrix::zeros(count, count);
    for (member, own) in members.iter().zip(&labels) {
        let own = one_hot(own, count);
        links +=
            own.transpose() * (&member.own_links * &own + member.votes_of_others(&labels, count));
    }
    let communities = communities(links);
    for label in labels.iter_mut().flatten() {
        *label = communities[*label];
    }
    (
        labels,
        communities.into_iter().max().map_or(0, |last| last + 1),
    )
}

/// The subject of each patch of each of the `photos`. What is like nothing in the others is a
/// subject of its photo alone. The numbers have gaps.
pub(super) fn find_subjects(photos: &[&Patches]) -> Vec<Vec<usize>> {
    let members = members(photos);
    let (mut labels, count) = merged_segments(&members);
    for _ in 0..VOTES {
        labels = (members.par_iter().zip(&labels))
            .map(|(member, own)| member.voted(own, &member.votes_of_others(&labels, count)))
            .collect();
    }

    let are_alike = Vec::from_iter(
        members
            .iter()
            .zip(&labels)
            .map(|(member, own)| member.are_alike(own, count)),
    );
    for (photo, member) in members.iter().enumerate() {
        // A subject that the others lack joins the one there that it has most links to.
        let links =
            one_hot(&labels[photo], count).transpose() * member.votes_of_others(&labels, count);
        let nearest = winners(&links);
        for label in &mut labels[photo] {
            if !are_alike[photo][*label] {
                *label += (photo + 1) * count;
            } else if links[(*label, *label)] == 0.0 && links.row(*label).max() > 0.0 {
                *label = nearest[*label];
            }
        }
    }
    labels
}

/// For each patch of a `photo`, its subject among those of some `known` patches, which have these
/// `labels`. A patch that is like none of them gets the number `count`.
pub(super) fn recognise(
    photo: &Patches,
    known: &Patches,
    labels: &[usize],
    count: usize,
) -> Vec<usize> {
    let mut member = Member {
        patches: photo,
        own_links: photo.own_links(),
        links: Vec::new(),
    };
    let (things, thing_count) = merged_segments(std::slice::from_ref(&member));
    member.links.push((0, Links::new(photo, known)));

    let others = member.votes_of_others(&[labels.to_vec()], count);
    let mut own = winners(&(&member.own_links * &others));
    for _ in 0..VOTES {
        own = member.voted(&own, &others);
    }
    let are_alike = member.are_alike(&things[0], thing_count);
    for (label, &thing) in own.iter_mut().zip(&things[0]) {
        if !are_alike[thing] {
            *label = count;
        }
    }
    own
}

#[cfg(test)]
mod tests {
    use super::*;
    use frbary_core::Seed;
    use frbary_core::numeric::seed::normal;

    /// Noisy patches of each kind, so many of each. A kind is an axis.
    fn photo(counts: [usize; 4], seed: u64) -> (Patches, Vec<usize>) {
        let kinds = Vec::from_iter((0..4).flat_map(|kind| vec![kind; counts[kind]]));
        let mut rng = Seed(seed).rng();
        let mut features = DMatrix::from_fn(64, kinds.len(), |axis, patch| {
            f32::from(axis == kinds[patch]) + 0.04 * normal(&mut rng)
        });
        for mut feature in features.column_iter_mut() {
            feature.normalize_mut();
        }
        (
            Patches::new(features, vec![(kinds.len() as f32).recip(); kinds.len()]),
            kinds,
        )
    }

    #[test]
    fn kinds_are_paired_whatever_their_shares_and_a_missing_one_stands_alone() {
        let [(first, its_kinds), (second, other_kinds)] =
            [photo([140, 20, 40, 0], 0), photo([20, 150, 0, 30], 1)];
        let found = find_subjects(&[&first, &second]).concat();
        let kinds = [its_kinds, other_kinds].concat();
        for a in 0..kinds.len() {
            assert!((0..a).all(|b| (found[a] == found[b]) == (kinds[a] == kinds[b])));
        }
    }

    #[test]
    fn known_subjects_are_recognised_and_a_new_one_is_not() {
        let (known, labels) = photo([20, 100, 30, 0], 0);
        let (later, kinds) = photo([120, 20, 0, 60], 1);
        assert_eq!(recognise(&later, &known, &labels, 3), kinds);
    }
}
