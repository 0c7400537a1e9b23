//! Inputs that hold different things, and must not be made wholly alike.

use super::fit;
use super::model::assemble;
use crate::density::Engine;
use crate::error::Result;
use crate::maps::{Fitted, Groups, crossing, shares};
use crate::measure::{Cloud, Measure};
use crate::model::{Content, Model};
use crate::numeric::points::squared_distance;
use crate::numeric::seed::Seed;
use crate::problem::Run;
use crate::problem::Settings;
use crate::problem::{Input, Problem};

/// A model of maps only, for `fitted` maps that do not bring the `groups` to one distribution.
/// With it comes a sample of all their mapped rows, by the groups' weights.
pub(crate) fn model_of(run: &Run, groups: &Groups, fitted: Vec<Fitted>) -> (Model, Cloud) {
    let mut images = Vec::new();
    let mut distances = Vec::new();
    for (index, (group, fitted)) in groups.each.iter().zip(&fitted).enumerate() {
        let seed = run.seed.child("mapped").at(index);
        let [rows, image] = fitted
            .map
            .image_of(group.rows.thin(run.settings.pool, seed), seed);
        let moves = rows
            .points
            .rows()
            .zip(image.points.rows())
            .zip(&rows.masses);
        distances.push(
            moves
                .map(|((x, y), mass)| mass * squared_distance(x, y))
                .sum::<f64>()
                .sqrt(),
        );
        images.push(image);
    }
    let weighted = groups.each.iter().map(|group| group.weight).zip(&images);
    let all = Cloud::mixed(groups.dim(), weighted.filter(|part| part.0 > 0.0));
    let count = (all.effective_rows().round() as usize).clamp(1, run.settings.pool);
    let all = Cloud::even(all.draw(count, run.seed.child("mapped")));

    let content = Content::MapsOnly(all.enter(&run.geometry.frame).moments());
    let mut model = assemble(run, content, Some(fit::stored(run.problem, fitted)), &[]);
    model.line = None;
    for (input, distance) in model.provenance.inputs.iter_mut().zip(distances) {
        input.distance = (input.weight > 0.0).then_some(distance);
    }
    (model, all)
}

/// A model of maps that align like with like, and let each input keep its own [shares](Model::shares).
///
/// It has no density. The problem that comes with it has the mapped rows as its one input: solve
/// that, and give the result to [`Model::with_density_of`].
pub fn fit_keeping_shares(
    problem: &Problem,
    settings: Settings,
    seed: Seed,
    engine: Engine,
) -> Result<(Model, Problem)> {
    let run = Run::new(problem, settings, seed, engine)?;
    let groups = fit::tables(problem, run.settings.pool)?;
    let (fitted, shares) = shares::fit(&groups, seed.child("shares"), &run.engine)?;
    let (mut model, rows) = model_of(&run, &groups, fitted);
    model.shares = Some(shares);
    let mapped = Input {
        name: "the mapped rows".into(),
        weight: 1.0,
        measure: Measure::Cloud(rows),
    };
    Ok((model, problem.of_others(vec![mapped])?))
}

/// If the maps of `problem`'s `model` send many rows of an input across a gap between clusters, the
/// number of the input with the most, and their share of it. One kind of row has then become another.
pub fn rows_sent_across(problem: &Problem, model: &Model) -> Option<(usize, f64)> {
    if model.shares().is_some() || !model.parts().is_empty() {
        return None;
    }
    let groups = fit::tables(problem, usize::MAX).ok()?;
    let maps = (0..groups.each.len()).map(|input| model.map_of(input).ok());
    crossing::largest(&groups, &maps.collect::<Option<Vec<_>>>()?)
}
