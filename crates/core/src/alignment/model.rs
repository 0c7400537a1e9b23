//! From a run's maps to its model.

use super::fit;
use super::pushforward::{PROBES, Pushforwards};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::maps::{MapFit, Training};
use crate::measure::Gaussian;
use crate::model::{Content, InputRecord, Model, Provenance, StoredMap};
use crate::numeric::seed::Seed;
use crate::problem::{Input, Problem, Run, Settings};

/// The model of a run, given the squared distances to the centred inputs. It counts as converged
/// if its `maps` pass: the caller checks any density.
pub(crate) fn assemble(
    run: &Run,
    content: Content,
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
        line: fit::on_a_line(run),
        shares: None,
        within: None,
        columns: problem.columns.clone(),
        frame: run.geometry.frame.clone(),
        content,
        light: Vec::new(),
        units: problem.units.clone(),
        verdict: None,
    }
}

/// A model that has the inputs' maps, and no density. If the maps are trained, that goes on from
/// `saved`, and `progress` hears of it.
pub fn fit_maps(
    problem: &Problem,
    settings: Settings,
    seed: Seed,
    engine: Engine,
    saved: Option<MapFit>,
    progress: &mut dyn FnMut(&MapFit),
) -> Result<Model> {
    ensure!(
        problem.space.is_none(),
        "photos are mapped to the density's samples, so it cannot be skipped"
    );
    ensure!(
        fit::are_stored(problem),
        "the maps of so many inputs and columns are too large to store"
    );
    let run = Run::new(problem, settings, seed, engine)?;
    let maps = fit::by_contest(&run, &mut Training::new(saved, progress))?;
    let images = Pushforwards::of_stored(&run, &maps, PROBES);
    let moments = Gaussian {
        mean: nalgebra::DVector::zeros(problem.dim()),
        covariance: run.geometry.gaussian_barycenter(),
    };
    let content = Content::MapsOnly(moments);
    Ok(assemble(
        &run,
        content,
        Some(maps),
        &images.squared_distances,
    ))
}
