//! Each column's distribution in each input, before and after the maps.

use super::html::{escape, number};
use crate::job::cautions::column_name;
use frbary_core::numeric::seed::systematic;
use frbary_core::{MapOptions, Measure, Model, Points, Problem, Result, RowLabels, Seed};

/// One for each input that is drawn. People who cannot tell red from green can tell these apart.
const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888",
];
const MOST_COLUMNS: usize = 32;
const ROWS: usize = 4000;
/// Steps of each curve. The outer half steps are left out, so that no outlier sets the scale.
const LEVELS: usize = 100;

fn quantiles(rows: &Points, axis: usize) -> Vec<f64> {
    let mut sorted = Vec::from_iter(rows.column(axis));
    sorted.sort_unstable_by(f64::total_cmp);
    (0..LEVELS)
        .map(|level| sorted[(2 * level + 1) * sorted.len() / (2 * LEVELS)])
        .collect()
}

/// Distribution functions, from each input's quantiles.
fn plot(caption: &str, curves: &[Vec<f64>], [low, high]: [f64; 2]) -> String {
    let mut paths = String::new();
    for (quantiles, colour) in curves.iter().zip(COLOURS) {
        let mut path = String::from("M5 105");
        for (level, x) in quantiles.iter().enumerate() {
            let across = 10.0 + 280.0 * (x - low) / (high - low).max(f64::MIN_POSITIVE);
            path += &format!("H{across:.1}V{}", 104 - level);
        }
        paths += &format!(
            "<path d=\"{path}H295\" fill=\"none\" stroke=\"{colour}\" stroke-opacity=\".8\"/>"
        );
    }
    format!(
        "<figure><svg viewBox=\"0 0 300 122\" role=\"img\" aria-label=\"{0}\">{paths}<text x=\"5\" y=\"119\">{1}</text><text x=\"295\" y=\"119\" text-anchor=\"end\">{2}</text></svg><figcaption>{0}</figcaption></figure>\n",
        escape(caption),
        number(low),
        number(high)
    )
}

/// Draws of one input, and their labels if it has any.
fn draws<'a>(
    problem: &Problem,
    input: usize,
    labels: Option<&'a RowLabels>,
    seed: Seed,
) -> (Points, Vec<&'a str>) {
    match (&problem.inputs()[input].measure, labels) {
        (Measure::Cloud(rows), Some(labels)) => {
            let picks = systematic(rows.masses(), ROWS, seed);
            let names = picks
                .iter()
                .filter_map(|&row| labels.get(input, row))
                .collect();
            (rows.points().select(picks), names)
        }
        (measure, _) => (measure.thin(ROWS, seed).draw(ROWS, seed), Vec::new()),
    }
}

pub fn before_and_after(
    problem: &Problem,
    labels: Option<&RowLabels>,
    model: &Model,
) -> Result<String> {
    const STAGES: [&str; 3] = ["before", "after", "after, with ties split"];
    let seed = Seed(model.provenance().seed).child("report");
    let mut legend = String::new();
    let mut stages = [const { Vec::new() }; STAGES.len()];
    for (index, (input, colour)) in problem.inputs().iter().zip(COLOURS).enumerate() {
        let (rows, names) = draws(problem, index, labels, seed);
        let rows = rows.map(|axis, x| x * problem.units()[axis]);
        for (stage, split_ties) in stages[1..].iter_mut().zip([None, Some(seed.at(index))]) {
            let mut options = MapOptions::default();
            options.split_ties = split_ties;
            stage.push(match labels {
                Some(_) => model.map_within(&rows, &vec![index; rows.len()], &names, 0, options)?,
                None => model.map_of(index)?.apply_with(&rows, options)?,
            });
        }
        stages[0].push(rows);
        legend += &format!(
            " <span style=\"color: {colour}\">&#9632; {}</span>",
            escape(&input.name)
        );
    }

    let has_ties = crate::job::cautions::of_ties(model).is_some();
    let stages = &stages[..if has_ties { 3 } else { 2 }];
    let mut plots = String::new();
    for axis in 0..problem.dim().min(MOST_COLUMNS) {
        let curves =
            |stage: &Vec<Points>| Vec::from_iter(stage.iter().map(|rows| quantiles(rows, axis)));
        let curves: Vec<Vec<Vec<f64>>> = stages.iter().map(curves).collect();
        let values = || curves.iter().flatten().flatten().copied();
        let range = [
            values().fold(f64::MAX, f64::min),
            values().fold(f64::MIN, f64::max),
        ];
        for (curves, stage) in curves.iter().zip(STAGES) {
            plots += &plot(
                &format!("Column {}, {stage}", column_name(problem.columns(), axis)),
                curves,
                range,
            );
        }
    }

    let is_cut = problem.inputs().len() > COLOURS.len() || problem.dim() > MOST_COLUMNS;
    let cut = match is_cut {
        true => format!(
            " Only the first {} inputs and {MOST_COLUMNS} columns are drawn.",
            COLOURS.len()
        ),
        false => String::new(),
    };
    let kept = if model.shares().is_some() || labels.is_some() {
        " These keep their own shares, so their curves may stay apart."
    } else {
        ""
    };
    Ok(format!(
        "<h2>Columns before and after</h2>\n<p>Each curve is the share of an input's rows at or below a value, so inputs that are alike have one curve.{kept}{cut}{legend}</p>\n<div class=\"{}\">\n{plots}</div>\n",
        if has_ties { "triples" } else { "pairs" }
    ))
}
