//! A frame's planes, as they are stored, and their colours.

use crate::photo::{Mask, Photo, Pixels, Sample, Window, dither};
use crate::recolour::Lut;
use crate::recolour::gains::gained;
use fearless_simd::{Level, dispatch};
use frbary_core::Result;
use frbary_core::colour::Colour;
use rayon::prelude::*;

/// How samples lie in a planar frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Layout {
    /// Green, blue and red, in place of brightness and two colour differences.
    pub is_rgb: bool,
    /// The log of how many pixels across and down share their colour differences.
    pub sharing: [u32; 2],
    pub depth: u32,
    pub has_alpha: bool,
}

const SAMPLINGS: [(&str, [u32; 2]); 6] = [
    ("444", [0, 0]),
    ("422", [1, 0]),
    ("420", [1, 1]),
    ("440", [0, 1]),
    ("411", [2, 0]),
    ("410", [2, 2]),
];

impl Layout {
    /// ffmpeg's name for it.
    pub fn name(&self) -> String {
        let alpha = if self.has_alpha { "a" } else { "" };
        let depth = if self.depth > 8 {
            format!("{}le", self.depth)
        } else {
            String::new()
        };
        match SAMPLINGS
            .iter()
            .find(|sampling| sampling.1 == self.sharing)
            .filter(|_| !self.is_rgb)
        {
            Some((sampling, _)) => format!("yuv{alpha}{sampling}p{depth}"),
            None => format!("gbr{alpha}p{depth}"),
        }
    }

    /// The width and height of each plane but alpha's.
    fn planes(&self, (width, height): (usize, usize)) -> [(usize, usize); 3] {
        let shared = (
            width.div_ceil(1 << self.sharing[0]),
            height.div_ceil(1 << self.sharing[1]),
        );
        [(width, height), shared, shared]
    }

    fn sample_bytes(&self) -> usize {
        self.depth.div_ceil(8) as usize
    }

    pub fn frame_bytes(&self, size: (usize, usize)) -> usize {
        let samples: usize = self
            .planes(size)
            .iter()
            .map(|(width, height)| width * height)
            .sum();
        (samples + usize::from(self.has_alpha) * size.0 * size.1) * self.sample_bytes()
    }
}

/// The affine map between a pixel's three samples and its red, green and blue from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coding {
    zeros: Colour,
    to_colour: [Colour; 3],
    to_samples: [Colour; 3],
}

impl Coding {
    /// `shares` are red's and blue's in the brightness.
    pub fn new(layout: &Layout, [red, blue]: [f32; 2], is_full_range: bool) -> Self {
        let level = (1u32 << (layout.depth - 8)) as f32;
        let full = 256.0 * level - 1.0;
        let mut zeros = [0.0; 3];
        let mut rows = [[0.0, full, 0.0], [0.0, 0.0, full], [full, 0.0, 0.0]];
        if !layout.is_rgb {
            let [white, swing] = if is_full_range {
                [full; 2]
            } else {
                [219.0 * level, 224.0 * level]
            };
            let green = 1.0 - red - blue;
            zeros = [
                if is_full_range { 0.0 } else { 16.0 * level },
                128.0 * level,
                128.0 * level,
            ];
            rows = [
                [red, green, blue].map(|share| share * white),
                [-red, -green, 1.0 - blue].map(|share| share * swing * 0.5 / (1.0 - blue)),
                [1.0 - red, -green, -blue].map(|share| share * swing * 0.5 / (1.0 - red)),
            ];
        }
        let inverse = nalgebra::Matrix3::from(rows)
            .try_inverse()
            .expect("colours can be told from their samples");
        Self {
            zeros,
            to_colour: inverse.into(),
            to_samples: rows,
        }
    }
}

/// A row of each of three channels.
type Planes = [Vec<f32>; 3];

