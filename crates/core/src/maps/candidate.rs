//! One entry in the contest of maps, and the estimate of its error by which all are ranked.
//!
//! A map's error has two parts (Brenier, 1991). One leaves the groups unlike. The other only stirs
//! rows among themselves, and shows in a map that is no gradient or that takes a detour. Errors are
//! squared distances, as shares of the barycenter's variance.

use super::gaps::Comparison;
use super::kind::MapKind;
use super::map::TransportMap;
use super::trees::Auc;
use super::validation::Validation;
use super::verdict::MapVerdict;

/// The error that each sign stands for. They were fitted to the true errors of all kinds on 70 random
/// problems, and halving or doubling any of them changes little. `SCORE` is for one held-out row in
/// one dimension, and `TREES` for each unit of their area under the curve.
const SCORE: f64 = 1.5;
const CURL: f64 = 3.0;
const DETOUR: f64 = 5.0;
const TREES: f64 = 0.5;
/// Failing the check counts as this much more.
const FAILING: f64 = 0.005;
/// In many dimensions, trained maps still lack about this share of their gain over linear ones where no direction looks.
const UNSEEN: f64 = 0.15;

/// What fitting a kind gives, before any map of each column.
#[derive(Clone)]
pub(super) struct FirstStage {
    pub maps: Vec<TransportMap>,
    /// For a trained kind, how much lower its held-out dual is than that of the linear maps.
    pub dual_gain: Option<f64>,
    /// The error that leaves the groups alike.
    pub stirring: f64,
}

impl FirstStage {
    pub fn new(maps: Vec<TransportMap>, dual_gain: Option<f64>, validation: &Validation) -> Self {
        let (curl, detour) = rayon::join(|| validation.curl(&maps), || validation.detour(&maps));
        Self {
            maps,
            dual_gain,
            stirring: CURL * curl + DETOUR * detour,
        }
    }
}

/// Maps that were fitted to the training rows, and how they fare on the held-out ones.
pub(super) struct Candidate {
    pub verdict: MapVerdict,
    pub first_stage: FirstStage,
    pub maps: Vec<TransportMap>,
    pub found: Comparison,
    /// How well boosted trees separate the mapped groups. It is measured only if columns have ties.
    pub trees: Option<Auc>,
}

/// The error that a `score` of so much more than chance stands for.
fn error_of_score(score: f64, validation: &Validation) -> f64 {
    SCORE * score * (validation.split.training.dim() as f64).sqrt() / validation.rows()
}

impl Candidate {
    /// The dual is the best measure between two trained kinds, so it counts where the `other` has one too.
    fn error(&self, other: &Self, validation: &Validation) -> f64 {
        let mut excess = (self.found.score - 1.0).max(0.0);
        if self.verdict.then_columns {
            // A map of each column follows the chance in the training rows, which the score hardly sees.
            excess += 2.0 * self.found.noise;
        }
        let mut error = error_of_score(excess, validation);
        error += self.first_stage.stirring + self.error_by_trees();
        if let (Some(own), Some(other)) = (self.first_stage.dual_gain, other.first_stage.dual_gain)
        {
            error += 2.0 * (other - own).max(0.0);
        }
        error
            + if validation.passes(&self.found) {
                0.0
            } else {
                FAILING
            }
    }

    fn error_by_trees(&self) -> f64 {
        self.trees.map_or(0.0, |auc| {
            TREES * (auc.score - 0.5 - 2.0 * auc.noise).max(0.0)
        })
    }

    /// A later entry must be better by more than chance.
    pub fn beats(&self, leader: &Self, validation: &Validation) -> bool {
        let margin = error_of_score(leader.found.noise, validation);
        self.error(leader, validation) < leader.error(self, validation) - margin
    }

    /// Whether maps that are a third trained, and that fared as `found`, could yet beat these.
    pub fn may_lose_to(&self, found: &Comparison, dual_gain: f64, validation: &Validation) -> bool {
        if let Some(own) = self.first_stage.dual_gain {
            return dual_gain > 0.98 * own || !validation.passes(&self.found);
        }
        let outlook = 0.5 * (found.score - 1.0) - 2.0 * found.noise;
        error_of_score(outlook, validation) < self.error(self, validation) - self.error_by_trees()
    }

    /// The rule for stopping: a kind is tried only if what these maps may still lack is worth its time.
    pub fn leaves_room_for(&self, kind: MapKind, validation: &Validation) -> bool {
        // A network takes ten times as long as any other kind, and gets no benefit of the doubt.
        let (doubt, worthwhile) = if kind == MapKind::Neural {
            (0.0, 0.0025)
        } else {
            (2.0, 0.0002)
        };
        let excess = self.found.score - validation.score_by_chance() + doubt * self.found.noise;
        let unseen = UNSEEN * (1.0 - 2.0 / validation.split.training.dim() as f64);
        let mut room = error_of_score(excess, validation) + self.first_stage.stirring;
        room += unseen * 2.0 * self.first_stage.dual_gain.unwrap_or(0.0);
        if !kind.is_trained() {
            room += self.error_by_trees();
        }
        room > worthwhile || !validation.passes(&self.found)
    }
}
