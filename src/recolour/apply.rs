//! Recolouring a photo with the lightest filter that keeps it clean.
//!
//! A wider filter keeps more of the photo's own texture and so matches the palette less exactly.
//! Each is tried on patches of the photo, lightest first, until noise and detail survive well enough.

use super::filter::{self, Layout, Reach, Selection};
use super::lut::{Lut, is_clipped};
use crate::error::Result;
use crate::photo::pixels::with_samples;
use crate::photo::{Colour, Mask, Photo, Pixels, Sample, Window, luma};
use rayon::prelude::*;

/// Each filter's block side and range, from the lightest to the widest.
const FILTERS: [(usize, f32); 6] = [
    (4, 0.1),
    (4, 0.15),
    (4, 0.28),
    (8, 0.2),
    (8, 0.32),
    (16, 0.28),
];
/// What is allowed at smoothness 1: the growth of noise beyond that of contrast, and the loss of
/// correlation in detail.
const NOISE_GROWTH: f64 = 0.19;
const DETAIL_LOSS: f64 = 0.023;
/// The share of contrast's gain below which detail looks hazy, and is raised to it.
const CRISP: f64 = 0.96;
/// Neighbours this close in every channel lie in a flat area, where a step is noise.
const FLAT: f32 = 3.5 / 255.0;
/// Patches along each side of the photo, their size, and the rim of each that is not measured.
const PATCHES: usize = 20;
const PATCH: usize = 32;
const RIM: usize = 4;
/// The side of the blocks between which contrast is measured.
const BLOCK: usize = 16;
/// Rows that are measured together, which is a whole number of patches.
const MEASURED_ROWS: usize = 8 * PATCH;

fn filter_number(index: usize) -> Reach {
    let (side, range) = FILTERS[index.min(FILTERS.len() - 1)];
    Reach {
        side,
        range,
        gain: 1.0,
        most: f32::MAX,
    }
}

/// Evenly spread patches stacked in a column, and their layout. A small picture is its own patch.
fn patches<T: Sample>(samples: &[T], layout: &Layout) -> (Vec<T>, Layout) {
    let Layout {
        width,
        channels,
        window,
        ..
    } = layout;
    let run = |x: usize, y: usize, length: usize| {
        &samples[((window.rows.start + y) * width + window.columns.start + x) * channels..]
            [..length * channels]
    };

    let across = window.columns.len();
    let down = window.rows.len();
    let corner = |place: usize, length: usize| {
        (2 * place + 1) * (length - PATCH) / (2 * PATCHES) / BLOCK * BLOCK
    };
    let patch_row = |row: usize| {
        run(
            corner(row / PATCH % PATCHES, across),
            corner(row / PATCH / PATCHES, down) + row % PATCH,
            PATCH,
        )
    };

    let rows: Vec<&[T]> = if across.min(down) < PATCH || window.area() <= (PATCHES * PATCH).pow(2) {
        (0..down).map(|y| run(0, y, across)).collect()
    } else {
        (0..PATCHES * PATCHES * PATCH).map(patch_row).collect()
    };
    let width = rows[0].len() / channels;
    (
        rows.concat(),
        Layout {
            width,
            window: Window::whole(width, rows.len()),
            ..layout.clone()
        },
    )
}

/// What a change did to a picture. Each is 1 if it did nothing.
struct Effect {
    /// The gain of steps between neighbours in flat areas, over that of contrast if it rose.
    noise: f64,
    /// The gain of steps in brightness between neighbours, over that of contrast.
    crispness: f64,
    /// The correlation of those steps.
    likeness: f64,
    /// The gain of contrast.
    contrast: f64,
}

/// The sum of squared steps in brightness between blocks side by side.
fn contrast(colours: &[Colour], width: usize) -> f64 {
    let band = |rows: &[Colour]| {
        let mut sums = vec![0.0; width / BLOCK];
        for row in rows.chunks_exact(width) {
            sums.iter_mut()
                .zip(row.chunks_exact(BLOCK))
                .for_each(|(sum, run)| *sum += run.iter().copied().map(luma).sum::<f32>());
        }
        sums.windows(2)
            .map(|pair| f64::from(pair[1] - pair[0]).powi(2))
            .sum::<f64>()
    };
    colours.chunks(BLOCK * width).map(band).sum::<f64>()
}

/// Sums over some rows, before and after a change.
#[derive(Default)]
struct Sums {
    /// Of squared steps between neighbours in flat areas.
    noise: [f64; 2],
    /// Of squared steps in brightness, and of their products.
    detail: [f64; 2],
    shared: f64,
    contrast: [f64; 2],
}

