//! Choosing among the kinds of map by rows that none of them has seen.

use super::candidate::{Candidate, PLANE, tile_a_shape};
use super::fit::cells::CellFit;
use super::fit::dual::{DualEffort, DualFit, Trained, Training};
use super::fit::{columns, linear, mixture, pins, shrinkage};
use super::groups::Groups;
use super::kind::MapKind;
use super::map::TransportMap;
use super::validation::Validation;
use super::verdict::{Gaps, MapVerdict};
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use std::collections::HashMap;

/// Past this many dimensions a covariance for each cell or cluster takes too much memory.
const MOST_DIMENSIONS: usize = 64;

/// How much work the flexible kinds may do.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub cells: usize,
    /// Rounds that find the barycenter of three or more inputs' cells.
    pub rounds: usize,
    pub dual: DualEffort,
    /// Whether a network is trained even where cells already align the groups.
    pub is_thorough: bool,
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
    /// Whether linear maps allow for the chance in few rows.
    pub shrinks: bool,
    pub effort: Effort,
    pub seed: Seed,
    pub engine: &'a Engine,
}

impl Contest<'_> {
    /// The kinds in the order that they are tried, and whether a map of each column follows.
    fn entries(&self, dim: usize, training: &Training) -> Vec<(MapKind, bool)> {
        use MapKind::{Cells, Columns, Linear, Mixture, Neural, Ridges};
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
            // In few dimensions one trained kind is enough. In the plane, where cells do well, that
            // is by default the quicker one. Saved ridges always go on.
            let flexible: &[MapKind] = if dim > LOW_DIMENSIONS || training.saved(Ridges).is_some() {
                &[Mixture, Ridges, Neural, Cells]
            } else if dim > PLANE {
                &[Mixture, Neural, Cells]
            } else if self.effort.is_thorough {
                &[Mixture, Cells, Neural]
            } else {
                &[Mixture, Cells, Ridges]
            };
            for &kind in flexible {
                entries.extend([(kind, false), (kind, true)]);
            }
        }
        entries
    }

    /// The maps of a kind that needs no held-out rows, unless it has nothing to add to a simpler one.
    fn fit(&self, kind: MapKind, groups: &Groups) -> Option<Vec<TransportMap>> {
        match kind {
            MapKind::Linear if self.shrinks => {
                Some(linear::fit_to(&shrinkage::covariances(groups), groups))
            }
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
            MapKind::Ridges | MapKind::Neural => None,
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

    /// The maps of one `kind` for the training rows, with their gain in the dual if they are trained.
    fn first_stage(
        &self,
        kind: MapKind,
        whole: &Groups,
        leader: Option<&Candidate>,
        validation: &Validation,
        training: &mut Training,
    ) -> Option<(Vec<TransportMap>, Option<f64>)> {
        let groups = &validation.split.training;
        if !kind.is_trained() {
            return Some((self.fit(kind, groups)?, None));
        }
        let is_promising = |trained: &Trained| {
            let completed = |then_columns| self.completed(groups, &trained.maps, then_columns);
            leader.is_none_or(|leader| leader.may_lose_to(trained.gain, completed, validation))
        };
        let fit = DualFit {
            effort: self.effort.dual,
            seed: self.seed,
            engine: self.engine,
            whole,
            is_promising: &is_promising,
        };
        let trained = fit.fit(kind, validation.split, training)?;
        Some((trained.maps, Some(trained.gain)))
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
        let mut fitted = HashMap::new();
        let mut has_jumps = false;
        for (kind, then_columns) in self.entries(groups.dim(), training) {
            if let Some(leader) = &leader
                && (leader.makes_needless(kind, self.effort.is_thorough, validation)
                    || (kind == MapKind::Neural && has_jumps && validation.passes(&leader.found)))
            {
                continue;
            }
            let first_stage = fitted.entry(kind).or_insert_with(|| {
                self.first_stage(kind, whole, leader.as_ref(), validation, training)
            });
            self.engine.proceed().ok()?;
            let Some((first_stage, dual_gain)) = first_stage.clone() else {
                continue;
            };

            let maps = self.completed(groups, &first_stage, then_columns);
            let tree_auc = validation.tree_auc(&maps);
            let mut candidate = Candidate {
                verdict: MapVerdict {
                    kind,
                    then_columns,
                    gaps: None,
                    tree_score: tree_auc.map(|auc| auc.score),
                },
                tree_auc,
                are_tiles: tile_a_shape(&first_stage, groups),
                first_stage,
                found: validation.compare(&maps, true),
                maps,
                dual_gain,
                is_wasteful: None,
            };
            // A network would blur the jumps between separate clusters, which cells can follow here.
            if kind == MapKind::Mixture && groups.dim() <= LOW_DIMENSIONS {
                has_jumps = !candidate.are_tiles;
            }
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
        let mut verdict = MapVerdict::unmeasured(self.entries(groups.dim(), training)[0].0);
        let mut validation = None;
        match self.settled {
            Some(settled) if !settled.kind.is_trained() => {
                verdict = MapVerdict {
                    tree_score: None,
                    ..settled
                }
            }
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
