//! A run's `report.html`, which needs no other file, and its `metrics.json`.

pub(super) mod card;
mod columns;
mod groups;
mod html;
mod pictures;
mod plot;
mod shares;
pub(super) mod timeline;

pub(super) use pictures::{Comparison, parts, tiles};

use frbary_core::formats::atomic;
use frbary_core::{Diagnostics, Model, Problem, Result, RowLabels, Verdict};
use html::{distance, escape, grid, warning};
use plot::{Axis, Plot, range};
use std::io::Write;
use std::path::Path;

const SIZE_AND_NOISE: &str = "The inputs' size is how far their points typically lie from their mean. Noise is what a perfect result would show.";

fn method(model: &Model) -> String {
    match model.has_density() {
        true => format!("{:?} method", model.method()),
        false => "Maps only".into(),
    }
}

fn outcome(model: &Model) -> &'static str {
    if !model.provenance().converged {
        "Not converged"
    } else if model.too_few_rows().is_some() {
        "Finished, with too few rows to check"
    } else {
        "Converged"
    }
}

/// A paragraph on the density's check, and one on the maps'.
fn checks(model: &Model) -> String {
    let mut text = String::new();
    if let Some(verdict) = model.verdict() {
        let kept = if verdict.kept_start {
            " The steps made the start worse, so this is the start."
        } else {
            ""
        };
        text += &format!("<p>Check of the density: {verdict}.{kept}</p>\n");
    }
    for part in model.parts().iter().filter(|part| part.features.is_some()) {
        if let Some(verdict) = part
            .model
            .verdict()
            .filter(|verdict| !verdict.density_passes())
        {
            text += &format!("<p>Check of {}: {verdict}.</p>\n", escape(&part.name));
        }
    }
    if let Some(maps) = model.describe_maps() {
        text += &format!("<p>Check of the maps: {}.</p>\n", escape(&maps));
    }
    text
}

pub(super) struct Report<'a> {
    pub problem: &'a Problem,
    pub labels: Option<&'a RowLabels>,
    pub model: &'a Model,
    pub history: &'a [Diagnostics],
    pub tolerance: f64,
    pub warnings: &'a [String],
    /// How far photos were moved.
    pub strength: f32,
    pub training_seconds: f64,
    pub comparisons: &'a [Comparison],
    pub tiles: &'a str,
    pub parts: &'a str,
}

