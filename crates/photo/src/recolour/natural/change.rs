//! What natural matching does to colours, as a value that can be blended and chained.

use super::correction::Correction;
use super::grade::Grade;
use super::pair::Pair;
use super::restyle::Restyling;
use crate::recolour::highlights::{Shoulder, Untinting};
use crate::recolour::skin::SkinGuard;
use frbary_core::colour::Colour;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub enum Change {
    #[default]
    None,
    Grade(Grade),
    Restyled(Arc<Restyling>),
    /// So much of the second, and the rest of the first.
    Mixed(Arc<[Self; 2]>, f32),
    /// The first, and then the second.
    Chained(Arc<[Self; 2]>),
    Guarded(Arc<Self>, SkinGuard),
    Untinted(Arc<Self>, Untinting),
    Shouldered(Arc<Self>, Shoulder),
    /// Black becomes white, and each hue its opposite.
    Negative,
    Corrected(Arc<Self>, Arc<Correction>),
}

impl Change {
    pub fn apply(&self, colour: Colour) -> Colour {
        match self {
            Self::None => colour,
            Self::Grade(grade) => grade.apply(colour),
            Self::Restyled(restyling) => restyling.apply(colour),
            Self::Guarded(change, guard) => guard.apply(colour, change.apply(colour)),
            Self::Mixed(parts, share) => {
                let [first, second] = parts.each_ref().map(|part| part.apply(colour));
                std::array::from_fn(|c| first[c] + share * (second[c] - first[c]))
            }
            Self::Chained(parts) => parts[1].apply(parts[0].apply(colour)),
            Self::Untinted(change, untinting) => untinting.apply(colour, change.apply(colour)),
            Self::Shouldered(change, shoulder) => shoulder.apply(colour, change.apply(colour)),
            Self::Negative => colour.map(|level| 1.0 - level),
            Self::Corrected(change, correction) => {
                let [changed, added] = [change.apply(colour), correction.at(colour)];
                std::array::from_fn(|c| (changed[c] + added[c]).clamp(0.0, 1.0))
            }
        }
    }

    /// Gives `share` of the whole to `other`.
    pub fn mixed(self, share: f32, other: Self) -> Self {
        match share {
            ..=0.0 => self,
            1.0.. => other,
            _ => Self::Mixed(Arc::new([self, other]), share),
        }
    }

    /// The same, corrected towards `pairs` that are worth `evidence` independent ones.
    pub fn corrected(self, pairs: &[Pair], evidence: f32) -> Self {
        if pairs.is_empty() {
            return self;
        }
        let correction = Correction::fit(&|colour| self.apply(colour), pairs, evidence);
        Self::Corrected(Arc::new(self), Arc::new(correction))
    }

    /// The same, but blown white becomes `white`.
    pub fn with_white(self, white: Colour) -> Self {
        let shoulder = Shoulder::new(self.apply([1.0; 3]), white);
        Self::Shouldered(Arc::new(self), shoulder)
    }

    pub fn then(self, next: Self) -> Self {
        Self::Chained(Arc::new([self, next]))
    }
}
