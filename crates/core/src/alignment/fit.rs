//! Each input's map to the barycenter, as a model stores it.

use crate::density::Density;
use crate::error::{Error, Result, ensure};
use crate::maps::fit::linear;
use crate::maps::map::{Joint, Shape};
use crate::maps::stages::linear::Linear;
use crate::maps::{
    CellTarget, Contest, DualEffort, Effort, Fitted, Groups, MapKind, MapVerdict, Training,
    TransportMap,
};
use crate::measure::{Cloud, Gaussian, Line, Measure};
use crate::model::StoredMap;
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::Frame;
use crate::problem::Run;
use crate::problem::Start;
use crate::problem::{Input, Problem};
use rayon::prelude::*;
use std::borrow::Cow;

/// Points that stand for the barycenter, or for a density, where a map is fitted to it.
const DRAWS: usize = 1 << 15;

pub(crate) fn table(input: &Input) -> Option<&Cloud> {
    match &input.measure {
        Measure::Cloud(cloud) => Some(cloud),
        _ => None,
    }
}

/// A table's own rows, or draws of any other input.
fn rows<'a>(input: &'a Input, run: &Run) -> Cow<'a, Cloud> {
    let draws = || {
        Cow::Owned(
            input
                .measure
                .thin(run.settings.pool, run.seed.child("rows")),
        )
    };
    table(input).map_or_else(draws, Cow::Borrowed)
}

/// The inputs of positive weight.
fn groups<'a>(run: &Run<'a>) -> Groups<'a> {
    let group = |input: &'a Input| (rows(input, run), input.weight);
    Groups::new(
        run.problem.active().into_par_iter().map(group).collect(),
        run.settings.pool,
    )
}

/// All the inputs, whatever their weights. They must be tables, and their maps must fit in a model.
pub(crate) fn tables<'a>(problem: &'a Problem, pool: usize) -> Result<Groups<'a>> {
    ensure!(
        are_stored(problem),
        "the inputs must be tables, and not so many or so wide that their maps are too large to store"
    );
    let mut groups = Vec::new();
    for input in problem.inputs() {
        let rows = table(input)
            .ok_or_else(|| Error::invalid(format!("{} is not a table of rows", input.name)))?;
        groups.push((Cow::Borrowed(rows), input.weight));
    }
    Ok(Groups::new(groups, pool))
}

/// Whether a model stores maps. Photos have their lookup tables instead.
pub(crate) fn are_stored(problem: &Problem) -> bool {
    /// The numbers that the matrices of all maps together may hold: 64 MB.
    const MOST_VALUES: usize = 1 << 24;
    problem.space.is_none() && 2 * problem.inputs().len() * problem.dim().pow(2) <= MOST_VALUES
}

/// Whether the maps come before the density. Pictures of densities have solvers of their own,
/// which are exact or finer than any kind of map, so their maps go to the finished model.
pub(crate) fn come_first(problem: &Problem) -> bool {
    let is_picture = |input: &&Input| input.measure.histogram().is_some();
    let has_pictures =
        (2..=LOW_DIMENSIONS).contains(&problem.dim()) && problem.active().iter().any(is_picture);
    are_stored(problem) && !has_pictures
}

fn contest<'a>(run: &'a Run) -> Contest<'a> {
    let settings = &run.settings;
    let is_linear = run.problem.dim() > LOW_DIMENSIONS
        && (settings.map_steps == 0 || settings.start == Start::Affine);
    Contest {
        only: settings.maps.or(is_linear.then_some(MapKind::Linear)),
        settled: run.shared.and_then(|shared| shared.maps),
        barycenter: None,
        shrinks: true,
        effort: Effort {
            cells: settings.atoms.max(256),
            rounds: settings.start_rounds,
            dual: DualEffort {
                steps: settings.map_steps,
                batch: settings.map_batch,
                width: settings.map_width,
            },
            is_thorough: settings.thorough_maps,
        },
        // Checkpoints hold ridges that were drawn from this stream.
        seed: run.seed.child("start").child("maps"),
        engine: &run.engine,
    }
}

pub(crate) fn stored(problem: &Problem, fitted: Vec<Fitted>) -> Vec<StoredMap> {
    let mut maps = Vec::new();
    for (input, Fitted { mut map, verdict }) in problem.inputs().iter().zip(fitted) {
        map.units.clone_from(&problem.units);
        maps.push(StoredMap {
            map,
            rows: table(input).map(Cloud::digest),
            verdict: Some(verdict),
        });
    }
    maps
}

/// The maps of the inputs of positive weight.
pub(crate) fn active<'a>(run: &Run, maps: &'a [StoredMap]) -> Vec<&'a TransportMap> {
    let pairs = run.problem.inputs().iter().zip(maps);
    pairs
        .filter(|(input, _)| input.weight > 0.0)
        .map(|(_, stored)| &stored.map)
        .collect()
}

/// The linear maps of the inputs of positive weight.
pub(crate) fn linear_maps(run: &Run) -> Vec<TransportMap> {
    linear::fit(&groups(run))
}