/// Adds to `sums` the mix of the `planes` that `shares` gives.
#[inline(always)]
fn add_mix(sums: &mut [f32], shares: &Colour, [a, b, c]: &Planes) {
    for (((sum, a), b), c) in sums.iter_mut().zip(a).zip(b).zip(c) {
        *sum += shares[0] * a + shares[1] * b + shares[2] * c;
    }
}

/// One frame, in the layout that its clip has.
pub struct Frame {
    pub(super) layout: Layout,
    pub(super) coding: Coding,
    pub(super) size: (usize, usize),
    pub(super) data: Vec<u8>,
}

/// Some rows that share their colour differences.
struct Band<'a> {
    layout: &'a Layout,
    coding: &'a Coding,
    width: usize,
}

impl Band<'_> {
    #[inline(always)]
    fn levels(&self, bytes: &[u8]) -> Vec<f32> {
        match self.layout.depth {
            8 => bytes.iter().map(|&byte| byte.into()).collect(),
            _ => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&pair| u16::from_le_bytes(pair).into())
                .collect(),
        }
    }

    #[inline(always)]
    fn store(&self, bytes: &mut [u8], levels: &[f32], y: usize) {
        let most = ((1u32 << self.layout.depth) - 1) as f32;
        let rounded = |(x, level): (usize, &f32)| (level + dither(x, y)).clamp(0.0, most) as i32;
        let samples = levels.iter().enumerate().map(rounded);
        if self.layout.depth == 8 {
            for (byte, sample) in bytes.iter_mut().zip(samples) {
                *byte = sample as u8;
            }
        } else {
            for (pair, sample) in bytes.as_chunks_mut().0.iter_mut().zip(samples) {
                *pair = (sample as u16).to_le_bytes();
            }
        }
    }

    /// The samples of every `step`-th pixel of a row of this plane, less their zero.
    #[inline(always)]
    fn picked(&self, plane: usize, row: &[u8], step: usize) -> Vec<f32> {
        let sharing = if plane == 0 {
            0
        } else {
            self.layout.sharing[0]
        };
        let mut levels = self.levels(row);
        for level in &mut levels {
            *level -= self.coding.zeros[plane];
        }
        match (step, sharing) {
            (1, 0) => levels,
            (1, 1) => Vec::from_iter(levels.iter().map(|&level| [level; 2])).into_flattened(),
            _ => (0..(self.width / step).max(1))
                .map(|index| levels[(index * step + step / 2).min(self.width - 1) >> sharing])
                .collect(),
        }
    }

    /// They may lie beyond black and white.
    #[inline(always)]
    fn colours(&self, samples: &Planes) -> Planes {
        let mut colours = [0; 3].map(|_| vec![0.0; samples[0].len()]);
        for (plane, shares) in colours.iter_mut().zip(&self.coding.to_colour) {
            add_mix(plane, shares, samples);
        }
        colours
    }

    /// Adds to the samples of the rows from `top` on what `changes` gives for their colours.
    #[inline(always)]
    fn repaint(
        &self,
        [first, second, third]: [&mut [u8]; 3],
        top: usize,
        changes: &impl Fn(usize, &Planes) -> Planes,
    ) {
        let to_samples = &self.coding.to_samples;
        let stride = self.width * self.layout.sample_bytes();
        let rows = first.len() / stride;
        let mut samples = [
            Vec::new(),
            self.picked(1, second, 1),
            self.picked(2, third, 1),
        ];
        let mut sums = [0; 2].map(|_| vec![0.0; self.width]);
        for (y, row) in (top..).zip(first.chunks_exact_mut(stride)) {
            samples[0] = self.picked(0, row, 1);
            let changes = changes(y, &self.colours(&samples));
            let mut levels = self.levels(row);
            add_mix(&mut levels, &to_samples[0], &changes);
            self.store(row, &levels, y);
            for (sums, shares) in sums.iter_mut().zip(&to_samples[1..]) {
                add_mix(sums, shares, &changes);
            }
        }

        for (plane, mut sums) in [second, third].into_iter().zip(sums) {
            for _ in 0..self.layout.sharing[0] {
                sums.resize(sums.len().next_multiple_of(2), sums[sums.len() - 1]);
                sums = sums
                    .as_chunks()
                    .0
                    .iter()
                    .map(|[left, right]| 0.5 * (left + right))
                    .collect();
            }
            let mut levels = self.levels(plane);
            for (level, sum) in levels.iter_mut().zip(sums) {
                *level += sum / rows as f32;
            }
            self.store(plane, &levels, top);
        }
    }
}

