//! One entry in the contest of maps, and the rules by which it beats another.

use super::gaps::Comparison;
use super::groups::Groups;
use super::kind::MapKind;
use super::map::{Joint, Shape, TransportMap};
use super::trees::Auc;
use super::validation::{SIGNIFICANT, Validation};
use super::verdict::MapVerdict;
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::seed::Seed;

/// A more flexible kind must lower the score by more than chance could, and by this share of what
/// the simpler one leaves.
const WORTHWHILE: f64 = 0.35;
/// Maps that are as alike win if they move rows by less than this share of the squared distance.
const SHORTER: f64 = 0.9;
/// Maps that make groups alike by a longer detour than this are no optimal transport.
const LONGEST_DETOUR: f64 = 0.01;
/// The share of rows that belong to another component than their likeliest, from which those overlap.
const OVERLAPPING: f64 = 0.03;
/// How many times its estimated error a trained map may lie from a map that is better than it.
/// With an exact estimate that would be 2.
const ERROR_MARGIN: f64 = 4.0;
/// In more dimensions than this, cells are so large that they add noise to every row. They are then
/// the last resort, for groups that other kinds leave apart.
pub(super) const PLANE: usize = 2;
/// A kind that is still training goes on if it leaves less than this many times what the leader does.
const WITHIN_REACH: f64 = 1.5;
/// Or, if the leader is trained too, if it has this share of the leader's gain in the dual.
const NEAR_GAIN: f64 = 0.98;

/// Maps that were fitted to the training rows, and how they fare on the held-out ones.
pub(super) struct Candidate {
    pub verdict: MapVerdict,
    /// As their kind gave them, before any map of each column.
    pub first_stage: Vec<TransportMap>,
    pub maps: Vec<TransportMap>,
    pub found: Comparison,
    /// How well boosted trees separate the mapped groups. It is measured only if columns have ties.
    pub tree_auc: Option<Auc>,
    /// For a trained kind, how much lower its held-out dual is than that of the linear maps.
    pub dual_gain: Option<f64>,
    /// Whether they move rows further than the barycenter needs, if that is known.
    pub is_wasteful: Option<bool>,
    /// Whether they are a mixture's, and [`tile_a_shape`].
    pub are_tiles: bool,
}

/// Whether the components of mixture `maps` overlap, and so may be mere tiles of a curved shape.
pub(super) fn tile_a_shape(maps: &[TransportMap], groups: &Groups) -> bool {
    let mut doubt = 0.0;
    for (group, map) in groups.each.iter().zip(maps) {
        if let Some(Joint {
            from,
            shape: Shape::Mixture(pieces),
            ..
        }) = &map.joint
        {
            let rows = group.rows.thin(1024, Seed(0)).enter(from);
            for (shares, mass) in pieces.mixture.shares(&rows.points).rows().zip(&rows.masses) {
                doubt += group.weight
                    * mass
                    * f64::from(1.0 - shares.iter().copied().fold(0.0, f32::max));
            }
        }
    }
    doubt > OVERLAPPING
}

impl Candidate {
    fn is_separable_by_trees(&self) -> bool {
        self.tree_auc
            .is_some_and(|own| own.score > 0.5 + SIGNIFICANT * own.noise)
    }

    /// How much lower the trees' AUC is for these maps than for the `other`, in standard deviations.
    fn auc_drop_from(&self, other: &Self) -> f64 {
        match (self.tree_auc, other.tree_auc) {
            (Some(own), Some(other)) => (other.score - own.score) / own.noise,
            _ => 0.0,
        }
    }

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

    /// Whether these are mixture maps whose components overlap, in more than a few dimensions. Only
    /// a fully trained map can then show whether the components are paired well.
    fn overlaps_in_high_dimensions(&self, validation: &Validation) -> bool {
        self.are_tiles && validation.split.training.dim() > LOW_DIMENSIONS
    }

    /// Whether maps that are still being trained could yet beat these. `completed` gives those maps
    /// with or without a map of each column.
    pub fn may_lose_to(
        &self,
        dual_gain: f64,
        completed: impl Fn(bool) -> Vec<TransportMap>,
        validation: &Validation,
    ) -> bool {
        if let Some(own) = self.dual_gain {
            return dual_gain > NEAR_GAIN * own;
        }
        if self.overlaps_in_high_dimensions(validation) {
            return true;
        }
        let reach = WITHIN_REACH * (self.found.score - 1.0).max(0.0);
        [false, true].into_iter().any(|then_columns| {
            let found = validation.compare(&completed(then_columns), true);
            found.score - 1.0 < reach + SIGNIFICANT * found.noise
        })
    }