/// In one dimension, the exact barycenter.
pub(crate) fn on_a_line(run: &Run) -> Option<Line> {
    /// It is then exact to within this many parts of the mass.
    const MOST_STRETCHES: usize = 1 << 16;
    (run.problem.dim() == 1).then(|| {
        let inputs = run.problem.active();
        let lines: Vec<Line> = inputs
            .par_iter()
            .map(|input| Line::new(&input.measure))
            .collect();
        Line::average(&lines, &run.geometry.weights()).compacted(MOST_STRETCHES)
    })
}

/// The barycenter, as the mapped rows of the `groups`.
fn mapped_rows(groups: &Groups, fitted: &[Fitted], run: &Run) -> Cloud {
    let image = |(index, fitted): (usize, &Fitted)| {
        let seed = run.seed.child("mapped").at(index);
        let rows = groups.each[index].rows.thin(run.settings.pool, seed);
        let [_, image] = fitted.map.image_of(rows, seed);
        image
    };
    let images: Vec<Cloud> = fitted.par_iter().enumerate().map(image).collect();
    Cloud::mixed(
        groups.dim(),
        groups.each.iter().map(|group| group.weight).zip(&images),
    )
}

/// The maps that win the contest. An input of weight zero has its own, towards the others' barycenter.
pub(crate) fn by_contest(run: &Run, training: &mut Training) -> Result<Vec<StoredMap>> {
    let (problem, contest, groups) = (run.problem, contest(run), groups(run));
    let mut known = None;
    if contest
        .settled
        .is_some_and(|verdict| verdict.kind == MapKind::Cells)
    {
        known = run.shared_draws(1.0, DRAWS, run.seed);
    }
    let mut fitted = Contest {
        barycenter: known.as_ref(),
        ..contest
    }
    .run(&groups, training)?;

    if fitted.len() < problem.inputs().len() {
        let barycenter = on_a_line(run).map_or_else(
            || mapped_rows(&groups, &fitted, run),
            |line| line.cloud(DRAWS),
        );
        for (index, input) in problem.inputs().iter().enumerate() {
            if input.weight == 0.0 {
                // Only the shared training is saved and followed.
                let map =
                    contest.onto(&rows(input, run), &barycenter, &mut Training::unwatched())?;
                fitted.insert(index, map);
            }
        }
    }
    Ok(stored(problem, fitted))
}

/// Linear maps onto a Gaussian in the frame. Tables are judged as in a contest.
fn onto_gaussian(run: &Run, target: &Gaussian) -> Result<Vec<Fitted>> {
    let (inputs, frame) = (run.problem.inputs(), &run.geometry.frame);
    let mut gaps = vec![None; inputs.len()];
    if inputs.iter().all(|input| table(input).is_some()) {
        let contest = Contest {
            only: Some(MapKind::Linear),
            shrinks: false,
            ..contest(run)
        };
        for (index, found) in run
            .problem
            .active_numbers()
            .into_iter()
            .zip(contest.judge(&groups(run))?)
        {
            gaps[index] = found;
        }
    }

    let fitted = |(input, gaps): (&Input, _)| {
        let source = input.measure.moments();
        let covariance = &source.covariance / frame.scale / frame.scale;
        let joint = Joint {
            from: Frame {
                origin: source.mean().to_vec(),
                scale: frame.scale,
            },
            to: frame.clone(),
            shape: Shape::Linear(Linear::between(&covariance, &target.covariance)),
        };
        Fitted {
            map: TransportMap::joint(joint),
            verdict: MapVerdict {
                gaps,
                ..MapVerdict::unmeasured(MapKind::Linear)
            },
        }
    };
    Ok(inputs.par_iter().zip(gaps).map(fitted).collect())
}

/// Cells onto samples of the `density`.
fn cell_target(run: &Run, density: &Density) -> CellTarget {
    let samples = density.draw(DRAWS, run.seed.child("maps"), &run.engine);
    let halving = if run.problem.inputs().len() > 32 {
        2
    } else {
        1
    };
    CellTarget::new(
        &Cloud::even(run.geometry.frame.leave(&samples)),
        (run.settings.atoms / halving).max(256),
    )
}

/// The maps onto a finished `density`. Those that are `known` already are kept.
pub(crate) fn onto(
    run: &Run,
    density: &Density,
    known: Option<Vec<Option<TransportMap>>>,
) -> Result<Vec<StoredMap>> {
    if let Density::Gaussian(gaussian) = density {
        return Ok(stored(run.problem, onto_gaussian(run, gaussian)?));
    }
    let inputs = run.problem.inputs();
    let known = known.unwrap_or_else(|| vec![None; inputs.len()]);
    let target = known.contains(&None).then(|| cell_target(run, density));
    let fitted = |(input, known): (&Input, Option<TransportMap>)| {
        let by_cells = || {
            let rows = DRAWS.min(run.settings.pool);
            let target = target.as_ref().expect("it is made if a map is missing");
            target.map_from(&input.measure.thin(rows, run.seed.child("maps")))
        };
        Fitted {
            map: known.unwrap_or_else(by_cells),
            verdict: MapVerdict::unmeasured(MapKind::Cells),
        }
    };
    Ok(stored(
        run.problem,
        inputs.par_iter().zip(known).map(fitted).collect(),
    ))
}
