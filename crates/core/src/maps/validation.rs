//! Judging maps by rows that they have not seen.

use super::curl::curl;
use super::directions::{Directions, SEEKING_ROWS};
use super::fit::{linear, pins};
use super::gaps::{Comparison, compare};
use super::groups::Split;
use super::map::TransportMap;
use super::trees::{Auc, held_out_auc};
use super::verdict::Gaps;
use crate::measure::Cloud;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::Seed;
use crate::transport::Simplex;
use rayon::prelude::*;

/// The groups, and the rows of each, on which detours and curl are measured.
const TRACED_GROUPS: usize = 4;
const TRACED_ROWS: usize = 400;
/// The groups that trees try to tell from the largest, and the rows of each that they are trained on.
const TREE_GROUPS: usize = 3;
const TREE_ROWS: usize = 8192;
/// A gap that passes however many rows could show it.
const HARMLESS: f64 = 0.02;

/// The held-out rows of the groups that have some.
pub(super) struct Validation<'a> {
    pub split: &'a Split<'a>,
    members: Vec<usize>,
    directions: Directions,
    /// Whether a map of all columns at once would smear repeated values.
    has_ties: bool,
    seed: Seed,
}

impl<'a> Validation<'a> {
    pub fn new(split: &'a Split<'a>, seed: Seed) -> Option<Self> {
        let has_rows = |&group: &usize| !split.held_out[group].points.is_empty();
        let members: Vec<usize> = (0..split.held_out.len()).filter(has_rows).collect();
        if members.len() < 2 {
            return None;
        }

        let maps = linear::fit(&split.training);
        let image = |&group: &usize| {
            let rows = split.training.each[group]
                .rows
                .thin(SEEKING_ROWS / members.len(), seed);
            maps[group].images(&rows.points, Some(seed.at(group)))
        };
        let images: Vec<Points> = members.par_iter().map(image).collect();
        Some(Self {
            directions: Directions::new(&images, seed.child("directions")),
            has_ties: split.training.dim() > 1 && !pins::tied_axes(&split.training).is_empty(),
            split,
            members,
            seed,
        })
    }

    pub fn compare(&self, maps: &[TransportMap], splits_ties: bool) -> Comparison {
        let image = |&group: &usize| {
            let seed = splits_ties.then(|| self.seed.child("ties").at(group));
            maps[group].images(&self.split.held_out[group].points, seed)
        };
        let images: Vec<Points> = self.members.par_iter().map(image).collect();
        compare(&images, &self.directions, self.seed)
    }

    /// If columns have ties, how well trees tell the largest groups apart once those are split.
    pub fn tree_auc(&self, maps: &[TransportMap]) -> Option<Auc> {
        let groups = &self.split.training.each;
        let mut members = self.members.clone();
        members.retain(|&group| self.has_ties && groups[group].rows.is_sample());
        members.sort_by_key(|&group| std::cmp::Reverse(groups[group].rows.points.len()));
        members.truncate(1 + TREE_GROUPS);
        let images_of = |&group: &usize| {
            let seed = self.seed.child("trees").at(group);
            let training = groups[group].rows.thin(TREE_ROWS, seed);
            [(&training, 0), (&self.split.held_out[group], 1)]
                .map(|(rows, stream)| maps[group].images(&rows.points, Some(seed.at(stream))))
        };
        let images: Vec<[Points; 2]> = members.par_iter().map(images_of).collect();
        let (largest, others) = images.split_first()?;
        let each: Vec<Auc> = others
            .par_iter()
            .map(|other| held_out_auc([&largest[0], &other[0]], [&largest[1], &other[1]]))
            .collect();
        let count = each.len() as f64;
        (!each.is_empty()).then(|| Auc {
            score: each.iter().map(|own| own.score).sum::<f64>() / count,
            noise: each.iter().map(|own| own.noise).sum::<f64>() / count.powf(1.5),
        })
    }

