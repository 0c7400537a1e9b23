//! Joining several photos or frames into one target.

use frbary_core::Result;
use frbary_photo::{Mask, Matching, Photo, Recolourer, Study, SubjectFinder};

/// How they are matched. With a `finder`, it is by subject.
#[derive(Clone, Copy)]
pub(super) struct Pooling<'a> {
    pub matching: Matching,
    pub finder: Option<&'a SubjectFinder>,
}

/// What is kept of one of them.
pub(super) enum Member {
    Whole(Recolourer),
    Studied(Study),
}

impl Member {
    /// With only what is needed of member number `index`.
    pub fn kept_at(self, index: usize) -> Self {
        match self {
            Self::Whole(recolourer) => Self::Whole(recolourer.kept_at(index)),
            studied => studied,
        }
    }
}

impl Pooling<'_> {
    pub fn member(&self, photo: &Photo, mask: Option<&Mask>) -> Result<Member> {
        match self.finder {
            Some(finder) => finder.study(photo, mask).map(Member::Studied),
            None => Recolourer::to_photo(photo, mask, self.matching).map(Member::Whole),
        }
    }

    pub fn joined(&self, members: Vec<Member>) -> Result<Recolourer> {
        let (mut wholes, mut studies) = (Vec::new(), Vec::new());
        for member in members {
            match member {
                Member::Whole(recolourer) => wholes.push(recolourer),
                Member::Studied(study) => studies.push(study),
            }
        }
        match self.finder {
            Some(finder) => Recolourer::by_subject(finder, &studies, self.matching),
            None => Recolourer::to_all(wholes),
        }
    }
}
