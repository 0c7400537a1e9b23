//! A look as the table that it gives for sRGB, which can be stored and sent.

use super::edits::{Learnt, Seen};
use super::look::{Look, LookOptions};
use super::lut::Lut;
use super::natural::Evidence;
use super::pipeline::Recolourer;
use crate::photo::{Photo, Profile};
use frbary_core::Result;

/// A finished look for sRGB photos, with its filter and what is known of its source.
#[derive(Clone, Debug)]
pub struct FrozenLook {
    pub(crate) lut: Lut,
    pub(crate) evidence: Option<Evidence>,
    /// For a learnt look: how far it misses its edits, and the colours that they showed.
    pub(crate) learnt: Option<(f32, Seen)>,
}

impl FrozenLook {
    /// The table of `look`, with its filter. A look by regions gives the nearest single table.
    pub fn new(look: &Look) -> Result<Self> {
        Ok(Self {
            // A stored look has no place for that.
            lut: Lut {
                goes_on_as_gain: false,
                ..look.flattened().lut(&Profile::default())?
            },
            evidence: look.evidence(),
            learnt: None,
        })
    }

    /// The look of some edits.
    pub fn learnt(learnt: &Learnt, options: LookOptions) -> Result<Self> {
        Ok(Self {
            learnt: Some((learnt.missed(), learnt.seen.clone())),
            ..Self::new(&Recolourer::learnt(learnt, options).look(&[])?)?
        })
    }

    /// See [`Lut::steady`].
    #[must_use]
    #[doc(hidden)]
    pub fn steady(self) -> Self {
        self
    }

    /// What applies it.
    pub fn lut(&self) -> &Lut {
        &self.lut
    }

    /// See [`Look::evidence`].
    pub fn evidence(&self) -> Option<Evidence> {
        self.evidence
    }

    /// See [`Learnt::missed`].
    pub fn missed(&self) -> Option<f32> {
        Some(self.learnt.as_ref()?.0)
    }

    /// See [`Learnt::coverage`].
    pub fn coverage(&self, photo: &Photo) -> Option<f32> {
        Some(self.learnt.as_ref()?.1.coverage(photo))
    }
}
