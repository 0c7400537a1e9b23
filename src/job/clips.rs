//! Going through a clip's frames, with progress.

use super::{Event, Listener, Stage, progress};
use frbary_core::{Engine, Result};
use frbary_photo::formats::clip::{Clip, Frame, Rewriting};

/// Shows each frame and its number to `see`, and returns how many there are.
pub(super) fn watch(
    clip: &Clip,
    engine: &Engine,
    listener: Listener,
    mut see: impl FnMut(usize, &Frame) -> Result<()>,
) -> Result<usize> {
    let mut frames = clip.frames(engine)?;
    let mut count = 0;
    while let Some(frame) = frames.next_frame()? {
        progress(Stage::Watching, count, clip.length.max(count + 1), listener);
        see(count, frame).map_err(|error| error.in_file(&clip.path))?;
        count += 1;
    }
    progress(Stage::Watching, count, count, listener);
    Ok(count)
}

/// Writes the clip with each frame through `change`, and tells what is lost.
pub(super) fn rewrite(
    clip: &Clip,
    rewriting: &Rewriting,
    engine: &Engine,
    listener: Listener,
    mut change: impl FnMut(usize, &mut Frame) -> Result<()>,
) -> Result<()> {
    let mut count = 0;
    let complaint = rewriting.run(engine, |number, frame| {
        progress(
            Stage::Recolouring,
            number,
            clip.length.max(number + 1),
            listener,
        );
        count += 1;
        change(number, frame).map_err(|error| error.in_file(&clip.path))
    })?;
    progress(Stage::Recolouring, count, count, listener);
    for warning in rewriting.losses.iter().chain(&complaint) {
        listener(Event::Warning(format!(
            "{}: {warning}",
            clip.path.display()
        )));
    }
    Ok(())
}
