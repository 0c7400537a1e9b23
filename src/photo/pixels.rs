//! Interleaved samples of 8 or 16 bits, and dithered rounding to them.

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
pub(crate) use either_depth;

impl Pixels {
    pub(crate) fn unit(&self, index: usize) -> f32 {
        match self {
            Self::Eight(samples) => samples[index].unit(),
            Self::Sixteen(samples) => samples[index].unit(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Eight(samples) => samples.len(),
            Self::Sixteen(samples) => samples.len(),
        }
    }

    /// In the machine's byte order.
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Eight(samples) => samples,
            Self::Sixteen(samples) => bytemuck::cast_slice(samples),
        }
    }

    /// From pixels of `channels` samples, keeps `picks` of each.
    pub(crate) fn pick(&self, channels: usize, picks: &[usize]) -> Self {
        either_depth!(self, samples => {
            let mut picked = Vec::with_capacity(samples.len() / channels * picks.len());
            samples.chunks_exact(channels).for_each(|pixel| picked.extend(picks.iter().map(|&channel| pixel[channel])));
            picked
        })
    }
}
