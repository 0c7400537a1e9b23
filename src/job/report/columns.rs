//! The inputs' rows before and after the maps: a scatter, and each column's distribution.

use super::groups::notable;
use super::html::{escape, grid};
use super::plot::{Axis, Plot, range};
use crate::job::cautions::column_name;
use frbary_core::numeric::seed::systematic;
use frbary_core::{MapOptions, Measure, Model, Points, Problem, Result, RowLabels, Seed};

/// One for each input that is drawn. People who cannot tell red from green can tell these apart.
const COLOURS: [&str; 8] = [
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "var(--ink)",
    "#888888",
];
const MOST_COLUMNS: usize = 32;
const ROWS: usize = 4000;
/// The dots of a scatter. They are drawn in so many rounds, so that no input hides another.
const DOTS: usize = 2400;
const ROUNDS: usize = 12;
const STAGES: [&str; 3] = ["before", "after", "after, with ties split"];
/// Steps of each curve. The outer half steps are left out, so that no outlier sets the scale.
const LEVELS: usize = 100;

fn quantiles(rows: &Points, axis: usize) -> Vec<f64> {
    let mut sorted = Vec::from_iter(rows.column(axis));
    sorted.sort_unstable_by(f64::total_cmp);
    (0..LEVELS)
        .map(|level| sorted[(2 * level + 1) * sorted.len() / (2 * LEVELS)])
        .collect()
}

/// One column: for each stage and each input, its quantiles.
struct Column {
    axis: usize,
    name: String,
    curves: Vec<Vec<Vec<f64>>>,
}

impl Column {
    fn new(axis: usize, problem: &Problem, stages: &[Vec<Points>]) -> Self {
        let curves = |stage: &Vec<Points>| stage.iter().map(|rows| quantiles(rows, axis)).collect();
        Self {
            axis,
            name: column_name(problem.columns(), axis),
            curves: stages.iter().map(curves).collect(),
        }
    }

    /// It is the same at every stage.
    fn scale(&self, problem: &Problem) -> Axis {
        let values = self.curves.iter().flatten().flatten().copied();
        Axis::padded(&axis_title(problem.columns(), self.axis), range(values))
    }

    /// How far apart the inputs' quantiles lie at first, as a share of their whole range.
    fn disagreement(&self) -> f64 {
        let before = &self.curves[0];
        let width = |[low, high]: [f64; 2]| high - low;
        let apart = |level: usize| width(range(before.iter().map(|curve| curve[level])));
        let whole = width(range(before.iter().flatten().copied()));
        (0..LEVELS).map(apart).sum::<f64>() / whole.max(f64::MIN_POSITIVE)
    }

    /// Each input's distribution function, at each stage.
    fn plots(&self, problem: &Problem) -> String {
        let mut figures = String::new();
        for (curves, stage) in self.curves.iter().zip(STAGES) {
            let shares = Axis::new("share of rows", [-0.02, 1.02]);
            let mut plot = Plot::new([480.0, 220.0], self.scale(problem), shares);
            for (quantiles, colour) in curves.iter().zip(COLOURS) {
                let mut corners = Vec::new();
                for (level, &x) in quantiles.iter().enumerate() {
                    corners
                        .extend([level, level + 1].map(|level| [x, level as f64 / LEVELS as f64]));
                }
                plot.line(corners, colour);
            }
            figures += &plot.figure(&format!("Column {}, {stage}", self.name));
        }
        figures
    }
}

pub fn axis_title(columns: &[String], axis: usize) -> String {
    let name = columns.get(axis).cloned();
    name.unwrap_or_else(|| format!("column {}", axis + 1))
}

/// The same rows at each stage, in two columns.
fn scatters(across: &Column, up: &Column, problem: &Problem, stages: &[Vec<Points>]) -> String {
    let mut figures = String::new();
    for (inputs, stage) in stages.iter().zip(STAGES) {
        let mut plot = Plot::new([480.0, 400.0], across.scale(problem), up.scale(problem));
        let count = DOTS / inputs.len();
        for round in 0..ROUNDS {
            for (rows, colour) in inputs.iter().zip(COLOURS) {
                let picks = (round..count).step_by(ROUNDS);
                let picks = picks.map(|dot| rows.row(dot * rows.len() / count));
                plot.dots(picks.map(|row| [row[across.axis], row[up.axis]]), colour);
            }
        }
        figures += &plot.figure(&format!("Rows {stage}"));
    }
    figures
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
    let seed = Seed(model.provenance().seed).child("report");
    let mut legend = String::new();
    let mut stages = [const { Vec::new() }; STAGES.len()];
    for (index, colour) in notable(model, COLOURS.len()).into_iter().zip(COLOURS) {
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
            "<span class=\"key\"><span style=\"color: {colour}\">&#9632;</span> {}</span> ",
            escape(&problem.inputs()[index].name)
        );
    }

    let has_ties = crate::job::cautions::of_ties(model).is_some();
    let stages = &stages[..if has_ties { 3 } else { 2 }];
    let columns = Vec::from_iter((0..problem.dim()).map(|axis| Column::new(axis, problem, stages)));
    let layout = if has_ties { "triples" } else { "pairs" };
    let mut html = format!("<h2>Before and after</h2>\n<p>{legend}</p>\n");
    if problem.inputs().len() > COLOURS.len() {
        html +=
            "<p>Those are the ones that end furthest from the rest, and those that began so.</p>\n";
    }

    let mut ranked = Vec::from_iter(columns.iter().map(|column| (column.disagreement(), column)));
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.truncate(2);
    ranked.sort_by_key(|(_, column)| column.axis);
    if let [(_, across), (_, up)] = ranked[..] {
        html += &grid(layout, &scatters(across, up, problem, stages));
    }
    if columns.len() > 2 {
        html += "<p>Those are the two columns in which the inputs differed most.</p>\n";
    }

    let cut = match problem.dim() > MOST_COLUMNS {
        true => format!(" Only the first {MOST_COLUMNS} columns are drawn."),
        false => String::new(),
    };
    let kept = if model.shares().is_some() || labels.is_some() {
        " These keep their own shares, so their curves may stay apart."
    } else {
        ""
    };
    html += &format!(
        "<p>Each curve below is the share of an input's rows at or below a value, so inputs that are alike have one curve.{kept}{cut}</p>\n"
    );
    let plots = columns
        .iter()
        .take(MOST_COLUMNS)
        .map(|column| column.plots(problem));
    Ok(html + &grid(layout, &String::from_iter(plots)))
}