/// Turns the colours `after` a table into the changes from those `before`. Light above white and
/// below black stays, and moves with them.
#[inline(always)]
fn subtract(after: &mut Planes, [reds, greens, blues]: &Planes) {
    let excess = |((red, green), blue): ((&f32, &f32), &f32)| {
        (red.min(*green).min(*blue) - 1.0).max(0.0) + red.max(*green).max(*blue).min(0.0)
    };
    let beyond = Vec::from_iter(reds.iter().zip(greens).zip(blues).map(excess));
    for (after, before) in after.iter_mut().zip([reds, greens, blues]) {
        for ((level, before), beyond) in after.iter_mut().zip(before).zip(&beyond) {
            *level += beyond - before;
        }
    }
}

impl Frame {
    /// The width and height.
    pub fn size(&self) -> (usize, usize) {
        self.size
    }

    /// The bytes of a row and of the whole, for each plane.
    fn extents(&self) -> [(usize, usize); 3] {
        let bytes = self.layout.sample_bytes();
        self.layout
            .planes(self.size)
            .map(|(width, height)| (width * bytes, width * height * bytes))
    }

    /// A photo of evenly spread pixels, no more than `longest` a side. Alpha is left out.
    pub fn photo(&self, longest: usize) -> Result<Photo> {
        let (width, height) = self.size;
        let step = width.max(height).div_ceil(longest);
        let band = Band {
            layout: &self.layout,
            coding: &self.coding,
            width,
        };
        let [(stride, length), (shared_stride, shared_length), _] = self.extents();
        let (columns, rows) = ((width / step).max(1), (height / step).max(1));
        let mut samples = vec![0; 3 * columns * rows];
        samples
            .par_chunks_mut(3 * columns)
            .enumerate()
            .for_each(|(row, samples)| {
                let y = (row * step + step / 2).min(height - 1);
                let shared = |plane: usize| {
                    &self.data[length
                        + plane * shared_length
                        + (y >> self.layout.sharing[1]) * shared_stride..][..shared_stride]
                };
                let rows = [&self.data[y * stride..][..stride], shared(0), shared(1)];
                let colours =
                    band.colours(&[0, 1, 2].map(|plane| band.picked(plane, rows[plane], step)));
                for (c, levels) in colours.iter().enumerate() {
                    for (pixel, &level) in samples.as_chunks_mut::<3>().0.iter_mut().zip(levels) {
                        pixel[c] = u16::nearest(level);
                    }
                }
            });
        Photo::from_pixels(columns, rows, Pixels::Sixteen(samples))
    }

    fn repaint(&mut self, changes: impl Fn(usize, &Planes) -> Planes + Sync) {
        let [(stride, length), (shared_stride, shared_length), _] = self.extents();
        let band = Band {
            layout: &self.layout,
            coding: &self.coding,
            width: self.size.0,
        };
        let rows = 1 << self.layout.sharing[1];
        let (first, rest) = self.data.split_at_mut(length);
        let (second, third) = rest.split_at_mut(shared_length);
        let shared = second
            .par_chunks_mut(shared_stride)
            .zip(third[..shared_length].par_chunks_mut(shared_stride));
        first.par_chunks_mut(rows * stride).zip(shared).enumerate().for_each(|(index, (first, (second, third)))| {
            dispatch!(Level::new(), _simd => band.repaint([first, second, third], index * rows, &changes));
        });
    }

