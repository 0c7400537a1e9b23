//! What a user should know about a problem, and about a finished model, before trusting it.

use super::event::{Event, Listener};
use frbary_core::{
    Gaps, Input, Measure, Method, Model, Part, Problem, RowLabels, Settings, Start, Verdict,
    rows_sent_across,
};

/// A group of fewer rows than this cannot show even its spread.
const FEWEST_ROWS: usize = 10;
/// The most groups that one warning names.
const MOST_NAMED: usize = 5;

pub(super) fn column_name(columns: &[String], axis: usize) -> String {
    (columns.get(axis).cloned()).unwrap_or_else(|| (axis + 1).to_string())
}

/// Rows that have no label, or a rare one, make a part with no name.
pub(super) fn part_name(part: &Part) -> &str {
    if part.name.is_empty() {
        "the other rows"
    } else {
        &part.name
    }
}

fn of_columns(problem: &Problem) -> Option<String> {
    let faint = problem.faint_axes().into_iter();
    let faint: Vec<String> = faint
        .map(|axis| column_name(problem.columns(), axis))
        .collect();
    (!faint.is_empty()).then(|| {
        format!("some columns vary so much less than the widest that they hardly count: {}; standardise them if they are in different units", faint.join(", "))
    })
}

fn of_groups(problem: &Problem) -> Option<String> {
    let rows = |input: &Input| match &input.measure {
        Measure::Cloud(cloud) => cloud.points().len(),
        _ => usize::MAX,
    };
    let inputs = problem.inputs();
    let is_small = |input: &&Input| rows(input) < FEWEST_ROWS.max(problem.dim() + 1);
    let small: Vec<&Input> = inputs.iter().filter(is_small).collect();
    if !problem.is_of_groups() || small.is_empty() {
        return None;
    }

    let name = |input: &&Input| match rows(input) {
        1 => format!("{:?} (1 row)", input.name),
        count => format!("{:?} ({count} rows)", input.name),
    };
    let mut names = Vec::from_iter(small.iter().take(MOST_NAMED).map(name)).join(", ");
    if small.len() > MOST_NAMED {
        names += &format!(" and {} more", small.len() - MOST_NAMED);
    }
    let lone = small.iter().filter(|input| rows(input) <= 2).count();
    if lone > MOST_NAMED && 2 * lone > inputs.len() {
        return Some(format!(
            "the labels look like ids, since most have only a row or two: {names}; check which column names the groups"
        ));
    }
    let weight: f64 = small.iter().map(|input| input.weight).sum();
    Some(format!(
        "too few rows to show a distribution are labelled {names}, with {:.1}% of the weight; check for a mistyped label, or weigh the groups by size",
        100.0 * weight
    ))
}

pub(super) fn of_problem(problem: &Problem, listener: Listener) {
    for caution in of_columns(problem).into_iter().chain(of_groups(problem)) {
        listener(Event::Warning(caution));
    }
    let are_samples = |input: &Input| matches!(&input.measure, Measure::Cloud(cloud) if cloud.points().len() > problem.dim());
    if problem.inputs().iter().all(are_samples) {
        let redundant = problem.redundant_axes().into_iter();
        let names = Vec::from_iter(redundant.map(|axis| column_name(problem.columns(), axis)));
        if !names.is_empty() {
            listener(Event::Note(format!(
                "some columns are constant, or follow from the others, so the barycenter is flat across them: {}",
                names.join(", ")
            )));
        }
    }
}

pub(super) fn of_labels(labels: &RowLabels, listener: Listener) {
    for [first, second] in labels.lookalikes().into_iter().take(MOST_NAMED) {
        listener(Event::Warning(format!(
            "the labels {first:?} and {second:?} are aligned apart; spell them alike if they are one"
        )));
    }
}

fn settings_of(model: &Model) -> Settings {
    serde_json::from_value(model.provenance().settings.clone()).unwrap_or_default()
}

