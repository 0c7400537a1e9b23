//! Judging maps by rows that they have not seen.

use super::directions::{Directions, SEEKING_ROWS};
use super::fit::{linear, pins};
use super::gaps::{Comparison, compare};
use super::groups::Split;
use super::map::TransportMap;
use super::trees::{Auc, held_out_auc};
use super::verdict::Gaps;
use crate::density::Engine;
use crate::measure::{Cloud, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::Seed;
use crate::transport::{Particles, Simplex};
use rayon::prelude::*;
use std::sync::OnceLock;

/// The deviations by which a score must differ for that to be more than chance.
pub(super) const SIGNIFICANT: f64 = 2.0;
/// The groups, and the rows of each, on which detours are measured.
const TRACED_GROUPS: usize = 8;
const TRACED_ROWS: usize = 512;
/// The rows of each group on which two maps are compared.
const COMPARED_ROWS: usize = 2048;
/// Cells of each group from which the least objective is found.
const OPTIMUM_CELLS: usize = 768;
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
    /// Fitted to the training rows.
    linear: Vec<TransportMap>,
    seed: Seed,
    engine: &'a Engine,
    /// Found when it is first asked for.
    optimum: OnceLock<Option<f64>>,
}

impl<'a> Validation<'a> {
    pub fn new(split: &'a Split<'a>, seed: Seed, engine: &'a Engine) -> Option<Self> {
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
            linear: maps,
            split,
            members,
            seed,
            engine,
            optimum: OnceLock::new(),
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

    /// The mean squared distance between two sets of maps' images of the held-out rows.
    pub fn squared_distance(&self, maps: &[TransportMap], others: &[TransportMap]) -> f64 {
        let mut total = 0.0;
        for &group in &self.members {
            let rows = self.split.held_out[group]
                .thin(COMPARED_ROWS, self.seed)
                .points;
            let [a, b] = [maps, others].map(|maps| maps[group].images(&rows, Some(self.seed)));
            total += squared_distance(a.values(), b.values()) / rows.len() as f64;
        }
        total / self.members.len() as f64
    }

    /// A rough squared distance from the optimal maps, for `maps` that are gradients and fared as
    /// `found`. Their error is in proportion to what they leave unaligned, and the way that they
    /// have come from the linear maps gives the scale.
    pub fn error_of_gradient(&self, maps: &[TransportMap], found: &Comparison) -> f64 {
        let left = (found.score - 1.0).max(0.0) + found.noise;
        let removed = self.compare(&self.linear, true).score - found.score;
        if removed <= 0.0 {
            return f64::INFINITY;
        }
        self.squared_distance(maps, &self.linear) * left / removed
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

    /// The most that the barycenter's objective can be on the training rows, where exact transport
    /// between summaries shows that.
    fn find_optimum(&self) -> Option<f64> {
        let groups = &self.split.training;
        if groups.dim() > LOW_DIMENSIONS || groups.each.len() > Particles::FEW_INPUTS {
            return None;
        }
        let summary = |cloud: Cloud<f32>| Summary::new(&cloud, OPTIMUM_CELLS);
        let summaries: Vec<Summary> = groups.framed().into_par_iter().map(summary).collect();
        if summaries.iter().any(Summary::is_coarse) {
            return None;
        }
        let weights = groups.pulls();
        let particles = Particles {
            summaries: &summaries,
            weights: &weights,
            atoms: OPTIMUM_CELLS,
            rounds: 3,
            engine: self.engine,
        };
        let between_cells = particles
            .couple(1.0, self.seed)
            .objective(&summaries, &weights);
        let within = summaries.iter().zip(&weights);
        let within: f64 = within
            .map(|(cells, weight)| weight * cells.within().trace())
            .sum();
        // Cells that do not match make that too high already, by more than what lies within them adds.
        Some(between_cells + 0.25 * within)
    }

    /// Whether the maps move the training rows further than the barycenter needs, if that is known.
    /// Maps can make the groups alike by pairing the wrong clusters, and only this shows it.
    pub fn are_wasteful(&self, maps: &[TransportMap]) -> Option<bool> {
        let optimum = (*self.optimum.get_or_init(|| self.find_optimum()))?;
        let groups = &self.split.training;
        let mut objective = 0.0;
        for (group, map) in groups.each.iter().zip(maps) {
            let from = group.frame.enter(&group.rows.points);
            let to = groups
                .frame
                .enter(&map.images(&group.rows.points, Some(self.seed)));
            for ((x, y), mass) in from.rows().zip(to.rows()).zip(&group.rows.masses) {
                objective += group.pull * mass * squared_distance(x, y);
            }
        }
        Some(objective > optimum)
    }

    /// Whether no kind could be shown to do better. Maps that are right but for the chance in
    /// their training rows score up to the inflation, and those of few parameters far less.
    pub fn is_at_noise_floor(&self, found: &Comparison) -> bool {
        let inflations = self
            .members
            .iter()
            .map(|&group| self.split.inflations[group]);
        let inflation = inflations.sum::<f64>() / self.members.len() as f64;
        found.score <= 0.5 * (1.0 + inflation) + SIGNIFICANT * found.noise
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
