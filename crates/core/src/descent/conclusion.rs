//! From the last state of a run to its checked model.

use super::alignment;
use super::check::is_at_floor;
use super::method::Descent;
use super::problem::Input;
use super::pushforward::{PROBES, Pushforwards};
use super::run::Run;
use super::state::State;
use crate::density::Density;
use crate::error::Result;
use crate::model::{InputRecord, Model, Provenance, StoredMap, Verdict};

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

    let maps = match state.maps.zip(mapped) {
        Some((maps, mapped)) => {
            // Transport between summaries adds their own spread to a distance. Maps that work do not.
            if maps.iter().all(StoredMap::is_known_to_pass) {
                checked.squared_distances = mapped.squared_distances;
            }
            Some(maps.to_vec())
        }
        None if alignment::are_stored(run.problem) => Some(alignment::onto(run, &density)?),
        None => None,
    };

    let mut model = assemble(run, density, maps, &checked.squared_distances);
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

/// A model that is judged by its maps alone, given the squared distances to the centred inputs.
pub(super) fn assemble(
    run: &Run,
    density: Density,
    maps: Option<Vec<StoredMap>>,
    squared_distances: &[f64],
) -> Model {
    let problem = run.problem;
    let mut distances = run.geometry.distances(squared_distances).into_iter();
    let record = |input: &Input| InputRecord {
        name: input.name.clone(),
        weight: input.weight,
        distance: if input.weight > 0.0 {
            distances.next()
        } else {
            None
        },
    };
    let mut gaps = maps
        .iter()
        .flatten()
        .filter_map(|stored| stored.verdict?.gaps);
    Model {
        provenance: Provenance {
            space: problem.space,
            inputs: problem.inputs().iter().map(record).collect(),
            seed: run.seed.0,
            iterations: 0,
            converged: gaps.all(|gaps| gaps.passes()),
            settings: serde_json::to_value(&run.settings).unwrap_or_default(),
        },
        maps: match maps {
            Some(maps) => maps.into_iter().map(Some).collect(),
            None => vec![None; problem.inputs().len()],
        },
        line: alignment::on_a_line(run),
        parts: Vec::new(),
        shares: None,
        within: None,
        columns: problem.columns.clone(),
        frame: run.geometry.frame.clone(),
        density,
        has_density: true,
        light: Vec::new(),
        units: problem.units.clone(),
        verdict: None,
    }
}
