//! Label images, in which equal colours mean the same kind of thing.

use super::Photo;
use super::window::gap;
use frbary_core::colour::Colour;
use frbary_core::{Error, Result, ensure};
use std::collections::BTreeMap;

/// The most labels in one image, and the number of a pixel that has none.
const MOST_LABELS: usize = 32;
const UNLABELLED: u8 = u8::MAX;
/// A larger image is read at every so many pixels, to stay about this long.
const LONGEST: usize = 1536;
/// A label has this share of the image in areas of just its colour.
const LEAST_SHARE: f32 = 1e-4;
/// An image has soft or JPEG edges if its stray pixels are this many for each pixel on an edge.
const STRAYS: f32 = 0.05;
/// Its colours then count as equal within this share of the widest gap between labels.
const TOLERANCE: f32 = 0.12;
/// How far two images' proportions may differ.
const STRETCH: f64 = 0.03;
/// What stands for the colour of transparent pixels.
const TRANSPARENT: Colour = [-1.0; 3];

/// One kind of thing.
#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub name: String,
    colour: Colour,
}

/// A label for each pixel. They are stretched over any photo of the same proportions.
#[derive(Clone)]
pub struct Regions {
    name: String,
    /// Of the image as it was given, and of `numbers`.
    given_size: (usize, usize),
    pub(crate) size: (usize, usize),
    /// Each pixel's place among the `labels`.
    numbers: Vec<u8>,
    pub(crate) labels: Vec<Label>,
    /// How far a colour may lie from its label's.
    tolerance: f32,
}

impl std::fmt::Debug for Regions {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Regions").field(&self.labels).finish()
    }
}

/// The pixels that are read of an image of this size, and their width and height.
fn picks((width, height): (usize, usize)) -> (Vec<usize>, (usize, usize)) {
    let stride = width.max(height).div_ceil(LONGEST);
    let size = (width.div_ceil(stride), height.div_ceil(stride));
    let mut picks = Vec::new();
    for y in 0..size.1 {
        let row = (2 * y + 1) * height / (2 * size.1);
        picks.extend((0..size.0).map(|x| row * width + (2 * x + 1) * width / (2 * size.0)));
    }
    (picks, size)
}

/// The colours that fill areas, the commonest first, and how many pixels lie on an edge.
fn flat_colours(colours: &[Colour], width: usize) -> (Vec<Colour>, usize) {
    let mut counts: BTreeMap<[u32; 3], usize> = BTreeMap::new();
    let mut edges = 0;
    for (index, colour) in colours.iter().enumerate() {
        let right = usize::from((index + 1) % width > 0);
        let is_equal = |step: usize| {
            colours
                .get(index + step)
                .is_none_or(|other| other == colour)
        };
        if is_equal(right) && is_equal(width) && is_equal(width + right) {
            *counts.entry(colour.map(f32::to_bits)).or_default() += 1;
        } else {
            edges += 1;
        }
    }
    let mut counts = Vec::from_iter(counts);
    counts.retain(|&(_, count)| count as f32 >= LEAST_SHARE * colours.len() as f32);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let flat = counts.into_iter().map(|(bits, _)| bits.map(f32::from_bits));
    (flat.collect(), edges)
}

fn widest_gap(colours: &[Colour]) -> f32 {
    let opaque = || colours.iter().filter(|&&colour| colour != TRANSPARENT);
    let gaps = opaque().flat_map(|&a| opaque().map(move |&b| gap(a, b)));
    gaps.fold(0.0, f32::max)
}