/// What helps a `model` whose density has failed its check.
fn remedy(model: &Model, verdict: &Verdict) -> &'static str {
    let provenance = model.provenance();
    let settings = settings_of(model);
    let is_blurred = verdict
        .density
        .is_some_and(|density| density.misplaced > density.allowed);
    if is_blurred && settings.start != Start::Auto {
        "it is blurrier than its inputs allow; use the default start, which is near the answer"
    } else if is_blurred && model.method() == Method::Neural && settings.feature_cells == 0 {
        "the network is blurrier than its inputs allow; raise solver.feature_cells"
    } else if is_blurred && model.method() == Method::Neural {
        "the network is blurrier than its inputs allow; use preset = \"best\", or for histograms method = \"grid\""
    } else if is_blurred {
        "the inputs' images on the grid still disagree; raise solver.start_rounds"
    } else if provenance.iterations >= settings.iterations {
        "the steps ran out before they settled; raise solver.iterations"
    } else if !settings.thorough_maps {
        "the steps have settled, so more would not help; use preset = \"best\""
    } else {
        "the steps have settled, so more would not help; try another seed"
    }
}

/// What helps a `model` whose maps leave the groups apart.
fn remedy_for_maps(model: &Model) -> &'static str {
    let settings = settings_of(model);
    if model.shares().is_some() {
        "each cluster gets only a linear map, so align within labels if you have them"
    } else if settings.maps.is_some() || model.method() == Method::Gaussian && model.has_density() {
        "let the run choose the kind of map, under the neural method"
    } else if settings.thorough_maps {
        "check whether that group holds rows of a kind that the others lack"
    } else {
        "use preset = \"best\", which trains the maps for longer"
    }
}

pub(super) fn of_model(model: &Model) -> Vec<String> {
    if !model.parts().is_empty() {
        let mut cautions = Vec::new();
        for part in model.parts() {
            let own = of_model(&part.model).into_iter();
            cautions.extend(own.map(|caution| format!("for {:?}, {caution}", part_name(part))));
        }
        return cautions;
    }
    let failed = model.verdict().filter(|verdict| !verdict.density_passes());
    let density = failed.map(|verdict| {
        if model.provenance().space.is_some() {
            return "the run has not converged, so the colours may be off; the report says by how much".into();
        }
        format!("the run has not converged: {verdict}; {}", remedy(model, verdict))
    });
    let apart = model
        .furthest_input(|gaps| gaps.after)
        .filter(|(_, gaps)| !gaps.passes());
    let maps = apart.map(|(input, gaps)| {
        format!(
            "the maps leave the groups apart, so the run has not converged: held-out rows of {:?} still differ from the rest by a gap of {:.3} (limit {:.3}); {}",
            model.provenance().inputs[input].name, gaps.after, gaps.allowed, remedy_for_maps(model)
        )
    });
    let is_one = model.shares().is_some_and(|shares| shares.dim() == 1);
    let clusters = is_one.then(|| "the rows show no clusters, so there are no shares to keep, and the groups were made wholly alike".into());
    density.into_iter().chain(maps).chain(clusters).collect()
}

/// Warns of all that concerns a `problem` and its `model`.
pub(super) fn announce(problem: &Problem, model: &Model, listener: Listener) {
    of_problem(problem, listener);
    for caution in of_model(model) {
        listener(Event::Warning(caution));
    }
    if problem.is_of_groups()
        && let Some(caution) = of_gaps(problem, model)
    {
        listener(Event::SentAcross(caution));
    }
}

/// If the maps make the inputs alike by turning one kind of row into another.
pub(super) fn of_gaps(problem: &Problem, model: &Model) -> Option<String> {
    let (input, share) = rows_sent_across(problem, model)?;
    Some(format!(
        "the groups hold their clusters in different shares, so the maps send {:.0}% of the rows of {:?} across a gap, which can turn one kind of row into another",
        100.0 * share,
        problem.inputs()[input].name
    ))
}

/// The input that stays furthest from the rest unless ties are split, if any does.
pub(super) fn held_by_ties(model: &Model) -> Option<(usize, Gaps)> {
    let held = |gaps: &Gaps| {
        if gaps.is_held_by_ties() {
            gaps.with_ties
        } else {
            0.0
        }
    };
    model
        .furthest_input(held)
        .filter(|(_, gaps)| gaps.is_held_by_ties())
}

/// If the groups stay apart unless ties are split.
pub(super) fn of_ties(model: &Model) -> Option<String> {
    let (input, gaps) = held_by_ties(model)?;
    Some(format!(
        "tied values in column {} keep {:?} apart from the rest: the gap is {:.3}, and {:.3} with ties split",
        column_name(model.columns(), gaps.tied_column),
        model.provenance().inputs[input].name,
        gaps.with_ties,
        gaps.after
    ))
}
