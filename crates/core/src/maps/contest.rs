//! Choosing among the kinds of map by rows that none of them has seen.

use super::fit::cells::CellFit;
use super::fit::dual::{DualFit, Training};
use super::fit::{columns, linear, mixture, pins};
use super::gaps::Comparison;
use super::groups::Groups;
use super::kind::MapKind;
use super::map::{Shape, TransportMap};
use super::validation::{SIGNIFICANT, Validation};
use super::verdict::{Gaps, MapVerdict};
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use std::collections::HashMap;

/// A more flexible kind must lower the score by more than chance could, and by this share of what
/// the simpler one leaves.
const WORTHWHILE: f64 = 0.35;
/// A kind that is still training goes on if it leaves less than this many times what the leader does.
const WITHIN_REACH: f64 = 1.5;
/// Maps that are as alike win if they move rows by less than this share of the squared distance.
const SHORTER: f64 = 0.9;
/// Maps that make groups alike by a longer detour than this are no optimal transport.
const LONGEST_DETOUR: f64 = 0.01;
/// In more dimensions than this, cells are so large that they add noise to every row. They are then
/// the last resort, for groups that other kinds leave apart.
const PLANE: usize = 2;
/// Past this many dimensions a covariance for each cell or cluster takes too much memory.
const MOST_DIMENSIONS: usize = 64;

/// How much work the flexible kinds may do.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub cells: usize,
    /// Rounds that find the barycenter of three or more inputs' cells.
    pub rounds: usize,
    /// Steps that train ridges.
    pub steps: usize,
}

/// One input's map, and what is known of it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fitted {
    pub map: TransportMap,
    pub verdict: MapVerdict,
}

#[derive(Clone, Copy)]
pub(crate) struct Contest<'a> {
    /// The kind to use, in place of the best.
    pub only: Option<MapKind>,
    /// What has won for the same inputs under other weights, and so needs no contest.
    pub settled: Option<MapVerdict>,
    /// Draws of the barycenter in its frame, if it is known already.
    pub barycenter: Option<&'a Points<f32>>,
    pub effort: Effort,
    pub seed: Seed,
    pub engine: &'a Engine,
}

/// Maps that were fitted to the training rows, and how they fare on the held-out ones.
struct Candidate {
    verdict: MapVerdict,
    /// As their kind gave them, before any map of each column.
    first_stage: Vec<TransportMap>,
    maps: Vec<TransportMap>,
    found: Comparison,
    /// Whether they move rows further than the barycenter needs, if that is known.
    is_wasteful: Option<bool>,
}

impl Candidate {
    /// Whether a later kind may be a better map though no more alike. Overlapping clusters come
    /// out differently in each input, and pairing those sends some rows too far.
    fn is_doubtful(&self) -> bool {
        if let Some(is_wasteful) = self.is_wasteful {
            return is_wasteful;
        }
        let mut sizes = Vec::new();
        for joint in self.maps.iter().filter_map(|map| map.joint.as_ref()) {
            if let Shape::Mixture(pieces) = &joint.shape {
                sizes.extend([pieces.mixture.components.len(), pieces.pieces.len()]);
            }
        }
        sizes.iter().any(|&size| size != sizes[0])
            || (self.verdict.then_columns && !sizes.is_empty())
    }

    /// Whether the `next` kind need not be tried.
    fn makes_needless(&self, next: MapKind, validation: &Validation) -> bool {
        if !validation.passes(&self.found) {
            return false;
        }
        let is_last_resort = next == MapKind::Cells && validation.split.training.dim() > PLANE;
        if is_last_resort && self.is_wasteful != Some(true) {
            return true;
        }
        validation.is_at_noise_floor(&self.found) && !self.is_doubtful()
    }

    fn is_more_alike_than(&self, leader: &Self, validation: &Validation) -> bool {
        let Comparison { score, noise, .. } = leader.found;
        self.found.score < score - SIGNIFICANT * noise - WORTHWHILE * (score - 1.0)
            || (validation.passes(&self.found) && !validation.passes(&leader.found))
    }

