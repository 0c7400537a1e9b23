//! Recolouring a photo's stored samples, a row at a time.

use super::blend::Laid;
use super::filter::{Band, Blocks, Row};
use super::gains::gained;
use super::lut::Lut;
use super::table::{Planes, planes};
use crate::photo::pixels::{clipped, is_nodata, with_samples};
use crate::photo::{Backdrop, Mask, Photo, Pixels, Sample, Window, dither};
use fearless_simd::{Level, dispatch};
use frbary_core::Result;
use frbary_core::colour::Colour;
use rayon::prelude::*;

/// Rows for each task.
const STRIP_ROWS: usize = 64;

/// A table, and the layout of the photo that it is applied to.
struct Painter<'a> {
    lut: &'a Lut,
    /// Its regions, which take the place of its single table.
    regions: Option<Laid<'a>>,
    size: (usize, usize),
    channels: usize,
    window: Window,
    nodata: Option<f32>,
    /// A backdrop that stays as it is.
    backdrop: Option<Backdrop>,
    mask: Option<&'a Mask>,
    /// Whether results are black and white, so that rounding must not part their channels.
    is_grey: bool,
    /// In a photo that goes past white, the stored level above which the table goes on as a plain gain.
    knee: Option<f32>,
}

/// The first three channels of each pixel, from black to white.
#[inline(always)]
fn unpack<T: Sample, const CHANNELS: usize>(samples: &[T], [reds, greens, blues]: &mut Planes) {
    let level = |sample: T| {
        if T::FULL == 1.0 {
            clipped(sample.into())
        } else {
            sample.into() * T::FULL.recip()
        }
    };
    let pixels = samples.as_chunks::<CHANNELS>().0;
    for (((pixel, red), green), blue) in pixels.iter().zip(reds).zip(greens).zip(blues) {
        (*red, *green, *blue) = (level(pixel[0]), level(pixel[1]), level(pixel[2]));
    }
}

/// Adds its change to every pixel of row `y`, from column `first` on.
#[inline(always)]
fn add_all<T: Sample>(pixels: &mut [[T; 3]], changes: &Planes, first: usize, y: usize) {
    let [reds, greens, blues] = changes.each_ref().map(|plane| &plane[..pixels.len()]);
    for (x, pixel) in pixels.iter_mut().enumerate() {
        let noise = dither(first + x, y);
        for (sample, change) in pixel.iter_mut().zip([reds[x], greens[x], blues[x]]) {
            *sample = T::from_level((*sample).into() + T::FULL * change, noise);
        }
    }
}

fn colour_at(planes: &Planes, x: usize) -> Colour {
    [planes[0][x], planes[1][x], planes[2][x]]
}

fn interleaved(planes: &Planes) -> Vec<Colour> {
    (0..planes[0].len()).map(|x| colour_at(planes, x)).collect()
}

fn planar(colours: &[Colour]) -> Planes {
    [0, 1, 2].map(|c| colours.iter().map(|colour| colour[c]).collect())
}

