//! A page with a clip's brightness and colour over time, before and after it was steadied.

use super::html::{escape, page};
use frbary_core::Result;
use frbary_core::colour::{Colour, luma};
use frbary_core::formats::atomic;
use frbary_photo::Steadied;
use std::io::Write;
use std::path::Path;

/// The least range of an axis, in levels, so that noise does not look like flicker.
const LEAST_RANGE: f32 = 8.0;

fn chart(
    title: &str,
    measure: fn(Colour) -> f32,
    steadied: &Steadied,
    means: &[[Colour; 2]],
) -> String {
    let levels = || {
        means
            .as_flattened()
            .iter()
            .map(|&colour| 255.0 * measure(colour))
    };
    let [low, high] = [
        levels().fold(f32::MAX, f32::min),
        levels().fold(f32::MIN, f32::max),
    ];
    let range = (high - low).max(LEAST_RANGE);
    let top = 0.5 * (low + high + range);
    let last = means.len().saturating_sub(1);
    let x = |frame: usize| 45.0 + 945.0 * frame as f32 / last.max(1) as f32;

    let mut drawn = String::new();
    for shot in &steadied.shots()[1..] {
        drawn += &format!(
            "<path d=\"M{:.1} 5V195\" stroke=\"#999\" stroke-dasharray=\"4\"/>",
            x(shot.start)
        );
    }
    for (side, stroke) in ["#c77700", "#246e96"].into_iter().enumerate() {
        let point = |(frame, level): (usize, f32)| {
            format!(
                "{:.1},{:.1} ",
                x(frame),
                10.0 + 180.0 * (top - level) / range
            )
        };
        let points: String = levels()
            .skip(side)
            .step_by(2)
            .enumerate()
            .map(point)
            .collect();
        drawn += &format!(
            "<polyline points=\"{points}\" fill=\"none\" stroke=\"{stroke}\" stroke-width=\"1.5\"/>"
        );
    }
    format!(
        "<h2>{title}</h2>\n<svg viewBox=\"0 0 1000 215\" role=\"img\" aria-label=\"{title}\"><path d=\"M45 5V195H995\" fill=\"none\" stroke=\"#999\"/>{drawn}\
         <text y=\"15\">{top:.0}</text><text y=\"193\">{:.0}</text><text x=\"45\" y=\"210\">frame 0</text><text x=\"995\" y=\"210\" text-anchor=\"end\">{last}</text></svg>\n",
        top - range
    )
}

pub(in crate::job) fn write(
    path: &Path,
    name: &str,
    steadied: &Steadied,
    means: &[[Colour; 2]],
) -> Result<()> {
    let mut body = format!("<h1>{}</h1>\n<p>Found {steadied}.</p>\n", escape(name));
    for warning in steadied.warnings() {
        body += &format!("<p class=\"warning\">Warning: {}.</p>\n", escape(&warning));
    }
    body += "<p>Each frame's mean, in levels of 255: orange before, and blue after. Dashes mark cuts.</p>\n";
    body += &chart("Brightness", luma, steadied, means);
    body += &chart(
        "Warmth: red less blue",
        |[red, _, blue]| red - blue,
        steadied,
        means,
    );
    body += &chart(
        "Tint: green less the other two",
        |[red, green, blue]| green - 0.5 * (red + blue),
        steadied,
        means,
    );
    atomic::write(path, |out| out.write_all(page(&body).as_bytes()))
}
