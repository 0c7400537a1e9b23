//! A page with a clip's brightness and colour over time, before and after it was steadied.

use super::html::{escape, figure, page, warning};
use super::plot::{Axis, Plot, range};
use crate::job::jpeg::data_url;
use frbary_core::Result;
use frbary_core::colour::{Colour, luma};
use frbary_core::formats::atomic;
use frbary_photo::{Photo, Steadied, Thumbnail};
use std::io::Write;
use std::path::Path;

/// The least range of an axis, in levels, so that noise does not look like flicker.
const LEAST_RANGE: f64 = 8.0;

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
    let level = |colour: Colour| f64::from(255.0 * measure(colour));
    let [low, high] = range(means.as_flattened().iter().copied().map(level));
    let room = 0.5 * (LEAST_RANGE - (high - low)).max(0.0);
    let [low, high] = [low - room, high + room];
    let frames = Axis::count("frame", 0, means.len().saturating_sub(1));
    let mut plot = Plot::new([1000.0, 240.0], frames, Axis::padded("level", [low, high]));
    for shot in &steadied.shots()[1..] {
        plot.dashes([shot.start as f64, low], [shot.start as f64, high]);
    }
    for (side, colour) in ["var(--warning)", "var(--accent)"].into_iter().enumerate() {
        let frames = means.iter().enumerate();
        plot.line(
            frames.map(|(frame, pair)| [frame as f64, level(pair[side])]),
            colour,
        );
    }
    plot.figure(title)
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
    body.extend(steadied.warnings().iter().map(|text| warning(text)));
    body += &pictures(views);
    body += "<h2>Over time</h2>\n<p>Each frame's mean, in levels of 255: orange before, and blue after. Dashes mark cuts.</p>\n";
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