    fn is_as_alike_and_shorter_than(&self, leader: &Self, validation: &Validation) -> bool {
        let is_as_alike = validation.is_at_noise_floor(&self.found)
            || self.found.score <= leader.found.score + SIGNIFICANT * leader.found.noise;
        if !is_as_alike {
            return false;
        }
        match validation.are_wasteful(&self.maps) {
            Some(is_wasteful) => !is_wasteful,
            None => validation.travel(&self.maps) < SHORTER * validation.travel(&leader.maps),
        }
    }

    fn beats(&self, leader: &Self, validation: &Validation) -> bool {
        let is_better = self.is_more_alike_than(leader, validation)
            || (leader.is_doubtful() && self.is_as_alike_and_shorter_than(leader, validation));
        is_better && validation.detour(&self.maps) <= LONGEST_DETOUR
    }
}

impl Contest<'_> {
    /// The kinds in the order that they are tried, and whether a map of each column follows.
    fn entries(&self, dim: usize) -> Vec<(MapKind, bool)> {
        use MapKind::{Cells, Columns, Linear, Mixture, Ridges};
        if let Some(settled) = self.settled {
            let mut entries = vec![(settled.kind, false)];
            if settled.then_columns {
                entries.push((settled.kind, true));
            }
            return entries;
        }
        if let Some(kind) = self.only {
            return vec![(kind, false)];
        }
        if dim == 1 {
            return vec![(Columns, false)];
        }

        let mut entries = vec![(Linear, false), (Columns, false), (Linear, true)];
        if dim <= MOST_DIMENSIONS {
            let flexible = if dim <= PLANE {
                [Mixture, Cells, Ridges]
            } else {
                [Mixture, Ridges, Cells]
            };
            for kind in flexible {
                entries.extend([(kind, false), (kind, true)]);
            }
        }
        entries
    }

    /// The maps of a kind that needs no held-out rows, unless it has nothing to add to a simpler one.
    fn fit(&self, kind: MapKind, groups: &Groups) -> Option<Vec<TransportMap>> {
        match kind {
            MapKind::Linear => Some(linear::fit(groups)),
            MapKind::Columns => Some(columns::fit(groups)),
            MapKind::Mixture => mixture::fit(groups, self.engine),
            MapKind::Cells => CellFit {
                cells: self.effort.cells,
                rounds: self.effort.rounds,
                is_forced: self.only.is_some() || self.settled.is_some(),
                barycenter: self.barycenter,
                engine: self.engine,
            }
            .fit(groups),
            MapKind::Ridges => None,
        }
    }

    /// Follows `maps` with a map of each column if asked, and holds them to the barycenter's range.
    fn completed(
        &self,
        groups: &Groups,
        maps: &[TransportMap],
        then_columns: bool,
    ) -> Vec<TransportMap> {
        let mut maps = if then_columns {
            columns::finished(groups, maps, self.seed.child("columns"))
        } else {
            maps.to_vec()
        };
        for ((map, range), group) in maps.iter_mut().zip(groups.ranges()).zip(&groups.each) {
            // A group that has all the weight is the barycenter.
            if group.weight == 1.0 {
                *map = TransportMap::identity(groups.dim());
            }
            map.range = Some(range);
        }
        maps
    }

    /// Whether maps that are still being trained could yet beat the `leader`.
    fn is_promising(
        &self,
        maps: &[TransportMap],
        leader: Option<&Candidate>,
        validation: &Validation,
    ) -> bool {
        let Some(leader) = leader else {
            return true;
        };
        let reach = WITHIN_REACH * (leader.found.score - 1.0).max(0.0);
        for then_columns in [false, true] {
            let maps = self.completed(&validation.split.training, maps, then_columns);
            let found = validation.compare(&maps, true);
            if found.score - 1.0 < reach + SIGNIFICANT * found.noise {
                return true;
            }
        }
        false
    }

    /// Tries the entries in order, until one aligns the held-out rows as well as can be seen.
    fn winner(
        &self,
        whole: &Groups,
        validation: &Validation,
        training: &mut Training,
    ) -> Option<Candidate> {
        let groups = &validation.split.training;
        let mut leader: Option<Candidate> = None;
        let mut fitted: HashMap<MapKind, Option<Vec<TransportMap>>> = HashMap::new();
        for (kind, then_columns) in self.entries(groups.dim()) {
            if leader
                .as_ref()
                .is_some_and(|leader| leader.makes_needless(kind, validation))
            {
                break;
            }
            let first_stage = fitted.entry(kind).or_insert_with(|| match kind {
                MapKind::Ridges => DualFit {
                    steps: self.effort.steps,
                    seed: self.seed,
                    engine: self.engine,
                    whole,
                    is_promising: &|maps| self.is_promising(maps, leader.as_ref(), validation),
                }
                .fit(validation.split, training),
                _ => self.fit(kind, groups),
            });
            self.engine.proceed().ok()?;
            let Some(first_stage) = first_stage else {
                continue;
            };

            let maps = self.completed(groups, first_stage, then_columns);
            let mut candidate = Candidate {
                verdict: MapVerdict {
                    kind,
                    then_columns,
                    gaps: None,
                },
                first_stage: first_stage.clone(),
                found: validation.compare(&maps, true),
                maps,
                is_wasteful: None,
            };
            if leader
                .as_ref()
                .is_none_or(|leader| candidate.beats(leader, validation))
            {
                // The other kinds are gradients of convex functions, and so optimal if they align.
                if kind == MapKind::Mixture || then_columns {
                    candidate.is_wasteful = validation.are_wasteful(&candidate.maps);
                }
                leader = Some(candidate);
            }
        }
        leader
    }

    fn pinned(&self, groups: &Groups, maps: Vec<TransportMap>) -> Vec<TransportMap> {
        match self.only {
            Some(MapKind::Linear) => maps,
            _ => pins::pinned(groups, maps, self.seed.child("pins")),
        }
    }

    /// How the best maps fare, where the maps themselves are not wanted.
    pub fn judge(&self, groups: &Groups) -> Result<Vec<Option<Gaps>>> {
        if groups.dim() > MOST_DIMENSIONS {
            return Ok(Vec::new());
        }
        let fitted = self.run(groups, &mut Training::unwatched())?;
        Ok(fitted.into_iter().map(|map| map.verdict.gaps).collect())
    }

    /// Each group's map, of the winning kind and fitted to all its rows. With too few rows to
    /// choose by, that is the first kind. Fails if it is cancelled.
    pub fn run(&self, groups: &Groups, training: &mut Training) -> Result<Vec<Fitted>> {
        let split = groups.split(self.seed.child("rows"));
        let mut verdict = MapVerdict::unmeasured(self.entries(groups.dim())[0].0);
        let mut validation = None;
        match self.settled {
            Some(settled) if !settled.kind.is_trained() => verdict = settled,
            _ => validation = Validation::new(&split, self.seed.child("jury"), self.engine),
        }
        let winner = validation
            .as_ref()
            .and_then(|validation| self.winner(groups, validation, training));
        self.engine.proceed()?;

        let first_stage = match &winner {
            // Training again on all rows would gain little.
            Some(winner) if winner.verdict.kind.is_trained() => {
                Some(groups.reframed(&winner.first_stage))
            }
            Some(winner) => self.fit(winner.verdict.kind, groups),
            None => self.fit(verdict.kind, groups),
        };
        let Some(first_stage) = first_stage else {
            let linear = Self {
                only: Some(MapKind::Linear),
                settled: None,
                ..*self
            };
            return linear.run(groups, training);
        };

        let mut gaps = vec![None; groups.each.len()];
        if let (Some(validation), Some(winner)) = (validation, winner) {
            verdict = winner.verdict;
            gaps = validation.gaps(&self.pinned(&split.training, winner.maps), &winner.found);
        }
        let maps = self.pinned(
            groups,
            self.completed(groups, &first_stage, verdict.then_columns),
        );
        self.engine.proceed()?;
        let mut fitted = Vec::new();
        for (map, gaps) in maps.into_iter().zip(gaps) {
            let verdict = MapVerdict { gaps, ..verdict };
            fitted.push(Fitted { map, verdict });
        }
        Ok(fitted)
    }
}
