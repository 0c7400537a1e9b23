//! Finding a plain backdrop, such as a studio's paper or a slide's glass.
//!
//! It is one colour and noise, and surrounds the subject. A sky or a wall has a gradient, and
//! reaches only some sides of the frame.

use super::Photo;
use super::window::{gap, probes};
use frbary_core::colour::Colour;

/// The share of the frame's rim that a backdrop covers, and the share of the whole frame.
const RIM: f32 = 0.6;
const AREA: std::ops::Range<f32> = 0.15..0.995;
/// The most noise, as the median distance from its colour: in a grey backdrop, which may also be
/// unevenly lit, and in a coloured one, which could be a sky.
const NOISE: [f32; 2] = [4.5 / 255.0, 2.5 / 255.0];
/// Channels that differ by more than this make a colour.
const GREY: f32 = 20.0 / 255.0;
/// A subject's edge blends into the backdrop, so the change fades in over this distance.
const FADE: f32 = 24.0 / 255.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Backdrop {
    colour: Colour,
    /// How far its pixels lie from that, in any channel.
    reach: f32,
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<f32> = values.collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f32::total_cmp).1
}

impl Backdrop {
    /// Levels count in `unit`s of full scale.
    pub(super) fn of(photo: &Photo, unit: f32) -> Option<Self> {
        let (columns, rows) = (&photo.window.columns, &photo.window.rows);
        let at = |x: usize, y: usize| photo.pixel(y * photo.width + x).0;
        let [sides, ends] = [columns, rows].map(|range| [range.start, range.end - 1]);
        let across = ends
            .into_iter()
            .flat_map(|y| probes(columns).map(move |x| at(x, y)));
        let down = sides
            .into_iter()
            .flat_map(|x| probes(rows).map(move |y| at(x, y)));
        let rim: Vec<Colour> = across.chain(down).collect();

        let colour = [0, 1, 2].map(|c| median(rim.iter().map(|own| own[c])));
        let noise = median(rim.iter().map(|&own| gap(own, colour)));
        let is_coloured = gap(colour, [colour[1]; 3]) > GREY * unit;
        let backdrop = Self {
            colour,
            reach: 3.0 * noise + 2.0 / 255.0 * unit,
        };
        let share = |colours: &[Colour]| {
            colours.iter().filter(|&&own| backdrop.holds(own)).count() as f32 / colours.len() as f32
        };

        let corners = ends.map(|y| sides.map(|x| at(x, y)));
        // Blown highlights have no noise, and often fill three corners of an ordinary photo.
        let fewest_corners = if noise > 0.0 { 0.75 } else { 1.0 };
        let is_plain = noise <= NOISE[usize::from(is_coloured)] * unit;
        if !is_plain || share(&rim) < RIM || share(corners.as_flattened()) < fewest_corners {
            return None;
        }

        // What is left must be a subject, and not more of the same surface in other light.
        let all = probes(rows).flat_map(|y| probes(columns).map(move |x| at(x, y)));
        let all: Vec<Colour> = all.collect();
        let others = all.iter().filter(|&&own| !backdrop.holds(own));
        let stands_out =
            || median(others.map(|&own| gap(own, colour))) > backdrop.reach + FADE * unit;
        (AREA.contains(&share(&all)) && stands_out()).then_some(backdrop)
    }

    /// Whether a stored colour is the backdrop's.
    pub fn holds(&self, colour: Colour) -> bool {
        gap(colour, self.colour) <= self.reach
    }

    /// The share of its change that a stored colour gets.
    pub fn change_of(&self, colour: Colour) -> f32 {
        ((gap(colour, self.colour) - self.reach) / FADE).clamp(0.0, 1.0)
    }
}
