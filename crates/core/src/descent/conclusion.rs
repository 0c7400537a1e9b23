//! From the last state of a run to its checked model.

use super::check::is_at_floor;
use super::method::Descent;
use super::state::State;
use crate::alignment;
use crate::alignment::{PROBES, Pushforwards};
use crate::error::Result;
use crate::model::{Content, Model, StoredMap, Verdict};
use crate::problem::Run;

/// The model at `state`, or at its start if the steps made that worse.
pub(super) fn conclude(run: &Run, descent: &dyn Descent, state: State) -> Result<Model> {
    let mapped = (state.maps.as_deref()).map(|maps| Pushforwards::of_stored(run, maps, PROBES));
    let (mut density, mut checked) = descent.finish(run, state.iterate, mapped.as_ref())?;
    if !is_at_floor(&checked.verdict)
        && let Some(first) = state.first
    {
        let (start, start_checked) = descent.finish(run, first, mapped.as_ref())?;
        if start_checked.beats(&checked) {
            (density, checked) = (start, start_checked);
            checked.verdict.kept_start = true;
        }
    }
    run.engine.proceed()?;

    let gridded = descent
        .initialiser()
        .and_then(|initialiser| initialiser.gridded(run));
    let maps = match state.maps.zip(mapped) {
        Some((maps, mapped)) => {
            // Transport between summaries adds their own spread to a distance. Maps that work do not.
            if maps.iter().all(StoredMap::is_known_to_pass) {
                checked.squared_distances = mapped.squared_distances;
            }
            Some(maps.to_vec())
        }
        None if alignment::are_stored(run.problem) => {
            let known = gridded.map(|gridded| gridded.maps(run));
            Some(alignment::onto(run, &density, known)?)
        }
        None => None,
    };

    if let Some(gridded) = gridded.filter(|_| checked.verdict.passes()) {
        checked
            .squared_distances
            .clone_from(&gridded.squared_distances);
    }
    let content = Content::Density(density);
    let mut model = alignment::assemble(run, content, maps, &checked.squared_distances);
    let verdict = Verdict {
        maps_pass: model.provenance.converged,
        ..checked.verdict
    };
    model.provenance.iterations = state.history.len();
    model.provenance.converged = verdict.passes();
    model.verdict = Some(verdict);
    if !descent.sees_shapes() {
        model.line = None;
    }
    Ok(model)
}
