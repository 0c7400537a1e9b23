//! A run's `report.html`, which needs no other file, and its `metrics.json`.

pub(super) mod card;
mod columns;
mod html;
mod shares;
pub(super) mod timeline;

use super::jpeg::data_url;
use frbary_core::formats::atomic;
use frbary_core::{Cloud, Diagnostics, Engine, Model, Problem, Result, RowLabels, Seed};
use frbary_photo::formats::picture;
use frbary_photo::{Look, Photo, tint};
use html::{chart, distance, escape, figure};
use rayon::prelude::*;
use std::io::Write;
use std::path::Path;

/// Inputs pictured beside the barycenter. The table lists them all.
const MOST_TILES: usize = 23;
/// A swatch of 128 tiles a side.
const PICTURED_POINTS: usize = 16_384;

const TERMS: &str = "<p><small>The inputs' size is how far their points typically lie from their mean. A gap is the largest difference between two groups' shares of rows below any value: 0 for alike, and 1 for wholly apart. Noise is what a perfect result would show.</small></p>\n";

/// One photo before and after, as data URLs.
pub(super) struct Comparison {
    pub name: String,
    pub before: String,
    pub after: String,
    /// If it was matched by subject.
    pub regions: Option<String>,
    pub evidence: Option<frbary_photo::Evidence>,
}

impl Comparison {
    /// Smaller when there are many `photos`, to keep the page light.
    fn side(photos: usize) -> usize {
        if photos > 12 { 320 } else { 720 }
    }

    pub fn preview(photo: &Photo, photos: usize) -> Result<String> {
        data_url(&photo.thumbnail(Self::side(photos)))
    }

    pub fn regions(look: &Look, photo: &Photo, photos: usize) -> Result<Option<String>> {
        let picture = look.picture_of_regions(photo, Self::side(photos));
        picture.as_ref().map(data_url).transpose()
    }

    fn figures(&self) -> String {
        let name = &self.name;
        let evidence = self
            .evidence
            .map_or(String::new(), |evidence| format!(", matched by {evidence}"));
        let mut figures = figure(&self.before, &format!("{name}, before"));
        if let Some(regions) = &self.regions {
            figures += &figure(regions, &format!("{name}, its subjects"));
        }
        let columns = if self.regions.is_some() {
            "triples"
        } else {
            "pairs"
        };
        figures += &figure(&self.after, &format!("{name}, after{evidence}"));
        format!("<div class=\"{columns}\">\n{figures}</div>\n")
    }
}

/// Pictures of the barycenter and the inputs.
pub(super) fn tiles(problem: &Problem, model: &Model, engine: &Engine) -> Result<String> {
    let space = model.provenance().space;
    let seed = Seed(model.provenance().seed).child("report");
    let inputs = problem.inputs().iter().take(MOST_TILES).map(|input| {
        (
            input.name.as_str(),
            input.measure.thin(PICTURED_POINTS, seed),
        )
    });

    let samples = || Cloud::even(model.sample(PICTURED_POINTS, seed, engine));
    let clouds: Vec<(&str, Cloud)> = (model.has_density().then(|| ("Barycenter", samples())))
        .into_iter()
        .chain(inputs)
        .collect();
    let tile = |(name, cloud): &(&str, Cloud)| {
        Ok(figure(
            &data_url(&picture::of_points(
                &cloud.draw(PICTURED_POINTS, seed),
                space,
                256,
            ))?,
            name,
        ))
    };
    clouds.par_iter().map(tile).collect()
}