impl Report<'_> {
    pub fn write(&self, page: &Path, metrics: &Path) -> Result<()> {
        let photo = |photo: &Comparison| serde_json::json!({ "name": photo.name, "evidence": photo.evidence });
        let photos: Vec<_> = self.comparisons.iter().map(photo).collect();
        let mut json = self.model.describe();
        json["tolerance"] = self.tolerance.into();
        json["training_seconds"] = self.training_seconds.into();
        json["warnings"] = self.warnings.into();
        json["photos"] = photos.into();
        json["history"] = serde_json::json!(self.history);
        atomic::write(metrics, |out| writeln!(out, "{json:#}"))?;
        let html = self.html()?;
        atomic::write(page, |out| out.write_all(html.as_bytes()))
    }

    fn convergence(&self) -> String {
        let last = self.history.len();
        if last == 0 {
            return String::new();
        }
        let plot = |up: Axis, values: &[f64]| {
            let mut plot = Plot::new([480.0, 240.0], Axis::count("step", 1, last), up);
            let steps = (1..).map(f64::from).zip(values);
            plot.line(steps.map(|(step, &value)| [step, value]), "var(--accent)");
            plot
        };

        let residuals = Vec::from_iter(self.history.iter().map(|step| step.residual));
        let ends = range(residuals.iter().copied().chain([self.tolerance]));
        let mut first = plot(Axis::logarithmic("residual", ends), &residuals);
        first.dashes([1.0, self.tolerance], [last as f64, self.tolerance]);
        let objectives = Vec::from_iter(self.history.iter().map(|step| step.objective));
        let ends = range(objectives.iter().copied());
        let second = plot(Axis::padded("objective", ends), &objectives);
        let figures = [
            first.figure(
                "How much each step still had to correct; below the dashes the run winds down",
            ),
            second
                .figure("Half the weighted mean of the squared distances to the inputs, estimated"),
        ];
        grid("pairs", &figures.concat())
    }

    fn inputs(&self) -> String {
        let mut table = String::from(
            "<h2>Inputs</h2>\n<div class=\"wide\"><table>\n<tr><th>Input<th>Weight<th>Estimated W2 to the barycenter",
        );
        if self.model.furthest_input(|gaps| gaps.after).is_some() {
            table += "<th>Gap before<th>After<th>After, ties kept<th>By chance<th>Limit";
        }
        for (index, input) in self.model.provenance().inputs.iter().enumerate() {
            let distance = distance(input);
            table += &format!(
                "\n<tr><td>{}<td>{:.4}<td>{distance}",
                escape(&input.name),
                input.weight
            );
            if let Some(gaps) = groups::gaps_of(self.model, index) {
                for gap in [
                    gaps.before,
                    gaps.after,
                    gaps.with_ties,
                    gaps.noise_floor,
                    gaps.allowed,
                ] {
                    table += &format!("<td>{gap:.3}");
                }
            }
        }
        table + "\n</table></div>\n"
    }

    /// Whether the `inputs`, which are called so, are aligned, and what became of the density.
    fn summary(&self, inputs: &str) -> String {
        let model = self.model;
        let passes = |model: &Model| model.verdict().is_none_or(Verdict::density_passes);
        let density = if !model.has_density() {
            "The model holds maps, and no density."
        } else if passes(model) && model.parts().iter().all(|part| passes(&part.model)) {
            "The model holds a density, which can be sampled."
        } else {
            "The model's density has not converged, so its samples may be off."
        };
        match groups::headline(model, inputs) {
            Some(headline) => format!("{headline}<p>{density}</p>\n"),
            None => format!("<p><strong>{}.</strong> {density}</p>\n", outcome(model)),
        }
    }

    fn training(&self) -> String {
        let provenance = self.model.provenance();
        let steps = match provenance.iterations {
            0 => String::new(),
            1 => " and 1 step".into(),
            count => format!(" and {count} steps"),
        };
        format!(
            "<h2>Training</h2>\n<p>It took {:.1} s{steps}. {}, {} dimensions, seed {}.</p>\n{}<p><small>{SIZE_AND_NOISE}</small></p>\n{}",
            self.training_seconds,
            method(self.model),
            self.model.dim(),
            provenance.seed,
            checks(self.model),
            self.convergence(),
        )
    }

    fn settings(&self) -> String {
        let mut list = String::new();
        for (key, value) in self
            .model
            .provenance()
            .settings
            .as_object()
            .into_iter()
            .flatten()
        {
            list += &format!("<li><code>{}</code>\n", escape(&format!("{key} = {value}")));
        }
        format!(
            "<details><summary>Settings</summary>\n<ul class=\"settings\">\n{list}</ul></details>\n"
        )
    }

    fn html(&self) -> Result<String> {
        let count = self.model.provenance().inputs.len();
        let plural = if count == 1 { "" } else { "s" };
        let warnings = String::from_iter(self.warnings.iter().map(|text| warning(text)));
        let mut body;
        if self.model.provenance().space.is_some() {
            let (outcome, strength) = (outcome(self.model), 100.0 * self.strength);
            body = format!(
                "<h1>The average of {count} photo{plural}</h1>\n<p>{outcome}. The strength is {strength:.0}%.</p>\n{warnings}"
            );
            body.extend(self.comparisons.iter().map(Comparison::figures));
            body += self.parts;
        } else {
            let what = if self.problem.is_of_groups() {
                "group"
            } else {
                "input"
            };
            body = format!(
                "<h1>The barycenter of {count} {what}{plural}</h1>\n{}{warnings}",
                self.summary(&format!("{what}s"))
            );
            if self.model.describe_maps().is_some() {
                body += &columns::before_and_after(self.problem, self.labels, self.model)?;
            }
            body += &shares::of_clusters(self.model);
            body += &shares::of_labels(self.problem, self.labels, self.model);
            body.extend(self.comparisons.iter().map(Comparison::figures));
        }
        body += self.tiles;
        body += &self.inputs();
        body += &self.training();
        body += &self.settings();
        Ok(html::page(&body))
    }
}
