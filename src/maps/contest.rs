//! Choosing among the kinds of map by rows that none of them has seen.

use super::cells::ByCell;
use super::columns::{self, ByColumn};
use super::gaps::Comparison;
use super::groups::{Groups, Split};
use super::jury::{CLEAR, Jury};
use super::kind::{Kind, MapKind, Trial};
use super::linear::ByMatrix;
use super::map::{Shape, TransportMap};
use super::mixture::ByCluster;
use super::pins;
use super::range::Range;
use super::ridges::{ByRidges, Training};
use super::verdict::{Gaps, MapVerdict};
use crate::density::Engine;

use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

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

/// The maps that lead the contest.
struct Leader {
    verdict: MapVerdict,
    maps: Vec<TransportMap>,
    found: Comparison,
    /// Whether they move rows further than the barycenter needs, if that is known.
    is_wasteful: Option<bool>,
}

impl Leader {
    /// Whether a later kind may be a better map though no more alike. Overlapping clusters come
    /// out differently in each input, and pairing those sends some rows too far.
    fn is_doubtful(&self) -> bool {
        if let Some(is_wasteful) = self.is_wasteful {
            return is_wasteful;
        }
        let sizes = self
            .maps
            .iter()
            .filter_map(|map| match &map.joint.as_ref()?.shape {
                Shape::Mixture(own) => Some([own.mixture.components.len(), own.pieces.len()]),
                _ => None,
            });
        let sizes: Vec<usize> = sizes.flatten().collect();
        sizes.iter().any(|&size| size != sizes[0])
            || (self.verdict.then_columns && !sizes.is_empty())
    }

    fn yields_to(&self, maps: &[TransportMap], found: &Comparison, jury: &Jury) -> bool {
        let own = &self.found;
        let is_more_alike = found.score
            < own.score - CLEAR * own.noise - WORTHWHILE * (own.score - 1.0)
            || (jury.passes(found) && !jury.passes(own));
        let is_as_alike = jury.is_content(found) || found.score <= own.score + CLEAR * own.noise;
        let is_shorter = || match jury.are_wasteful(maps) {
            Some(is_wasteful) => !is_wasteful,
            None => jury.travel(maps) < SHORTER * jury.travel(&self.maps),
        };
        (is_more_alike || (self.is_doubtful() && is_as_alike && is_shorter()))
            && jury.detour(maps) <= LONGEST_DETOUR
    }
}

/// Holds `maps` to the barycenter's range. A group that has all the weight is the barycenter.
fn held(groups: &Groups, mut maps: Vec<TransportMap>) -> Vec<TransportMap> {
    for ((map, range), group) in maps.iter_mut().zip(Range::of(groups)).zip(&groups.each) {
        if group.weight == 1.0 {
            *map = TransportMap::identity(groups.dim());
        }
        map.range = Some(range);
    }
    maps
}

