//! Interleaved samples of 8 or 16 bits, and dithered rounding to them.

use image::metadata::Orientation;

/// An integer channel value.
pub(crate) trait Sample: Copy + Default + PartialEq + Send + Sync + Into<f32> {
    const FULL: f32;

    /// Truncates and saturates.
    fn from_level(level: f32) -> Self;

    fn unit(self) -> f32 {
        self.into() / Self::FULL
    }

    fn nearest(unit: f32) -> Self {
        Self::from_level(unit * Self::FULL + 0.5)
    }
}

impl Sample for u8 {
    const FULL: f32 = 255.0;

    fn from_level(level: f32) -> Self {
        level as u8
    }
}

impl Sample for u16 {
    const FULL: f32 = 65535.0;

    fn from_level(level: f32) -> Self {
        level as u16
    }
}

/// What to add before truncating: the R2 sequence, which is even and has no visible pattern. It
/// spans half a level, which dissolves contours for half the noise and leaves whole levels as they
/// are. It is one value for all channels, so greys stay grey.
pub(crate) fn dither(x: usize, y: usize) -> f32 {
    let phase = (x as u32).wrapping_mul(0xc13f_a9a9).wrapping_add((y as u32).wrapping_mul(0x91e1_0da5));
    0.25 + 0.5 * (phase >> 8) as f32 / (1 << 24) as f32
}

#[derive(Clone, PartialEq)]
pub(crate) enum Pixels {
    Eight(Vec<u8>),
    Sixteen(Vec<u16>),
}

/// Applies one expression, generic over the sample type, to either depth.
macro_rules! either_depth {
    ($pixels:expr, $samples:ident => $change:expr) => {
        match $pixels {
            Pixels::Eight($samples) => Pixels::Eight($change),
            Pixels::Sixteen($samples) => Pixels::Sixteen($change),
        }
    };
}
pub(super) use either_depth;

impl Pixels {
    pub fn unit(&self, index: usize) -> f32 {
        match self {
            Self::Eight(samples) => samples[index].unit(),
            Self::Sixteen(samples) => samples[index].unit(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Eight(samples) => samples.len(),
            Self::Sixteen(samples) => samples.len(),
        }
    }

    /// In the machine's byte order.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Eight(samples) => samples,
            Self::Sixteen(samples) => bytemuck::cast_slice(samples),
        }
    }

    /// From pixels of `channels` samples, keeps `picks` of each.
    pub fn pick(&self, channels: usize, picks: &[usize]) -> Self {
        either_depth!(self, samples => {
            let mut picked = Vec::with_capacity(samples.len() / channels * picks.len());
            samples.chunks_exact(channels).for_each(|pixel| picked.extend(picks.iter().map(|&channel| pixel[channel])));
            picked
        })
    }

    /// Turns and flips as `orientation` says. Returns the new width.
    pub fn orient(&mut self, width: usize, height: usize, channels: usize, orientation: Orientation) -> usize {
        let code = orientation.to_exif();
        if code == 1 {
            return width;
        }
        let (swap, flip_x, flip_y) = (code >= 5, matches!(code, 2 | 3 | 7 | 8), matches!(code, 3 | 4 | 6 | 7));
        let (new_width, new_height) = if swap { (height, width) } else { (width, height) };
        *self = either_depth!(&*self, samples => {
            let mut turned = Vec::with_capacity(samples.len());
            for (row, column) in (0..new_height).flat_map(|row| (0..new_width).map(move |column| (row, column))) {
                let (x, y) = if swap { (row, column) } else { (column, row) };
                let source = if flip_y { height - 1 - y } else { y } * width + if flip_x { width - 1 - x } else { x };
                turned.extend_from_slice(&samples[source * channels..][..channels]);
            }
            turned
        });
        new_width
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_eight_orientations_match_the_image_crate() {
        for orientation in (1..=8).filter_map(Orientation::from_exif) {
            let samples: Vec<u8> = (0..18).collect();
            let mut reference = image::DynamicImage::from(image::RgbImage::from_raw(3, 2, samples.clone()).unwrap());
            reference.apply_orientation(orientation);
            let mut pixels = Pixels::Eight(samples);
            assert_eq!(pixels.orient(3, 2, 3, orientation), reference.width() as usize);
            assert_eq!(pixels.bytes(), reference.as_bytes(), "{orientation:?}");
        }
    }
}
