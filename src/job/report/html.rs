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
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n<title>frbary-nn report</title>\n<style>\n{}{}</style>\n{body}</html>\n",
        include_str!("../../style.css"),
        include_str!("report.css")
    )
}

pub fn figure(url: &str, caption: &str) -> String {
    format!(
        "<figure><img src=\"{url}\" alt=\"{0}\"><figcaption>{0}</figcaption></figure>\n",
        escape(caption)
    )
}

pub fn warning(text: &str) -> String {
    format!("<p class=\"warning\">Warning: {}.</p>\n", escape(text))
}

/// Figures side by side, laid out as this `class` says.
pub fn grid(class: &str, figures: &str) -> String {
    format!("<div class=\"{class}\">\n{figures}</div>\n")
}
