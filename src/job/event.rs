//! What a job reports of its work, and loops that report as they go.

use frbary_core::{Diagnostics, Engine, Error, Result};
use frbary_photo::Evidence;
use rayon::prelude::*;
use std::path::Path;

/// A part of a job that takes a number of like steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading inputs.
    Reading,
    /// Fitting the network to the first density.
    Fitting,
    /// Mirror descent.
    Descending,
    /// Recolouring photos.
    Recolouring,
    /// Training the maps.
    Mapping,
    /// Following a clip's frames, before they are changed.
    Watching,
    /// Finding one barycenter for each of many sets of weights, or for each label.
    Barycenters,
    /// Downloading a network's weights, in megabytes.
    Fetching,
}

/// Something that a job reports.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// `done` of the stage's `total` steps are finished. The total can fall.
    Progress {
        /// The stage.
        stage: Stage,
        /// Steps finished.
        done: usize,
        /// Steps planned.
        total: usize,
    },
    /// A mirror step was taken.
    Step(Diagnostics),
    /// The run continues from a checkpoint made after this many steps.
    Resumed(usize),
    /// The job goes on, but the user should know this.
    Warning(String),
    /// Rows that share a value keep the groups apart, as this says. Splitting ties would not.
    TiesKept(String),
    /// The maps turn one kind of row into another, as this says. Keeping shares would not.
    SentAcross(String),
    /// Exact transport has turned this photo's skin-like colours far. They may be wood, fruit or a
    /// sunset, so the command line says nothing of it.
    SkinMoved(&'a Path),
    /// What a photo's natural match rests on.
    Matched(&'a Path, Evidence),
    /// This photo's natural match stops short, so that its skin-like colours stay like skin.
    HeldBack(&'a Path),
    /// This target image looks like a Hald table, and is applied as one.
    TakenForTable(&'a Path),
    /// This photo has taken colours that belong higher up or lower down. A natural match would not.
    SubjectsMixed(&'a Path),
    /// A download begins, as this says.
    Fetching(String),
    /// Something that is good to know, and no cause for worry.
    Note(String),
    /// One file of a batch failed. The rest go on, and the job ends in an error.
    Failed(&'a Error),
    /// A file is complete.
    Wrote(&'a Path),
}

impl Event<'_> {
    /// If it is a warning, its text, with the flag that helps.
    #[doc(hidden)]
    pub fn warning(&self) -> Option<String> {
        match self {
            Self::Warning(text) => Some(text.clone()),
            Self::TiesKept(text) => Some(format!("{text}; `map --split-ties` splits them")),
            Self::SentAcross(text) => Some(format!(
                "{text}; if they should stay what they are, use --keep-shares, or --within with their labels"
            )),
            _ => None,
        }
    }
}

/// Receives a job's events.
pub type Listener<'a> = &'a mut dyn FnMut(Event<'_>);

pub(super) fn progress(stage: Stage, done: usize, total: usize, listener: Listener) {
    listener(Event::Progress { stage, done, total });
}

/// Files handled at once. More would multiply the memory that large photos take.
pub(super) const AT_ONCE: usize = 2;

/// Runs `work` on a few items at a time, and hands each result to `then` in order.
pub(super) fn each<T: Sync, R: Send>(
    stage: Stage,
    items: &[T],
    engine: &Engine,
    listener: Listener,
    work: impl Fn(&T) -> R + Sync,
    mut then: impl FnMut(&T, R, Listener) -> Result<()>,
) -> Result<()> {
    for (index, group) in items.chunks(AT_ONCE).enumerate() {
        engine.proceed()?;
        progress(stage, index * AT_ONCE, items.len(), listener);

        let results: Vec<R> = group.par_iter().map(&work).collect();
        group
            .iter()
            .zip(results)
            .try_for_each(|(item, result)| then(item, result, listener))?;
    }
    if !items.is_empty() {
        progress(stage, items.len(), items.len(), listener);
    }
    Ok(())
}

/// Runs `aside` on another thread while `main` runs on this one, which has the listener.
pub(super) fn beside<A: Send, B>(
    aside: impl FnOnce() -> A + Send,
    main: impl FnOnce() -> B,
) -> (A, B) {
    let mut first = None;
    let second = rayon::in_place_scope(|scope| {
        scope.spawn(|_| first = Some(aside()));
        main()
    });
    (first.expect("the scope waits for its task"), second)
}