impl Painter<'_> {
    fn row_length(&self) -> usize {
        self.size.0 * self.channels
    }

    fn picture<'a, T>(&self, row: &'a [T]) -> &'a [T] {
        &row[self.window.columns.start * self.channels..self.window.columns.end * self.channels]
    }

    fn is_nodata<T: Sample>(&self, pixel: &[T]) -> bool {
        self.nodata.is_some_and(|nodata| is_nodata(pixel, nodata))
    }

    /// How many times as bright as the `knee` a pixel is, or 1 if it is darker.
    fn excess<T: Sample>(pixel: &[T], knee: f32) -> f32 {
        let levels = pixel[..3].iter().map(|&sample| sample.into());
        levels
            .filter(|level| level.is_finite())
            .fold(knee, f32::max)
            / knee
    }

    /// A row's colours as they are stored, but dimmed to any knee.
    fn stored<T: Sample>(&self, row: &[T]) -> Planes {
        let mut colours = planes(self.window.columns.len());
        let samples = self.picture(row);
        if let Some(knee) = self.knee {
            for (x, pixel) in samples.chunks_exact(self.channels).enumerate() {
                let excess = Self::excess(pixel, knee);
                for (plane, &sample) in colours.iter_mut().zip(pixel) {
                    plane[x] = clipped(sample.into() / excess);
                }
            }
        } else if self.channels == 4 {
            dispatch!(Level::new(), _simd => unpack::<T, 4>(samples, &mut colours));
        } else {
            dispatch!(Level::new(), _simd => unpack::<T, 3>(samples, &mut colours));
        }
        colours
    }

    /// Row `y` in sRGB, with the table's changes. Regions make their changes later.
    fn measure<T: Sample>(&self, row: &[T], y: usize) -> Row {
        let mut colours = self.stored(row);
        let profile = &self.lut.storage.profile;
        if !profile.is_srgb() {
            colours = planar(&profile.decode(&interleaved(&colours)));
        }

        let mut opacities = vec![1.0; self.window.columns.len()];
        if self.channels == 4 || self.nodata.is_some() {
            let pixels = self.picture(row).chunks_exact(self.channels);
            for (opacity, pixel) in opacities.iter_mut().zip(pixels) {
                if self.is_nodata(pixel) {
                    *opacity = 0.0;
                } else if let Some(alpha) = pixel.get(3) {
                    *opacity = alpha.unit();
                }
            }
        }
        let mut changes = match self.regions {
            Some(_) => planes(self.window.columns.len()),
            None => self.lut.table.changes_of(&colours),
        };
        if let Some(gains) = &self.lut.gains {
            let gains = gains.of_row(y, (self.window.columns.len(), self.window.rows.len()));
            for c in 0..3 {
                for ((change, &before), &gain) in
                    changes[c].iter_mut().zip(&colours[c]).zip(&gains[c])
                {
                    *change = gained(before, before + *change, gain) - before;
                }
            }
        }
        Row {
            colours,
            changes,
            opacities,
        }
    }

    /// What is added to the stored colours of row `y` of the picture.
    fn changes<T: Sample>(&self, row: &[T], y: usize, filter: Option<&Band>) -> Planes {
        let Row {
            colours,
            mut changes,
            ..
        } = self.measure(row, y);
        if let Some(regions) = &self.regions {
            let mut details = planes(colours[0].len());
            if let Some(filter) = filter {
                filter.smooth(y, &colours, &mut changes, Some(&mut details));
            }
            changes = regions.changes(y, &colours, &details);
        } else if let Some(filter) = filter {
            filter.smooth(y, &colours, &mut changes, None);
        }
        let storage = &self.lut.storage;
        if storage.profile.is_srgb() {
            return changes;
        }

        let before = interleaved(&colours);
        let mut after = interleaved(&changes);
        for (after, before) in after.iter_mut().zip(&before) {
            *after = [0, 1, 2].map(|c| before[c] + after[c]);
        }
        planar(&storage.changes(&interleaved(&self.stored(row)), &before, &after))
    }

    /// Adds `change` to one pixel, and rounds it with this `noise`.
    fn paint_pixel<T: Sample>(&self, pixel: &mut [T], change: Colour, noise: f32) {
        let mut levels: Colour = [0, 1, 2].map(|c| pixel[c].into() + T::FULL * change[c]);
        let tint = (levels[0] - levels[1]).abs() + (levels[2] - levels[1]).abs();
        if self.is_grey && tint < 2e-4 * T::FULL {
            levels = [levels[1]; 3];
        }
        for (sample, level) in pixel.iter_mut().zip(levels) {
            let old: f32 = (*sample).into();
            *sample = T::from_level(level, noise);
            let new: f32 = (*sample).into();
            // A value that lands on nodata would be a hole, so it stops a level short.
            if self.nodata == Some(new) && new != old {
                let step = if T::FULL == 1.0 { 1e-6f32 } else { 1.0 };
                *sample = T::from_level(new + step.copysign(old - new), 0.5);
            }
        }
    }

    fn paint_row<T: Sample>(&self, row: &mut [T], y: usize, filter: Option<&Band>) {
        let mut changes = self.changes(row, y, filter);
        if let Some(knee) = self.knee {
            for (x, pixel) in self.picture(row).chunks_exact(self.channels).enumerate() {
                for plane in &mut changes {
                    plane[x] *= Self::excess(pixel, knee);
                }
            }
        }
        let columns = self.window.columns.clone();
        let changes_all = self.nodata.is_none() && self.backdrop.is_none() && self.mask.is_none();
        if changes_all && self.channels == 3 && !self.is_grey {
            let pixels = &mut row.as_chunks_mut().0[columns.clone()];
            dispatch!(Level::new(), _simd => add_all(pixels, &changes, columns.start, y));
            return;
        }

        let pixels = row[columns.start * self.channels..].chunks_exact_mut(self.channels);
        for (x, pixel) in columns.clone().zip(pixels) {
            if self.is_nodata(pixel) {
                continue;
            }
            let mut share = 1.0;
            if let Some(mask) = self.mask {
                share = mask.at(self.size, (self.window.rows.start + y) * self.size.0 + x);
            }
            if let Some(backdrop) = self.backdrop {
                share *= backdrop.change_of([0, 1, 2].map(|c| clipped(pixel[c].unit())));
            }
            let change = colour_at(&changes, x - columns.start).map(|change| share * change);
            self.paint_pixel(pixel, change, dither(x, y));
        }
    }

    fn paint<T: Sample>(&self, samples: &mut [T]) {
        let length = self.row_length();
        let rows = &mut samples[self.window.rows.start * length..self.window.rows.end * length];
        let size = (self.window.columns.len(), self.window.rows.len());
        let blocks = self.lut.filter.as_ref().map(|filter| {
            Blocks::new(filter, size, self.lut.table.zoom, |y| {
                self.measure(&rows[y * length..][..length], y)
            })
        });

        let strips = rows.par_chunks_mut(STRIP_ROWS * length).enumerate();
        strips.for_each(|(index, strip)| {
            let top = index * STRIP_ROWS;
            let mut filter = blocks.as_ref().map(|blocks| blocks.band_at(top));
            for (y, row) in (top..).zip(strip.chunks_exact_mut(length)) {
                if let Some(filter) = &mut filter {
                    filter.move_to(y);
                }
                self.paint_row(row, y, filter.as_ref());
            }
        });
    }
}