    /// The mean of what `measure` gives for a few groups, from each one's number and some of its held-out rows.
    fn traced(&self, measure: impl Fn(usize, Cloud) -> f64 + Sync) -> f64 {
        let members = &self.members[..self.members.len().min(TRACED_GROUPS)];
        let one = |&group: &usize| {
            measure(
                group,
                self.split.held_out[group].thin(TRACED_ROWS, self.seed),
            )
        };
        let each: Vec<f64> = members.par_iter().map(one).collect();
        each.iter().sum::<f64>() / each.len() as f64
    }

    /// The mean square of the part of the maps that is no gradient, as a share of the barycenter's variance.
    pub fn curl(&self, maps: &[TransportMap]) -> f64 {
        let found =
            self.traced(|group, rows| curl(&rows.points, |rows| maps[group].images(rows, None)));
        found / self.split.training.frame.scale.powi(2)
    }

    /// How much further than need be the maps move rows, as a share of the barycenter's variance:
    /// exact transport from some rows to their own images finds any shorter way.
    pub fn detour(&self, maps: &[TransportMap]) -> f64 {
        let groups = &self.split.training;
        self.traced(|group, rows| {
            let image = Cloud::even(maps[group].images(&rows.points, Some(self.seed)));
            let [from, to] = [
                rows.enter(&groups.each[group].frame),
                image.enter(&groups.frame),
            ];
            let taken = squared_distance(from.points.values(), to.points.values())
                / rows.points.len() as f64;
            (taken - Simplex::default().solve(&from, &to).squared_distance).max(0.0)
        })
    }

    fn mean_over_members(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.members.iter().map(|&group| value(group)).sum::<f64>() / self.members.len() as f64
    }

    /// Those held out of a group, on average.
    pub fn rows(&self) -> f64 {
        self.mean_over_members(|group| self.split.held_out[group].points.len() as f64)
    }

    /// Maps that are right but for the chance in their training rows score up to the inflation, and
    /// those of few parameters far less.
    pub fn score_by_chance(&self) -> f64 {
        0.5 * (1.0 + self.mean_over_members(|group| self.split.inflations[group]))
    }

    /// The gap that chance gives one member, and the largest that passes.
    fn limits(&self, member: usize, found: &Comparison) -> [f64; 2] {
        let rows = |&group: &usize| self.split.held_out[group].points.len() as f64;
        let own = rows(&self.members[member]);
        let rest = self.members.iter().map(rows).sum::<f64>() - own;
        let inflation = self.split.inflations[self.members[member]];
        let noise_floor = found.gaps[member].by_chance * inflation.sqrt();
        // A largest gap passes `z` deviations with a chance of about `exp(-2 z^2)`.
        let rarity = 0.5 * (50.0 * self.members.len() as f64).ln();
        let rare = (rarity * inflation * (own.recip() + rest.recip())).sqrt();
        [noise_floor, noise_floor.hypot(rare).hypot(HARMLESS)]
    }

    pub fn passes(&self, found: &Comparison) -> bool {
        (0..self.members.len())
            .all(|member| found.gaps[member].largest <= self.limits(member, found)[1])
    }

    /// For each group, given its `maps` and how they fared with ties split.
    pub fn gaps(&self, maps: &[TransportMap], after: &Comparison) -> Vec<Option<Gaps>> {
        let unmoved = vec![TransportMap::identity(self.directions.dim()); maps.len()];
        let before = self.compare(&unmoved, false);
        let with_ties = maps
            .iter()
            .any(TransportMap::has_ties)
            .then(|| self.compare(maps, false));
        let with_ties = with_ties.as_ref().unwrap_or(after);

        let mut gaps = vec![None; maps.len()];
        for (member, &group) in self.members.iter().enumerate() {
            let [noise_floor, allowed] = self.limits(member, after);
            gaps[group] = Some(Gaps {
                before: before.gaps[member].largest,
                after: after.gaps[member].largest,
                with_ties: with_ties.gaps[member].largest,
                tied_column: with_ties.gaps[member].column,
                noise_floor,
                allowed,
            });
        }
        gaps
    }
}