impl Contest<'_> {
    /// The kinds in the order that they are tried, and whether a map of each column follows.
    fn entries(&self, dim: usize) -> Vec<(MapKind, bool)> {
        use MapKind::{Cells, Columns, Linear, Mixture, Ridges};
        if let Some(MapVerdict {
            kind, then_columns, ..
        }) = self.settled
        {
            return [(kind, false)]
                .into_iter()
                .chain(then_columns.then_some((kind, true)))
                .collect();
        }
        match self.only {
            Some(kind) => vec![(kind, false)],
            None if dim == 1 => vec![(Columns, false)],
            None => {
                let order = if dim <= PLANE {
                    [Mixture, Cells, Ridges]
                } else {
                    [Mixture, Ridges, Cells]
                };
                let flexible = order.into_iter().filter(|_| dim <= MOST_DIMENSIONS);
                let simple = [(Linear, false), (Columns, false), (Linear, true)];
                simple
                    .into_iter()
                    .chain(flexible.flat_map(|kind| [(kind, false), (kind, true)]))
                    .collect()
            }
        }
    }

    /// In the order of [`MapKind`].
    fn kinds<'a>(
        &'a self,
        groups: &'a Groups,
        training: &'a mut Training,
    ) -> [Box<dyn Kind + 'a>; 5] {
        let Effort {
            cells,
            rounds,
            steps,
        } = self.effort;
        let ridges = ByRidges {
            steps,
            seed: self.seed,
            engine: self.engine,
            training,
            whole: groups,
            potentials: None,
        };
        [
            Box::new(ByMatrix),
            Box::new(ByColumn),
            Box::new(ByCluster(self.engine)),
            Box::new(ByCell {
                cells,
                rounds,
                is_forced: self.only.is_some() || self.settled.is_some(),
                barycenter: self.barycenter,
                engine: self.engine,
            }),
            Box::new(ridges),
        ]
    }

    fn finished(&self, groups: &Groups, maps: &[TransportMap]) -> Vec<TransportMap> {
        held(
            groups,
            columns::finished(groups, maps, self.seed.child("columns")),
        )
    }

    /// Tries the entries in order, until one aligns the jury's rows as well as can be seen.
    fn winner(&self, jury: &Jury, kinds: &mut [Box<dyn Kind + '_>]) -> Option<Leader> {
        let Split {
            training, held_out, ..
        } = jury.split;
        let mut leader: Option<Leader> = None;
        let mut entered: Vec<(MapKind, Option<Vec<TransportMap>>)> = Vec::new();
        for (kind, then_columns) in self.entries(training.dim()) {
            let is_last_resort = kind == MapKind::Cells && training.dim() > PLANE;
            let suffices = |leader: &Leader| {
                let is_settled = jury.is_content(&leader.found) && !leader.is_doubtful();
                let is_optimal = leader.is_wasteful != Some(true);
                jury.passes(&leader.found) && (is_settled || (is_last_resort && is_optimal))
            };
            let is_over = leader.as_ref().is_some_and(suffices);
            if is_over || self.engine.proceed().is_err() {
                break;
            }

            let maps = if then_columns {
                let first = entered
                    .iter()
                    .find(|entry| entry.0 == kind)
                    .and_then(|entry| entry.1.as_ref());
                first.map(|maps| self.finished(training, maps))
            } else {
                let is_promising = |maps: &[TransportMap]| {
                    let is_close = |maps: &[TransportMap]| {
                        leader.as_ref().is_none_or(|leader| {
                            let found = jury.compare(maps, true);
                            found.score - 1.0
                                < WITHIN_REACH * (leader.found.score - 1.0).max(0.0)
                                    + CLEAR * found.noise
                        })
                    };
                    is_close(&held(training, maps.to_vec()))
                        || is_close(&self.finished(training, maps))
                };
                let maps = kinds[kind as usize].enter(
                    training,
                    &Trial {
                        held_out,
                        is_promising: &is_promising,
                    },
                );
                entered.push((kind, maps.clone()));
                maps.map(|maps| held(training, maps))
            };

            let Some(maps) = maps.filter(|_| self.engine.proceed().is_ok()) else {
                continue;
            };
            let found = jury.compare(&maps, true);

            let wins = |leader: &Leader| leader.yields_to(&maps, &found, jury);
            if leader.as_ref().is_none_or(wins) {
                let verdict = MapVerdict {
                    kind,
                    then_columns,
                    gaps: None,
                };
                // The other kinds are gradients of convex functions, and so optimal if they align.
                let may_be_wasteful = kind == MapKind::Mixture || then_columns;
                leader = Some(Leader {
                    is_wasteful: may_be_wasteful.then(|| jury.are_wasteful(&maps)).flatten(),
                    verdict,
                    maps,
                    found,
                });
            }
        }
        leader
    }

    /// How the best maps fare, where the maps themselves are not wanted.
    pub fn judge(&self, groups: &Groups) -> Vec<Option<Gaps>> {
        if groups.dim() > MOST_DIMENSIONS {
            return Vec::new();
        }
        let fitted = self.run(
            groups,
            &mut Training {
                saved: None,
                progress: &mut |_| {},
            },
        );
        fitted.into_iter().map(|own| own.verdict.gaps).collect()
    }

    /// Each group's map, of the winning kind and fitted to all its rows. With too few rows to
    /// choose by, that is the first kind.
    pub fn run(&self, groups: &Groups, training: &mut Training) -> Vec<Fitted> {
        let split = groups.split(self.seed.child("rows"));
        // Ridges are trained against held-out rows.
        let unjudged = self
            .settled
            .filter(|verdict| verdict.kind != MapKind::Ridges);
        let jury = unjudged
            .is_none()
            .then(|| Jury::new(&split, self.seed.child("jury"), self.engine))
            .flatten();
        let mut kinds = self.kinds(groups, training);
        let leader = jury.as_ref().and_then(|jury| self.winner(jury, &mut kinds));
        if self.engine.proceed().is_err() {
            // The caller fails next, and drops these.
            let unmoved = Fitted {
                map: TransportMap::identity(groups.dim()),
                verdict: MapVerdict::unmeasured(MapKind::Linear),
            };
            return vec![unmoved; groups.each.len()];
        }
        let first = unjudged.unwrap_or(MapVerdict::unmeasured(self.entries(groups.dim())[0].0));
        let verdict = leader.as_ref().map_or(first, |leader| leader.verdict);

        let Some(maps) = kinds[verdict.kind as usize].fit(groups) else {
            drop(kinds);
            let linear = Self {
                only: Some(MapKind::Linear),
                settled: None,
                ..*self
            };
            return linear.run(groups, training);
        };
        let maps = match verdict.then_columns {
            true => self.finished(groups, &maps),
            false => held(groups, maps),
        };

        let pinned = |groups: &Groups, maps: Vec<TransportMap>| match self.only {
            Some(MapKind::Linear) => maps,
            _ => pins::pinned(groups, maps, self.seed.child("pins")),
        };
        let gaps = match (&jury, leader) {
            (Some(jury), Some(leader)) => {
                jury.gaps(&pinned(&split.training, leader.maps), &leader.found)
            }
            _ => vec![None; maps.len()],
        };
        let fitted = |(map, gaps)| Fitted {
            map,
            verdict: MapVerdict { gaps, ..verdict },
        };
        pinned(groups, maps)
            .into_iter()
            .zip(gaps)
            .map(fitted)
            .collect()
    }
}
