//! Pairs of colours, from which a smooth table is fitted.

use super::fit::Pairs;
use super::palette::{CELLS, Palette};
use super::table::{SIDE, Table, zoom};
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::points::squared_distance;
use frbary_core::{Cloud, Gaussian, Points, Srgb, barycentric_projection};

/// The sliced distance from the target that a flat photo gives up for a gentler map, by default.
const SLACK: f64 = 0.0062;
/// The shares of a target's brightness and of its cast that a gentle match takes. The cast of a
/// whole photo is mostly that of its subjects, and says little of its light.
const GENTLE_LIGHT: f32 = 0.7;
const GENTLE_CAST: f32 = 0.25;
/// Mean levels are held within these, so that a curve through them is not too steep.
const MEANS: [f32; 2] = [0.05, 0.9];

/// A palette's mean colour at the scale where it fills the cube, and that scale.
fn zoomed_mean(palette: &Palette) -> (Colour, f32) {
    let colours = Vec::from_iter(
        palette
            .colours(palette.cells.points())
            .iter()
            .map(|colour| colour.0),
    );
    let zoom = zoom(&colours);
    let mut mean = [0.0; 3];
    for (colour, &mass) in colours.iter().zip(palette.cells.masses()) {
        mean = [0, 1, 2].map(|c| mean[c] + mass as f32 * zoom * colour[c]);
    }
    (mean.map(|level| level.clamp(MEANS[0], MEANS[1])), zoom)
}

fn moments(colours: &[Srgb], masses: &[f64]) -> Gaussian {
    let points = Points::collect(3, colours.iter().flat_map(|colour| colour.0));
    Cloud::from_parts(points, masses.to_vec()).moments()
}

/// Colours, and where exact transport sends them.
#[derive(Clone, Debug)]
pub(super) struct Transported {
    pub from: Vec<Srgb>,
    pub to: Vec<Srgb>,
    pub masses: Vec<f64>,
    /// Whether the target is black and white, so that no tint may remain.
    pub neutral: bool,
    /// How far from the target the map may stray to be gentler.
    slack: f64,
}

impl Transported {
    pub fn new(source: &Palette, target: &Palette, smoothness: f32) -> Self {
        let from = source.colours(source.cells.points());
        let to = target.colours(&barycentric_projection(&source.cells, &target.cells));

        let smoothness = f64::from(smoothness);
        let slack =
            SLACK * (source.flatness * smoothness.min(1.0) + 1.5 * (smoothness - 1.0).max(0.0));
        let neutral = target.is_neutral() && from != to;
        let masses = source.cells.masses().to_vec();
        Self {
            from,
            to,
            masses,
            neutral,
            slack,
        }
    }

    /// A curve for each channel that takes `source` part of the way to the light of `target`, and
    /// leaves things their own colours.
    pub fn gentle(source: &Palette, target: &Palette) -> Self {
        let (before, zoom_in) = zoomed_mean(source);
        let (after, zoom_out) = zoomed_mean(target);
        let brightening = luma(after) / luma(before);
        let powers = [0, 1, 2].map(|c| {
            let cast = after[c] / before[c] / brightening;
            let wanted = before[c] * brightening.powf(GENTLE_LIGHT) * cast.powf(GENTLE_CAST);
            wanted.clamp(MEANS[0], MEANS[1]).ln() / before[c].ln()
        });
        let from = source.colours(source.cells.points());
        let curved = |colour: &Srgb| {
            Srgb([0, 1, 2].map(|c| (colour.0[c] * zoom_in).max(0.0).powf(powers[c]) / zoom_out))
        };
        Self {
            to: from.iter().map(curved).collect(),
            from,
            masses: source.cells.masses().to_vec(),
            neutral: target.is_neutral(),
            slack: 0.0,
        }
    }

    /// How many times as far the colours of `target` lie from their mean as those of `source` do.
    pub fn spread_between(source: &Palette, target: &Palette) -> f64 {
        let [before, after] = [source, target].map(|palette| {
            moments(
                &palette.colours(palette.cells.points()),
                palette.cells.masses(),
            )
            .variance()
        });
        (after / before).sqrt()
    }

    /// Draws the results towards their mean, until they are spread at `most` so many times as far as they began.
    pub fn limit_spread(&mut self, most: f64) {
        let (before, after) = (
            moments(&self.from, &self.masses),
            moments(&self.to, &self.masses),
        );
        let share = most * (before.variance() / after.variance()).sqrt();
        if share < 1.0 {
            for Srgb(colour) in &mut self.to {
                for (level, mean) in colour.iter_mut().zip(after.mean()) {
                    *level = (mean + share * (f64::from(*level) - mean)) as f32;
                }
            }
        }
    }

    /// The least-squares single map through all the `parts`, each with its share. Where they send
    /// one colour to several, it goes to their mean.
    pub fn pooled(parts: &[(f64, &Self)]) -> Self {
        let total: f64 = parts.iter().map(|part| part.0).sum();
        let (mut from, mut to, mut masses, mut slack) = (Vec::new(), Vec::new(), Vec::new(), 0.0);
        for &(share, part) in parts.iter().filter(|part| part.0 > 0.0) {
            from.extend(part.from.iter().map(|colour| colour.0));
            to.extend(&part.to);
            masses.extend(part.masses.iter().map(|mass| mass * share / total));
            slack += part.slack * share / total;
        }

        let cells =
            Cloud::from_parts(Points::collect(3, from.concat()), masses.clone()).k_means(CELLS);
        let mut sums = vec![([0.0; 3], 0.0); cells.masses().len()];
        for ((from, Srgb(to)), mass) in from.iter().zip(to).zip(masses) {
            let gaps = cells
                .points()
                .rows()
                .map(|centre| squared_distance(centre, from));
            let nearest = gaps.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            let (sum, weight) = &mut sums[nearest.map_or(0, |nearest| nearest.0)];
            *sum = [0, 1, 2].map(|c| sum[c] + mass * f64::from(to[c] - from[c]));
            *weight += mass;
        }

        let mut pooled = Self {
            from: Vec::new(),
            to: Vec::new(),
            masses: Vec::new(),
            neutral: parts.iter().all(|part| part.1.neutral),
            slack,
        };
        for (centre, (change, mass)) in cells.points().rows().zip(sums) {
            if mass > 0.0 {
                pooled.from.push(Srgb([0, 1, 2].map(|c| centre[c])));
                pooled.to.push(Srgb(
                    [0, 1, 2].map(|c| centre[c] + (change[c] / mass) as f32),
                ));
                pooled.masses.push(mass);
            }
        }
        pooled
    }

    pub fn table(&self, smoothness: f32) -> Table {
        let zoomed = |colours: &[Srgb]| {
            let colours: Vec<Colour> = colours.iter().map(|colour| colour.0).collect();
            let zoom = zoom(&colours);
            (
                colours
                    .iter()
                    .map(|colour| colour.map(|c| c * zoom))
                    .collect(),
                zoom,
            )
        };

        let (from, zoom_in) = zoomed(&self.from);
        let (to, zoom_out) = zoomed(&self.to);
        let pairs = Pairs {
            from,
            to,
            masses: &self.masses,
        };

        let mut mapped = pairs.smooth_map(smoothness, self.slack);
        for colour in &mut mapped {
            let grey = colour.iter().sum::<f32>() / 3.0;
            *colour = colour.map(|c| if self.neutral { grey } else { c } / zoom_out);
        }
        Table::new(SIDE, zoom_in, &mapped)
    }
}
