//! Judging maps by rows that they have not seen.

use super::directions::{Directions, SEEKING_ROWS};
use super::gaps::{Comparison, compare};
use super::groups::Split;
use super::linear;
use super::map::TransportMap;
use super::verdict::Gaps;
use crate::measure::Cloud;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::Seed;
use crate::transport::Simplex;
use rayon::prelude::*;

/// The deviations by which a score must differ for that to be more than chance.
pub(super) const CLEAR: f64 = 2.0;
/// The groups, and the rows of each, on which detours are measured.
const TRACED_GROUPS: usize = 8;
const TRACED_ROWS: usize = 512;
/// A gap that passes however many rows could show it.
const HARMLESS: f64 = 0.02;

/// The held-out rows of the groups that have some.
pub(super) struct Jury<'a> {
    pub split: &'a Split<'a>,
    members: Vec<usize>,
    directions: Directions,
    seed: Seed,
}

impl<'a> Jury<'a> {
    pub fn new(split: &'a Split<'a>, seed: Seed) -> Option<Self> {
        let has_rows = |&group: &usize| !split.held_out[group].points.is_empty();
        let members: Vec<usize> = (0..split.held_out.len()).filter(has_rows).collect();
        if members.len() < 2 {
            return None;
        }

        let maps = linear::maps(&split.training);
        let image = |&group: &usize| {
            let rows = split.training.each[group]
                .rows
                .thin(SEEKING_ROWS / members.len(), seed);
            maps[group].images(&rows.points, Some(seed.at(group)))
        };
        let images: Vec<Points> = members.par_iter().map(image).collect();
        Some(Self {
            directions: Directions::new(&images, seed.child("directions")),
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

    /// The mean squared distance that the maps move held-out rows, beyond the shift of their mean.
    pub fn travel(&self, maps: &[TransportMap]) -> f64 {
        let one = |&group: &usize| {
            let rows = &self.split.held_out[group].points;
            let image = maps[group].images(rows, Some(self.seed));
            let moves = image.values().iter().zip(rows.values()).map(|(y, x)| y - x);
            Cloud::even(Points::collect(rows.dim(), moves))
                .moments()
                .variance()
        };
        self.members
            .par_iter()
            .map(one)
            .collect::<Vec<f64>>()
            .iter()
            .sum()
    }

    /// How much further than need be the maps move rows, as a share of the barycenter's variance:
    /// exact transport from some rows to their own images finds any shorter way.
    pub fn detour(&self, maps: &[TransportMap]) -> f64 {
        let members = &self.members[..self.members.len().min(TRACED_GROUPS)];
        let one = |&group: &usize| {
            let rows = self.split.held_out[group].thin(TRACED_ROWS, self.seed);
            let image = Cloud::even(maps[group].images(&rows.points, Some(self.seed)));
            let own = &self.split.training.each[group].frame;
            let [from, to] = [rows.enter(own), image.enter(&self.split.training.frame)];
            let taken = squared_distance(from.points.values(), to.points.values())
                / rows.points.len() as f64;
            (taken - Simplex::default().solve(&from, &to).squared_distance).max(0.0)
        };
        members
            .par_iter()
            .map(one)
            .collect::<Vec<f64>>()
            .iter()
            .sum::<f64>()
            / members.len() as f64
    }

    /// Whether no kind could be shown to do better. Maps that are right but for the chance in
    /// their training rows score up to the inflation, and those of few parameters far less.
    pub fn is_content(&self, found: &Comparison) -> bool {
        let inflations = self
            .members
            .iter()
            .map(|&group| self.split.inflations[group]);
        let inflation = inflations.sum::<f64>() / self.members.len() as f64;
        found.score <= 0.5 * (1.0 + inflation) + CLEAR * found.noise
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