    /// Recolours the `window`, as far as `mask` selects each pixel. The change is added to the stored
    /// samples, so nothing is lost on the way through RGB.
    pub fn recolour(&mut self, lut: &Lut, window: &Window, mask: Option<&Mask>) -> Result<()> {
        let size = self.size;
        let mut filtered = Vec::new();
        if lut.is_filtered() {
            let mut photo = self.photo(usize::MAX)?;
            photo.window = window.clone();
            lut.apply(&mut photo, None)?;
            if let Pixels::Sixteen(samples) = photo.into_pixels() {
                filtered = samples;
            }
        }

        self.repaint(|y, before| {
            if !window.rows.contains(&y) {
                return [0; 3].map(|_| vec![0.0; size.0]);
            }
            let mut changes = before.clone();
            match filtered.get(3 * y * size.0..3 * (y + 1) * size.0) {
                Some(row) => {
                    for (c, levels) in changes.iter_mut().enumerate() {
                        for (level, pixel) in levels.iter_mut().zip(row.as_chunks::<3>().0) {
                            *level = pixel[c].unit();
                        }
                    }
                }
                None => {
                    for levels in &mut changes {
                        for level in levels {
                            *level = level.clamp(0.0, 1.0);
                        }
                    }
                    lut.map_planes(&mut changes);
                }
            }
            if let Some(gains) = &lut.gains {
                let gains = gains.of_row(y, size);
                for c in 0..3 {
                    for ((level, &before), &gain) in
                        changes[c].iter_mut().zip(&before[c]).zip(&gains[c])
                    {
                        *level = gained(before, *level, gain);
                    }
                }
            }
            dispatch!(Level::new(), _simd => subtract(&mut changes, before));
            let shares =
                mask.map(|mask| Vec::from_iter((0..size.0).map(|x| mask.at(size, y * size.0 + x))));
            for changes in &mut changes {
                changes[..window.columns.start].fill(0.0);
                changes[window.columns.end..].fill(0.0);
                for (change, share) in changes.iter_mut().zip(shares.iter().flatten()) {
                    *change *= share;
                }
            }
            changes
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recolour::table::{Table, lattice};

    /// The samples of BT.709's 75% colour bars, in 10 bits: red is (204, 435, 848), and blue (111, 848, 481).
    #[test]
    fn a_red_bar_is_read_and_turned_blue_in_an_odd_frame() {
        let layout = Layout {
            is_rgb: false,
            sharing: [1, 1],
            depth: 10,
            has_alpha: false,
        };
        let samples = |[y, u, v]: [u16; 3]| [vec![y; 15], vec![u; 6], vec![v; 6]].concat();
        let data = samples([204, 435, 848])
            .into_iter()
            .flat_map(u16::to_le_bytes)
            .collect();
        let mut frame = Frame {
            layout,
            coding: Coding::new(&layout, [0.2126, 0.0722], false),
            size: (5, 3),
            data,
        };
        assert_eq!(
            (layout.name().as_str(), layout.frame_bytes(frame.size)),
            ("yuv420p10le", frame.data.len())
        );
        let (colour, _) = frame.photo(9).unwrap().pixel(14);
        assert!(
            (colour[0] - 0.75).abs() < 0.002 && colour[1].max(colour[2]) < 0.002,
            "{colour:?}"
        );

        let swapped = Vec::from_iter(
            lattice(2)
                .into_iter()
                .map(|[red, green, blue]| [blue, green, red]),
        );
        frame
            .recolour(
                &Table::new(2, 1.0, &swapped).into(),
                &Window::whole(5, 3),
                None,
            )
            .unwrap();
        for (&pair, wanted) in frame
            .data
            .as_chunks()
            .0
            .iter()
            .zip(samples([111, 848, 481]))
        {
            assert!(u16::from_le_bytes(pair).abs_diff(wanted) <= 1);
        }
    }
}
