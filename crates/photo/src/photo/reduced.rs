//! A smaller copy of a photo, which a look changes as it would the whole.

use super::pixels::{Sample, is_nodata, map_samples};
use super::{Metadata, Photo, Pixels, Window};
use rayon::prelude::*;
use std::ops::Range;

/// The squares of `factor` pixels that hold any of `range`.
fn squares(range: &Range<usize>, factor: usize) -> Range<usize> {
    range.start / factor..range.end.div_ceil(factor)
}

impl Photo {
    /// The mean of each square of `factor` pixels, in which each counts by its opacity.
    /// With 4 `channels`, the last is the mean opacity.
    fn averaged<T: Sample>(&self, samples: &[T], factor: usize, channels: usize) -> Vec<T> {
        let width = self.width.div_ceil(factor);
        let mut means = vec![T::default(); width * self.height.div_ceil(factor) * channels];
        let bands = samples.par_chunks(factor * self.width * self.channels);
        let rows = means.par_chunks_mut(width * channels).zip(bands);
        rows.for_each(|(row, band)| {
            // Three channels, the opacity, and the number of pixels.
            let mut sums = vec![[0.0f32; 5]; width];
            for line in band.chunks(self.width * self.channels) {
                for (sum, run) in sums.iter_mut().zip(line.chunks(factor * self.channels)) {
                    for pixel in run.chunks_exact(self.channels) {
                        sum[4] += 1.0;
                        if self.nodata.is_some_and(|nodata| is_nodata(pixel, nodata)) {
                            continue;
                        }
                        let opacity = pixel.get(3).map_or(1.0, |alpha| alpha.unit());
                        for c in 0..3 {
                            sum[c] += opacity * pixel[c].into();
                        }
                        sum[3] += opacity;
                    }
                }
            }
            for (mean, sum) in row.chunks_exact_mut(channels).zip(sums) {
                for c in 0..3 {
                    mean[c] = T::from_level(sum[c] / sum[3].max(f32::MIN_POSITIVE), 0.5);
                }
                if let Some(alpha) = mean.get_mut(3) {
                    *alpha = T::nearest(sum[3] / sum[4]);
                }
            }
        });
        means
    }

    /// A copy at most `side` pixels long, shrunk by a whole factor. It keeps the depth, the profile,
    /// and any borders or backdrop that are ignored. Pixels that hold no data become transparent.
    #[must_use]
    #[doc(hidden)]
    pub fn reduced(&self, side: usize) -> Self {
        let factor = self.width.max(self.height).div_ceil(side.max(1));
        let channels = if self.nodata.is_some() {
            4
        } else {
            self.channels
        };
        Self {
            width: self.width.div_ceil(factor),
            height: self.height.div_ceil(factor),
            channels,
            pixels: map_samples!(&self.pixels, samples => self.averaged(samples, factor, channels)),
            window: Window {
                columns: squares(&self.window.columns, factor),
                rows: squares(&self.window.rows, factor),
            },
            backdrop: self.backdrop,
            profile: self.profile.clone(),
            metadata: Metadata::default(),
            nodata: None,
            was_grey: self.was_grey,
            notes: self.notes.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pixel_is_the_mean_of_what_can_be_seen_in_its_square() {
        // Grey and alpha, 3 by 2. The second square is one pixel wide.
        let samples = vec![10, 255, 200, 0, 70, 255, 30, 255, 200, 0, 90, 255];
        let photo = Photo::from_pixels(3, 2, Pixels::Eight(samples)).unwrap();
        let wanted = Pixels::Eight(vec![20, 20, 20, 128, 80, 80, 80, 255]);
        assert_eq!(photo.reduced(2).pixels(), &wanted);

        let holed = Photo::from_pixels(2, 1, Pixels::Float(vec![f32::NAN, 0.25])).unwrap();
        let wanted = Pixels::Float(vec![0.25, 0.25, 0.25, 0.5]);
        assert_eq!(holed.reduced(1).pixels(), &wanted);
    }

    #[test]
    fn borders_stay_ignored() {
        let level = |index: usize| match index / 120 {
            16..80 => (60 + index * 37 % 150) as u8,
            _ => 0,
        };
        let samples = Pixels::Eight((0..120 * 96).map(level).collect());
        let mut photo = Photo::from_pixels(120, 96, samples).unwrap();
        photo.ignore_borders();
        let Window { columns, rows } = photo.reduced(30).window;
        assert_eq!((columns, rows), (0..30, 4..20));
    }
}
