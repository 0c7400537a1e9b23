//! A run's `report.html`, which needs no other file, and its `metrics.json`.

use crate::density::Engine;
use crate::descent::{Diagnostics, Problem};
use crate::error::{Error, Result};
use crate::formats::{atomic, picture};
use crate::measure::Cloud;
use crate::model::Model;
use crate::numeric::seed::Seed;
use crate::photo::Photo;
use base64::Engine as _;
use image::RgbImage;
use rayon::prelude::*;
use std::io::Write;
use std::path::Path;

/// Inputs pictured beside the barycenter. The table lists them all.
const MOST_TILES: usize = 23;
/// A swatch of 128 tiles a side.
const PICTURED_POINTS: usize = 16_384;

/// One photo before and after, as data URLs.
pub(super) struct Comparison {
    pub name: String,
    pub before: String,
    pub after: String,
    pub evidence: Option<crate::recolour::Evidence>,
}

impl Comparison {
    /// Smaller when there are many, to keep the page light.
    pub fn preview(photo: &Photo, photos: usize) -> Result<String> {
        data_url(&photo.thumbnail(if photos > 12 { 320 } else { 720 }))
    }
}

fn data_url(image: &RgbImage) -> Result<String> {
    let mut jpeg = Vec::new();
    jpeg_encoder::Encoder::new(&mut jpeg, 90)
        .encode(
            image,
            image.width() as u16,
            image.height() as u16,
            jpeg_encoder::ColorType::Rgb,
        )
        .map_err(Error::invalid)?;
    Ok(format!(
        "data:image/jpeg;base64,{}",
        base64::engine::general_purpose::STANDARD.encode(jpeg)
    ))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn figure(url: &str, caption: &str) -> String {
    format!(
        "<figure><img src=\"{url}\" alt=\"{0}\"><figcaption>{0}</figcaption></figure>\n",
        escape(caption)
    )
}

/// A line chart over the steps, with an optional dashed level.
fn chart(title: &str, values: &[f64], level: Option<f64>, logarithmic: bool) -> String {
    let scaled = |value: f64| {
        if logarithmic {
            value.max(1e-16).ln()
        } else {
            value
        }
    };

    let (low, high) = values
        .iter()
        .chain(&level)
        .fold((f64::MAX, f64::MIN), |(low, high), &value| {
            (low.min(value), high.max(value))
        });
    let y = |value: f64| {
        190.0
            - 180.0 * (scaled(value) - scaled(low))
                / (scaled(high) - scaled(low)).max(f64::MIN_POSITIVE)
    };

    let points: String = values
        .iter()
        .enumerate()
        .map(|(step, &value)| {
            format!(
                "{:.1},{:.1} ",
                75.0 + 415.0 * step as f64 / (values.len().max(2) - 1) as f64,
                y(value)
            )
        })
        .collect();
    let dashed = level.map_or(String::new(), |level| {
        format!(
            "<path d=\"M75 {:.1}H490\" stroke=\"#c77700\" stroke-dasharray=\"4\"/>",
            y(level)
        )
    });
    format!(
        "<figure><svg viewBox=\"0 0 500 215\" role=\"img\" aria-label=\"{title}\"><path d=\"M75 5V195H495\" fill=\"none\" stroke=\"#999\"/>{dashed}\
         <polyline points=\"{points}\" fill=\"none\" stroke=\"#246e96\" stroke-width=\"2\"/><text y=\"15\">{high:.4e}</text><text y=\"193\">{low:.4e}</text>\
         <text x=\"75\" y=\"210\">step 1</text><text x=\"495\" y=\"210\" text-anchor=\"end\">{}</text></svg><figcaption>{title}</figcaption></figure>\n",
        values.len()
    )
}

pub(super) struct Report<'a> {
    pub problem: &'a Problem,
    pub model: &'a Model,
    pub history: &'a [Diagnostics],
    pub tolerance: f64,
    pub warnings: &'a [String],
    pub training_seconds: f64,
    pub comparisons: &'a [Comparison],
}

