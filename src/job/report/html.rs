//! Pieces of a page.

use frbary_core::InputRecord;

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// To four significant digits.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e7 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// An input's distance to the barycenter. One of weight zero has none.
pub fn distance(input: &InputRecord) -> String {
    input.distance.map_or("not counted".into(), number)
}

/// A whole page, which needs no other file.
pub fn page(body: &str) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n<title>frbary-nn report</title>\n<style>\n{}</style>\n{body}</html>\n",
        include_str!("report.css")
    )
}

pub fn figure(url: &str, caption: &str) -> String {
    format!(
        "<figure><img src=\"{url}\" alt=\"{0}\"><figcaption>{0}</figcaption></figure>\n",
        escape(caption)
    )
}

/// A line chart over the steps, with an optional dashed level.
pub fn chart(title: &str, values: &[f64], level: Option<f64>, logarithmic: bool) -> String {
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
