//! Recolouring a photo with the lightest filter that keeps it clean.
//!
//! A wider filter keeps more of the photo's own texture and so matches the palette less exactly.
//! Each is tried on patches of the photo, lightest first, until noise and detail survive well enough.

use super::Lut;
use super::filter::{self, Reach};
use crate::error::Result;
use crate::numeric::points::dot;
use crate::photo::{Mask, Photo, Pixels, Sample};

/// Filters from the lightest to the widest.
const LADDER: [Reach; 6] = [
    Reach {
        side: 4,
        range: 0.1,
    },
    Reach {
        side: 4,
        range: 0.15,
    },
    Reach {
        side: 4,
        range: 0.28,
    },
    Reach {
        side: 8,
        range: 0.2,
    },
    Reach {
        side: 8,
        range: 0.32,
    },
    Reach {
        side: 16,
        range: 0.28,
    },
];
/// What is allowed at smoothness 1: the growth of noise, and the loss of correlation in detail.
const NOISE_GROWTH: f64 = 0.21;
const DETAIL_LOSS: f64 = 0.023;
/// Neighbours this close in every channel lie in a flat area, where a step is noise.
const FLAT: f32 = 3.5 / 255.0;
/// Patches along each side of the photo, their size, and the rim of each that is not measured.
const PATCHES: usize = 24;
const PATCH: usize = 32;
const RIM: usize = 4;

/// Evenly spread patches stacked in a column, and its width. A small photo is its own patch.
fn patches<T: Sample>(
    samples: &[T],
    (width, height): (usize, usize),
    channels: usize,
) -> (Vec<T>, usize) {
    if width.min(height) < PATCH || width * height <= (PATCHES * PATCH).pow(2) {
        return (samples.to_vec(), width);
    }

    let corner =
        |place: usize, length: usize| (2 * place + 1) * (length - PATCH) / (2 * PATCHES) / 16 * 16;
    let row = |row: usize| {
        let x = corner(row / PATCH % PATCHES, width);
        let y = corner(row / PATCH / PATCHES, height) + row % PATCH;
        &samples[(y * width + x) * channels..][..PATCH * channels]
    };
    (
        (0..PATCHES * PATCHES * PATCH)
            .map(row)
            .collect::<Vec<_>>()
            .concat(),
        PATCH,
    )
}

/// How far steps between neighbours grew in flat areas, and how much of the correlation between
/// the two images' steps in brightness was lost. Both are zero for an unchanged image.
fn harm<T: Sample>(before: &[T], after: &[T], width: usize, channels: usize) -> (f64, f64) {
    let rim = if width == PATCH { RIM } else { 0 };
    let mut noise = [1e-12; 2];
    let mut detail = [1e-12; 3];
    for y in (0..before.len() / channels / width)
        .step_by(2)
        .filter(|y| (rim..PATCH - rim).contains(&(y % PATCH)))
    {
        for at in (rim + 1..width - rim).map(|x| (y * width + x) * channels) {
            let [old, new] = [before, after].map(|image| {
                [0, 1, 2].map(|c| {
                    (image[at + c].into() - image[at + c - channels].into()) * T::FULL.recip()
                })
            });

            if old.iter().all(|step| step.abs() < FLAT) {
                noise = [
                    noise[0] + f64::from(dot(&old, &old)),
                    noise[1] + f64::from(dot(&new, &new)),
                ];
            }
            let [old, new] = [old, new].map(|step| f64::from(dot(&step, &[0.3, 0.59, 0.11])));
            detail = [
                detail[0] + old * old,
                detail[1] + new * new,
                detail[2] + old * new,
            ];
        }
    }
    (
        (noise[1] / noise[0]).sqrt() - 1.0,
        1.0 - detail[2] / (detail[0] * detail[1]).sqrt(),
    )
}

impl Lut {
    /// Recolours the photo in place, as far as `mask` selects each pixel. Alpha is untouched.
    pub fn apply(&self, photo: &mut Photo, mask: Option<&Mask>) -> Result<()> {
        mask.map_or(Ok(()), |mask| mask.check(photo))?;
        let size = photo.size();
        let channels = photo.channels;
        let selected = |x: usize, y: usize| mask.map_or(1.0, |mask| mask.at(size, y * size.0 + x));
        match &mut photo.pixels {
            Pixels::Eight(samples) => filter::run(
                self,
                self.reach(samples, size, channels),
                samples,
                size.0,
                channels,
                selected,
            ),
            Pixels::Sixteen(samples) => filter::run(
                self,
                self.reach(samples, size, channels),
                samples,
                size.0,
                channels,
                selected,
            ),
        }
        Ok(())
    }

    fn reach<T: Sample>(&self, samples: &[T], size: (usize, usize), channels: usize) -> Reach {
        if self.smoothing == 0.0 {
            return Reach {
                range: 0.0,
                ..LADDER[0]
            };
        }

        if self.steady {
            return LADDER[(1 + self.smoothing.round() as usize).min(LADDER.len() - 1)];
        }
        let (before, width) = patches(samples, size, channels);
        let [lighter @ .., widest] = LADDER;
        let is_clean = |&reach: &Reach| {
            let mut after = before.clone();
            filter::run(self, reach, &mut after, width, channels, |_, _| 1.0);
            let (noise, detail) = harm(&before, &after, width, channels);
            f64::from(self.smoothing) * (noise / NOISE_GROWTH).max(detail / DETAIL_LOSS) <= 1.0
        };
        lighter.into_iter().find(is_clean).unwrap_or(widest)
    }
}