fn name_of(colour: Colour) -> String {
    if colour == TRANSPARENT {
        return "transparent".into();
    }
    let [red, green, blue] = colour.map(|level| (255.0 * level).round() as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

impl Regions {
    /// From an image of flat colours, whose edges may be soft. Errors call it `name`.
    pub fn from_photo(photo: &Photo, name: &str) -> Result<Self> {
        let (picks, size) = picks(photo.size());
        let mut colours = Vec::with_capacity(picks.len());
        for index in picks {
            let is_clear = photo.opacity(index) < 0.5;
            colours.push(if is_clear {
                TRANSPARENT
            } else {
                photo.pixel(index).0
            });
        }

        let (flat, edges) = flat_colours(&colours, size.0);
        let strays = colours
            .iter()
            .filter(|colour| !flat.contains(colour))
            .count();
        let is_soft = strays as f32 > STRAYS * edges as f32;
        let mut regions = Self::unlabelled(name, photo.size(), size);
        if is_soft {
            regions.tolerance = TOLERANCE * widest_gap(&flat);
        }
        for colour in flat {
            if regions.number_of(colour, regions.tolerance).is_none() {
                regions.labels.push(Label {
                    name: name_of(colour),
                    colour,
                });
            }
        }
        regions.filled(&colours)
    }

    /// From a whole number for each pixel, the top row first. Equal numbers are one label.
    pub fn from_numbers(width: usize, height: usize, numbers: &[i64], name: &str) -> Result<Self> {
        super::check_size(width, height)?;
        ensure!(
            numbers.len() == width * height,
            "{name} has {} labels for {width} by {height} pixels",
            numbers.len()
        );
        // Pieces of 22 bits are exact in `f32`.
        let colour = |number: i64| [0, 22, 44].map(|shift| (number >> shift & 0x3f_ffff) as f32);
        let (picks, size) = picks((width, height));
        let distinct =
            std::collections::BTreeSet::from_iter(picks.iter().map(|&pick| numbers[pick]));
        let mut regions = Self::unlabelled(name, (width, height), size);
        for number in distinct {
            regions.labels.push(Label {
                name: number.to_string(),
                colour: colour(number),
            });
        }
        regions.filled(&Vec::from_iter(
            picks.into_iter().map(|pick| colour(numbers[pick])),
        ))
    }

    fn unlabelled(name: &str, given_size: (usize, usize), size: (usize, usize)) -> Self {
        Self {
            name: name.into(),
            given_size,
            size,
            numbers: Vec::new(),
            labels: Vec::new(),
            tolerance: 0.0,
        }
    }

    /// With the label of each of the pixels' `colours`. Blends of two labels get none.
    fn filled(mut self, colours: &[Colour]) -> Result<Self> {
        let refusal = |cause: &str| {
            Error::invalid(format!(
                "{} is not an image of labels: {cause}; paint each kind of thing in one flat colour",
                self.name
            ))
        };
        if self.labels.len() > MOST_LABELS {
            return Err(refusal(&format!("it has more than {MOST_LABELS} of them")));
        }
        let number = |&colour: &Colour| {
            self.number_of(colour, self.tolerance)
                .map_or(UNLABELLED, |number| number as u8)
        };
        let numbers = Vec::from_iter(colours.iter().map(number));
        if 2 * numbers
            .iter()
            .filter(|&&number| number == UNLABELLED)
            .count()
            > numbers.len()
        {
            return Err(refusal("most of it has no flat colour"));
        }
        self.numbers = numbers;
        Ok(self)
    }

    /// The label nearest to `colour`, if one is within `tolerance`.
    fn number_of(&self, colour: Colour, tolerance: f32) -> Option<usize> {
        let gaps = self.labels.iter().map(|label| gap(label.colour, colour));
        let (number, gap) = gaps.enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (gap <= tolerance).then_some(number)
    }

    /// The number in `other` of this image's label number `label`.
    pub(crate) fn counterpart(&self, label: usize, other: &Self) -> Option<usize> {
        other.number_of(
            self.labels[label].colour,
            self.tolerance.max(other.tolerance),
        )
    }

    /// The label's number at a `place` from 0 to 1 across and down.
    pub(crate) fn at(&self, place: [f32; 2]) -> Option<usize> {
        let (width, height) = self.size;
        let x = ((place[0] * width as f32) as usize).min(width - 1);
        let y = ((place[1] * height as f32) as usize).min(height - 1);
        let number = self.numbers[y * width + x];
        (number != UNLABELLED).then_some(number.into())
    }

    /// Fails unless the labels have the shape of the photo. They may be of another size.
    pub fn check(&self, photo: &Photo) -> Result<()> {
        let (width, height) = self.given_size;
        let (wide, high) = photo.size();
        let apart = (width * high).abs_diff(height * wide);
        ensure!(
            apart <= wide.max(high) || apart as f64 <= STRETCH * (width * high) as f64,
            "the regions {} are {width} by {height}, not in the proportions of this photo's {wide} by {high}",
            self.name
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::photo::Pixels;

    fn image(colour: impl Fn(usize, usize) -> [u8; 3]) -> Result<Regions> {
        let pixels = (0..120 * 80).flat_map(|index| colour(index % 120, index / 120));
        let photo = Photo::from_pixels(120, 80, Pixels::Eight(pixels.collect()))?;
        Regions::from_photo(&photo, "labels.png")
    }

    fn names(regions: &Regions) -> Vec<&str> {
        regions.labels.iter().map(|label| &*label.name).collect()
    }

    #[test]
    fn clean_labels_stay_apart_however_near_their_colours() {
        let regions = image(|x, _| [[0, 0, 0, 1, 1, 255][x / 20]; 3]).unwrap();
        assert_eq!(names(&regions), ["#000000", "#010101", "#ffffff"]);
    }

    #[test]
    fn blends_and_ringing_make_no_labels_of_their_own() {
        let soft = image(|x, y| {
            let green = (32 * x.saturating_sub(70)).min(255) as u8;
            let ringing = if (62..70).contains(&x) {
                (y / 8) as u8
            } else {
                0
            };
            [255 - green - ringing, green, 0]
        })
        .unwrap();
        assert_eq!(names(&soft), ["#ff0000", "#00ff00"]);
        let found = [65.5, 74.5, 100.0].map(|x| soft.at([x / 120.0, 0.9]));
        assert_eq!(found, [Some(0), None, Some(1)]);

        let other = image(|x, _| if x < 90 { [1, 254, 0] } else { [0, 0, 255] }).unwrap();
        assert_eq!(
            [0, 1].map(|label| soft.counterpart(label, &other)),
            [None, Some(0)]
        );
    }

    #[test]
    fn a_picture_is_refused_as_labels() {
        let error = image(|x, y| [x as u8, y as u8, 0]).unwrap_err().to_string();
        assert!(
            error.starts_with("labels.png is not an image of labels"),
            "{error}"
        );
    }
}
