//! Interleaved samples of 8, 16 or 32 bits, and dithered rounding to them.

/// A channel value.
pub(crate) trait Sample: Copy + Default + PartialEq + Send + Sync + Into<f32> {
    const FULL: f32;

    /// An integer adds `noise`, truncates and saturates. A float keeps the level as it is.
    fn from_level(level: f32, noise: f32) -> Self;

    fn unit(self) -> f32 {
        self.into() / Self::FULL
    }

    fn nearest(unit: f32) -> Self {
        Self::from_level(unit * Self::FULL, 0.5)
    }
}

impl Sample for u8 {
    const FULL: f32 = 255.0;

    fn from_level(level: f32, noise: f32) -> Self {
        (level + noise) as u8
    }
}

impl Sample for u16 {
    const FULL: f32 = 65535.0;

    fn from_level(level: f32, noise: f32) -> Self {
        (level + noise) as u16
    }
}

impl Sample for f32 {
    const FULL: f32 = 1.0;

    fn from_level(level: f32, _: f32) -> Self {
        level
    }
}

/// A level from 0 to 1. NaN is 0.
pub(crate) fn clipped(level: f32) -> f32 {
    if level > 0.0 { level.min(1.0) } else { 0.0 }
}

/// Whether a pixel holds no data: its colours are all `nodata`, or a sample is not finite.
pub(crate) fn is_nodata<T: Sample>(pixel: &[T], nodata: f32) -> bool {
    pixel[..3].iter().all(|&sample| sample.into() == nodata)
        || pixel.iter().any(|&sample| !sample.into().is_finite())
}

/// What to add before truncating: the R2 sequence, which is even and has no visible pattern. It
/// spans half a level, which dissolves contours for half the noise and leaves whole levels as they
/// are. It is one value for all channels, so greys stay grey.
pub(crate) fn dither(x: usize, y: usize) -> f32 {
    let phase = (x as u32)
        .wrapping_mul(0xc13f_a9a9)
        .wrapping_add((y as u32).wrapping_mul(0x91e1_0da5));
    0.25 + 0.5 * (phase >> 8) as f32 / (1 << 24) as f32
}

/// Interleaved samples, from black at zero to white at the full value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pixels {
    /// Up to 255.
    Eight(Vec<u8>),
    /// Up to 65,535.
    Sixteen(Vec<u16>),
    /// White is 1. Values beyond it are kept, and move with white.
    Float(Vec<f32>),
}

/// Applies one expression, generic over the sample type, to any depth.
macro_rules! map_samples {
    ($pixels:expr, $samples:ident => $change:expr) => {
        match $pixels {
            Pixels::Eight($samples) => Pixels::Eight($change),
            Pixels::Sixteen($samples) => Pixels::Sixteen($change),
            Pixels::Float($samples) => Pixels::Float($change),
        }
    };
}
pub(crate) use map_samples;

/// The value of one expression, generic over the sample type, at any depth.
macro_rules! with_samples {
    ($pixels:expr, $samples:ident => $value:expr) => {
        match $pixels {
            Pixels::Eight($samples) => $value,
            Pixels::Sixteen($samples) => $value,
            Pixels::Float($samples) => $value,
        }
    };
}
pub(crate) use with_samples;

impl Pixels {
    pub(crate) fn unit(&self, index: usize) -> f32 {
        with_samples!(self, samples => samples[index].unit())
    }

    pub(crate) fn len(&self) -> usize {
        with_samples!(self, samples => samples.len())
    }

    pub(crate) fn is_eight_bit(&self) -> bool {
        matches!(self, Self::Eight(_))
    }

    /// In the machine's byte order.
    pub(crate) fn bytes(&self) -> &[u8] {
        with_samples!(self, samples => bytemuck::cast_slice(samples))
    }

    /// As `T`, dithered, for rows of `width` pixels of `channels` samples.
    pub(crate) fn narrowed<T: Sample>(&self, width: usize, channels: usize) -> Vec<T> {
        let narrow = |index: usize| {
            T::from_level(
                T::FULL * self.unit(index),
                dither(index / channels % width, index / channels / width),
            )
        };
        (0..self.len()).map(narrow).collect()
    }

    /// From pixels of `channels` samples, keeps `picks` of each.
    pub(crate) fn pick(&self, channels: usize, picks: &[usize]) -> Self {
        map_samples!(self, samples => {
            let mut picked = Vec::with_capacity(samples.len() / channels * picks.len());
            samples.chunks_exact(channels).for_each(|pixel| picked.extend(picks.iter().map(|&channel| pixel[channel])));
            picked
        })
    }
}

/// Divides colours by their alpha, which is each pixel's last channel.
pub(crate) fn unpremultiply<T: Sample>(samples: &mut [T], channels: usize) {
    for pixel in samples.chunks_exact_mut(channels) {
        let alpha = pixel[channels - 1].unit();
        pixel[..channels - 1]
            .iter_mut()
            .filter(|_| alpha > 0.0)
            .for_each(|sample| *sample = T::nearest(sample.unit() / alpha));
    }
}
