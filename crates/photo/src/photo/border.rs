//! Finding the picture inside letterbox bars or a plain border, and frames with no picture at all.
//!
//! A band is a border only if the opposite side has one of the same colour, and the picture begins
//! along a straight line or the two are equally thick. A clear sky or a shadow is not like that.

use super::window::{Window, gap, probes};
use super::{Backdrop, Photo};
use std::ops::Range;

/// How far a plain area's pixels may lie from its colour, as a share of the photo's own range.
/// Dither and JPEG noise stay within it.
const PLAIN: f32 = 3.5 / 255.0;
/// The same beside the picture, where JPEG rings for up to a block.
const RINGING: f32 = 24.0 / 255.0;
const BLOCK: usize = 16;
/// The deviation up to which a frame is blank: the sensor noise of a capped lens or a white card.
const BLANK: f32 = 2.5 / 255.0;
/// A smaller image of one colour is a swatch, not a frame.
const SMALLEST_FRAME: usize = 17;

/// The lines of `lines` that lie between two bands, given each line's colours by `line`.
fn between_bands(
    lines: &Range<usize>,
    unit: f32,
    line: impl Fn(usize) -> Vec<[f32; 3]>,
) -> Range<usize> {
    let edge = line(lines.start);
    let colour = edge[edge.len() / 2];
    let differing = |index: usize, limit: f32| {
        let colours = line(index);
        colours
            .iter()
            .filter(|&&other| gap(other, colour) > limit * unit)
            .count() as f32
            / colours.len() as f32
    };

    // A band's thickness, and whether the picture then begins at once.
    let band = |at: &dyn Fn(usize) -> usize| {
        let half = lines.len() / 2;
        let plain = (0..half)
            .take_while(|&depth| differing(at(depth), PLAIN) < 0.01)
            .count();
        let begins = |&depth: &usize| differing(at(depth), RINGING) > 0.3;
        let rings = |&depth: &usize| differing(at(depth), RINGING) < 0.02;
        let edge = plain + (plain..half).take(BLOCK).take_while(rings).count();
        let sharp = (edge..half).take(2).find(begins);
        (
            if plain == 0 {
                0
            } else {
                sharp.map_or(plain, |_| edge)
            },
            sharp.is_some() || differing(at(plain), PLAIN) > 0.6,
        )
    };

    let (first, first_is_sharp) = band(&|depth| lines.start + depth);
    let (last, last_is_sharp) = band(&|depth| lines.end - 1 - depth);

    let is_even = first.abs_diff(last) <= 1;
    let is_straight =
        (first_is_sharp && last_is_sharp) || (is_even && (first_is_sharp || last_is_sharp));
    if first.min(last) > 0 && first + last + 2 < lines.len() && is_straight {
        lines.start + first..lines.end - last
    } else {
        lines.clone()
    }
}

impl Photo {
    /// Sets letterbox bars, plain borders and a plain backdrop aside, so that they neither count
    /// nor change. Of a blank frame, nothing is left.
    pub fn ignore_borders(&mut self) {
        let colour = |x: usize, y: usize| self.pixel(y * self.width + x).0;
        let mut window = Window::whole(self.width, self.height);
        let spread: Vec<[f32; 3]> = probes(&window.rows)
            .flat_map(|y| probes(&window.columns).map(move |x| colour(x, y)))
            .collect();
        // Ten or twelve bits in a 16-bit file fill only the bottom of its range.
        let brightest = spread.as_flattened().iter().copied().fold(0.0, f32::max);
        let unit = if self.pixels.is_eight_bit() {
            1.0
        } else {
            (4.0 * brightest).min(1.0)
        };

        if spread.as_flattened().iter().any(|level| !level.is_finite()) {
            return;
        }
        if self.width.min(self.height) >= SMALLEST_FRAME && is_blank(&spread, unit) {
            self.window = Window::whole(0, 0);
            return;
        }

        // Twice, since a letterboxed picture may stand in a border of another colour.
        for _ in 0..2 {
            window.rows = between_bands(&window.rows, unit, |y| {
                probes(&window.columns).map(|x| colour(x, y)).collect()
            });
            window.columns = between_bands(&window.columns, unit, |x| {
                probes(&window.rows).map(|y| colour(x, y)).collect()
            });
            window.rows = between_bands(&window.rows, unit, |y| {
                probes(&window.columns).map(|x| colour(x, y)).collect()
            });
        }
        self.window = window;
        if self.window.columns.len().min(self.window.rows.len()) >= SMALLEST_FRAME {
            self.backdrop = Backdrop::of(self, unit);
        }
    }