impl Report<'_> {
    pub fn write(&self, page: &Path, metrics: &Path, engine: &Engine) -> Result<()> {
        let photo = |photo: &Comparison| serde_json::json!({ "name": photo.name, "evidence": photo.evidence });
        let photos: Vec<_> = self.comparisons.iter().map(photo).collect();
        let mut json = self.model.describe();
        json["tolerance"] = self.tolerance.into();
        json["training_seconds"] = self.training_seconds.into();
        json["warnings"] = self.warnings.into();
        json["photos"] = photos.into();
        json["history"] = serde_json::json!(self.history);
        atomic::write(metrics, |out| writeln!(out, "{json:#}"))?;
        let html = self.html(engine)?;
        atomic::write(page, |out| out.write_all(html.as_bytes()))
    }

    fn tiles(&self, engine: &Engine) -> Result<String> {
        let space = self.model.provenance().space;
        let seed = Seed(self.model.provenance().seed).child("report");
        let inputs = self.problem.inputs().iter().take(MOST_TILES).map(|input| {
            (
                input.name.as_str(),
                input.measure.thin(PICTURED_POINTS, seed),
            )
        });

        let clouds: Vec<(&str, Cloud)> = [(
            "Barycenter",
            Cloud::even(self.model.sample(PICTURED_POINTS, seed, engine)),
        )]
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

    fn html(&self, engine: &Engine) -> Result<String> {
        let provenance = self.model.provenance();
        let outcome = if provenance.converged {
            "Converged"
        } else {
            "Not converged"
        };

        let mut body = format!(
            "<h1>Barycenter of {} inputs</h1>\n<p><strong>{outcome}</strong> after {} steps and {:.1} s. {:?} method, {} dimensions, seed {}.</p>\n",
            provenance.inputs.len(),
            provenance.iterations,
            self.training_seconds,
            self.model.method(),
            self.model.dim(),
            provenance.seed
        );
        body.extend(
            self.warnings
                .iter()
                .map(|warning| format!("<p class=\"warning\">Warning: {}.</p>\n", escape(warning))),
        );

        if let Some(verdict) = self.model.verdict() {
            let kept = if verdict.kept_start {
                " The steps made the start worse, so this is the start."
            } else {
                ""
            };
            body += &format!("<p>Check: {verdict}.{kept}</p>\n");
        }

        if !self.comparisons.is_empty() {
            let pair = |photo: &Comparison| {
                let evidence = photo
                    .evidence
                    .map_or(String::new(), |evidence| format!(", matched by {evidence}"));
                figure(&photo.before, &format!("{}, before", photo.name))
                    + &figure(&photo.after, &format!("{}, after{evidence}", photo.name))
            };
            body += &format!(
                "<h2>Before and after</h2>\n<div class=\"pairs\">\n{}</div>\n",
                self.comparisons.iter().map(pair).collect::<String>()
            );
        }

        let heading = match (provenance.space, self.model.dim()) {
            (Some(_), _) => "Palettes",
            (None, 1 | 2) => "Densities, each at its own scale",
            (None, _) => "Densities of the first two coordinates, each at its own scale",
        };
        body += &format!(
            "<h2>{heading}</h2>\n<div class=\"tiles\">\n{}</div>\n",
            self.tiles(engine)?
        );

        let series =
            |pick: fn(&Diagnostics) -> f64| self.history.iter().map(pick).collect::<Vec<f64>>();
        let residuals = chart(
            "Residual, on a log scale; the cooldown may begin below the dashes",
            &series(|step| step.residual),
            Some(self.tolerance),
            true,
        );

        let objectives = chart(
            "Estimated objective",
            &series(|step| step.objective),
            None,
            false,
        );
        body += &format!(
            "<h2>Convergence</h2>\n<div class=\"pairs\">\n{residuals}{objectives}</div>\n"
        );
        body +=
            "<h2>Inputs</h2>\n<table>\n<tr><th>Input<th>Weight<th>Estimated W2 to the barycenter\n";
        body.extend(provenance.inputs.iter().map(|input| {
            format!(
                "<tr><td>{}<td>{:.4}<td>{}\n",
                escape(&input.name),
                input.weight,
                input
                    .distance
                    .map_or("not counted".into(), |distance| format!("{distance:.3e}"))
            )
        }));
        body += "</table>\n<h2>Settings</h2>\n<ul class=\"settings\">\n";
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

        Ok(format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n<title>frbary-nn report</title>\n<style>\n{}</style>\n{body}</ul>\n</html>\n",
            include_str!("report.css")
        ))
    }
}
