//! Pairs of colours, from which a smooth table is fitted.

use super::fit::Pairs;
use super::palette::{CELLS, Palette};
use super::table::{SIDE, Table, zoom};
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::points::squared_distance;
use frbary_core::{Cloud, Gaussian, Points, Srgb, barycentric_projection};

/// The sliced distance from the target that a flat photo gives up for a gentler map, by default.
const SLACK: f64 = 0.0062;

fn moments(colours: &[Srgb], masses: &[f64]) -> Gaussian {
    let points = Points::collect(3, colours.iter().flat_map(|colour| colour.0));
    Cloud::from_parts(points, masses.to_vec()).moments()
}

/// Colours, and where exact transport sends them.
#[derive(Clone, Debug, Default)]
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

    /// The colours of `source`, and what `change` makes of them.
    pub fn through(source: &Palette, change: impl Fn(Colour) -> Colour) -> Self {
        let from = source.colours(source.cells.points());
        let to = Vec::from_iter(from.iter().map(|colour| Srgb(change(colour.0))));
        Self {
            neutral: to
                .iter()
                .all(|Srgb([red, green, blue])| red == green && green == blue),
            from,
            to,
            masses: source.cells.masses().to_vec(),
            slack: 0.0,
        }
    }

    /// The mean brightness of the results.
    pub fn brightness(&self) -> f32 {
        let results = self.to.iter().zip(&self.masses);
        results
            .map(|(colour, &mass)| mass as f32 * luma(colour.0))
            .sum()
    }

    /// Scales the results until they have this mean brightness.
    pub fn set_brightness(&mut self, wanted: f32) {
        let gain = wanted / self.brightness().max(1e-3);
        for Srgb(colour) in &mut self.to {
            *colour = colour.map(|level| (gain * level).min(1.0));
        }
    }

    /// Draws the results towards their mean, until they are spread at `most` so many times as far
    /// as those of `other` are. Returns the share of their spread that is left.
    pub fn limit_spread(&mut self, most: f64, other: &Self) -> f32 {
        let [usual, own] = [&other.to, &self.to].map(|colours| moments(colours, &self.masses));
        let share = (most * (usual.variance() / own.variance()).sqrt()).min(1.0);
        for Srgb(colour) in &mut self.to {
            for (level, mean) in colour.iter_mut().zip(own.mean()) {
                *level = (mean + share * (f64::from(*level) - mean)) as f32;
            }
        }
        share as f32
    }

    /// Leaves each result only this `share` of the way from where `start` has the same colour.
    pub fn go_only(&mut self, share: f32, start: &Self) {
        for (Srgb(colour), Srgb(start)) in self.to.iter_mut().zip(&start.to) {
            *colour = [0, 1, 2].map(|c| start[c] + share * (colour[c] - start[c]));
        }
        self.neutral &= start.neutral || share == 1.0;
    }

    /// Gives this `share` of the mass to `other` pairs.
    pub fn join(&mut self, share: f64, other: Self) {
        for mass in &mut self.masses {
            *mass *= 1.0 - share;
        }
        self.masses
            .extend(other.masses.iter().map(|mass| share * mass));
        self.from.extend(other.from);
        self.to.extend(other.to);
        self.neutral &= other.neutral;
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
            neutral: parts.iter().all(|part| part.1.neutral || part.0 == 0.0),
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