    /// Whether the `next` kind need not be tried.
    pub fn makes_needless(
        &self,
        next: MapKind,
        is_thorough: bool,
        validation: &Validation,
    ) -> bool {
        if !validation.passes(&self.found) {
            return false;
        }
        if matches!(next, MapKind::Linear | MapKind::Columns) && self.is_separable_by_trees() {
            return false;
        }
        if next == MapKind::Ridges && self.overlaps_in_high_dimensions(validation) {
            return false;
        }
        let dim = validation.split.training.dim();
        // Only the dual sees what ridges miss, and no projection sees the seams of cells or tiles.
        if next == MapKind::Neural {
            match self.verdict.kind {
                MapKind::Ridges => return false,
                MapKind::Cells if is_thorough => return false,
                MapKind::Mixture if !self.are_tiles => {
                    return validation.is_at_noise_floor(&self.found);
                }
                MapKind::Mixture if dim <= LOW_DIMENSIONS && (is_thorough || dim > PLANE) => {
                    return false;
                }
                _ => {}
            }
        }
        let is_last_resort = next == MapKind::Cells && dim > PLANE;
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

    fn is_as_alike_as(&self, leader: &Self, validation: &Validation) -> bool {
        validation.is_at_noise_floor(&self.found)
            || self.found.score <= leader.found.score + SIGNIFICANT * leader.found.noise
    }

    fn is_as_alike_and_shorter_than(&self, leader: &Self, validation: &Validation) -> bool {
        if !self.is_as_alike_as(leader, validation) {
            return false;
        }
        match validation.are_wasteful(&self.maps) {
            Some(is_wasteful) => !is_wasteful,
            None => validation.travel(&self.maps) < SHORTER * validation.travel(&leader.maps),
        }
    }

    /// A trained map is a gradient, so its only error is what it leaves unaligned. If `other` maps lie
    /// further from it than that explains, the error is theirs: they make the groups alike by noise
    /// or by a swirl, which no projection shows.
    fn shows_error_of(&self, other: &Self, validation: &Validation) -> bool {
        validation.squared_distance(&self.maps, &other.maps)
            > ERROR_MARGIN * validation.error_of_gradient(&self.maps, &self.found)
    }

    /// For a trained map that is no more alike than a `mixture`. It would blur a jump between clusters,
    /// so it replaces only tiles.
    fn replaces_tiles(&self, mixture: &Self, validation: &Validation) -> bool {
        if !mixture.are_tiles {
            return false;
        }
        if mixture.is_doubtful() && self.is_as_alike_and_shorter_than(mixture, validation) {
            return true;
        }
        !mixture.is_more_alike_than(self, validation) && self.shows_error_of(mixture, validation)
    }

    pub fn beats(&self, leader: &Self, validation: &Validation) -> bool {
        if self.is_separable_by_trees() && self.auc_drop_from(leader) < 1.0 {
            return false;
        }
        let is_more_alike = self.is_more_alike_than(leader, validation)
            || (leader.is_separable_by_trees() && self.auc_drop_from(leader) > SIGNIFICANT);
        let is_better = match (self.verdict.kind, leader.verdict.kind) {
            (MapKind::Neural, MapKind::Ridges) => {
                self.dual_gain > leader.dual_gain && self.is_as_alike_as(leader, validation)
            }
            (MapKind::Neural, MapKind::Mixture) => {
                is_more_alike || self.replaces_tiles(leader, validation)
            }
            (MapKind::Ridges, MapKind::Mixture)
                if leader.overlaps_in_high_dimensions(validation) =>
            {
                is_more_alike || self.replaces_tiles(leader, validation)
            }
            (MapKind::Neural, MapKind::Cells) => {
                is_more_alike || self.shows_error_of(leader, validation)
            }
            (MapKind::Cells, MapKind::Neural | MapKind::Ridges) => {
                is_more_alike && !leader.shows_error_of(self, validation)
            }
            _ => {
                is_more_alike
                    || (leader.is_doubtful()
                        && self.is_as_alike_and_shorter_than(leader, validation))
            }
        };
        is_better && validation.detour(&self.maps) <= LONGEST_DETOUR
    }
}