/// A picture of each subject's barycenter, framed in the tint of its regions.
pub(super) fn parts(model: &Model, engine: &Engine) -> Result<String> {
    if model.parts().is_empty() || model.within().is_some() {
        return Ok(String::new());
    }
    let seed = Seed(model.provenance().seed).child("report");
    let mut tiles = String::new();
    for (index, part) in model.parts().iter().enumerate() {
        let samples = part.model.sample(PICTURED_POINTS, seed, engine);
        let picture = picture::of_points(&samples, model.provenance().space, 256);
        let inputs = part.model.provenance().inputs.len();
        let caption = format!(
            "{}: {:.0}%, in {inputs} of {}. {}.",
            part.name,
            100.0 * part.share,
            model.provenance().inputs.len(),
            outcome(&part.model)
        );
        let [red, green, blue] = tint(index).bytes();
        let figure = figure(&data_url(&picture)?, &caption);
        tiles += &format!(
            "<div style=\"border-top: 12px solid rgb({red} {green} {blue})\">{figure}</div>\n"
        );
    }
    Ok(format!(
        "<h2>Each subject's palette</h2>\n<div class=\"tiles\">\n{tiles}</div>\n"
    ))
}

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
        let series =
            |pick: fn(&Diagnostics) -> f64| self.history.iter().map(pick).collect::<Vec<f64>>();
        let residuals = chart(
            "How much each step still had to correct, on a log scale; below the dashes the run winds down",
            &series(|step| step.residual),
            Some(self.tolerance),
            true,
        );

        let objectives = chart(
            "Half the weighted mean of the squared distances to the inputs, estimated",
            &series(|step| step.objective),
            None,
            false,
        );
        format!("<h2>Convergence</h2>\n<div class=\"pairs\">\n{residuals}{objectives}</div>\n")
    }

    fn inputs(&self) -> String {
        let mut table = String::from(
            "<h2>Inputs</h2>\n<table>\n<tr><th>Input<th>Weight<th>Estimated W2 to the barycenter",
        );
        if self.model.furthest_input(|gaps| gaps.after).is_some() {
            table += "<th>Gap before<th>After<th>After, ties kept<th>Noise";
        }
        for (index, input) in self.model.provenance().inputs.iter().enumerate() {
            let distance = distance(input);
            table += &format!(
                "\n<tr><td>{}<td>{:.4}<td>{distance}",
                escape(&input.name),
                input.weight
            );
            if let Some(gaps) = self
                .model
                .map_verdict(index)
                .and_then(|verdict| verdict.gaps)
            {
                for gap in [gaps.before, gaps.after, gaps.with_ties, gaps.noise_floor] {
                    table += &format!("<td>{gap:.3}");
                }
            }
        }
        table + "\n</table>\n"
    }

    fn html(&self) -> Result<String> {
        let provenance = self.model.provenance();
        let outcome = outcome(self.model);

        let method = method(self.model);
        let mut body = format!(
            "<h1>Barycenter of {} inputs</h1>\n<p><strong>{outcome}</strong> after {} steps and {:.1} s. {method}, {} dimensions, seed {}.</p>\n",
            provenance.inputs.len(),
            provenance.iterations,
            self.training_seconds,
            self.model.dim(),
            provenance.seed
        );
        body.extend(
            self.warnings
                .iter()
                .map(|warning| format!("<p class=\"warning\">Warning: {}.</p>\n", escape(warning))),
        );

        body += &checks(self.model);
        body += TERMS;
        body += &shares::of_clusters(self.model);
        body += &shares::of_labels(self.problem, self.labels, self.model);
        if self.model.describe_maps().is_some() {
            body += &columns::before_and_after(self.problem, self.labels, self.model)?;
        }

        if !self.comparisons.is_empty() {
            body += "<h2>Before and after</h2>\n";
            body.extend(self.comparisons.iter().map(Comparison::figures));
        }
        body += self.parts;

        let heading = match (provenance.space, self.model.dim()) {
            (Some(_), _) => "Palettes",
            (None, 1 | 2) => "Densities, each at its own scale",
            (None, _) => "Densities of the first two coordinates, each at its own scale",
        };
        body += &format!(
            "<h2>{heading}</h2>\n<div class=\"tiles\">\n{}</div>\n",
            self.tiles
        );

        if !self.history.is_empty() {
            body += &self.convergence();
        }
        body += &self.inputs();
        body += "<h2>Settings</h2>\n<ul class=\"settings\">\n";
        body.extend(
            provenance
                .settings
                .as_object()
                .into_iter()
                .flatten()
                .map(|(key, value)| {
                    format!("<li><code>{}</code>\n", escape(&format!("{key} = {value}")))
                }),
        );

        Ok(html::page(&(body + "</ul>\n")))
    }
}