impl Lut {
    /// Whether the photo has a plain backdrop, which this table leaves as it is.
    #[doc(hidden)]
    pub fn spares_backdrop_of(&self, photo: &Photo) -> bool {
        photo.has_backdrop() && !self.changes_backdrop
    }

    /// The lightest stored grey at which clipped highlights have not bent the table.
    fn knee(&self) -> f32 {
        const ROLL_OFF: f32 = 0.65;
        let greys = Vec::from_iter((4..=32).map(|step| [ROLL_OFF * step as f32 / 32.0; 3]));
        let mapped = self.table.look_up(greys.clone());
        // What it lightens, another photo of the album has lighter still.
        let is_clear = |(grey, colour): (&Colour, &Colour)| {
            let top = colour.iter().copied().fold(0.0, f32::max);
            top * (top / grey[0]).max(1.0) <= ROLL_OFF
        };
        let last = greys.iter().zip(&mapped).rposition(is_clear).unwrap_or(0);
        self.storage.profile.encode(&greys[last..=last])[0][1]
    }

    /// Recolours the photo in place, as far as `mask` selects each pixel. Alpha is untouched.
    pub fn apply(&self, photo: &mut Photo, mask: Option<&Mask>) -> Result<()> {
        if let Some(mask) = mask {
            mask.check(photo)?;
        }
        if photo.is_blank() {
            return Ok(());
        }

        let spares_backdrop = !self.changes_backdrop && mask.is_none();
        let painter = Painter {
            lut: self,
            regions: self.blend.as_ref().map(|blend| blend.laid_over(photo)),
            size: photo.size(),
            channels: photo.channels,
            window: photo.window.clone(),
            nodata: photo.nodata,
            backdrop: if spares_backdrop {
                photo.backdrop
            } else {
                None
            },
            mask,
            is_grey: self.table.is_grey(),
            knee: (self.goes_on_as_gain && photo.goes_past_white()).then(|| self.knee()),
        };
        with_samples!(&mut photo.pixels, samples => painter.paint(samples));
        Ok(())
    }
}
