//! A model in brief, as a notebook shows it.

use super::columns::axis_title;
use super::html::{distance, escape, number};
use super::pictures::PICTURED_POINTS;
use crate::job::jpeg::data_url;
use frbary_core::{Engine, Model, Result, Seed};
use frbary_photo::formats::picture;

/// The inputs and the axes that are listed.
const MOST_INPUTS: usize = 8;
const PICTURED_AXES: usize = 2;

fn picture(model: &Model, engine: &Engine) -> Result<String> {
    let space = model.provenance().space;
    let samples = model.try_sample(PICTURED_POINTS, Seed(0), engine)?;
    let bounds = samples.bounds();
    let range = |(axis, way): (usize, &str)| {
        let name = axis_title(model.columns(), axis);
        format!(
            "{way}: {}, {} to {}",
            escape(&name),
            number(bounds.lower[axis]),
            number(bounds.upper[axis])
        )
    };
    let ranges = Vec::from_iter(
        (0..model.dim().min(PICTURED_AXES))
            .zip(["across", "up"])
            .map(range),
    );
    Ok(format!(
        "<div><img src=\"{}\" width=\"256\" alt=\"Samples of the barycenter\"><br><small>{}</small></div>\n",
        data_url(&picture::of_points(&samples, space, 256))?,
        if space.is_some() {
            "Its palette".into()
        } else {
            ranges.join("<br>")
        }
    ))
}

/// A piece of HTML with a picture of the model's samples, its verdict and its inputs.
pub fn card(model: &Model, engine: &Engine) -> Result<String> {
    let provenance = model.provenance();
    let mut text = format!(
        "<p><strong>{}</strong>. {}; inputs: {}; dimensions: {}.</p>\n",
        super::outcome(model),
        super::method(model),
        provenance.inputs.len(),
        model.dim(),
    );
    text += &super::checks(model);
    text += "<table><tr><th>Input</th><th>Weight</th><th>W2 to the barycenter</th></tr>\n";
    for input in provenance.inputs.iter().take(MOST_INPUTS) {
        let distance = distance(input);
        text += &format!(
            "<tr><td>{}</td><td>{:.3}</td><td>{distance}</td></tr>\n",
            escape(&input.name),
            input.weight
        );
    }
    if let Some(more @ 1..) = provenance.inputs.len().checked_sub(MOST_INPUTS) {
        text += &format!("<tr><td>and {more} more</td></tr>\n");
    }

    let picture = model
        .has_density()
        .then(|| picture(model, engine))
        .transpose()?;
    Ok(format!(
        "<div style=\"display:flex;flex-wrap:wrap;gap:1.5em\">\n{}<div style=\"max-width:36em\">\n{text}</table></div></div>\n",
        picture.unwrap_or_default()
    ))
}
