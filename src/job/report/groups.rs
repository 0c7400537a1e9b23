//! Whether the maps have aligned the inputs, and which inputs show that best.

use super::html::escape;
use crate::job::cautions::held_by_ties;
use frbary_core::{Gaps, Model};

const GAP: &str = "A gap is the largest difference between the share of one's held-out rows below some value and that of the others' rows: 0 is alike, and 1 is wholly apart.";

pub fn gaps_of(model: &Model, input: usize) -> Option<Gaps> {
    model.map_verdict(input)?.gaps
}

/// A paragraph that says whether the `inputs`, which are called so, are aligned. `None` if none was judged.
pub fn headline(model: &Model, inputs: &str) -> Option<String> {
    let (mut worst, mut gaps) = model.furthest_input(|gaps| gaps.after)?;
    let held = held_by_ties(model).filter(|_| gaps.passes());
    let unjudged = (0..model.provenance().inputs.len()).filter(|&input| {
        model.provenance().inputs[input].weight < 1.0 && gaps_of(model, input).is_none()
    });
    let answer = if !gaps.passes() {
        format!("The {inputs} are not aligned")
    } else if let Some(held) = held {
        (worst, gaps) = held;
        format!("The {inputs} are aligned only if ties are split")
    } else if !gaps.can_tell() {
        format!("There are too few rows to tell whether the {inputs} are aligned")
    } else if let count @ 1.. = unjudged.count() {
        format!("The {inputs} are aligned, but for {count} with too few rows to check")
    } else {
        format!("The {inputs} are aligned")
    };

    let within = if model.within().is_some() {
        ", within a label"
    } else if model.shares().is_some() {
        ", within a cluster"
    } else {
        ""
    };
    let end = match held {
        Some(_) => format!(
            "{:.3}, or to {:.3} with ties split",
            gaps.with_ties, gaps.after
        ),
        None => format!("{:.3}", gaps.after),
    };
    Some(format!(
        "<p><strong>{answer}.</strong> The least like the rest{within} is <em>{}</em>: the maps take its gap from {:.3} to {end}. Chance alone gives {:.3}, and the limit is {:.3}. {GAP}</p>\n",
        escape(&model.provenance().inputs[worst].name),
        gaps.before,
        gaps.noise_floor,
        gaps.allowed
    ))
}

/// At `most` so many inputs, in their own order: those that end furthest from the rest, and those that began so.
pub fn notable(model: &Model, most: usize) -> Vec<usize> {
    let count = model.provenance().inputs.len();
    let ranked = |gap: fn(Gaps) -> f64| {
        let size = |input: &usize| gaps_of(model, *input).map_or(0.0, gap);
        let mut order = Vec::from_iter(0..count);
        order.sort_by(|a, b| size(b).total_cmp(&size(a)));
        order
    };
    let named = [model.furthest_input(|gaps| gaps.after), held_by_ties(model)];
    let named = named.into_iter().flatten().map(|(input, _)| input);
    let pairs = ranked(|gaps| gaps.with_ties)
        .into_iter()
        .zip(ranked(|gaps| gaps.before));
    let mut chosen = Vec::new();
    for input in named.chain(pairs.flat_map(<[usize; 2]>::from)) {
        if chosen.len() < most && !chosen.contains(&input) {
            chosen.push(input);
        }
    }
    chosen.sort_unstable();
    chosen
}
