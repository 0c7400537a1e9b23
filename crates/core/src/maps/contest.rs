//! Choosing among the kinds of map by rows that none of them has seen.

use super::candidate::{Candidate, FirstStage};
use super::fit::cells::CellFit;
use super::fit::dual::{DualEffort, DualFit, Trained, Training};
use super::fit::{columns, linear, mixture, pins, shrinkage};
use super::groups::{Groups, Split};
use super::kind::MapKind;
use super::map::TransportMap;
use super::validation::Validation;
use super::verdict::{Gaps, MapVerdict};
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

/// Past this many dimensions a covariance for each cell or cluster takes too much memory.
const MOST_DIMENSIONS: usize = 64;
/// With up to so many rows in all, ridges are quick to train again on all of them.
const FEW_ROWS: usize = 8000;

/// How much work the flexible kinds may do.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub cells: usize,
    /// Rounds that find the barycenter of three or more inputs' cells.
    pub rounds: usize,
    pub dual: DualEffort,
    /// Whether every kind is tried, however little seems left to gain.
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
    /// The kinds in the order that they are tried, from the quickest.
    fn kinds(&self, dim: usize) -> Vec<MapKind> {
        use MapKind::{Cells, Columns, Linear, Mixture, Neural, Ridges};
        match self.settled.map(|settled| settled.kind).or(self.only) {
            Some(kind) => vec![kind],
            None if dim == 1 => vec![Columns],
            None if dim > MOST_DIMENSIONS => vec![Linear, Columns],
            None => vec![Linear, Columns, Mixture, Cells, Ridges, Neural],
        }
    }

    /// Whether a map of each column may follow one of this `kind`.
    fn may_finish(&self, kind: MapKind) -> bool {
        match self.settled {
            Some(settled) => settled.then_columns,
            None => self.only.is_none() && kind != MapKind::Columns,
        }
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

    fn dual_fit<'a>(
        &'a self,
        whole: &'a Groups,
        is_promising: &'a dyn Fn(&Trained) -> bool,
    ) -> DualFit<'a> {
        DualFit {
            effort: self.effort.dual,
            seed: self.seed,
            engine: self.engine,
            whole,
            is_promising,
        }
    }

    /// The maps of one `kind` for the training rows.
    fn first_stage(
        &self,
        kind: MapKind,
        whole: &Groups,
        leader: Option<&Candidate>,
        validation: &Validation,
        training: &mut Training,
    ) -> Option<FirstStage> {
        let groups = &validation.split.training;
        if !kind.is_trained() {
            return Some(FirstStage::new(self.fit(kind, groups)?, None, validation));
        }
        let is_promising = |trained: &Trained| {
            [false, true].into_iter().any(|then_columns| {
                let maps = self.completed(groups, &trained.maps, then_columns);
                let found = validation.compare(&maps, true);
                leader.is_none_or(|leader| leader.may_lose_to(&found, trained.gain, validation))
            })
        };
        let trained = self
            .dual_fit(whole, &is_promising)
            .fit(kind, validation.split, training)?;
        Some(FirstStage::new(
            trained.maps,
            Some(trained.gain),
            validation,
        ))
    }

    fn judged(
        &self,
        kind: MapKind,
        first_stage: &FirstStage,
        then_columns: bool,
        validation: &Validation,
    ) -> Candidate {
        let maps = self.completed(&validation.split.training, &first_stage.maps, then_columns);
        let trees = validation.tree_auc(&maps);
        Candidate {
            verdict: MapVerdict {
                kind,
                then_columns,
                gaps: None,
                tree_score: trees.map(|auc| auc.score),
            },
            first_stage: first_stage.clone(),
            found: validation.compare(&maps, true),
            maps,
            trees,
        }
    }

    /// The entry with the least error, among those that seem worth trying.
    fn winner(
        &self,
        whole: &Groups,
        validation: &Validation,
        training: &mut Training,
    ) -> Option<Candidate> {
        let mut leader: Option<Candidate> = None;
        for kind in self.kinds(whole.dim()) {
            let is_due = self.effort.is_thorough || training.saved(kind).is_some();
            if !is_due
                && leader
                    .as_ref()
                    .is_some_and(|leader| !leader.leaves_room_for(kind, validation))
            {
                continue;
            }
            let first_stage = self.first_stage(kind, whole, leader.as_ref(), validation, training);
            self.engine.proceed().ok()?;
            let Some(first_stage) = first_stage else {
                continue;
            };
            for then_columns in [false, true] {
                let is_tried = match &leader {
                    Some(leader) if then_columns => {
                        self.may_finish(kind)
                            && leader.leaves_room_for(MapKind::Columns, validation)
                    }
                    _ => true,
                };
                if is_tried {
                    let candidate = self.judged(kind, &first_stage, then_columns, validation);
                    if leader
                        .as_ref()
                        .is_none_or(|leader| candidate.beats(leader, validation))
                    {
                        leader = Some(candidate);
                    }
                }
            }
        }
        leader
    }

    /// The `winner`'s kind of map for all the rows. Training is repeated only where that is quick.
    fn refitted(
        &self,
        winner: &Candidate,
        groups: &Groups,
        split: &Split,
    ) -> Option<Vec<TransportMap>> {
        let kind = winner.verdict.kind;
        if !kind.is_trained() {
            return self.fit(kind, groups);
        }
        let rows: usize = groups
            .each
            .iter()
            .map(|group| group.rows.points.len())
            .sum();
        if kind == MapKind::Ridges && rows <= FEW_ROWS {
            let again = self.dual_fit(groups, &|_| true);
            if let Some(trained) =
                again.fit(kind, &split.rejoined(groups), &mut Training::unwatched())
            {
                return Some(trained.maps);
            }
        }
        Some(groups.reframed(&winner.first_stage.maps))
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
        let mut verdict = MapVerdict::unmeasured(self.kinds(groups.dim())[0]);
        let mut validation = None;
        match self.settled {
            Some(settled) if !settled.kind.is_trained() => {
                verdict = MapVerdict {
                    tree_score: None,
                    ..settled
                }
            }
            _ => validation = Validation::new(&split, self.seed.child("jury")),
        }
        let winner = validation
            .as_ref()
            .and_then(|validation| self.winner(groups, validation, training));
        self.engine.proceed()?;

        let first_stage = match &winner {
            Some(winner) => self.refitted(winner, groups, &split),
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
