//! Trying looks at screen size, quickly enough to choose by eye.
//!
//! Each photo is measured once, at full size, just as a job measures it. So a preview of a transfer
//! has the very look that the job would apply. The barycenters of an average are only
//! [drafts](frbary_core::Sweep::draft), which are near the job's and not the same.

mod average;
mod proof;
mod transfer;

pub use proof::{Preview, Proof, Scale, Swatch};

use super::weights::given_or_fetched;
use super::{Event, Listener, Stage, each};
use average::Memory;
use frbary_core::{Engine, Result};
use frbary_photo::{Look, SubjectFinder};
use std::path::PathBuf;
use std::sync::Arc;

/// How photos are matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Each takes the whole palette.
    Palette,
    /// Like is matched with like.
    BySubject,
    /// The grade is matched, and objects keep their colours.
    Natural,
}

/// Makes previews, and keeps the work that later ones can share.
pub struct Previewer {
    /// It outlives the engines of single previews, which may be cancelled.
    engine: Engine,
    subject_weights: Option<PathBuf>,
    finder: Option<SubjectFinder>,
    memory: Memory,
}

impl Previewer {
    /// The network that finds subjects runs on `engine`. Without `subject_weights`, they are fetched at need.
    pub fn new(engine: Engine, subject_weights: Option<PathBuf>) -> Self {
        Self {
            engine,
            subject_weights,
            finder: None,
            memory: Memory::default(),
        }
    }

    /// Finds the subjects of those `photos` that have not been studied yet.
    fn study(
        &mut self,
        photos: &[&Arc<Proof>],
        engine: &Engine,
        listener: Listener,
    ) -> Result<SubjectFinder> {
        let finder = match self.finder.take() {
            Some(finder) => finder,
            None => {
                let weights = given_or_fetched(self.subject_weights.as_deref(), engine, listener)?;
                SubjectFinder::load(&weights, &self.engine)?
            }
        };
        self.finder = Some(finder.clone());
        let mut unseen = photos.to_vec();
        unseen.retain(|photo| photo.study.get().is_none() && !photo.is_blank());
        each(
            Stage::Reading,
            &unseen,
            engine,
            listener,
            |photo| photo.find_subjects(&finder),
            |_, found, _| found,
        )?;
        Ok(finder)
    }
}

/// Previews each of the `photos` with the look that `look_of` gives for its number, and hands it to
/// `then`. The one numbered `first` goes before the rest, alone. One that fails is told of.
fn preview_each(
    photos: &[Arc<Proof>],
    first: usize,
    look_of: impl Fn(usize) -> Result<Look> + Sync,
    engine: &Engine,
    listener: Listener,
    mut then: impl FnMut(usize, Preview, Listener),
) -> Result<()> {
    let preview = |&index: &usize| Preview::new(&photos[index], look_of(index)?, index == first);
    let mut finish = |&index: &usize, preview: Result<Preview>, listener: Listener| {
        engine.proceed()?;
        match preview {
            Ok(preview) => then(index, preview, listener),
            Err(error) => listener(Event::Failed(&error.in_file(photos[index].name()))),
        }
        Ok(())
    };
    if first < photos.len() {
        finish(&first, preview(&first), listener)?;
    }
    let rest = Vec::from_iter((0..photos.len()).filter(|&index| index != first));
    each(Stage::Recolouring, &rest, engine, listener, preview, finish)
}