impl Sums {
    fn new(before: &[Colour], after: &[Colour], width: usize, flat: f32) -> Self {
        let rim = if width == PATCH { RIM } else { 0 };
        let mut sums = Self {
            contrast: [before, after].map(|colours| contrast(colours, width)),
            ..Self::default()
        };
        let is_inside = |y: &usize| (rim..PATCH - rim).contains(&(y % PATCH));
        for y in (0..before.len() / width).step_by(2).filter(is_inside) {
            for at in y * width + rim + 1..(y + 1) * width - rim {
                if is_clipped(before[at]) || is_clipped(before[at - 1]) {
                    continue;
                }
                let steps =
                    [before, after].map(|image| [0, 1, 2].map(|c| image[at][c] - image[at - 1][c]));
                let is_flat = steps[0].iter().all(|step| step.abs() < flat);
                let rises = steps.map(|step| f64::from(luma(step)));
                for side in 0..2 {
                    let [red, green, blue] = steps[side];
                    sums.noise[side] +=
                        f64::from(f32::from(is_flat) * (red * red + green * green + blue * blue));
                    sums.detail[side] += rises[side] * rises[side];
                }
                sums.shared += rises[0] * rises[1];
            }
        }
        sums
    }
}

impl Effect {
    fn new(parts: &[Sums]) -> Self {
        let total = |pick: &dyn Fn(&Sums) -> f64| 1e-12 + parts.iter().map(pick).sum::<f64>();
        let [noise, detail, contrast] = [0, 1, 2].map(|which| {
            [0, 1].map(|side| total(&|sums| [sums.noise, sums.detail, sums.contrast][which][side]))
        });
        let gain = ((contrast[1] + 1e-9) / (contrast[0] + 1e-9)).sqrt();
        Self {
            contrast: gain,
            noise: (noise[1] / noise[0]).sqrt() / gain.max(1.0),
            crispness: (detail[1] / detail[0]).sqrt() / gain,
            likeness: total(&|sums| sums.shared) / (detail[0] * detail[1]).sqrt(),
        }
    }
}

impl Lut {
    pub(crate) fn spares_backdrop_of(&self, photo: &Photo) -> bool {
        photo.has_backdrop() && !self.changes_backdrop
    }

    /// Recolours the photo in place, as far as `mask` selects each pixel. Alpha is untouched.
    pub fn apply(&self, photo: &mut Photo, mask: Option<&Mask>) -> Result<()> {
        mask.map_or(Ok(()), |mask| mask.check(photo))?;
        if photo.is_blank() {
            return Ok(());
        }

        let size = photo.size();
        let layout = Layout {
            width: photo.width,
            channels: photo.channels,
            nodata: photo.nodata,
            window: photo.window.clone(),
            backdrop: photo
                .backdrop
                .filter(|_| !self.changes_backdrop && mask.is_none()),
        };

        let selected = mask.map(|mask| move |x: usize, y: usize| mask.at(size, y * size.0 + x));
        let selected = selected.as_ref().map(|selected| selected as Selection);
        with_samples!(&mut photo.pixels, samples => {
            filter::run(self, self.reach(samples, &layout), samples, &layout, selected);
        });
        Ok(())
    }

    fn reach<T: Sample>(&self, samples: &[T], layout: &Layout) -> Reach {
        let Some(filtering) = &self.filtering else {
            return Reach {
                side: BLOCK,
                range: 0.0,
                gain: 1.0,
                most: f32::MAX,
            };
        };

        if filtering.is_steady {
            return filter_number(1 + filtering.smoothness.round() as usize);
        }

        let (patches, layout) = patches(samples, layout);
        let in_srgb = |samples: &[T]| {
            let colour = |pixel: &[T]| [0, 1, 2].map(|c| pixel[c].unit());
            self.storage.profile.decode(
                &samples
                    .chunks_exact(layout.channels)
                    .map(colour)
                    .collect::<Vec<_>>(),
            )
        };

        let length = MEASURED_ROWS * layout.width * layout.channels;
        let before: Vec<Vec<Colour>> = patches.par_chunks(length).map(in_srgb).collect();
        let effect = |reach: Reach| {
            let mut after = patches.clone();
            filter::run(self, reach, &mut after, &layout, None);
            let sums = |(after, before): (&[T], &Vec<Colour>)| {
                Sums::new(
                    before,
                    &in_srgb(after),
                    layout.width,
                    FLAT / self.table.zoom,
                )
            };
            Effect::new(
                &after
                    .par_chunks(length)
                    .zip(&before)
                    .map(sums)
                    .collect::<Vec<_>>(),
            )
        };

        let mut reach = filter_number(0);
        for (index, filter) in FILTERS.into_iter().enumerate() {
            (reach.side, reach.range) = filter;
            let mut found = effect(reach);
            // The table's mean slope only guesses how contrast will grow in this photo.
            if found.crispness < CRISP - 0.03 {
                reach.gain = (reach.gain * (CRISP / found.crispness) as f32).min(1.6);
                reach.most = f32::MAX;
                found = effect(reach);
            } else if index == 0 && found.crispness > 1.0 {
                reach.most = found.contrast.max(1.0) as f32;
                found = effect(reach);
            }

            let harm =
                ((found.noise - 1.0) / NOISE_GROWTH).max((1.0 - found.likeness) / DETAIL_LOSS);
            if f64::from(filtering.smoothness) * harm <= 1.0 {
                break;
            }
        }
        reach
    }
}
