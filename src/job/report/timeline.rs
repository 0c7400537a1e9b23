//! A page with a clip's brightness and colour over time, before and after it was steadied.

use super::data_url;
use super::html::{escape, figure, page};
use frbary_core::Result;
use frbary_core::colour::{Colour, luma};
use frbary_core::formats::atomic;
use frbary_photo::{Photo, Steadied, Thumbnail};
use std::io::Write;
use std::path::Path;

/// The least range of an axis, in levels, so that noise does not look like flicker.
const LEAST_RANGE: f32 = 8.0;

/// The longest side of the frames that are shown.
pub(in crate::job) const SHOWN_SIDE: usize = 640;

/// What the page has of one frame.
pub(in crate::job) struct View {
    mean: Colour,
    /// As a data URL, if the frame is shown.
    picture: Option<String>,
}

impl View {
    pub fn new(small: &Thumbnail, shown: Option<&Photo>) -> Result<Self> {
        let picture = shown
            .map(|photo| data_url(&photo.thumbnail(SHOWN_SIDE)))
            .transpose()?;
        Ok(Self {
            mean: small.mean(),
            picture,
        })
    }
}

fn pictures(views: &[[View; 2]]) -> String {
    let mut figures = String::new();
    for (number, pair) in views.iter().enumerate() {
        for (view, stage) in pair.iter().zip(["before", "after"]) {
            figures.extend(
                view.picture
                    .iter()
                    .map(|url| figure(url, &format!("Frame {number}, {stage}"))),
            );
        }
    }
    format!(
        "<h2>Some frames, with the most changed among them</h2>\n<div class=\"pairs\">\n{figures}</div>\n"
    )
}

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
    views: &[[View; 2]],
) -> Result<()> {
    let means = &Vec::from_iter(
        views
            .iter()
            .map(|[before, after]| [before.mean, after.mean]),
    );
    let mut body = format!("<h1>{}</h1>\n<p>Found {steadied}.</p>\n", escape(name));
    for warning in steadied.warnings() {
        body += &format!("<p class=\"warning\">Warning: {}.</p>\n", escape(&warning));
    }
    body += &pictures(views);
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