    /// Whether [`Self::ignore_borders`] found a plain backdrop.
    pub fn has_backdrop(&self) -> bool {
        self.backdrop.is_some()
    }

    /// Whether [`Self::ignore_borders`] found no picture.
    pub fn is_blank(&self) -> bool {
        self.window.area() == 0
    }

    /// Undoes [`Self::ignore_borders`].
    pub fn include_borders(&mut self) {
        self.window = Window::whole(self.width, self.height);
        self.backdrop = None;
    }

    /// The photo, or for a blank frame a copy in which every pixel counts.
    pub(crate) fn whole_if_blank(&self) -> std::borrow::Cow<'_, Self> {
        let mut photo = std::borrow::Cow::Borrowed(self);
        if self.is_blank() {
            photo.to_mut().include_borders();
        }
        photo
    }
}

/// Whether the colours are one colour and noise. Noise, unlike a faint picture, leaves the means of
/// runs of pixels alike.
fn is_blank(colours: &[[f32; 3]], unit: f32) -> bool {
    let mean = |colours: &[[f32; 3]]| -> [f32; 3] {
        std::array::from_fn(|c| {
            (colours
                .iter()
                .map(|colour| f64::from(colour[c]))
                .sum::<f64>()
                / colours.len() as f64) as f32
        })
    };

    let centre = mean(colours);
    let variance = colours
        .iter()
        .map(|&colour| gap(colour, centre).powi(2))
        .sum::<f32>()
        / colours.len() as f32;
    variance.sqrt() <= 1.5 * BLANK * unit
        && colours
            .iter()
            .all(|&colour| gap(colour, centre) <= 6.0 * BLANK * unit)
        && colours
            .chunks_exact(32)
            .all(|run| gap(mean(run), centre) <= BLANK * unit)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::photo::Pixels;

    fn window(level: impl Fn(usize, usize) -> usize) -> Window {
        let samples = (0..120 * 90)
            .map(|index| level(index % 120, index / 120) as u8)
            .collect();
        let mut photo = Photo::from_pixels(120, 90, Pixels::Eight(samples)).unwrap();
        photo.ignore_borders();
        photo.window
    }

    fn texture(x: usize, y: usize) -> usize {
        60 + (x * 7 + y * 13) % 120
    }

    #[test]
    fn bars_and_borders_are_found_to_the_pixel() {
        for (columns, rows, level) in [
            (0..120, 11..79, 0),
            (9..111, 0..90, 16),
            (5..115, 5..70, 255),
        ] {
            let inside = |x: usize, y: usize| columns.contains(&x) && rows.contains(&y);
            let found = window(|x, y| if inside(x, y) { texture(x, y) } else { level });
            assert_eq!(found, Window { columns, rows });
        }
    }

    #[test]
    fn a_sky_a_shadow_and_a_subject_on_white_are_picture() {
        let horizon = window(|x, y| if y < 30 { 255 } else { texture(x, y) });
        let silhouette = window(|x, y| {
            if y < 20 {
                255
            } else if y > 70 {
                0
            } else {
                texture(x, y)
            }
        });

        let ball = window(|x, y| {
            if x.abs_diff(60).pow(2) + y.abs_diff(45).pow(2) < 900 {
                texture(x, y)
            } else {
                255
            }
        });

        assert_eq!(
            [horizon, silhouette, ball].map(|window| window.area()),
            [120 * 90; 3]
        );
    }

    #[test]
    fn noise_is_blank_and_a_faint_gradient_or_a_star_is_not() {
        assert_eq!(window(|x, y| 248 + (x * 7 + y * 13) % 5).area(), 0);
        assert!(window(|_, y| 120 + y / 8).area() > 0);
        assert!(window(|x, y| if (x, y) == (30, 40) { 200 } else { 0 }).area() > 0);
    }
}
